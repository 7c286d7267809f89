"""The plate with a hole: new radii, sources and edge temperatures, given as formulas to both sides."""

from functools import partial

import numpy as np

from sno.evaluation.bench.case import Case, Peer
from sno.evaluation.references.conduction import solve_holed_plate
from sno.evaluation.suites.shapes import PLATE_RANGES, plate_edge, plate_source
from sno.solving.model import Model

POINTS = 1000
_SIZES = (0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05)


class Plate(Case):
    label = "a plate with a hole"

    def __init__(self, count: int, checked: int = 12) -> None:
        super().__init__(count, checked)
        stream = np.random.default_rng(12)
        points = stream.random((2 * POINTS, 2))
        self.points = points[np.hypot(*(points - 0.5).T) > 1.01 * PLATE_RANGES[1][0]][:POINTS]
        self.draws = stream.uniform(*PLATE_RANGES, (count, len(PLATE_RANGES[0])))
        ladders = [[{"order": order, "size": size} for size in _SIZES] for order in (2, 3, 4, 6)]
        self.peers = [Peer("NGSolve", self._by_elements, ladders, needs="ngsolve")]

    def solve(self, model: Model, count: int, finetune: bool) -> np.ndarray:
        columns = self.draws[:count].T[..., None]
        source, edge = partial(plate_source, columns), partial(plate_edge, columns)
        return model.solve(finetune=finetune, r=self.draws[:count, 0], f=source, edge=edge)(self.points)

    def reference(self) -> np.ndarray:
        return self._by_elements(self.checked, 7, 0.04)

    def _by_elements(self, count: int, order: int, size: float) -> np.ndarray:
        solve = partial(solve_holed_plate, points=self.points, order=order, size=size)
        draws = self.draws[:count].tolist()
        return np.stack([solve(x[0], partial(plate_source, x), partial(plate_edge, x)) for x in draws])
