"""The parts of a converged solution's error, estimated without a reference. Sizes are absolute L2 norms."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from sno.models.basis import Basis
from sno.models.linear import LinearPath
from sno.problem.domain import TIME
from sno.problem.expressions import evaluate
from sno.problem.relation import Orders
from sno.spaces.axis import SMOOTH
from sno.spaces.fitting import fitted, fitting
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import Table, once_each, transform

_SHELL = 0.1  # of an axis' degrees
# The solver's error over the best approximation's, as in Cea's lemma: what the basis lacks disturbs the rest.
_POLLUTION = 3.0
_SLOWEST_DECAY = 0.5  # from one shell to the next
_TINY = 1e-300
_DENSEST = 1000  # nodes


def truncation(basis: Basis, coefficients: Tensor) -> Tensor:
    """What lies beyond the basis: its outermost shell, continued at the rate at which the shells decay.

    A function that is resolved can still decay slowly in coordinates that do not suit it. So the shells
    are taken both in the learnt modes and in the axes' own features, and the smaller result counts.
    """
    estimates, functions = [], coefficients.reshape(-1, basis.size)
    for spectrum in (basis.modes(functions), basis.features(functions)):
        outer, inner = (spectrum.flatten(1)[:, shell].norm(dim=1) for shell in _shells(basis))
        decay = (outer / inner.clamp(min=_TINY)).clamp(max=_SLOWEST_DECAY)
        estimates.append(_POLLUTION * outer * decay / (1 - decay**2).sqrt())
    return torch.minimum(*estimates).reshape(len(coefficients), -1)


def stand_in(basis: Basis, coefficients: Tensor, sizes: Tensor, window: int) -> Tensor:
    """An error of these sizes, (batch, unknowns), for the next window to inherit: the solution, rescaled.

    That meets the equation and the conditions as a true error does. Windows err independently, so the
    sign is drawn.
    """
    sign = float(np.random.default_rng(window).choice([-1, 1]))
    ratios = sizes / basis.norms(coefficients).clamp(min=_TINY)
    return sign * coefficients * ratios.repeat_interleave(basis.size, 1)


@once_each
def _shells(basis: Basis) -> tuple[Tensor, Tensor]:
    """Masks over all modes: those within one shell's width of a mode that the basis lacks, and the next."""
    present = np.zeros([size + 1 for size in basis.modal_shape], bool)
    present[basis.indices] = True
    for index, axis in enumerate(basis.space.axes):
        if axis.names == (
            TIME,
        ):  # the equation does not fix its spare features, even where the basis has them
            present.swapaxes(0, index)[axis.size - axis.spare :] = False

    def within(shells: int) -> Tensor:
        near = np.zeros(basis.modal_shape, bool)
        for index, axis in enumerate(basis.space.axes):
            levels = np.unique(axis.roughness)
            # At least two degrees, since a symmetric function has only every other one.
            ahead = np.searchsorted(levels, axis.roughness) + shells * max(2, round(_SHELL * len(levels)))
            moved = [np.arange(size) for size in basis.modal_shape]
            moved[index] = np.searchsorted(axis.roughness, np.append(levels, 2)[ahead.clip(max=len(levels))])
            near |= ~present[np.ix_(*moved)]
        return torch.from_numpy(near.ravel())

    return within(1), within(2) & ~within(1)


def correction(linear: LinearPath, residuals: Sequence[Tensor]) -> Tensor:
    """The linear path's response to the strong residual: a step of iterative refinement.

    Finetuning takes the linear path for an exact inverse. Near a singular problem it is not.
    """
    return linear.respond_all(dict(enumerate(residuals)))


def unseen(linear: LinearPath, instance: Instance, best: Tensor, residuals: Sequence[Tensor]) -> list[Tensor]:
    """Per relation: what the basis drops of its input, times the gain on the roughest that it keeps.

    What the solution `best` explains does not count: a nonlinear term can be as rough as the source.
    """
    space, basis, effects = linear.space, linear.basis, []
    weighted = [
        x * space.weighting(r, instance.shape) for r, x in zip(space.relations, instance.data, strict=True)
    ]
    for index in _aliased(space):
        weighted[index] = weighted[index] - _varying_terms(basis, best, space, instance, index)
    sides = space.unheld(weighted, residuals)
    for relation, values, gain in zip(space.relations, sides, _gains(linear), strict=True):
        across = space.across(relation.face)
        smoothing = [None if index in across else table for index, table in enumerate(_smoothing(space))]
        rough = values - transform(values, smoothing)
        weights = space.weight_table.like(values)
        for axis in across:
            weights = weights.sum(axis, keepdim=True) / values.shape[axis + 1]
        kept = basis.project(rough, relation.face).square().sum(1)
        effects.append(gain * ((weights * rough.square()).flatten(1).sum(1) - kept).clamp(min=0).sqrt())
    return effects


@once_each
def _gains(linear: LinearPath) -> list[float]:
    return [linear.gain(index) for index in range(len(linear.space.relations))]


@once_each
def _smoothing(space: Space) -> list[Table]:
    axes = space.refined(1).axes
    return [Table(axis.table() * (axis.roughness < SMOOTH) @ axis.analysis.array) for axis in axes]


def finer(space: Space, faces: bool = False) -> Space:
    """A grid on which to read the inputs again. The odd factors keep its nodes off the model's."""
    if faces and len(space.axes) == len(space.zero) == 2:  # a face is a line, which is cheap to read densely
        return space.refined(max(3, min(20, _DENSEST // max(space.shape))) + 0.3)
    return space.refined({1: 10.3, 2: 3.3, 3: 1.7}.get(len(space.zero), 1.3))


def coarsened(space: Space, instance: Instance, first: Callable[[], Instance]) -> Instance:
    """An instance on the `finer` grids, fitted by least squares on the model's own."""
    return space.reread(fitted(space, instance, finer(space), finer(space, faces=True)), first)


def dealiased(basis: Basis, best: Tensor, fine: Instance, coarse: Instance) -> Instance:
    """`coarse` with a source that makes up for what the grid misreads of the nonlinear terms of `best`.

    Source and equation then both count as on the finer grid, from which `fine` comes.
    """
    space, data = basis.space, list(coarse.data)
    for index in _aliased(space):
        fit = transform(_varying_terms(basis, best, finer(space), fine, index), fitting(space, finer(space)))
        data[index] = data[index] + _varying_terms(basis, best, space, coarse, index) - fit
    return Instance(data, coarse.given, coarse.shape)


def _aliased(space: Space) -> list[int]:
    """The nonlinear equations, where a function can be evaluated on another grid axis by axis."""
    return [index for index, one in enumerate(space.equations) if one.nonlinear and space.lines(None)]


def _varying_terms(basis: Basis, coefficients: Tensor, grid: Space, instance: Instance, index: int) -> Tensor:
    """An equation without its terms of constant slope, on the nodes of a box's `grid`."""

    def derivative(own: Tensor, orders: Orders) -> Tensor:
        axes = zip(basis.space.axes, grid.axes, orders, strict=True)
        return basis.on_lines(own, [one.features(torch.from_numpy(at.nodes), (n,)) for one, at, n in axes])

    equation = grid.equations[index]
    state = [functools.partial(derivative, own) for own in coefficients.split(basis.size, 1)]
    lookup = grid.lookup(None, state, instance.given, instance.shape, coefficients)
    values = evaluate(equation.without(tuple(equation.constant_slopes)), lookup)
    return values + coefficients.new_zeros(len(coefficients), *grid.shape)
