"""The sine-Gordon case, against leapfrog vectorised over the grid and the batch."""

from collections.abc import Callable

import numpy as np

from sno.evaluation.bench.case import Case, Peer, resampling
from sno.evaluation.functions.base import in_turn, random_stream
from sno.evaluation.functions.series import gaussian_process
from sno.evaluation.references import OnGrid, richardson
from sno.evaluation.references.leapfrog import solve_sine_gordon
from sno.evaluation.suites.sine_gordon import GRID, LENGTHS, POINTS, REFINEMENT
from sno.inputs.samples import Samples
from sno.solving.model import Model

_CHUNK_VALUES = 40_000  # in one time level, so that a step stays in the cache


class Wave(Case):
    label = "sine-Gordon"

    def __init__(self, count: int, checked: int = 9) -> None:
        super().__init__(count, checked)
        random = random_stream(0, "bench, sine-Gordon")
        self.data, self.source = (gaussian_process(random, in_turn(LENGTHS, count), [1, 2, 2]) for _ in "uf")
        t, x, y = GRID.values()
        self.f, self.x_sides, self.y_sides, self.u0, self.v0 = (
            np.ascontiguousarray(values, np.float32)
            for values in (
                self.source.on_grid(t, x, y),
                self.data.on_grid(t, x[[0, -1]], y),
                self.data.on_grid(t, x, y[[0, -1]]),
                self.data.on_grid(t[:1], x, y),
                self.data.derivative(0).on_grid(t[:1], x, y),
            )
        )
        sides = [np.meshgrid(t, *lines, indexing="ij") for lines in ((x[[0, -1]], y), (x, y[[0, -1]]))]
        self.side_points = np.concatenate([np.stack(side, -1).reshape(-1, 3) for side in sides])
        # With 4 cells to a frame, the solver steps close to its stability limit.
        ladders = [
            [{"points": points, "refinement": 1} for points in (16, 20, 24, 28, 32, 36, 40, 46, 52, 60)],
            [{"points": points, "refinement": 4} for points in (*range(7, 21), 23, 26, 30, 35, 40)],
        ]
        self.peers = [Peer("leapfrog", self._leapfrog, ladders, batched=True)]

    def solve(self, model: Model, count: int, finetune: bool) -> np.ndarray:
        t, x, y = GRID.values()
        solution = model.solve(
            f=Samples.on_grid(self.f[:count], t=t, x=x, y=y),
            boundary=Samples(self.side_points, self._sides(count)),
            u0=Samples.on_grid(self.u0[:count], t=t[:1], x=x, y=y),
            v0=Samples.on_grid(self.v0[:count], t=t[:1], x=x, y=y),
            finetune=finetune,
        )
        return solution.on_grid(**GRID)

    def prepared(self, model: Model) -> Callable[[int], np.ndarray]:
        start = {**GRID, "t": GRID["t"][:1]}
        fast = model.prepare(GRID, f=GRID, boundary=self.side_points, u0=start, v0=start)
        return lambda n: fast(f=self.f[:n], boundary=self._sides(n), u0=self.u0[:n], v0=self.v0[:n])

    def _sides(self, count: int) -> np.ndarray:
        return np.hstack([side[:count].reshape(count, -1) for side in (self.x_sides, self.y_sides)])

    def reference(self) -> np.ndarray:
        def solve(one: slice, refinement: int) -> np.ndarray:
            f, data, velocity = (g[one].on_grid for g in (self.source, self.data, self.data.derivative(0)))
            return solve_sine_gordon(f, data, data, velocity, points=POINTS, refinement=refinement)

        each = [slice(i, i + 1) for i in range(self.checked)]
        return np.concatenate(
            [richardson(solve(one, REFINEMENT), solve(one, 2 * REFINEMENT)) for one in each]
        )

    def _leapfrog(self, count: int, points: int, refinement: int) -> np.ndarray:
        u = np.empty((count, POINTS, POINTS, POINTS), np.float32)
        rows = max(1, _CHUNK_VALUES // (points * refinement) ** 2)
        for start in range(0, count, rows):
            part = slice(start, min(start + rows, count))
            frames = solve_sine_gordon(
                *self._interpolants(part, points, refinement), points=points, refinement=refinement
            )
            u[part] = _resampled(frames, u.shape[1:])
        return u

    def _interpolants(
        self, part: slice, points: int, refinement: int
    ) -> tuple[OnGrid, OnGrid, OnGrid, OnGrid]:
        steps, nodes = (points - 1) * int(np.ceil(0.75 * refinement)), (points - 1) * refinement + 1
        source = _resampled(self.f[part], (steps + 1, nodes, nodes))

        def f(t: np.ndarray, *_: np.ndarray) -> np.ndarray:
            first = round(t[0] * steps)
            return source[:, first : first + len(t)]

        return (
            f,
            lambda t, x, y: _resampled(
                (self.x_sides if len(x) == 2 else self.y_sides)[part], (len(t), len(x), len(y))
            ),
            lambda *_: _resampled(self.u0[part], (1, nodes, nodes)).copy(),
            lambda *_: _resampled(self.v0[part], (1, nodes, nodes)),
        )


def _resampled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(batch, t, x, y) on another equispaced grid, by one matrix product per axis that changes."""
    for axis, new in enumerate(shape, 1):
        before, old, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
        if new != old:
            matrix = resampling(old, new).astype(np.float32)
            lines = values.reshape(-1, old, int(np.prod(after)))
            values = (matrix @ lines if after else lines[..., 0] @ matrix.T).reshape(*before, new, *after)
    return values
