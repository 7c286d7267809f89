"""Orthonormal coordinates for the span of a learnt basis, whose own functions are far from orthogonal."""

import torch
from torch import Tensor

from sno.models.basis import Basis
from sno.spaces.tensors import full_precision

_DEPENDENT = 1e-7  # of the Gram matrix' largest eigenvalue: below it, single precision loses a direction


@full_precision
def each_unknown(coefficients: Tensor, matrix: Tensor) -> Tensor:
    """(batch, unknowns * rows) times the block diagonal that repeats `matrix` (rows, columns)."""
    return (coefficients.reshape(-1, len(matrix)) @ matrix).reshape(len(coefficients), -1)


def orthonormaliser(functions: Tensor) -> Tensor:
    """(size, n) -> the matrix T (size, size) for which T @ functions has orthonormal rows.

    Where the functions are dependent, the rows are shorter, so that T stays invertible.
    """
    squares, directions = torch.linalg.eigh(functions @ functions.T)
    return (directions * squares.maximum(_DEPENDENT * squares[-1]).rsqrt()).T


def principal(values: Tensor, basis: Basis) -> tuple[Tensor, Tensor]:
    """For functions on the grid: an orthonormaliser in order of the prior's variance, and those variances."""
    values = values.double()
    mixing = orthonormaliser((values * basis.space.weight_table.like(values).sqrt()).flatten(1))
    modes = mixing @ basis.project(values)
    variances, rotation = torch.linalg.eigh(modes * basis.variances[: basis.size] @ modes.T)
    return rotation.flip(1).T @ mixing, variances.flip(0).clamp(min=0)
