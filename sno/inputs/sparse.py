"""Finds samples too sparse for the second reading to judge, since it only raises the interpolant's degree."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from sno.errors import SnoError
from sno.inputs.interpolation.field import SampledField
from sno.inputs.interpolation.sites import SAME_PLANE
from sno.inputs.places import places_of
from sno.inputs.samples import as_numpy
from sno.problem.domain import TIME
from sno.problem.statement import Problem
from sno.spaces.extent import Extent
from sno.spaces.outline import Outline

# These leave room for one more degree only, which changes nothing where the samples are antisymmetric.
_BLIND_SIZES = (5, 7, 9)
_DISAGREEMENT = 0.1
_STENCIL = 5  # also the fewest values of a coordinate that can show whether they suffice
_OTHER_UNITS = 20  # samples that span this many domains are likely in inches, centimetres or less

ROUGH = (
    "{name} is rougher than the model can represent, or has too few samples. Smooth it, sample it more "
    "densely, or train with larger problem.prior.scales or a finer encoder.grid."
)

Doubt = tuple[np.ndarray, str]  # whether each instance is meant, or one flag for all, and the warning


def sample_doubts(
    field: SampledField, name: str, problem: Problem, until: float | None, outline: Outline | None
) -> list[Doubt]:
    """The reasons to think that the samples of the input `name` do not determine it."""
    extent, places = Extent(problem.domain, until, outline), places_of(name, problem)
    boxes, on_rim = extent.boxes(), all(map(extent.is_closed, places))
    boxes = boxes + SAME_PLANE * (boxes - boxes[::-1])
    doubts = []
    for column, coordinate in enumerate(problem.coordinates):
        if all(coordinate in problem.domain.pins(place) for place in places):
            continue
        low, high = boxes[..., column]
        if coordinate in problem.domain.periodic:
            low, high = low - np.inf, high + np.inf
        levels = _levels(field, column)
        count = max(len(levels), len(low))
        pairs = zip(levels * (count // len(levels)), *np.broadcast_to([low, high], (2, count)), strict=True)
        inside, total, span = np.array(
            [(np.diff(x.searchsorted([a, b]))[0], len(x), x[-1] - x[0]) for x, a, b in pairs]
        ).T
        # A polygon's boundary is well described by values at its few corners.
        few = (inside < _STENCIL) & ((inside < total) | (not on_rim))
        few |= (span > _OTHER_UNITS * (high - low)) & (coordinate != TIME)  # a record may outlast a solve
        if few.any() and (few := few & _varies(field, column)).any():
            first = few.argmax()
            own, seen = levels[first % len(levels)], int(inside[first % count])
            remedy = f"Check the units of {coordinate}, or add" if seen < len(own) else "Add"
            warning = (
                f"{field.subject} have too few values of {coordinate} in the domain: {seen} of {len(own)}, "
                f"which run from {own[0]:g} to {own[-1]:g}. {remedy} samples there."
            )
            doubts.append((few, warning))
    return [*doubts, (too_sparse(field), ROUGH.format(name=name))]


def _levels(field: SampledField, column: int) -> list[np.ndarray]:
    """The ascending values of one coordinate, for all instances or for each."""
    if field.axes is not None:
        return [np.unique(field.axes[column])]
    assert field.points is not None
    return [np.unique(own) for own in as_numpy(field.points)[..., column]]


def _varies(field: SampledField, column: int) -> np.ndarray:
    """Per instance of the samples. Where nothing varies along a coordinate, any spacing will do."""
    try:
        spread = np.ptp(as_numpy(field.grid()[1]), axis=1 + column)
    except SnoError:
        spread = np.ptp(as_numpy(field.values), axis=1)
    return spread.reshape(len(spread), -1).any(1)


def too_sparse(field: SampledField) -> np.ndarray:
    """Per instance of the samples: whether they jump from node to node, or two degrees disagree."""
    sparse = np.zeros(field.batch or 1, bool)
    try:
        axes, block = field.grid()
    except SnoError:  # scattered samples are read by kernels, which have no such blind spot
        return sparse
    for dim, axis in enumerate(axes, 1):
        if axis.size > _STENCIL:
            sparse |= _jumpy(axis.given, np.moveaxis(as_numpy(block), dim, -1))
        if axis.size in _BLIND_SIZES and axis.period is None:
            between = (axis.nodes[1:] + axis.nodes[:-1]) / 2
            low, high = (
                make_interp_spline(axis.nodes, as_numpy(block), degree, axis=dim, check_finite=False)(between)
                for degree in (axis.size - 4, axis.size - 1)
            )
            change, size = (np.linalg.norm(x.reshape(len(sparse), -1), axis=1) for x in (high - low, high))
            sparse |= change > _DISAGREEMENT * size
    return sparse


def _jumpy(nodes: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """No reading can place a jump between two samples. Fourth differences, scaled to at most 1, find it."""
    stencils = sliding_window_view(nodes, _STENCIL)
    gaps = (stencils[:, :, None] - stencils[:, None]) / np.ptp(stencils, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(_STENCIL)).prod(2)
    weights /= np.abs(weights).sum(1, keepdims=True)
    differences = np.einsum("...nk,nk->...n", sliding_window_view(lines, _STENCIL, axis=-1), weights)
    change, size = (np.linalg.norm(x.reshape(len(lines), -1), axis=1) for x in (differences, lines))
    return change > _DISAGREEMENT * size
