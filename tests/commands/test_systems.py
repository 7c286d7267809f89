"""The commands on problems with their own names, several unknowns and outputs."""

import functools
import json

import numpy as np
import pytest
import xarray
from matplotlib.image import imread
from scipy.interpolate import CubicSpline

import sno
from sno.cli import main
from sno.formats.config import read_config
from sno.formats.read import read_field
from sno.formats.source import open_source
from sno.models import file
from sno.problem.statement import Problem
from sno.problem.vectors import velocity_of
from sno.solving.picture import plot_solution
from sno.training.quick import calibrated

PAIR = read_config("gallery/ode_pair")[1]["problem"] | {"outputs": {"final a": {"value": "a", "at": 3}}}
# The second unknown is a thousand times the first, and each has an input.
CHAIN = {
    "unknowns": ["T", "c"],
    "sources": ["q"],
    "equation": ["T_t = -k*T + 2*q", "c_t = 1000*T - c"],
    "domain": {"t": [0, 1]},
    "parameters": {"k": [1, 2]},
    "conditions": {"T0": {"at": "t = 0", "gives": "T"}, "c0": {"at": "t = 0", "gives": "c"}},
    "outputs": {"dose": {"integral": "T"}},
}
CHANNEL = {
    "unknowns": ["u", "v", "p"],
    "equation": ["p_x = lap(u)", "p_y = lap(v)", "u_x + v_y = 0"],
    "domain": {"x": [0, 2], "y": [0, 1]},
    "conditions": {"walls": {"at": "boundary", "gives": ["u", "v"], "equals": ["y*(1 - y)", 0]}},
}
CONFIGS = {
    "pair": {"problem": PAIR},
    "chain": {"problem": CHAIN, "examples": [{"q": "sin(3*t)", "T0": 1, "c0": 0}]},
    "channel": {"problem": CHANNEL, "encoder": {"grid": {"x": 10, "y": 10}}},
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    @functools.cache
    def path_of(name):
        path = tmp_path_factory.mktemp(name) / "model.safetensors"
        file.save(calibrated(CONFIGS[name] | {"steps": {"operator": 0}}), path, name=name)
        return str(path)

    return path_of


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_model_without_inputs_writes_every_unknown_and_output(model, capsys):
    names = [f"r.{suffix}" for suffix in ("npz", "csv", "mat", "nc", "vtu")]
    assert main(["solve", model("pair"), "--plot=r.png", "--out=r.npy", *(f"--out={n}" for n in names)]) == 0
    printed = capsys.readouterr().out
    assert "a from 0.3334" in printed and "to 0.66658" in printed and "final a = 0.3334" in printed
    for name in names:
        (points, a), (_, b) = (read_field(f"{name}:{key}", "f", {"t": (0, 3)}, {}) for key in "ab")
        np.testing.assert_allclose([3 * a, b], [1 + 2 * np.exp(-3 * points[:, 0]), 1 - a], atol=1e-5)
        np.testing.assert_allclose(open_source(name, ["t"]).numbers("final_a"), a[-1])
    assert np.array_equal(np.load("r.npy"), np.column_stack([a, b])) and imread("r.png").std() > 0.05


def test_a_batch_has_an_output_for_each_instance(model, tmp_path, capsys):
    (tmp_path / "k.csv").write_text("k\n1\n2\n")
    inputs = [f"--set={text}" for text in ("k=k.csv", "q=0", "T0=1", "c0=0")]
    assert main(["solve", model("chain"), *inputs, "--out=r.nc", "--out=r.csv", "--plot=r.png"]) == 0
    assert "dose from 0.43233" in capsys.readouterr().out
    saved, k = xarray.load_dataset("r.nc"), np.array([1, 2])
    assert saved["c"].dims == ("batch", "t") and saved["trusted"].all()
    np.testing.assert_allclose(saved["dose"], (1 - np.exp(-k)) / k, rtol=1e-5)
    np.testing.assert_array_equal(read_field("r.csv:T", "f", {"t": (0, 1)}, {})[1], saved["T"])


def test_a_flow_is_drawn_with_streamlines(model):
    solver = sno.load(model("channel"))
    panels = plot_solution(solver.problem, solver.solve(), "").axes
    assert [panel.get_title().split()[0] for panel in panels] == ["u", "v", "p", "speed"]
    assert all("error estimate" in panel.get_title() for panel in panels[:3])
    steps = np.concatenate([np.diff(line, axis=0) for line in panels[3].collections[0].get_segments()])
    assert steps[:, 0].sum() > 10 and np.abs(steps[:, 1]).max() < 1e-6


@pytest.mark.parametrize(
    "constraint, velocity",
    [
        ("v_x + u_y = 0", {"x": "v", "y": "u"}),
        ("u_x + u/(1 + x) + v_y = 0", {"x": "u", "y": "v"}),
        ("u_x - v_y = 0", {}),
        ("u_x + u_y = v", {}),
        ("u_x + v_y = lap(p)", {}),
    ],
)
def test_a_flow_is_known_by_its_divergence(constraint, velocity):
    problem = Problem(CHANNEL | {"equation": [*CHANNEL["equation"][:2], constraint]}, check=False)
    assert velocity_of(problem) == velocity


def test_a_system_is_replayed_from_a_mapping_or_a_file(model, capsys):
    solver, t = sno.load(model("chain")), np.linspace(0, 2, 81)
    record = {"T": np.cos(t), "c": 500 * (np.cos(t) + np.sin(t))}
    samples = {name: sno.Samples(t, values) for name, values in record.items()}
    found = sno.replay(solver, samples, k=1.5)
    np.testing.assert_allclose(found.inputs["q"](t), (1.5 * np.cos(t) - np.sin(t)) / 2, atol=1e-7)
    assert found.prediction.shape == (81, 2) and found.difference < 1e-5
    spoilt = samples | {"T": sno.Samples(t, 1.1 * record["T"])}
    assert sno.replay(solver, spoilt, k=1.5).difference > 0.01
    for given, cause in [
        (samples["T"], "each unknown"),
        (samples | {"c": sno.Samples(t[::2], t[::2])}, "same points"),
        (xarray.DataArray(t, {"t": t}), "each of T, c"),
    ]:
        with pytest.raises(sno.SnoError, match=cause):
            sno.replay(solver, given, k=1.5)
    np.savez("m.npz", t=t, **record)
    np.savez("half.npz", t=t, c=record["c"])
    assert main(["solve", model("chain"), "--set=k=3/2", "--measured=m.npz", "--plot=m.png"]) == 0
    assert float(capsys.readouterr().out.partition("m.npz (relative L2): ")[2].split()[0]) < 1e-3
    assert main(["solve", model("chain"), "--set=k=3/2", "--measured=half.npz"]) == 2


def test_pairs_of_a_system_are_in_its_own_units(tmp_path, capsys):
    (tmp_path / "chain.yaml").write_text(json.dumps({"problem": CHAIN}))
    assert main(["sample", "-c", "chain.yaml", "--count=4", "--equispaced=201"]) == 0
    pairs = np.load("pairs.npz")
    heat, c, t = pairs["T"].astype(float), pairs["c"].astype(float), pairs["points"][:, 0]
    for key, exact in {
        "q": (CubicSpline(t, heat, 1)(t, 1) + pairs["k"][:, None] * heat) / 2,
        "equation_2": CubicSpline(t, c, 1)(t, 1) + c - 1000 * heat,
    }.items():
        assert np.abs(pairs[key] - exact)[:, 1:-1].max() < 5e-3 * np.abs(exact).max()
    assert np.allclose(pairs["c0"], c[:, :1]) and c.std() > 10 * heat.std()
    assert main(["fit", "-c", "chain.yaml", "--like", "pairs.npz"]) == 2
    assert "`examples`" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["chain", "channel"])
def test_a_sized_system_gets_manufactured_solutions(model, name, tmp_path):
    assert main(["test", model(name), "--count=3", "--json=r.json", "--plot=."]) == 0
    (row,) = json.loads((tmp_path / "r.json").read_text())["rows"]
    assert list(row["finetuned"]["parts"]) == CONFIGS[name]["problem"]["unknowns"]
    assert row["finetuned"]["mean"] < 1e-3 and row["finetuned"]["estimates"] == 3
    assert imread("manufactured_finetuned.png").std() > 0.05
