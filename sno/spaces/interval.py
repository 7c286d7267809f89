"""An interval: Gauss-Lobatto nodes, and polynomials as features."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special
import torch
from torch import Tensor

from sno.problem.relation import Orders
from sno.spaces.axis import Axis, Derivatives, chebyshev, chebyshev_derivative, orthonormalising
from sno.spaces.tensors import Table, once_each, spread

TOLERANCE = 1e-6  # of an axis' length: a point this far outside is an end, rounded


@dataclass(frozen=True)
class Constraint:
    """sum of coefficient * derivative = 0 at one end."""

    upper: bool
    coefficients: Mapping[int, float]  # by the derivative's order


def lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on [-1, 1], and weights that sum to 1."""
    nodes = np.concatenate([[-1], scipy.special.roots_jacobi(count - 2, 1, 1)[0], [1]])
    return nodes, 1 / (count * (count - 1) * scipy.special.eval_legendre(count - 1, nodes) ** 2)


class Interval(Axis):
    def __init__(
        self,
        name: str,
        bounds: tuple[float, float],
        count: int,
        constraints: Sequence[Constraint] = (),
        spare: int = 0,
    ) -> None:
        self.names, self.bounds, self.constraints, self.spare = (name,), bounds, tuple(constraints), spare
        self.centre, self.half = (bounds[0] + bounds[1]) / 2, (bounds[1] - bounds[0]) / 2
        unit, self.weights = self.quadrature(count)
        self.nodes = np.clip(self.centre + self.half * unit, *bounds)[:, None]
        allowed = np.eye(count)
        if constraints:
            rows = self._constraint_rows(count)
            allowed = scipy.linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
            allowed = scipy.linalg.rq(allowed, mode="economic")[0]  # ordered by degree
            allowed *= np.sign(allowed.diagonal(len(allowed.T) - count))
        values = np.polynomial.chebyshev.chebvander(unit, count - 1) @ allowed
        self._polynomials = allowed @ orthonormalising(values, self.weights)  # Chebyshev coefficients
        self.roughness = np.arange(allowed.shape[1]) / allowed.shape[1]

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return lobatto(count)

    def features(self, points: Tensor, orders: Orders | None = None) -> Tensor:
        polynomials = self._derived(orders[0] if orders else 0).like(points)
        return chebyshev((points[..., 0] - self.centre) / self.half, len(self.nodes)) @ polynomials

    def chebyshev_coefficients(self) -> Table:
        """(degrees, features), on the interval mapped to [-1, 1]."""
        return self._derived(0)

    def contains(self, points: Tensor) -> Tensor:
        return (points[..., 0] - self.centre).abs() <= self.half * (1 + 2 * TOLERANCE)

    def refined(self, factor: float) -> "Interval":
        return type(self)(self.names[0], self.bounds, round(factor * len(self.nodes)))

    def constrain(self, derivatives: Derivatives, axis: int, columns: slice) -> Derivatives:
        """Subtracts a low polynomial that violates the constraints as much as the function does."""
        column = columns.start

        @functools.cache
        def constrained(orders: Orders) -> Tensor:
            result = derivatives(orders)
            liftings = self._liftings(orders[column]).like(result)
            for lifting, constraint in zip(liftings, self.constraints, strict=True):
                for order, coefficient in constraint.coefficients.items():
                    whole = derivatives((*orders[:column], order, *orders[column + 1 :]))
                    end = whole.narrow(axis + 1, -1 if constraint.upper else 0, 1)
                    result = result - coefficient * end * spread(lifting[None], axis, result.ndim - 1)
            return result

        return constrained if self.constraints else derivatives

    @once_each
    def _derived(self, order: int) -> Table:
        return Table(chebyshev_derivative(len(self.nodes), order) @ self._polynomials / self.half**order)

    @once_each
    def _liftings(self, order: int) -> Table:
        """(constraints, nodes): a derivative of polynomials that each violate one constraint by 1."""
        # A straight line that cancels a rough draw's slope would dwarf it; higher degrees stay small.
        slopes = any(any(constraint.coefficients) for constraint in self.constraints)
        count = (
            min(len(self.nodes), 4 + round(2 * len(self.nodes) ** 0.5)) if slopes else len(self.constraints)
        )
        decay = (1.0 + np.arange(count)) ** -2
        rows = self._constraint_rows(count) * decay
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        values = chebyshev(torch.from_numpy((self.nodes[:, 0] - self.centre) / self.half), count).numpy()
        derived = values @ chebyshev_derivative(count, order) / self.half**order
        return Table((derived * decay @ np.linalg.pinv(rows / sizes)).T / sizes)

    def _constraint_rows(self, count: int) -> np.ndarray:
        """(constraints, count): what each constraint gives on T_0, T_1, ..."""
        rows = np.zeros((len(self.constraints), count))
        for row, constraint in zip(rows, self.constraints, strict=True):
            end = (1.0 if constraint.upper else -1.0) ** np.arange(count)
            for order, coefficient in constraint.coefficients.items():
                row += coefficient * end @ chebyshev_derivative(count, order) / self.half**order
        return rows
