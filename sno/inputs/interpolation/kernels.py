"""Kernel regression on one patch of scattered points, with leave-one-out errors in closed form."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import torch
from torch import Tensor

STORE_BYTES = 400e6
BLOCK_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Kernel:
    smoothness: float  # Matérn's order; infinity is the Gaussian
    length: float  # in units of the patch's root-mean-square radius
    nugget: float  # variance of the noise

    def __call__(self, left: Tensor, right: Tensor) -> Tensor:
        left, right = left / self.length, right / self.length
        squares = torch.addmm((left**2).sum(1, keepdim=True) + (right**2).sum(1), left, right.T, alpha=-2)
        if self.smoothness == torch.inf:
            return squares.clamp_max(200).mul_(-0.5).exp_()  # the clamp avoids slow subnormal numbers
        distance = (2 * self.smoothness * squares).clamp_min(1e-30).sqrt()
        if self.smoothness == 0.5:
            return (-distance).exp()
        return (1 + distance + (distance**2 / 3 if self.smoothness == 2.5 else 0)) * (-distance).exp()


KERNELS = (
    *(Kernel(torch.inf, length, 1e-12) for length in (2.5, 1.4, 0.9, 0.62, 0.43, 0.3)),  # smooth data
    Kernel(torch.inf, 0.2, 1e-9),
    Kernel(torch.inf, 0.7, 1e-7),  # rounded data
    Kernel(2.5, 2.0, 1e-11),  # fronts and bumps
    Kernel(1.5, 2.0, 1e-8),  # kinks
    Kernel(2.5, 1.2, 1e-3),  # noise
    Kernel(0.5, 2.0, 1e-3),  # jumps
)


class Store:
    """Keeps the most recently used factorisations, up to a fixed number of bytes."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, Tensor] = OrderedDict()
        self.bytes = 0

    def get(self, key: Hashable, build: Callable[[], Tensor]) -> Tensor:
        if key not in self.entries:
            self.entries[key] = build()
            self.bytes += self.entries[key].nbytes
            while self.bytes > STORE_BYTES and len(self.entries) > 1:
                self.bytes -= self.entries.popitem(last=False)[1].nbytes
        self.entries.move_to_end(key)
        return self.entries[key]


class Patch:
    """Some of a cloud's points, which `members` indexes, with a kernel fit for any values on them."""

    def __init__(self, points: Tensor, members: Tensor, store: Store) -> None:
        self.members, self.store = members, store
        own = points[members]
        self.centre = own.mean(0)
        self.radius = (own - self.centre).square().sum(1).mean().sqrt().clamp_min(1e-300)
        self.points = (own - self.centre) / self.radius

    def misfit(self, values: Tensor, kernel: int, second: bool = False) -> Tensor:
        """The root-mean-square leave-one-out error of each row of the cloud's (rows, n) values."""
        root = self._inverse_root(kernel, second)
        own = values.detach()[:, self.members[: len(root)]].double()
        weights = (own - own.mean(1, keepdim=True)) @ root.T @ root
        return (weights / torch.linalg.vector_norm(root, dim=0) ** 2).square().mean(1).sqrt()

    def read(self, values: Tensor, sites: Tensor, kernel: int, second: bool) -> Tensor:
        """The fit at (q, d) sites as (rows, q)."""
        first = self._fit(values, sites, kernel, second=False)
        if not second:
            return first
        # The poorer fit's error is the better one's plus an independent part, which is their difference.
        growth = self.misfit(values, kernel, second=True) / self.misfit(values, kernel).clamp_min(1e-300)
        factor = (growth**2 - 1).clamp(0.5, 16).rsqrt()
        return first + factor[:, None] * (self._fit(values, sites, kernel, second=True) - first)

    def _fit(self, values: Tensor, sites: Tensor, kernel: int, second: bool) -> Tensor:
        root = self._inverse_root(kernel, second)
        count = len(root)
        own = values[:, self.members[:count]].double()
        mean = own.mean(1, keepdim=True)
        weights = (own - mean) @ root.T @ root
        blocks = ((sites - self.centre) / self.radius).split(BLOCK_ENTRIES // count)
        return mean + torch.cat([weights @ KERNELS[kernel](self.points[:count], part) for part in blocks], 1)

    def _inverse_root(self, kernel: int, second: bool = False) -> Tensor:
        """The inverse of the kernel matrix's Cholesky factor.

        The second reading leaves out a quarter of the members, which shows the error from their spacing,
        and smooths more, which shows the error from the nugget.
        """

        def build() -> Tensor:
            points = self.points[: 3 * len(self.points) // 4] if second else self.points
            matrix, nugget = KERNELS[kernel](points, points), KERNELS[kernel].nugget * (30 if second else 1)
            while True:
                matrix.diagonal().add_(nugget)
                factor, failed = torch.linalg.cholesky_ex(matrix)
                if not failed:
                    identity = torch.eye(len(matrix), dtype=matrix.dtype, device=matrix.device)
                    return torch.linalg.solve_triangular(factor, identity, upper=False)
                nugget *= 10

        return self.store.get((self, kernel, second), build)
