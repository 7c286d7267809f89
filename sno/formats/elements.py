"""The kinds of cell in mesh files, and how each splits into simplices."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

Array = np.ndarray


@dataclass(frozen=True)
class Kind:
    """Corners are numbered as in VTK. A second-order cell lists one node per edge after them."""

    dimension: int
    edges: tuple[tuple[int, ...], ...]
    faces: tuple[tuple[int, ...], ...]  # in Abaqus' order, each anticlockwise from outside
    counts: tuple[int, ...]  # of nodes, at orders 1 and 2

    @property
    def corners(self) -> int:
        return self.counts[0]


def _kind(dimension: int, edges: str, faces: str, *counts: int) -> Kind:
    lists = [tuple(tuple(map(int, word)) for word in text.split()) for text in (edges, faces)]
    return Kind(dimension, lists[0], lists[1], counts)


KINDS = {
    "line": _kind(1, "01", "", 2, 3),
    "triangle": _kind(2, "01 12 20", "01 12 20", 3, 6),
    "quad": _kind(2, "01 12 23 30", "01 12 23 30", 4, 8, 9),
    "tetra": _kind(3, "01 12 20 03 13 23", "021 013 123 203", 4, 10),
    "pyramid": _kind(3, "01 12 23 30 04 14 24 34", "0321 014 124 234 304", 5, 13, 14),
    "wedge": _kind(3, "01 12 20 34 45 53 03 14 25", "021 345 0143 1254 2035", 6, 15, 18),
    "hexahedron": _kind(3, "01 12 23 30 45 56 67 74 04 15 26 37", "0321 4567 0154 1265 2376 3047", 8, 20, 27),
}


@dataclass(frozen=True)
class Block:
    """Cells of one kind and order."""

    kind: Kind
    nodes: Array  # (cells, nodes)
    groups: dict[str, Array] = field(default_factory=dict)  # bool (cells,)


@dataclass(frozen=True)
class Listing:
    """A mesh as its file states it."""

    points: Array  # (n, 3)
    blocks: list[Block]
    node_sets: dict[str, Array] = field(default_factory=dict)  # bool (n,)


def split(kind: Kind, nodes: Array, points: Array, flat: bool) -> tuple[Array, Array]:
    """Simplices, and the cell that each comes from. A collapsed cell gives fewer than a whole one.

    In 3-D each quadrilateral is cut from its lowest node, so neighbours agree on it. A solid is then the
    cone from its own lowest node over its faces.
    """
    corners = nodes[:, : kind.corners]
    if kind.corners == kind.dimension + 1:
        return corners, np.arange(len(corners))
    if kind.dimension == 2:
        pieces = _halves(corners, _best_corner(points[corners]) if flat else corners.argmin(1))
    else:
        faces = [corners[:, face] for face in kind.faces]
        triangles = [half for face in faces for half in _halves(face, face.argmin(1))]
        pieces = [np.column_stack([corners.min(1), triangle]) for triangle in triangles]
    simplices, parents = np.concatenate(pieces), np.tile(np.arange(len(corners)), len(pieces))
    is_whole = np.diff(np.sort(simplices), axis=1).all(1)
    return simplices[is_whole], parents[is_whole]


def bulges(kind: Kind, nodes: Array, points: Array) -> Iterator[tuple[Array, Array]]:
    """For each edge and diagonal of second-order cells: its ends, and its middle less that of its chord.

    A diagonal follows the serendipity map, which needs only the nodes on the edges.
    """
    if nodes.shape[1] == kind.corners:
        return
    offsets = {}
    for index, edge in enumerate(kind.edges):
        offsets[frozenset(edge)] = points[nodes[:, kind.corners + index]] - points[nodes[:, edge]].mean(1)
        yield nodes[:, edge], offsets[frozenset(edge)]
    for ring in kind.faces if kind.dimension == 3 else [tuple(range(kind.corners))]:
        if len(ring) == 4:
            mean = sum(offsets[frozenset((ring[side - 1], ring[side]))] for side in range(4)) / 2
            a, b, c, d = (points[nodes[:, corner]] for corner in ring)
            normal = np.cross(c - a, d - b)
            normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), np.finfo(float).tiny)
            twist = normal * (normal * (b + d - a - c)).sum(1, keepdims=True) / 4
            yield nodes[:, ring[0::2]], mean + twist
            yield nodes[:, ring[1::2]], mean - twist
    if kind.corners == 8:
        for diagonal in ((0, 6), (1, 7), (2, 4), (3, 5)):
            yield nodes[:, diagonal], np.sum(list(offsets.values()), axis=0) / 4


def _halves(rings: Array, start: Array) -> list[Array]:
    """The triangles that fan out from the corner `start` of each triangle or quadrilateral."""
    count = rings.shape[1]
    turned = np.take_along_axis(rings, (start[:, None] + np.arange(count)) % count, axis=1)
    return [turned[:, [0, side, side + 1]] for side in range(1, count - 1)]


def _best_corner(quads: Array) -> Array:
    """The widest corner of each flat quadrilateral: a cut from there also serves one that is not convex."""
    z = quads[..., 0] + 1j * quads[..., 1]
    sense = np.sign(((z[:, 2] - z[:, 0]).conj() * (z[:, 3] - z[:, 1])).imag)[:, None]
    turns = np.angle((np.roll(z, -1, 1) - z) * (z - np.roll(z, 1, 1)).conj())
    return (sense * turns).argmin(1)
