"""The 1-D case, D u'' - u^3 = f, against solve_bvp and a tuned banded Newton solver."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv

from sno.evaluation.bench.case import Case, Peer, resampling
from sno.evaluation.functions.base import in_turn, random_stream
from sno.evaluation.functions.series import gaussian_process
from sno.evaluation.references.two_point import solve_reaction_diffusion
from sno.evaluation.suites.reaction_diffusion import DIFFUSIVITY, LENGTHS
from sno.inputs.samples import Samples
from sno.solving.model import Model

SAMPLES = np.linspace(-1, 1, 257)
_CHUNK_VALUES = 16_384
_NEWTON_STEPS = 50


class Line(Case):
    label = "1-D"

    def __init__(self, count: int, checked: int = 48, density: int = 1) -> None:
        super().__init__(count, checked)
        random = random_stream(0, "bench, 1-D")
        self.source = gaussian_process(random, in_turn(LENGTHS, count), [2])
        self.f, self.ends = self.source.on_grid(SAMPLES), random.standard_normal((count, 2))
        self.points = np.linspace(-1, 1, density * len(SAMPLES))
        tolerances = 10 ** np.arange(0, -7.5, -0.5)
        self.peers = [
            Peer(
                "solve_bvp",
                self._collocation,
                [[{"nodes": n, "tolerance": tol} for tol in tolerances] for n in (33, 65, 129, 257)],
            ),
            Peer(
                "banded Newton",
                self._banded,
                [[{"nodes": round(16 * 2 ** (power / 4)) + 1} for power in range(29)]],
                batched=True,
            ),
        ]

    def solve(self, model: Model, count: int, finetune: bool) -> np.ndarray:
        left, right = self.ends[:count].T
        f = Samples(SAMPLES, self.f[:count])
        return model.solve(f=f, left=left, right=right, finetune=finetune)(self.points)

    def prepared(self, model: Model) -> Callable[[int], np.ndarray]:
        fast = model.prepare(self.points, f=SAMPLES)
        return lambda count: fast(f=self.f[:count], left=self.ends[:count, 0], right=self.ends[:count, 1])

    def reference(self) -> np.ndarray:
        x = np.linspace(-1, 1, 8193)
        return self._each(x, self.source[: self.checked].on_grid(x), nodes=1025, tolerance=1e-8)

    def _collocation(self, count: int, nodes: int, tolerance: float) -> np.ndarray:
        return self._each(SAMPLES, self.f[:count], nodes, tolerance)

    def _each(self, x: np.ndarray, sources: np.ndarray, nodes: int, tolerance: float) -> np.ndarray:
        return np.array(
            [
                solve_reaction_diffusion(
                    CubicSpline(x, f), left, right, self.points, nodes=nodes, tolerance=tolerance
                )
                for f, (left, right) in zip(sources, self.ends, strict=False)
            ]
        )

    def _banded(self, count: int, nodes: int) -> np.ndarray:
        f, ends = self.f[:count] @ resampling(len(SAMPLES), nodes).T, self.ends[:count]
        rows = max(1, _CHUNK_VALUES // nodes)
        u = [banded_newton(f[i : i + rows], ends[i : i + rows]) for i in range(0, count, rows)]
        return np.concatenate(u) @ resampling(nodes, len(self.points)).T


def banded_newton(f: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Numerov's fourth-order scheme for (batch, nodes) sources; the batch is one tridiagonal system."""
    spacing = 2 / (f.shape[1] - 1)
    weight = spacing**2 / (12 * DIFFUSIVITY)
    u = -np.cbrt(f.mean(1, keepdims=True)) * np.ones_like(f)
    u[:, [0, -1]] = ends
    for _ in range(_NEWTON_STEPS):
        square = u * u
        load, slope = weight * (f + square * u), 3 * weight * square
        outer = u - load
        residual = outer[:, 2:] + outer[:, :-2] - 2 * u[:, 1:-1] - 10 * load[:, 1:-1]
        lower, upper = 1 - slope[:, 1:-1], 1 - slope[:, 1:-1]
        lower[:, -1] = upper[:, 0] = 0  # no coupling between instances
        diagonal = -2 - 10 * slope[:, 1:-1]
        step = dgtsv(lower.ravel()[:-1], diagonal.ravel(), upper.ravel()[1:], residual.ravel())[3]
        u[:, 1:-1] -= step.reshape(residual.shape)
        if np.abs(step).max() < spacing**2:  # what is left is about its square, as is the scheme's error
            break
    return u
