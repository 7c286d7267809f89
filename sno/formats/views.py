"""The lines and planes through a region on which its fields are drawn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt

MAX_INSTANCES = 6
_PIECE = 8192
_PIECE_VALUES = 10_000_000
_PIXELS = 128
_CURVE_POINTS = 801
_STRIP_PIXELS = 800


@dataclass(frozen=True)
class Region:
    """A box, of which some coordinates may instead fill the unit ball or the inside of an outline."""

    bounds: dict[str, tuple[float, float]]  # every coordinate, in the order of the points' columns
    ball: tuple[str, ...] = ()
    outline: np.ndarray | None = None  # (n, 2)
    long: bool = False  # many windows of time, drawn as a wide strip
    star: tuple[str, ...] = ()  # the outline's coordinates, if they are not the last two of space
    contains: Callable[[np.ndarray], np.ndarray] | None = None  # of points in space, for any other shape
    loops: tuple[np.ndarray, ...] = ()  # its boundary, if it is flat

    @property
    def space(self) -> list[str]:
        return [name for name in self.bounds if name != "t"]

    @property
    def plane(self) -> list[str]:
        """The two coordinates of a slice."""
        return self.space[:2] if self.outline is None else list(self.star or self.space[-2:])

    def extent(self) -> dict[str, tuple[float, float]]:
        """The bounding box."""
        if self.outline is None:
            return dict(self.bounds)
        corners = zip(self.outline.min(axis=0), self.outline.max(axis=0), strict=True)
        return self.bounds | dict(zip(self.plane, corners, strict=True))


@dataclass(frozen=True)
class View:
    axes: tuple[str, ...]  # horizontal, then vertical
    vectors: tuple[np.ndarray, ...]
    points: np.ndarray  # (*pixels, d)
    inside: np.ndarray  # (*pixels,)
    loops: tuple[np.ndarray, ...]  # closed lines, with the region on their left
    caption: str
    is_strip: bool
    is_masked: bool = False  # whether the pixels alone show its edge

    @property
    def is_to_scale(self) -> bool:
        width, height = (np.ptp(vector) for vector in self.vectors)
        return bool(self.loops) or self.is_masked or ("t" not in self.axes and 0.2 < width / height < 5)

    def evaluate(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(batch, *pixels). The function is asked only for points in the region."""
        # Of a batch, only the first few instances are drawn; pieces keep the others out of memory.
        points = self.points[self.inside]
        step = int(np.clip(_PIECE_VALUES // np.size(function(points[:1])), 1, _PIECE))
        pieces = np.split(points, range(step, len(points), step))
        found = np.hstack([np.atleast_2d(function(piece))[:MAX_INSTANCES].copy() for piece in pieces])
        values = np.full((len(found), *self.inside.shape), np.nan)
        values[:, self.inside] = found
        return values

    def extended(self, values: np.ndarray) -> np.ndarray:
        """Pixels outside take the nearest value inside, so that clipping leaves a clean edge."""
        return (
            values
            if self.is_masked
            else values[
                tuple(distance_transform_edt(~self.inside, return_distances=False, return_indices=True))
            ]
        )


def views_of(region: Region) -> list[View]:
    """The whole region if it has one or two coordinates, or else three slices in its first two of space."""
    extent, plane = region.extent(), region.plane
    if len(extent) <= 2:
        return [_view(region, sorted(extent, key=lambda name: name != "t"), {})]
    if region.contains and len(region.space) == 3:
        return [_fullest(region, name) for name in region.space[::-1]]
    centre = {name: (low + high) / 2 for name, (low, high) in extent.items() if name not in plane}
    across = "t" if "t" in centre else next(iter(centre))
    low, high = extent[across]
    fractions = (0.2, 0.6, 1.0) if across == "t" else (0.25, 0.5, 0.75)
    return [_view(region, plane, centre | {across: high - (1 - part) * (high - low)}) for part in fractions]


def _fullest(region: Region, across: str) -> View:
    """Of a few slices of a solid at the last time, the one that shows the most edges."""
    (low, high), plane = region.bounds[across], [name for name in region.space if name != across]
    last = {"t": region.bounds["t"][1]} if "t" in region.bounds else {}
    views = [
        _view(region, plane, last | {across: low + share * (high - low)})
        for share in (0.5, 0.1, 0.3, 0.7, 0.9)
    ]
    return max(
        views,
        key=lambda view: sum(np.diff(view.inside, axis=axis).sum() for axis in (0, 1)) + view.inside.any(),
    )


def interpolant(axes: dict[str, np.ndarray], values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Values ([batch,] *axes) on a grid as a function that can be drawn, NaN beyond the grid."""
    batch_last = np.moveaxis(values.reshape(-1, *map(len, axes.values())), 0, -1)
    linear = RegularGridInterpolator(tuple(axes.values()), batch_last.astype(float), bounds_error=False)
    return lambda points: linear(points).T


def _view(region: Region, axes: list[str], held: dict[str, float]) -> View:
    is_strip = region.long and len(axes) == 2 and "t" in axes
    counts = [_CURVE_POINTS] if len(axes) == 1 else [_STRIP_PIXELS if is_strip else _PIXELS, _PIXELS]
    extent = region.extent()
    if region.contains:  # square pixels, and enough of them for small holes
        sides = np.array([np.ptp(extent[name]) for name in axes])
        counts = (
            np.clip(1.7 * _PIXELS * sides / np.sqrt(sides.prod()), 64, _STRIP_PIXELS).astype(int).tolist()
        )
    vectors = tuple(np.linspace(*extent[name], count) for name, count in zip(axes, counts, strict=True))
    grids = dict(zip(axes, np.meshgrid(*vectors, indexing="ij"), strict=True))
    columns = {name: grids[name] if name in grids else np.full(counts, held[name]) for name in region.bounds}

    inside, outline = np.ones(counts, dtype=bool), region.outline
    if outline is not None:
        plane = np.stack([grids[name].ravel() for name in axes], axis=-1)
        # Pixels on the outline itself fall on either side of it; those a little within do not.
        shifts = 1e-4 * np.ptp(outline, axis=0) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        inside = np.all([Path(outline).contains_points(plane + shift) for shift in shifts], axis=0).reshape(
            counts
        )
    elif region.contains:
        inside = region.contains(np.stack([columns[x].ravel() for x in region.space], 1)).reshape(counts)
    elif region.ball:
        inside = np.sum([columns[name] ** 2 for name in region.ball], axis=0) <= 1
        if len(axes) == 2 and set(axes) <= set(region.ball):
            radius = np.sqrt(1 - sum(held.get(name, 0.0) ** 2 for name in region.ball))
            angles = np.linspace(0, 2 * np.pi, 200)
            outline = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.stack(list(columns.values()), axis=-1)
    loops, masked = (
        region.loops if outline is None else (outline,),
        bool(region.contains and not region.loops),
    )
    return View(tuple(axes), vectors, points, inside, loops, _caption(held), is_strip, masked)


def _caption(held: dict[str, float]) -> str:
    """`t = 0.5, x3 = x4 = x5 = 0`."""
    names: dict[tuple[bool, float], list[str]] = {}
    for name, value in held.items():
        names.setdefault((name == "t", value), []).append(name)
    return ", ".join(f"{' = '.join(group)} = {value:.4g}" for (_, value), group in names.items())
