"""Families in time alone."""

import numpy as np

from sno.evaluation.blind.solvers import Array, converged, oscillation
from sno.evaluation.blind.trial import WARM, Dice, Trial, given, rounded
from sno.evaluation.references.method_of_lines import integrate

START = {"u0": given("t = 0")}
START_AND_SPEED = START | {"v0": given("t = 0", "u_t")}


def _first_order(rate: Array | float, start: Array, push: Array, drive: Array, t: Array) -> Array:
    """The exact u of u' = rate u + push sin(drive t)."""
    forced = push / (1j * drive - rate)
    return (forced * np.exp(1j * drive * t)).imag + (start - forced.imag) * np.exp(rate * t)


def growth(dice: Dice) -> Trial:
    rate = dice.size(1e-3, 1e3)
    span = rounded(dice.size(1, 25) / rate)
    window, until = dice.windows(span, 60)
    start, push, drive = dice.sizes(1e-3, 1), rate * dice.sizes(1e-3, 1), dice.sizes(1, 60) / span
    return Trial(
        {"equation": f"u_t - {rate}*u = f", "domain": {"t": [0, window]}, "conditions": START},
        {"u0": start[:, 0], "f": lambda t: push * np.sin(drive * t)},
        lambda t: _first_order(rate, start, push, drive, t),
        dice.grid_or_derived(t=(6, 16)),
        until,
    )


def logistic(dice: Dice) -> Trial:
    """A population, in heads and days, whose rate is an input."""
    rate, capacity = dice.size(0.05, 2), dice.pick(1, 1e3, 1e6)
    window, until = dice.windows(rounded(dice.size(4, 30) / rate), 40)
    rates, start = dice.sizes(rate / 2, rate), capacity * dice.sizes(1e-5, 0.3)
    problem = {
        "equation": f"u_t - r*u*(1 - u/{capacity}) = 0",
        "domain": {"t": [0, window]},
        "parameters": {"r": [rate / 2, rate]},
        "conditions": START,
        "prior": {"amplitudes": [capacity / 4, capacity]},
    }
    return Trial(
        problem,
        {"u0": start[:, 0], "r": rates[:, 0]},
        lambda t: capacity / (1 + (capacity / start - 1) * np.exp(-rates * t)),
        dice.grid_or_derived(t=(8, 24)),
        until,
    )


def runaway(dice: Dice) -> Trial:
    """Each instance stops short of its blow-up, some only just."""
    span = dice.size(0.1, 10)
    window, until = dice.windows(span, 20)
    blow_up = span * (1 + dice.sizes(0.003, 3))
    return Trial(
        {"equation": "u_t - u^2 = 0", "domain": {"t": [0, window]}, "conditions": START},
        {"u0": 1 / blow_up[:, 0]},
        lambda t: 1 / (blow_up - t),
        dice.grid_or_derived(t=(8, 32)),
        until,
    )


def stiff_decay(dice: Dice) -> Trial:
    """A sensor that starts away from a slowly changing temperature."""
    span, base = dice.size(1, 3600), dice.pick(0, WARM)
    rate = rounded(dice.size(20, 2000) / span)
    window, until = dice.windows(span, 6)
    start, push, drive = dice.sizes(0.1, 100), rate * dice.values(0.5, 2), dice.sizes(2, 40) / span
    return Trial(
        {"equation": f"u_t + {rate}*(u - {base}) = f", "domain": {"t": [0, window]}, "conditions": START},
        {"u0": base + start[:, 0], "f": lambda t: push * np.sin(drive * t)},
        lambda t: base + _first_order(-rate, start, push, drive, t),
        dice.grid_or_derived(t=(8, 48)),
        until,
    )


def _spring(dice: Dice, w: float, span: float, drive: Array, start: Array, nodes: tuple[int, int]) -> Trial:
    mass, damping, push = dice.size(0.01, 1e4), dice.pick(0, 1e-3, 0.02), w**2 * dice.values(0.5, 2)
    window, until = dice.windows(span, 30)
    problem = {
        "equation": f"{mass}*(u_tt + 2*{damping}*{w}*u_t + {w}^2*u) = f",
        "domain": {"t": [0, window]},
        "conditions": START_AND_SPEED,
    }
    return Trial(
        problem,
        {"u0": start[:, 0], "v0": 0, "f": lambda t: mass * push * np.sin(drive * t)},
        lambda t: oscillation(w, damping, drive, t, push, start, 0),
        dice.grid_or_derived(t=nodes),
        until,
    )


def stiff_spring(dice: Dice) -> Trial:
    """A slow load, and a fast free vibration that is negligible in some instances and not in others."""
    w = dice.size(10, 1e4)
    span = rounded(dice.size(100, 3000) / w)
    return _spring(dice, w, span, dice.sizes(2, 30) / span, dice.sizes(1e-4, 1), (12, 48))


def resonance(dice: Dice) -> Trial:
    w = dice.size(0.1, 100)
    drive = w * (1 + dice.pick(-1, 1) * dice.sizes(1e-4, 0.3))
    return _spring(dice, w, rounded(dice.size(30, 300) / w), drive, dice.values(-1, 1), (8, 32))


def van_der_pol(dice: Dice) -> Trial:
    """An unstable rest, and then a cycle with sudden jumps."""
    mu = dice.size(0.3, 8)
    window, until = dice.windows(dice.size(5, 20), 40)
    start = dice.sizes(1e-3, 2.5)[:, 0]

    def solve(fineness: int, t: Array) -> Array:
        def slope(time: float, y: Array) -> Array:
            return np.stack([y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]])

        return integrate(slope, np.stack([start, 0 * start]), t, fineness)[0]

    problem = {
        "equation": f"u_tt - {mu}*(1 - u^2)*u_t + u = 0",
        "domain": {"t": [0, window]},
        "conditions": START_AND_SPEED,
    }
    return Trial(problem, {"u0": start, "v0": 0}, converged(solve), dice.grid(t=(10, 48)), until)
