"""The answer to `solve`: a function that evaluates anywhere, and how far to trust it."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.formats.extras import import_extra
from sno.inputs.given import Inputs
from sno.inputs.labels import in_order
from sno.inputs.readers import as_tensor
from sno.models.operator import Operator
from sno.problem.domain import TIME
from sno.solving.answer import Answer
from sno.solving.marching import Marcher
from sno.spaces.extent import Extent
from sno.trust.assessment import Assessment, assess

if TYPE_CHECKING:
    import xarray

    from sno.formats.views import Region

_LINE_POINTS = {1: 201, 2: 101, 3: 41, 4: 17}  # by the number of coordinates, where a line is left out


class Solution:
    """`coefficients` is (instances, windows, coefficients). `batch` is None for a single instance."""

    def __init__(
        self,
        operator: Operator,
        inputs: Inputs,
        shifts: Sequence[float],
        coefficients: Tensor,
        finetuned: bool,
    ) -> None:
        self._operator, self._space, self._inputs, self._shifts = operator, operator.space, inputs, shifts
        self.coefficients, self.finetuned, self.batch = coefficients, finetuned, inputs.batch
        self._problem, self._answer = operator.problem, Answer(operator.basis, inputs, shifts, coefficients)
        self.coordinates, self.unknowns = operator.problem.coordinates, operator.problem.unknowns
        self.outline = None if inputs.outline is None else inputs.outline.vertices.detach().numpy()
        self.bounds = operator.problem.domain.bounds | operator.space.spans(inputs.shape)
        if inputs.until is not None:
            self.bounds[TIME] = (self.bounds[TIME][0], float(inputs.until))
        for column, name in enumerate(Extent(operator.problem.domain).plane):
            assert self.outline is not None
            self.bounds[name] = float(self.outline[..., column].min()), float(self.outline[..., column].max())

    def __call__(self, points: Any) -> Any:
        """(n, d) or (batch, n, d) -> ([batch,] n), with NaN outside. A system adds an axis of unknowns."""
        return self._unknowns(points)

    def on_grid(self, /, **lines: Any) -> Any:
        """Values on the tensor grid of the given coordinates: ([batch,] *lengths), in the domain's order."""
        return self._unknowns.on_grid(**lines)

    def __getitem__(self, expression: str) -> "Quantity":
        """Any expression of the problem's names, such as "T_x" or "sqrt(u^2 + v^2)"."""
        return Quantity(self, [self._problem.expression(expression, "solution[...]")])

    def integral(self, expression: str, over: str | Sequence[str] | None = None) -> Any:
        """Per instance: over the whole domain, time included, or a place such as "x = 1" or "t = 2"."""
        return self._number(self._answer.integral(self._problem.integrands(expression, over, "integral")))

    @functools.cached_property
    def outputs(self) -> dict[str, Any]:
        """The config's `outputs`, per instance."""
        return {
            name: self._number(self._answer.integral(parts)) for name, parts in self._problem.outputs.items()
        }

    def to_xarray(self, /, **lines: Any) -> "xarray.Dataset":
        """Every unknown on a grid, with the outputs and the verdict. A line left out spans the domain."""
        library = import_extra("xarray", "to_xarray")
        count = _LINE_POINTS.get(len(self.coordinates), 7)
        lines = {name: np.linspace(*ends, count) for name, ends in self.bounds.items()} | lines
        axes = {name: _plain(as_tensor(line, name).flatten()) for name, line in lines.items()}
        batch = ["instance"] if self.batch else []
        fields = {name: _plain(self[name].on_grid(**axes)) for name in self.unknowns}
        numbers = {**self.outputs, "error_estimate": self.error_estimate, "trusted": self.trusted}
        return library.Dataset(
            {name: (batch, _plain(values)) for name, values in numbers.items() if name not in axes}
            | {name: ([*batch, *self.coordinates], values) for name, values in fields.items()},
            axes,
        )

    @property
    def error_estimate(self) -> Any:
        """The estimated relative L2 error, per instance, of the worst unknown. It costs a few solves."""
        return self._assessment.estimate if self.batch else float(self._assessment.estimate[0])

    @property
    def error_estimates(self) -> dict[str, Any]:
        """The same for each unknown."""
        rows = self._assessment.estimates.T
        return {
            name: row if self.batch else float(row[0]) for name, row in zip(self.unknowns, rows, strict=True)
        }

    @property
    def trusted(self) -> Any:
        """Per instance; `warnings` says why not."""
        return self._assessment.trusted if self.batch else bool(self._assessment.trusted[0])

    @property
    def warnings(self) -> list[str]:
        """Each reason for distrust, with its remedy and, in a batch, its instances."""
        return list(self._assessment.warnings)

    @property
    def region(self) -> "Region":
        """What a picture of the first instance shows."""
        inputs = self._inputs
        return self._space.region(Extent(self._problem.domain, inputs.until, inputs.outline), inputs.shape)

    def on_mesh(self, times: Sequence[float] = ()) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """On a shape: points (1 or batch, n, d), simplices, and values (batch, times or 1, n, unknowns)."""
        if (found := self._space.cells(self._inputs.shape)) is None:
            return None
        (points, cells, known), frames = found, []
        for time in times or [0.0]:
            columns = dict(zip(self._problem.domain.space, points.unbind(2), strict=True))
            where = torch.stack([columns.get(x, 0 * points[..., 0] + time) for x in self.coordinates], 2)
            names = map(self._problem.names.resolve, self.unknowns)
            frames.append(torch.stack([self._answer.at(name, where, known) for name in names], 2))
        return points.numpy(), cells, _plain(torch.stack(frames, 1))

    @functools.cached_property
    def _assessment(self) -> Assessment:
        return assess(
            Marcher(self._operator), self._inputs, self._shifts, self.coefficients.detach(), self.finetuned
        )

    @property
    def _unknowns(self) -> "Quantity":
        return Quantity(self, [self._problem.names.resolve(name) for name in self.unknowns])

    def _number(self, values: Tensor) -> Any:
        result = self._output(values, [])
        return result if self.batch or self._inputs.tensor else float(result)

    def _check_grid(self, lengths: Sequence[int]) -> None:
        """Beside the answer, a box needs each line's features, and a curved domain every point."""
        count, points = len(self.coefficients) * len(self.unknowns), math.prod(lengths)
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
            else values.detach().cpu().numpy()
        )


class Quantity:
    """An expression of a solution, which evaluates as the solution does."""

    def __init__(self, solution: Solution, expressions: Sequence[sympy.Expr]) -> None:
        self._solution, self._expressions = solution, expressions

    def __call__(self, points: Any) -> Any:
        where = self._solution._points(points)
        return self._joined([self._solution._answer.at(one, where) for one in self._expressions], [points])

    @limits.within_memory("Give on_grid fewer points, or go in parts.")
    def on_grid(self, /, **lines: Any) -> Any:
        solution = self._solution
        if set(lines) != set(solution.coordinates):
            raise SnoError(f"on_grid takes one array per coordinate: {', '.join(solution.coordinates)}.")
        axes = [as_tensor(lines[name], name).double().flatten() for name in solution.coordinates]
        solution._check_grid([len(axis) for axis in axes])
        values = [solution._answer.on_grid(one, axes) for one in self._expressions]
        return self._joined(values, list(lines.values()))

    def _joined(self, values: list[Tensor], arguments: Sequence[Any]) -> Any:
        return self._solution._output(torch.stack(values, -1) if len(values) > 1 else values[0], arguments)


def _plain(values: Any) -> np.ndarray:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else np.asarray(values)
