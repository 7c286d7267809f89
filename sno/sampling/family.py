"""The answers that a model will be asked for, as a few solved examples about which the sampler draws."""

import numpy as np
import torch
from torch import Tensor, nn

from sno.spaces.axis import Axis
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import Table, transform

_NEIGHBOURS = 4
_RIPPLES = (1e-4, 5e-3)  # their least and greatest size, in each unknown's unit
_REACH = 0.35  # a draw's deviation towards each of two neighbours, in units of their distance
# The general prior's share of a draw. It keeps the model useful on inputs unlike the examples.
SHARES = Table(np.array([1e-4, 3e-4, 1e-3, 1e-3, 3e-3, 1e-2, 3e-2, 0.2]))


def _waves(axis: Axis) -> Table:
    """(nodes, functions), whose random sum has unit size."""
    functions = axis.smooth(axis.size if axis.period else 4)
    weights = 1 / (1 + (np.arange(functions.shape[1]) / functions.shape[1] * 2.5) ** 2)
    return Table(functions * weights / np.linalg.norm(weights))


class Family(nn.Module):
    """Buffers hold the examples' unknowns, parameters and fields."""

    u: Tensor  # (examples, unknowns, *shape)
    neighbours: Tensor  # (examples, nearest others)

    def __init__(self, space: Space, count: int) -> None:
        super().__init__()
        self.space, problem = space, space.problem
        self.ends = {**problem.ranges, **{name: field.range for name, field in problem.fields.items()}}
        self.register_buffer("u", torch.zeros(count, space.unknowns, *space.shape, dtype=torch.float64))
        self.register_buffer(
            "neighbours", torch.zeros(count, max(1, min(_NEIGHBOURS, count - 1)), dtype=torch.long)
        )
        periodic = any(axis.period for axis in space.axes)
        self._waves = [_waves(axis) for axis in space.axes if periodic]
        for index, name in enumerate(self.ends):
            shape = space.shape if name in problem.fields else (1,) * len(space.axes)
            self.register_buffer(f"given{index}", torch.zeros(count, *shape, dtype=torch.float64))

    @property
    def given(self) -> dict[str, Tensor]:
        return {name: self.get_buffer(f"given{index}") for index, name in enumerate(self.ends)}

    @property
    def instance(self) -> Instance:
        return Instance([self.u], self.given)

    def fill(self, u: Tensor, given: dict[str, Tensor]) -> None:
        self.u.copy_(u)
        for name, values in self.given.items():
            values.copy_(given[name])
        weighted = (self.u * self.space.weight_table.like(self.u).sqrt()).flatten(1)
        distances = torch.cdist(weighted, weighted).fill_diagonal_(torch.inf)
        self.neighbours.copy_(distances.argsort(stable=True)[:, : self.neighbours.shape[1]])

    def draw(self, count: int, generator: torch.Generator, like: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Unknowns, parameters and fields: an example, moved towards or away from two of its neighbours."""
        first = torch.randint(len(self.u), (count,), generator=generator, device=like.device)
        picks = torch.randint(self.neighbours.shape[1], (count, 2), generator=generator, device=like.device)
        others = self.neighbours.to(like.device)[first].gather(1, picks)
        moves = _REACH * torch.randn(count, 2, generator=generator, dtype=like.dtype, device=like.device)
        weights = like.new_zeros(count, len(self.u)).scatter_add_(1, others, moves)
        weights.scatter_add_(1, first[:, None], 1 - moves.sum(1, keepdim=True))

        def mixed(values: Tensor) -> Tensor:
            return torch.tensordot(weights, values.to(like), 1)

        given = {
            name: (mixed(values.log()).exp() if self.ends[name][0] > 0 else mixed(values)).clamp(
                *self.ends[name]
            )
            for name, values in self.given.items()
        }
        return mixed(self.u) + self._ripples(count, generator, like), given

    def _ripples(self, count: int, generator: torch.Generator, like: Tensor) -> Tensor | float:
        """Small waves of every length on a period. A rollout amplifies those that training never shows."""
        if not self._waves:
            return 0.0
        shape = (count * self.space.unknowns, *(table.array.shape[1] for table in self._waves))
        noise = transform(
            torch.randn(shape, generator=generator, dtype=like.dtype, device=like.device), self._waves
        )
        sizes = torch.rand(count, generator=generator, dtype=like.dtype, device=like.device)
        sizes = _RIPPLES[0] * (_RIPPLES[1] / _RIPPLES[0]) ** sizes
        return noise.unflatten(0, (count, -1)) * sizes.reshape(-1, *(1,) * noise.ndim)
