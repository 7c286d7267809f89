"""Small tensor tools for product grids."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np
import torch
from torch import Tensor

from sno.spaces.precision import exact_products

Arguments = ParamSpec("Arguments")
Owner = TypeVar("Owner")
Result = TypeVar("Result")


class Table:
    """A constant, kept in float64 on the CPU and copied once to each device and precision that uses it."""

    def __init__(self, values: np.ndarray | Tensor) -> None:
        self.array = np.ascontiguousarray(values)
        self._copies: dict[tuple[torch.device, torch.dtype, type], Tensor] = {}

    def like(self, other: Tensor) -> Tensor:
        key = (other.device, other.dtype, type(other))
        if key not in self._copies:
            with torch.inference_mode(False):
                dtype = other.dtype if self.array.dtype.kind == "f" else None
                self._copies[key] = torch.tensor(self.array, dtype=dtype, device=other.device)
        return self._copies[key]


def product(left: Tensor, right: Tensor) -> Tensor:
    """(..., m, k) @ (..., k, n)."""
    if left.shape[-1] == 1:  # a product is slow to start for one term
        return left * right
    # For a plain matrix on the left, matmul would transpose the stack to make one product of it.
    return (left.expand(*right.shape[:-2], -1, -1) if left.ndim == 2 else left) @ right


def along(values: Tensor, matrix: Tensor, axis: int) -> Tensor:
    """Applies `matrix` (m, n) along grid axis `axis` of `values` (batch, ..., n, ...)."""
    before, after = values.shape[: axis + 1], values.shape[axis + 2 :]
    if math.prod(after) == 1:
        result = product(values.reshape(-1, matrix.shape[1]), matrix.T)
    else:
        result = product(matrix, values.reshape(-1, matrix.shape[1], math.prod(after)))
    return result.reshape(*before, matrix.shape[0], *after)


def transform(values: Tensor, tables: Sequence[Table | None]) -> Tensor:
    """Applies one matrix per axis, the most shrinking first."""
    present = [(axis, table.like(values)) for axis, table in enumerate(tables) if table is not None]
    for axis, matrix in sorted(present, key=lambda item: item[1].shape[0] / item[1].shape[1]):
        values = along(values, matrix, axis)
    return values


def spread(values: Tensor, axis: int, axes: int) -> Tensor:
    """(batch, n) -> (batch, 1, ..., n, ..., 1), to broadcast over a grid with `axes` axes."""
    return values.reshape(len(values), *(-1 if index == axis else 1 for index in range(axes)))


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keeps autocast and TF32 out of the physics: their short mantissas ruin derivatives."""

    @functools.wraps(function)
    def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        active = [device for device in ("cpu", "cuda") if torch.is_autocast_enabled(device)]
        if active:
            with torch.autocast(active[0], enabled=False):
                return guarded(*arguments, **options)
        if exact_products.needed():
            with exact_products:
                return function(*arguments, **options)
        return function(*arguments, **options)

    return guarded


def once_each(
    function: Callable[Concatenate[Owner, Arguments], Result],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    """A cache that its first argument holds. `functools.cache` would keep that alive for ever."""
    name = f"{function.__module__}.{function.__qualname__}"

    @functools.wraps(function)
    def recall(owner: Owner, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        known, key = vars(owner).setdefault("_known", {}), (name, arguments, *options.items())
        if key not in known:
            known[key] = function(owner, *arguments, **options)
        return known[key]

    return recall
