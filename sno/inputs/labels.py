"""Puts pandas and xarray objects in the order that their labels give. Anything else passes unchanged."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.layout import Bounds
from sno.formats.names import BATCH_NAMES, listing, matches, spellings, with_bracketed_unit
from sno.formats.objects import is_labelled


@dataclass(frozen=True)
class _Dimension:
    name: str
    labels: np.ndarray | None  # None where the entries are only counted
    aliases: tuple[str, ...] = ()  # other coordinates that run along it

    def means(self, coordinate: str, coordinates: Collection[str]) -> bool:
        return _label(coordinate, [self.name, *self.aliases], coordinates) is not None

    def places(self, wanted: Any) -> np.ndarray | None:
        """Where each of `wanted` is among the labels, if they are a reordering of each other."""
        if (
            self.labels is None
            or self.labels.dtype.kind not in "iuf"
            or np.shape(wanted) != self.labels.shape
        ):
            return None
        wanted = np.asarray(wanted.detach().cpu() if hasattr(wanted, "detach") else wanted)
        places = np.argsort(self.labels, kind="stable")[np.argsort(np.argsort(wanted, kind="stable"))]
        is_same = np.allclose(self.labels[places], wanted, rtol=0, atol=1e-6 * np.ptp(self.labels))
        return places if is_same else None


def _is_array(value: Any) -> bool:
    return is_labelled(value) and not hasattr(type(value), "data_vars")


def _dimensions(value: Any) -> list[_Dimension]:
    if hasattr(type(value), "iloc"):
        counted = [getattr(axis, "step", 0) == 1 and not axis.name for axis in value.axes]
        return [
            _Dimension(
                str(axis.name or ""), None if default else np.asarray(axis), tuple(map(str, axis.names))
            )
            for axis, default in zip(value.axes, counted, strict=True)
        ]
    return [
        _Dimension(
            str(dim),
            value[dim].values if dim in value.coords else None,
            tuple(str(name) for name, one in value.coords.items() if one.dims == (dim,)),
        )
        for dim in value.dims
    ]


def _label(coordinate: str, labels: Sequence[str], coordinates: Collection[str]) -> str | None:
    """The label that spells the coordinate best, and is not another coordinate's own name."""
    spelled = {with_bracketed_unit(label, coordinates): label for label in labels}
    found = spellings(
        coordinate, [label for label in spelled if label == coordinate or label not in coordinates]
    )
    return next((spelled[label] for label in matches(coordinate, found) or found), None)


def is_batch(value: Any, name: str, bounds: Bounds, fixed: Collection[str]) -> bool:
    """Whether a labelled input is a number or a batch of constants, and not a function of the coordinates."""
    if not _is_array(value) or value.ndim != 1:
        return _is_array(value) and not value.ndim
    (dim,), free = _dimensions(value), [bounds[one] for one in bounds if one not in fixed]
    if any(dim.means(coordinate, bounds) for coordinate in bounds):
        return False
    if dim.labels is None or not free or not len(dim.labels):
        return True
    if dim.labels.dtype.kind not in "iuf":
        return dim.labels.dtype.kind not in "mM" and not isinstance(dim.labels[0], tuple)
    is_whole = dim.labels.dtype.kind != "f" and dim.labels.min() >= 0
    if is_whole and not any(
        dim.labels.min() <= a + (b - a) / 10 and dim.labels.max() >= b - (b - a) / 10 for a, b in free
    ):
        return True
    if not dim.name and not is_whole:
        return False
    if dim.name.lower() in BATCH_NAMES:
        return True
    raise SnoError(
        f"{name}: its index {dim.name and repr(dim.name) + ' '}may be a coordinate or may number a batch. "
        f"Name it after one of {', '.join(bounds)}, or pass `.values` for a batch of constants."
    )


def _columns(points: Any) -> dict[str, Any]:
    """The columns of a set of points by name, or none."""
    if isinstance(points, np.ndarray):
        return {name: points[name] for name in points.dtype.names or ()}
    if hasattr(type(points), "get_level_values"):
        return {str(name): points.get_level_values(name) for name in points.names if name}
    if not is_labelled(points):
        return {}
    if not _is_array(points):
        return {str(name): points[name] for name in points.variables}
    if hasattr(type(points), "columns"):
        return _columns(points.index) | _text_axis(points)
    return _text_axis(points) or ({str(points.name): points} if points.ndim == 1 and points.name else {})


def _text_axis(points: Any) -> dict[str, Any]:
    """The slices along the last axis that is labelled with text."""
    for axis, dim in reversed(list(enumerate(_dimensions(points)))):
        if dim.labels is not None and any(isinstance(label, str) for label in dim.labels[:1]):
            return dict(zip(map(str, dim.labels), np.moveaxis(np.asarray(points), axis, 0), strict=True))
    return {}


def column_names(points: Any) -> list[str]:
    return list(_columns(points))


def in_order(points: Any, coordinates: Sequence[str], what: str, fixed: Collection[str] = ()) -> Any:
    """Points with named columns as an array (..., d). The coordinates in `fixed` may be lacking."""
    if isinstance(points, list | tuple) and points and is_labelled(points[0]):
        return [in_order(part, coordinates, what, fixed) if np.ndim(part) > 1 else part for part in points]
    columns = _columns(points)
    found = {name: label for name in coordinates if (label := _label(name, list(columns), coordinates))}
    if not found:
        return points
    if lacking := [name for name in coordinates if name not in found and name not in fixed]:
        if len(columns) == len(coordinates) and all(
            list(columns).index(found[c]) == coordinates.index(c) for c in found
        ):
            return points  # the names that are known agree with the order
        raise SnoError(
            f"{what}: none of {listing(columns)} is {lacking[0]}. Name the columns {', '.join(coordinates)}."
        )
    chosen = [columns[label] for label in found.values()]
    try:
        if len({getattr(column, "dims", None) for column in chosen}) > 1 or any(
            np.asarray(c).dtype.kind in "mM" for c in chosen
        ):
            raise ValueError
        return np.stack([np.asarray(column, float) for column in chosen], -1)
    except (TypeError, ValueError):
        raise SnoError(
            f"{what}: {listing(found.values())} must each hold one number for every point."
        ) from None


def along_points(values: Any, points: Any) -> Any:
    """The values of `Samples` with the points' axis last, in the points' order."""
    if not _is_array(values) or values.ndim not in (1, 2):
        return values
    dims, array = _dimensions(values), np.asarray(values)
    own = _dimensions(points)[0] if _is_array(points) and points.ndim in (1, 2) else _Dimension("", None)
    columns = _columns(points)
    for axis, dim in reversed(list(enumerate(dims))):
        if (places := dim.places(columns.get(dim.name, points))) is not None:
            return np.moveaxis(array, axis, -1)[..., places]
    rows = [getattr(one, "index", None) if hasattr(type(one), "iloc") else None for one in (values, points)]
    if rows[0] is not None and rows[1] is not None and len(rows[0]) == len(rows[1]):
        if not rows[0].equals(rows[1]) and set(rows[0]) == set(rows[1]):
            raise SnoError(
                "The samples' points and values have the same index in different orders. Take both from "
                "one table, or pass `.values` to pair them by position."
            )
        if rows[0].equals(rows[1]) and not (values.ndim == 2 and values.columns.equals(rows[1])):
            return array.T
    return array.T if dims[0].name and dims[0].name in (own.name, *columns) else array


def along_axes(values: Any, axes: Mapping[str, Any]) -> Any:
    """The values of `Samples.on_grid` with their axes in the order of the keywords, after the batch."""
    if not _is_array(values):
        return values
    dims, array = _dimensions(values), np.asarray(values)
    indexes = values.axes if hasattr(type(values), "iloc") else []
    tests = (
        lambda name, axis: dims[axis].means(name, axes),
        lambda name, axis: getattr(axes[name], "dims", None) == (dims[axis].name,),
        lambda name, axis: bool(indexes) and axes[name] is indexes[axis],
        lambda name, axis: dims[axis].places(axes[name]) is not None,
    )
    found: dict[str, int] = {}
    for test in tests:
        for name in (name for name in axes if name not in found):
            fitting = [axis for axis in range(len(dims)) if axis not in found.values() and test(name, axis)]
            if len(fitting) == 1:
                found[name] = fitting[0]
    for name, axis in found.items():
        if (places := dims[axis].places(axes[name])) is not None:
            array = array.take(places, axis)
    # What no label settles goes by position, counted from the end.
    rest = [axis for axis in range(len(dims)) if axis not in found.values()]
    rest.sort(key=lambda axis: dims[axis].name.lower() not in BATCH_NAMES)
    for name in reversed(list(axes)):
        if name not in found and np.ndim(axes[name]) and rest:
            found[name] = rest.pop()
    return array.transpose([*rest, *(found[name] for name in axes if name in found)])


def at_points(answer: Any, asked: Mapping[str, np.ndarray]) -> Any:
    """A function's result as ([batch,] n). `data.interp(x=x, y=y)` gives a grid, whose diagonal is meant."""
    if not _is_array(answer):
        return answer
    array, count = np.asarray(answer), len(next(iter(asked.values())))
    chosen = {}
    for axis, dim in enumerate(_dimensions(answer)):
        names = [name for name in asked if dim.means(name, asked)]
        places = [found for name in names or asked if (found := dim.places(asked[name])) is not None]
        if array.shape[axis] == count and (names or places):
            chosen[axis] = places[0] if names and places else np.arange(count)
    if not chosen:
        return array
    return np.moveaxis(array, list(chosen), range(-len(chosen), 0))[(..., *chosen.values())]
