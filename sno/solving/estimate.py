"""The parts of a converged solution's error, estimated without a reference. Sizes are absolute L2 norms."""

import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from sno.models.basis import Basis
from sno.models.linear import LinearPath
from sno.problem.grids.space import Space
from sno.problem.grids.tensors import Table, transform
from sno.problem.instance import Instance

Owner = TypeVar("Owner")
Result = TypeVar("Result")

_SHELL = 0.1  # of an axis' degrees
# The solver's error over the best approximation's, as in Cea's lemma: what the basis lacks disturbs the rest.
_POLLUTION = 3.0
_SLOWEST_DECAY = 0.5  # from one shell to the next
_SMOOTH = 0.5  # roughness below which the basis holds everything
_TINY = 1e-300
_DENSEST = 1000  # nodes


def _once_each(function: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """A cache that does not keep a model alive."""
    known: weakref.WeakKeyDictionary[Owner, Result] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def recall(owner: Owner) -> Result:
        if owner not in known:
            known[owner] = function(owner)
        return known[owner]

    return recall


def truncation(basis: Basis, coefficients: Tensor) -> Tensor:
    """What lies beyond the basis: its outermost shell, continued at the rate at which the shells decay.

    A function that is resolved can still decay slowly in coordinates that do not suit it. So the shells
    are taken both in the learnt modes and in the axes' own features, and the smaller result counts.
    """
    estimates = []
    for spectrum in (basis.modes(coefficients), basis.features(coefficients)):
        outer, inner = (spectrum.flatten(1)[:, shell].norm(dim=1) for shell in _shells(basis))
        decay = (outer / inner.clamp(min=_TINY)).clamp(max=_SLOWEST_DECAY)
        estimates.append(_POLLUTION * outer * decay / (1 - decay**2).sqrt())
    return torch.minimum(*estimates)


def stand_in(coefficients: Tensor, size: Tensor, window: int) -> Tensor:
    """An error of this size for the next window to inherit: the solution itself, rescaled.

    That meets the equation and the conditions as a true error does. Windows err independently, so the
    sign is drawn.
    """
    sign = float(np.random.default_rng(window).choice([-1, 1]))
    return sign * coefficients * (size / coefficients.norm(dim=1).clamp(min=_TINY))[:, None]


@_once_each
def _shells(basis: Basis) -> tuple[Tensor, Tensor]:
    """Masks over all modes: those within one shell's width of a mode that the basis lacks, and the next."""
    present = np.zeros([size + 1 for size in basis.modal_shape], bool)
    present[basis.indices] = True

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


def correction(linear: LinearPath, instance: Instance, coefficients: Tensor) -> Tensor:
    """The linear path's response to the strong residual: a step of iterative refinement.

    Finetuning takes the linear path for an exact inverse. Near a singular problem it is not.
    """
    residuals = linear.residuals(instance, coefficients)
    return torch.stack([linear.respond(index, values) for index, values in enumerate(residuals)]).sum(0)


def unseen(linear: LinearPath, instance: Instance) -> list[Tensor]:
    """Per relation: what the basis drops of its input, times the gain on the roughest that it keeps."""
    space, basis, effects = linear.space, linear.basis, []
    for relation, values, gain in zip(space.relations, instance.data, _gains(linear), strict=True):
        across = None if relation.face is None else space.axis_of(relation.face)
        values = values * space.weighting(relation, instance.shape)
        smoothing = [None if index == across else table for index, table in enumerate(_smoothing(space))]
        rough = values - transform(values, smoothing)
        weights = space.weight_table.like(values)
        if across is not None:
            weights = weights.sum(across, keepdim=True) / values.shape[across + 1]
        kept = basis.project(rough, relation.face).square().sum(1)
        effects.append(gain * ((weights * rough.square()).flatten(1).sum(1) - kept).clamp(min=0).sqrt())
    return effects


@_once_each
def _gains(linear: LinearPath) -> list[float]:
    return [float(linear.matrix[rows].norm(dim=1).quantile(0.1)) for rows in linear.rows]


@functools.cache
def _smoothing(space: Space) -> list[Table]:
    axes = space.refined(1).axes
    return [Table(axis.table() * (axis.roughness < _SMOOTH) @ axis.analysis.array) for axis in axes]


def finer(space: Space, faces: bool = False) -> Space:
    """A grid on which to read the inputs again. The odd factors keep its nodes off the model's."""
    if faces and len(space.axes) == len(space.zero) == 2:  # a face is a line, which is cheap to read densely
        return space.refined(max(3, min(20, _DENSEST // max(space.shape))) + 0.3)
    return space.refined({1: 10.3, 2: 3.3, 3: 1.7}.get(len(space.zero), 1.3))


def coarsened(space: Space, instance: Instance) -> Instance:
    """An instance on the `finer` grids, fitted by least squares on the model's own."""

    def down(values: Tensor, own: bool, faces: bool = False) -> Tensor:
        tables = zip(values.shape[1:], _fitting(space, finer(space, faces), own), strict=True)
        return transform(values, [table if n == table.array.shape[1] else None for n, table in tables])

    return Instance(
        [down(values, own=True, faces=index > 0) for index, values in enumerate(instance.data)],
        {name: down(values, own=False) for name, values in instance.given.items()},
        {name: down(values, own=False) for name, values in instance.shape.items()},
    )


@functools.cache
def _fitting(space: Space, source: Space, own: bool) -> list[Table]:
    """Per axis. Where free features cannot interpolate, a right-hand side is fitted by the axis' `own`.

    The linear path reads it through those alone.
    """
    tables = []
    for constrained, free, fine in zip(space.axes, space.refined(1).axes, source.axes, strict=True):
        axis = constrained if own and free.size < len(free.nodes) else free
        values = axis.features(torch.from_numpy(fine.nodes)).numpy()
        weighted = values.T * fine.weights
        tables.append(Table(axis.table() @ np.linalg.solve(weighted @ values, weighted)))
    return tables
