"""Each classical solver converges to an exact solution at its order."""

import numpy as np
import pytest
from scipy.special import ive

from sno.evaluation.functions.base import Composed
from sno.evaluation.functions.series import sine_series
from sno.evaluation.functions.waves import paper_prior
from sno.evaluation.references import richardson
from sno.evaluation.references.crank_nicolson import solve_diffusion
from sno.evaluation.references.finite_elements import solve_darcy, solve_helmholtz, solve_poisson
from sno.evaluation.references.leapfrog import solve_sine_gordon
from sno.evaluation.references.modal import solve_beam
from sno.evaluation.references.pseudo_spectral import solve_burgers
from sno.evaluation.references.star_mesh import Fan
from sno.evaluation.references.two_point import solve_reaction_diffusion
from sno.evaluation.rows import relative_errors
from sno.evaluation.suites.poisson import UNSEEN, random_shapes


def smooth(axes, scale=2.0, count=2):
    return paper_prior(np.random.default_rng(axes), np.full((count, axes), scale))


def laplacian(u):
    return u.times(u.symbol(0) ** 2 + u.symbol(1) ** 2)


def error(values, exact):
    return relative_errors(values, exact).max()


def order(coarse_error, fine_error):
    return np.log2(coarse_error / fine_error)


@pytest.mark.parametrize("robin", [False, True])
def test_collocation_is_fourth_order_and_meets_a_tight_tolerance(robin):
    u, x = smooth(1, scale=8, count=1), np.linspace(-1, 1, 301)
    u_xx = u.derivative(0).derivative(0)
    left, right = u(x)[0, 0], u(x)[0, -1] + robin * u.derivative(0)(x)[0, -1]

    def miss(**resolution):
        values = solve_reaction_diffusion(
            lambda x: (0.1 * u_xx(x) - u(x) ** 3)[0], left, right, x, robin=robin, **resolution
        )
        return error(values[None], u(x))

    # The mesh is refined until the residual, of order h^3, meets the tolerance: 1e-3 of it is a tenth of h.
    gain = miss(nodes=11, tolerance=1e-3) / miss(nodes=11, tolerance=1e-6)
    assert np.log10(gain) == pytest.approx(4, abs=0.3)
    assert miss(nodes=401, tolerance=1e-7) < 1e-8


def test_leapfrog_is_second_order():
    u = smooth(3)
    wave = u.times(u.symbol(0) ** 2 - u.symbol(1) ** 2 - u.symbol(2) ** 2)
    f = Composed(lambda wave, u: wave + np.sin(u), (wave, u))
    exact = u.on_grid(np.linspace(0, 1, 9), *2 * [np.linspace(-1, 1, 9)])
    coarse, fine = (
        solve_sine_gordon(f.on_grid, u.on_grid, u.on_grid, u.derivative(0).on_grid, points=9, refinement=n)
        for n in (4, 8)
    )
    assert order(error(coarse, exact), error(fine, exact)) == pytest.approx(2, abs=0.1)
    assert error(richardson(coarse, fine), exact) < 2e-5


def test_unforced_leapfrog_carries_a_kink():
    def kink(t, x, y, derivative=False):
        t, x, y = np.meshgrid(t, x, y, indexing="ij")
        phase = (0.6 * x + 0.8 * y - 0.6 * t) / 0.8
        return (-1.5 / np.cosh(phase) if derivative else 4 * np.arctan(np.exp(phase)))[None]

    u = solve_sine_gordon(None, kink, kink, lambda *axes: kink(*axes, True), points=9, refinement=8)
    assert error(u, kink(np.linspace(0, 1, 9), *2 * [np.linspace(-1, 1, 9)])) < 2e-5


SHAPES = {"random": random_shapes(np.random.default_rng(0), 1)[0], "pentagon": UNSEEN["pentagon"][0]}


@pytest.mark.parametrize("shape", SHAPES)
def test_quadratic_triangles_are_at_least_third_order(shape):
    u = smooth(2, scale=4)

    def miss(rings):
        nodes, values = solve_poisson(SHAPES[shape], laplacian(u).times(-1), u, rings=rings)
        return error(values, u(*nodes.T))

    coarse, fine = miss(6), miss(12)
    assert order(coarse, fine) > 2.9
    assert fine < 2e-4


def test_the_mesh_follows_a_curved_boundary():
    nodes, u = solve_poisson(
        UNSEEN["circle"][0], lambda x, y: np.ones((1, len(x))), lambda x, y: np.zeros((1, len(x))), rings=12
    )
    assert error(u, (0.55**2 - (nodes**2).sum(axis=1))[None] / 4) < 2e-5


@pytest.mark.parametrize("shape", SHAPES)
def test_the_midpoint_rule_has_the_area_and_centroid_of_the_polygon(shape):
    vertices = SHAPES[shape]
    following = np.roll(vertices, -1, axis=0)
    areas = (vertices[:, 0] * following[:, 1] - vertices[:, 1] * following[:, 0]) / 2
    fan = Fan(vertices, 36)
    chosen, weights = fan.midpoint_rule(12)
    assert weights.sum() == pytest.approx(areas.sum(), rel=1e-3)
    assert fan.mesh().doflocs[:, chosen] @ weights == pytest.approx(
        areas @ (vertices + following) / 3, abs=5e-4
    )


def square_order(solve, u):
    coarse, fine = (
        error(solve(cells), u.on_grid(*2 * [np.linspace(0, 1, 2 * cells + 1)])) for cells in (8, 16)
    )
    return order(coarse, fine)


def test_darcy_is_fourth_order_at_the_nodes():
    u = smooth(2)

    def a(x, y):
        return np.tile(np.exp(x - y / 2), (2, 1))

    def f(x, y):
        return -a(x, y) * (laplacian(u)(x, y) + u.derivative(0)(x, y) - u.derivative(1)(x, y) / 2)

    assert square_order(lambda cells: solve_darcy(a, f, u, cells=cells), u) == pytest.approx(4, abs=0.3)


def test_helmholtz_is_fourth_order_at_the_nodes():
    class Exact:
        """On all four sides, u_n = -6 tan(3) u."""

        def __call__(self, x, y):
            return (np.cos(6 * x - 3) * np.cos(6 * y - 3))[None]

        def on_grid(self, x, y):
            return self(x[:, None], y)

    u = Exact()

    def solve(cells):
        return solve_helmholtz(
            lambda x, y: -42 * u(x, y), lambda x, y: -6 * np.tan(3) * u(x, y), k_squared=30, cells=cells
        )

    assert square_order(solve, u) == pytest.approx(4, abs=0.3)


def test_crank_nicolson_is_second_order():
    u, diffusivity = smooth(2), np.array([0.02, 0.2])
    linear = u.times(u.symbol(0) - diffusivity[:, None] * u.symbol(1) ** 2)
    f = Composed(lambda linear, u: linear - 0.3 * u**2, (linear, u))
    exact = u.on_grid(*2 * [np.linspace(0, 1, 11)])
    coarse, fine = (
        solve_diffusion(f.on_grid, u.on_grid, diffusivity, reaction=0.3, points=11, refinement=n)
        for n in (8, 16)
    )
    assert order(error(coarse, exact), error(fine, exact)) == pytest.approx(2, abs=0.1)
    assert error(richardson(coarse, fine), exact) < 1e-6


def test_burgers_is_fourth_order_against_cole_hopf():
    viscosity, amplitude, side = 0.01, 0.2, np.linspace(0, 1, 11)
    k = 2 * np.pi * np.arange(40)
    series = np.where(k > 0, 2, 1) * ive(np.arange(40), amplitude / (4 * np.pi * viscosity))
    decayed = series * np.exp(-viscosity * np.outer(side, k**2))
    exact = 2 * viscosity * (decayed * k) @ np.sin(np.outer(k, side)) / (decayed @ np.cos(np.outer(k, side)))
    u0 = sine_series(np.array([[0, amplitude]]), 1).constant_in_time()
    coarse, fine = (
        error(solve_burgers(u0.on_grid, viscosity=viscosity, points=11, refinement=n), exact[None])
        for n in (16, 32)
    )
    assert order(coarse, fine) == pytest.approx(4, abs=0.3)
    assert fine < 1e-9


def test_the_modal_beam_is_second_order():
    def wave(amplitude, phase):
        return lambda t, z: amplitude * np.outer(np.sin(5 * t + phase), np.sin(3 * np.pi * z))[None]

    u, v = wave(1, 1), wave(5, 1 + np.pi / 2)
    f = wave(-25 + 0.002 * (3 * np.pi) ** 4 + 2 * (3 * np.pi) ** 2, 1)
    exact = u(*2 * [np.linspace(0, 1, 11)])
    coarse, fine = (
        error(solve_beam(f, u, v, stiffness=0.002, tension=2, modes=8, points=11, refinement=n), exact)
        for n in (4, 8)
    )
    assert order(coarse, fine) == pytest.approx(2, abs=0.05)
