"""The fixed points at which the paper's encoder reads a function, as reference points."""

import numpy as np
import torch
from torch import Tensor

from sno.spaces.reference import on_axes, scattered
from sno.spaces.space import Space
from sno.spaces.tensors import Table, full_precision, transform


class Sensors:
    """A uniform grid with `layout[name]` points per coordinate, or `layout` uniformly scattered points."""

    def __init__(self, space: Space, layout: dict[str, int] | int) -> None:
        domain = space.problem.domain
        self.space, self.scattered = space, isinstance(layout, int)
        if isinstance(layout, int):
            self.shape: tuple[int, ...] = (layout,)
            points = scattered(domain, layout)
            per_axis = [on_axes(domain, points)[:, columns] for columns in space.columns]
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
