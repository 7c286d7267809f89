"""An interval in pieces, each with Gauss-Lobatto nodes and polynomials of its own."""

import functools
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sno.problem.domain import TIME
from sno.problem.relation import Orders
from sno.spaces.axis import Axis
from sno.spaces.interval import TOLERANCE, Interval
from sno.spaces.tensors import Table, once_each

_INSET = 1e-14  # of the coordinate's size: a formula with a jump at a cut is read on each side of it


@functools.cache
def unit_piece(count: int) -> Interval:
    return Interval("", (-1.0, 1.0), count)


class Pieces(Axis):
    """A function may jump at a cut; the equations join the pieces. Features go by degree, then by piece.

    In time, a jump counts towards the derivative at the later piece's first node (an upwind flux).
    """

    def __init__(self, name: str, edges: Sequence[float], count: int) -> None:
        self.names, self.bounds, self.count = (name,), (edges[0], edges[-1]), count
        self.edges, self.unit = np.array(edges, float), unit_piece(count)
        self.halves, self.symmetric = np.diff(self.edges) / 2, len(edges) == 2
        self.pieces, self._shares = len(self.halves), self.halves / self.halves.sum()
        nodes = self.edges[:-1, None] + self.halves[:, None] * (1 + self.unit.nodes[:, 0])
        inset = _INSET * np.abs(self.edges).max()
        nodes[1:, 0], nodes[:-1, -1] = self.edges[1:-1] + inset, self.edges[1:-1] - inset
        self.nodes = nodes.clip(*self.bounds).reshape(-1, 1)
        self.weights = np.outer(self._shares, self.unit.weights).ravel()
        self.roughness = self.unit.roughness.repeat(self.pieces)
        self._geometry = Table(np.stack([self.edges[:-1], self.halves, self._shares]))

    def features(self, points: Tensor, orders: Orders | None = None) -> Tensor:
        geometry = self._geometry.like(points)
        piece = torch.bucketize(points[..., 0].detach().contiguous(), geometry[0, 1:].contiguous())
        start, half, share = geometry[:, piece, None]
        own = self.unit.features((points - start) / half - 1, orders)
        own = own / (share.sqrt() * half ** (orders[0] if orders else 0))
        return (own[..., None] * (piece[..., None, None] == torch.arange(self.pieces).to(piece))).flatten(-2)

    def contains(self, points: Tensor) -> Tensor:
        low, high = self.bounds
        return (points[..., 0] - (low + high) / 2).abs() <= (high - low) * (0.5 + TOLERANCE)

    def refined(self, factor: float) -> "Pieces":
        return Pieces(self.names[0], self.edges.tolist(), max(3, round(factor * self.count)))

    def smooth(self, most: int) -> np.ndarray:
        """Polynomials of the whole interval, as far as the longest piece resolves them."""
        count = min(
            most, self.count if self.pieces == 1 else int(0.75 * self.count / self._shares.max() ** 0.5)
        )
        return Interval("", self.bounds, max(count, 3)).features(torch.from_numpy(self.nodes)).numpy()

    @once_each
    def table(self, orders: Orders | None = None) -> np.ndarray:
        factors = np.diag(self._shares**-0.5 / self.halves ** (orders[0] if orders else 0))
        return np.einsum("pq,nd->pndq", factors, self.unit.table(orders)).reshape(self.size, self.size)

    @once_each
    def differentiation(self, orders: Orders) -> tuple[Table, ...]:
        (order,) = orders
        if self.names != (TIME,):
            own = self.unit.differentiation(orders)[0].array if order else np.eye(self.count)
            return (Table(np.kron(np.diag(self.halves**-order), own)),)
        first = np.kron(np.diag(1 / self.halves), self.unit.differentiation((1,))[0].array)
        starts = self.count * np.arange(1, self.pieces)
        first[starts, starts] += self.penalties[1:]
        first[starts, starts - 1] -= self.penalties[1:]
        return (Table(np.linalg.matrix_power(first, order)),)

    @property
    def penalties(self) -> np.ndarray:
        """Per piece: one over the length that its first node stands for."""
        return 1 / (2 * self.halves * self.unit.weights[0])
