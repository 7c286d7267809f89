"""One axis of a product grid: its nodes, its quadrature and its smooth features."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from sno.problem.relation import Orders
from sno.spaces.quadrature import Rule
from sno.spaces.tensors import Table, along, once_each

Derivatives = Callable[[Orders], Tensor]  # orders -> that derivative of a function on the grid

SMOOTH = 0.5  # roughness below which the basis holds everything


class Axis(ABC):
    """Features are orthonormal under the quadrature, and ordered from smooth to rough.

    An axis can hold several coordinates (a ball does); `orders` then has one entry for each.
    """

    names: tuple[str, ...]
    bounds: tuple[float, float]  # of each coordinate
    nodes: np.ndarray  # (n, coordinates)
    weights: np.ndarray  # (n,), summing to 1
    roughness: np.ndarray  # (features,), from 0 to 1
    spare: int = 0  # features kept out of the basis, so that there is room to meet the conditions
    period: float | None = None
    symmetric: bool = True  # whether the nodes lie on a line, and mirror about their middle

    @abstractmethod
    def features(self, points: Tensor, orders: Orders | None = None) -> Tensor:
        """(..., coordinates) -> (..., features)."""

    @abstractmethod
    def contains(self, points: Tensor) -> Tensor:
        """(..., coordinates) -> (...)."""

    @abstractmethod
    def refined(self, factor: float) -> "Axis":
        """The same axis with more nodes and no built-in condition."""

    def face(self, upper: bool) -> tuple[slice, np.ndarray]:
        """The nodes on a face, and the matrix that takes values there to independent data."""
        return (slice(-1, None) if upper else slice(0, 1)), np.ones((1, 1))

    def rule(self, rim: bool = False) -> Rule:
        """For integrals of products of the features. `rim` means a ball's sphere."""
        finer = self.refined(1.5)
        return Rule.of(finer.weights * np.ptp(self.bounds), {self.names[0]: finer.nodes[:, 0]})

    def smooth(self, most: int) -> np.ndarray:
        """(nodes, at most `most`): functions without kinks, from the smoothest on."""
        return self.table()[:, : min(most, self.size - self.spare)]

    def constrain(self, derivatives: Derivatives, axis: int, columns: slice) -> Derivatives:
        """Turns any smooth function into one that meets the conditions built into this axis."""
        return derivatives

    def fit_functions(self, free: "Axis", points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those that fit an input, at `points` and at the nodes. `free` is this axis without conditions."""
        return free.features(torch.from_numpy(points)).numpy(), free.table()

    def interpolation(self, points: np.ndarray) -> np.ndarray:
        """The matrix that takes values at the nodes to values at `points`."""
        return self.features(torch.from_numpy(points)).numpy() @ self.analysis.array

    def transfer(self, values: Tensor, other: "Axis", index: int) -> Tensor:
        """A function on a grid whose axis `index` this is, with `other` in its place."""
        return along(values, torch.from_numpy(self.interpolation(other.nodes)).to(values), index)

    @property
    def size(self) -> int:
        return len(self.roughness)

    @once_each
    def table(self, orders: Orders | None = None) -> np.ndarray:
        """(nodes, features): a derivative of the features at the nodes."""
        return self.features(torch.from_numpy(self.nodes), orders).numpy()

    @functools.cached_property
    def analysis(self) -> Table:
        """(features, nodes): the projection of values at the nodes."""
        return Table(self.table().T * self.weights)

    @once_each
    def differentiation(self, orders: Orders) -> tuple[Table, ...]:
        """Matrices that, applied in turn, differentiate a combination of the features."""
        if self.size < len(self.nodes) / 2:
            return self.analysis, Table(self.table(orders))
        return (Table(self.table(orders) @ self.analysis.array),)


def summed(first: Derivatives, second: Derivatives) -> Derivatives:
    return functools.cache(lambda orders: first(orders) + second(orders))


def orthonormalising(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The triangular matrix that makes the columns of `values` orthonormal, in their order."""
    triangle = torch.linalg.qr(torch.from_numpy(values * np.sqrt(weights)[:, None]), mode="r").R
    triangle = triangle * triangle.diagonal().sign()[:, None]
    return torch.linalg.solve_triangular(
        triangle, torch.eye(len(triangle), dtype=triangle.dtype), upper=True
    ).numpy()


def chebyshev(x: Tensor, count: int) -> Tensor:
    """(...) -> (..., count): T_0(x), T_1(x), ..."""
    terms = torch.stack([torch.ones_like(x), x])
    while len(terms) < count:  # T_(m+k) = 2 T_m T_k - T_(m-k), which nearly doubles the count
        new = min(len(terms) - 1, count - len(terms))
        terms = torch.cat([terms, (2 * terms[-1] * terms[1 : new + 1]).sub_(terms[-1 - new : -1].flip(0))])
    return terms[:count].movedim(0, -1)


def chebyshev_derivative(count: int, order: int) -> np.ndarray:
    """(count, count): Chebyshev coefficients -> those of a derivative."""
    matrix = np.polynomial.chebyshev.chebder(np.eye(count), order)
    return np.pad(matrix, ((0, count - len(matrix)), (0, 0)))
