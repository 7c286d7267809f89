"""A suite is a list of rows; a row is a set of instances with their reference solutions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline, RBFInterpolator, make_interp_spline


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    count: int | None = None  # instances in every row, in place of each row's own number

    def instances(self, default: int) -> int:
        return default if self.count is None else self.count


@dataclass(frozen=True)
class Instances:
    """Inputs for `model.solve`, and the reference on a tensor `grid` or at `points`."""

    inputs: dict[str, Any]
    reference: np.ndarray  # (batch, *grid) or (batch, n)
    grid: Mapping[str, np.ndarray] | None = None
    points: np.ndarray | None = None  # (n, d) or (batch, n, d)
    weights: np.ndarray | None = None  # of the points in the norm, where they are not spread evenly
    # The reference at any (n, d) points, where the measured ones are too sparse for a picture.
    anywhere: Callable[[np.ndarray], np.ndarray] | None = None
    # What the reference holds along a further, last axis: unknowns, or expressions of them.
    parts: tuple[str, ...] = ()
    label = ""  # of what a picture shows, if that is not the first unknown

    def solve(self, model: Any, finetune: bool, until: float | None) -> Any:
        return model.solve(finetune=finetune, until=until, **self.inputs)

    def values_of(self, solution: Any) -> np.ndarray:
        fields = [solution[name] for name in self.parts] or [solution]
        values = [field(self.points) if self.grid is None else field.on_grid(**self.grid) for field in fields]
        return np.stack(values, -1).reshape(self.reference.shape)

    def errors(self, values: np.ndarray) -> np.ndarray:
        """(parts, batch): each part is measured against its own size."""
        pairs = (np.moveaxis(array, -1, 0) if self.parts else [array] for array in (values, self.reference))
        return np.array([relative_errors(own, true, self.weights) for own, true in zip(*pairs, strict=True)])

    def outline(self) -> np.ndarray | None:
        """The first instance's boundary, where the geometry is an input."""
        vertices = self.inputs.get("geometry")
        return vertices if vertices is None or vertices.ndim == 2 else vertices[0]

    def interpolant(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A function of (n, d) points, through values at the first instance's places."""
        if not np.isfinite(values).all():
            return lambda points: np.full(len(points), np.nan)
        if self.points is not None:
            return RBFInterpolator(self.points if self.points.ndim == 2 else self.points[0], values)
        knots = []
        for axis, nodes in enumerate((self.grid or {}).values()):
            spline = make_interp_spline(nodes, values, axis=axis)
            values = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
        return NdBSpline(tuple(knots), values, 3)


@dataclass(frozen=True, kw_only=True)
class Figures(Instances):
    """Instances of which only a few numbers are known: the reference is (batch, parts)."""

    read: Callable[[Any], Any]  # those numbers, from a solution
    pictured: str  # the expression that `--plot` draws

    def values_of(self, solution: Any) -> np.ndarray:
        return np.reshape(self.read(solution), self.reference.shape)


@dataclass(frozen=True)
class Row:
    name: str
    count: int
    take: Callable[[slice], Instances]
    paper: float | None = None  # the paper's zero-shot error
    paper_finetuned: float | None = None
    reference_error: float = 0.0  # zero for exact solutions
    until: float | None = None
    chunk: int = 100  # instances solved at once


@dataclass(frozen=True)
class Suite:
    description: str
    rows: list[Row]
    pictured: int = 0  # the row whose first instance `--plot` draws


def on_grid(
    inputs: Mapping[str, Any], reference: Any, grid: Mapping[str, np.ndarray], parts: tuple[str, ...] = ()
) -> Callable[[slice], Instances]:
    """A row's `take`, for a `reference` that is an array or a batch of exact solutions."""

    def take(part: slice) -> Instances:
        values = (
            reference[part] if isinstance(reference, np.ndarray) else reference[part].on_grid(*grid.values())
        )
        chosen = {name: value if isinstance(value, float) else value[part] for name, value in inputs.items()}
        return Instances(chosen, values, grid=grid, parts=parts)

    return take


def relative_errors(
    values: np.ndarray, reference: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The relative L2 error of each instance; not finite if any of its values is not."""

    def norm(field: np.ndarray) -> np.ndarray:
        squares = np.square(field, dtype=float).reshape(len(field), -1)
        return np.sqrt((squares if weights is None else squares * weights).sum(axis=1))

    with np.errstate(over="ignore", invalid="ignore"):
        return norm(values - reference) / norm(reference)
