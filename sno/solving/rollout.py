"""Continuing in time: windows of the trained length, each starting from the one before."""

import math

import numpy as np

from sno import limits
from sno.errors import SnoError
from sno.problem.domain import START, TIME
from sno.problem.names import names_in
from sno.spaces.space import Space


def window_shifts(space: Space, until: float | None) -> list[float]:
    """How much later each window starts than the trained one. The last is moved back to end at `until`."""
    if until is None:
        return [0.0]
    problem = space.problem
    if TIME not in problem.domain.intervals:
        raise SnoError("until: this problem has no start in time to continue from. Leave it out.")
    start, end = problem.domain.bounds[TIME]
    if (
        isinstance(until, bool)
        or not isinstance(until, int | float | np.number)
        or not start < until < math.inf
    ):
        raise SnoError(f"until: expected a finite time after t = {start:g}, got {until!r}.")
    windows = (until - start) / (end - start)
    limits.check(windows, limits.WINDOWS, "until: the number of windows", "Train on a longer interval in t.")
    if windows <= 1 + 1e-9:
        return [0.0]
    _check_repeatable(space)
    return [index * (end - start) for index in range(math.ceil(windows - 1e-9) - 1)] + [float(until) - end]


def _check_repeatable(space: Space) -> None:
    for relation in space.problem.relations:
        slopes = (slope for name, slope in relation.slopes.items() if name not in relation.varying)
        if any(
            TIME in names_in(slope) for slope in slopes
        ):  # the linear path holds those of the first window
            raise SnoError(
                "until: the problem's coefficients depend on t. Train on the whole interval instead."
            )
        if space.axis_of(START) in space.across(relation.face):
            if relation.face != START:
                raise SnoError(
                    f"until: '{relation.input}' is given after the start. Train on the whole interval."
                )
            if relation not in space.relations:
                raise SnoError(
                    f"until: '{relation.input}' is built in as zero, so no later window can start. "
                    "Train without its 'equals'."
                )
