"""The error of a converged solution, estimated without a reference. All sizes are absolute L2 norms."""

import functools

import numpy as np
import torch
from torch import Tensor

from sno.models.linear import LinearPath
from sno.problem.grids.space import Space
from sno.problem.grids.tensors import Table, transform
from sno.problem.instance import Instance

_SHELL = 0.1  # of the roughness
_SLOWEST_DECAY = 0.75  # from one shell to the next
_SMOOTH = 0.5  # roughness below which the basis holds everything


def truncation(linear: LinearPath, coefficients: Tensor) -> Tensor:
    """What lies beyond the basis: the energy in its outermost shell, continued at the rate it decays."""
    outer, inner = (coefficients[:, shell].norm(dim=1) for shell in _shells(linear))
    decay = (outer / inner.clamp(min=1e-300)).clamp(max=_SLOWEST_DECAY)
    return outer * decay / (1 - decay**2).sqrt()


@functools.cache
def _shells(linear: LinearPath) -> tuple[Tensor, Tensor]:
    """The basis functions within one, and within two, shell widths of a mode that the basis lacks."""
    basis = linear.basis
    depth = np.full(basis.size, 2)
    for shell in (1, 0):
        for index, axis in enumerate(basis.space.axes):
            # At least two degrees, since a symmetric function has only every other one.
            levels = np.unique(axis.roughness)
            ahead = np.searchsorted(levels, axis.roughness) + (shell + 1) * max(
                2, round(_SHELL * len(levels))
            )
            target = np.searchsorted(axis.roughness, np.append(levels, 2)[np.minimum(ahead, len(levels))])
            present = np.zeros([size + 1 for size in basis.modal_shape], bool)
            present[basis.indices] = True
            moved = (*basis.indices[:index], target[basis.indices[index]], *basis.indices[index + 1 :])
            depth[~present[moved]] = shell
    return torch.from_numpy(np.flatnonzero(depth == 0)), torch.from_numpy(np.flatnonzero(depth == 1))


def unseen(linear: LinearPath, instance: Instance) -> list[Tensor]:
    """Per relation: the rough part of its input that the basis drops, times the gain of the roughest it keeps."""
    space, basis, effects = linear.space, linear.basis, []
    for index, (relation, values) in enumerate(zip(space.relations, instance.data, strict=True)):
        across = None if relation.face is None else space.axis_of(relation.face)
        values = values * space.weighting(relation, instance.shape)
        rough = values - transform(
            values, [None if i == across else table for i, table in enumerate(_smoothing(space))]
        )
        weights = space.weight_table.like(values)
        weights = weights if across is None else weights.sum(across, keepdim=True) / values.shape[across + 1]
        energy = (weights * rough.square()).flatten(1).sum(1) - basis.project(
            rough, relation.face
        ).square().sum(1)
        effects.append(energy.clamp(min=0).sqrt() * _gain(linear, index))
    return effects


@functools.cache
def _gain(linear: LinearPath, index: int) -> float:
    return float(linear.matrix[linear.rows[index]].norm(dim=1).quantile(0.1))


@functools.cache
def _smoothing(space: Space) -> list[Table]:
    axes = space.refined(1).axes
    return [Table(axis.table() * (axis.roughness < _SMOOTH) @ axis.analysis.array) for axis in axes]


def finer(space: Space) -> Space:
    """A grid on which to read the inputs again. The odd factors keep its nodes off the model's."""
    return space.refined({1: 10.3, 2: 3.3, 3: 1.7}.get(len(space.zero), 1.3))


def coarsened(space: Space, instance: Instance) -> Instance:
    """An instance on the `finer` grid, fitted by least squares on the model's own."""

    def down(values: Tensor, own: bool) -> Tensor:
        tables = _fitting(space, own)
        return transform(
            values,
            [
                table if n == table.array.shape[1] else None
                for n, table in zip(values.shape[1:], tables, strict=True)
            ],
        )

    return Instance(
        [down(values, own=True) for values in instance.data],
        {name: down(values, own=False) for name, values in instance.given.items()},
        {name: down(values, own=False) for name, values in instance.shape.items()},
    )


@functools.cache
def _fitting(space: Space, own: bool) -> list[Table]:
    """Per axis. The linear path reads a right-hand side through the axis' `own` features alone."""
    tables = []
    for axis, fine in zip((space if own else space.refined(1)).axes, finer(space).axes, strict=True):
        values = axis.features(torch.from_numpy(fine.nodes)).numpy()
        weighted = values.T * fine.weights
        tables.append(Table(axis.table() @ np.linalg.solve(weighted @ values, weighted)))
    return tables
