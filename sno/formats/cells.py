"""A user's mesh as conforming triangles or tetrahedra, with its named regions and places."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sno import limits
from sno.errors import SnoError
from sno.formats import soundness
from sno.formats.abaqus import abaqus_listing
from sno.formats.elements import Block, bulges, split
from sno.formats.groups import meshio_listing
from sno.formats.soundness import edges_of, faces_of, numbered
from sno.formats.text import require_file

Array = np.ndarray
COARSEN = "Give a coarser mesh: `tolerance` refines it where that is needed."


@dataclass(frozen=True)
class Cells:
    """Regions may overlap and need not cover the mesh. A place between cells is marked on both sides."""

    points: Array  # (n, d)
    cells: Array  # (E, d + 1), each with a positive volume
    middles: Array  # (E, edges, d), with the edges in the order of combinations(range(d + 1), 2)
    regions: dict[str, Array]  # bool (E,)
    places: dict[str, Array]  # bool (E, d + 1): column j is the face opposite vertex j


def read_cells(path: str | Path) -> Cells:
    """Gmsh, VTU, Abaqus, or any other mesh that meshio reads."""
    path = require_file(path)
    listing = abaqus_listing(path) if path.suffix.lower() == ".inp" else meshio_listing(path)
    points, dimension = listing.points, max((block.kind.dimension for block in listing.blocks), default=0)
    if dimension < 2:
        raise SnoError(
            f"{path} has no 2-D or 3-D cells. Mesh the surface or the volume; Gmsh saves only the cells in "
            "physical groups, so put it in one too."
        )
    solids = [block for block in listing.blocks if block.kind.dimension == dimension]
    _check_nodes(path, points, solids)
    merged = _merged(points, solids)
    blocks = [replace(block, nodes=merged[block.nodes]) for block in listing.blocks]
    solids, sides = ([block for block in blocks if block.kind.dimension == dimension - k] for k in (0, 1))

    cells, regions = _simplices(path, solids, points, dimension)
    limits.check(len(cells), limits.CELLS, f"the number of triangles or tetrahedra in {path}", COARSEN)
    cells = soundness.oriented(path, points[:, :dimension], cells)
    offsets = _offsets(solids, points, cells)[..., :dimension]
    named, groups = _simplices(path, sides, points, dimension) if sides else (cells[:0, 1:], {})
    numbers = numbered(np.concatenate([faces_of(cells).reshape(-1, dimension), named]))
    faces = numbers[: cells.size].reshape(cells.shape)
    places = {name: np.isin(faces, numbers[cells.size :][members]) for name, members in groups.items()}
    for name, members in listing.node_sets.items():
        is_member = np.isin(cells, merged[members])
        if name not in places and (place := _spanned(is_member, faces, regions.get(name))).any():
            places[name] = place
            regions.pop(name, None)  # with the nodes of a side, Abaqus lists the cells that touch it

    used, inverse = np.unique(cells, return_inverse=True)
    points, cells = points[used, :dimension], inverse.reshape(cells.shape)
    soundness.check(path, points, cells, offsets, faces)
    middles = points[cells[:, edges_of(dimension)]].mean(2) + offsets
    return Cells(points, cells, middles, _named(path, regions), _named(path, places))


def _check_nodes(path: Path, points: Array, solids: list[Block]) -> None:
    used = points[np.unique(np.concatenate([block.nodes.ravel() for block in solids]))]
    if not np.isfinite(points).all():
        raise SnoError(f"{path} has nodes that are not finite. Export the mesh again.")
    extent = np.ptp(used, axis=0)
    if solids[0].kind.dimension == 2 and extent[2] > 1e-7 * extent.max():
        raise SnoError(
            f"{path} is a surface that is not flat in the x-y plane. Give a 2-D mesh with one value of z, or "
            "mesh the volume; Gmsh saves only the cells in physical groups, so put the volume in one too."
        )


def _merged(points: Array, solids: list[Block]) -> Array:
    """For each node, the first one at its place."""
    ends = np.concatenate([block.nodes[:, block.kind.edges].reshape(-1, 2) for block in solids])
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    extent = np.ptp(points[ends[:, 0]], axis=0).max()
    # Nodes written with seven digits still meet, and the ends of a short edge do not.
    reach = min(1e-6 * extent, 1e-3 * lengths[lengths > 1e-12 * extent].min(initial=np.inf))
    distinct, inverse = np.unique(points, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(reach, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(distinct),) * 2)
    labels = connected_components(links, directed=False)[1][inverse.ravel()]
    return np.unique(labels, return_index=True)[1][labels]


def _simplices(
    path: Path, blocks: list[Block], points: Array, dimension: int
) -> tuple[Array, dict[str, Array]]:
    """Each simplex once, though a file may list a cell for each of its groups; and the groups' members."""
    pieces = [split(block.kind, block.nodes, points, flat=dimension == 2) for block in blocks]
    simplices = np.concatenate([own for own, _ in pieces])
    for block, (_, parents) in zip(blocks, pieces, strict=True):
        if block.kind.dimension == dimension:
            is_lost = np.bincount(parents, minlength=len(block.nodes)) == 0
            corners = points[block.nodes, :dimension]
            soundness.refuse(
                path, is_lost, corners, "degenerate cells, whose corners coincide", "Mesh it again."
            )
    _, first, inverse = np.unique(numbered(simplices), return_index=True, return_inverse=True)
    order = np.argsort(first)  # that of the file
    starts, groups = np.cumsum([0, *(len(own) for own, _ in pieces)]), {}
    for block, (_, parents), start in zip(blocks, pieces, starts, strict=False):
        for name, members in block.groups.items():
            if name not in groups:
                groups[name] = np.zeros(len(first), dtype=bool)
            groups[name][inverse[start + np.flatnonzero(members[parents])]] = True
    return simplices[first[order]], {name: members[order] for name, members in groups.items()}


def _offsets(solids: list[Block], points: Array, cells: Array) -> Array:
    """(cells, edges, 3): how far each edge's middle is from its chord's. Cells that share an edge agree."""
    edges = cells[:, edges_of(cells.shape[1] - 1)]
    curved = [pair for block in solids for pair in bulges(block.kind, block.nodes, points)]
    numbers = numbered(np.concatenate([edges.reshape(-1, 2), *(ends for ends, _ in curved)]))
    table, count = np.zeros((numbers.max() + 1, 3)), edges.size // 2
    table[numbers[count:]] = np.concatenate([np.zeros((0, 3)), *(offset for _, offset in curved)])
    return table[numbers[:count]].reshape(len(cells), -1, 3)


def _spanned(is_member: Array, faces: Array, region: Array | None) -> Array:
    """The faces with all their vertices in a node set: those on the boundary, or else those inside."""
    is_spanned = np.asarray(faces_of(is_member).all(2))
    if is_member.all() or (region is not None and is_member[region].all()):
        return np.zeros_like(is_spanned)  # the nodes of a region name no place
    is_outer = is_spanned & (np.bincount(faces.ravel())[faces] == 1)
    return is_outer if is_outer.any() or is_member.all(1).any() else is_spanned


def _named(path: Path, groups: dict[str, Array]) -> dict[str, Array]:
    """The groups that hold something, under names that a formula can hold."""
    names: dict[str, str] = {}
    for name in (name for name, members in groups.items() if members.any()):
        word = re.sub(r"\W", "_", name.strip())
        word = word if word.isidentifier() else f"group_{word}"
        if names.setdefault(word, name) != name:
            raise SnoError(f"{path}: the groups '{names[word]}' and '{name}' both become {word}. Rename one.")
    return {word: groups[name] for word, name in names.items()}
