"""Families in space and time."""

import numpy as np
from scipy.special import erfc, expit

from sno.evaluation.blind.solvers import Array, oscillation, periodic
from sno.evaluation.blind.trial import WARM, Dice, Trial, given, rounded, zero

START = {"u0": given("t = 0")}
PINNED = START | {"ends": zero("boundary")}
HELD = START | {"ends": given("boundary")}
STRING = PINNED | {"v0": given("t = 0", "u_t")}


def _ring(equation: str, window: float) -> dict[str, object]:
    domain = {"t": [0, window], "x": [-1, 1], "periodic": ["x"]}
    return {"equation": equation, "domain": domain, "conditions": START}


def unstable_modes(dice: Dice) -> Trial:
    """The lowest modes grow, in some instances from almost nothing."""
    rate = dice.size(0.1, 100)
    diffusivity = rounded(rate / (np.pi * dice.size(1.2, 5)) ** 2)
    window, until = dice.windows(rounded(dice.size(2, 15) / rate), 16)
    numbers, weights = dice.modes(16)
    weights[0] = dice.sizes(1e-4, 1)

    def answer(t: Array, x: Array) -> Array:
        k = numbers * np.pi
        return (weights * np.exp((rate - diffusivity * k**2) * t) * np.sin(k * x)).sum(0)

    problem = {
        "equation": f"u_t - {diffusivity}*u_xx - {rate}*u = 0",
        "domain": {"t": [0, window], "x": [0, 1]},
        "conditions": PINNED,
    }
    return Trial(problem, {"u0": answer}, answer, dice.grid(t=(6, 16), x=(14, 36)), until)


def phase_separation(dice: Dice) -> Trial:
    """Allen-Cahn: small ripples grow, and saturate between fronts."""
    eps = dice.size(1e-3, 0.03)
    window, until = dice.windows(dice.size(2, 8), 10)
    (numbers, weights), size, phase = dice.modes(5), dice.sizes(1e-3, 0.5), dice.values(0, 6)

    def start(x: Array) -> Array:
        return size * (weights * np.sin(numbers * np.pi * x + phase)).sum(0)

    return Trial(
        _ring(f"u_t - {eps}*u_xx - u + u^3 = 0", window),
        {"u0": lambda t, x: start(x)},
        periodic(lambda k: 1 - eps * k**2, lambda u, u_x: -u * u * u, start, steps=150),
        dice.grid(t=(7, 12), x=(20, 56)),
        until,
    )


def steepening(dice: Dice) -> Trial:
    """Burgers' equation, in short windows."""
    viscosity, span = dice.size(3e-3, 0.05), dice.size(0.1, 0.6)
    size, phase, mean = dice.sizes(0.1, 1.2), dice.values(0, 6), dice.pick(0, 1) * dice.values(-0.5, 0.5)

    def start(x: Array) -> Array:
        return mean + size * np.sin(np.pi * x + phase)

    return Trial(
        _ring(f"u_t + u*u_x - {viscosity}*u_xx = 0", rounded(span / dice.size(2, 10))),
        {"u0": lambda t, x: start(x)},
        periodic(lambda k: -viscosity * k**2, lambda u, u_x: -u * u_x, start, nodes=512),
        dice.grid(t=(6, 9), x=(24, 80)),
        span,
    )


def invasion(dice: Dice) -> Trial:
    """Fisher's equation: Ablowitz and Zeppetella's front runs into an unstable state."""
    rate, width = dice.size(0.1, 10), dice.size(0.015, 0.15)
    speed = 5 * rate * width / 6
    window, until = dice.windows(rounded(dice.size(0.2, 0.6) / speed), 8)
    centre = dice.values(0, 0.5)

    def answer(t: Array, x: Array) -> Array:
        return expit((centre + speed * t - x) / width) ** 2

    problem = {
        "equation": f"u_t - {rate}*{width}^2/6*u_xx - {rate}*u*(1 - u) = 0",
        "domain": {"t": [0, window], "x": [0, 1]},
        "conditions": HELD,
    }
    return Trial(problem, {"u0": answer, "ends": answer}, answer, dice.grid(t=(7, 14), x=(16, 40)), until)


def shock(dice: Dice) -> Trial:
    """Burgers' travelling front, whose viscosity is an input."""
    least = dice.size(0.005, 0.05)
    window, until = dice.windows(1.0, 5)
    viscosity, height = dice.sizes(least, 8 * least), dice.values(0.3, 1)
    speed, centre = dice.values(0.1, 0.6), dice.values(-0.5, 0)

    def answer(t: Array, x: Array) -> Array:
        return speed - height * np.tanh(height * (x - centre - speed * t) / (2 * viscosity))

    problem = {
        "equation": "u_t + u*u_x - nu*u_xx = 0",
        "domain": {"t": [0, window], "x": [-1, 1]},
        "parameters": {"nu": [least, 8 * least]},
        "conditions": HELD,
    }
    inputs = {"u0": answer, "ends": answer, "nu": viscosity[:, 0]}
    return Trial(problem, inputs, answer, dice.grid(t=(7, 14), x=(20, 44)), until)


def stiff_string(dice: Dice) -> Trial:
    """Fast waves under a slow load, from rest: the free vibration's share is drive / w."""
    speed = dice.size(10, 300)
    window, until = dice.pick((1.0, None), dice.windows(1.0, 12))
    k, drive = np.pi * np.rint(dice.sizes(1, 3)), dice.sizes(1, min(60, 2 * speed))
    problem = {
        "equation": f"u_tt - {speed}^2*u_xx = f",
        "domain": {"t": [0, window], "x": [0, 1]},
        "conditions": STRING,
    }
    return Trial(
        problem,
        {"u0": 0, "v0": 0, "f": lambda t, x: np.sin(k * x) * np.sin(drive * t)},
        lambda t, x: np.sin(k * x) * oscillation(speed * k, 0, drive, t, 1, 0, 0),
        dice.grid(t=(20, 56), x=(12, 16)),
        until,
    )


def ringing_wire(dice: Dice) -> Trial:
    """Free vibration over several periods, in SI units."""
    length, speed = dice.size(0.3, 100), dice.size(50, 5000)
    window, until = dice.windows(rounded(dice.size(1, 10) * length / speed), 24)
    numbers, weights = dice.modes(10)
    k = numbers * np.pi / length

    def answer(t: Array, x: Array) -> Array:
        return 1e-3 * (weights / numbers * np.sin(k * x) * np.cos(speed * k * t)).sum(0)

    problem = {
        "equation": f"u_tt - {speed}^2*u_xx = 0",
        "domain": {"t": [0, window], "x": [0, length]},
        "conditions": STRING,
    }
    return Trial(problem, {"u0": answer, "v0": 0}, answer, dice.grid(t=(10, 26), x=(14, 28)), until)


def warm_pulse(dice: Dice) -> Trial:
    """A pulse with soft or sharp edges, carried down a pipe."""
    length, speed, base = dice.size(1, 100), dice.size(0.1, 10), dice.pick(0, WARM, WARM)
    window, until = dice.windows(rounded(dice.size(0.3, 2) * length / speed), 8)
    rise, centre, edge = dice.sizes(0.3, 20), dice.values(0.2, 0.5), dice.sizes(0.003, 0.6)

    def answer(t: Array, x: Array) -> Array:
        place = (x - speed * t) / length - centre
        return base + rise * (np.tanh((place + 0.12) / edge) - np.tanh((place - 0.12) / edge)) / 2

    problem = {
        "equation": f"u_t + {speed}*u_x = 0",
        "domain": {"t": [0, window], "x": [0, length]},
        "conditions": START | {"inlet": given("x = 0")},
    }
    return Trial(problem, {"u0": answer, "inlet": answer}, answer, dice.grid(t=(12, 24), x=(20, 36)), until)


def quench(dice: Dice) -> Trial:
    """A thick wall in SI units, whose face was heated a long or a very short while before the start."""
    depth, most = dice.size(0.01, 1), dice.size(1e-7, 1e-4)
    span = rounded(dice.size(0.01, 3) * depth**2 / most)
    window, until = dice.windows(span, 8)
    diffusivity, rise, age = dice.sizes(most / 4, most), dice.sizes(1, 100), span * dice.sizes(1e-5, 1)

    def answer(t: Array, x: Array) -> Array:
        return WARM + rise * erfc(x / np.sqrt(4 * diffusivity * (t + age)))

    problem = {
        "equation": "u_t - a*u_xx = 0",
        "domain": {"t": [0, window], "x": [0, depth]},
        "parameters": {"a": [most / 4, most]},
        "conditions": HELD,
    }
    inputs = {"u0": answer, "ends": answer, "a": diffusivity[:, 0]}
    return Trial(problem, inputs, answer, dice.grid(t=(6, 16), x=(10, 28)), until)


def dispersion(dice: Dice) -> Trial:
    """Short waves outrun the grid in time long before they outrun the one in space."""
    beta, base = dice.size(3e-4, 0.02), dice.pick(0, WARM)
    window, until = dice.windows(dice.size(0.5, 6), 24)
    numbers, weights = dice.modes(9)

    def answer(t: Array, x: Array) -> Array:
        k = numbers * np.pi
        return base + (weights / numbers * np.sin(k * x - (k - beta * k**3) * t)).sum(0)

    problem = _ring(f"u_t + u_x + {beta}*u_xxx = 0", window)
    return Trial(problem, {"u0": answer}, answer, dice.grid(t=(8, 24), x=(16, 32)), until)


def reacting_sheet(dice: Dice) -> Trial:
    """Modes on a square, of which the lowest may grow while the highest die at once."""
    diffusivity, rate = dice.size(0.01, 0.3), dice.size(0.5, 8)
    window, until = dice.windows(1.0, 6)
    (m, weights), (n, _) = dice.modes(6), dice.modes(4)

    def answer(t: Array, x: Array, y: Array) -> Array:
        change = np.exp((rate - diffusivity * np.pi**2 * (m**2 + n**2)) * t)
        return (weights * change * np.sin(m * np.pi * x) * np.sin(n * np.pi * y)).sum(0)

    problem = {
        "equation": f"u_t - {diffusivity}*(u_xx + u_yy) - {rate}*u = 0",
        "domain": {"t": [0, window], "x": [0, 1], "y": [0, 1]},
        "conditions": PINNED,
    }
    return Trial(problem, {"u0": answer}, answer, dice.grid(t=(6, 8), x=(9, 13), y=(9, 12)), until)
