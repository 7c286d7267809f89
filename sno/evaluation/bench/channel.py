"""The flow past a post over its four ranges: the velocity at fixed points, and the drag."""

from collections.abc import Callable

import numpy as np

from sno.evaluation.bench.case import Case, Peer
from sno.evaluation.references.post_flow import CENTRE, LENGTH, WIDTH, solve_post
from sno.evaluation.rows import relative_errors
from sno.evaluation.suites.shapes import POST_RANGES
from sno.solving.model import Model

POINTS = 1000
_SIZES = (0.4, 0.3, 0.25, 0.21, 0.18, 0.16, 0.14, 0.12, 0.1, 0.085, 0.07, 0.06)


class Channel(Case):
    """A row is u and v at each point, and then the drag. The post covers other points in each instance."""

    label = f"flow past a post, {POINTS:,} points and the drag"

    def __init__(self, count: int, checked: int = 8) -> None:
        super().__init__(count, checked)
        stream, (low, high) = np.random.default_rng(11), np.transpose(list(POST_RANGES.values()))
        self.points = stream.uniform((0, 0), (LENGTH, WIDTH), (POINTS, 2))
        self.draws = stream.uniform(low, high, (count, len(low)))
        self.inputs = dict(zip(POST_RANGES, np.ascontiguousarray(self.draws.T, np.float32), strict=True))
        ladders = [
            [{"order": order, "size": size} for size in _SIZES[: 20 - 2 * order]] for order in (4, 5, 6)
        ]
        self.peers = [Peer("NGSolve", self._by_elements, ladders, needs="ngsolve")]

    def solve(self, model: Model, count: int, finetune: bool) -> np.ndarray:
        solution = model.solve(finetune=finetune, **{name: x[:count] for name, x in self.inputs.items()})
        return _rows(solution(self.points), solution.outputs["drag"])

    def prepared(self, model: Model) -> Callable[[int], np.ndarray]:
        fast = model.prepare(self.points)

        def solve(count: int) -> np.ndarray:
            found = fast.named(**{name: x[:count] for name, x in self.inputs.items()})
            return _rows(found["u_v_p"][: self.checked], found["drag"][: self.checked])

        return solve

    def reference(self) -> np.ndarray:
        return self._by_elements(self.checked, 6, 0.05, 1e-8)

    def error(self, values: np.ndarray) -> float:
        """The worse of the velocity's and the drag's, in each instance."""
        true = self._truth
        values = np.where(np.isnan(true), 0, values[: self.checked])
        parts = (relative_errors(values[:, own], np.nan_to_num(true[:, own])) for own in (slice(-1), [-1]))
        return float(np.maximum(*parts).mean())

    def _by_elements(self, count: int, order: int, size: float, tolerance: float = 1e-4) -> np.ndarray:
        velocities, drags = np.full((count, POINTS, 2), np.nan), np.zeros(count)
        for row, (nu, speed, r, h) in enumerate(self.draws[:count].tolist()):
            flow = solve_post(nu, speed, r, h, order=order, size=size, tolerance=tolerance)
            clear = np.hypot(*(self.points - (CENTRE, h)).T) > 1.001 * r
            velocities[row, clear], drags[row] = flow.velocity(self.points[clear]), flow.drag
        return _rows(velocities, drags)


def _rows(fields: np.ndarray, drags: np.ndarray) -> np.ndarray:
    return np.column_stack([fields[..., :2].reshape(len(fields), -1), drags])
