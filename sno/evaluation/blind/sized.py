"""Families whose models size themselves on examples, and then get inputs both like and unlike them."""

import numpy as np

from sno.evaluation.blind.evolving import HELD, STRING
from sno.evaluation.blind.solvers import Array
from sno.evaluation.blind.trial import WARM, Dice, Trial, given, rounded, zero


def _tolerance(dice: Dice) -> float:
    return dice.pick(1e-2, 1e-3, 1e-4)


def _strangeness(dice: Dice) -> Array:
    """Near 0 for an instance like the examples, and up to 1."""
    return dice.sizes(0.01, 1)


def other_heaters(dice: Dice) -> Trial:
    """A radiating rod in kelvin, under heaters that stray from the examples' place, and grow narrow."""
    loss, usual, place = dice.size(1e-8, 1e-6), dice.size(0.06, 0.2), dice.size(0.25, 0.4)
    strange = _strangeness(dice)
    rise, centre, width = dice.values(100, 300) * (1 + strange), place + 0.5 * strange, usual / 25**strange

    def answer(x: Array) -> Array:
        return WARM + rise * np.exp(-(((x - centre) / width) ** 2))

    def source(x: Array) -> Array:
        bend = (answer(x) - WARM) * (4 * ((x - centre) / width) ** 2 - 2) / width**2
        return loss * (answer(x) ** 4 - WARM**4) - bend

    def example(height: float) -> dict[str, str]:
        square = f"((x - {place})/{usual})^2"
        bump = f"{height}*exp(-{square})"
        heating = f"{loss}*(({WARM} + {bump})^4 - {WARM}^4) - {bump}*(4*{square} - 2)/{usual}^2"
        return {"f": heating, "ends": f"{WARM} + {bump}"}

    problem = {
        "equation": f"-u_xx + {loss}*(u^4 - {WARM}^4) = f",
        "domain": {"x": [0, 1]},
        "conditions": {"ends": given("boundary")},
    }
    inputs, examples = {"f": source, "ends": answer}, [example(100), example(300)]
    return Trial(problem, inputs, answer, examples=examples, tolerance=_tolerance(dice))


def other_fronts(dice: Dice) -> Trial:
    """Burgers' front, steeper than the example's and away from its path."""
    viscosity, speed, strange = dice.size(0.02, 0.08), dice.size(0.05, 0.3), _strangeness(dice)
    window, until = dice.windows(1.0, 3)
    height, centre = 0.5 * 4**strange, -0.4 + strange * dice.values(0.3, 1)

    def answer(t: Array, x: Array) -> Array:
        return speed - height * np.tanh(height * (x - centre - speed * t) / (2 * viscosity))

    front = f"{speed} - 0.5*tanh((x + 0.4 - {speed}*t)/(4*{viscosity}))"
    problem = {
        "equation": f"u_t + u*u_x - {viscosity}*u_xx = 0",
        "domain": {"t": [0, window], "x": [-1, 1]},
        "conditions": HELD,
    }
    inputs, examples = {"u0": answer, "ends": answer}, [{"u0": front, "ends": front}]
    return Trial(problem, inputs, answer, until=until, examples=examples, tolerance=dice.pick(1e-2, 1e-3))


def other_notes(dice: Dice) -> Trial:
    """A string that was sized on its two lowest modes, and is asked for overtones."""
    speed = dice.size(1, 500)
    window, until = dice.windows(rounded(dice.size(1, 5) / speed), 6)
    numbers, weights = dice.modes(16)

    def answer(t: Array, x: Array) -> Array:
        k = numbers * np.pi
        return (weights / numbers * np.sin(k * x) * np.cos(speed * k * t)).sum(0)

    problem = {
        "equation": f"u_tt - {speed}^2*u_xx = 0",
        "domain": {"t": [0, window], "x": [0, 1]},
        "conditions": STRING,
    }
    examples = [{"u0": start, "v0": 0} for start in ("sin(pi*x)", "sin(pi*x) - sin(2*pi*x)/2")]
    inputs = {"u0": answer, "v0": 0}
    return Trial(problem, inputs, answer, until=until, examples=examples, tolerance=_tolerance(dice))


def layered_wall(dice: Dice) -> Trial:
    """The conductivity jumps by up to a thousand times, under a flux cos(wx + phase) that does not."""
    depth, inner = dice.size(0.01, 1), dice.size(0.03, 3)
    joint, outer = (
        rounded(depth * dice.size(0.1, 0.9)),
        rounded(inner * dice.size(2, 1000) ** dice.pick(-1, 1)),
    )
    w, phase = dice.sizes(1, 100) / depth, dice.values(0, 6)

    def answer(x: Array) -> Array:
        before, after = np.sin(w * np.minimum(x, joint) + phase), np.sin(w * np.maximum(x, joint) + phase)
        return ((before - np.sin(phase)) / inner + (after - np.sin(w * joint + phase)) / outer) / w

    problem = {
        "equation": "(k*u_x)_x = f",
        "define": {"k": f"{inner} + ({outer} - {inner})*step(x - {joint})"},
        "domain": {"x": [0, depth]},
        "conditions": {"inside": zero("x = 0"), "outside": given(f"x = {depth}")},
    }
    inputs = {"f": lambda x: -w * np.sin(w * x + phase), "outside": answer}
    examples = [{"f": f"{n}*cos({n}*x/{depth})/{depth}", "outside": depth / inner} for n in (2, 6)]
    return Trial(problem, inputs, answer, examples=examples, tolerance=_tolerance(dice))


def distilled_front(dice: Dice) -> Trial:
    """Burgers' standing front, distilled over its height and place, and asked inside and outside those."""
    viscosity, reach, strange = dice.size(0.02, 0.2), dice.size(0.1, 0.5), _strangeness(dice)
    height, place = 0.6 * 4**strange, reach * dice.values(-1, 1) * (1 + strange)

    def answer(x: Array) -> Array:
        return -height * np.tanh(height * (x - place) / (2 * viscosity))

    front = f"-a*tanh(a*(x - c)/(2*{viscosity}))"
    problem = {
        "equation": f"u*u_x - {viscosity}*u_xx + 4*u = 4*({front})",
        "unknowns": ["u"],
        "domain": {"x": [-1, 1]},
        "parameters": {"a": [0.5, 1.2], "c": [-reach, reach]},
        "conditions": {"ends": given("boundary") | {"equals": front}},
    }
    inputs = {"a": height[:, 0], "c": place[:, 0]}
    return Trial(problem, inputs, answer, tolerance=_tolerance(dice), distill=True)
