"""Continuing in time: windows of the trained length, each starting from the one before."""

import math
from dataclasses import replace

import numpy as np
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.problem.domain import START, TIME
from sno.problem.expressions import evaluate
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along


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
        if TIME in relation.names:
            raise SnoError(
                "until: the problem's coefficients depend on t. Train on the whole interval instead."
            )
        if relation.face is not None and relation.face.coordinate == TIME:
            if relation.face != START:
                raise SnoError(f"until: '{relation.input}' is given at the end. Train on the whole interval.")
            if relation not in space.relations:
                raise SnoError(
                    f"until: '{relation.input}' is built in as zero, so no later window can start. "
                    "Train without its 'equals'."
                )


def hand_over(space: Space, u: Tensor, before: Instance, after: Instance, elapsed: float) -> Instance:
    """`after`, started from the state of u, the solution of `before`, `elapsed` into its window."""
    axis = space.axis_of(START)
    moment = Table(space.axes[axis].interpolation(space.axes[axis].nodes[:1] + elapsed)).like(u)
    before = before.to(u.dtype)
    whole = space.lookup(None, space.derivatives(u, before.shape), before.given, before.shape, u)

    def then(name: str) -> Tensor:
        values = whole(name)
        return along(values, moment, axis) if values.shape[axis + 1] > 1 else values

    data = [
        evaluate(relation.expression, then) if relation.face == START else values
        for relation, values in zip(space.relations, after.data, strict=True)
    ]
    return replace(after, data=data)  # type: ignore[arg-type]
