"""u_t + 0.02 sum_i (x_i^2 u_ii + x_i u_i) = f on the 5-D unit ball, with u = t (1 - |x|^2) g.

Single precision throughout: its rounding, near 1e-6, is far below the errors measured here.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sno.evaluation.functions.base import in_turn, random_stream
from sno.evaluation.functions.waves import PlaneWaves, paper_prior
from sno.evaluation.rows import Instances, Row, Settings, Suite

COEFFICIENT = 0.02
POINTS = 10_000
BLOCK = 1024  # places at a time, so that the tables stay in the processor's cache


def suite(settings: Settings) -> Suite:
    points = _fresh_points(random_stream(settings.seed, "5-D points"))

    def row(name: str, scales: np.ndarray, default: int, paper: float | None) -> Row:
        count = settings.instances(default)
        g = paper_prior(random_stream(settings.seed, name), np.outer(in_turn(scales, count), np.ones(6)))

        def take(part: slice) -> Instances:
            u = partial(exact_solution, g[part])
            return Instances({"f": Source(g[part])}, u(points), points=points, anywhere=u)

        return Row(name, count, take, paper, chunk=50)

    rows = [
        row("scales sqrt 3, sqrt 5, sqrt 7", np.sqrt([3, 5, 7]), 1000, 0.0667),
        row("scales 3, 5, 7", np.array([3, 5, 7]), 150, None),
    ]
    return Suite(f"Exact solutions t (1 - |x|^2) g from the paper's prior, on {POINTS:,} fresh points.", rows)


def exact_solution(g: PlaneWaves, points: np.ndarray) -> np.ndarray:
    """(batch, n) at `points` (n, 6)."""
    single = points.astype(np.float32)
    values = [
        np.sin(single @ w.T.astype(np.float32) + np.angle(c).astype(np.float32))
        @ np.abs(c).astype(np.float32)
        for c, w in zip(g.amplitudes, g.frequencies, strict=True)
    ]
    return np.array(values) * points[:, 0] * (1 - (points[:, 1:] ** 2).sum(axis=1))


@dataclass(frozen=True)
class Source:
    """The f of `exact_solution`.

    With q = 1 - |x|^2 and a wave c exp(i w_t t) E, E = exp(i w . x), f is the imaginary part of
    c exp(i w_t t) ((1 + i w_t t) q E + t M E), where
    M = 0.02 (-4 |x|^2 - q sum w_i^2 x_i^2 + i sum w_i (q x_i - 4 x_i^3)).
    """

    g: PlaneWaves

    def __call__(self, t: np.ndarray, *x: np.ndarray) -> np.ndarray:
        times, time_index = np.unique(t, return_inverse=True)
        # A sum with incommensurate weights tells places apart, and sorts much faster than rows do.
        label = sum(
            np.sqrt(prime) * np.asarray(values, float)
            for prime, values in zip((2, 3, 5, 7, 11), x, strict=True)
        )
        _, first, place_index = np.unique(label, return_index=True, return_inverse=True)
        space = np.stack(x, axis=-1)
        if len(times) * len(first) > 32 * len(t):
            return self._evaluate(t, space, paired=True)
        return self._evaluate(times, space[first], paired=False)[:, place_index, time_index]

    def _evaluate(self, t: np.ndarray, x: np.ndarray, paired: bool) -> np.ndarray:
        """(batch, places, times), or (batch, places) if each place is `paired` with its own time."""
        x = x.astype(np.float32)
        radius_squared = (x**2).sum(axis=1, keepdims=True)
        q = 1 - radius_squared
        even, odd = -COEFFICIENT * q * x**2, COEFFICIENT * (q * x - 4 * x**3)
        values = np.empty((len(self.g.amplitudes), len(x), *(() if paired else t.shape)), np.float32)
        for out, c, frequencies in zip(values, self.g.amplitudes, self.g.frequencies, strict=True):
            w_t, w = frequencies[:, 0], frequencies[:, 1:].T.astype(np.float32)
            in_time = None if paired else _time_factors(c, w_t, t)
            for start in range(0, len(x), BLOCK):
                block = slice(start, start + BLOCK)
                phase = x[block] @ w
                cosine, sine = np.cos(phase), np.sin(phase)
                real = even[block] @ w**2 - 4 * COEFFICIENT * radius_squared[block]
                imaginary = odd[block] @ w
                in_space = (
                    q[block] * cosine,
                    q[block] * sine,
                    real * cosine - imaginary * sine,
                    real * sine + imaginary * cosine,
                )
                if in_time is None:
                    pairs = zip(in_space, _time_factors(c, w_t, t[block]), strict=True)
                    out[block] = sum(np.einsum("nh,nh->n", a, b) for a, b in pairs)
                else:
                    out[block] = sum(a @ b.T for a, b in zip(in_space, in_time, strict=True))
        return values


def _time_factors(c: np.ndarray, w_t: np.ndarray, t: np.ndarray) -> list[np.ndarray]:
    """What multiplies the real and imaginary parts of q E, then of M E: four (times, waves) arrays."""
    angle = np.outer(t, w_t).astype(np.float32)
    wave = c.astype(np.complex64) * (np.cos(angle) + 1j * np.sin(angle))
    growth, ramp = (1 + 1j * angle) * wave, t[:, None].astype(np.float32) * wave
    return [np.ascontiguousarray(part) for part in (growth.imag, growth.real, ramp.imag, ramp.real)]


def _fresh_points(random: np.random.Generator) -> np.ndarray:
    """Uniform in time and in the ball's volume."""
    directions = random.standard_normal((POINTS, 5))
    radii = random.random((POINTS, 1)) ** (1 / 5)
    return np.column_stack(
        [random.random(POINTS), radii * directions / np.linalg.norm(directions, axis=1)[:, None]]
    )
