"""The rows with exact solutions satisfy the equations of the shipped configs, by finite differences."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from sno.evaluation.functions.base import random_stream
from sno.evaluation.functions.waves import paper_prior
from sno.evaluation.rows import Settings
from sno.evaluation.suites import parabolic_5d, reaction_diffusion, sine_gordon, viv
from sno.problem.statement import Problem

FEW = Settings(count=3)


def differences(u, points, axis, step):
    """The first and second derivative along `axis`; `points` is (d, n)."""
    shift = step * np.eye(len(points))[axis][:, None]
    before, here, after = u(*(points - shift)), u(*points), u(*(points + shift))
    return (after - before) / (2 * step), (after - 2 * here + before) / step**2


def assert_close(values, expected, share=1e-4):
    assert np.abs(values - expected).max() < share * np.abs(expected).max()


def test_reaction_diffusion():
    instances = reaction_diffusion._in_distribution(FEW, robin=True, paper=0).take(slice(0, 3))
    u, x = instances.inputs["left"], instances.grid["x"]
    u_x, u_xx = differences(u, x[None], 0, 1e-4)
    assert_close(instances.reference, u(x))
    assert_close(instances.inputs["f"](x), 0.1 * u_xx - u(x) ** 3)
    assert_close(instances.inputs["right"](x), u(x) + u_x)


def test_sine_gordon():
    inputs = sine_gordon._in_distribution(FEW).take(slice(0, 3)).inputs
    u, points = inputs["u0"], np.random.default_rng(0).random((3, 50))
    (u_t, u_tt), (_, u_xx), (_, u_yy) = (differences(u, points, axis, 1e-4) for axis in range(3))
    assert_close(inputs["f"](*points), u_tt - u_xx - u_yy + np.sin(u(*points)))
    assert_close(inputs["v0"](*points), u_t)


@pytest.mark.parametrize("row", range(4))
def test_viv(row):
    config = yaml.safe_load((Path(__file__).parents[2] / "configs/viv.yaml").read_text())
    c = Problem.from_dict(config["problem"]).constants
    instances = viv.suite(FEW).rows[row].take(slice(0, 3))
    inputs, points = instances.inputs, np.random.default_rng(0).random((2, 50)) * [[40], [240]]
    (u_t, u_tt), (_, u_zz) = (
        differences(inputs["u0"], points, 0, 1e-4),
        differences(inputs["u0"], points, 1, 1e-2),
    )
    f = inputs["f"](*points) if callable(inputs["f"]) else inputs["f"]
    assert_close(c["mu"] * (u_tt + 2 * c["zeta"] * c["omega_n"] * u_t), f + c["tension"] * u_zz)
    assert_close(inputs["v0"](*points), u_t)
    if inputs["left"] == 0.0:
        assert np.abs(instances.reference[..., [0, -1]]).max() < 1e-12


@pytest.mark.parametrize("layout", ["grid", "scattered"])
def test_five_dimensions(layout):
    g = paper_prior(random_stream(0, "test"), np.full((2, 6), 2.0))
    points = np.random.default_rng(0).uniform(-0.44, 0.44, (6, 1200))
    if layout == "grid":
        points = np.vstack([np.repeat([0.2, 0.9], 1200), np.tile(points[1:], 2)])

    def u(t, *x):
        return t * (1 - np.square(x).sum(axis=0)) * g(t, *x)

    expected = differences(u, points, 0, 1e-4)[0]
    for axis in range(1, 6):
        first, second = differences(u, points, axis, 1e-4)
        expected += 0.02 * (points[axis] ** 2 * second + points[axis] * first)
    assert_close(parabolic_5d.Source(g)(*points), expected, 1e-5)
    assert_close(parabolic_5d.exact_solution(g, points.T), u(*points), 1e-5)
