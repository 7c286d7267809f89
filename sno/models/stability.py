"""Keeps a rollout from amplifying what one window cannot resolve.

A window maps its initial conditions to the next one's. A fine spatial pattern oscillates faster than the
grid in time can follow, and that map may then let it grow where the equation does not. The solutions
that start from such eigenvectors are rough in time, so they can be told from resolved ones and taken out
before each hand-over. That sends their eigenvalues to zero and leaves the others as they are.
"""

import numpy as np
import torch
from torch import Tensor

from sno.models.linear import LinearPath
from sno.problem.domain import START
from sno.spaces.tensors import Table

_GROWTH = 1.0005  # per window
_ROUGH = 0.8  # of the degrees in time
_UNRESOLVED = 1e-3  # share of a solution that lies in higher ones
_EXPLAINS = 100.0  # the most growth, as a logarithm, per unit of that share; the riser has a mode at 23
_ROWS = 64


def _spurious(growth: np.ndarray, rough_share: np.ndarray) -> np.ndarray:
    """What grows by more than its lack of resolution can explain grows in the equation too."""
    needed = np.clip(np.log(growth.clip(1)) / _EXPLAINS, _UNRESOLVED, 0.2)
    return (growth > _GROWTH) & (rough_share > needed)


def _roughest(linear: LinearPath) -> np.ndarray:
    """(factors in time, high degrees). A learnt factor's rank says little: a constant has a share in all."""
    time = linear.space.axis_of(START)
    used = int(linear.basis.indices[time].max()) + 1
    rotation = linear.basis.rotations[time]
    held = np.flatnonzero(np.abs(rotation[:, :used]).max(1))[-1] + 1
    return rotation[min(round(_ROUGH * held), held - 1) : held].T


def spurious_spatial_modes(linear: LinearPath, responses: np.ndarray, ends: np.ndarray) -> Table:
    """A projector per spatial mode, each of which has a window map of its own.

    `responses` is (modes, starts, time), and `ends` gives the next starts from the factors in time.
    Only what is rough in time counts: values on the sides fill the same modes, but smoothly.
    """
    growth = np.abs(np.linalg.eigvals(responses @ ends.reshape(-1, responses.shape[2]).T)).max(1, initial=0)
    rough = responses @ _roughest(linear) @ _roughest(linear).T
    share = (np.linalg.norm(rough, axis=2) / np.linalg.norm(responses, axis=2)).max(1)
    return Table(_spurious(growth, share)[:, None, None] * (np.linalg.pinv(rough, 1e-8) @ responses))


def starts(linear: LinearPath) -> list[int]:
    return [index for index, relation in enumerate(linear.space.relations) if relation.face == START]


@torch.no_grad()
def spurious_modes(linear: LinearPath, responses: Tensor) -> tuple[Table, Table]:
    """(coefficients, modes) and (modes, coefficients): how much of each a solution holds, and the modes.

    `responses` has the solution for each coefficient of the initial conditions.
    """
    basis, time, roughest = linear.basis, linear.space.axis_of(START), torch.from_numpy(_roughest(linear))
    window_map = torch.cat([_end_state(linear, rows) for rows in responses.split(_ROWS)]).cpu()
    growth, vectors = torch.linalg.eig(window_map.T)  # next state = state @ window_map
    growing = growth.abs() > _GROWTH
    solutions = vectors[:, growing].T @ responses.cpu().to(vectors)
    solutions = solutions / solutions.norm(dim=1, keepdim=True)

    def rough_part(coefficients: Tensor) -> Tensor:
        modes = basis.modes(coefficients.reshape(-1, basis.size)).movedim(time + 1, -1)
        kept = (modes @ roughest @ roughest.T).movedim(-1, time + 1)
        return kept.flatten(1)[:, basis.order[: basis.size].cpu()].reshape(coefficients.shape)

    if len(solutions):
        share = torch.hypot(rough_part(solutions.real).norm(dim=1), rough_part(solutions.imag).norm(dim=1))
        solutions = solutions[torch.from_numpy(_spurious(growth[growing].abs().numpy(), share.numpy()))]
    modes = torch.cat([solutions.real, solutions.imag])
    return Table(torch.linalg.pinv(rough_part(modes), rtol=1e-8) if len(modes) else modes.T), Table(modes)


def _end_state(linear: LinearPath, coefficients: Tensor) -> Tensor:
    """The coefficients of the initial conditions that these solutions hand over."""
    space, u = linear.space, linear.basis.unknowns(coefficients)
    time = space.axis_of(START)
    at_end = [
        lambda orders, own=own: own(orders).narrow(time + 1, -1, 1)
        for own in space.state(u, space.mean_shape(u))
    ]
    parts = (linear.linearisation.mean(index, at_end, u) for index in starts(linear))
    return torch.cat([linear.basis.project(part, START) for part in parts], 1)
