"""Finds the cell that holds a point, and evaluates functions there."""

import functools
import itertools
import math

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from sno.spaces.mesh.elements import Elements
from sno.spaces.mesh.simplex import faces_of
from sno.spaces.tensors import Table, once_each

# How far outside a root a point still counts as on it, by the root's width.
_FLAT, _CURVED = 2e-4, 1e-2
_SMOOTH = math.cos(math.radians(25))  # straight faces that meet at less than twice this stand for a curve
_FARTHEST = 0.1  # to which a cell's polynomial is continued
_CHUNK_VALUES = 4_000_000


class Locator:
    """A located point is its cell's number, or -1 outside, and then its d + 1 barycentric coordinates."""

    def __init__(self, elements: Elements) -> None:
        self.elements, self.element = elements, elements.element
        self._shapes, self._differentiation = Table(elements.shapes), Table(self.element.differentiation)

    def shapes(self, monomials: Tensor) -> Tensor:
        """(batch, monomials) -> (batch, cells, nodes of a cell, d)."""
        return torch.tensordot(monomials, self._shapes.like(monomials), 1)

    def locate(self, points: Tensor, monomials: Tensor) -> Tensor:
        """(1 or batch, n, d) -> (1 or batch, n, d + 2), with the gradients in both arguments."""
        found = []
        for row in range(max(len(points), len(monomials))):
            own, shapes = points[row % len(points)], self.shapes(monomials[row % len(monomials), None])[0]
            distinct, back = _distinct(own.detach().cpu().numpy())
            cells, local = (
                torch.from_numpy(x[back]) for x in self._search(distinct, shapes.detach().numpy())
            )
            if torch.is_grad_enabled() and (own.requires_grad or shapes.requires_grad):
                gap = own.nan_to_num() - (self.element.at(local)[:, None] @ shapes[cells])[:, 0]
                slopes = torch.from_numpy(self.element.gradients(local.numpy())).transpose(0, 1)
                steps = torch.linalg.solve((slopes @ shapes.detach()[cells]).mT, gap - gap.detach())
                local = local + torch.cat([-steps.sum(1, keepdim=True), steps], 1)
            found.append(torch.cat([cells[:, None].to(local), local], 1))
        return torch.stack(found)

    @functools.cached_property
    def _slack(self) -> np.ndarray:
        mesh = self.elements.mesh
        ends = mesh.nodes[0][:, mesh.element.counts.argmax(0)]
        widths = np.linalg.norm(ends[:, :, None] - ends[:, None], axis=-1).max((1, 2))
        bulges = np.abs(mesh.element.nodes @ ends - mesh.nodes[0]).max((1, 2)) > 1e-7 * widths
        slack = np.where(bulges, _CURVED, _FLAT) * widths
        if mesh.element.degree == 1:  # the true boundary may bulge past a polygon's sides
            roots, faces = np.nonzero(mesh.outer)
            normals = _gradients(ends)[roots, faces]
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            corners, means = (
                mesh.vertices[:, faces_of(mesh.dimension)][roots, faces],
                np.zeros((mesh.cells.max() + 1, mesh.dimension)),
            )
            np.add.at(means, corners, normals[:, None])
            cosines = np.einsum("fcd,fd->fc", means[corners], normals) / np.linalg.norm(
                means[corners], axis=2
            )
            sines = np.sqrt((1 - cosines**2).clip(0)) * (cosines > _SMOOTH)
            np.maximum.at(slack, roots, 0.4 * sines.max(1) * widths[roots])
        return slack[mesh.roots]

    def _search(self, points: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        element, slack, d = self.element, self._slack, points.shape[1]
        found, places = np.full(len(points), -1), np.full((len(points), d + 1), 1 / (d + 1))
        finite = np.flatnonzero(np.isfinite(points).all(1))
        ends = shapes[:, element.counts.argmax(0)]
        centres = ends.mean(1)
        radii = np.sqrt(np.square(shapes - centres[:, None]).sum(2).max(1))
        near = KDTree(points[finite]).query_ball_point(centres, 1.02 * radii + slack, return_sorted=False)
        cells = np.arange(len(shapes)).repeat(np.fromiter(map(len, near), int, len(near)))
        rows = finite[np.fromiter(itertools.chain.from_iterable(near), int, len(cells))]
        gradients = _gradients(ends)
        heights = 1 / np.linalg.norm(gradients, axis=2)
        bulges = np.abs(element.nodes @ ends - shapes).max((1, 2))
        local = np.einsum("pvd,pd->pv", gradients[cells], points[rows] - centres[cells]) + 1 / (d + 1)
        kept = (-local * heights[cells]).max(1) <= (3 * bulges + slack)[cells]
        cells, rows, local = cells[kept], rows[kept], local[kept]
        bent = np.flatnonzero((bulges > 1e-12 * radii)[cells])
        for _ in range(12):
            own, table = shapes[cells[bent]], element.values(local[bent])[:, None]
            tangents = np.concatenate([table @ (matrix @ own) for matrix in element.differentiation], 1).mT
            steps = np.linalg.solve(tangents, points[rows[bent], :, None] - (table @ own).mT)[..., 0]
            local[bent] = (local[bent] + np.c_[-steps.sum(1), steps]).clip(-1, 2)
            if not len(bent := bent[np.abs(steps).max(1, initial=0) > 1e-7]):
                break
        outside = (-local * heights[cells]).max(1)
        outside[bent] = np.inf
        order = np.argsort(-outside, kind="stable")  # the best comes last, and stays
        order = order[outside[order] <= slack[cells[order]]]
        local = local[order].clip(-_FARTHEST)
        found[rows[order]], places[rows[order]] = cells[order], local / local.sum(1, keepdims=True)
        return found, places

    def differentiated(self, local: Tensor, orders: tuple[int, ...], monomials: Tensor) -> Tensor:
        """(batch, times, cells, nodes of a cell), along the coordinates of each instance's shape."""
        if any(orders):
            matrices = self._differentiation.like(local)
            turns = torch.linalg.inv(
                torch.einsum("amn,bend->bemda", matrices, self.shapes(monomials.to(local)))
            )
        for column in (column for column, order in enumerate(orders) for _ in range(order)):
            local = (torch.einsum("amn,bten->btema", matrices, local) * turns[:, None, ..., column]).sum(-1)
        return local

    def values(self, local: Tensor, located: Tensor, times: Tensor) -> Tensor:
        """(batch, n), given the weights `times` (1 or batch, n, times) of the first axis of `local`."""
        step, parts = max(1, _CHUNK_VALUES // (local[..., 0, :].numel())), []
        rows = torch.arange(len(local))[:, None]
        for where, weights in zip(located.split(step, 1), times.split(step, 1), strict=True):
            cells, table = where[..., 0].long(), self.element.at(where[..., 1:]).to(local)
            found = (local[rows, :, cells] @ table[..., None])[..., 0] * weights.to(local)
            parts.append(found.sum(2).masked_fill(cells < 0, math.nan))
        return torch.cat(parts, 1)


@once_each
def locator(elements: Elements) -> Locator:
    return Locator(elements)


def _gradients(ends: np.ndarray) -> np.ndarray:
    """(cells, d + 1, d): of the barycentric coordinates, in straight cells."""
    own = np.linalg.inv(ends[:, 1:] - ends[:, :1]).mT
    return np.concatenate([-own.sum(1, keepdims=True), own], 1)


def _distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid repeats its points in space at every time."""
    keys = np.ascontiguousarray(points).view(f"V{points.itemsize * points.shape[1]}")[:, 0]
    _, first, back = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], back
