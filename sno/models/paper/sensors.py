"""The fixed points at which the paper's encoder reads a function.

Points here are reference points: physical coordinates, except that a star is the unit disk.
"""

import numpy as np
import torch
from torch import Tensor

from sno.problem.domain import STAR_RADIUS, Domain
from sno.spaces.space import Space
from sno.spaces.tensors import Table, full_precision, transform


class Sensors:
    """A uniform grid with `layout[name]` points per coordinate, or `layout` uniformly scattered points."""

    def __init__(self, space: Space, layout: dict[str, int] | int) -> None:
        domain = space.problem.domain
        self.space, self.scattered = space, isinstance(layout, int)
        if isinstance(layout, int):
            self.shape: tuple[int, ...] = (layout,)
            points = _scattered(domain, layout)
            per_axis = [_polar(domain, points)[:, columns] for columns in space.columns]
        else:
            self.shape = tuple(layout[name] for name in domain.coordinates)
            lines = [
                np.linspace(*bounds, layout[name], endpoint=name not in domain.periodic)
                for name, bounds in domain.bounds.items()
            ]
            points = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))
            per_axis = [line[:, None] for line in lines]
        self.points = Table(points)
        # u meets the conditions that are built into the axes' features. f does not.
        self._axes = {"u": space.axes, "f": space.refined(1).axes}
        self._features = {
            function: [Table(axis.features(torch.tensor(x))) for axis, x in zip(axes, per_axis, strict=True)]
            for function, axes in self._axes.items()
        }

    @full_precision
    def read(self, values: Tensor, function: str) -> Tensor:
        """u or f on the model's grid -> (batch, sensors)."""
        values = values.expand(-1, *self.space.shape)
        modes = transform(values, [axis.analysis for axis in self._axes[function]])
        if not self.scattered:
            return transform(modes, self._features[function]).flatten(1)
        *others, last = (table.like(values).T for table in self._features[function])
        result = modes @ last
        for table in reversed(others):
            result = (result * table).sum(-2)
        return result


def grid_points(space: Space, like: Tensor) -> Tensor:
    """(nodes, coordinates): the model's grid as reference points."""
    domain = space.problem.domain
    radii = like.new_tensor([STAR_RADIUS if name in domain.star else 1 for name in domain.coordinates])
    return space.locations(space.mean_shape(like), like)[0] / radii


def _scattered(domain: Domain, count: int) -> np.ndarray:
    random = np.random.RandomState(0)  # model files rely on these points, and this stream never changes
    points = np.stack([random.uniform(*bounds, count) for bounds in domain.bounds.values()], 1)
    if columns := [domain.coordinates.index(name) for name in domain.curved]:
        directions = random.normal(size=(count, len(columns)))
        radii = random.uniform(size=(count, 1)) ** (1 / len(columns))
        points[:, columns] = radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return points


def _polar(domain: Domain, points: np.ndarray) -> np.ndarray:
    """A star's axes are the radius and the angle."""
    points = points.copy()
    if columns := [domain.coordinates.index(name) for name in domain.star]:
        x, y = points[:, columns].T
        points[:, columns] = np.stack([np.hypot(x, y), np.arctan2(y, x)], 1)
    return points
