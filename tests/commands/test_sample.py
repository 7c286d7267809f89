import numpy as np
import pytest

import sno
from sno.cli import main
from sno.formats.config import read_config
from sno.problem.statement import Problem


def sample(folder, config, *flags):
    assert main(["sample", "--config", config, "--out", str(folder / "pairs.npz"), *flags]) == 0
    return dict(np.load(folder / "pairs.npz"))


def test_pairs_meet_the_equation_by_finite_differences(tmp_path):
    pairs = sample(tmp_path, "reaction_diffusion", "--count", "300", "--equispaced", "201")
    u, x = pairs["u"].astype(float), pairs["points"][:, 0]
    assert u.shape == (300, 201) and len(np.unique(u[:, 7])) == 300
    assert np.allclose(x, np.linspace(-1, 1, 201))
    u_xx = (np.diff(u, 2)[:, 1:-1] - np.diff(u, 4) / 12) / (x[1] - x[0]) ** 2
    f = 0.1 * u_xx - u[:, 2:-2] ** 3
    assert np.linalg.norm(f - pairs["f"][:, 2:-2]) < 5e-3 * np.linalg.norm(f)
    assert np.array_equal(pairs["right"][:, 0], u[:, -1]) and pairs["right_points"] == [[1]]
    assert (tmp_path / "pairs_prior.png").stat().st_size > 10_000


def test_a_seed_fixes_the_pairs_whatever_their_count(tmp_path):
    few, more, other = (
        sample(tmp_path, "viv", "--no-plot", "--count", count, "--seed", seed)["u"]
        for count, seed in ("21", "51", "22")
    )
    assert np.array_equal(few, more[:2]) and not np.allclose(few, other)


def test_a_pair_on_a_star_goes_back_into_solve(tmp_path, trained):
    pairs = sample(tmp_path, "poisson", "--count", "2", "--no-plot")
    points = pairs["points"][0]
    solution = sno.load(trained("poisson")).solve(
        f=sno.Samples(points, pairs["f"][0]),
        boundary=sno.Samples(pairs["boundary_points"][0], pairs["boundary"][0]),
        geometry=pairs["geometry"][0],
    )
    assert np.linalg.norm(solution(points) - pairs["u"][0]) < 0.03 * np.linalg.norm(pairs["u"][0])


@pytest.mark.parametrize("config", ["gallery/heat", "gallery/darcy", "sine_gordon"])
def test_every_input_is_written(tmp_path, config):
    pairs = sample(tmp_path, config, "--count", "3", "--no-plot")
    problem = Problem.from_dict(read_config(config)[1]["problem"])
    assert tuple(pairs["coordinates"]) == problem.coordinates
    assert pairs["u"].shape == (3, pairs["grid_shape"].prod())
    for name in problem.inputs:
        points = pairs.get(f"{name}_points", pairs["points"])
        assert pairs[name].shape == ((3,) if name in problem.ranges else (3, len(points)))


def test_a_condition_is_shown_in_plain_names(tmp_path, capsys):
    sample(tmp_path, "two_materials", "--count", "1", "--no-plot")
    printed = capsys.readouterr().out
    assert "*in_copper" in printed and "*n_x" in printed and "region:" not in printed


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--count", "1000000000"], "Lower --count"),
        (["--count", "0"], "at least 1"),
        (["--equispaced", "32"], "needs a box"),
        (["--out", "pairs.csv"], ".npz"),
        (["--plot", "prior.txt"], "suffix"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["sample", "--config", "poisson", *flags]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
