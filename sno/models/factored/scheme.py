"""What every square system of a linearised problem shares: its steps in time, and its interface.

The initial conditions act as a jump before the first node, which makes each piece in time a Lobatto IIIC
step. Along a `uniform` axis the slopes are averaged, so that the system splits.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from sno.models.factored.sweep import schur_by_pieces
from sno.problem.domain import START
from sno.problem.expressions import evaluate
from sno.problem.pairing import starts_of
from sno.spaces.pieces import Pieces
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along, spread

Slopes = Sequence[Mapping[str, Tensor]]  # per relation and term, (1, *the place's shape) or broadcastable


def slopes_at(space: Space, u: Tensor, given: Mapping[str, Tensor]) -> Slopes:
    state, zero = space.state(u, {}), u.new_zeros((1,) * (u.ndim - 1))
    lookups = (space.lookup(relation.face, state, given, {}, u) for relation in space.relations)
    return [
        {name: zero + evaluate(slope, lookup) for name, slope in relation.slopes.items()}
        for relation, lookup in zip(space.relations, lookups, strict=True)
    ]


def linearised(space: Space, slopes: Slopes, u: Tensor) -> dict[int, Tensor]:
    """What each relation that holds an unknown gives on u, with these slopes."""
    state, sides = space.state(u, {}), {}
    for index, (relation, own) in enumerate(zip(space.relations, slopes, strict=True)):
        lookup = space.lookup(relation.face, state, {}, {}, u)
        if own:
            sides[index] = functools.reduce(torch.add, (slope * lookup(name) for name, slope in own.items()))
    return sides


class Scheme(ABC):
    """What does not depend on the slopes."""

    def __init__(self, space: Space, uniform: Collection[int]) -> None:
        self.space, self.uniform = space, uniform
        self.starts = starts_of(space.problem.domain, space.relations)
        self.time = space.axis_of(START) if self.starts else None
        self.swept = self.time if self.time in uniform else None

    @abstractmethod
    def factor(self, slopes: Slopes) -> "Factors":
        """Raises `Singular`."""

    def pieces(self, axis: int) -> Pieces:
        own = self.space.axes[axis]
        assert isinstance(own, Pieces)
        return own

    @functools.cached_property
    def in_time(self) -> np.ndarray:
        """The derivative, of a function that is zero before the start."""
        assert self.time is not None
        axis = self.pieces(self.time)
        matrix = axis.differentiation((1,))[0].array.copy()
        matrix[0, 0] += axis.penalties[0]
        return matrix

    @functools.cached_property
    def schur(self) -> tuple[np.ndarray, np.ndarray]:
        if self.swept is None:
            return np.ones((1, 1)), np.ones((1, 1))
        return schur_by_pieces(self.in_time, self.pieces(self.swept).count)

    def averaged(self, slopes: Slopes) -> Slopes:
        def mean(slope: Tensor) -> Tensor:
            for axis in self.uniform:
                if slope.shape[axis + 1] > 1:
                    slope = along(slope, Table(self.space.axes[axis].weights[None]).like(slope), axis)
            return slope

        return [{name: mean(slope.detach().cpu()) for name, slope in own.items()} for own in slopes]


class Factors(ABC):
    """The inverse of one linearisation."""

    def __init__(self, scheme: Scheme, slopes: Slopes) -> None:
        self.scheme, self.space, self.slopes = scheme, scheme.space, slopes

    def solve(self, sides: Mapping[int, Tensor], mend: Tensor | None = None) -> Tensor:
        """Right-hand sides by relation, the rest being zero -> the unknowns, in float64.

        Added to the unknowns `mend`, the result closes the gaps that they have between pieces.
        """
        sides = {index: values.double() for index, values in sides.items()}
        for index, values in list(self._from_the_start(sides)):
            sides[index] = sides[index] + values if index in sides else values
        return self._solved(sides, mend)

    @abstractmethod
    def _solved(self, sides: Mapping[int, Tensor], mend: Tensor | None) -> Tensor: ...

    def _from_the_start(self, sides: Mapping[int, Tensor]) -> Iterator[tuple[int, Tensor]]:
        """What the initial conditions add to each term with a derivative in time."""
        own, space = self.scheme, self.space
        starts = {key: index for key, index in own.starts.items() if index in sides}
        if own.time is None or not starts:
            return
        column = space.columns[own.time].start
        for index, relation in enumerate(space.relations):
            for term, orders in relation.terms.items() if relation.face != START else ():
                for lower in range(orders[column]):
                    if (source := starts.get((relation.owners[term], lower))) is None:
                        continue
                    (factor,) = space.relations[source].constant_slopes.values()
                    start = sides[source].expand(-1, *space.shape_of(START))
                    start = space.along_axes(start, (*orders[:column], 0, *orders[column + 1 :]))
                    line = np.linalg.matrix_power(own.in_time, orders[column] - 1 - lower)[:, 0]
                    jump = torch.from_numpy(line * own.pieces(own.time).penalties[0] / factor).to(start)
                    values = start * spread(jump[None], own.time, len(space.axes))
                    yield index, space.restrict(values, relation.face) * self.slopes[index][term].to(start)
