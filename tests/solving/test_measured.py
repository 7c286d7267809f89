import numpy as np
import pytest

import sno
from sno.errors import SnoError
from sno.inputs.samples import Samples
from sno.problem.statement import Problem
from sno.solving.measured import Record, replay

DARCY = {
    "equation": "a * (u_xx + u_yy) + a_x * u_x - k * u^3 = f",
    "domain": {"x": [0, 1], "y": [0, 2]},
    "parameters": {"k": [1, 2]},
    "fields": {"a": {"range": [1, 2]}},
    "conditions": {"sides": {"at": "boundary", "gives": "u + u_n"}},
}
BURGERS = {
    "equation": "u_t + u * u_x - 0.1 * u_xx = f",
    "domain": {"t": [0, 1], "x": [0, 1], "periodic": ["x"]},
    "conditions": {"u0": {"at": "t = 0", "gives": "u"}},
}
X, Y = np.linspace(0, 1, 21), np.linspace(0, 2, 31)
SURFACE = Samples.on_grid(np.sin(X[:, None] + 2 * Y), x=X, y=Y)


def riser(times, sensors):
    """A standing and a travelling wave, neither at a natural frequency."""
    t, z = times[:, None], np.pi * sensors / 240
    return np.sin(3 * z) * np.cos(1.1 * t) + 0.4 * np.sin(5 * z - 2.3 * t)


@pytest.mark.parametrize(
    "field",
    ["1 + x", lambda x, y: 1 + x, Samples.on_grid(1 + X[:, None] + 0 * Y, x=X, y=Y)],
)
def test_the_source_and_each_face_follow_from_the_problem(field):
    inputs = Record(Problem.from_dict(DARCY), SURFACE, {}).inputs({"k": 1.5, "a": field})
    x, y = np.random.default_rng(0).uniform(size=(2, 50))
    u, slope = np.sin(x + 2 * y), np.cos(x + 2 * y)
    np.testing.assert_allclose(inputs["f"](x, y), -5 * (1 + x) * u + slope - 1.5 * u**3, atol=1e-4)
    np.testing.assert_allclose(inputs["sides"](0 * Y, Y), np.sin(2 * Y) - np.cos(2 * Y), atol=1e-5)
    np.testing.assert_allclose(inputs["sides"](X, 2), np.sin(X + 4) + 2 * np.cos(X + 4), atol=1e-5)


def test_smoothing_recovers_the_source_from_noisy_periodic_measurements():
    t, x = np.meshgrid(np.linspace(0, 3, 301), np.linspace(0, 1, 100, endpoint=False), indexing="ij")
    u, slope = np.sin(2 * np.pi * x - t), np.cos(2 * np.pi * x - t)
    exact = -slope + 2 * np.pi * u * slope + 0.4 * np.pi**2 * u
    noisy = u + 1e-3 * np.random.default_rng(0).normal(size=u.shape)
    samples = Samples(np.stack([t, x], -1).reshape(-1, 2)[::-1], noisy.ravel()[::-1])
    rough, smooth = (
        Record(Problem.from_dict(BURGERS), samples, smoothing).inputs({})["f"](t, x) - exact
        for smoothing in ({}, {"t": 0.5, "x": 0.15})
    )
    assert smooth.std() < 0.005 * exact.std() < rough.std() / 50


@pytest.mark.parametrize(
    "samples, smoothing, known, cause",
    [
        (SURFACE, {}, {"a": 1}, "cannot derive 'k'"),
        (SURFACE, {"z": 1}, {}, "not a coordinate"),
        (SURFACE, {"x": 0.01}, {}, "wider spacing"),
        (Samples.on_grid(np.ones((21, 31)), x=X / 2, y=Y), {}, {}, "do not cover"),
        (Samples.on_grid(np.ones((3, 31)), x=X[::10], y=Y), {}, {}, "at least 4"),
        (Samples(np.random.default_rng(0).uniform(size=(50, 2)), np.ones(50)), {}, {}, "not on one grid"),
    ],
)
def test_faults_are_named(samples, smoothing, known, cause):
    with pytest.raises(SnoError, match=cause):
        Record(Problem.from_dict(DARCY), samples, smoothing).inputs(known)


def test_a_riser_is_replayed_over_many_windows(trained):
    times, sensors = np.linspace(0, 40.5, 811), np.linspace(0, 240, 31)
    measured = np.stack([riser(times, sensors), 0.1 * riser(times + 1, sensors)])
    result = replay(sno.load(trained("viv")), Samples.on_grid(measured, t=times, z=sensors))
    assert result.prediction.shape == measured.shape
    assert result.difference.shape == (2,) and result.difference.max() < 3e-3
    np.testing.assert_allclose(result.prediction, measured, atol=0.01)


def test_a_noisy_riser_is_replayed_to_the_noise_level(trained):
    times, sensors = np.linspace(0, 6, 301), np.linspace(0, 240, 41)
    clean = riser(times, sensors)
    noisy = Samples.on_grid(
        clean + 0.02 * np.random.default_rng(0).normal(size=clean.shape), t=times, z=sensors
    )
    result = replay(sno.load(trained("viv")), noisy, smoothing={"t": 0.6, "z": 24})
    assert np.linalg.norm(result.prediction - clean) < 0.015 * np.linalg.norm(clean)
    assert 0.02 < result.difference < 0.05
