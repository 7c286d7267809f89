"""Families on meshes. Each is sized on mild examples, often loosely, and then gets harsher inputs too."""

from typing import Any

import numpy as np
from scipy.special import ive, jn_zeros, jv

from sno.evaluation.blind.solvers import Array
from sno.evaluation.blind.trial import WARM, Dice, Trial, given, rounded, zero

SQUARE = {"x": [-1, 1], "y": [-1, 1]}


def _tolerance(dice: Dice) -> float:
    return dice.pick(3e-2, 1e-2, 1e-3)


def _circle(radius: float | str) -> dict[str, Any]:
    return {"circle": [0, 0], "radius": radius}


def _in_disc(x: Array, y: Array) -> Array:
    return np.hypot(x, y) < 0.999


def coated_pipe(dice: Dice) -> Trial:
    """An annulus of two materials in SI units, under an outer temperature that grows wavy."""
    bore, core, base = dice.size(0.005, 0.5), dice.size(0.1, 400), dice.pick(0, WARM)
    joint, outer = rounded(bore * dice.size(1.2, 1.7)), rounded(bore * dice.size(2, 3))
    shell = rounded(core * dice.size(2, 300) ** dice.pick(-1, 1))
    (m, weights), phase = dice.modes(40), dice.values(0, 6)

    def profile(r: Array | float) -> Array:
        """In s = m log r, each layer has sinh and cosh; u and k u_r pass from one to the next."""
        before, after = m * np.log(np.minimum(r, joint) / bore), m * np.log(np.maximum(r, joint) / joint)
        return np.sinh(before) * np.cosh(after) + core / shell * np.cosh(before) * np.sinh(after)

    def answer(x: Array, y: Array) -> Array:
        waves = weights * np.cos(m * np.arctan2(y, x) + phase)
        return base + (waves * profile(np.hypot(x, y)) / profile(outer)).sum(0)

    def inside(x: Array, y: Array) -> Array:
        return (np.hypot(x, y) > 1.001 * bore) & _in_disc(x / outer, y / outer)

    shape = {"add": {"shell": _circle(outer), "core": _circle(joint)}, "cut": {"bore": _circle(bore)}}
    problem = {
        "equation": "div(k*grad(u)) = 0",
        "domain": {"shape": shape},
        "parameters": {"k": {"core": core, "shell": shell}},
        "conditions": {"water": given("bore") | {"equals": base}, "air": given("rest")},
    }
    examples = [{"air": f"{base} + x/{outer}"}, {"air": f"{base} + y/{outer} - x*y/{outer}^2"}]
    box = {name: [-outer, outer] for name in "xy"}
    return Trial(
        problem,
        {"air": answer},
        answer,
        examples=examples,
        tolerance=_tolerance(dice),
        box=box,
        inside=inside,
    )


def notch(dice: Dice) -> Trial:
    """A disc less a wedge. Its examples may all be odd in y, and so lack the corner's strongest mode."""
    cosine = -dice.size(0.3, 0.97)
    half, (numbers, weights) = np.arccos(cosine), dice.modes(60)
    x0, y0, powers = 2 * cosine, 2 * float(np.sin(half)), numbers * np.pi / (2 * half)

    def answer(x: Array, y: Array) -> Array:
        return (weights * np.hypot(x, y) ** powers * np.sin(powers * (np.arctan2(y, x) + half))).sum(0)

    def inside(x: Array, y: Array) -> Array:
        return _in_disc(x, y) & (np.abs(np.arctan2(y, x)) < half)

    wedge = {"polygon": [[0, 0], [x0, y0], [-3, y0], [-3, -y0], [x0, -y0]]}
    problem = {
        "equation": "u_xx + u_yy = 0",
        "domain": {"shape": {"add": {"disc": _circle(1)}, "cut": {"wedge": wedge}}},
        "conditions": {"flanks": zero("wedge"), "arc": given("disc")},
    }
    examples = [{"arc": f"{factor}*(x + {-cosine})"} for factor in ("y", dice.pick("1", "x*y"))]
    return Trial(
        problem,
        {"arc": answer},
        answer,
        examples=examples,
        tolerance=_tolerance(dice),
        box=SQUARE,
        inside=inside,
    )


def pellet(dice: Dice) -> Trial:
    """A reactant is used up in a layer under the rim, whose depth is an input."""
    least = dice.size(0.02, 0.1)
    depth, (numbers, weights), phase = dice.sizes(least, 5 * least), dice.modes(40), dice.values(0, 6)
    m = numbers - 1

    def answer(x: Array, y: Array) -> Array:
        r = np.hypot(x, y)
        profile = ive(m, r / depth) / ive(m, 1 / depth) * np.exp((r - 1) / depth)
        return (weights * profile * np.cos(m * (np.arctan2(y, x) + phase))).sum(0)

    problem = {
        "equation": "u - depth^2*(u_xx + u_yy) = 0",
        "domain": {"shape": {"add": {"disc": _circle(1)}}},
        "parameters": {"depth": [least, 5 * least]},
        "conditions": {"rim": given("boundary")},
    }
    inputs, examples = {"depth": depth[:, 0], "rim": answer}, [{"rim": "1 + x"}, {"rim": "1 - y"}]
    return Trial(
        problem, inputs, answer, examples=examples, tolerance=_tolerance(dice), box=SQUARE, inside=_in_disc
    )


def drilled_plate(dice: Dice) -> Trial:
    """A hole of any radius, a cubic loss, and a heater that strays from the examples' and grows narrow."""
    least, loss, strange = dice.size(0.12, 0.22), dice.size(0.1, 10), dice.sizes(0.01, 1)
    radius, rise = dice.sizes(least, 2 * least), dice.values(0.5, 1.5)
    centre, width = 0.7 * np.exp(1j * (0.8 + 3 * strange)), 0.3 / 12**strange

    def bump(x: Array, y: Array) -> tuple[Array, Array]:
        square = np.abs(x + 1j * y - centre) ** 2 / width**2
        return rise * np.exp(-square), square

    def answer(x: Array, y: Array) -> Array:
        return bump(x, y)[0] + 0.2 * np.log(np.maximum(np.hypot(x, y), least / 2) / radius)

    def source(x: Array, y: Array) -> Array:
        height, square = bump(x, y)
        return loss * answer(x, y) ** 3 - 4 * height * (square - 1) / width**2

    def inside(x: Array, y: Array) -> Array:
        return np.hypot(x, y) > 2 * least  # in every instance's plate

    shape = {"add": {"plate": {"rectangle": [[-1, -1], [1, 1]]}}, "cut": {"hole": _circle("radius")}}
    problem = {
        "equation": f"-u_xx - u_yy + {loss}*u^3 = f",
        "domain": {"shape": shape},
        "parameters": {"radius": [least, 2 * least]},
        "conditions": {"edge": given("boundary")},
    }
    square = "((x - 0.5)^2 + (y - 0.5)^2)/0.3^2"
    examples = [
        {
            "f": f"{45 * size}*(1 - {square})*exp(-{square})",
            "edge": f"0.15*(x^2 + y^2) + {size}*exp(-{square})",
        }
        for size in (0.5, 1.5)
    ]
    inputs = {"f": source, "edge": answer, "radius": radius[:, 0]}
    return Trial(
        problem, inputs, answer, examples=examples, tolerance=_tolerance(dice), box=SQUARE, inside=inside
    )


def drum(dice: Dice) -> Trial:
    """A disc that vibrates, or else cools, from starts with ever higher modes."""
    vibrates, rate = dice.pick(True, False), dice.size(0.1, 100)
    window, until = dice.windows(rounded(dice.size(0.5, 3) / rate * (1 if vibrates else 0.02)), 3)
    (numbers, weights), phase = dice.modes(12), dice.values(0, 6)
    m = numbers - 1
    k = np.vectorize(lambda order: jn_zeros(int(order), 1 + int(order) // 3)[-1])(m)

    def answer(t: Array, x: Array, y: Array) -> Array:
        swing = np.cos(rate * k * t) if vibrates else np.exp(-rate * k**2 * t)
        return (weights * swing * jv(m, k * np.hypot(x, y)) * np.cos(m * (np.arctan2(y, x) + phase))).sum(0)

    speed, still = ({"v0": given("t = 0", "u_t")}, {"v0": 0}) if vibrates else ({}, {})
    problem = {
        "equation": f"u_tt = {rate}^2*(u_xx + u_yy)" if vibrates else f"u_t = {rate}*(u_xx + u_yy)",
        "domain": {"t": [0, window], "shape": {"add": {"disc": _circle(1)}}},
        "conditions": {"rim": zero("boundary"), "u0": given("t = 0")} | speed,
    }
    examples = [{"u0": f"(1 - x^2 - y^2)^3*(1 + {tilt})"} | still for tilt in ("x", "2*y")]
    tolerance = dice.pick(3e-2, 1e-2, 3e-3)
    inputs = {"u0": answer} | still
    return Trial(problem, inputs, answer, {}, until, examples, tolerance, box=SQUARE, inside=_in_disc)


def electrode(dice: Dice) -> Trial:
    """Half of a box's side is held and half is insulated, so u goes as √r where they meet."""
    length, (numbers, weights) = dice.size(0.01, 10), dice.modes(30)

    def answer(x: Array, y: Array) -> Array:
        z = (x + 1j * np.abs(y)) / length
        return (weights * (z ** (numbers - 0.5)).imag / 2 ** (numbers / 2 - 1)).sum(0)

    problem = {
        "equation": "u_xx + u_yy = 0",
        "domain": {"x": [-length, length], "y": [0, length]},
        "conditions": {
            "held": zero("y = 0 and x > 0"),
            "bare": given("y = 0 and x < 0", "u_n") | {"equals": 0},
            "far": given("rest"),
        },
    }
    examples = [{"far": f"1 - x/{length}"}, {"far": f"y^2/{length}^2"}]
    return Trial(problem, {"far": answer}, answer, examples=examples, tolerance=_tolerance(dice))
