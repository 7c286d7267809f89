"""The gallery's incompressible flows whose models size themselves on examples."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import resample

from sno.evaluation.cache import solved_and_checked
from sno.evaluation.functions.base import random_stream
from sno.evaluation.references.exponential import solve_vorticity
from sno.evaluation.references.stream_function import solve_cavity
from sno.evaluation.rows import Instances, Row, Settings, Suite, relative_errors
from sno.evaluation.suites.textbook import cavity

Array = np.ndarray
EXTREMES = {"least u": -0.3885698, "greatest v": 0.3769447, "least v": -0.5270771}
SCORED, UNTIL = 64, 50  # the torus' nodes along each side, and its last time
WAVES = np.arange(1 - SCORED // 2, SCORED // 2)
PEER_ERROR = 1e-3


class Velocities(Instances):
    """The reference holds u and v along a last axis, and they are measured as one vector."""

    label = "u"

    def values_of(self, solution: Any) -> Array:
        values = [solution[name].on_grid(**self.grid or {}) for name in ("u", "v")]
        return np.stack(values, -1).reshape(self.reference.shape)

    def interpolant(self, values: Array) -> Callable[[Array], Array]:
        return super().interpolant(values[..., 0])


def cavity_lid(settings: Settings) -> Suite:
    count, line = settings.instances(20), np.linspace(0, 1, 65)
    draws = random_stream(settings.seed, "lid").uniform((0, 0.7, -0.4, -0.3), (1, 1.2, 0.4, 0.3), (count, 4))
    reynolds, weights = 50 * 4 ** draws[:, 0], draws[:, 1:]

    def lid(weights: Array, x: Array, y: Any = 1) -> Array:
        return np.sin(np.pi * x) ** 2 * (weights @ np.cos(np.pi * np.outer(range(3), x)))

    def solve(part: slice, fineness: int) -> Array:
        cases = zip(weights[part], reynolds[part], strict=True)
        return np.stack(
            [solve_cavity(partial(lid, w), re, line, line, terms=24 * fineness) for w, re in cases]
        )

    def take(part: slice) -> Instances:
        inputs = {"lid": partial(lid, weights[part]), "Re": reynolds[part]}
        return Velocities(inputs, reference[part], {"x": line, "y": line})

    reference, error = solved_and_checked(solve, count, 1, "lid", settings.seed)
    return Suite(
        "References: Chebyshev collocation of the stream function. The velocity is measured as one vector.",
        [Row("velocity, new lids at Re 50 to 200", count, take, reference_error=error, chunk=10)],
    )


def torus_flow(settings: Settings) -> Suite:
    count, line = settings.instances(4), np.arange(SCORED) / SCORED
    grid = {"t": np.arange(1.0, UNTIL + 1), "x": line, "y": line}
    spectra = vorticity_spectra(count, settings.seed)

    def solve(part: slice, fineness: int) -> Array:
        return np.stack([run_torus(spectrum, 64 * fineness, 16 * fineness) for spectrum in spectra[part]])

    def take(part: slice) -> Instances:
        def start(t: Array, x: Array, y: Array) -> Array:
            along, across = _phases(x), _phases(y)
            return np.stack([((along @ spectrum) * across).sum(1).real for spectrum in spectra[part]])

        return Instances({"w0": start}, reference[part, ..., None], grid, parts=("w",))

    reference, error = solved_and_checked(solve, count, 1, "torus", settings.seed)
    row = Row("vorticity, new starts", count, take, reference_error=error, until=UNTIL, chunk=1)
    description = (
        f"References: pseudo-spectral on {SCORED}² nodes, compared there at t = 1, 2, ..., {UNTIL}.\n"
        f"{_peer(spectra[0], reference[0])}\n"
        "FNO's 0.86 % is not the same test: it learns from 1,000 solved runs, is given the first ten\n"
        "frames, and is scored on the rest. This model has the equation and four example starts, and is\n"
        "given the start alone."
    )
    return Suite(description, [row])


def vorticity_spectra(count: int, seed: int) -> Array:
    """(count, waves, waves): the c of Re Σ c exp(2πi k·x), with standard normal real and imaginary parts."""
    squares = WAVES[:, None] ** 2 + WAVES**2
    amplitudes = np.sqrt(2) * 7**1.5 * (4 * np.pi**2 * squares + 49) ** -1.25 * (squares > 0)
    return amplitudes * (random_stream(seed, "torus").normal(size=(count, *squares.shape, 2)) @ [1, 1j])


def run_torus(spectrum: Array, nodes: int, steps: int) -> Array:
    """(times, 64, 64) from t = 1 on, solved on `nodes`² with `steps` in each unit of time."""
    line = np.arange(nodes) / nodes
    phases, diagonal = _phases(line) * (np.abs(WAVES) < nodes / 2), 2 * np.pi * np.add.outer(line, line)
    start, forcing = (phases @ spectrum @ phases.T).real, 0.1 * (np.sin(diagonal) + np.cos(diagonal))
    w = solve_vorticity(start, forcing, np.arange(UNTIL + 1.0), viscosity=1e-3, steps=steps)[1:]
    common = math.lcm(nodes, SCORED)
    reading = resample(np.eye(nodes), common)[:: common // SCORED]
    return reading @ w @ reading.T


def _phases(line: Array) -> Array:
    return np.exp(2j * np.pi * np.outer(line, WAVES))


def _peer(spectrum: Array, reference: Array) -> str:
    """The reference's method at the cheapest setting that meets `PEER_ERROR` on one start."""
    settings = [(nodes, steps) for nodes in (20, 24, 28, 32, 48) for steps in (2, 3, 4, 6, 8)]
    for nodes, steps in sorted(settings, key=lambda pair: pair[0] ** 2 * pair[1]):
        began = time.process_time()
        with np.errstate(all="ignore"):  # the longest steps are unstable
            w = run_torus(spectrum, nodes, steps)
        seconds, (error,) = time.process_time() - began, relative_errors(w[None], reference[None])
        if error <= PEER_ERROR:
            return (
                f"On the first start, that solver is {100 * error:.2g} % off with {nodes}² nodes and "
                f"a step of 1/{steps}, and takes {seconds:.2g} CPU-seconds a run."
            )
    return f"On the first start, that solver needs more than 48² nodes or 8 steps for {100 * PEER_ERROR:g} %."


SUITES: dict[str, Callable[[Settings], Suite]] = {
    "cavity_1000": partial(cavity, published=EXTREMES),
    "cavity_lid": cavity_lid,
    "torus_flow": torus_flow,
}
