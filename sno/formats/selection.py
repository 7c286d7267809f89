"""Which of a file's arrays are an input's values, and which are its coordinates."""

import re

import numpy as np

from sno.formats.dimensions import by_dimensions, has_telling_dimensions
from sno.formats.layout import Bounds, PointValues, name_vectors, with_coordinates, without_coordinates
from sno.formats.names import listing, matches, numbered, plain, spellings
from sno.formats.numbers import parse_number
from sno.formats.source import Source

POINT_LISTS = ("points", "coords", "coordinates")
_BOOKKEEPING = {"index", "id", "node", "no", "nr", "#", "inside", "outline", "error_estimate", "trusted"}


def select_cloud(
    source: Source, labels: list[str], bounds: Bounds, free: list[str], bare: bool
) -> PointValues:
    """The input's values with the coordinates that the file has for them. Only t may be lacking."""
    found = _coordinate_labels(source, bounds, labels)
    given = {coordinate: source.numbers(label) for coordinate, label in found.items()}
    unused = [label for label in _candidates(source) if label not in [*labels, *found.values()]]
    source.roles |= {coordinate: f"'{label}'" for coordinate, label in found.items()}
    given |= _from_index(source, labels, [name for name in free if name not in found], bounds, bool(found))
    swept = _sweep(source, labels, [coordinate for coordinate in bounds if coordinate not in given], free)
    source.roles |= dict.fromkeys(swept, "the header")

    if len({source.arrays[label].shape for label in labels}) > 1:
        raise source.error(f"{listing(labels)} differ in shape. Pick one, as in {source.pick(labels[0])}")
    values = (
        np.stack([source.numbers(label) for label in labels])
        if len(labels) > 1
        else source.numbers(labels[0])
    )
    if has_telling_dimensions(source, labels[0], found, bounds) and not any(
        matches(name, source.arrays) for name in POINT_LISTS
    ):
        if len({source.dims.get(label) for label in labels}) > 1:
            raise source.error(f"{listing(labels)} differ in their dimensions. Pick one.")
        cloud = by_dimensions(source, labels[0], values, found, bounds, free, bare)
        mask, own = source.dims.get("inside", ()), source.dims[labels[0]]
        return _inside(source, cloud) if mask and own[-len(mask) :] == mask else cloud
    if not swept and not all(coordinate in given for coordinate in free):
        given = _point_list(source, bounds, free) or given
    given = _prefer_meshgrids(source, given, values.shape, labels)

    if not given and not swept and (values.size == 1 or (not free and values.size in values.shape)):
        return PointValues({}, values.ravel(), np.arange(values.size) if len(labels) == 1 else None)
    lacking = [coordinate for coordinate in free if coordinate not in given | swept]
    is_alone = not given and not swept and len(labels) == 1
    # Another column, or a vector as long as an axis, may be the coordinate under a name that is not known.
    suspects = [label for label in unused if _could_be_axis(source.arrays[label], values)]
    if lacking and (suspects or not (is_alone or lacking == ["t"])):
        raise source.error(
            f"it has no column or array for {', '.join(lacking)}, only {listing(source.arrays)}. "
            f"Name the coordinates {', '.join(free)}."
        )
    if is_alone:
        return without_coordinates(source, labels[0], values, bounds, free, bare)

    if swept or source.has_columns:
        cloud = _from_columns(values, given, swept)
    else:
        if len(labels) > 1 and not source.axes and values.ndim == 2:
            source.axes = ["batch", "point"]
        cloud = with_coordinates(source, labels[0], values, given)
        if lacking and cloud.values.ndim == 2 and not source.axes:
            raise source.error(
                f"'{labels[0]}' has an axis that may be time or a batch. Add an array t. Or is it a batch? "
                + source.state_axes(labels[0], ["batch", *given])
            )
    return _inside(source, cloud)


def _candidates(source: Source) -> list[str]:
    """The labels that could hold values: no row numbers, text or lists of points."""
    return [
        label
        for label, array in source.arrays.items()
        if plain(label).lower() not in (*_BOOKKEEPING, *POINT_LISTS) and not np.isnan(array).all()
    ]


def value_labels(source: Source, name: str, bounds: Bounds) -> list[str]:
    """The label of the input's values, or several for a batch or a sweep."""
    if source.key:
        return source.picked()
    if labels := [label for label in source.series(name) if plain(label) not in bounds]:
        return labels
    coordinates = list(_coordinate_labels(source, bounds, []).values())
    labels = [label for label in _candidates(source) if label not in coordinates]
    # Of what remains, meshgrids of the coordinates, a flat z and lone numbers are the least likely values.
    unlikely = [
        label for coordinate in bounds for label in spellings(coordinate, labels) if plain(label) != "T"
    ]
    unlikely += [
        label for label in labels if plain(label).lower() in ("y", "z") and not source.arrays[label].any()
    ]
    unlikely += [label for label in labels if source.arrays[label].size == 1 or label.endswith("_bnds")]
    labels = [label for label in labels if label not in unlikely] or labels
    labels = labels or [label for label in coordinates if plain(label) == "T" and "T" not in bounds]
    labels = labels or [label for label in source.arrays if np.isnan(source.arrays[label]).all()]
    if not labels:
        raise source.error(f"it has {listing(source.arrays)}, but no values. Add a column or array '{name}'.")
    is_sweep = all(_position(label) for label in labels) and len({_stem(label) for label in labels}) == 1
    if len(labels) == 1 or is_sweep:
        return labels
    # A mere pair `u0, u1` is as likely a value and a velocity.
    if (series := numbered(labels)) and (len(series) > 2 or "_" in series[0]):
        return series
    example = _stem(labels[-1]) or labels[-1]
    raise source.error(
        f"any of {listing(labels)} could be '{name}'. Pick one, as in {source.pick(example)}"
        + ("" if coordinates or not bounds else f", and name the coordinates {', '.join(bounds)}.")
    )


def _coordinate_labels(source: Source, bounds: Bounds, values: list[str]) -> dict[str, str]:
    found = {}
    for coordinate in bounds:
        among = [label for label in source.arrays if label not in values]
        among = [label for label in among if plain(label) == coordinate or plain(label) not in bounds]
        if label := source.coordinate(coordinate, among, near=values[0] if values else ""):
            found[coordinate] = label
    return found


def _from_index(
    source: Source, labels: list[str], lacking: list[str], bounds: Bounds, has_others: bool
) -> dict[str, np.ndarray]:
    """The coordinates that an index without a name stands for."""
    # Beside named coordinates, whole numbers are the rows that a filter has left.
    vectors = [index for index in source.unnamed if not has_others or (index % 1).any() or index.min() < 0]
    header = [position for label in labels if (position := _position(label))]
    if header and (header[0][0] or _numbers_columns(labels)):
        lacking, header = [name for name in lacking if not spellings(name, [header[0][0]])], []
    if not vectors or len(lacking) <= bool(header):
        return {}
    along_header = [np.array([value for _, value in header])] if header else []
    names = name_vectors(source, vectors + along_header, lacking, bounds)[: len(vectors)]
    source.roles |= dict.fromkeys(names, "the index")
    return dict(zip(names, vectors, strict=True))


def _numbers_columns(labels: list[str]) -> bool:
    return labels == [str(column) for column in range(len(labels))]


def _could_be_axis(array: np.ndarray, values: np.ndarray) -> bool:
    return array.size > 1 and array.size in array.shape and array.size in values.shape


def _point_list(source: Source, bounds: Bounds, free: list[str]) -> dict[str, np.ndarray]:
    """The columns of an array `points` of shape (n, d)."""
    for label in (label for name in POINT_LISTS for label in matches(name, source.arrays)):
        points = source.numbers(label)
        points = points[:, None] if points.ndim == 1 else points
        for names in (list(bounds), free):
            if points.shape[-1] == len(names):
                return dict(zip(names, np.moveaxis(points, -1, 0), strict=True))
        raise source.error(f"'{label}' has shape {points.shape}. Give it the columns {', '.join(bounds)}.")
    return {}


def _prefer_meshgrids(
    source: Source, given: dict[str, np.ndarray], shape: tuple[int, ...], values: list[str]
) -> dict[str, np.ndarray]:
    """`X, Y` saved beside `x, y` show which axis of a square array is which."""
    grids = {}
    for coordinate, vector in given.items():
        for label in spellings(coordinate, [label for label in source.arrays if label not in values]):
            grid = source.arrays[label]
            if grid.ndim > 1 and grid.shape in (shape, shape[1:]) and np.isin(grid, vector).all():
                grids[coordinate] = source.numbers(label)
    return grids if len(grids) == len(given) else given


def _position(label: str) -> tuple[str, float] | None:
    """The coordinate in a column's name: `u @ t=0.1`, `z=12`, or a bare `12` with the name left open."""
    named, _, number = label.rpartition("@")[2].rpartition("=")
    value = parse_number(re.sub(r"\s*[(\[].*", "", number).strip())
    return None if value is None else (named.strip(), value)


def _stem(label: str) -> str:
    return plain(label.partition("@")[0]) if "@" in label or not _position(label) else ""


def _sweep(
    source: Source, labels: list[str], open_coordinates: list[str], free: list[str]
) -> dict[str, np.ndarray]:
    """The coordinate that runs along the header, if one does."""
    positions = [position for label in labels if (position := _position(label))]
    if not source.table or len(positions) < len(labels) or len({name for name, _ in positions}) > 1:
        if len(labels) > 1 and "@" in labels[0]:
            raise source.error(
                f"{listing(labels)} vary more than one coordinate. Export one sweep at a time."
            )
        return {}
    name = positions[0][0]
    coordinates = [c for c in open_coordinates if spellings(c, [name])] if name else open_coordinates
    if not name and source.unnamed:
        coordinates = [coordinate for coordinate in coordinates if coordinate in free]
    if _numbers_columns(labels) and len(labels) == 1:  # pandas' name for a Series that has none
        return {}
    if _numbers_columns(labels) and coordinates:
        raise source.error(
            f"the header {listing(labels, 3)} may number the columns or may give {coordinates[0]}. "
            f"Write it as {coordinates[0]}=0, {coordinates[0]}=1, ... or as f_0, f_1, ..."
        )
    return {coordinates[0]: np.array([value for _, value in positions])} if len(coordinates) == 1 else {}


def _from_columns(
    values: np.ndarray, given: dict[str, np.ndarray], swept: dict[str, np.ndarray]
) -> PointValues:
    rows = np.arange(values.shape[-1])
    if not swept:
        return PointValues(given, values, rows)
    ((coordinate, positions),) = swept.items()
    if not given:  # each row is an instance
        return PointValues(swept, values.reshape(-1, len(rows)).T if len(rows) > 1 else values.ravel())
    coordinates = {name: np.tile(column, len(positions)) for name, column in given.items()}
    return PointValues(
        coordinates | {coordinate: positions.repeat(len(rows))}, values.ravel(), np.tile(rows, len(positions))
    )


def _inside(source: Source, cloud: PointValues) -> PointValues:
    """Drop the NaN that `sno solve` writes where its grid leaves the region, which it marks `inside = 0`."""
    if "inside" not in source.arrays or source.arrays["inside"].size != cloud.values.shape[-1]:
        return cloud
    inside = source.arrays["inside"].ravel() != 0
    return cloud.select(inside | np.isfinite(np.atleast_2d(cloud.values)).all(axis=0))
