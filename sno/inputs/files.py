"""Inputs that name a file or carry labels. This tells the readers in `sno.formats` about the problem."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sno.errors import SnoError
from sno.formats.objects import is_labelled, object_source
from sno.formats.read import is_file_spec, read_field, read_outline
from sno.formats.source import Source
from sno.inputs.labels import is_batch
from sno.inputs.samples import Samples, as_numpy
from sno.problem.domain import TIME, Face
from sno.problem.statement import Problem
from sno.spaces.outline import Outline

_WELL_WITHIN = 0.99


def is_file(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and is_file_spec(value))


def resolved(
    value: Any, name: str, problem: Problem, until: float | None, outline: Outline | None = None
) -> Any:
    """Files and labelled objects as samples or constants, in the domain's order. Other inputs stay."""
    if isinstance(value, Samples):
        return value.ordered(problem.coordinates, _pinned(name, problem))
    if is_file(value):
        return read_input(value, name, problem, until, outline)
    if not is_labelled(value):
        return value
    fixed = problem.coordinates if name in problem.ranges else _pinned(name, problem)
    if is_batch(value, name, problem.domain.bounds, fixed):
        return value.values
    if name in problem.ranges:
        raise SnoError(f"{name} is a parameter, and cannot vary. Give a number, or a 1-D array for a batch.")
    return read_input(object_source(value, name, problem.coordinates), name, problem, until, outline)


def measurements(u: Any, known: Mapping[str, Any], problem: Problem) -> tuple[Any, dict[str, Any]]:
    """The arguments of `replay`, resolved."""
    if is_file(u) or is_labelled(u):
        source = u if is_file(u) else object_source(u, "u", problem.coordinates)
        # Measurements run past the trained window, so no grid can be assumed and no gap is out of range.
        points, values = read_field(source, "u", problem.domain.bounds, {}, bare=False)
        if points is None:
            raise SnoError(
                f"{_origin(source)} holds one number. Give u on a grid over {', '.join(problem.coordinates)}."
            )
        u = Samples(points, values, _origin(source))
    until = None
    if isinstance(u, Samples):
        u = u.ordered(problem.coordinates)
        columns = u.axes or dict(zip(problem.coordinates, as_numpy(u.points).T, strict=False))
        until = float(columns[TIME].max()) if TIME in columns else None
    return u, {name: resolved(value, name, problem, until) for name, value in known.items()}


def _origin(spec: str | Path | Source) -> str:
    return str(spec.path if isinstance(spec, Source) else spec)


def _faces(name: str, problem: Problem) -> list[Face]:
    return [condition.face for condition in problem.conditions if condition.input == name and condition.face]


def _pinned(name: str, problem: Problem) -> dict[str, float]:
    """The coordinate that the input's place fixes, if one."""
    faces = _faces(name, problem)
    if len(faces) != 1 or faces[0].coordinate is None:
        return {}
    return {faces[0].coordinate: problem.domain.bounds[faces[0].coordinate][faces[0].upper]}


def read_input(
    spec: str | Path | Source,
    name: str,
    problem: Problem,
    until: float | None,
    outline: Outline | None = None,
) -> Samples | np.ndarray:
    bounds = {} if name in problem.ranges else dict(problem.domain.bounds)
    faces, pinned = _faces(name, problem), _pinned(name, problem)
    if until is not None and TIME in bounds:
        bounds[TIME] = (bounds[TIME][0], max(until, bounds[TIME][1]))
    gridded = not bounds or (not problem.domain.curved and len(faces) < 2)
    needed = functools.partial(_inside, problem, outline) if problem.domain.curved and bounds else None
    points, values = read_field(spec, name, bounds, pinned, bare=gridded, needed=needed)
    return values if points is None else Samples(points, values, origin=_origin(spec))


def _inside(problem: Problem, outline: Outline | None, points: np.ndarray) -> np.ndarray:
    """Which points lie well within the ball, or within any of the shapes: exports hold NaN outside."""
    own = torch.from_numpy(points[:, [problem.coordinates.index(name) for name in problem.domain.curved]])
    if outline is None:
        return (own.norm(dim=1) < _WELL_WITHIN).numpy()
    x, y = (own - outline.centre.detach()[:, None]).unbind(-1)
    return (x.hypot(y) < _WELL_WITHIN * outline.radii(torch.atan2(y, x) % (2 * torch.pi))).any(0).numpy()


def read_vertices(spec: str | Path, problem: Problem) -> np.ndarray:
    first, second = problem.domain.star
    return read_outline(spec, (first, second))
