"""The sampler's pairs as plain arrays, for models other than ours."""

import collections
import re
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.problem.expressions import symbol
from sno.problem.relation import Relation
from sno.problem.statement import Problem
from sno.sampling.sampler import Batch
from sno.spaces.axis import Axis
from sno.spaces.build import build_space
from sno.spaces.extent import Extent
from sno.spaces.interval import Interval
from sno.spaces.periodic import Periodic
from sno.spaces.space import Space

POINTS = "points"


class Equispaced(Interval):
    """For sampling only: polynomials of high degree are useless on these nodes."""

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.linspace(-1, 1, count), np.full(count, 1 / count)


def equispaced_space(problem: Problem, count: int, units: Sequence[float] | None = None) -> Space:
    """A box with `count` evenly spaced nodes along each coordinate."""
    if not Extent(problem.domain).fills_box:
        raise SnoError(
            "An equispaced grid needs a box, not a ball or a star or a shape. Use the model's own grid."
        )
    for relation in problem.relations:
        for name in relation.names:
            function, orders = problem.names.derivatives.get(name, (name, ()))
            if function in problem.fields and any(orders):
                raise SnoError(f"{name} is not exact on an equispaced grid. Use the model's own grid.")
    limits.check(count, limits.AXIS_NODES, "The number of nodes along a coordinate", "Use fewer.")
    nodes = count ** len(problem.coordinates)
    limits.check(nodes, limits.GRID_NODES, "The number of nodes", "Use fewer along each coordinate.")
    space = build_space(problem)
    axes: list[Axis] = [
        Equispaced(name, bounds, count, axis.constraints)
        if isinstance(axis, Interval)
        else Periodic(name, bounds, count)
        for axis, (name, bounds) in zip(space.axes, problem.domain.bounds.items(), strict=True)
    ]
    return Space(problem, axes, space.relations, units)


def pair_keys(space: Space) -> dict[Relation, tuple[str, float]]:
    """Each relation's key, and what its side is divided by to give the values there.

    A draw gives every relation a side of its own. That is an input only where the side is a multiple of an
    input that no other equation or condition holds. Otherwise the key is the relation's label.
    """
    problem, keys = space.problem, {}
    taken = {*problem.unknowns, *problem.sources, *problem.ranges, *problem.fields}
    places = collections.Counter((one.input, one.face) for one in space.relations)
    lists, counts = {name for (name, _), count in places.items() if count > 1}, collections.Counter[str]()
    for relation in space.relations:
        if len(relation.functions) == 1 and relation.input not in lists:
            (name,) = relation.functions
            holders = {one.input for one in space.relations if name in one.functions}
            if len(holders) == 1 and (factor := relation.side / symbol(name)).is_number:
                keys[relation] = name, float(factor)
                continue
        label = re.sub(r"\W+", "_", relation.input)
        counts[label] += 1
        keys[relation] = f"{label}_{counts[label]}" if relation.input in lists | taken else label, 1.0
    return keys


def pair_arrays(space: Space, batch: Batch) -> dict[str, np.ndarray]:
    """Values (count, n) in the user's units, and where they lie, (1 or count, n, d).

    The places are under `points` for the whole grid, and under `<key>_points` for a condition.
    """
    instance, like = batch.instance, batch.u.new_zeros((), dtype=torch.float64)
    parts: dict[str, list[Tensor]] = {POINTS: [space.locations(instance.shape, like)]}
    for name, unit, values in zip(space.problem.unknowns, space.units, batch.u.unbind(1), strict=True):
        parts[name] = [unit * values.flatten(1)]
    for (relation, (key, factor)), values in zip(pair_keys(space).items(), instance.data, strict=True):
        parts.setdefault(key, []).append(values.flatten(1) / factor)
        if relation.face is not None:
            places = space.locations(instance.shape, like, relation.face)
            parts.setdefault(f"{key}_{POINTS}", []).append(places)
    for name, values in instance.given.items():
        parts[name] = [values.flatten(1) if name in space.problem.fields else values.flatten()]
    if (vertices := space.vertices(instance.shape)) is not None:
        parts["geometry"] = [vertices.double()]
    return {name: torch.cat(pieces, int(len(pieces) > 1)).numpy() for name, pieces in parts.items()}
