"""A mesh: curved roots, which a mesher or a user made, and the cells into which they have been halved."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sno.spaces.mesh.simplex import Simplex, faces_of, labelled, simplex


@dataclass(frozen=True, eq=False)
class Mesh:
    """Where ranges move the shape, a node lies at a polynomial of them, each taken from -1 to 1."""

    vertices: np.ndarray  # (roots, d + 1)
    nodes: np.ndarray  # (monomials, roots, nodes of a root, d); the first monomial is 1
    powers: np.ndarray  # (monomials, the shape's ranges)
    regions: np.ndarray  # (names, roots), in the order of the geometry's names
    places: np.ndarray  # (names, roots, d + 1): by the face opposite each vertex
    cells: np.ndarray  # (cells, d + 1)
    roots: np.ndarray  # (cells,)
    corners: np.ndarray  # (cells, d + 1, d + 1): each vertex in its root
    parents: np.ndarray | None = field(default=None, repr=False)  # in the mesh that it was refined from

    @classmethod
    def of(cls, vertices: np.ndarray, nodes: np.ndarray, regions: Any, places: Any) -> "Mesh":
        count, corners = vertices.shape
        return cls(
            vertices.astype(np.int64),
            nodes[None],
            np.zeros((1, 0), np.int64),
            np.array(regions, bool).reshape(-1, count),
            np.array(places, bool).reshape(-1, count, corners),
            vertices.astype(np.int64),
            np.arange(count),
            np.tile(np.eye(corners), (count, 1, 1)),
        )

    def to_tensors(self) -> dict[str, Tensor]:
        return {one.name: torch.tensor(getattr(self, one.name)) for one in fields(self) if one.repr}

    @classmethod
    def from_tensors(cls, tensors: Mapping[str, Tensor]) -> "Mesh":
        return cls(**{name: values.numpy() for name, values in tensors.items()})

    def __deepcopy__(self, memo: object) -> "Mesh":
        return self

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @functools.cached_property
    def element(self) -> Simplex:
        """That of the roots' shapes."""
        each = (simplex(self.dimension, degree) for degree in range(1, 7))
        return next(one for one in each if one.size >= self.nodes.shape[2])

    def positions(self, points: np.ndarray) -> np.ndarray:
        """The same points (n, d + 1) of every cell: (monomials, cells, n, d)."""
        return self.element.values(points @ self.corners) @ self.nodes[:, self.roots]

    @functools.cached_property
    def ends(self) -> np.ndarray:
        """(cells, d + 1, d): the vertices."""
        return self.positions(np.eye(self.dimension + 1))[0]

    @functools.cached_property
    def widths(self) -> np.ndarray:
        return np.linalg.norm(self.ends[:, :, None] - self.ends[:, None], axis=-1).max((1, 2))

    @functools.cached_property
    def root_faces(self) -> np.ndarray:
        """(roots, d + 1): a number for each face, which two neighbours share."""
        faces = self.vertices[:, faces_of(self.dimension)]
        return labelled(faces.reshape(-1, self.dimension)).reshape(self.vertices.shape)

    @functools.cached_property
    def outer(self) -> np.ndarray:
        """(roots, d + 1): whether a face is on the boundary."""
        return np.bincount(self.root_faces.ravel())[self.root_faces] == 1

    @functools.cached_property
    def face_nodes(self) -> np.ndarray:
        """(roots, d + 1, nodes of a face, d)."""
        return self.nodes[0][:, [self.element.on(tuple(face)) for face in faces_of(self.dimension)]]

    def faces_in(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells, and their faces, that lie on some faces (roots, d + 1) of the roots."""
        lies = (self.corners[:, faces_of(self.dimension)] == 0).all(2)  # (cells, own face, the root's)
        cells, faces = np.nonzero((lies & chosen[self.roots, None]).any(2))
        return cells, faces

    def refined(self, halvings: np.ndarray) -> "Mesh":
        """Each cell is cut through its longest edge so often, and its neighbours until they fit (Rivara)."""
        pairs = np.array(list(itertools.combinations(range(self.dimension + 1), 2)))
        cells, corners, parents, left = self.cells, self.corners, np.arange(len(self)), halvings.astype(int)
        points = np.empty((cells.max() + 1, self.dimension))
        points[cells] = self.ends
        cut = np.zeros(0, np.int64)  # the edges that have a middle, in the order of those
        while True:
            ends = np.sort(cells[:, pairs], 2)
            edges = ends[..., 0] << 32 | ends[..., 1]
            rows = np.flatnonzero((left > 0) | np.isin(edges, cut).any(1))
            if not len(rows):
                return replace(self, cells=cells, roots=self.roots[parents], corners=corners, parents=parents)
            # Neighbours must break a tie alike.
            lengths = np.linalg.norm(np.diff(points[ends[rows]], axis=2)[:, :, 0], axis=2)
            longest = (lengths * (1 + 1e-7 * np.sin(ends[rows] @ [12.9898, 78.233]))).argmax(1)
            new = np.setdiff1d(edges[rows, longest], cut)
            cut, points = (
                np.r_[cut, new],
                np.vstack([points, (points[new >> 32] + points[new & 2**32 - 1]) / 2]),
            )
            order = cut.argsort()
            middles = len(points) - len(cut) + order[cut[order].searchsorted(edges[rows, longest])]
            between = corners[rows[:, None], pairs[longest]].mean(1)
            left[rows] -= 1
            twins = len(cells) + np.arange(len(rows))
            cells, corners, parents, left = (
                np.concatenate([x, x[rows]]) for x in (cells, corners, parents, left)
            )
            for own, vertex in zip((rows, twins), pairs[longest].T, strict=True):
                cells[own, vertex], corners[own, vertex] = middles, between
