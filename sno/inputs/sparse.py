"""Finds samples too sparse for the second reading to judge, since it only raises the interpolant's degree."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from sno.errors import SnoError
from sno.inputs.interpolation.field import SampledField
from sno.inputs.samples import as_numpy

# These leave room for one more degree only, which changes nothing where the samples are antisymmetric.
_BLIND_SIZES = (5, 7, 9)
_DISAGREEMENT = 0.1
_STENCIL = 5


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
