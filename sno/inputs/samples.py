"""A field that the user knows at some points."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.labels import along_axes, along_points, column_names, in_order

Array = np.ndarray | Tensor


class Samples:
    """Values of an input at points, on any grid or scattered.

    `points` is (n, d) with the columns in the domain's order, (n,) when d = 1, or (batch, n, d) when
    each instance has its own. `values` is (n,) or (batch, n). Tensors stay tensors and keep their
    gradients; anything else becomes a NumPy array. `origin` is a file name for messages.

    The labels of pandas and xarray objects win over the order of columns and axes.
    """

    axes: dict[str, np.ndarray] | None = None  # set by `on_grid`
    _labelled_points: Any = None  # kept until the domain's coordinates are known

    def __init__(self, points: Any, values: Any, origin: str = "") -> None:
        self.origin = origin
        values = along_points(values, points)
        if column_names(points):
            self._labelled_points = points
            points = points.to_frame() if hasattr(points, "levels") else points  # a MultiIndex
        points = self._numbers(points, "points")
        self._points: Array | None = points[:, None] if points.ndim == 1 else points
        self.values = self._numbers(values, "values")
        shapes = f"points of shape {tuple(points.shape)} and values of shape {tuple(self.values.shape)}"
        if (
            self.points.ndim not in (2, 3)
            or self.values.ndim not in (1, 2)
            or self.points.shape[-2] != self.values.shape[-1]
        ):
            raise self._error(
                f"have {shapes}. Give points as (n, d) or (batch, n, d) and values as (n,) or (batch, n), "
                "or use Samples.on_grid for an array on a grid."
            )
        if self.points.ndim == 3 and self.values.ndim == 2 and len({len(points), len(self.values)} - {1}) > 1:
            raise self._error(f"have {shapes}. Give both for the same number of instances.")

    @classmethod
    def on_grid(cls, values: Any, /, *, origin: str = "", **axes: Any) -> "Samples":
        """Values on a tensor grid: `Samples.on_grid(u, t=ts, x=xs)` for u of shape ([batch,] nt, nx).

        The keywords are in the order of the array's axes, which need not be the domain's. A coordinate
        given as one number, such as `t=0`, needs no axis in the array.
        """
        samples = cls.__new__(cls)
        samples.origin, samples._points, samples.axes = origin, None, {}
        if not axes:
            raise samples._error("have no axes. Name them, as in Samples.on_grid(u, t=ts, x=xs).")
        without_numbers = []
        for name, given in axes.items():
            axis = samples._numbers(given, f"axis {name}")
            if axis.ndim > 1:
                raise samples._error(f"have an axis {name} of shape {tuple(axis.shape)}. Give a 1-D array.")
            without_numbers += list(axis.shape)
            samples.axes[name] = np.atleast_1d(as_numpy(axis))
        values = samples._numbers(along_axes(values, axes), "values")
        shape, full = tuple(values.shape), tuple(len(axis) for axis in samples.axes.values())
        if shape in (full, tuple(without_numbers)):
            samples.values = values.reshape(-1)
        elif shape[1:] in (full, tuple(without_numbers)):
            samples.values = values.reshape(shape[0], -1)
        else:
            raise samples._error(
                f"have values of shape {shape}, but the axes {', '.join(axes)} have lengths {full}. "
                "Name the axes in the order of the array's, after the batch if there is one."
            )
        return samples

    def ordered(self, coordinates: Sequence[str], fixed: Collection[str] = ()) -> "Samples":
        """With named columns of points in the order of `coordinates`, of which `fixed` may be lacking."""
        if self._labelled_points is None:
            return self
        points = in_order(self._labelled_points, coordinates, "The samples' points", fixed)
        return Samples(np.asarray(points), self.values, self.origin)

    @property
    def points(self) -> Array:
        """(n, d) or (batch, n, d). For a grid, its nodes in C order, with a column per entry of `axes`."""
        if self._points is None:
            assert self.axes is not None
            nodes = np.meshgrid(*self.axes.values(), indexing="ij")
            self._points = np.stack(nodes, -1).reshape(-1, len(nodes))
        return self._points

    @property
    def batch(self) -> int | None:
        """The number of instances, or None for one unbatched field."""
        sizes = [len(self.values)] if self.values.ndim == 2 else []
        if self.axes is None and self.points.ndim == 3:
            sizes.append(len(self.points))
        return max(sizes, default=None)

    @property
    def holds_tensors(self) -> bool:
        return isinstance(self.values, Tensor) or isinstance(self._points, Tensor)

    def __repr__(self) -> str:
        return f"Samples(n={self.values.shape[-1]}, batch={self.batch}, origin={self.origin!r})"

    def _error(self, text: str) -> SnoError:
        return SnoError(f"The samples in {self.origin} {text}" if self.origin else f"The samples {text}")

    def _numbers(self, given: Any, what: str) -> Array:
        """A finite real array of float32 or float64, without a copy where `given` is one already."""
        try:
            array = _array(given)
        except (TypeError, ValueError, RuntimeError) as error:
            raise self._error(f"need a rectangular array of numbers as {what}: {error}") from error
        if array.is_complex() if isinstance(array, Tensor) else np.iscomplexobj(array):
            raise self._error(f"have complex {what}. Give real numbers.")
        if 0 in array.shape:
            raise self._error(f"have empty {what}. Give at least one sample.")
        plain = as_numpy(array)
        if not (finite := np.isfinite(plain)).all():
            first = ", ".join(str(index) for index in np.argwhere(~np.atleast_1d(finite))[0])
            raise self._error(
                f"have NaN or infinity in {finite.size - finite.sum()} of their {what}, first at index "
                f"[{first}]. Remove those samples or fill them in."
            )
        return array


def as_numpy(array: Array) -> np.ndarray:
    return array.detach().cpu().numpy() if isinstance(array, Tensor) else array


def _array(given: Any) -> Array:
    if isinstance(given, list | tuple) and given and all(isinstance(item, Tensor) for item in given):
        given = torch.stack(list(given))
    if isinstance(given, Tensor):
        return given if given.dtype == torch.float32 or given.is_complex() else given.double()
    if np.ma.is_masked(given):
        given = given.astype(np.float64).filled(np.nan)
    array = np.asarray(given)
    if array.dtype.kind in "USMm":
        raise TypeError("got text or dates")
    return array if array.dtype == np.float32 or np.iscomplexobj(array) else np.asarray(array, np.float64)
