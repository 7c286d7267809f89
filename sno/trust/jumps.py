"""The vibration that a weak form's steps in time have lost, from the jumps between their pieces.

The steps damp what they cannot follow, and no finer grid of the same kind shows it. But what they drop at a
piece's start is a jump, in the solution or in a rate. That is an error only where the equations keep it.
"""

import math

import torch
from torch import Tensor

from sno.problem.domain import START, TIME
from sno.problem.pairing import paired, starts_of
from sno.spaces.instance import Instance
from sno.spaces.pieces import Pieces
from sno.spaces.space import Space
from sno.spaces.tensors import along


class Jumps:
    """With the interface of `Evolution`. `carried` holds the squares of the relative jumps so far."""

    def __init__(self, space: Space) -> None:
        self.space = self.moments = space
        problem, self.time = space.problem, space.axis_of(START)
        own = dict(zip(paired(problem.equations), problem.equations, strict=True))
        self.starts = {
            (unknown, order): index
            for (unknown, order), index in starts_of(problem.domain, space.relations).items()
            if problem.order([TIME]) > 1 or own[unknown].order(problem.domain.space, unknown) < 2
        }

    def error(
        self, u: Tensor, instance: Instance, carried: Tensor | None = None, until: float = math.inf
    ) -> tuple[Tensor, Tensor]:
        space, axis = self.space, self.space.axes[self.time]
        assert isinstance(axis, Pieces)
        weights, squares = space.weight_table.like(u), u.new_zeros(u.shape[:2])
        across = weights.sum(self.time, keepdim=True)
        for (unknown, order), index in self.starts.items():
            (factor,) = space.relations[index].constant_slopes.values()
            start = (instance.data[index] / (factor * space.units[unknown])).expand(
                len(u), *space.shape_of(START)
            )
            values = along(u[:, unknown], axis.differentiation((order,))[0].like(u), self.time)
            pieces = values.movedim(self.time + 1, 1).unflatten(1, (axis.pieces, -1))
            before = torch.cat(
                [space.conforming(start[:, None])[:, 0].movedim(self.time + 1, 1), pieces[:, :-1, -1]], 1
            )
            lost = (across.flatten() * (pieces[:, :, 0] - before).square()).sum((1, 2))
            # A lost rate is that of a faster vibration, so its share of the rate bounds its share of u.
            size = (weights * values.square()).flatten(1).sum(1).clamp(min=1e-300)
            squares[:, unknown] += lost / size / 2
        squares = squares if carried is None else squares + carried
        return (squares * (weights * u.square()).flatten(2).sum(2)).sqrt(), squares
