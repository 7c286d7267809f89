"""Inputs that name a file or carry labels. This tells the readers in `sno.formats` about the problem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.names import listing, plain
from sno.formats.objects import is_labelled, object_source
from sno.formats.read import is_file_spec, read_field, read_outline
from sno.formats.source import Source, open_source
from sno.inputs.labels import is_batch
from sno.inputs.places import pinned, places_of
from sno.inputs.samples import Samples, as_numpy
from sno.problem.domain import TIME
from sno.problem.statement import Problem
from sno.spaces.extent import Extent
from sno.spaces.outline import Outline


def is_file(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and is_file_spec(value))


def resolved(
    value: Any, name: str, problem: Problem, until: float | None, outline: Outline | None = None
) -> Any:
    """Files and labelled objects as samples or constants, in the domain's order. Other inputs stay."""
    if isinstance(value, Samples):
        return value.ordered(problem.coordinates, pinned(name, problem))
    if is_file(value):
        return read_input(value, name, problem, until, outline)
    if not is_labelled(value):
        return value
    fixed = problem.coordinates if name in problem.ranges else pinned(name, problem)
    if is_batch(value, name, problem.domain.bounds, fixed):
        return value.values
    if name in problem.ranges:
        raise SnoError(f"{name} is a parameter, and cannot vary. Give a number, or a 1-D array for a batch.")
    return read_input(object_source(value, name, problem.coordinates), name, problem, until, outline)


def measurements(u: Any, known: Mapping[str, Any], problem: Problem) -> tuple[Any, dict[str, Any]]:
    """The arguments of `replay`, resolved. The measurements of a system become a mapping by unknown."""
    given, until = by_unknown(u, problem), None
    found = {name: _measured(one, name, problem, shared=one is u) for name, one in given.items()}
    if isinstance(first := found[problem.unknowns[0]], Samples):
        columns = first.axes or dict(zip(problem.coordinates, as_numpy(first.points).T, strict=False))
        until = float(columns[TIME].max()) if TIME in columns else None
    inputs = {name: resolved(value, name, problem, until) for name, value in known.items()}
    return found if len(found) > 1 else first, inputs


def by_unknown(u: Any, problem: Problem) -> dict[str, Any]:
    """A file, a table or a dataset may hold several unknowns."""
    if isinstance(u, Mapping) and not is_labelled(u):
        if set(u) == set(problem.unknowns):
            return {name: u[name] for name in problem.unknowns}
    elif len(problem.unknowns) == 1 or is_file(u) or is_labelled(u):
        return dict.fromkeys(problem.unknowns, u)
    example = ", ".join(f'"{name}": Samples(...)' for name in problem.unknowns)
    raise SnoError(f"replay needs measurements of each unknown, and of nothing else: give {{{example}}}.")


def _measured(u: Any, name: str, problem: Problem, shared: bool) -> Any:
    coordinates = problem.coordinates
    if not (is_file(u) or is_labelled(u)):
        return u.ordered(coordinates) if isinstance(u, Samples) else u
    label = "values" if shared and len(problem.unknowns) > 1 else name  # for an array that has no name
    source = open_source(u, [*coordinates, name]) if is_file(u) else object_source(u, label, coordinates)
    if label != name and (source.key or not any(plain(x).startswith(name) for x in source.series(name))):
        raise source.error(
            f"it has {listing(source.arrays)}, and replay needs each of {', '.join(problem.unknowns)}. "
            "Give them all under these names, and pick none with a colon."
        )
    # Measurements run past the trained window, so no grid can be assumed and no gap is out of range.
    points, values = read_field(source, name, problem.domain.bounds, {}, bare=False)
    if points is None:
        raise SnoError(
            f"{source.path} holds one number. Give {name} on a grid over {', '.join(coordinates)}."
        )
    return Samples(points, values, str(source.path))


def read_input(
    spec: str | Path | Source,
    name: str,
    problem: Problem,
    until: float | None,
    outline: Outline | None = None,
) -> Samples | np.ndarray:
    extent, fixed = Extent(problem.domain, until, outline), pinned(name, problem)
    bounds = {} if name in problem.ranges else extent.bounds
    gridded = not bounds or (extent.fills_box and len(places_of(name, problem)) < 2)
    needed = extent.well_within if bounds and not extent.fills_box else None  # exports hold NaN outside
    points, values = read_field(spec, name, bounds, fixed, bare=gridded, needed=needed)
    origin = spec.path if isinstance(spec, Source) else spec
    return values if points is None else Samples(points, values, origin=str(origin))


def read_vertices(spec: str | Path, problem: Problem) -> np.ndarray:
    first, second = Extent(problem.domain).plane
    return read_outline(spec, (first, second))
