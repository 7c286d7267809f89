"""Reasons for distrust that do not depend on the size of the estimate."""

import math

import torch
from torch import Tensor

from sno.models.linear import LinearPath
from sno.problem.domain import Face
from sno.problem.expressions import evaluate
from sno.problem.part import Part
from sno.problem.weak import Tested
from sno.spaces.instance import Instance

TRUSTED_ERROR = 0.05
UNCONVERGED = (
    "finetuning did not converge: the inputs may be too large, or have no solution. Use smaller inputs, or "
    "train with such inputs under `examples`, larger problem.prior.amplitudes or more finetune.steps."
)
CHAOS = (
    "small errors grow from one time window to the next, as in chaos. Stop earlier, or train with a finer "
    "encoder.grid."
)
_UNBALANCED = (
    "the sources and the fluxes through the boundary do not balance, so there is no solution. Balance them, "
    "or let a condition give {names} itself."
)
_RANGE_MARGIN = 1e-3
_FLOOR = 1e-3
_IMBALANCE = 0.02  # of the terms' mean size


def misgivings(linear: LinearPath, instance: Instance, best: Tensor) -> list[tuple[Tensor, str]]:
    """Each warning, and the instances that it concerns."""
    problem, found = linear.space.problem, linear.space.shape_warnings(instance.shape)
    ranges = {**problem.ranges, **{name: field.range for name, field in problem.fields.items()}}
    for name, (low, high) in ranges.items():
        values = instance.given[name].flatten(1)
        below = values.amin(1) < low - _RANGE_MARGIN * min(high - low, abs(low) or 1)
        above = values.amax(1) > high + _RANGE_MARGIN * (high - low)
        warning = f"{name} leaves its trained range [{low:g}, {high:g}]. Train with a wider one."
        found.append((below | above, warning))
    if not all(isinstance(condition.face, Face | Part) for condition in problem.conditions):
        names = " or ".join(problem.floating or problem.unknowns)
        unbalanced = _unbalanced_loads if linear.space.weak else _unbalanced
        found.append((unbalanced(linear, instance, best), _UNBALANCED.format(names=names)))
    return found


def _unbalanced(linear: LinearPath, instance: Instance, best: Tensor) -> Tensor:
    """Where only a mean or a point holds an unknown, any solver adds the even source that the data lacks.

    Every grid adds the same one, so it shows only in the residual: as its median, which spares a corner.
    """
    space, u = linear.space, linear.basis.unknowns(best)
    state, weights = space.state(u, instance.shape), space.weight_table.like(u)
    lookup = space.lookup(None, state, instance.given, instance.shape, u)
    rates = [1 / space.problem.domain.half_length(name) for name in space.problem.coordinates]
    largest, flags = u.abs().flatten(1).amax(1).reshape(-1, *(1,) * len(space.axes)), []
    for equation, side in zip(space.equations, instance.data, strict=False):
        residual = (side - evaluate(equation.expression, lookup)).flatten(1).abs().median(1).values
        sizes = side.abs() + (u.new_zeros(()) + evaluate(equation.offset, lookup)).abs()
        for name, orders in equation.terms.items():  # the floor is for an equation whose terms all vanish
            floor = _FLOOR * largest * space.units[equation.owners[name]] * math.prod(map(pow, rates, orders))
            sizes = sizes + ((lookup(name).abs() + floor) * evaluate(equation.slopes[name], lookup)).abs()
        flags.append(residual > _IMBALANCE * (weights * sizes).flatten(1).sum(1))
    return torch.stack(flags).any(0)


def _unbalanced_loads(linear: LinearPath, instance: Instance, best: Tensor) -> Tensor:
    """The same in a weak form: an equation that no part of the boundary fixes must hold as an integral."""
    space, u = linear.space, linear.basis.unknowns(best)
    state, length = (
        space.state(u, {}),
        2 * min(map(space.problem.domain.half_length, space.problem.domain.space)),
    )
    tested = {i: one for i, one in enumerate(space.relations) if isinstance(one, Tested)}
    fixing = [one for one in tested.values() if one.fixes and isinstance(one.face, Part)]
    held = {j for one in fixing for j in (one.owners.values() if one.unknown is None else [one.unknown])}
    sums, sizes = u.new_zeros(2, space.unknowns, len(u))
    for index, relation in (
        (i, one) for i, one in tested.items() if not one.fixes and one.unknown not in held
    ):
        lookup, weights = (
            space.lookup(relation.face, state, instance.given, {}, u),
            space.measures(relation.face, u),
        )
        terms = sum((lookup(name) * evaluate(slope, lookup)).abs() for name, slope in relation.slopes.items())
        size = (weights * (instance.data[index].abs() + terms)).flatten(1).sum(1)
        sizes[relation.unknown] += size if relation.along is None else _FLOOR * size / length
        if relation.along is None:
            sums[relation.unknown] += (
                (weights * (instance.data[index] - evaluate(relation.expression, lookup))).flatten(1).sum(1)
            )
    return (sums.abs() > _IMBALANCE / 4 * sizes + 1e-9 * sizes.amax(0)).any(0)
