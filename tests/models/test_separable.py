import numpy as np
import pytest
import torch
import yaml

import sno
from sno import SnoError
from sno.formats.config import read_config
from sno.models import file
from sno.models.metrics import relative_l2
from sno.sampling.sampler import Sampler
from sno.solving.finetune import validate

WAVE = """
equation: u_tt - u_xx - u_yy = f
domain: {t: [0, 1], x: [-1, 1], y: [-1, 1]}
conditions: {boundary: {at: boundary, gives: u}, u0: {at: t = 0, gives: u}, v0: {at: t = 0, gives: u_t}}
prior: {scales: [1, 2]}
"""
HEAT = """
equation: u_t - 0.3 * u_xx - 2 * u_yy + u^3 = f
domain: {x: [0, 2], t: [0, 1], y: [1, 2]}
conditions:
  u0: {at: t = 0, gives: u}
  left: {at: x = 0, gives: u_x}
  right: {at: x = 2, gives: u + 2 * u_x}
  low: {at: y = 1, gives: u, equals: 0}
  high: {at: y = 2, gives: u_y}
prior: {scales: [1, 2]}
"""
RING = """
equation: u_t - k * u_xx = f
domain: {t: [0, 1], x: [0, 6], periodic: [x]}
parameters: {k: [0.5, 1]}
conditions: {u0: {at: t = 0, gives: u}}
prior: {scales: [1, 2]}
"""


@pytest.fixture
def separable(quick):
    def build(text, grid=None, **changes):
        return quick(yaml.safe_load(text) | changes, {"grid": grid}, linear_path="separable")

    return build


@pytest.mark.parametrize("text", [WAVE, HEAT, RING], ids=["wave", "heat", "ring"])
def test_finetuning_recovers_the_samplers_functions(text, separable):
    operator = separable(text)
    batch = Sampler(operator.space, dtype=torch.float64).draw(4, torch.Generator().manual_seed(3))
    batch.instance = batch.instance.to(torch.float32)
    assert relative_l2(validate(operator, batch)["finetuned"], batch.u).max() < 1e-4


def test_a_saved_model_follows_a_standing_wave_over_many_windows(separable, tmp_path):
    file.save(separable(WAVE, {"t": 14, "x": 24, "y": 24}), tmp_path / "model")
    shape = "sin(pi * x) * cos(pi * y / 2)"
    solution = sno.load(tmp_path / "model").solve(f=0, boundary=0, u0=shape, v0=0, until=60)
    t, x = np.array([0.3, 30.2, 60]), np.linspace(-1, 1, 9)
    exact = np.einsum("i,j,k", np.cos(np.pi * 1.25**0.5 * t), np.sin(np.pi * x), np.cos(np.pi * x / 2))
    assert solution.on_grid(t=t, x=x, y=x) == pytest.approx(exact, abs=2e-3)


def test_a_rough_start_does_not_grow_in_a_rollout(separable):
    model = sno.Model(separable(WAVE, {"t": 10, "x": 24, "y": 24}))
    solution = model.solve(f=0, boundary=0, u0="(1 - abs(x)) * (1 - abs(y))", v0=0, until=150)
    sizes = solution.coefficients[0].norm(dim=1)
    assert sizes[-20:].max() < 1.1 * sizes[:20].max()


@pytest.mark.parametrize("grid", [{"t": 24, "x": 32, "y": 32}, {"t": 16, "x": 32, "y": 32}])
def test_the_estimate_sees_the_kinks_that_a_constant_source_makes(grid, separable):
    solution = sno.Model(separable(WAVE, grid)).solve(f=1, boundary=0, u0=0, v0=0)
    t, x, odd = np.linspace(0, 1, 30), np.linspace(-1, 1, 30), np.arange(1, 400, 2)
    modes = 4 / np.pi / odd * np.sin(np.pi / 2 * odd * (x[:, None] + 1))
    squares = (np.pi / 2) ** 2 * (odd**2 + odd[:, None] ** 2)
    exact = np.array([modes @ ((1 - np.cos(squares**0.5 * time)) / squares) @ modes.T for time in t])
    error = np.linalg.norm(solution.on_grid(t=t, x=x, y=x) - exact) / np.linalg.norm(exact)
    assert error < 2e-3 and error / 3 < solution.error_estimate < 3 * error


def test_gradients_reach_the_inputs(separable):
    model, amplitude = (
        sno.Model(separable(WAVE, {"t": 10, "x": 10, "y": 10})),
        torch.ones(1, requires_grad=True),
    )
    value = model.solve(f=amplitude, boundary=amplitude, u0=amplitude, v0=0)([[0.7, 0.1, 0.2]])
    assert torch.autograd.grad(value.sum(), amplitude)[0].item() == pytest.approx(value.item(), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"equation": "u_tt - u_xx - u_yy + u_x = f"}, "and not u_x"),
        ({"equation": "u_tt - u_xx - u_yy + 0.1 * u_xy = f"}, "and not u_xy"),
        ({"equation": "u_tt - (2 + x) * u_xx - u_yy = f"}, "that of u_xx has one"),
        (read_config("darcy")[1]["problem"], "a box with time"),
        (read_config("parabolic_5d")[1]["problem"], "a box with time"),
    ],
)
def test_a_problem_that_does_not_separate_is_refused(changes, reason, separable):
    with pytest.raises(SnoError, match=f"{reason}.*Use 'dense'"):
        separable(WAVE, **changes)


def test_a_short_fit_of_the_sine_gordon_config_learns_the_nonlinear_term(tmp_path):
    options = {"steps": {"encoder": 5, "operator": 250}, "wandb": {"enabled": False}}
    operator = sno.fit("sine_gordon", run_dir=tmp_path / "run", **options).operator
    batch = Sampler(operator.space).draw(16, torch.Generator().manual_seed(3))
    whole, linear = (
        relative_l2(path(batch.instance), operator.basis.coefficients(batch.u)).mean()
        for path in (operator, operator.linear)
    )
    assert whole < 0.005 < 0.008 < linear


def test_a_rollout_keeps_a_wave_that_passes_through_the_sides(separable):
    u, v = "sin(x + y - sqrt(2) * t)", "-sqrt(2) * cos(x + y)"
    model = sno.Model(separable(WAVE, {"t": 24, "x": 32, "y": 32}))
    solution = model.solve(f=0, boundary=u, u0=u, v0=v, until=4)
    t, x = np.linspace(0, 4, 9), np.linspace(-1, 1, 21)
    exact = np.sin(x[:, None] + x - 2**0.5 * t[:, None, None])
    assert solution.on_grid(t=t, x=x, y=x) == pytest.approx(exact, abs=1e-3)
