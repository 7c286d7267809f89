"""The answer to `solve`: a function that evaluates anywhere, and how far to trust it."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.inputs.given import Inputs
from sno.inputs.labels import in_order
from sno.inputs.readers import as_tensor
from sno.models.operator import OperatorTransformer
from sno.problem.domain import TIME
from sno.solving.contraction import contract
from sno.solving.marching import Marcher
from sno.solving.polar import has_table, polar_values
from sno.spaces.interval import TOLERANCE
from sno.spaces.tensors import full_precision
from sno.trust.assessment import Assessment, assess

_CHUNK_VALUES = 1_000_000


class Solution:
    """`coefficients` is (instances, windows, basis size). `batch` is None for a single instance."""

    def __init__(
        self,
        operator: OperatorTransformer,
        inputs: Inputs,
        shifts: Sequence[float],
        coefficients: Tensor,
        finetuned: bool,
    ) -> None:
        self._operator, self._space, self._inputs, self._shifts = operator, operator.space, inputs, shifts
        self.coefficients, self.finetuned, self.batch = coefficients, finetuned, inputs.batch
        self.coordinates = operator.problem.coordinates
        self.outline = None if inputs.outline is None else inputs.outline.vertices.detach().numpy()
        self.bounds = dict(operator.problem.domain.bounds)
        if inputs.until is not None:
            self.bounds[TIME] = (self.bounds[TIME][0], float(inputs.until))
        for column, name in enumerate(operator.problem.domain.star):
            assert self.outline is not None
            self.bounds[name] = (
                float(self.outline[..., column].min()),
                float(self.outline[..., column].max()),
            )

    @full_precision
    def __call__(self, points: Any) -> Any:
        """(n, d) or (batch, n, d) -> (n,) or (batch, n), with NaN outside the domain."""
        where = self._points(points)
        count = len(self.coefficients)
        if len(self._shifts) == 1:
            values = self._in_window(0, where, slice(None))
        elif len(where) == 1:
            values = self._across_windows(where, slice(None))
        else:
            values = torch.cat(
                [self._across_windows(where[i : i + 1], slice(i, i + 1)) for i in range(count)]
            )
        if TIME in self.bounds and self._inputs.until is not None:
            values = values.masked_fill(self._too_late(where[..., self.coordinates.index(TIME)]), math.nan)
        return self._output(values, [points])

    @limits.within_memory("Give on_grid fewer points, or go in parts.")
    @full_precision
    def on_grid(self, **lines: Any) -> Any:
        """Values on the tensor grid of the given coordinates: ([batch,] *lengths), in the domain's order."""
        if set(lines) != set(self.coordinates):
            raise SnoError(f"on_grid takes one array per coordinate: {', '.join(self.coordinates)}.")
        axes = [as_tensor(lines[name], name).double().flatten() for name in self.coordinates]
        self._check_grid([len(axis) for axis in axes])
        if self._space.lines(None) is None:
            points = torch.stack(torch.meshgrid(*axes, indexing="ij"), -1).flatten(0, -2)
            values = self(points).reshape(len(self.coefficients), *map(len, axes))
        elif self._inputs.until is None:
            values = self._window_grid(0, axes)
        else:
            column = self.coordinates.index(TIME)
            groups = self._by_window(axes[column])
            times = [axes[column][members] - self._shifts[window] for window, members in groups]
            parts = [
                self._window_grid(w, [*axes[:column], t, *axes[column + 1 :]])
                for (w, _), t in zip(groups, times, strict=True)
            ]
            values = torch.cat(parts, column + 1).index_select(column + 1, _undo(groups))
            values.movedim(column + 1, 0)[self._too_late(axes[column])] = math.nan
        return self._output(values, list(lines.values()))

    @property
    def error_estimate(self) -> Any:
        """The estimated relative L2 error, per instance. The first use costs about two finetuned solves."""
        return self._assessment.estimate if self.batch else float(self._assessment.estimate[0])

    @property
    def trusted(self) -> Any:
        """Per instance; `warnings` says why not."""
        return self._assessment.trusted if self.batch else bool(self._assessment.trusted[0])

    @property
    def warnings(self) -> list[str]:
        """Each reason for distrust, with its remedy and, in a batch, its instances."""
        return list(self._assessment.warnings)

    @functools.cached_property
    def _assessment(self) -> Assessment:
        return assess(
            Marcher(self._operator), self._inputs, self._shifts, self.coefficients.detach(), self.finetuned
        )

    def _check_grid(self, lengths: Sequence[int]) -> None:
        """Beside the answer, a box needs each line's features, and a curved domain every point."""
        count, points = len(self.coefficients), math.prod(lengths)
        if self._space.lines(None) is None:
            beside = 4 * len(lengths) * points
        else:
            beside = 4 * max(n * axis.size for n, axis in zip(lengths, self._space.axes, strict=True))
        what = f"on_grid: the number of values needed for {' x '.join(map(str, (count, *lengths)))} results"
        limits.check(count * points + beside, limits.GRID_VALUES, what, "Use fewer points, or go in parts.")

    def _points(self, points: Any) -> Tensor:
        points = in_order(points, self.coordinates, "points")
        where, dimensions = as_tensor(points, "points").double(), len(self.coordinates)
        if where.ndim < 2 and (dimensions == 1 or where.numel() == dimensions):
            where = where.reshape(-1, dimensions)
        if where.ndim not in (2, 3) or where.shape[-1] != dimensions:
            raise SnoError(
                f"points: expected shape (n, {dimensions}) with the columns {', '.join(self.coordinates)}, "
                f"got {tuple(where.shape)}."
            )
        if where.ndim == 3 and len(where) not in (1, len(self.coefficients)):
            raise SnoError(
                f"points: {len(where)} sets of points for {len(self.coefficients)} instances. "
                "Give one set, or one each."
            )
        return where if where.ndim == 3 else where[None]

    def _output(self, values: Tensor, arguments: Sequence[Any]) -> Any:
        values = values if self.batch else values[0]
        tensors = [argument for argument in arguments if isinstance(argument, Tensor)]
        return (
            values.to(tensors[0].device)
            if tensors
            else values
            if self._inputs.tensor
            else values.detach().numpy()
        )

    def _too_late(self, times: Tensor) -> Tensor:
        return times > self.bounds[TIME][1] + 2 * TOLERANCE * self._space.problem.domain.half_length(TIME)

    def _by_window(self, times: Tensor) -> list[tuple[int, Tensor]]:
        """Which times each window answers for: those after the window before it has ended."""
        ends = self._space.problem.domain.bounds[TIME][1] + times.new_tensor(self._shifts[:-1])
        windows, order = torch.bucketize(times.detach().contiguous(), ends).sort(stable=True)
        present, counts = windows.unique_consecutive(return_counts=True)
        return list(zip(present.tolist(), order.split(counts.tolist()), strict=True)) or [(0, order)]

    def _across_windows(self, points: Tensor, rows: slice) -> Tensor:
        time = points.new_tensor([name == TIME for name in self.coordinates])
        groups = self._by_window(points[0, :, self.coordinates.index(TIME)])
        parts = [
            self._in_window(window, points[:, members] - self._shifts[window] * time, rows)
            for window, members in groups
        ]
        return torch.cat(parts, 1)[:, _undo(groups)]

    def _window_grid(self, window: int, lines: Sequence[Tensor]) -> Tensor:
        basis, coefficients = self._operator.basis, self.coefficients[:, window]
        tables = [
            axis.features(line[:, None]).masked_fill(~axis.contains(line[:, None])[:, None], math.nan)
            for axis, line in zip(self._space.axes, lines, strict=True)
        ]
        values = coefficients.new_empty(len(coefficients), *map(len, lines))
        step = max(1, _CHUNK_VALUES // 2 // max(basis.size, values[0].numel()))
        for start in range(0, len(values), step):
            values[start : start + step] = basis.on_lines(coefficients[start : start + step], tables)
        return values

    def _in_window(self, window: int, points: Tensor, rows: slice) -> Tensor:
        """Chunked over points, then over instances, which share their points' features where they can."""
        space, instances = self._space, range(len(self.coefficients))[rows]
        shared = len(points) == 1 and len(self._inputs.outline or "1") == 1
        sizes = sorted(axis.size for axis in space.axes)
        basis = self._operator.basis
        tabulated = not shared and has_table(basis, self.coefficients, points, self._inputs.outline)
        width = 2 * sizes[0] if tabulated else max(math.prod(sizes[:-1]), 1 if shared else sizes[-1])
        step = max(1, min(points.shape[1], 4 * _CHUNK_VALUES // max(width, sizes[-1])))
        group = max(1, _CHUNK_VALUES // max(step * width, basis.size))
        values = self.coefficients.new_empty(len(instances), points.shape[1])
        for start in range(0, points.shape[1], step):
            for first in range(0, len(instances), group):
                members = instances[first : first + group]
                own, block = (
                    slice(members.start, members.stop),
                    (slice(first, first + group), slice(start, start + step)),
                )
                where = points[:, block[1]] if len(points) == 1 else points[block]
                shape, outline = self._inputs.shape_of(own), self._inputs.outline_of(own)
                if tabulated and outline is not None:
                    values[block] = polar_values(basis, self.coefficients[own, window], where, shape, outline)
                    continue
                if not (shared and first):
                    tables, inside = space.features_at(where, shape, outline, values.dtype)
                found = contract(basis.features(self.coefficients[own, window]), tables)
                values[block] = found.masked_fill(~inside, math.nan)
        return values


def _undo(groups: Sequence[tuple[int, Tensor]]) -> Tensor:
    return torch.cat([members for _, members in groups]).argsort()
