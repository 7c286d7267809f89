"""One sampled input, read wherever the solver asks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.interpolation.axis import SampleAxis
from sno.inputs.interpolation.curve import lies_on, read_curve
from sno.inputs.interpolation.kernels import Store
from sno.inputs.interpolation.layout import Layout
from sno.inputs.interpolation.sites import Coordinate, Sites
from sno.inputs.interpolation.structure import find_structure, ordered_grid
from sno.inputs.samples import Array, Samples, as_numpy

__all__ = ["SampledField", "Sites"]


class SampledField:
    """Interpolates `samples` of the input `label`.

    `names`, `lengths` and `periods` describe the domain's coordinates. A length is the extent of the
    domain, or of one time window; for a star's coordinates the samples' own extent replaces it.
    """

    def __init__(
        self,
        samples: Samples,
        label: str,
        names: tuple[str, ...],
        lengths: Sequence[float],
        periods: Sequence[float | None],
    ) -> None:
        self.samples, self.batch = samples, samples.batch
        self.subject = f"The samples of '{label}'" + (f" in {samples.origin}" if samples.origin else "")
        self.coordinates = [Coordinate(*row) for row in zip(names, lengths, periods, strict=True)]
        self.values = _tensor(samples.values).reshape(-1, samples.values.shape[-1])
        self.store = Store()
        self.layouts: dict[int, Layout] = {}
        self.axes: dict[int, np.ndarray] | None = None
        self.points: Tensor | None = None  # (1 or batch, n, d), unless the samples are on named axes
        if samples.axes is not None:
            if set(samples.axes) != set(names):
                raise SnoError(
                    f"{self.subject} have the axes {', '.join(samples.axes)}, but the domain has "
                    f"{', '.join(names)}. Name them all; one that is fixed takes a number, as in t=0."
                )
            self.axes = {names.index(name): axis.astype(np.float64) for name, axis in samples.axes.items()}
            return
        points = _tensor(samples.points).double()
        if points.shape[-1] != len(names):
            raise SnoError(
                f"{self.subject} have points with {points.shape[-1]} columns, but the domain has "
                f"{len(names)}: {', '.join(names)}. Give them all in that order, also on a boundary."
            )
        self.points = points.reshape(-1, *points.shape[-2:])
        if not points.requires_grad and torch.equal(self.points[:1].expand_as(self.points), self.points):
            self.points = self.points[:1]

    def read(self, sites: Sites, rows: slice = slice(None), second: bool = False) -> Tensor:
        """The values of the instances `rows` at their sites: (1 or rows, q), in the values' dtype.

        `second` gives another reading, which differs from the first by about the first one's error.
        """
        values = (self.values[rows] if len(self.values) > 1 else self.values).to(sites.points.device)
        instances = range(self.batch or 1)[rows] if (self.batch or 1) > 1 else range(1)
        points = self.points[rows] if self.points is not None and len(self.points) > 1 else self.points
        own_points = self.points is not None and len(self.points) > 1
        try:
            if points is not None and sites.outline is not None and len(self.coordinates) == 2:
                points = points.to(sites.points.device)
                on_outline = lies_on(sites.outline, points)
                if on_outline.all():
                    return read_curve(sites.outline, points, values, sites.points, second)
                own_points |= bool(on_outline.any())
            if not own_points:
                return self._layout(0, sites.plane).read(values, sites, second)
        except SnoError as error:
            if not own_points:
                raise SnoError(f"{self.subject} {error}") from None
        # One at a time, which also finds the instance at fault.
        count = max(len(instances), len(sites.points))
        each = [
            (instances[row % len(instances)], sites.instances(slice(row, row + 1))) for row in range(count)
        ]
        return torch.cat([self._read_one(instance, own, second) for instance, own in each])

    def grid(self) -> tuple[list[SampleAxis], Tensor]:
        """The axes in the domain's order and the (instances, *axes) values, for samples on one grid."""
        try:
            layout = self._layout(0, None)
        except SnoError as error:
            raise SnoError(f"{self.subject} {error}") from None
        if layout.scatter is not None or (self.points is not None and len(self.points) > 1):
            raise SnoError(
                f"{self.subject} are not on one grid. Give a value for every combination of the coordinates."
            )
        block = (
            self.values.reshape(-1, *layout.shape) if layout.index is None else self.values[:, layout.index]
        )
        order = np.argsort([axis.column for axis in layout.axes])
        block = block.permute(0, *(1 + order).tolist()).expand(self.batch or 1, *[-1] * len(order))
        return [layout.axes[place] for place in order], block

    def _read_one(self, instance: int, sites: Sites, second: bool) -> Tensor:
        assert self.points is not None
        values = self.values[instance % len(self.values), None].to(sites.points.device)
        number = instance % len(self.points)
        points = self.points[number, None].to(sites.points.device)
        try:
            if sites.outline is not None and len(self.coordinates) == 2 and lies_on(sites.outline, points):
                return read_curve(sites.outline, points, values, sites.points, second)
            return self._layout(number, sites.plane).read(values, sites, second)
        except SnoError as error:
            raise SnoError(f"{self.subject}, instance {instance}, {error}") from None

    def _layout(self, number: int, plane: tuple[int, int] | None) -> Layout:
        """The layout of one instance's points, or of the shared ones."""
        if number in self.layouts:
            return self.layouts[number]
        if self.axes is not None:
            coordinates = self._sized([self.axes[column] for column in sorted(self.axes)], plane or ())
            structure = ordered_grid(self.axes, coordinates)
            if structure is None:
                points = as_numpy(self.samples.points)[:, np.argsort(list(self.axes))].astype(np.float64)
                structure = find_structure(points, self.values, coordinates)
        else:
            assert self.points is not None
            points = as_numpy(self.points[number])
            coordinates = self._sized(list(points.T), plane or ())
            values = self.values[number % len(self.values), None] if len(self.points) > 1 else self.values
            structure = find_structure(points, values, coordinates)
        self.layouts[number] = Layout(structure, coordinates, self.store)
        return self.layouts[number]

    def _sized(self, columns: list[np.ndarray], plane: tuple[int, ...]) -> list[Coordinate]:
        """The coordinates, with the size of a star taken from the samples."""
        size = max((float(np.ptp(columns[column])) for column in plane), default=0.0)
        return [
            replace(one, length=size) if column in plane and size else one
            for column, one in enumerate(self.coordinates)
        ]


def _tensor(array: Array) -> Tensor:
    return (
        array if isinstance(array, Tensor) else torch.from_numpy(np.require(array, requirements=["C", "W"]))
    )
