"""One reader per form of input: a constant, a formula, a function, or samples."""

import contextlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import sympy
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.interpolation.field import SampledField, Sites
from sno.inputs.interpolation.sites import JITTER
from sno.inputs.labels import at_points
from sno.inputs.places import pinned
from sno.inputs.samples import Samples, as_numpy
from sno.problem.expressions import UnknownName, evaluate, parse, resolver, symbol
from sno.problem.names import names_in
from sno.problem.statement import Problem


@dataclass(frozen=True)
class Request:
    """Where to read: `sites(rows)` gives the nodes of some instances, and `key` tells places apart."""

    key: tuple
    sites: Callable[[slice], Sites]
    rows: slice
    second: bool = False


class Reader(Protocol):
    batch: int | None
    tensor: bool  # whether the user gave tensors, and so gets tensors back

    def read(self, request: Request) -> Tensor:
        """(1 or rows, 1 or nodes)."""


def as_tensor(value: Any, label: str) -> Tensor:
    """Real numbers as a floating-point tensor on the CPU."""
    if isinstance(value, Tensor) and not value.is_complex():
        return value.cpu() if value.dtype in (torch.float32, torch.float64) else value.cpu().double()
    try:
        array = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise SnoError(f"{label}: expected real numbers in a rectangular array, got {type(value).__name__}.")
    return torch.from_numpy(
        np.require(array, np.float32 if array.dtype == np.float32 else np.float64, ["C", "W"])
    )


def reader_of(value: Any, name: str, problem: Problem) -> Reader:
    """For a value that is no file and has no labels."""
    if name in problem.ranges:
        return Constant(float(_parsed(value, name, problem, ())) if isinstance(value, str) else value, name)
    if isinstance(value, str):
        return Formula(value, name, problem)
    if isinstance(value, Samples):
        return Sampled(value, name, problem)
    return Function(value, name, problem) if callable(value) else Constant(value, name)


def _parsed(text: str, key: str, problem: Problem, coordinates: Sequence[str]) -> sympy.Expr:
    """A formula of these coordinates, the constants, and the definitions that hold no more than those."""
    known = {name: sympy.Float(value) for name, value in problem.constants.items()}
    plain = resolver(known | {name: symbol(name) for name in coordinates})

    def resolve(name: str) -> sympy.Expr:
        try:
            return plain(name)
        except UnknownName as unknown:
            try:  # the problem's own e or pi wins over the built-in one
                meaning = problem.names.read(name, key)
            except SnoError:
                raise unknown from None
        if not set(names_in(meaning)) <= set(coordinates):
            raise SnoError(
                f"'{name}' is a name of this problem whose value is not known here. Write it out in "
                f"{', '.join(['numbers', *known, *coordinates])}."
                + " For the exponential function, write exp(...)."
                * (name == "e")
            )
        return meaning

    return parse(text, resolve, key)


class Constant:
    def __init__(self, value: Any, name: str) -> None:
        self.tensor = isinstance(value, Tensor)
        values = as_tensor(value, name)
        if values.ndim > 1 or not values.numel():
            raise SnoError(
                f"{name}: an array of shape {tuple(values.shape)} does not say where its values lie. "
                "Pass sno.Samples(points, values), or a 1-D array for a batch of constants."
            )
        self.batch = len(values) if values.ndim else None
        self.values = values.reshape(-1, 1)

    def read(self, request: Request) -> Tensor:
        return self.values if len(self.values) == 1 else self.values[request.rows]


class Formula:
    batch: int | None = None
    tensor = False

    def __init__(self, text: str, name: str, problem: Problem) -> None:
        self.coordinates = problem.coordinates
        self.expression = _parsed(text, name, problem, self.coordinates)

    def read(self, request: Request) -> Tensor:
        points = request.sites(request.rows).points
        values = evaluate(self.expression, lambda name: points[..., self.coordinates.index(name)])
        return values if isinstance(values, Tensor) else points.new_full((1, 1), values)


class Function:
    """A callable answers for the whole batch at once, so its latest answer per face is kept."""

    def __init__(self, function: Callable[..., Any], name: str, problem: Problem) -> None:
        self.function, self.name = function, name
        self.batch: int | None = None
        self.tensor = False
        self.answers: dict[object, tuple[tuple, Tensor]] = {}
        self.coordinates = problem.coordinates
        self.columns = _columns(function, name, problem.coordinates)

    def read(self, request: Request) -> Tensor:
        face = request.key[0]
        if face not in self.answers or self.answers[face][0] != request.key:
            self.answers[face] = request.key, self._with_gradient(request.sites(slice(None)).points)
        values = self.answers[face][1]
        return values if len(values) == 1 else values[request.rows]

    def _with_gradient(self, points: Tensor) -> Tensor:
        """Autograd cannot see into a NumPy function, so nodes that move get its slope by differences."""
        fixed = points.detach()
        values = self._call(fixed)
        if points.requires_grad:
            extents = (fixed.amax(1, keepdim=True) - fixed.amin(1, keepdim=True)).amax(2)
            for column, direction in enumerate(torch.eye(points.shape[-1], dtype=points.dtype)):
                step = 1e-6 * extents
                ahead, behind = (self._call(fixed + sign * step[..., None] * direction) for sign in (1, -1))
                values = values + ((ahead - behind) / (2 * step)).detach() * (points - fixed)[..., column]
        return values

    def _call(self, points: Tensor) -> Tensor:
        columns = np.moveaxis(points.numpy(), -1, 0)[self.columns]
        try:
            answer = self.function(*(columns[:, 0] if len(points) == 1 else columns))
        except (TypeError, ValueError) as error:
            raise SnoError(
                f"{self.name}: the function failed ({error}). It gets arrays, so use np.sin and np.where "
                "rather than math.sin and if."
            ) from error
        self.tensor |= isinstance(answer, Tensor)
        answer = at_points(answer, dict(zip(self.coordinates, points[0].numpy().T, strict=True)))
        values = as_tensor(answer, f"{self.name} (the function's result)")
        if values.ndim > 2 or (values.ndim and values.shape[-1] not in (1, points.shape[1])):
            raise SnoError(
                f"{self.name}: the function gave shape {tuple(values.shape)} for {points.shape[1]} points. "
                "Return one value per point: (n,) or (batch, n)."
            )
        if values.ndim == 2:
            self.batch = max(self.batch or 0, len(values))
        return torch.atleast_2d(values)


def _columns(function: Callable[..., Any], name: str, coordinates: tuple[str, ...]) -> list[int]:
    """The coordinates to pass: by name where the function's arguments are named after them, else all."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return list(range(len(coordinates)))
    names = [
        one.name
        for one in signature.parameters.values()
        if one.kind is one.POSITIONAL_OR_KEYWORD and (one.default is one.empty or one.name in coordinates)
    ]
    variadic = any(one.kind is one.VAR_POSITIONAL for one in signature.parameters.values())
    if names and not variadic and set(names) <= set(coordinates):
        return [coordinates.index(argument) for argument in names]
    misplaced = any(
        own in coordinates and own != given for own, given in zip(names, coordinates, strict=False)
    )
    with contextlib.suppress(TypeError):
        if signature.bind(*coordinates) and not misplaced:
            return list(range(len(coordinates)))
    raise SnoError(f"{name}: a function takes the coordinates, as in lambda {', '.join(coordinates)}: ...")


class Sampled:
    def __init__(self, samples: Samples, name: str, problem: Problem) -> None:
        domain = problem.domain
        lengths = [2 * domain.half_length(axis) for axis in domain.coordinates]
        periods = [
            2 * domain.half_length(axis) if axis in domain.periodic else None for axis in domain.coordinates
        ]
        self.field = SampledField(
            _without_corners(_on_its_face(samples, name, problem), name, problem),
            name,
            domain.coordinates,
            lengths,
            periods,
        )
        self.batch, self.tensor = self.field.batch, samples.holds_tensors

    def read(self, request: Request) -> Tensor:
        return self.field.read(request.sites(request.rows), request.rows, request.second)


def _on_its_face(samples: Samples, name: str, problem: Problem) -> Samples:
    """Adds the coordinates that an input's place fixes, such as t = 0, where the samples leave them out."""
    fixed = pinned(name, problem)
    if samples.axes is not None:
        lacking = {x: value for x, value in fixed.items() if x not in samples.axes}
        if not lacking or {*samples.axes, *lacking} != {*problem.coordinates}:
            return samples
        values = samples.values.reshape(*samples.values.shape[:-1], *map(len, samples.axes.values()))
        return Samples.on_grid(values, origin=samples.origin, **samples.axes, **lacking)
    points = as_numpy(samples.points)
    if not fixed or points.shape[-1] != len(problem.coordinates) - len(fixed):
        return samples
    for x, value in fixed.items():
        points = np.insert(
            points if points.dtype.kind == "f" else points.astype(float),
            problem.coordinates.index(x),
            value,
            axis=-1,
        )
    return Samples(points, samples.values, samples.origin)


def _without_corners(samples: Samples, name: str, problem: Problem) -> Samples:
    """A condition such as u_n has several values where faces meet, and a list cannot say whose is whose.

    So those points are left out, and each face is extended to them from its own samples.
    """
    conditions, domain = [one for one in problem.conditions if one.input == name], problem.domain
    if len({one.expression for one in conditions}) < 2 or samples.axes is not None:
        return samples
    points = as_numpy(samples.points)
    if points.shape[-1] != len(domain.coordinates):
        return samples
    faces = np.zeros(points.shape[:-1], int)
    for face in (one.face for one in conditions):
        if face is not None and (axis := face.coordinate):
            distance = np.abs(points[..., domain.coordinates.index(axis)] - domain.bounds[axis][face.upper])
            faces += distance <= 2 * JITTER * domain.half_length(axis)
    kept = np.flatnonzero(np.atleast_2d(faces == 1).all(0))
    if not faces.all() or len(kept) < points.shape[-2] / 2:  # a whole field, or too few to extend
        return samples
    return Samples(samples.points[..., kept, :], samples.values[..., kept], samples.origin)
