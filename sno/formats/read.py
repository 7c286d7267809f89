"""Inputs, outlines and query points from users' files."""

import logging
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sno.errors import SnoError
from sno.formats.airfoil import airfoil_outline
from sno.formats.layout import Bounds, PointValues
from sno.formats.mesh import MESH_SUFFIXES, mesh_outline
from sno.formats.names import listing, matches, spellings
from sno.formats.selection import POINT_LISTS, select_cloud, value_labels
from sno.formats.source import KNOWN_SUFFIXES, TABLE_SUFFIXES, Source, open_source, split_spec
from sno.formats.text import require_file

LOG = logging.getLogger(__name__)  # one line for each file, on what was read

STEADY_TIME_LEVELS = 33
_OUTLINES = ("geometry", "outline", "vertices")
_ROUNDING = 1e-6  # of a coordinate's range: what single precision or printing leaves


def is_file_spec(text: str) -> bool:
    """Whether an input string names a file, as `path` or `path:key`, rather than an expression."""
    path, _ = split_spec(text)
    if path.name.lower().endswith(KNOWN_SUFFIXES):
        return True
    # A stray file called `0` or `x` must not change what those expressions mean.
    return os.path.isfile(path) and not re.fullmatch(r"\w+|[-+]?[\d.]+", text.strip())


def read_field(
    spec: str | Path | Source,
    name: str,
    bounds: Bounds,
    fixed: dict[str, float],
    bare: bool = True,
    needed: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray | None, np.ndarray]:
    """The input `name` as sorted points (n, d) and values (n,) or (batch, n).

    Points are None for one number, of shape (), or a batch of constants, of shape (batch,).
    `bounds` has the domain's coordinates in order. `fixed` has those that the input's place pins: the file
    may leave them out, or hold more, of which that slice is taken. `bare` allows an array without
    coordinates, on an equispaced grid over `bounds`. `needed` maps points to whether the input is used
    there; NaN elsewhere is dropped. By default that is inside `bounds` if `bare`, and otherwise everywhere.
    """
    source = spec if isinstance(spec, Source) else open_source(spec, [*bounds, name])
    free = [coordinate for coordinate in bounds if coordinate not in fixed]
    labels = value_labels(source, name, bounds)
    cloud = select_cloud(source, labels, bounds, free, bare and source.is_file)
    for coordinate, column in cloud.coordinates.items():
        if not np.isfinite(column).all():
            row = None if cloud.rows is None else cloud.rows[np.argmin(np.isfinite(column))]
            others = ["", "index"] if source.unnamed else list(source.arrays)
            raise source.not_a_number(spellings(coordinate, source.arrays) or others, row)
    cloud = _slice(source, cloud, bounds, fixed)
    LOG.info("Read %s from %s: %s", name, source.path, _summary(source, labels, cloud, free))
    if not free or not cloud.coordinates:
        _require_values(source, labels, cloud)
        return None, cloud.values.squeeze()

    if "t" in free and "t" not in cloud.coordinates:
        count = cloud.values.shape[-1]
        cloud = cloud.select(np.tile(np.arange(count), STEADY_TIME_LEVELS))
        cloud.coordinates["t"] = np.linspace(*bounds["t"], STEADY_TIME_LEVELS).repeat(count)
    count = cloud.values.shape[-1]
    points = np.column_stack(
        [np.full(count, fixed[c]) if c in fixed else cloud.coordinates[c] for c in bounds]
    )

    keep = np.isfinite(np.atleast_2d(cloud.values)).all(axis=0)
    if not keep.all():
        low, high = np.array(list(bounds.values())).T
        in_box = (np.abs(points - (low + high) / 2) <= (0.5 + _ROUNDING) * (high - low)).all(axis=1)
        keep |= needed(points) if needed else in_box | (not bare)
        _require_values(source, labels, cloud.select(keep) if keep.any() else cloud)
    return _sort_and_merge(source, list(bounds), points[keep], cloud.values[..., keep])


def read_outline(spec: str | Path, names: tuple[str, str]) -> np.ndarray:
    """A boundary's vertices in order, (n, 2) or (batch, n, 2), without a repeated closing vertex."""
    path, key = split_spec(spec)
    vertices = None
    if path.suffix.lower() in MESH_SUFFIXES:
        vertices = mesh_outline(require_file(path))
    elif path.suffix.lower() in TABLE_SUFFIXES and not key and require_file(path).is_file():
        vertices = airfoil_outline(path, names)
    if vertices is None:
        vertices = _point_array(open_source(spec, names), names, _OUTLINES, grids=False)
    gap = np.abs(vertices[..., 0, :] - vertices[..., -1, :]).max(axis=-1)
    if (gap <= _ROUNDING * np.ptp(vertices, axis=-2).max(axis=-1)).all():
        vertices = vertices[..., :-1, :]
    if vertices.ndim > 3 or vertices.shape[-2] < 3:
        raise SnoError(f"{path}: an outline needs at least three vertices, as (n, 2) or (batch, n, 2).")
    outlines = f"{len(vertices)} outlines of " if vertices.ndim == 3 else ""
    LOG.info(
        "Read geometry from %s: %s%d vertices, %s",
        path,
        outlines,
        vertices.shape[-2],
        _ranges(names, vertices),
    )
    return vertices


def read_points(spec: str | Path, names: Sequence[str]) -> np.ndarray:
    """Query points (n, d), in the file's order, with their columns in the order of `names`."""
    source = open_source(spec, names)
    points = _point_array(source, names, POINT_LISTS, grids=True).reshape(-1, len(names))
    LOG.info("Read %d points from %s: %s", len(points), source.path, _ranges(names, points))
    return points


def _range(values: np.ndarray) -> str:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (np.nan, np.nan)
    return f"= {low:g}" if low == high else f"from {low:g} to {high:g}"


def _ranges(names: Sequence[str], points: np.ndarray) -> str:
    return ", ".join(f"{name} {_range(points[..., column])}" for column, name in enumerate(names))


def _summary(source: Source, labels: list[str], cloud: PointValues, free: list[str]) -> str:
    """Enough to notice a wrong column, unit or batch."""
    is_field = bool(free and cloud.coordinates)
    count = cloud.values.shape[-1] if is_field else 1
    instances = cloud.values.size // count
    parts = [f"{listing(labels, 3) if labels[0] else 'values'} {_range(cloud.values)}"]
    parts += [f"{instances} instances"] * (instances > 1) + [f"{count} points"] * is_field
    for name, column in cloud.coordinates.items():
        role = source.roles.get(name, f"'{name}'")
        parts.append(f"{name} {_range(column)}" + (f" ({role})" if role != f"'{name}'" else ""))
    return ", ".join(parts + [f"constant in {name}" for name in free if name not in cloud.coordinates])


def _slice(source: Source, cloud: PointValues, bounds: Bounds, fixed: dict[str, float]) -> PointValues:
    for name, value in fixed.items():
        if name in cloud.coordinates:
            column, (low, high) = cloud.coordinates[name], bounds[name]
            distance = np.abs(column - value)
            if distance.min() > 10 * _ROUNDING * (high - low):
                raise source.error(
                    f"this input is needed at {name} = {value:g}, but the nearest values are at "
                    f"{name} = {column[distance.argmin()]:g}. Add those, or leave {name} out of the file."
                )
            cloud = cloud.select(distance <= distance.min() + 1e-12 * (high - low))
    return cloud


def _require_values(source: Source, labels: list[str], cloud: PointValues) -> None:
    finite = np.isfinite(np.atleast_2d(cloud.values)).all(axis=0)
    if finite.all():
        return
    gap = finite.argmin()
    place = ", ".join(f"{coordinate} = {column[gap]:g}" for coordinate, column in cloud.coordinates.items())
    row = None if cloud.rows is None else cloud.rows[gap]
    raise source.not_a_number(labels, row, f" at {place}" if place else "")


def _sort_and_merge(
    source: Source, names: list[str], points: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One order whatever the file's, and one value where a mesh export lists a node once for each cell."""
    order = np.lexsort(points.T[::-1])
    points, values = points[order], values[..., order]
    starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
    low, high = np.minimum.reduceat(values, starts, axis=-1), np.maximum.reduceat(values, starts, axis=-1)
    clash = np.atleast_2d(high - low > 1e-3 * np.abs(values).max(axis=-1, keepdims=True)).any(axis=0)
    if clash.any():
        place = ", ".join(f"{n} = {x:g}" for n, x in zip(names, points[starts[clash.argmax()]], strict=True))
        raise source.error(
            f"it has different values at the same point, {place}. Keep one value for each point, "
            "and give each instance of a batch its own column."
        )
    return points[starts], low + (high - low) / 2


def _point_array(source: Source, names: Sequence[str], usual: Sequence[str], grids: bool) -> np.ndarray:
    """Points as (..., n, d), from one array or from one column for each coordinate."""
    labels = (
        source.picked() if source.key else [m for name in usual for m in matches(name, source.arrays)][:1]
    )
    columns = [label for name in names if (label := source.coordinate(name, source.arrays))]
    if not labels and len(columns) == len(names):
        labels, arrays = columns, [source.numbers(label) for label in columns]
        dims = {source.dims[label] for label in columns if label in source.dims}
        is_grid = grids and source.axes and "point" not in source.axes
        if is_grid or len(dims) > 1 or len({array.shape for array in arrays}) > 1:
            if not grids or any(array.size > 1 and array.size not in array.shape for array in arrays):
                raise source.error(f"{listing(labels)} differ in shape. Give each one value for every point.")
            arrays = list(np.meshgrid(*arrays, indexing="ij"))
        points = np.stack([np.atleast_1d(array if grids else array.squeeze()) for array in arrays], axis=-1)
    elif len(labels := labels or list(source.arrays)) == 1 and not source.has_columns:
        points = _as_rows(source, source.numbers(labels[0]), names)
        if source.axes and sorted(source.axes) == sorted(names):
            points = points[..., [source.axes.index(name) for name in names]]
    else:
        raise source.error(
            f"it has {listing(source.arrays)}. Name the coordinates {', '.join(names)}, "
            f"or pick one array of points with {source.path}:NAME"
        )
    finite = np.isfinite(points).all(axis=-1)
    if not finite.all():
        gap = int(finite.argmin())
        raise source.not_a_number(labels, gap, f" at point {gap + 1}")
    return points


def _as_rows(source: Source, array: np.ndarray, names: Sequence[str]) -> np.ndarray:
    count = len(names)
    array = array.reshape(-1, 1) if count == 1 and array.ndim < 2 else np.atleast_2d(array)
    if array.shape[-1] != count and array.shape[-2] == count:
        array = array.swapaxes(-1, -2)
    if count == 2 and array.shape[-1] == 3 and not np.ptp(array[..., 2]):  # a flat z
        array = array[..., :2]
    if array.shape[-1] != count:
        raise source.error(f"an array of shape {array.shape} is not a list of points ({', '.join(names)}).")
    return array
