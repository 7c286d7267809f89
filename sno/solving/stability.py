"""Keeps a rollout from amplifying what one window cannot resolve.

A window maps its initial conditions to the next one's. A fine spatial pattern oscillates faster than the
grid in time can follow, and that map may then let it grow where the equation does not. The solutions
that start from such eigenvectors are rough in time, so they can be told from resolved ones and taken out
before each hand-over. That sends their eigenvalues to zero and leaves the others as they are.
"""

import functools

import numpy as np
import torch
from torch import Tensor

from sno.models.dense import DensePath
from sno.models.linear import LinearPath
from sno.models.separable import SeparablePath
from sno.problem.domain import START
from sno.spaces.tensors import Table

_GROWTH = 1.0005  # per window
_ROUGH = 0.8  # of the features in time
_UNRESOLVED = 1e-3  # share of a solution that lies in rougher ones
_ROWS = 64


def stabilised(linear: LinearPath, coefficients: Tensor) -> Tensor:
    """A window's solution without its spurious growing modes."""
    if isinstance(linear, SeparablePath):
        return linear.without(coefficients, _spurious_spatial_modes(linear).like(coefficients))
    detectors, modes = (table.like(coefficients) for table in _spurious_modes(linear))
    return coefficients - coefficients @ detectors @ modes


@functools.lru_cache(maxsize=8)
def _spurious_spatial_modes(linear: SeparablePath) -> Table:
    """A projector per spatial mode, each of which has a window map of its own.

    Only what is rough in time counts: values on the sides fill the same modes, but smoothly.
    """
    responses = linear.regressions[:, linear.kept :].double().cpu().numpy()  # (modes, starts, time)
    ends = np.array([linear.along_axis(index, linear.time)[-1] for index in _starts(linear)])
    growth = np.abs(np.linalg.eigvals(responses @ ends.reshape(-1, responses.shape[2]).T)).max(1, initial=0)
    rough = responses * (np.arange(responses.shape[2]) >= round(_ROUGH * responses.shape[2]))
    unresolved = (np.linalg.norm(rough, axis=2) > _UNRESOLVED * np.linalg.norm(responses, axis=2)).any(1)
    return Table(((growth > _GROWTH) & unresolved)[:, None, None] * (np.linalg.pinv(rough, 1e-8) @ responses))


def _starts(linear: LinearPath) -> list[int]:
    return [index for index, relation in enumerate(linear.space.relations) if relation.face == START]


@functools.lru_cache(maxsize=8)
@torch.no_grad()
def _spurious_modes(linear: DensePath) -> tuple[Table, Table]:
    """(basis size, modes) and (modes, basis size): how much of each mode a solution holds, and the modes."""
    responses = torch.cat([linear.matrix[linear.rows[index]] for index in _starts(linear)]).double()
    window_map = torch.cat([_end_state(linear, rows) for rows in responses.split(_ROWS)]).cpu()
    growth, vectors = torch.linalg.eig(window_map.T)  # next state = state @ window_map
    solutions = vectors[:, growth.abs() > _GROWTH].T @ responses.cpu().to(vectors)
    in_time = linear.basis.indices[linear.space.axis_of(START)]
    rough = torch.from_numpy(in_time >= _ROUGH * in_time.max())
    solutions = solutions[(solutions * rough).norm(dim=1) > _UNRESOLVED * solutions.norm(dim=1)]
    solutions = solutions / solutions.norm(dim=1, keepdim=True)
    modes = torch.cat([solutions.real, solutions.imag])
    return Table(torch.linalg.pinv(modes * rough, rtol=1e-8)), Table(modes)


def _end_state(linear: LinearPath, coefficients: Tensor) -> Tensor:
    """The coefficients of the initial conditions that these solutions hand over."""
    space, u = linear.space, linear.basis.values(coefficients)
    time, derivatives = space.axis_of(START), space.derivatives(u, space.mean_shape(u))
    parts = (
        linear.linearisation.mean(index, lambda orders: derivatives(orders).narrow(time + 1, -1, 1), u)
        for index in _starts(linear)
    )
    return torch.cat([linear.basis.project(part, START) for part in parts], 1)
