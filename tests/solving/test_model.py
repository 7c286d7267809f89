"""The public API, on the shipped models."""

import numpy as np
import pytest
import torch

import sno
from sno import Samples, SnoError

X = np.linspace(-1, 1, 201)
SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


@pytest.fixture(scope="module")
def line():
    return sno.load("reaction_diffusion")


@pytest.fixture(scope="module")
def plane():
    return sno.load("poisson")


def error(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def wave(x, amplitude=1):
    return amplitude * np.sin(2 * x + 0.4)


def source(x, amplitude=1):
    return -0.4 * wave(x, amplitude) - wave(x, amplitude) ** 3


SCATTERED = np.r_[-1, np.random.default_rng(0).uniform(-1, 1, 80), 1]


@pytest.mark.parametrize(
    "f",
    [
        source,
        "-0.4*sin(2*x + 0.4) - sin(2*x + 0.4)^3",
        "-4*D*sin(2*x + 0.4) - sin(2*x + 0.4)^3",
        Samples(X[::5], source(X[::5])),
        Samples(SCATTERED[:, None], source(SCATTERED)),
    ],
    ids=["function", "formula", "formula with a parameter", "coarse grid", "scattered"],
)
def test_every_form_of_input_gives_the_exact_solution(line, f):
    assert error(line.solve(f=f, left=wave(-1), right=wave(1))(X), wave(X)) < 5e-5


@pytest.mark.parametrize("amplitude", [0.01, 0.1, 1, 3, 10])
def test_finetuning_holds_at_any_amplitude(line, amplitude):
    solution = line.solve(
        f=lambda x: source(x, amplitude), left=wave(-1, amplitude), right=wave(1, amplitude)
    )
    assert error(solution(X), wave(X, amplitude)) < 5e-5
    assert solution.trusted


@pytest.mark.parametrize(
    ("exact", "f"),
    [
        (lambda x: 2 + 0 * x, -8),
        (lambda x: 1 - x**2, "-0.2 - (1 - x^2)^3"),
        (lambda x: np.exp(-50 * x**2), "(1000*x^2 - 10)*exp(-50*x^2) - exp(-150*x^2)"),
        (lambda x: np.sqrt(0.2) / (x + 1.2), 0),
    ],
    ids=["constant", "polynomial", "bump", "boundary layer"],
)
def test_ordinary_inputs(line, exact, f):
    inputs = {"f": f, "left": exact(-1.0), "right": exact(1.0)}
    assert error(line.solve(**inputs)(X), exact(X)) < 5e-5
    assert error(line.solve(**inputs, finetune=False)(X), exact(X)) < 4e-3


def test_a_sine_gordon_kink_travels(trained):
    def phase(t, x, y):
        return (0.8 * x + 0.6 * y - 0.5 * t) / np.sqrt(0.75)

    def kink(t, x, y):
        return 4 * np.arctan(np.exp(phase(t, x, y)))

    def velocity(t, x, y):
        return -1 / np.sqrt(0.75) / np.cosh(phase(t, x, y))

    solution = sno.load(trained("sine_gordon")).solve(f=0, boundary=kink, u0=kink, v0=velocity)
    points = np.random.default_rng(0).uniform([0, -1, -1], 1, (500, 3))
    assert error(solution(points), kink(*points.T)) < 1e-3


def test_unbatched_inputs_broadcast_and_instances_do_not_mix(line):
    batch = line.solve(f=Samples(X, np.stack([source(X), 1e30 + 0 * X, 0 * X])), left=[0, 1, 2], right=1)
    assert batch(X).shape == (3, 201)
    assert batch(X)[2] == pytest.approx(line.solve(f=0, left=2, right=1)(X), abs=1e-6)
    assert batch.trusted.tolist() == [True, False, True]


def test_points_outside_give_nan(line, plane):
    assert np.isnan(line.solve(f=1, left=0, right=0)([-1.01, -1, 1, 50, np.nan])).tolist() == [1, 0, 0, 1, 1]
    values = plane.solve(f=1, boundary=0, geometry=SQUARE)([[0.5, 0.5], [1, 1], [1.02, 0.5], [-9, 9]])
    assert np.isnan(values).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("finetune", [False, True])
def test_poisson_takes_any_place_size_direction_and_amplitude(plane, finetune):
    points = np.random.default_rng(0).uniform(0, 1, (50, 2))
    unit = plane.solve(f=1, boundary=0, geometry=SQUARE, finetune=finetune)
    moved = plane.solve(f=1e-3, boundary=0, geometry=(2000 * SQUARE + [7e3, -3e4])[::-1], finetune=finetune)
    assert error(moved(2000 * points + [7e3, -3e4]), 4e3 * unit(points)) < 1e-4
    assert unit([0.5, 0.5]) == pytest.approx(0.07367135, rel=0.007)  # the torsion of a square bar


def test_a_file_may_hold_nan_outside_the_shape(plane, tmp_path):
    x = np.linspace(-0.3, 1.3, 33)
    inside = (np.abs(x - 0.5) < 0.51)[:, None] & (np.abs(x - 0.5) < 0.51)
    np.savez(tmp_path / "f.npz", x=x[:, None] + 0 * x, y=x + 0 * x[:, None], f=np.where(inside, 1.0, np.nan))
    solution = plane.solve(f=tmp_path / "f.npz", boundary=0, geometry=SQUARE)
    assert solution([0.5, 0.5]) == pytest.approx(0.07367135, rel=0.007)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"right": None}, "missing input: right"),
        ({"rigth": 0}, "Did you mean 'right'"),
        ({"D": 0.2}, "'D' is fixed"),
        ({"f": "sin(y)"}, "f: unknown name 'y'"),
        ({"f": "log(x)"}, "f is NaN or infinite"),
        ({"f": "missing.csv"}, "missing.csv"),
        ({"f": np.ones((3, 50))}, "sno.Samples"),
        ({"f": 1j}, "real numbers"),
        ({"f": lambda x, y: x}, "lambda x:"),
        ({"f": lambda x: 1 if x > 0 else 0}, "f: the function failed"),
        ({"f": lambda x: x[:5]}, "one value per point"),
        ({"f": [1, 2], "left": [1, 2, 3]}, "f has 2, left has 3"),
        ({"f": Samples(X[:100], X[:100])}, "cover"),
        ({"until": 2}, "no start in time"),
    ],
)
def test_bad_inputs_are_named(line, inputs, message):
    with pytest.raises(SnoError, match=message):
        line.solve(**{"f": 0, "left": 0, "right": 0, **inputs})


@pytest.mark.parametrize(
    "u0",
    [
        lambda t, x: np.sin(np.pi * x),
        lambda x, t: np.sin(np.pi * x),
        lambda x: np.sin(np.pi * x),
        lambda time, place, k=np.pi: np.sin(k * place),
        Samples(X[100:], np.sin(np.pi * X[100:])),
        Samples.on_grid(np.sin(np.pi * X[100:]), x=X[100:]),
    ],
)
def test_a_start_may_be_given_in_any_natural_way(trained, u0):
    solution = sno.load(trained("heat")).solve(f=0, u0=u0, left=0, right=0, D=0.1)
    assert solution([1, 0.5]) == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-4)


def test_arguments_that_look_swapped_are_refused(trained):
    with pytest.raises(SnoError, match="lambda t, x"):
        sno.load(trained("heat")).solve(f=0, u0=lambda x, time: x, left=0, right=0, D=0.1)


def test_a_short_pulse_at_an_end_is_noticed_wherever_it_falls(trained):
    starts = np.linspace(0.4, 0.6, 30)[:, None]
    pulses = sno.load(trained("heat")).solve(
        f=0, u0=0, left=lambda t: 1.0 * (t > starts) * (t < starts + 0.005), right=0, D=0.1
    )
    assert not pulses.trusted.any()


def slope_matches_differences(function, at, step, tolerance):
    at = at.double().requires_grad_()
    direction = torch.randn(at.shape, generator=torch.Generator().manual_seed(0), dtype=at.dtype)
    slope = (torch.autograd.grad(function(at), at)[0] * direction).sum()
    with torch.no_grad():
        difference = (function(at + step * direction) - function(at - step * direction)) / (2 * step)
    assert abs(difference) > 1e-4
    assert slope.item() == pytest.approx(difference.item(), rel=tolerance)


@pytest.mark.parametrize(("finetune", "tolerance"), [(True, 1e-3), (False, 2e-2)])
def test_gradients_reach_sources_and_conditions(line, finetune, tolerance):
    def energy(numbers):
        solution = line.solve(f=Samples(X[::10], numbers[1:]), left=numbers[0], right=1, finetune=finetune)
        return solution(X).square().mean()

    slope_matches_differences(energy, torch.linspace(-1, 2, 22), 1e-2, tolerance)


@pytest.mark.parametrize("boundary", ["x*y + x", lambda x, y: x * y + x], ids=["formula", "function"])
def test_gradients_reach_the_geometry(plane, boundary):
    angles = torch.linspace(0, 2 * np.pi, 201, dtype=torch.float64)[:-1]

    def middle(modes):
        radii = 1 + modes[0] + modes[1] * (2 * angles).cos() + modes[2] * (3 * angles).sin()
        geometry = radii[:, None] * torch.stack([angles.cos(), angles.sin()], 1)
        return plane.solve(f=4, boundary=boundary, geometry=geometry)([[0.2, 0.1]])[0]

    slope_matches_differences(middle, torch.tensor([0, 0.1, 0.05]), 1e-2, 1e-2)


def test_gradients_reach_a_parameter_across_windows(trained):
    heat = sno.load(trained("heat"))
    diffusivity = torch.tensor(0.05, dtype=torch.float64, requires_grad=True)
    heat.solve(f=0, u0="sin(pi*x)", left=0, right=0, D=diffusivity, until=2.5)([2.5, 0.5]).sum().backward()
    assert diffusivity.grad.item() == pytest.approx(-2.5 * np.pi**2 * np.exp(-0.125 * np.pi**2), rel=1e-3)
