"""The linear path as the exact inverse of the mean linearisation."""

import functools
import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from sno.errors import SnoError
from sno.models.basis import Basis
from sno.models.factored.collocation import Collocation, uniform_axes
from sno.models.factored.galerkin import Galerkin
from sno.models.factored.layout import layout_of
from sno.models.factored.scheme import Factors, Scheme, linearised, slopes_at
from sno.models.factored.sweep import Singular
from sno.models.linear import LinearPath
from sno.models.units import balanced_units
from sno.problem.scales import middle
from sno.problem.statement import Problem
from sno.sampling.sampler import Batch
from sno.spaces.build import pieced_space
from sno.spaces.space import Space
from sno.spaces.tensors import once_each

_LARGEST_PROBE = 20_000
_BLOWN_UP = 1e3


def scheme_for(space: Space, coupled: bool = False) -> Scheme:
    """`coupled` asks that no slope be averaged, where that is possible."""
    return Galerkin(space) if space.weak else Collocation(space, [] if coupled else uniform_axes(space))


class FactoredPath(LinearPath):
    """It holds the mean slopes alone, and factors them on first use, on the CPU."""

    exact = True
    fewest_rows = 4

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self.linearisation.uniform = (
            Galerkin(self.space).uniform if self.space.weak else uniform_axes(self.space)
        )
        self.register_load_state_dict_post_hook(_forget_factors)

    def fit(self, batches: Sequence[Batch]) -> None:
        self.linearisation.fit(batches)
        _forget_factors(self, None)

    @functools.cached_property
    def factors(self) -> Factors:
        like = torch.zeros((1,) * (1 + len(self.space.axes)), dtype=torch.float64)
        slopes = [
            {name: like + slope for name, slope in self.linearisation.slopes(index, like).items()}
            for index in range(len(self.space.relations))
        ]
        try:
            return scheme_for(self.space).factor(slopes)
        except Singular:
            raise SnoError(
                "problem: linearised about typical solutions, it has no single solution. Check the "
                "conditions, give `examples`, or set operator.linear_path: dense."
            ) from None

    def _regress(self, sides: Mapping[int, Tensor]) -> Tensor:
        return self.basis.coefficients(self.factors.solve(sides).to(next(iter(sides.values())).dtype))

    def respond_all(self, sides: Mapping[int, Tensor]) -> Tensor:
        return self._regress(sides)


@once_each
def is_factorable(problem: Problem) -> bool:
    """Whether the rows that the conditions take leave a regular system, tried on a small grid."""
    if layout_of(problem) is None:
        return problem.domain.geometry is not None
    most = 9 if len(problem.coordinates) < 4 else 5
    grid = {name: max(most, 3 + problem.order([name])) for name in problem.coordinates}
    if math.prod(grid.values()) * len(problem.unknowns) > _LARGEST_PROBE:
        return False
    space = pieced_space(problem, grid, {}, list(balanced_units(problem).values()))
    generator, like = torch.Generator().manual_seed(0), torch.zeros((), dtype=torch.float64)
    u = 1 + 0.01 * torch.rand(1, space.unknowns, *space.shape, generator=generator, dtype=like.dtype)
    ends = {**problem.ranges, **{name: field.range for name, field in problem.fields.items()}}
    given = {name: like.new_full((1, *space.shape), middle(*pair) or pair[1]) for name, pair in ends.items()}
    collocation = Collocation(space, uniform_axes(space))
    try:
        factors = collocation.factor(slopes_at(space, u, given))
    except Singular:
        return False
    # Inverting what a function gives must return it; the first solve makes one that the rows inside allow.
    u = factors.solve(linearised(space, factors.slopes, u))
    return bool(
        (factors.solve(linearised(space, factors.slopes, u)) - u).norm() < 1e-5 * u.norm() < _BLOWN_UP
    )


def _forget_factors(path: FactoredPath, _: object) -> None:
    vars(path).pop("factors", None)
