"""From a measured u to the inputs that explain it, and back through the model to a prediction."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy.interpolate import NdBSpline, make_interp_spline, make_lsq_spline

from sno.errors import SnoError, suggestion
from sno.inputs.files import measurements
from sno.inputs.interpolation.axis import SampleAxis
from sno.inputs.interpolation.field import SampledField, Sites
from sno.inputs.interpolation.sites import SAME_PLANE, Coordinate
from sno.inputs.samples import Samples, as_numpy
from sno.problem.domain import TIME
from sno.problem.expressions import evaluate, parse, resolver
from sno.problem.relation import Relation
from sno.problem.statement import Problem

if TYPE_CHECKING:
    from sno.solving.model import Model
    from sno.solving.solution import Solution

DEGREE = 7


@dataclass(frozen=True)
class Replay:
    inputs: dict[str, Any]  # what `solve` was given; the derived ones are functions of the coordinates
    solution: "Solution"
    axes: dict[str, np.ndarray]  # the measurements' grid within the domain, ascending
    measured: np.ndarray  # ([batch,] *axes)
    prediction: np.ndarray  # the same shape
    difference: np.ndarray  # relative L2, per instance


def replay(
    model: "Model",
    samples: Any,
    finetune: bool = True,
    smoothing: Mapping[str, float] | None = None,
    **known: Any,
) -> Replay:
    """Derive f and the conditions from u measured on a grid, solve up to its last time, and compare.

    The record must span the domain, and in time at least the trained window.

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
    over = tuple(range(-len(axes), 0))
    size = np.maximum(np.square(measured).sum(over), np.finfo(float).tiny)
    difference = np.sqrt(np.square(prediction - measured).sum(over) / size)
    return Replay(inputs, solution, axes, measured, prediction, difference)


class Record:
    """Measurements of u on a tensor grid, and the spline that differentiates them."""

    def __init__(self, problem: Problem, samples: Samples, smoothing: Mapping[str, float]) -> None:
        domain = problem.domain
        if domain.curved:
            raise SnoError("replay needs a domain made of intervals. On a ball or a star, give f to solve.")
        if not isinstance(samples, Samples):
            raise SnoError(
                "replay needs the measurements as samples, such as Samples.on_grid(u, t=ts, z=zs)."
            )
        for name, spacing in smoothing.items():
            if name not in domain.bounds:
                raise SnoError(f"smoothing: '{name}' is not a coordinate. {suggestion(name, domain.bounds)}")
            if not 0 < spacing < np.inf:
                raise SnoError(f"smoothing: the knot spacing along {name} is {spacing}. Give a positive one.")
        self.problem, self.batched = problem, samples.batch is not None
        self.coordinates = [
            Coordinate(name, high - low, high - low if name in domain.periodic else None)
            for name, (low, high) in domain.bounds.items()
        ]
        field = self._field(samples, "u")
        self.axes, values = field.grid()
        self.values = as_numpy(values).astype(np.float64)  # (instances, *axes)
        for axis in self.axes:
            self._check(axis, field.subject)
        self.splines = {"u": _spline(self.axes, self.values, smoothing)}
        self.parameters: dict[str, np.ndarray] = {}

    def inputs(self, known: Mapping[str, Any]) -> dict[str, Any]:
        """Every input of the problem: those in `known`, and the others as functions derived from u."""
        problem = self.problem
        for name in (*problem.ranges, *problem.fields):
            if name not in known:
                raise SnoError(f"replay cannot derive '{name}' from u. Give it, as in replay(..., {name}=1).")
        for name in problem.ranges:
            self.parameters[name] = as_numpy(torch.as_tensor(known[name], dtype=torch.float64)).reshape(-1, 1)
        for name in problem.fields:
            self.splines[name] = _spline(self.axes, self._on_grid(name, known[name]), {})
        derived = {
            name: functools.partial(self._input, [one for one in problem.relations if one.input == name])
            for name in problem.inputs
        }
        return derived | dict(known)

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

    def _on_grid(self, name: str, given: Any) -> np.ndarray:
        """A coefficient field on the measurements' grid, as (instances, *axes)."""
        nodes = self._nodes()
        points = np.stack(np.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)
        if isinstance(given, Samples):
            values: Any = self._field(given, name).read(Sites(torch.from_numpy(points.T)[None], nodes))
        elif isinstance(given, str):
            formula = parse(given, resolver(self.problem.names.plain), name)
            values = evaluate(formula, self._lookup(points.T))
        else:
            values = given(*points) if callable(given) else np.reshape(given, (-1, 1))
        values = as_numpy(torch.as_tensor(values, dtype=torch.float64)) + np.zeros(points.shape[1])
        return values.reshape(-1, *self.values.shape[1:])

    def _input(self, relations: Sequence[Relation], *coordinates: Any) -> np.ndarray:
        """An input's value at these points. Of a condition's faces, the one that they lie on counts."""
        points = np.stack(np.broadcast_arrays(*coordinates), -1).astype(np.float64)
        flat = points.reshape(-1, len(coordinates))
        distances = np.stack([self._distance(relation, flat) for relation in relations])
        nearest = (distances + 1e-6 * distances.mean(1, keepdims=True)).argmin(0)  # corners follow the rest
        results = [
            torch.as_tensor(evaluate(relations[index].expression, self._lookup(flat[nearest == index])))
            for index in np.unique(nearest)
        ]
        values = torch.cat(results, 1).numpy()[:, np.argsort(np.argsort(nearest, kind="stable"))]
        values = values.reshape(-1, *points.shape[:-1])
        return values if self.batched or len(values) > 1 else values[0]

    def _distance(self, relation: Relation, points: np.ndarray) -> np.ndarray:
        if relation.face is None or relation.face.coordinate is None:
            return np.zeros(len(points))
        ends = self.problem.domain.bounds[relation.face.coordinate]
        column = points[:, self.problem.coordinates.index(relation.face.coordinate)]
        return np.abs(column - ends[relation.face.upper]) / (ends[1] - ends[0])

    def _lookup(self, points: np.ndarray) -> Callable[[str], torch.Tensor]:
        """The value of each name in an expression at (n, d) points, as (instances, n) or broadcastable."""
        wrapped = np.stack([axis.wrap(column) for axis, column in zip(self.axes, points.T, strict=True)], 1)

        @functools.cache
        def lookup(name: str) -> torch.Tensor:
            if name in self.problem.coordinates:
                return torch.tensor(points[:, self.problem.coordinates.index(name)])
            if name in self.parameters:
                return torch.tensor(self.parameters[name])
            function, orders = self.problem.names.derivatives[name]
            return torch.from_numpy(self.splines[function](wrapped, nu=orders).T)

        return lookup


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
