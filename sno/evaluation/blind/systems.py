"""Families with several unknowns."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm
from scipy.special import erf

from sno.evaluation.blind.solvers import Array, converged
from sno.evaluation.blind.trial import WARM, Dice, Trial, given, rounded
from sno.evaluation.references.method_of_lines import integrate


def _unknown(answer: Callable[..., Array], index: int) -> Callable[..., Array]:
    return lambda *coordinates: answer(*coordinates)[..., index]


def thermal_strain(dice: Dice) -> Trial:
    """A bar in SI units: hundreds of kelvin beside micrometres."""
    length, k, expansion = dice.size(0.01, 2), dice.size(1, 400), dice.size(1e-6, 3e-5)
    rise, centre, width = dice.sizes(0.3, 100), length * dice.values(0.2, 0.8), length * dice.sizes(0.01, 0.5)

    def answer(x: Array) -> Array:
        s = (x - centre) / width
        stretch = expansion * rise * width * np.sqrt(np.pi) / 2
        return np.stack([WARM + rise * np.exp(-(s**2)), stretch * erf(s)], -1)

    def source(x: Array) -> Array:
        s = (x - centre) / width
        return k * rise * (2 - 4 * s**2) * np.exp(-(s**2)) / width**2

    problem = {
        "unknowns": ["T", "u"],
        "equation": [f"-{k}*T_xx = f", f"{dice.size(1e9, 4e11)}*(u_xx - {expansion}*T_x) = 0"],
        "domain": {"x": [0, length]},
        "conditions": {"held": given("boundary", "T"), "moved": given("boundary")},
    }
    inputs = {"f": source, "held": _unknown(answer, 0), "moved": _unknown(answer, 1)}
    return Trial(problem, inputs, answer, dice.grid_or_derived(x=(16, 64)))


def isotopes(dice: Dice) -> Trial:
    """A parent diffuses and decays into a daughter that is up to a billion times scarcer."""
    depth, rate, share = dice.size(1e-3, 10), dice.size(1e-6, 1), dice.size(1e-9, 1e-3)
    slow, amount = rounded(rate * depth**2 * dice.size(1e-3, 0.05)), dice.pick(1, 1e6, 1e20)
    fast = rounded(slow * dice.size(2, 30))
    window, until = dice.windows(rounded(dice.size(0.3, 3) / rate), 6)
    numbers, weights = dice.modes(14)
    k = numbers * np.pi / depth

    def answer(t: Array, x: Array) -> Array:
        first, second = rate + slow * k**2, 2 * rate + fast * k**2
        parent = np.exp(-first * t)
        daughter = share * rate * (parent - np.exp(-second * t)) / (second - first)
        return np.stack([(amount * weights * np.sin(k * x) * one).sum(0) for one in (parent, daughter)], -1)

    problem = {
        "unknowns": ["a", "b"],
        "equation": [f"a_t = {slow}*a_xx - {rate}*a", f"b_t = {fast}*b_xx + {rate}*({share}*a - 2*b)"],
        "domain": {"t": [0, window], "x": [0, depth]},
        "conditions": {
            "a0": given("t = 0", "a"),
            "b0": given("t = 0", "b") | {"equals": 0},
            "faces": {"at": "boundary", "gives": ["a", "b"], "equals": 0},
        },
    }
    return Trial(problem, {"a0": _unknown(answer, 0)}, answer, dice.grid(t=(6, 14), x=(12, 26)), until)


def wake(dice: Dice) -> Trial:
    """Kovasznay's flow behind a grid, whose pressure is fixed only by its zero mean."""
    reynolds, k, shift = dice.size(5, 60), dice.sizes(1.5, 20), dice.values(0, 1)
    decay = reynolds / 2 - np.sqrt(reynolds**2 / 4 + k**2)

    def answer(x: Array, y: Array) -> Array:
        fading, angle = np.exp(decay * x), k * (y - shift)
        pressure = (np.expm1(2 * decay) / (2 * decay) - fading**2) / 2
        return np.stack([1 - fading * np.cos(angle), decay / k * fading * np.sin(angle), pressure], -1)

    problem = {
        "unknowns": ["u", "v", "p"],
        "equation": [
            f"u*u_x + v*u_y + p_x = (u_xx + u_yy)/{reynolds}",
            f"u*v_x + v*v_y + p_y = (v_xx + v_yy)/{reynolds}",
            "u_x + v_y = 0",
        ],
        "domain": {"x": [0, 1], "y": [0, 1]},
        "conditions": {"along": given("boundary"), "across": given("boundary", "v")},
    }
    inputs = {"along": _unknown(answer, 0), "across": _unknown(answer, 1)}
    return Trial(problem, inputs, answer, dice.grid(x=(8, 13), y=(9, 15)))


def reactor(dice: Dice) -> Trial:
    """Point kinetics after a step in reactivity: a prompt jump, and then slow or violent growth."""
    delayed, decay, life = 0.0065, 0.08, dice.size(1e-4, 1e-2)
    most = rounded(delayed * dice.size(0.3, 1.2))
    reactivity, power = dice.sizes(most / 30, most)[:, 0], dice.size(1, 1e6)
    start = power * np.array([1, delayed / life / decay])

    def rates(rho: float) -> Array:
        return np.array([[(rho - delayed) / life, decay], [delayed / life, -decay]])

    def answer(t: Array) -> Array:
        return np.stack([expm(t[:, None, None] * rates(rho)) @ start for rho in reactivity])

    fastest = float(np.linalg.eigvals(rates(most)).real.max())
    window, until = dice.windows(rounded(dice.size(2, 20) / fastest), 12)
    problem = {
        "unknowns": ["n", "c"],
        "equation": [
            f"n_t = (rho - {delayed})/{life}*n + {decay}*c",
            f"c_t = {delayed}/{life}*n - {decay}*c",
        ],
        "domain": {"t": [0, window]},
        "parameters": {"rho": [most / 30, most]},
        "conditions": {"n0": given("t = 0", "n"), "c0": given("t = 0", "c")},
    }
    inputs = {"rho": reactivity, "n0": float(start[0]), "c0": float(start[1])}
    return Trial(problem, inputs, answer, dice.grid_or_derived(t=(8, 32)), until)


def predators(dice: Dice) -> Trial:
    """Lotka and Volterra's cycles, in heads: gentle near the balance, and in bursts far from it."""
    rate, prey, hunters = dice.size(0.1, 3), dice.pick(1, 1e4, 1e7), dice.pick(1, 50)
    death = rounded(rate * dice.size(0.3, 2))
    window, until = dice.windows(rounded(dice.size(2, 6) / rate), 2)
    start = np.stack([dice.sizes(0.02, 0.9), dice.values(0.3, 1)])[..., 0]

    def solve(fineness: int, t: Array) -> Array:
        def slope(time: float, y: Array) -> Array:
            return np.stack([rate * y[0] * (1 - y[1]), death * y[1] * (y[0] - 1)])

        return np.moveaxis(integrate(slope, start, t, fineness), 0, -1) * [prey, hunters]

    problem = {
        "unknowns": ["a", "b"],
        "equation": [f"a_t = {rate}*a*(1 - b/{hunters})", f"b_t = {death}*b*(a/{prey} - 1)"],
        "domain": {"t": [0, window]},
        "conditions": {"a0": given("t = 0", "a"), "b0": given("t = 0", "b")},
    }
    inputs = {"a0": prey * start[0], "b0": hunters * start[1]}
    examples = [{"a0": prey * share, "b0": hunters / 2} for share in (0.2, 0.7)]
    return Trial(problem, inputs, converged(solve), until=until, examples=examples)
