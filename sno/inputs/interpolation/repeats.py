"""Which sample points are the same point, and whether their values agree."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.interpolation.sites import JITTER, SAME_PLANE, Coordinate, describe

CONFLICT = 1e-3  # of an instance's largest value
SEAM_CONFLICT = 0.05  # the two ends of a periodic axis are measured or computed apart


def wrapped(column: np.ndarray, coordinate: Coordinate) -> np.ndarray:
    """A periodic coordinate within one period from its least value; the same array if it is already."""
    period = coordinate.period
    if period is None or np.ptp(column) < period * (1 - SAME_PLANE):
        return column
    offsets = (column - column.min()) % period
    offsets = np.where(offsets > period * (1 - SAME_PLANE), 0, offsets)
    # A point beyond the first period may only repeat one within it, so that their values can be compared.
    beyond = column - column.min() > period * (1 - SAME_PLANE)
    within = np.unique(offsets[~beyond])
    nearest = within[np.searchsorted((within[1:] + within[:-1]) / 2, offsets[beyond])]
    if (np.abs(offsets[beyond] - nearest) > SAME_PLANE * period).any():
        raise SnoError(
            f"span more than one period: {coordinate.name} runs from {column.min():.6g} to "
            f"{column.max():.6g}, and the period is {period:.6g}. Check the units, or keep one period."
        )
    offsets[beyond] = nearest
    return column.min() + offsets


def label_values(column: np.ndarray, length: float, loosely: bool) -> np.ndarray:
    """Number the distinct values in ascending order; `loosely` joins those that differ by rounding."""
    distinct, inverse = np.unique(column, return_inverse=True)
    if distinct[-1] - distinct[0] <= JITTER * length:
        return np.zeros(len(column), np.int64)
    gaps = np.diff(distinct)
    tolerance = min(5e-3 * gaps.max(), SAME_PLANE * length) if loosely else 1e-13 * length
    return np.concatenate([[0], np.cumsum(gaps > tolerance)])[inverse]


def label_rows(labels: Sequence[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of several columns' labels."""
    joint = labels[0]
    for column in labels[1:]:
        joint = np.unique(joint * (column.max() + 1) + column, return_inverse=True)[1]
    return joint


def check_agreement(
    points: np.ndarray, values: Tensor, twins: np.ndarray, coordinates: Sequence[Coordinate]
) -> None:
    """Refuse (rows, n) values that differ from those at `twins`, each point's first occurrence."""
    repeats = np.flatnonzero(twins != np.arange(len(twins)))
    if not len(repeats):
        return
    periods = np.array([one.period or np.inf for one in coordinates])
    across_seam = (np.abs(points[repeats] - points[twins[repeats]]) > periods / 2).any(1)
    numbers = values.detach().cpu().numpy()
    allowed = np.where(across_seam, SEAM_CONFLICT, CONFLICT) * np.abs(numbers).max(1, keepdims=True)
    conflicts = np.argwhere(np.abs(numbers[:, repeats] - numbers[:, twins[repeats]]) > allowed)
    if len(conflicts):
        row, index = conflicts[0][0], repeats[conflicts[0][1]]
        remedy = "Keep one of them, and check that no coordinate is missing."
        if across_seam[conflicts[0][1]]:
            remedy = "The two ends of a periodic axis are one point: give periodic data."
        raise SnoError(
            f"give two values, {numbers[row, twins[index]]:.6g} and {numbers[row, index]:.6g}, for the "
            f"point {describe(coordinates, points[index])}. {remedy}"
        )
