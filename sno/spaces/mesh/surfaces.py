"""The planes and curved surfaces of a shape's pieces, as functions of its ranges."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sno.problem.geometry import Piece

Values = Mapping[str, float]
Field = Callable[[np.ndarray, Values], np.ndarray]  # of points (..., d)


@dataclass(frozen=True)
class Surface:
    """`level` is about the distance from it. A curved one has a `frame`, in which its points stay put."""

    level: Field
    frame: Callable[[Values], tuple[np.ndarray, np.ndarray]] | None = None  # an origin, and axes as rows
    reach: Callable[[np.ndarray, Values], np.ndarray] | None = None  # how far beyond its ends points lie

    def carried(self, points: np.ndarray, start: Values, end: Values) -> np.ndarray:
        if self.frame is None:
            return points
        (origin, axes), (moved, turned) = self.frame(start), self.frame(end)
        return moved + (points - origin) @ np.linalg.solve(axes, turned)

    def normal(self, points: np.ndarray, values: Values, step: float) -> np.ndarray:
        shifts = step * np.eye(points.shape[-1])
        ahead, behind = (self.level(points[:, None] + sign * shifts, values) for sign in (1, -1))
        return (ahead - behind) / (2 * step)


def flat(plane: Callable[[Values], tuple[np.ndarray, np.ndarray]], reach: Field | None = None) -> Surface:
    """`plane` gives a point on it and its normal."""

    def level(points: np.ndarray, values: Values) -> np.ndarray:
        origin, normal = plane(values)
        return (points - origin) @ normal / np.linalg.norm(normal)

    return Surface(level, None, reach)


def surfaces_of(piece: Piece, middle: Values) -> Iterator[Surface]:
    d, known = len(piece.points[0]), dict[tuple, tuple[np.ndarray, np.ndarray]]()

    def at(values: Values) -> tuple[np.ndarray, np.ndarray]:
        key = tuple(values.items())
        return known[key] if key in known else known.setdefault(key, piece.at(values))

    def beyond(rows: list[int]) -> Field:
        def reach(points: np.ndarray, values: Values) -> np.ndarray:
            own, radius = at(values)[0][rows], at(values)[1].max(initial=0)
            return np.maximum(own.min(0) - radius - points, points - own.max(0) - radius).max(-1)

        return reach

    def side(row: int, normal: Callable[[np.ndarray], np.ndarray], rows: list[int]) -> Surface:
        return flat(lambda values: (at(values)[0][row], normal(at(values)[0])), beyond(rows))

    def frame(values: Values) -> tuple[np.ndarray, np.ndarray]:
        points, radii = at(values)
        if piece.kind != "cylinder":
            return points[0], np.diag(radii * np.ones(d))
        axis = points[1] - points[0]
        across = np.cross(axis, np.eye(3)[np.abs(np.diff(at(middle)[0], axis=0)).argmin()])
        pair = np.array([across, np.cross(axis, across)])
        return points[0], np.vstack([radii * pair / np.linalg.norm(pair, axis=1)[:, None], axis])

    def level(points: np.ndarray, values: Values) -> np.ndarray:
        origin, axes = frame(values)
        own = ((points - origin) @ np.linalg.inv(axes))[..., : 2 if piece.kind == "cylinder" else d]
        return (np.linalg.norm(own, axis=-1) - 1) * at(values)[1].mean()

    if piece.kind in ("rectangle", "box"):
        yield from (side(row, lambda _, axis=axis: axis, [0, 1]) for row in (0, 1) for axis in np.eye(d))  # type: ignore[misc]
    elif piece.kind == "polygon":
        for rows in ([row - 1, row] for row in range(len(piece.points))):
            yield side(rows[0], lambda x, rows=rows: np.diff(x[rows], axis=0)[0, ::-1] * [1, -1], rows)  # type: ignore[misc]
    elif piece.kind != "file":
        yield Surface(level, frame, beyond([0, -1]))
    if piece.kind == "cylinder":
        yield from (side(row, lambda x: x[1] - x[0], [row]) for row in (0, 1))
