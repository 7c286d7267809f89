"""Solves sum_m (D^m x S_m) y = b, with D a derivative in time and each S_m sparse, by LU factors."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
import torch
from torch import Tensor

_LARGEST_DENSE = 7000


class Singular(ArithmeticError):
    """The system has no single solution."""


class Factorisation:
    """With its rows scaled to one size. Long rows fill the factors in, and LAPACK is then the faster."""

    def __init__(self, matrix: scipy.sparse.csr_array, ordered: bool, borders: int | None = None) -> None:
        """`ordered` says that the unknowns are in a good order to eliminate.

        `borders` says that it is sparse but for so many last rows, which are then not taken as pivots.
        """
        size, largest = matrix.shape[0], abs(matrix).max(axis=1).toarray().ravel()
        if not (np.isfinite(largest).all() and largest.all()):
            raise Singular
        largest[size - (borders or 0) :] *= 1e8
        self.scales = 1 / largest[:, None]
        scaled = scipy.sparse.diags_array(1 / largest) @ matrix
        filled = ordered and borders is None and matrix.nnz > 0.7 * size**1.5
        self.dense = size <= _LARGEST_DENSE and (size < 200 or filled)
        try:
            with warnings.catch_warnings(action="error", category=scipy.linalg.LinAlgWarning):
                if self.dense:
                    self.factors = scipy.linalg.lu_factor(scaled.toarray("F"), True, check_finite=False)
                else:
                    self.factors = scipy.sparse.linalg.splu(
                        scaled.tocsc(),
                        "NATURAL" if ordered else "COLAMD",
                        diag_pivot_thresh=0.01 if borders is None else 1e-4,
                        options={"SymmetricMode": borders is not None, "Equil": not borders},
                    )
        except (RuntimeError, scipy.linalg.LinAlgWarning):
            raise Singular from None

    def solve(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        sides = sides if transposed else sides * self.scales
        if self.dense:
            found = scipy.linalg.lu_solve(self.factors, sides, int(transposed), check_finite=False)
        else:
            found = self.factors.solve(sides, "T" if transposed else "N")
        return found * self.scales if transposed else found


class Sweep:
    """D = Q T Q^H with T lower triangular, so each node in time is one solve in space.

    Pieces of one length share their eigenvalues, and conjugate ones their factors.
    """

    def __init__(
        self,
        matrices: Sequence[scipy.sparse.csr_array],
        schur: tuple[np.ndarray, np.ndarray],
        factor: Callable[[scipy.sparse.csr_array], Factorisation],
    ) -> None:
        self.matrices, (triangle, self.unitary) = matrices, schur
        self.powers = [np.linalg.matrix_power(triangle, power) for power in range(len(matrices))]
        rows, columns = np.nonzero(self.powers[-1])
        self.reach = int(max(rows - columns, default=0))  # how many nodes back the derivatives go
        self.values, known = triangle.diagonal(), {}
        self.factors: list[Factorisation] = []
        for value in self.values:
            key = f"{value.real:.9e} {abs(value.imag) / (abs(value) or 1):.9f}"
            if key not in known:
                upper = value.conjugate() if value.imag < 0 else value
                known[key] = factor(sum(upper**power * one for power, one in enumerate(matrices)))
            self.factors.append(known[key])

    def __call__(self, sides: Tensor) -> Tensor:
        """(batch, nodes in time, rows), in float64."""
        return _Solve.apply(sides, self, False)

    def solve(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        """(nodes in time, rows, batch)."""
        if len(sides) == 1:
            return self.factors[0].solve(sides[0], transposed)[None]
        unitary = self.unitary.conj() if transposed else self.unitary
        found = np.tensordot(unitary.conj().T, sides, 1)
        matrices = [matrix.T if transposed else matrix for matrix in self.matrices[1:]]
        for node in range(len(found))[:: -1 if transposed else 1]:
            earlier = (
                slice(node + 1, node + 1 + self.reach)
                if transposed
                else slice(max(node - self.reach, 0), node)
            )
            for power, matrix in zip(self.powers[1:], matrices, strict=True):
                couplings = power[earlier, node] if transposed else power[node, earlier]
                found[node] -= matrix @ (couplings @ found[earlier].reshape(-1, found[0].size)).reshape(
                    found[0].shape
                )
            turn = np.conj if self.values[node].imag < 0 else np.asarray
            found[node] = turn(self.factors[node].solve(turn(found[node]), transposed))
        return np.tensordot(unitary, found, 1).real


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, sides: Tensor, sweep: Sweep, transposed: bool) -> Tensor:
        context.sweep, context.transposed = sweep, transposed
        found = sweep.solve(sides.detach().cpu().numpy().transpose(1, 2, 0), transposed)
        return torch.from_numpy(np.ascontiguousarray(found.transpose(2, 0, 1))).to(sides.device)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Solve.apply(gradient, context.sweep, not context.transposed), None, None


def schur_by_pieces(derivative: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """T and Q of a block lower triangular matrix whose diagonal blocks are multiples of one another."""
    own = scipy.linalg.schur(derivative[:count, :count].T, output="complex")[1].conj()
    unitary = np.kron(np.eye(len(derivative) // count), own)
    return np.tril(unitary.conj().T @ derivative @ unitary), unitary


def dissection(numbers: np.ndarray, counts: Sequence[int], apart: Sequence[int]) -> np.ndarray:
    """The numbers (*grid, unknowns), each half before the seam that parts them, which limits the fill.

    `counts` are the nodes in a piece of each axis. Nothing couples along the axes that are `apart`, but for
    a harmonic's cosine and sine, which are neighbours.
    """

    def ordered(lows: tuple[int, ...], highs: tuple[int, ...]) -> list[np.ndarray]:
        def part(axis: int, low: int, high: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
            return (*lows[:axis], low, *lows[axis + 1 :]), (*highs[:axis], high, *highs[axis + 1 :])

        def block(lows: tuple[int, ...], highs: tuple[int, ...]) -> np.ndarray:
            own = np.moveaxis(numbers[tuple(map(slice, lows, highs))], apart, range(len(apart)))
            return own.ravel()

        pieces = [
            n and (high - 1) // n - low // n + 1 for n, low, high in zip(counts, lows, highs, strict=True)
        ]
        axis = int(np.argmax(pieces))
        if pieces[axis] < 2:
            return [block(lows, highs)]
        seam = (lows[axis] // counts[axis] + pieces[axis] // 2) * counts[axis]
        halves = ordered(*part(axis, lows[axis], seam - 1)) + ordered(*part(axis, seam + 1, highs[axis]))
        return [*halves, block(*part(axis, seam - 1, seam + 1))]

    return np.concatenate(ordered((0,) * len(counts), numbers.shape[:-1]))
