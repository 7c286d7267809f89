"""Finds samples too sparse for the second reading to judge.

That reading raises the interpolant's degree by two. An axis of 5, 7 or 9 nodes leaves room for one only,
which changes nothing where the samples are antisymmetric. So these axes are checked against a lower degree.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from sno.errors import SnoError
from sno.solving.interpolation.field import SampledField
from sno.solving.samples import as_numpy

_BLIND_SIZES = (5, 7, 9)
_DISAGREEMENT = 0.1


def too_sparse(field: SampledField) -> np.ndarray:
    """Per instance of the samples: whether two degrees disagree between the nodes of such an axis."""
    sparse = np.zeros(field.batch or 1, bool)
    try:
        axes, block = field.grid()
    except SnoError:  # scattered samples are read by kernels, which have no such blind spot
        return sparse
    for dim, axis in enumerate(axes, 1):
        if axis.size in _BLIND_SIZES and axis.period is None:
            between = (axis.nodes[1:] + axis.nodes[:-1]) / 2
            low, high = (
                make_interp_spline(axis.nodes, as_numpy(block), degree, axis=dim, check_finite=False)(between)
                for degree in (axis.size - 4, axis.size - 1)
            )
            change, size = (np.linalg.norm(x.reshape(len(sparse), -1), axis=1) for x in (high - low, high))
            sparse |= change > _DISAGREEMENT * size
    return sparse
