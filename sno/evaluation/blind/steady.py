"""Families without time, on an interval or a rectangle."""

import numpy as np

from sno.evaluation.blind.solvers import Array
from sno.evaluation.blind.trial import WARM, Dice, Trial, given, rounded, zero

ENDS = {"ends": given("boundary")}


def boundary_layer(dice: Dice) -> Trial:
    """Advection against a diffusivity that is an input."""
    least, base = dice.size(2e-3, 0.03), dice.pick(0, WARM)
    eps, source, jump = dice.sizes(least, 20 * least), dice.values(0, 1), dice.values(-3, -1)

    def answer(x: Array) -> Array:
        return base + source * x + jump * np.exp((x - 1) / eps)

    problem = {
        "equation": "u_x - eps*u_xx = f",
        "domain": {"x": [0, 1]},
        "parameters": {"eps": [least, 20 * least]},
        "conditions": ENDS,
    }
    inputs = {"eps": eps[:, 0], "f": source[:, 0], "ends": answer}
    return Trial(problem, inputs, answer, dice.grid_or_derived(x=(10, 32)))


def duct(dice: Dice) -> Trial:
    """Sound just off a resonance, so that a faint part of the source can make most of the answer."""
    length, mode = dice.size(0.05, 20), round(dice.size(1, 14))
    k = mode * np.pi / length * (1 + dice.pick(-1, 1) * dice.size(1e-5, 0.02))
    numbers, weights = dice.modes(24)
    numbers[-1], weights[-1] = mode, dice.sizes(1e-5, 1)
    waves = numbers * np.pi / length
    problem = {
        "equation": f"u_xx + {k}^2*u = f",
        "domain": {"x": [0, length]},
        "conditions": {"ends": zero("boundary")},
    }
    return Trial(
        problem,
        {"f": lambda x: (weights * np.sin(waves * x)).sum(0)},
        lambda x: (weights / (k**2 - waves**2) * np.sin(waves * x)).sum(0),
        dice.grid_or_derived(x=(12, 40)),
    )


def hot_spot(dice: Dice) -> Trial:
    """A fin in SI units, a few kelvin above the air around a narrow heater."""
    length, k = dice.size(0.01, 2), dice.size(1, 400)
    loss = rounded(k * dice.size(1, 100) / length**2)
    rise, centre, width = dice.sizes(0.1, 30), length * dice.values(0.2, 0.8), length * dice.sizes(0.004, 0.3)

    def answer(x: Array) -> Array:
        return WARM + rise * np.exp(-(((x - centre) / width) ** 2))

    def source(x: Array) -> Array:
        return (answer(x) - WARM) * (loss - k * (4 * ((x - centre) / width) ** 2 - 2) / width**2)

    problem = {
        "equation": f"-{k}*u_xx + {loss}*(u - {WARM}) = f",
        "domain": {"x": [0, length]},
        "conditions": ENDS,
    }
    return Trial(problem, {"f": source, "ends": answer}, answer, dice.grid_or_derived(x=(16, 64)))


def steady_front(dice: Dice) -> Trial:
    """The reaction is monotone, so the front is the only solution."""
    eps = dice.size(1e-3, 0.3)
    height, centre, width = dice.sizes(0.3, 4), dice.values(-0.6, 0.6), dice.sizes(0.005, 0.5)

    def answer(x: Array) -> Array:
        return height * np.tanh((x - centre) / width)

    def source(x: Array) -> Array:
        u = answer(x)
        return 2 * eps * u * (1 - (u / height) ** 2) / width**2 + u + u**3

    problem = {"equation": f"-{eps}*u_xx + u + u^3 = f", "domain": {"x": [-1, 1]}, "conditions": ENDS}
    return Trial(problem, {"f": source, "ends": answer}, answer, dice.grid_or_derived(x=(16, 64)))


def warm_plate(dice: Dice) -> Trial:
    """A heated spot in a rectangle, in SI units."""
    side, k, base = dice.size(0.01, 10), dice.size(1, 400), dice.pick(0, WARM)
    rise, width = dice.sizes(0.5, 50), side * dice.sizes(0.04, 0.8)
    a, b = side * dice.values(0.2, 0.8), side * dice.values(0.2, 0.8)

    def spread(x: Array, y: Array) -> Array:
        return ((x - a) ** 2 + (y - b) ** 2) / width**2

    def answer(x: Array, y: Array) -> Array:
        return base + rise * np.exp(-spread(x, y))

    def source(x: Array, y: Array) -> Array:
        return 4 * k * (answer(x, y) - base) * (1 - spread(x, y)) / width**2

    problem = {
        "equation": f"-{k}*(u_xx + u_yy) = f",
        "domain": {"x": [0, rounded(side * dice.size(1, 2))], "y": [0, side]},
        "conditions": {"edge": given("boundary")},
    }
    return Trial(problem, {"f": source, "edge": answer}, answer, dice.grid(x=(12, 28), y=(12, 24)))


def membrane(dice: Dice) -> Trial:
    """Helmholtz's equation on a square, just off a resonance."""
    across, along = dice.pick(1, 2, 3), dice.pick(1, 2, 4)
    square = np.pi**2 * (across**2 + along**2) * (1 + dice.pick(-1, 1) * dice.size(1e-4, 0.05))
    (m, weights), (n, _) = dice.modes(12), dice.modes(6)
    m[-1], n[-1], weights[-1] = across, along, dice.sizes(1e-4, 1)

    def series(factors: Array, x: Array, y: Array) -> Array:
        return (factors * np.sin(m * np.pi * x) * np.sin(n * np.pi * y)).sum(0)

    problem = {
        "equation": f"u_xx + u_yy + {square}*u = f",
        "domain": {"x": [0, 1], "y": [0, 1]},
        "conditions": {"edge": zero("boundary")},
    }
    return Trial(
        problem,
        {"f": lambda x, y: series(weights, x, y)},
        lambda x, y: series(weights / (square - np.pi**2 * (m**2 + n**2)), x, y),
        dice.grid(x=(10, 24), y=(10, 24)),
    )


def insulated_plate(dice: Dice) -> Trial:
    """Every side gives the flux, so the answer is fixed only by its zero mean."""
    side, k = dice.size(0.01, 10), dice.size(1, 400)
    (m, weights), (n, _) = dice.modes(14), dice.modes(8)
    along, across = m * np.pi / side, (n - 1) * np.pi / side

    def series(factors: Array, x: Array, y: Array) -> Array:
        return (factors * np.cos(along * x) * np.cos(across * y)).sum(0)

    problem = {
        "equation": f"-{k}*(u_xx + u_yy) = f",
        "domain": {"x": [0, side], "y": [0, side]},
        "conditions": {"edge": given("boundary", "u_n") | {"equals": 0}},
    }
    return Trial(
        problem,
        {"f": lambda x, y: series(k * weights * (along**2 + across**2), x, y)},
        lambda x, y: series(weights, x, y),
        dice.grid(x=(10, 24), y=(10, 20)),
    )


def fuel_rod(dice: Dice) -> Trial:
    """A cylinder in SI units, heated about its axis, where the equation's 1/r is singular."""
    radius, k, base = dice.size(1e-3, 1), dice.size(1, 400), dice.pick(0, WARM)
    rise, width = dice.sizes(1, 500), radius * dice.sizes(0.004, 1)

    def answer(r: Array) -> Array:
        return base + rise * np.exp(-((r / width) ** 2))

    def source(r: Array) -> Array:
        return 4 * k * (answer(r) - base) * (1 - (r / width) ** 2) / width**2

    problem = {
        "equation": f"-{k}*(u_rr + u_r/r) = f",
        "domain": {"r": [0, radius]},
        "conditions": {"axis": given("r = 0", "u_r") | {"equals": 0}, "wall": given(f"r = {radius}")},
    }
    return Trial(problem, {"f": source, "wall": answer}, answer, dice.grid_or_derived(r=(10, 40)))
