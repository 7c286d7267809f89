"""The sampler's pairs as plain arrays, for models other than ours."""

import numpy as np
import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.problem.domain import RIM
from sno.problem.statement import Problem
from sno.sampling.sampler import Batch
from sno.spaces.axis import Axis
from sno.spaces.build import build_space
from sno.spaces.interval import Interval
from sno.spaces.periodic import Periodic
from sno.spaces.space import Space

POINTS = "points"


class Equispaced(Interval):
    """For sampling only: polynomials of high degree are useless on these nodes."""

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.linspace(-1, 1, count), np.full(count, 1 / count)


def equispaced_space(problem: Problem, count: int) -> Space:
    """A box with `count` evenly spaced nodes along each coordinate."""
    if problem.domain.curved:
        raise SnoError("An equispaced grid needs a box, not a ball or a star. Use the model's own grid.")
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
    return Space(problem, axes, space.relations)


def pair_arrays(space: Space, batch: Batch) -> dict[str, np.ndarray]:
    """Values (count, n) under each input's name and `u`, and where they lie, (1 or count, n, d).

    The places are under `points` for the whole grid, and under `<name>_points` for a condition.
    """
    instance, like = batch.instance, batch.u.new_zeros((), dtype=torch.float64)
    parts: dict[str, list[Tensor]] = {
        POINTS: [space.locations(instance.shape, like)],
        "u": [batch.u.flatten(1)],
    }
    for relation, values in zip(space.relations, instance.data, strict=True):
        parts.setdefault(relation.input, []).append(values.flatten(1))
        if relation.face is not None:
            places = space.locations(instance.shape, like, relation.face)
            parts.setdefault(f"{relation.input}_{POINTS}", []).append(places)
    for name, values in instance.given.items():
        parts[name] = [values.flatten(1) if name in space.problem.fields else values.flatten()]
    if space.deforms:
        coordinates = space.coordinates(instance.shape, like)
        rim = [space.restrict(coordinates[name], RIM).flatten(1) for name in space.problem.domain.star]
        parts["geometry"] = [torch.stack(rim, -1)]
    return {name: torch.cat(pieces, int(len(pieces) > 1)).numpy() for name, pieces in parts.items()}
