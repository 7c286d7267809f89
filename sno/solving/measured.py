"""From measured unknowns to the inputs that explain them, and back through the model to a prediction."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy.interpolate import NdBSpline, make_interp_spline, make_lsq_spline

from sno.errors import SnoError, suggestion
from sno.inputs.files import by_unknown, measurements
from sno.inputs.interpolation.axis import SampleAxis
from sno.inputs.interpolation.field import SampledField, Sites
from sno.inputs.interpolation.sites import JITTER, SAME_PLANE, Coordinate
from sno.inputs.readers import Reader, Request, reader_of
from sno.inputs.samples import Samples, as_numpy
from sno.problem.domain import TIME
from sno.problem.expressions import evaluate, symbol
from sno.problem.relation import Relation
from sno.problem.statement import Problem
from sno.spaces.extent import Extent

if TYPE_CHECKING:
    from sno.solving.model import Model
    from sno.solving.solution import Solution

DEGREE = 7


@dataclass(frozen=True)
class Replay:
    inputs: dict[str, Any]  # what `solve` was given; the derived ones are functions of the coordinates
    solution: "Solution"
    axes: dict[str, np.ndarray]  # the measurements' grid within the domain, ascending
    measured: np.ndarray  # ([batch,] *axes); a system adds an axis of unknowns
    prediction: np.ndarray  # the same shape
    difference: np.ndarray  # relative L2 of the worst unknown, per instance


def replay(
    model: "Model",
    samples: Any,
    finetune: bool = True,
    smoothing: Mapping[str, float] | None = None,
    **known: Any,
) -> Replay:
    """Derive the sources and conditions from measurements on a grid, solve up to their end, and compare.

    The record must span the domain, and in time at least the trained window. A system needs every unknown
    on the same grid: a mapping by name, or a file or dataset that has them.

    Derivatives amplify noise. `smoothing={"t": 0.2}` fits the measurements by least squares, with knots
    that far apart along t; a quarter of the shortest period of interest is a good choice. `known` gives
    the problem's parameters and fields, and any input that should not be derived.
    """
    samples, known = measurements(samples, known, model.problem)
    record = Record(model.problem, samples, smoothing or {})
    inputs = record.inputs(known)
    axes, measured = record.inside()
    until = float(axes[TIME][-1]) if TIME in model.problem.domain.intervals else None
    solution = model.solve(finetune=finetune, until=until, **inputs)
    prediction = as_numpy(solution.on_grid(**axes))
    pair = np.stack([prediction - measured, measured]).reshape(2, -1, *measured.shape[record.batched :])
    misfit, size = np.square(pair).reshape(*pair.shape[:2], -1, len(solution.unknowns)).sum(2)
    difference = np.sqrt(misfit / np.maximum(size, np.finfo(float).tiny)).max(1)
    return Replay(
        inputs, solution, axes, measured, prediction, difference if record.batched else difference[0]
    )


class Record:
    """Measurements of the unknowns on a tensor grid, and the splines that differentiate them."""

    def __init__(
        self, problem: Problem, samples: Samples | Mapping[str, Samples], smoothing: Mapping[str, float]
    ) -> None:
        domain, given = problem.domain, by_unknown(samples, problem)
        if not Extent(domain).fills_box:
            raise SnoError("replay needs a domain made of intervals. On a ball or a star, give f to solve.")
        if not all(isinstance(one, Samples) for one in given.values()):
            raise SnoError(
                "replay needs the measurements as samples, such as Samples.on_grid(u, t=ts, z=zs)."
            )
        for name, spacing in smoothing.items():
            if name not in domain.bounds:
                raise SnoError(f"smoothing: '{name}' is not a coordinate. {suggestion(name, domain.bounds)}")
            if not 0 < spacing < np.inf:
                raise SnoError(f"smoothing: the knot spacing along {name} is {spacing}. Give a positive one.")
        self.problem, self.batched = problem, any(one.batch is not None for one in given.values())
        self.coordinates = [
            Coordinate(name, high - low, high - low if name in domain.periodic else None)
            for name, (low, high) in domain.bounds.items()
        ]
        fields = {name: self._field(one, name) for name, one in given.items()}
        grids = {name: field.grid() for name, field in fields.items()}
        self.axes, first = grids[problem.unknowns[0]]
        for axis in self.axes:
            self._check(axis, fields[problem.unknowns[0]].subject)
        for name, (axes, values) in grids.items():
            if values.shape != first.shape or not all(
                np.abs(own.given - other.given).max() <= JITTER * own.coordinate.length
                for own, other in zip(axes, self.axes, strict=True)
            ):
                raise SnoError(
                    f"{fields[name].subject} differ from those of '{problem.unknowns[0]}' in their grid or "
                    "batch. Give every unknown at the same points, for the same instances."
                )
        blocks = {name: as_numpy(values).astype(np.float64) for name, (_, values) in grids.items()}
        self.splines = {name: _spline(self.axes, block, smoothing) for name, block in blocks.items()}
        values_of_all = np.stack(list(blocks.values()), -1)
        self.values = (
            values_of_all if len(blocks) > 1 else values_of_all[..., 0]
        )  # (instances, *axes[, unknowns])
        self.readers: dict[str, Reader] = {}  # of the inputs that are given, or derived so far

    def inputs(self, known: Mapping[str, Any]) -> dict[str, Any]:
        """Every input of the problem: those in `known`, and the others as functions of the record."""
        problem, found = self.problem, dict(known)
        for name in (*problem.ranges, *problem.fields):
            if name not in known:
                raise _underivable(name, problem)
        given = {name: known[name] for name in problem.inputs if name in known}
        self.readers = {name: reader_of(value, name, problem) for name, value in given.items()}
        nodes = self._nodes()
        points = np.stack(np.meshgrid(*nodes, indexing="ij"), -1)
        for name in problem.fields:
            values = self._read(name, points.reshape(-1, len(nodes)), nodes).numpy()
            self.splines[name] = _spline(self.axes, values.reshape(-1, *points.shape[:-1]), {})
        while lacking := [name for name in problem.inputs if name not in found]:
            name, relations = next(((x, own) for x in lacking if (own := self._giving(x))), (lacking[0], []))
            if not relations:
                raise _underivable(name, problem)
            found[name] = functools.partial(self._input, name, relations)
            self.readers[name] = reader_of(found[name], name, problem)
        return found

    def _giving(self, name: str) -> list[Relation]:
        """Relations that can be solved for an input: an equation, or else the conditions that hold it."""
        holders = [one for one in self.problem.relations if name in one.functions]
        usable = [
            one
            for one in holders
            if set(one.functions) <= {name, *self.readers}
            and not one.side.diff(symbol(name)).has(symbol(name))
        ]
        if holders[0].face is None:
            return [one for one in usable if one.face is None][:1]
        return usable if {one.face for one in usable} == {one.face for one in holders} else []

    def inside(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The nodes that lie in the domain, and the measurements there."""
        axes, values = {}, self.values
        for dim, (axis, nodes) in enumerate(zip(self.axes, self._nodes(), strict=True), 1):
            name = axis.coordinate.name
            low, high = self.problem.domain.bounds[name]
            within = nodes.clip(low, None if name == TIME else high)
            if axis.period is not None:
                within = nodes = low + (nodes - low) % axis.period
            kept = np.flatnonzero(np.abs(within - nodes) <= SAME_PLANE * (high - low))
            kept = kept[np.argsort(within[kept])]
            axes[name], values = within[kept], values.take(kept, dim)
        return axes, values if self.batched else values[0]

    def _nodes(self) -> tuple[np.ndarray, ...]:
        return tuple(axis.given for axis in self.axes)

    def _field(self, samples: Samples, label: str) -> SampledField:
        lengths, periods = [one.length for one in self.coordinates], [one.period for one in self.coordinates]
        return SampledField(samples, label, self.problem.coordinates, lengths, periods)

    def _check(self, axis: SampleAxis, subject: str) -> None:
        name = axis.coordinate.name
        needed = 2 + max(relation.order([name]) for relation in self.problem.relations)
        if axis.size < needed:
            raise SnoError(
                f"{subject} have {axis.size} values of {name}, too few for the derivatives in the equation. "
                f"Give at least {needed}."
            )
        low, high = self.problem.domain.bounds[name]
        try:
            axis.check_covers(np.linspace(low, max(high, axis.given[-1]) if name == TIME else high, 10_000))
        except SnoError as error:
            raise SnoError(f"{subject} {error}") from None

    def _read(
        self, name: str, points: np.ndarray, lines: tuple[np.ndarray, ...] | None = None
    ) -> torch.Tensor:
        """A given or derived input at (n, d) points, as (1 or instances, n)."""
        request = Request(
            (None, object()), Sites(torch.from_numpy(points)[None], lines).instances, slice(None)
        )
        return self.readers[name].read(request).detach().double().expand(-1, len(points))

    def _input(self, name: str, relations: Sequence[Relation], *coordinates: Any) -> np.ndarray:
        """An input's value at these points. Of a condition's faces, the one that they lie on counts."""
        points = np.stack(np.broadcast_arrays(*coordinates), -1).astype(np.float64)
        flat = points.reshape(-1, len(coordinates))
        distances = np.stack([self._distance(relation, flat) for relation in relations])
        nearest = (distances + 1e-6 * distances.mean(1, keepdims=True)).argmin(0)  # corners follow the rest
        results = [self._solved(name, relations[i], flat[nearest == i]) for i in np.unique(nearest)]
        values = torch.cat(results, 1).numpy()[:, np.argsort(np.argsort(nearest, kind="stable"))]
        values = values.reshape(-1, *points.shape[:-1])
        return values if self.batched or len(values) > 1 else values[0]

    def _solved(self, name: str, relation: Relation, points: np.ndarray) -> torch.Tensor:
        """expression = slope * input + rest, for the input."""
        lookup, unknown = self._lookup(points), symbol(name)
        slope, rest = (
            evaluate(part, lambda x: self._read(x, points) if x in relation.functions else lookup(x))
            for part in (relation.side.diff(unknown), relation.side.subs(unknown, 0))
        )
        return torch.as_tensor((evaluate(relation.expression, lookup) - rest) / slope)

    def _distance(self, relation: Relation, points: np.ndarray) -> np.ndarray:
        domain = self.problem.domain
        gaps = (
            np.abs(points[:, domain.coordinates.index(name)] - value) / (2 * domain.half_length(name))
            for name, value in domain.pins(relation.face).items()
        )
        return sum(gaps, np.zeros(len(points)))

    def _lookup(self, points: np.ndarray) -> Callable[[str], torch.Tensor]:
        """The value of each name in an expression at (n, d) points, as (instances, n) or broadcastable."""
        wrapped = np.stack([axis.wrap(column) for axis, column in zip(self.axes, points.T, strict=True)], 1)

        @functools.cache
        def lookup(name: str) -> torch.Tensor:
            if name in self.problem.coordinates:
                return torch.tensor(points[:, self.problem.coordinates.index(name)])
            if name in self.problem.ranges:
                return self._read(name, points)
            function, orders = self.problem.names.derivatives[name]
            return torch.from_numpy(self.splines[function](wrapped, nu=orders).T)

        return lookup


def _underivable(name: str, problem: Problem) -> SnoError:
    return SnoError(
        f"replay cannot derive '{name}' from {', '.join(problem.unknowns)}. "
        f"Give it, as in replay(..., {name}=1)."
    )


def _spline(axes: Sequence[SampleAxis], values: np.ndarray, smoothing: Mapping[str, float]) -> NdBSpline:
    """The tensor spline of (instances, *axes) values, fitted one axis at a time."""
    coefficients, knots, degrees = np.moveaxis(values, 0, -1), [], []
    for dim, axis in enumerate(axes):
        nodes, lines = axis.nodes, np.moveaxis(coefficients, dim, 0)[axis.sources]
        degree, name = min(DEGREE, len(nodes) - 1), axis.coordinate.name
        if name in smoothing:
            cells = int(np.clip(round(np.ptp(nodes) / smoothing[name]), 1, len(nodes)))
            edges = np.linspace(nodes[0], nodes[-1], cells + 1)
            if cells + degree > len(nodes) or np.diff(nodes).max() > edges[1] - edges[0]:
                raise SnoError(
                    f"smoothing: knots {smoothing[name]:g} apart along {name} are closer than the "
                    "measurements allow. Give a wider spacing, or none."
                )
            spline = make_lsq_spline(nodes, lines, np.pad(edges, degree, mode="edge"), degree)
        else:
            spline = make_interp_spline(nodes, lines, degree)
        coefficients = np.moveaxis(spline.c, 0, dim)
        knots.append(spline.t)
        degrees.append(degree)
    return NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), tuple(degrees))
