"""Polynomials and quadrature on one triangle or tetrahedron. Its points are barycentric: (..., d + 1)."""

import functools
import itertools

import numpy as np
import scipy.special
import torch
from torch import Tensor


@functools.cache
def quadrature(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A collapsed Gauss rule, exact below the degree 2 count. Its weights sum to 1."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for known in range(1, dimension + 1):
        heights, shares = scipy.special.roots_sh_jacobi(count, known, known)  # the weight h^(known - 1)
        points = np.hstack(
            [
                (heights[:, None, None] * points).reshape(-1, known),
                (1 - heights).repeat(len(weights))[:, None],
            ]
        )
        weights = np.outer(shares / shares.sum(), weights).ravel()
    return points, weights


class Simplex:
    """Lagrange's functions on evenly spaced `nodes`. A derivative is along the edges from vertex 0."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.dimension, self.degree = dimension, degree
        # Each node as the vertices whose mean it is.
        self.members = np.array(list(itertools.combinations_with_replacement(range(dimension + 1), degree)))
        self.counts = (self.members[..., None] == np.arange(dimension + 1)).sum(1)
        self.nodes, self.size = self.counts / degree, len(self.members)
        self.points, self.weights = quadrature(dimension, degree + 1)
        self.table, self.slopes = self.values(self.points), self.gradients(self.points)
        self.mass = self.table.T * self.weights @ self.table
        self.analysis = np.linalg.solve(self.mass, self.table.T * self.weights)  # points -> nodes

    def at(self, points: Tensor) -> Tensor:
        """(..., d + 1) -> (..., size)."""
        steps = torch.arange(self.degree).to(points)
        factors = ((self.degree * points[..., None] - steps) / (steps + 1)).unbind(-1)
        table = torch.stack([torch.ones_like(points), *itertools.accumulate(factors, torch.mul)], -1)
        columns = (table[..., vertex, own] for vertex, own in enumerate(self.counts.T))
        return functools.reduce(torch.mul, columns)

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.at(torch.from_numpy(np.ascontiguousarray(points))).numpy()

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """(d, ..., size)."""
        return np.stack([self.values(points) @ matrix for matrix in self.differentiation])

    @functools.cached_property
    def differentiation(self) -> np.ndarray:
        """(d, size, size): values at the nodes -> each derivative there."""
        powers, x = self.counts[:, 1:], self.nodes[:, None, 1:] - 1 / (self.dimension + 1)
        inverse = np.linalg.inv((x**powers).prod(-1))
        lowered = ((powers - step).clip(0) for step in np.eye(self.dimension, dtype=int))
        return np.stack([powers[:, k] * (x**own).prod(-1) @ inverse for k, own in enumerate(lowered)])

    def numbered(self, cells: np.ndarray) -> np.ndarray:
        """(cells, d + 1) vertices -> (cells, size) numbers of the nodes, which neighbours share."""
        return labelled(cells[:, self.members].reshape(-1, self.degree)).reshape(len(cells), -1)

    def on(self, vertices: tuple[int, ...]) -> np.ndarray:
        """The nodes on the edge or face with these ascending vertices, in the order of its own simplex."""
        return np.flatnonzero(np.isin(self.members, vertices).all(1))

    @functools.cached_property
    def pieces(self) -> np.ndarray:
        """(n, d + 1) nodes: the straight simplices between them, for drawing."""
        d, found = self.dimension, []
        numbers = {tuple(np.cumsum(own[:0:-1])): index for index, own in enumerate(self.counts)}
        for start, order in itertools.product(numbers, itertools.permutations(range(d))):
            path = np.cumsum([start, *np.eye(d, dtype=int)[list(order)]], 0)
            if all(tuple(step) in numbers for step in path):
                found.append([numbers[tuple(step)] for step in path])
        return np.array(found)


simplex = functools.cache(Simplex)


def labelled(sets: np.ndarray) -> np.ndarray:
    """(n, k) -> (n,): one number for each distinct set, whatever its order."""
    sets = np.sort(sets, 1)
    order = np.lexsort(sets.T[::-1])
    labels = np.empty(len(sets), int)
    labels[order] = np.r_[0, np.cumsum((np.diff(sets[order], axis=0) != 0).any(1))][: len(sets)]
    return labels


def faces_of(dimension: int) -> np.ndarray:
    """(d + 1, d): face j has all the vertices but j."""
    return np.array([np.delete(np.arange(dimension + 1), j) for j in range(dimension + 1)])
