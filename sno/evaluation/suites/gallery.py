"""The gallery's problems: independent random inputs, solved by classical methods."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sno.evaluation.cache import solved_and_checked
from sno.evaluation.functions.base import Composed, in_turn, random_stream
from sno.evaluation.functions.series import FourierSeries, gaussian_process, sine_series
from sno.evaluation.references import richardson
from sno.evaluation.references.crank_nicolson import solve_diffusion
from sno.evaluation.references.finite_elements import solve_darcy, solve_helmholtz
from sno.evaluation.references.modal import solve_beam
from sno.evaluation.references.pseudo_spectral import solve_burgers
from sno.evaluation.rows import Row, Settings, Suite, on_grid

INSTANCES = 100
LENGTHS = [0.2, 0.3, 0.5]
SIDE = np.linspace(0, 1, 101)
CELLS = 32
SQUARE = {"x": np.linspace(0, 1, 2 * CELLS + 1), "y": np.linspace(0, 1, 2 * CELLS + 1)}


def diffusion_reaction(settings: Settings) -> Suite:
    count, random = settings.instances(INSTANCES), random_stream(settings.seed, "diffusion-reaction")
    f = gaussian_process(random, np.full(count, 0.2), [1]).constant_in_time()
    diffusivity = np.full(count, 0.01)

    def solve(part: slice, fineness: int) -> np.ndarray:
        coarse, fine = (
            solve_diffusion(f[part].on_grid, None, diffusivity[part], reaction=0.01, refinement=n * fineness)
            for n in (4, 8)
        )
        return richardson(coarse, fine)

    grid = {"t": SIDE, "x": SIDE}
    return _suite("f(x) from a GP", "extrapolated Crank-Nicolson", settings, {"f": f}, solve, grid)


def burgers(settings: Settings) -> Suite:
    count, random = settings.instances(INSTANCES), random_stream(settings.seed, "Burgers")
    # N(0, 625^2 (-Laplacian + 25)^-4) in the orthonormal basis sqrt(2) cos, sqrt(2) sin, without the mean.
    k = 2 * np.pi * np.arange(65).repeat(2)
    deviations = np.sqrt(2) * 625 / (k**2 + 25) ** 2 * (k > 0)
    u0 = FourierSeries(deviations * random.standard_normal((count, len(k))), (2 * np.pi,)).constant_in_time()

    def solve(part: slice, fineness: int) -> np.ndarray:
        return solve_burgers(u0[part].on_grid, viscosity=0.01, refinement=6 * fineness)

    grid = {"t": SIDE, "x": SIDE}
    return _suite("u0 from a Gaussian field", "Fourier pseudo-spectral", settings, {"u0": u0}, solve, grid)


def heat(settings: Settings) -> Suite:
    count, random = settings.instances(INSTANCES), random_stream(settings.seed, "heat")
    f, data = _on_square(random, count), _on_square(random, count)
    diffusivity = 0.02 * 10 ** random.random(count)

    def solve(part: slice, fineness: int) -> np.ndarray:
        coarse, fine = (
            solve_diffusion(f[part].on_grid, data[part].on_grid, diffusivity[part], refinement=n * fineness)
            for n in (3, 6)
        )
        return richardson(coarse, fine)

    inputs = {"f": f, "u0": data, "left": data, "right": data, "D": diffusivity}
    grid = {"t": SIDE, "x": SIDE}
    return _suite(
        "D over its range, data from GPs", "extrapolated Crank-Nicolson", settings, inputs, solve, grid
    )


def darcy(settings: Settings) -> Suite:
    count, random = settings.instances(INSTANCES), random_stream(settings.seed, "Darcy")
    f, boundary = _on_square(random, count), _on_square(random, count)
    a = Composed(lambda g: 2 ** np.tanh(g), (gaussian_process(random, in_turn([1, 1 / 3], count), [1, 1]),))

    def solve(part: slice, fineness: int) -> np.ndarray:
        step = 2 * fineness
        return solve_darcy(a[part], f[part], boundary[part], cells=CELLS * step)[:, ::step, ::step]

    inputs = {"f": f, "boundary": boundary, "a": a}
    return _suite("a, f and boundary from GPs", "quadratic finite elements", settings, inputs, solve, SQUARE)


def helmholtz(settings: Settings) -> Suite:
    count, random = settings.instances(INSTANCES), random_stream(settings.seed, "Helmholtz")
    f, flux = _on_square(random, count), _on_square(random, count)

    def solve(part: slice, fineness: int) -> np.ndarray:
        step = 3 * fineness
        return solve_helmholtz(f[part], flux[part], k_squared=30, cells=CELLS * step)[:, ::step, ::step]

    inputs = {"f": f, "flux": flux}
    return _suite("f and flux from GPs", "quadratic finite elements", settings, inputs, solve, SQUARE)


def beam(settings: Settings) -> Suite:
    count, random = settings.instances(INSTANCES), random_stream(settings.seed, "beam")
    # These sizes give the load, the start and the initial velocity similar shares of the response.
    f, modes = _on_square(random, count, deviation=5), np.arange(1, 5)
    u0 = sine_series(random.standard_normal((count, len(modes))) / modes**2, 1).constant_in_time()
    v0 = sine_series(random.standard_normal((count, len(modes))) * np.pi / modes, 1).constant_in_time()

    def solve(part: slice, fineness: int) -> np.ndarray:
        data = (field[part].on_grid for field in (f, u0, v0))
        return solve_beam(*data, stiffness=0.002, tension=1, modes=64 * fineness, refinement=8 * fineness)

    inputs, grid = {"f": f, "u0": u0, "v0": v0}, {"t": SIDE, "z": SIDE}
    return _suite("load from a GP, start in modes 1-4", "a sum over modes", settings, inputs, solve, grid)


def _on_square(random: np.random.Generator, count: int, deviation: float = 1.0) -> FourierSeries:
    return gaussian_process(random, in_turn(LENGTHS, count), [1, 1], deviation)


def _suite(
    name: str,
    method: str,
    settings: Settings,
    inputs: Mapping[str, Any],
    solve: Callable[[slice, int], np.ndarray],
    grid: Mapping[str, np.ndarray],
) -> Suite:
    count = settings.instances(INSTANCES)
    reference, error = solved_and_checked(solve, count, 6, name, settings.seed)
    row = Row(name, count, on_grid(inputs, reference, grid), reference_error=error)
    return Suite(f"Independent random inputs. References: {method}.", [row])
