"""Curved triangle meshes of a polygon that is star-shaped about the origin."""

from dataclasses import dataclass, replace

import numpy as np
from skfem import MeshTri1, MeshTri2

# A polygon with more vertices than this stands for a smooth curve, and the mesh ignores its corners.
MOST_SECTORS = 8


@dataclass(frozen=True)
class Fan:
    """Triangular sectors about the origin, each divided uniformly into `rings`^2 triangles.

    Ring j has j nodes per sector, at j / rings of the way to the boundary.
    """

    vertices: np.ndarray  # (n, 2), anticlockwise
    rings: int

    @property
    def sectors(self) -> int:
        return min(len(self.vertices), MOST_SECTORS)

    def outline(self, turn: np.ndarray) -> np.ndarray:
        """(2, ...) boundary points; `turn` runs from 0 to 1, evenly over the vertices."""
        knots = np.arange(len(self.vertices)) / len(self.vertices)
        return np.array([np.interp(turn, knots, values, period=1) for values in self.vertices.T])

    def node(self, ring: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The number of the node at `place` around `ring`."""
        first = 1 + self.sectors * ring * (ring - 1) // 2
        return np.where(ring == 0, 0, first + place % np.maximum(self.sectors * ring, 1))

    def mesh(self) -> MeshTri2:
        ring = np.repeat(np.arange(1, self.rings + 1), self.sectors * np.arange(1, self.rings + 1))
        turn = (np.arange(1, len(ring) + 1) - self.node(ring, np.zeros_like(ring))) / (self.sectors * ring)
        nodes = np.hstack([np.zeros((2, 1)), ring / self.rings * self.outline(turn)])
        mesh = MeshTri2.from_mesh(MeshTri1(nodes, self.node(*self._triangles())))
        # Bend the outer edges: their middle nodes move onto the boundary.
        edges = mesh.boundary_facets()
        start, end = np.sort(turn[mesh.facets[:, edges] - 1], axis=0)
        middle = (start + end) / 2 + np.where(end - start > 0.5, 0.5, 0)
        locations = mesh.doflocs.copy()
        locations[:, mesh.dofs.facet_dofs[0, edges]] = self.outline(middle)
        return replace(mesh, doflocs=locations)

    def midpoint_rule(self, rings: int) -> tuple[np.ndarray, np.ndarray]:
        """Node numbers and area weights of the centroids of a coarser fan; 3 `rings` must divide ours."""
        ring, place = (
            self.rings // (3 * rings) * part.sum(axis=0) for part in Fan(self.vertices, rings)._triangles()
        )
        turn, step = place / (self.sectors * ring), 1e-7
        (x, y), (dx, dy) = self.outline(turn), self.outline(turn + step) - self.outline(turn - step)
        return self.node(ring, place), (x * dy - y * dx) / (2 * step) / (2 * self.sectors * rings**2)

    def _triangles(self) -> tuple[np.ndarray, np.ndarray]:
        """The ring and the place of each triangle's corners, both (3, triangles)."""
        j, i = np.tril_indices(self.rings)
        outward = np.array([[j, j + 1, j + 1], [i, i, i + 1]])
        inward = np.array([[j, j + 1, j], [i, i + 1, i + 1]])[..., i < j]
        ring, place = np.concatenate([outward, inward], axis=-1)
        places = [place + sector * ring for sector in range(self.sectors)]
        return np.tile(ring, self.sectors), np.hstack(places)
