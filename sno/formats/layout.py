"""Where each value of an array lies: on a grid, at scattered points, or on the domain's own grid."""

import itertools
from dataclasses import dataclass

import numpy as np

from sno.errors import SnoError
from sno.formats.source import Source

Bounds = dict[str, tuple[float, float]]


@dataclass
class PointValues:
    """Values at points, in the coordinates that the file gives."""

    coordinates: dict[str, np.ndarray]  # each (n,)
    values: np.ndarray  # (n,) or (batch, n)
    rows: np.ndarray | None = None  # (n,): each point's row in a table

    def select(self, keep: np.ndarray) -> "PointValues":
        coordinates = {name: column[keep] for name, column in self.coordinates.items()}
        return PointValues(
            coordinates, self.values[..., keep], None if self.rows is None else self.rows[keep]
        )


def with_coordinates(
    source: Source, label: str, values: np.ndarray, given: dict[str, np.ndarray]
) -> PointValues:
    """Lay out `values` by the file's own coordinate arrays."""
    single = {name: array.item() for name, array in given.items() if array.size == 1}
    varying = {name: array for name, array in given.items() if name not in single}
    vectors = {name: array.ravel() for name, array in varying.items() if array.size in array.shape}
    lengths = {len(vector) for vector in vectors.values()}

    if not varying:
        cloud = PointValues({}, values.reshape(-1, 1) if values.size > 1 else values.reshape(1))
    elif len(vectors) < len(varying):
        cloud = _on_mesh(source, label, values, varying)
    elif len(lengths) == 1 and _is_scattered(source, values, len(vectors), *lengths):
        axes = _axis_order(source, label, values, {"point": lengths.pop()})
        cloud = PointValues(vectors, _on_grid(values, axes, {"point": next(iter(vectors.values()))}).values)
    else:
        sizes = {name: len(vector) for name, vector in vectors.items()} | dict.fromkeys(single, 1)
        cloud = _on_grid(values, _axis_order(source, label, values, sizes), vectors)
    cloud.coordinates |= {name: np.full(cloud.values.shape[-1], value) for name, value in single.items()}
    return cloud


def without_coordinates(
    source: Source, label: str, values: np.ndarray, bounds: Bounds, free: list[str], bare: bool
) -> PointValues:
    """Lay out an array that comes alone: a table of points and values, or an equispaced grid."""
    for names in (source.axes,) if source.axes else (free, list(bounds)):
        if names and "batch" not in names and values.ndim == 2 and values.shape[1] == len(names) + 1:
            return _point_table(source, label, values, _known_axes(source, names, list(bounds)), bounds)
    if not bare:
        raise source.error(
            f"the values come without coordinates, and this input has no natural grid. "
            f"Add columns or arrays named {', '.join(free)}."
        )
    while values.ndim > len(free) and values.shape[-1] == 1:
        values = values[..., 0]
    axes = _known_axes(source, source.axes, [*bounds, "batch"]) if source.axes else None
    if axes is None:
        axes = ["batch", *free] if values.ndim > len(free) else free
        if len(axes) == values.ndim and len(set(values.shape)) < values.ndim:
            raise _swappable(source, label, values, axes)
        if len(free) == 1 and values.ndim == 2 and _holds_coordinates(values, *bounds[free[0]]):
            raise source.error(
                f"its first row or column may be {free[0]} or may be values. Put {free[0]} in a named column "
                f"or array. Or are all values, on two axes? {source.state_axes(label, axes)}"
            )
    sizes = dict(zip(axes, values.shape, strict=False))
    if len(axes) != values.ndim or any(sizes.get(name, 0) < 2 for name in free):
        raise source.error(
            f"an array of shape {values.shape} is not a grid over ({', '.join(free)}). Give it one axis for "
            "each, after an optional batch axis, or add the coordinates as named columns or arrays."
        )
    for place, name in enumerate(axes, 1):
        source.roles[name] = f"assumed evenly spaced along axis {place}"
    return _on_grid(
        values, axes, {name: np.linspace(*bounds[name], sizes[name]) for name in bounds if name in sizes}
    )


def _point_table(
    source: Source, label: str, table: np.ndarray, names: list[str], bounds: Bounds
) -> PointValues:
    """Unnamed columns: the coordinates, then the value."""
    if "t" in names and len(names) > 1 and not source.axes:
        # x comes before y by custom, but time is put first as often as last.
        columns = table.T[:-1]
        time_last = [*(name for name in names if name != "t"), "t"]
        orders = [list(order) for order in {tuple(names), tuple(time_last), ("t", *time_last[:-1])}]
        fitting = [o for o in orders if all(_spans(c, *bounds[n]) for c, n in zip(columns, o, strict=True))]
        if len(fitting) != 1:
            raise source.error(
                "the columns have no names, and their ranges do not show which one is t. "
                + source.state_axes(label, names)
            )
        names = fitting[0]
    source.roles |= {name: f"unnamed column {place}" for place, name in enumerate(names, 1)}
    return PointValues(dict(zip(names, table.T[:-1], strict=True)), table[:, -1], np.arange(len(table)))


def name_vectors(source: Source, vectors: list[np.ndarray], names: list[str], bounds: Bounds) -> list[str]:
    """Which of `names` an unnamed index and header stand for: as stated, or as their ranges show."""
    if source.axes and len(source.axes) == len(vectors):
        return _known_axes(source, source.axes, names)
    if len(vectors) == len(names) - 1 and "t" in names:  # constant in time, or along the other coordinate?
        spanned = [name for name in names if any(_spans(vector, *bounds[name]) for vector in vectors)]
        names = names if "t" in spanned else [name for name in names if name != "t"]
    orders = list(itertools.permutations(names, len(vectors)))
    if len(orders) > 1:
        orders = [o for o in orders if all(_spans(v, *bounds[n]) for v, n in zip(vectors, o, strict=True))]
    if len(orders) != 1:
        raise source.error(
            f"its index has no name, and nothing shows how it stands for {', '.join(names)}. Name it."
            + (" " + source.state_axes("", names) if len(vectors) == len(names) and source.is_file else "")
        )
    return list(orders[0])


def _spans(column: np.ndarray, low: float, high: float) -> bool:
    return bool(max(abs(column.min() - low), abs(column.max() - high)) <= 0.1 * (high - low))


def _holds_coordinates(matrix: np.ndarray, low: float, high: float) -> bool:
    edges = [edge for edge in (matrix[0], matrix[:, 0]) if len(edge) > 2 and len(matrix) > 1]
    return any(
        _spans(edge, low, high) and abs(np.sign(np.diff(edge)).sum()) == len(edge) - 1 for edge in edges
    )


def _is_scattered(source: Source, values: np.ndarray, count: int, length: int) -> bool:
    if source.axes:
        return "point" in source.axes
    return count > 1 and values.shape.count(length) == 1


def _known_axes(source: Source, axes: list[str], choices: list[str]) -> list[str]:
    by_lower_case = {choice.lower(): choice for choice in choices}
    known = [axis if axis in choices else by_lower_case.get(axis.lower(), "") for axis in axes]
    if "" in known or len(set(known)) < len(known):
        raise source.error(f"the axes [{','.join(axes)}] must be different names among {', '.join(choices)}.")
    return known


def _axis_order(source: Source, label: str, values: np.ndarray, sizes: dict[str, int]) -> list[str]:
    """The names of the axes of `values` that are longer than one, as stated or as their lengths show."""
    shape = values.squeeze().shape
    names = [name for name, size in sizes.items() if size > 1]
    if source.axes:
        stated = _known_axes(source, source.axes, [*sizes, "batch"])
        stated = [name for name in stated if name in names or (name == "batch" and len(shape) > len(names))]
        orders = [tuple(stated)] if set(names) <= set(stated) else []
    else:
        orders = list(itertools.permutations(["batch", *names] if len(shape) > len(names) else names))
    fitting = [
        list(order)
        for order in orders
        if len(order) == len(shape)
        and all(sizes.get(name, n) == n for name, n in zip(order, shape, strict=True))
    ]
    if len(fitting) > 1:
        raise _swappable(source, label, values, fitting[0])
    if not fitting:
        lengths = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        stated_axes = f" with axes [{','.join(source.axes)}]" if source.axes else ""
        raise source.error(
            f"'{label}' has shape {values.shape}{stated_axes}, but {lengths} values. "
            "Give it one axis for each coordinate, and at most one more for a batch."
        )
    return fitting[0]


def _swappable(source: Source, label: str, values: np.ndarray, axes: list[str]) -> SnoError:
    subject = f"'{label}'" if label else "the array"
    custom = " meshgrid puts its second argument first, unlike ndgrid and indexing='ij'."
    return source.error(
        f"{subject} has shape {values.shape}, which is ambiguous: its equally long axes could be swapped. "
        + source.state_axes(label, axes)
        + custom * (len({*axes} - {"batch", "point"}) > 1)
    )


def _on_grid(values: np.ndarray, axes: list[str], vectors: dict[str, np.ndarray]) -> PointValues:
    values = values if values.ndim == len(axes) else values.squeeze()
    batch = ["batch"] if "batch" in axes else []
    values = values.transpose([axes.index(name) for name in [*batch, *vectors]])
    grids = np.meshgrid(*vectors.values(), indexing="ij")
    coordinates = {name: grid.ravel() for name, grid in zip(vectors, grids, strict=True)}
    return PointValues(coordinates, values.reshape(*values.shape[: len(batch)], -1))


def _on_mesh(source: Source, label: str, values: np.ndarray, grids: dict[str, np.ndarray]) -> PointValues:
    """Coordinates of the values' own shape, as `meshgrid` makes them."""
    shapes = {grid.shape for grid in grids.values()}
    shape = shapes.pop()
    if shapes or shape not in (values.shape, values.shape[1:]):
        found = ", ".join(f"{name} {grid.shape}" for name, grid in grids.items())
        raise source.error(
            f"'{label}' has shape {values.shape}, which does not fit its coordinates: {found}. "
            "Give each coordinate as a vector, or each in the shape of the values."
        )
    coordinates = {name: grid.ravel() for name, grid in grids.items()}
    return PointValues(coordinates, values.reshape(*values.shape[: values.ndim - len(shape)], -1))


Cloud = PointValues  # its name in release 0.1
