"""Systems on every kind of domain, against exact solutions."""

import gc
import weakref

import numpy as np
import pytest
import torch
import yaml

from sno import Model, fit
from sno.models.checks import step_values, weights
from sno.models.defaults import complete, space_of
from sno.models.metrics import relative_l2
from sno.problem.statement import Problem
from sno.sampling.sampler import Sampler
from sno.settings import Settings
from sno.spaces.build import build_space
from sno.training.quick import calibrated

ANGLES = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
A, B, CENTRE = 0.7, 0.5, np.array([0.1, -0.05])
ELLIPSE = CENTRE + np.c_[A * np.cos(ANGLES), B * np.sin(ANGLES)]
INSIDE = np.random.default_rng(0).uniform(-0.28, 0.28, (40, 3))
STAR_GRID = {"grid": {"radius": 10, "angle": 33}}
LINE = np.linspace(0, 1, 11)

COUPLED = """
unknowns: [u, v]
sources: [f, g]
equation: [-lap(u) + v = f, -lap(v) - 2*u = g]
conditions: {a: {at: boundary, gives: u}, b: {at: boundary, gives: v}}
"""
REACTION = """
unknowns: [u, v]
sources: [f, g]
equation: [-0.1*u_xx + k*u*v^2 = f, -0.1*v_xx + v^3 - u = g]
domain: {x: [0, 1]}
parameters: {k: [1, 3]}
conditions: {a: {at: boundary, gives: u}, b: {at: boundary, gives: v}}
outputs: {flux: {value: u_x*v, at: [1]}, total: {integral: k*u*v}}
prior: {scales: [1, 3], amplitudes: [1]}
"""
NEUMANN = "{equation: -lap(u) = f, conditions: {flux: {at: boundary, gives: u_n}}}"


def model_of(text, encoder=None, path=None, **changes):
    config = {"problem": yaml.safe_load(text) | changes, "encoder": encoder or {}, "steps": {"operator": 0}}
    return Model(calibrated(config | {"operator": {"linear_path": path}}).requires_grad_(False))


@pytest.fixture(scope="module")
def on_star():
    model = model_of(COUPLED, STAR_GRID, domain={"star": ["x", "y"]})
    u, v = "sin(x)*exp(y)", "x^2 + y"
    return model.solve(f=v, g=f"-2 - 2*{u}", a=u, b=v, geometry=ELLIPSE)


@pytest.fixture(scope="module")
def in_ball():
    model = model_of(COUPLED, {"grid": {"degree": 8}}, domain={"ball": ["x", "y", "z"]})
    u, v = "x*y + z^3", "x^2 + y"
    return model.solve(f=f"-6*z + {v}", g=f"-2 - 2*({u})", a=u, b=v)


def test_a_pair_on_a_star(on_star):
    x, y, _ = INSIDE.T
    assert on_star(INSIDE[:, :2]) == pytest.approx(np.c_[np.sin(x) * np.exp(y), x**2 + y], abs=1e-4)
    assert on_star["u_x + v_y"](INSIDE[:, :2]) == pytest.approx(np.cos(x) * np.exp(y) + 1, abs=1e-3)
    assert on_star.trusted


def test_a_pair_in_a_ball(in_ball):
    x, y, z = 2 * INSIDE.T
    assert in_ball(2 * INSIDE) == pytest.approx(np.c_[x * y + z**3, x**2 + y], abs=1e-5)
    assert in_ball.trusted


def test_integrals_over_a_star_and_its_rim(on_star):
    area = np.pi * A * B
    perimeter = 2 * np.pi * np.hypot(A * np.sin(ANGLES), B * np.cos(ANGLES)).mean()
    assert on_star.integral("1") == pytest.approx(area, rel=1e-5)
    assert on_star.integral("v") == pytest.approx(area * (A**2 / 4 + CENTRE[0] ** 2 + CENTRE[1]), rel=1e-4)
    assert on_star.integral("1", "boundary") == pytest.approx(perimeter, rel=1e-5)
    assert on_star.integral("v_n", "boundary") == pytest.approx(2 * area, rel=1e-4)
    assert on_star.integral("v*n_y", "boundary") == pytest.approx(area, rel=1e-4)


def test_integrals_over_a_ball_and_its_sphere(in_ball):
    volume = 4 * np.pi / 3
    assert in_ball.integral("v") == pytest.approx(volume / 5, rel=1e-5)
    assert in_ball.integral("v", "boundary") == pytest.approx(volume, rel=1e-5)
    assert in_ball.integral("v_n", "boundary") == pytest.approx(2 * volume, rel=1e-5)
    assert in_ball.integral("u*n_z", "boundary") == pytest.approx(3 * volume / 5, rel=1e-5)


@pytest.mark.parametrize("path", ["dense", "factored"])
def test_a_pure_neumann_problem_on_a_box_has_zero_mean(path):
    model = model_of(NEUMANN, {"grid": {"x": 16, "y": 16}}, path, domain={"x": [0, 1], "y": [0, 2]})
    solution = model.solve(f="1.25*pi^2*cos(pi*x)*cos(pi*y/2)", flux=0)
    exact = np.outer(np.cos(np.pi * LINE), np.cos(np.pi * LINE))
    assert solution.on_grid(x=LINE, y=2 * LINE) == pytest.approx(exact, abs=1e-5)
    assert solution.trusted and not model.solve(f=1, flux=0).trusted  # which has no solution


def test_a_pure_neumann_problem_on_a_star_has_zero_mean():
    model = model_of(NEUMANN, STAR_GRID, domain={"star": ["x", "y"]})
    X, Y = f"(x - {CENTRE[0]})", f"(y - {CENTRE[1]})"
    flux = f"2*{X}^2/{A**2} / sqrt({X}^2/{A**4} + {Y}^2/{B**4})"
    solution = model.solve(f=-2, flux=flux, geometry=ELLIPSE)
    assert solution(INSIDE[:, :2]) == pytest.approx((INSIDE[:, 0] - CENTRE[0]) ** 2 - A**2 / 4, abs=1e-4)
    assert solution.trusted and not model.solve(f=1, flux=0, geometry=ELLIPSE).trusted


@pytest.mark.parametrize("path", ["dense", "factored"])
def test_a_system_rolls_out(path):
    rotating = """
    equation: [u_t = 0.01*u_xx - 2*v, v_t = 0.01*v_xx + 2*u]
    domain: {t: [0, 1], x: [0, 1]}
    conditions:
      ends: {at: boundary, gives: [u, v], equals: 0}
      u0: {at: t = 0, gives: u}
      v0: {at: t = 0, gives: v}
    """
    solution = model_of(rotating, {"grid": {"t": 14, "x": 16}}, path).solve(u0="sin(pi*x)", v0=0, until=7.5)
    t = 7.5 * LINE
    turning = np.exp(-0.01 * np.pi**2 * t)[:, None] * np.c_[np.cos(2 * t), np.sin(2 * t)]
    exact = np.einsum("tk,x->txk", turning, np.sin(np.pi * LINE))
    assert solution.on_grid(t=t, x=LINE) == pytest.approx(exact, abs=1e-5)
    assert solution.integral("u^2 + v^2") == pytest.approx(
        -np.expm1(-0.15 * np.pi**2) / (0.04 * np.pi**2), rel=1e-5
    )
    assert solution.trusted


@pytest.mark.parametrize("path", ["dense", "factored"])
def test_gradients_match_finite_differences(path):
    model = model_of(REACTION, {"grid": {"x": 24}}, path)
    model.operator.settings.finetune.tolerance = 1e-12

    def results(numbers):
        k, size = numbers
        solution = model.solve(k=k, f=lambda x: size * torch.as_tensor(x).cos(), g=0.5, a=1, b="x")
        found = [solution.integral("u*v_x + f*v"), *solution.outputs.values(), solution["k*u_x*v"]([0.3])]
        return torch.stack([value.reshape(()) for value in found])

    numbers = torch.tensor([2.0, 1.5], dtype=torch.float64)
    steps = 1e-3 * torch.eye(2, dtype=torch.float64)
    differences = torch.stack([(results(numbers + h) - results(numbers - h)) / 2e-3 for h in steps], 1)
    assert differences.abs().min() > 1e-3
    torch.testing.assert_close(
        torch.autograd.functional.jacobian(results, numbers), differences, rtol=1e-4, atol=0
    )


def test_a_trained_network_beats_the_linear_path_of_a_nonlinear_pair(tmp_path):
    config = {
        "problem": yaml.safe_load(REACTION),
        "steps": {"operator": 100},
        "encoder": {"grid": {"x": 24}},
        "operator": {"blocks": 2, "batch_size": 16, "learning_rate": 0.01},
    }
    operator = fit(config, tmp_path, wandb={"enabled": False}).operator
    batch = Sampler(operator.space).draw(64, torch.Generator().manual_seed(1))
    whole, linear = (
        relative_l2(operator.basis.unknowns(path(batch.instance)), batch.u).mean()
        for path in (operator, operator.linear)
    )
    assert whole < 0.7 * linear
    inputs = {"f": "0.1*sin(x) + 2*sin(x)*x^2", "g": "x^3 - sin(x)", "a": "sin(x)", "b": "x"}
    assert Model(operator).solve(k=2, **inputs)(LINE) == pytest.approx(np.c_[np.sin(LINE), LINE], abs=1e-7)


@pytest.mark.parametrize("autograd", [False, True])
def test_the_sampler_gives_every_equation_its_source(autograd):
    space = build_space(Problem.from_dict(yaml.safe_load(REACTION)), {"x": 48}, units=[2.0, 0.01])
    batch = Sampler(space, autograd, torch.float64).draw(3, torch.Generator().manual_seed(0))
    x, instance = space.axes[0].nodes[:, 0], batch.instance.map(lambda values: values.numpy())
    for row, unknowns in enumerate(batch.u.numpy()):
        u, v = unknowns * np.array([[2.0], [0.01]])
        u_xx, v_xx = (np.polynomial.Chebyshev.fit(x, values, 30).deriv(2)(x) for values in (u, v))
        exact = [
            -0.1 * u_xx + instance.given["k"][row] * u * v**2,
            -0.1 * v_xx + v**3 - u,
            u[0],
            u[-1],
            v[0],
            v[-1],
        ]
        for values, expected in zip(instance.data, exact, strict=True):
            assert values[row] == pytest.approx(expected, abs=1e-8)


def test_a_systems_weights_and_values_are_counted():
    problem, settings = Problem.from_dict(yaml.safe_load(REACTION)), Settings()
    settings.encoder.grid, settings.operator.tokens, settings.operator.linear_path = {"x": 400}, 2, "factored"
    settings = complete(problem, settings)
    single = yaml.safe_load(
        "{equation: u_xx = f, domain: {x: [0, 1]}, conditions: {a: {at: boundary, gives: u}}}"
    )
    pair, one = space_of(problem, settings), build_space(Problem.from_dict(single), {"x": 400})
    assert weights(pair, settings)["operator"] > 1.6 * weights(one, settings)["operator"]
    assert step_values(pair, settings)["encoder"] == 2 * step_values(one, settings)["encoder"]


@pytest.mark.parametrize("path", ["dense", "factored"])
def test_no_cache_keeps_a_space_alive(path):
    model = model_of(REACTION, {"grid": {"x": 16}}, path)
    assert model.solve(k=2, f=1, g=0, a=0, b=0).error_estimate < 1
    axis = weakref.ref(model.operator.space.axes[0])
    del model
    gc.collect()
    assert axis() is None
