"""One function's coefficients over the windows of a rollout, evaluated at points or on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from sno.inputs.given import Inputs
from sno.models.basis import Basis
from sno.problem.domain import TIME
from sno.problem.relation import Orders
from sno.solving.contraction import contract
from sno.spaces.interval import TOLERANCE
from sno.spaces.polar import PolarTable
from sno.spaces.tensors import once_each

_CHUNK_VALUES = 1_000_000


@dataclass(frozen=True)
class Series:
    """The derivative `orders` of the function with `coefficients`, (instances, windows, basis size)."""

    basis: Basis
    inputs: Inputs
    shifts: Sequence[float]
    coefficients: Tensor
    orders: Orders

    def at(self, points: Tensor) -> Tensor:
        """(1 or instances, n, d) -> (instances, n), with NaN outside the domain."""
        if len(self.shifts) == 1:
            values = self._in_window(0, points, slice(None))
        elif len(points) == 1:
            values = self._across_windows(points, slice(None))
        else:
            rows = [slice(row, row + 1) for row in range(len(self.coefficients))]
            values = torch.cat([self._across_windows(points[row], row) for row in rows])
        if self.inputs.until is None:
            return values
        return values.masked_fill(self._too_late(points[..., self._time]), math.nan)

    def on_grid(self, lines: Sequence[Tensor]) -> Tensor:
        """(instances, *lengths), on a box."""
        if self.inputs.until is None:
            return self._window_grid(0, lines)
        column = self._time
        groups = self._by_window(lines[column])
        parts = [
            self._window_grid(
                w, [*lines[:column], lines[column][members] - self.shifts[w], *lines[column + 1 :]]
            )
            for w, members in groups
        ]
        values = torch.cat(parts, column + 1).index_select(column + 1, _undo(groups))
        values.movedim(column + 1, 0)[self._too_late(lines[column])] = math.nan
        return values

    @property
    def _time(self) -> int:
        return self.basis.space.problem.coordinates.index(TIME)

    def _too_late(self, times: Tensor) -> Tensor:
        assert self.inputs.until is not None
        return times > self.inputs.until + 2 * TOLERANCE * self.basis.space.problem.domain.half_length(TIME)

    def _by_window(self, times: Tensor) -> list[tuple[int, Tensor]]:
        """Which times each window answers for: those after the window before it has ended."""
        ends = self.basis.space.problem.domain.bounds[TIME][1] + times.new_tensor(self.shifts[:-1])
        windows, order = torch.bucketize(times.detach().contiguous(), ends).sort(stable=True)
        present, counts = windows.unique_consecutive(return_counts=True)
        return list(zip(present.tolist(), order.split(counts.tolist()), strict=True)) or [(0, order)]

    def _across_windows(self, points: Tensor, rows: slice) -> Tensor:
        time = points.new_tensor([column == self._time for column in range(points.shape[-1])])
        groups = self._by_window(points[0, :, self._time])
        parts = [
            self._in_window(window, points[:, members] - self.shifts[window] * time, rows)
            for window, members in groups
        ]
        return torch.cat(parts, 1)[:, _undo(groups)]

    def _window_grid(self, window: int, lines: Sequence[Tensor]) -> Tensor:
        basis, coefficients = self.basis, self.coefficients[:, window]
        tables = [
            axis.features(line[:, None], (order,)).masked_fill(
                ~axis.contains(line[:, None])[:, None], math.nan
            )
            for axis, line, order in zip(basis.space.axes, lines, self.orders, strict=True)
        ]
        values = coefficients.new_empty(len(coefficients), *map(len, lines))
        step = max(1, _CHUNK_VALUES // 2 // max(basis.size, values[0].numel()))
        for start in range(0, len(values), step):
            values[start : start + step] = basis.on_lines(coefficients[start : start + step], tables)
        return values

    def _in_window(self, window: int, points: Tensor, rows: slice) -> Tensor:
        """Chunked over points, then over instances, which share their points' features where they can."""
        basis, inputs, instances = self.basis, self.inputs, range(len(self.coefficients))[rows]
        if (
            found := basis.at(self.coefficients[rows, window], points, self.orders, inputs.shape_of(rows))
        ) is not None:
            return found
        shared = len(points) == 1 and len(inputs.outline or "1") == 1
        sizes = sorted(axis.size for axis in basis.space.axes)
        shortcut = None if shared or any(self.orders) else _shortcut(basis)
        tabulated = shortcut is not None and shortcut.serves(self.coefficients, points, inputs.outline)
        width = 2 * sizes[0] if tabulated else max(math.prod(sizes[:-1]), 1 if shared else sizes[-1])
        step = max(1, min(points.shape[1], 4 * _CHUNK_VALUES // max(width, sizes[-1])))
        group = max(1, _CHUNK_VALUES // max(step * width, basis.size))
        values = self.coefficients.new_empty(len(instances), points.shape[1])
        for start in range(0, points.shape[1], step):
            for first in range(0, len(instances), group):
                members = instances[first : first + group]
                own = slice(members.start, members.stop)
                block = slice(first, first + group), slice(start, start + step)
                where = points[:, block[1]] if len(points) == 1 else points[block]
                shape, outline, coefficients = inputs.shape_of(own), inputs.outline_of(own), self.coefficients
                if tabulated and shortcut and outline is not None:
                    modes = basis.modes(coefficients[own, window])
                    values[block] = shortcut.values(modes, where, shape, outline)
                    continue
                features = basis.features(coefficients[own, window])
                features, orders = basis.space.series(features, self.orders, shape)
                if not (shared and first):
                    tables, inside = basis.space.features_at(where, shape, outline, values.dtype, orders)
                values[block] = contract(features, tables).masked_fill(~inside, math.nan)
        return values


@once_each
def _shortcut(basis: Basis) -> PolarTable | None:
    return basis.space.shortcut(basis.rotations)


def grid_points(lines: Sequence[Tensor]) -> Tensor:
    """(1, points, coordinates), in C order."""
    return torch.stack(torch.meshgrid(*lines, indexing="ij"), -1).reshape(1, -1, len(lines))


def _undo(groups: Sequence[tuple[int, Tensor]]) -> Tensor:
    return torch.cat([members for _, members in groups]).argsort()
