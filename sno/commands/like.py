"""`sno fit --like`: a prior that resembles a few of the user's own solutions.

A draw with amplitude a and frequency scale s has rms u = a and rms du/dx = a s, which gives both.
"""

import os
from collections.abc import Mapping
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from sno.errors import SnoError
from sno.formats.read import read_field
from sno.problem.domain import TIME, Domain
from sno.problem.statement import Problem
from sno.spaces.extent import Extent

_BELOW, _ABOVE = 0.5, 1.5  # the least spread about the median
_MOST_FIELDS = 256
_MOST_CENTRES = 2_000
_FLAT = 1e-4  # a scale times the data's extent, below which nothing varies
_UNRESOLVED = 1.2  # a scale times the spacing; white noise gives about 1.4


def fit_prior(problem_block: Mapping[str, Any], spec: str | Path) -> dict[str, Any]:
    """The block with `prior.amplitudes`, and `prior.scales` of each coordinate along which the data vary."""
    problem = Problem.from_dict(problem_block)
    if len(problem.unknowns) > 1:
        raise SnoError(
            f"--like fits the prior of one unknown, and this problem has {', '.join(problem.unknowns)}. "
            "List typical inputs under `examples` in the config instead."
        )
    columns, fields = _read(spec, problem.unknowns[0], problem.domain)
    sizes, slopes = _on_grid(columns, fields) or _scattered(columns, fields, spec)
    scales = {name: slope / sizes for name, slope in zip(columns, slopes, strict=True)}
    notes = [
        f"The data barely resolve {name}, or are noisy, so its scale is doubtful. Give finer, smooth fields."
        for name, column in columns.items()
        if np.median(scales[name]) * np.median(np.diff(np.unique(column))) > _UNRESOLVED
    ]
    scales = {name: s for name, s in scales.items() if np.median(s) * np.ptp(columns[name]) > _FLAT}
    plane = Extent(problem.domain).plane
    if star := [name for name in plane if name in scales]:
        # Training shapes have one mean size, and face every way.
        radius = np.mean([np.ptp(columns[name]) for name in star]) / 2
        pooled = np.sqrt(np.mean([scales[name] ** 2 for name in star], axis=0))
        scales |= {name: pooled * radius / problem.domain.half_length(name) for name in plane}

    block = problem.to_dict()
    prior = block["prior"] = dict(block.get("prior") or {})
    given = prior.get("scales") or {}
    found = {name: _spread(values) for name, values in scales.items()}
    prior["scales"] = {**(given if isinstance(given, Mapping) else dict.fromkeys(problem.coordinates, given))}
    prior["scales"] |= found
    prior["amplitudes"] = _spread(sizes)
    lines = [
        f"The prior, from {len(fields)} field{'s' * (len(fields) > 1)} in {spec}:",
        f"  amplitudes: {prior['amplitudes']}",
        *(
            f"  scales of {name}: {found.get(name, 'unchanged, as the data do not vary along it')}"
            for name in problem.coordinates
        ),
    ]
    if not int(os.environ.get("LOCAL_RANK", 0)) and not int(os.environ.get("SLURM_PROCID", 0)):
        print("\n".join(lines + notes))
    return block


def _spread(values: np.ndarray) -> list[float]:
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    low = np.clip(low, 0.1 * middle, _BELOW * middle)
    return [float(f"{value:.3g}") for value in (low, middle, max(high, _ABOVE * middle))]


def _read(spec: str | Path, unknown: str, domain: Domain) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The coordinates that vary over the sorted points, and the fields that are not zero, (fields, n)."""
    extent = Extent(domain)
    points, values = read_field(spec, unknown, extent.bounds, {}, bare=extent.fills_box)
    if points is None:
        raise SnoError(
            f"{spec} holds constants, not fields. Give {unknown} with {', '.join(domain.coordinates)}."
        )
    fields = np.atleast_2d(values)
    fields = fields[fields.any(1)][:_MOST_FIELDS].astype(float)
    if not len(fields):
        raise SnoError(f"{spec}: {unknown} is zero everywhere. Give typical solutions of the problem.")
    if TIME in domain.bounds:  # fields without a time arrive repeated at several
        times = points[:, domain.coordinates.index(TIME)]
        first, levels = times == times.min(), len(np.unique(times))
        repeats = (fields[:, times == time] for time in np.unique(times))
        if first.sum() * levels == len(times) and all(np.array_equal(u, fields[:, first]) for u in repeats):
            points, fields = points[first], fields[:, first]
    columns = {name: x for name, x in zip(domain.coordinates, points.T, strict=True) if np.ptp(x)}
    if not columns:
        raise SnoError(f"{spec}: {unknown} does not vary along any coordinate. Give whole fields.")
    for name, column in columns.items():
        low, high = domain.bounds[name]
        if name not in (TIME, *extent.plane) and np.abs(column - (low + high) / 2).max() > high - low:
            raise SnoError(
                f"{spec}: {name} runs from {column.min():g} to {column.max():g}, but the domain's from "
                f"{low:g} to {high:g}. Give both in the same units."
            )
    return columns, fields


def _on_grid(columns: dict[str, np.ndarray], fields: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The rms values (fields,) and derivatives (coordinates, fields), if the points form a grid."""
    axes = [np.unique(column) for column in columns.values()]
    if np.prod([len(axis) for axis in axes], dtype=float) != fields.shape[1]:
        return None
    block = fields.reshape(-1, *map(len, axes))

    def rms(values: np.ndarray) -> np.ndarray:
        squares = values**2
        for axis in reversed(axes):
            squares = np.average(squares, axis=-1, weights=np.gradient(axis))
        return np.sqrt(squares)

    slopes = [rms(CubicSpline(axis, block, index)(axis, 1)) for index, axis in enumerate(axes, 1)]
    return rms(block), np.array(slopes)


def _scattered(
    columns: dict[str, np.ndarray], fields: np.ndarray, spec: str | Path
) -> tuple[np.ndarray, np.ndarray]:
    """The same from a least-squares quadratic about each of some points."""
    points = np.column_stack(list(columns.values()))
    count, dimensions = points.shape
    pairs = list(combinations_with_replacement(range(dimensions), 2))
    neighbours = 3 * (1 + dimensions + len(pairs))
    if count < 2 * neighbours:
        raise SnoError(f"{spec}: {count} scattered points are too few. Give at least {2 * neighbours}.")
    # Neighbours must reach the next level of a coordinate that has only a few.
    units = np.array([np.ptp(x) / min(len(np.unique(x)), count ** (1 / dimensions)) for x in points.T])
    points = points / units
    centres = np.random.default_rng(0).permutation(count)[:_MOST_CENTRES]
    near = KDTree(points).query(points[centres], neighbours)[1]
    offsets = points[near] - points[centres, None]
    terms = [
        np.ones(near.shape),
        *offsets.transpose(2, 0, 1),
        *(offsets[..., pair].prod(-1) for pair in pairs),
    ]
    weights = np.linalg.pinv(np.stack(terms, -1), 1e-6)[:, 1 : 1 + dimensions] / units[:, None]
    slopes = [np.sqrt(np.mean(np.einsum("cdk,ck->cd", weights, u[near]) ** 2, axis=0)) for u in fields]
    return np.sqrt(np.mean(fields**2, axis=1)), np.array(slopes).T
