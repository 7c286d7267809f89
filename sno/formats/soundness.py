"""Checks that simplices fill a region once, and meet face to face."""

from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from sno.errors import SnoError

Array = np.ndarray
FLAT = 1e-11  # a cell's volume against that of a cube on its longest edge
NEIGHBOURS = 16


def edges_of(dimension: int) -> Array:
    return np.array(list(combinations(range(dimension + 1), 2)))


def faces_of(cells: Array) -> Array:
    """(cells, d + 1, d): the face opposite each vertex."""
    return np.stack([np.delete(cells, j, axis=1) for j in range(cells.shape[1])], axis=1)


def numbered(rows: Array) -> Array:
    """One number for each set of vertices, whatever their order. It is faster than `np.unique` by rows."""
    rows = np.sort(rows.reshape(-1, rows.shape[-1]), axis=1)
    numbers = rows[:, 0]
    for column in rows.T[1:]:
        numbers = np.unique(numbers * (int(column.max()) + 1) + column, return_inverse=True)[1]
    return numbers


def refuse(path: Path, is_bad: Array, corners: Array, fault: str, remedy: str) -> None:
    """`corners` is (cells, vertices, d). The message shows where the first bad cell lies."""
    if is_bad.any():
        place = ", ".join(f"{value:.6g}" for value in corners[is_bad.argmax()].mean(0))
        raise SnoError(f"{path} has {fault}, as near ({place}). {remedy}")


def oriented(path: Path, points: Array, cells: Array) -> Array:
    """The cells with positive volumes. The order of a cell's nodes says nothing: only a fold is a fault."""
    corners, dimension = points[cells], points.shape[1]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1])
    is_flat = np.abs(volumes) <= FLAT * np.ptp(corners, axis=1).max(1) ** dimension
    refuse(path, is_flat, corners, "degenerate cells, with no area or volume", "Mesh that part again.")
    return np.where(volumes[:, None] > 0, cells, cells[:, [1, 0, *range(2, dimension + 1)]])


def check(path: Path, points: Array, cells: Array, offsets: Array, faces: Array) -> None:
    """`offsets` holds each edge's bulge, and `faces` (cells, d + 1) a number for each face."""
    corners, counts = points[cells], np.bincount(faces.ravel())[faces]
    # Two positive cells on opposite sides of a face list it in opposite senses.
    vertices = faces_of(cells)
    swaps = sum(vertices[..., i] > vertices[..., j] for i, j in combinations(range(vertices.shape[2]), 2))
    senses = np.bincount(faces.ravel(), ((-1.0) ** (swaps + np.arange(cells.shape[1]))).ravel())[faces]
    is_folded = ((counts > 1) & (senses != 0) | (counts > 2)).any(1)
    refuse(
        path, is_folded, corners, "inverted cells, which fold over their neighbours", "Mesh that part again."
    )
    is_curved = np.abs(offsets).max((1, 2)) > 1e-6 * np.ptp(corners, axis=1).max(1)
    refuse(
        path,
        _least_jacobians(corners[is_curved], offsets[is_curved]) <= 0,
        corners[is_curved],
        "inverted cells, whose curved edges cross",
        "Refine the mesh there, or let the mesher optimise its second-order cells.",
    )
    owners, sides = np.nonzero(counts == 1)
    outer = points[vertices[owners, sides]]
    refuse(
        path,
        _is_covered(corners[owners], sides, is_curved[owners])
        | _is_halved(corners[owners], offsets[owners], points),
        outer,
        "cells that overlap or do not meet face to face (hanging nodes)",
        "Mesh touching parts together, so that they share their nodes: in Gmsh, use BooleanFragments.",
    )


def _least_jacobians(corners: Array, offsets: Array) -> Array:
    """Of x = Σ λ_i x_i + Σ 4 λ_i λ_j b_ij, at the vertices, the edges' middles and the centre."""
    dimension = corners.shape[2]
    unit, (i, j) = np.eye(dimension + 1), edges_of(dimension).T
    least = np.full(len(corners), np.inf)
    for shares in (*unit, *(unit[i] + unit[j]) / 2, unit.mean(0)):
        slopes = corners + 4 * (unit[i].T * shares[j] + unit[j].T * shares[i]) @ offsets
        least = np.minimum(least, np.linalg.det(slopes[:, 1:] - slopes[:, :1]))
    return least


def _is_covered(corners: Array, sides: Array, is_curved: Array) -> Array:
    """Whether a point just beyond each free face lies in the cell of another. One row is one free face.

    Curved cells are left out, since their chords may cross a narrow gap.
    """
    count = corners.shape[1]
    weights = np.where(np.arange(count) == sides[:, None], 0.0, 1 / (count - 1))
    centres = np.einsum("fv,fvd->fd", weights, corners)
    beyond = centres + 1e-6 * (centres - corners.mean(1))
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    is_covered = np.zeros(len(corners), dtype=bool)
    for near in KDTree(centres).query(beyond, k=min(NEIGHBOURS, len(centres)))[1].T:
        shares = np.einsum("fd,fdv->fv", beyond - corners[near, 0], inverses[near])
        is_covered |= (shares.min(1) > -1e-9) & (shares.sum(1) < 1 + 1e-9) & ~is_curved[near]
    return is_covered & ~is_curved


def _is_halved(corners: Array, offsets: Array, points: Array) -> Array:
    """Whether a vertex of the mesh lies at the middle of one of each cell's edges."""
    ends = corners[:, edges_of(corners.shape[2])]
    distances = KDTree(points).query(ends.mean(2) + offsets)[0]
    return (distances < 1e-6 * np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)).any(1)
