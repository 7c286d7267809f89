"""Scattered samples: overlapping patches, each with the kernel that predicts its own samples best."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.interpolation.kernels import KERNELS, Patch, Store
from sno.inputs.interpolation.sites import Coordinate, describe

PATCH_SIZES = {2: 400, 3: 900}  # by dimension
LARGEST_PATCH = 1800
OVERLAP = 48  # neighbours of a cell's points that may join its patch
GOOD_ENOUGH = 1e-6  # leave-one-out error, relative to the values


class Cloud:
    def __init__(self, points: np.ndarray, coordinates: Sequence[Coordinate], store: Store) -> None:
        self.coordinates, self.store = coordinates, store
        self.low, self.high = points.min(0), points.max(0)
        self.periodic = np.array([one.period is not None for one in coordinates])
        self.lengths = np.array([one.period or one.length for one in coordinates])
        dimension = len(coordinates)
        self.embedded = self._embed(torch.tensor(points))
        self.kept = _without_twins(self.embedded.numpy())
        self.tree = KDTree(self.embedded.numpy()[self.kept])
        self.even_spacing = (np.prod((self.high - self.low) / self.lengths) / len(self.kept)) ** (
            1 / dimension
        )
        self.patch_size = PATCH_SIZES.get(dimension, LARGEST_PATCH)
        whole = len(self.kept) <= 1.5 * self.patch_size
        everything = np.arange(len(self.kept))
        self.cells = [everything] if whole else _split(self.tree.data, everything, self.patch_size / 2.5)
        self.cell_of = np.empty(len(self.kept), int)
        for number, cell in enumerate(self.cells):
            self.cell_of[cell] = number
        self.patches: dict[int, Patch] = {}

    def read(self, values: Tensor, sites: Tensor, second: bool) -> Tensor:
        """Read (rows, n) values at (q, d) sites as (rows, q)."""
        embedded = self._embed(sites)
        cells = self.cell_of[self._nearest(sites.detach().cpu().numpy(), embedded.detach().cpu().numpy())]
        order = np.argsort(cells, kind="stable")
        numbers, starts = np.unique(cells[order], return_index=True)
        parts, middle = [], self._patch(len(self.cells) // 2, values.device)
        favourite = _best_kernels(middle, values, None)
        for number, places in zip(numbers, np.split(order, starts[1:]), strict=True):
            patch = self._patch(int(number), values.device)
            choice, _ = favourite if patch is middle else _best_kernels(patch, values, favourite)
            part = embedded.new_empty(len(values), len(places))
            for kernel in choice.unique().tolist():
                rows = choice == kernel
                part[rows] = patch.read(_rows(values, rows), embedded[places], kernel, second)
            parts.append(part)
        return torch.cat(parts, 1)[:, np.argsort(order)].to(values.dtype)

    def _embed(self, points: Tensor) -> Tensor:
        """Coordinates in units of their lengths, with each periodic one bent into a circle."""
        scaled = (points - points.new_tensor(self.low)) / points.new_tensor(self.lengths)
        turns = 2 * torch.pi * scaled[:, self.periodic]
        return torch.cat([scaled[:, ~self.periodic], turns.cos() / 5, turns.sin() / 5], 1)

    def _nearest(self, sites: np.ndarray, embedded: np.ndarray) -> np.ndarray:
        """Each site's nearest sample, which must be about as near as that sample's own neighbours."""
        distance, nearest = self.tree.query(embedded)
        beyond = (np.maximum(self.low - sites, sites - self.high) / self.lengths)[:, ~self.periodic]
        beyond = beyond.max(1, initial=0)
        doubtful = np.flatnonzero((distance > 2 * self.even_spacing) | (beyond > 0.6 * self.even_spacing))
        rank = min(4 * len(self.coordinates) + 1, self.tree.n)
        spacing = self.tree.query(self.tree.data[nearest[doubtful]], [rank])[0][:, 0]
        allowed = np.maximum(2.3 * spacing, 3.5 * self.even_spacing)
        outside = beyond[doubtful] > np.maximum(0.6 * spacing, 0.6 * self.even_spacing)
        if len(uncovered := doubtful[(distance[doubtful] > allowed) | outside]):
            worst = sites[uncovered[distance[uncovered].argmax()]]
            raise SnoError(
                f"do not cover the domain: there are none near {describe(self.coordinates, worst)}. "
                "Check the units and the order of the columns, or add samples there."
            )
        return nearest

    def _patch(self, number: int, device: torch.device) -> Patch:
        if number not in self.patches:
            members = self.cells[number]
            if len(self.cells) > 1:
                # All first neighbours, then all second ones, and so on: this follows a graded mesh.
                by_rank = self.tree.query(self.tree.data[members], OVERLAP)[1].T.ravel()
                members = by_rank[np.sort(np.unique(by_rank, return_index=True)[1])[: self.patch_size]]
            # Shuffled from an order that does not depend on the user's, for the second reading to cut.
            members = members[np.lexsort(self.tree.data[members].T)]
            members = np.random.default_rng(0).permutation(self.kept[members])
            self.embedded = self.embedded.to(device)
            self.patches[number] = Patch(self.embedded, torch.from_numpy(members).to(device), self.store)
        return self.patches[number]


def _rows(values: Tensor, mask: Tensor) -> Tensor:
    return values if mask.all() else values[mask]


def _best_kernels(
    patch: Patch, values: Tensor, favourite: tuple[Tensor, Tensor] | None
) -> tuple[Tensor, Tensor]:
    """Each row's kernel and its leave-one-out error.

    A row keeps the kernel that won on one fixed patch, given as `favourite`, wherever that does about as
    well as it did there. The search costs a factorisation per kernel.
    """
    enough = GOOD_ENOUGH * values.detach()[:, patch.members].double().square().mean(1).sqrt()
    best = torch.full_like(enough, torch.inf)
    choice = torch.zeros_like(enough, dtype=torch.long)
    searching = torch.ones_like(enough, dtype=torch.bool)
    if favourite is not None:
        choice = favourite[0].clone()
        for kernel in choice.unique().tolist():
            best[choice == kernel] = patch.misfit(_rows(values, choice == kernel), kernel)
        searching = best > 4 * favourite[1]
    for kernel in range(len(KERNELS)):
        searching &= best > enough
        if not searching.any():
            break
        misfit = patch.misfit(values, kernel)
        better = searching & (misfit < best)
        choice[better], best[better] = kernel, misfit[better]
    return choice, best


def _without_twins(points: np.ndarray) -> np.ndarray:
    """Indices of the points with no earlier one right beside them. A twin would fool leave-one-out."""
    distance, neighbours = KDTree(points).query(points, min(9, len(points)))
    twin = (distance < 0.01 * distance[:, -1:]) & (neighbours < np.arange(len(points))[:, None])
    return np.flatnonzero(~twin.any(1))


def _split(points: np.ndarray, members: np.ndarray, size: float) -> list[np.ndarray]:
    """Halve along the widest direction until no cell has more than `size` points."""
    if len(members) <= size:
        return [members]
    own = points[members]
    halves = np.array_split(members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")], 2)
    return [cell for half in halves for cell in _split(points, half, size)]
