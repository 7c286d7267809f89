"""Arrays whose axes have names, as in NetCDF and xarray."""

import numpy as np

from sno.formats.layout import Bounds, PointValues
from sno.formats.names import BATCH_NAMES, listing, spellings
from sno.formats.source import Source


def has_telling_dimensions(source: Source, label: str, found: dict[str, str], bounds: Bounds) -> bool:
    """Names such as `row` or `dim_0` say nothing, unless a coordinate runs along them."""
    dims = source.dims.get(label, ())
    along = {dim for own in found.values() for dim in source.dims.get(own, ())}
    is_named = any(spellings(name, dims) for name in bounds)
    return is_named or any(dim in along or source.coordinate_of(dim, label) for dim in dims)


def by_dimensions(
    source: Source,
    label: str,
    values: np.ndarray,
    found: dict[str, str],
    bounds: Bounds,
    free: list[str],
    bare: bool,
) -> PointValues:
    """Lay out the array `label`, or a stack of such. `found` has the label of each coordinate's array."""
    dims = source.dims[label]
    dims = ("batch", *dims) if values.ndim > len(dims) else dims
    sizes = dict(zip(dims, values.shape, strict=True))
    if len(sizes) < len(dims):
        raise source.error(f"'{label}' has the dimensions {listing(dims)}. Give each a name of its own.")
    meaning = _meanings(source, label, dims, bounds)
    given: dict[str, tuple[tuple[str | None, ...], np.ndarray]] = {}  # the dimensions, and the array
    for name in bounds:
        dim = next((dim for dim in dims if meaning[dim] == name), None)
        own = found.get(name) or source.coordinate_of(dim, label)
        along: tuple[str | None, ...] = source.dims.get(own, (dim,)) if own else ()
        if own and source.arrays[own].size == 1:
            given[name] = (), source.numbers(own).reshape(())
        elif own and source.arrays[own].shape == tuple(sizes.get(one or "") for one in along):
            given[name] = along, source.numbers(own)
        elif dim and bare and sizes[dim] > 1:
            given[name], own = ((dim,), np.linspace(*bounds[name], sizes[dim])), None
        elif dim:
            raise source.error(f"the dimension '{dim}' has no coordinates. Add the values of {name}.")
        if name in given:
            source.roles[name] = f"'{own}'" if own else "assumed evenly spaced"

    spanned = [dim for dim in dims if any(dim in along for along, _ in given.values())]
    batch = [dim for dim in dims if dim not in spanned and sizes[dim] > 1]
    lacking = [name for name in free if name not in given]
    is_steady = lacking == ["t"] and spanned and all(meaning[dim] == "batch" for dim in batch)
    if len(batch) > 1 or (lacking and not is_steady):
        raise source.error(
            f"'{label}' has the dimensions {listing(dims)}. It needs {', '.join(free)}, and may have one "
            "more, called batch. Rename them."
        )
    shape = [sizes[dim] for dim in spanned]
    coordinates = {}
    for name, (along, array) in given.items():
        array = array.transpose([along.index(dim) for dim in spanned if dim in along])
        array = array.reshape([sizes[dim] if dim in along else 1 for dim in spanned])
        coordinates[name] = np.broadcast_to(array, shape).ravel()
    values = np.moveaxis(values, [dims.index(dim) for dim in spanned], range(-len(spanned), 0))
    return PointValues(coordinates, values.reshape(*(sizes[dim] for dim in batch), -1))


def _meanings(source: Source, label: str, dims: tuple[str, ...], bounds: Bounds) -> dict[str, str]:
    """What each dimension stands for. Stated axes may name those that the file leaves open."""
    meaning = {dim: "batch" if dim.lower() in BATCH_NAMES else "" for dim in dims}
    for name in bounds:
        meaning |= dict.fromkeys([name] if name in dims else set(spellings(name, dims)) - set(bounds), name)
    if source.axes:
        stated = dict(zip(dims[::-1], source.axes[::-1], strict=False))
        if any(meaning[dim].lower() not in ("", axis.lower()) for dim, axis in stated.items()):
            raise source.error(
                f"'{label}' has the dimensions {listing(dims)}, not [{','.join(source.axes)}]. "
                "Leave the stated axes out."
            )
        meaning = {dim: own or stated.get(dim, "") for dim, own in meaning.items()}
    return meaning
