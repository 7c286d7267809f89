"""Sensors' readings, kept as they are: none is merged, copied or interpolated, since each one counts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.names import listing, plain
from sno.formats.objects import is_labelled, object_source
from sno.formats.read import LOG
from sno.formats.selection import select_cloud, value_labels
from sno.formats.source import Source, open_source
from sno.inputs.files import is_file
from sno.inputs.samples import Samples, as_numpy
from sno.problem.statement import Problem


@dataclass(frozen=True)
class Readings:
    points: np.ndarray  # (n, coordinates)
    values: np.ndarray  # (n,)


def readings_of(measured: Any, problem: Problem) -> dict[str, Readings]:
    """By the expression that was measured. A file or a table may hold several of a system's unknowns."""
    unknowns = problem.unknowns
    if isinstance(measured, Mapping) and not is_labelled(measured):
        if not measured:
            raise SnoError(f'measured: the mapping is empty. Give {{"{unknowns[0]}": Samples(...)}}.')
        for name in measured:
            problem.expression(name, "measured")
        return {name: _readings(one, name, problem) for name, one in measured.items()}
    if len(unknowns) == 1:
        return {unknowns[0]: _readings(measured, unknowns[0], problem)}
    if not (is_file(measured) or is_labelled(measured)):
        raise SnoError(
            f"measured: this problem has the unknowns {', '.join(unknowns)}. Say which was measured, as in "
            f'{{"{unknowns[0]}": Samples(...)}}.'
        )
    source = _source(measured, "values", problem)
    held = [name for name in unknowns if any(plain(x).startswith(name) for x in source.series(name))]
    if source.key or not held:
        raise source.error(
            f"it has {listing(source.arrays)}, and the unknowns are {', '.join(unknowns)}. Give the readings "
            "these names and pick none with a colon, or say which unknown they are."
        )
    return {name: _from_source(source, name, problem) for name in held}


def _source(given: Any, name: str, problem: Problem) -> Source:
    if is_file(given):
        return open_source(given, [*problem.coordinates, *dict.fromkeys([name, *problem.unknowns])])
    return object_source(given, name, problem.coordinates)


def _readings(given: Any, name: str, problem: Problem) -> Readings:
    coordinates = problem.coordinates
    if is_file(given) or is_labelled(given):
        return _from_source(_source(given, name, problem), name, problem)
    if not isinstance(given, Samples):
        raise SnoError(
            f"measured: the readings of {name} do not say where they were taken. "
            "Give sno.Samples(sensors, readings), or a file."
        )
    samples = given.ordered(coordinates)
    points, columns = as_numpy(samples.points), list(samples.axes or coordinates)
    if points.shape[-1] != len(coordinates) or set(columns) != set(coordinates):
        raise SnoError(f"measured: each reading of {name} needs the coordinates {', '.join(coordinates)}.")
    _check_single(samples.batch or 1, f"measured: {name}")
    points = points.reshape(-1, len(columns))[:, [columns.index(x) for x in coordinates]]
    return Readings(points.astype(float), as_numpy(samples.values).astype(float).ravel())


def _from_source(source: Source, name: str, problem: Problem) -> Readings:
    """An empty cell is a reading that was not taken."""
    bounds = problem.domain.bounds
    labels = value_labels(source, name, bounds)
    cloud = select_cloud(source, labels, bounds, list(bounds), False)
    if lacking := [x for x in bounds if x not in cloud.coordinates]:
        raise source.error(f"it does not say at which {', '.join(lacking)} {name} was read. Add that.")
    points = np.column_stack([cloud.coordinates[x] for x in bounds])
    _check_single(cloud.values.size // len(points), str(source.path))
    values = cloud.values.ravel()
    taken = np.isfinite(values)
    if not taken.any():
        raise source.not_a_number(labels, None if cloud.rows is None else cloud.rows[0])
    if len(lost := np.flatnonzero(taken & ~np.isfinite(points).all(1))):
        others = [label for label in source.arrays if label not in labels]
        raise source.not_a_number(others, None if cloud.rows is None else cloud.rows[lost[0]])
    gaps = f", and left out {(~taken).sum()} that are no numbers" * (not taken.all())
    span = f"from {values[taken].min():g} to {values[taken].max():g}"
    LOG.info("Read %d readings of %s from %s, %s%s", taken.sum(), name, source.path, span, gaps)
    return Readings(points[taken], values[taken])


def _check_single(count: int, subject: str) -> None:
    if count > 1:
        raise SnoError(
            f"{subject} has {count} values at each point, which would be {count} experiments. Fit one at a "
            "time, or list repeated readings one below the other, each with its coordinates."
        )
