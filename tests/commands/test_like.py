import numpy as np
import pytest

from sno.commands.like import fit_prior
from sno.errors import SnoError
from sno.evaluation.functions.waves import paper_prior
from sno.formats.config import read_config
from sno.problem.statement import Problem

T, Z = np.linspace(0, 1, 41), np.linspace(0, 240, 90)


def fitted(folder, config, **arrays):
    np.savez(folder / "data.npz", **arrays)
    block = read_config(config)[1]["problem"]
    result = fit_prior(block, folder / "data.npz")
    assert block == read_config(config)[1]["problem"] and result == fit_prior(block, folder / "data.npz")
    return Problem.from_dict(result).prior


def draws(*scales):
    return paper_prior(np.random.default_rng(0), np.tile(scales, (12, 1)))


def test_known_scales_and_amplitudes_are_recovered(tmp_path, capsys):
    prior = fitted(tmp_path, "viv", t=T, z=Z, u=0.003 * draws(9, 0.05).on_grid(T, Z))
    for found, known in [(prior.scales["t"], 9), (prior.scales["z"], 0.05), (prior.amplitudes, 0.003)]:
        assert found[1] == pytest.approx(known, rel=0.15)
        assert found[0] < 0.7 * known and 1.3 * known < found[2] < 2 * known
    assert "12 fields" in capsys.readouterr().out


def test_a_field_without_time_leaves_the_time_scales(tmp_path):
    prior = fitted(tmp_path, "viv", z=Z, u=2 * np.sin(6 * np.pi * Z / 240))
    assert prior.scales["t"] == (1, 1.25, 2, 4)
    assert prior.scales["z"][1] == pytest.approx(6 * np.pi / 240, rel=0.03)
    assert prior.amplitudes[1] == pytest.approx(np.sqrt(2), rel=0.03)


def test_scattered_fields_on_a_large_star_are_brought_to_the_training_size(tmp_path):
    x, y = np.random.default_rng(1).uniform(-0.55, 0.55, (2, 2500))
    x, y = x[np.hypot(x, y) < 0.55], y[np.hypot(x, y) < 0.55]
    prior = fitted(tmp_path, "poisson", x=100 * x, y=100 * y, u=5 * draws(8, 8)(x, y))
    assert prior.scales["x"] == prior.scales["y"]
    assert prior.scales["x"][1] == pytest.approx(8, rel=0.15)
    assert prior.amplitudes[1] == pytest.approx(5, rel=0.15)


def test_noise_is_pointed_out(tmp_path, capsys):
    fitted(tmp_path, "viv", z=Z, u=np.random.default_rng(0).normal(size=len(Z)))
    assert "barely resolve z" in capsys.readouterr().out


@pytest.mark.parametrize("z, u, message", [(Z, 0 * Z, "zero everywhere"), (1000 * Z, Z, "same units")])
def test_useless_data_is_refused(tmp_path, z, u, message):
    with pytest.raises(SnoError, match=message):
        fitted(tmp_path, "viv", z=z, u=u)
