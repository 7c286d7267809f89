"""The whole solve once more on a finer grid: an exact path's audit, and a part of a regression's."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from sno.models.factored.path import is_factorable
from sno.problem.pairing import multipliers_of
from sno.spaces.build import pieced_space
from sno.spaces.handover import hand_over
from sno.spaces.instance import Instance
from sno.spaces.periodic import Periodic
from sno.spaces.space import Space
from sno.trust.audit import Audit
from sno.trust.guards import UNCONVERGED

_FACTOR = 1.35
_MOST_COLLOCATED = 5000  # values
TOLERANCE = 1e-4  # the last step is taken all the same, so what is left is about its square


def finer(space: Space) -> Space:
    if "finer" not in space.kept:
        axes = [
            Periodic(axis.names[0], axis.bounds, round(_FACTOR * axis.size) | 1)
            if axis.period
            else axis.refined(_FACTOR)
            for axis in space.axes
        ]
        space.kept["finer"] = space.with_axes(axes)
    return space.kept["finer"]


def collocated(space: Space) -> Space | None:
    """For a regression on a small box: a finer grid with an exact path."""
    if "collocated" not in space.kept:
        problem, grid = (
            space.problem,
            {axis.names[0]: round(_FACTOR * axis.size) + 6 for axis in space.axes},
        )
        fits = math.prod(grid.values()) * space.unknowns <= _MOST_COLLOCATED and is_factorable(problem)
        space.kept["collocated"] = pieced_space(problem, grid, {}, space.units) if fits else None
    return space.kept["collocated"]


def moved(u: Tensor, source: Space, target: Space) -> Tensor:
    """The unknowns on another grid of the same domain, in its units."""
    found, ratios = u.flatten(0, 1), u.new_tensor(source.units) / u.new_tensor(target.units)
    for index, (own, other) in enumerate(zip(source.axes, target.axes, strict=True)):
        found = own.transfer(found, other, index)
    return found.unflatten(0, u.shape[:2]) * ratios.reshape(-1, *(1,) * len(source.axes))


def distances(space: Space, first: Tensor, second: Tensor) -> Tensor:
    """(batch, unknowns). A pressure has no finite L2 norm at a corner, so it is compared in L1."""
    weights = space.weight_table.like(first)
    found = (weights * (first - second).square()).flatten(2).sum(2).sqrt()
    for index in multipliers_of(space.problem.equations):
        gap, size = ((weights * x[:, index].abs()).flatten(1).sum(1) for x in (first - second, second))
        relative = gap / size.clamp(min=1e-300)
        norm = (weights * first[:, index].square()).flatten(1).sum(1).sqrt()
        found[:, index] = found[:, index].minimum(relative * norm)
    return found


def solved_again(audit: Audit, fine: Space, groups: Sequence[slice]) -> tuple[Tensor, Tensor]:
    """The distances from the whole solve on another grid, and the instances for which that has converged."""
    inputs, shifts = audit.inputs, audit.shifts
    squares = torch.zeros(len(inputs), audit.space.unknowns, dtype=torch.float64)
    converged = torch.ones(len(inputs), dtype=torch.bool)
    for rows in groups:
        before: tuple[Tensor, Instance] | None = None
        for window, shift in enumerate(shifts):
            instance = inputs.read(rows, shift, (fine, fine)).to(torch.float64)
            if before is not None:
                instance = hand_over(fine, *before, instance, shift - shifts[window - 1])
            coarse = moved(audit.basis.unknowns(audit.best[rows, window].double()), audit.space, fine)
            u, defect = audit.solver.solve_on(fine, instance, coarse, TOLERANCE)
            converged[rows] &= defect <= TOLERANCE
            squares[rows] += distances(fine, coarse, u) ** 2
            before = u, instance
    return squares.sqrt(), converged


class RefinementAudit(Audit):
    def parts(self) -> dict[str, Tensor]:
        found, converged = solved_again(self, finer(self.space), self.solver.chunks(len(self.inputs)))
        self.flags[UNCONVERGED] |= ~converged
        return {"grid": found}
