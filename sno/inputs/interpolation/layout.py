"""Reads values on one set of points by composing the readers of its axes and its scattered part."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.interpolation.axis import SampleAxis, Stretch
from sno.inputs.interpolation.cloud import Cloud
from sno.inputs.interpolation.curve import lies_on, read_curve
from sno.inputs.interpolation.kernels import Store
from sno.inputs.interpolation.lattice import read_lattice
from sno.inputs.interpolation.sites import JITTER, SAME_PLANE, Coordinate, Sites
from sno.inputs.interpolation.structure import Structure, find_structure

BLOCK_ENTRIES = 2_000_000


class Layout:
    def __init__(self, structure: Structure, coordinates: Sequence[Coordinate], store: Store) -> None:
        self.axes = [
            SampleAxis(nodes, coordinates[column], column) for column, nodes in structure.axes.items()
        ]
        self.columns = [column for column in range(len(coordinates)) if column not in structure.axes]
        self.index = None if structure.index is None else torch.from_numpy(structure.index)
        self.shape = [axis.size for axis in self.axes]
        self.scatter = None
        if structure.scattered is not None:
            self.scatter = Scatter(structure.scattered, [coordinates[one] for one in self.columns], store)
            self.shape.append(len(structure.scattered))

    def read(self, values: Tensor, sites: Sites, second: bool) -> Tensor:
        """Read (1 or rows, n) values at the sites, as (rows, q)."""
        if sites.axes is not None and (sites.points.requires_grad or sites.plane is not None):
            sites = replace(sites, axes=None)
        if len(sites.points) > 1 and not self._is_lattice(self.axes, sites):
            if len(values) == 1 and sites.outline is None and sites.points.shape[2] == 2:
                together = replace(sites, points=sites.points.reshape(1, -1, 2))
                return self.read(values, together, second).reshape(len(sites.points), -1)
            rows = [slice(row, row + 1) for row in range(len(sites.points))]
            values = values.expand(len(rows), -1)
            return torch.cat([self.read(values[row], sites.instances(row), second) for row in rows])
        self._check_faces(sites)
        in_plane = self._plane_axes(self.axes, sites)
        stretches = [
            axis.whole() if axis in in_plane else axis.near(sites.column(axis.column)) for axis in self.axes
        ]
        block = values.reshape(-1, *self.shape) if self.index is None else self.index[None]
        for dim, stretch in enumerate(stretches, 1):
            block = stretch.take(block, dim)
        if self.index is not None:
            block = values.index_select(1, block.flatten().to(values.device)).reshape(-1, *block.shape[1:])
        read = self._at_points if sites.axes is None else self._on_grid
        return read(stretches, block, sites, second)

    def _on_grid(self, stretches: list[Stretch], block: Tensor, sites: Sites, second: bool) -> Tensor:
        """One matrix product per axis."""
        rows, before = len(block), 1
        for stretch in stretches:
            lines = block.reshape(rows, before, len(stretch.kept), -1)
            block = stretch.contract(lines, sites.column(stretch.axis.column), second)
            before *= block.shape[2]
        if self.scatter is not None:
            lines = block.reshape(-1, self.shape[-1])
            block = self.scatter.read(lines, sites.project(self.columns), second)
        order = [axis.column for axis in self.axes] + self.columns
        block = block.reshape(rows, *(len(sites.column(column)) for column in order))
        return block.permute(0, *(1 + np.argsort(order)).tolist()).reshape(rows, -1)

    def _at_points(self, stretches: list[Stretch], block: Tensor, sites: Sites, second: bool) -> Tensor:
        """Take one axis off `block`, (rows, *stretches, [scattered]), and recur on the rest."""
        axes = [stretch.axis for stretch in stretches]
        if self._is_lattice(axes, sites):
            return read_lattice(axes, block, _columns(sites.points, [axis.column for axis in axes]), second)
        if not stretches:
            if self.scatter is None:
                return block[:, None].expand(-1, sites.points.shape[1])
            return self.scatter.read(block, sites.project(self.columns), second)
        dim = next(dim for dim, axis in enumerate(axes) if axis not in self._plane_axes(axes, sites))
        stretch, others = stretches[dim], stretches[:dim] + stretches[dim + 1 :]
        column, block = stretch.axis.column, block.movedim(dim + 1, 1)
        rows, nodes, *rest = block.shape
        remaining = [other.axis.column for other in others] + self.columns
        if (layers := _layers(sites, column, remaining)) is not None:
            levels = sites.column(column)[layers[:, 0]]
            slices = stretch.contract(block.reshape(rows, 1, nodes, -1), levels, second).reshape(-1, *rest)
            one_layer = replace(sites, points=sites.points[:, layers[0]])
            result = self._at_points(others, slices, one_layer, second)
            return result.reshape(rows, -1)[:, np.argsort(layers.ravel())]

        def combine(some: Tensor, points: Tensor) -> Tensor:
            lines = self._at_points(others, some.flatten(0, 1), replace(sites, points=points), second)
            return stretch.combine(lines.reshape(len(some), nodes, -1), points[0, :, column], second)

        # The sites are cut by the size of one row only, so that no row's degree depends on the batch.
        per_site = nodes * math.prod(rest[:-1])
        count = min(sites.points.shape[1], max(1, BLOCK_ENTRIES // per_site))
        groups = block.split(max(1, BLOCK_ENTRIES // (per_site * count)))
        chunks = sites.points.split(count, 1)
        return torch.cat([torch.cat([combine(some, points) for points in chunks], 1) for some in groups])

    @staticmethod
    def _plane_axes(axes: list[SampleAxis], sites: Sites) -> list[SampleAxis]:
        """The two axes that span a star's plane, or none."""
        found = [axis for axis in axes if axis.column in (sites.plane or ()) and axis.size > 1]
        return found if len(found) == 2 else []

    def _is_lattice(self, axes: list[SampleAxis], sites: Sites) -> bool:
        return self.scatter is None and len(axes) == 2 == len(self._plane_axes(axes, sites))

    def _check_faces(self, sites: Sites) -> None:
        """Samples on two opposite sides of a box form a grid, but say nothing about the other sides."""
        space = [axis for axis in self.axes if axis.coordinate.name != "t"]
        if sites.axes is None or not any(
            axis.size > 2 and len(sites.column(axis.column)) == 1 for axis in space
        ):
            return
        for axis in space:
            if axis.size == 2 and len(sites.column(axis.column)) > 2:
                name = axis.coordinate.name
                raise SnoError(
                    f"do not cover the boundary: they lie only on {name} = {axis.nodes[0]:.6g} and "
                    f"{name} = {axis.nodes[-1]:.6g}. Add samples on the other sides."
                )


class Scatter:
    """Points on no grid. They may fill a region, follow a star's outline, or line the faces of a box."""

    def __init__(self, points: np.ndarray, coordinates: Sequence[Coordinate], store: Store) -> None:
        self.points, self.coordinates, self.store = points, coordinates, store
        self.low, self.high = points.min(0), points.max(0)
        self.lengths = np.array([one.length for one in coordinates])
        self.hollow = self._on_box(points)
        self.faces: dict[tuple[int, float], tuple[np.ndarray, Layout] | None] = {}

    @cached_property
    def cloud(self) -> Cloud:
        return Cloud(self.points, self.coordinates, self.store)

    def read(self, values: Tensor, sites: Sites, second: bool) -> Tensor:
        """Read (rows, n) values at shared sites."""
        if sites.outline is not None and len(self.coordinates) == 2:
            points = torch.from_numpy(self.points[None, :, list(sites.plane or (0, 1))]).to(sites.points)
            if lies_on(sites.outline, points).all():
                in_plane = _columns(sites.points, list(sites.plane or (0, 1)))
                return read_curve(sites.outline, points, values, in_plane, second)
        for column in range(len(self.coordinates)):
            levels = sites.column(column)
            if np.ptp(levels) == 0 and (face := self._face(column, levels[0], values)) is not None:
                try:
                    return face[1].read(values[:, face[0]], sites, second)
                except SnoError:
                    if self.hollow:  # otherwise the samples off the face may still cover it
                        raise
        if self.hollow and not self._on_box(sites.points[0].detach().cpu().numpy()):
            raise SnoError(
                "do not cover the domain: they lie only on the sides of a box. Add samples inside."
            )
        return self.cloud.read(values, sites.points[0], second)

    def _on_box(self, points: np.ndarray) -> bool:
        """Whether each of the points is on a side of the samples' bounding box."""
        distance = np.minimum(np.abs(points - self.low), np.abs(points - self.high))
        return bool((distance <= JITTER * self.lengths).any(1).all())

    def _face(self, column: int, level: float, values: Tensor) -> tuple[np.ndarray, Layout] | None:
        """The samples on one plane and their layout, if they are more than a few that lie there by chance."""
        if (column, level) not in self.faces:
            offsets = np.abs(self.points[:, column] - level) / self.lengths[column]
            members = np.flatnonzero(offsets <= min(offsets.min() + JITTER, SAME_PLANE))
            on_plane, face = self.points[members], None
            on_plane[:, column] = level
            if self.hollow and (len(members) < 3 or self._only_rim(on_plane, column)):
                raise SnoError(
                    f"do not cover the side {self.coordinates[column].name} = {level:.6g}. Add samples there."
                )
            if self.hollow or len(members) >= max(3, 0.5 * len(self.points) ** (1 - 1 / len(self.lengths))):
                structure = find_structure(on_plane, values[:, members], self.coordinates)
                face = members, Layout(structure, self.coordinates, self.store)
            self.faces[column, level] = face
        return self.faces[column, level]

    def _only_rim(self, on_plane: np.ndarray, column: int) -> bool:
        """Whether the points on a side all belong to the neighbouring sides too."""
        off_plane = on_plane.copy()
        off_plane[:, column] = np.inf
        return self._on_box(off_plane)


def _columns(points: Tensor, columns: list[int]) -> Tensor:
    return points if columns == list(range(points.shape[2])) else points[..., columns]


def _layers(sites: Sites, column: int, others: list[int]) -> np.ndarray | None:
    """(levels, m) indices, if the sites are the same m points at each of a few levels of one coordinate."""
    if sites.points.requires_grad:  # each site must get its own gradient
        return None
    points = sites.points[0].cpu().numpy()
    counts = np.unique(points[:, column], return_counts=True)[1]
    if counts.min() != counts.max() or (others and len(counts) > 1 and counts[0] == 1):
        return None
    layers = np.argsort(points[:, column], kind="stable").reshape(len(counts), -1)
    stacked = points[:, others][layers]
    return layers if (stacked == stacked[0]).all() else None
