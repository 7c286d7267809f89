"""The cells and the named groups of a mesh that meshio reads."""

import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.elements import KINDS, Block, Listing
from sno.formats.mesh import read_mesh

Array = np.ndarray
Groups = list[dict[str, Array]]  # per block of cells
Names = dict[tuple[int, int], str]  # by dimension and number

_ALIASES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
# meshio leaves these two in Gmsh's order.
_FROM_GMSH = {
    "wedge18": [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11],
    "pyramid14": [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12],
}
_MOST_LABELS = 256  # an array with more values numbers its cells, and does not group them


def meshio_listing(path: Path) -> Listing:
    mesh = read_mesh(path)
    is_gmsh = path.suffix.lower() == ".msh" and "gmsh:geometrical" in mesh.cell_data
    try:
        groups = _gmsh_groups(mesh, path.read_bytes()) if is_gmsh else _labelled_groups(mesh)
    except (ValueError, IndexError, StopIteration, struct.error):
        raise SnoError(f"{path}: its groups cannot be read. Export the mesh again.") from None
    blocks = []
    for block, own in zip(mesh.cells, groups, strict=True):
        if block.dim == 0 or not len(block):
            continue
        name = re.sub(r"vtk_lagrange_|\d+", "", block.type.lower())
        if name == "polygon":
            name = {3: "triangle", 4: "quad"}.get(block.data.shape[1], name)
        kind = KINDS.get(_ALIASES.get(name, name))
        if kind is None or block.data.shape[1] not in kind.counts:
            raise SnoError(
                f"{path} has cells of the kind {block.type}. Give triangles, quadrilaterals, tetrahedra, "
                "hexahedra, wedges or pyramids, of order 1 or 2."
            )
        order = _FROM_GMSH.get(block.type, slice(None)) if is_gmsh else slice(None)
        blocks.append(Block(kind, block.data[:, order].astype(np.int64), own))
    node_sets = {name: np.isin(np.arange(len(mesh.points)), nodes) for name, nodes in mesh.point_sets.items()}
    node_sets |= {name: data.ravel() == 1 for name, data in mesh.point_data.items() if _is_flag(data)}
    points = np.pad(np.asarray(mesh.points, dtype=float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    return Listing(points, blocks, node_sets)


def _gmsh_groups(mesh: Any, data: bytes) -> Groups:
    """meshio keeps only one group of a cell and one dimension of a name, so both tables are read here."""
    table = _section(data, b"PhysicalNames").decode(errors="replace")
    names = {(int(d), int(tag)): name for d, tag, name in re.findall(r'(\d)\s+(\d+)\s+"(.*)"', table)}
    if "gmsh:physical" in mesh.cell_data:  # version 2.2 repeats a cell for each of its groups
        tags = zip(mesh.cells, mesh.cell_data["gmsh:physical"], strict=True)
        return [_by_number(block.dim, own, own != 0, names) for block, own in tags]
    physical = _entities(data)
    return [
        {
            names.get((block.dim, tag), f"group_{tag}"): np.ones(len(block), dtype=bool)
            for entity in entities[:1]
            for tag in physical.get((block.dim, int(entity)), ())
        }
        for block, entities in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)
    ]


def _section(data: bytes, name: bytes) -> bytes:
    found = re.search(rb"(?s)\$%b[ \t\r]*\n(.*?)\$End%b" % (name, name), data)
    return found[1] if found else b""


def _entities(data: bytes) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each point, curve, surface and volume in a file of version 4."""
    body, physical = _section(data, b"Entities"), {}
    version, binary, size = _section(data, b"MeshFormat").split()[:3]
    take, count = _numbers(body, binary == b"1"), "Q" if size == b"8" else "I"
    for dimension, entities in enumerate(take(count, 4) if body else ()):
        for _ in range(entities):
            (tag,) = take("i", 1)
            take("d", 6 if dimension or version == b"4.0" else 3)  # its bounding box
            physical[dimension, tag] = [abs(group) for group in take("i", *take(count, 1))]
            if dimension:
                take("i", *take(count, 1))  # its boundary
    return physical


def _numbers(body: bytes, binary: bool) -> Callable[..., list[Any]]:
    """A function that takes the next few numbers, of a type named as in `struct`."""
    words, offset = iter(body.split()), 0

    def take(code: str, count: int) -> list[Any]:
        nonlocal offset
        if not binary:
            return [(float if code == "d" else int)(next(words)) for _ in range(count)]
        values = struct.unpack_from(f"={count}{code}", body, offset)
        offset += struct.calcsize(f"={count}{code}")
        return list(values)

    return take


def _labelled_groups(mesh: Any) -> Groups:
    """Sets of cells, and arrays of whole numbers. One of only 0 and 1 marks a group under its own name."""
    groups: Groups = [{} for _ in mesh.cells]
    for name, members in mesh.cell_sets.items():
        for own, block, cells in zip(groups, mesh.cells, members, strict=False):
            own[name] = np.isin(np.arange(len(block)), cells)
    pairs = {name: pair for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
    names = {(int(dimension), int(tag)): name for name, (tag, dimension) in pairs.items()}
    joined = {key: np.concatenate(data) for key, data in mesh.cell_data.items() if key != "gmsh:geometrical"}
    arrays = {key: data for key, data in joined.items() if _is_labels(data)}
    numbered = [key for key in arrays if not _is_flag(arrays[key]) or ":" in key or key == "CellEntityIds"]
    for key in arrays:
        for own, block, data in zip(groups, mesh.cells, mesh.cell_data[key], strict=True):
            tags = data.ravel()
            if key not in numbered:
                own[key] = tags == 1
            else:
                own |= _by_number(block.dim, tags, tags >= 0, names, key if len(numbered) > 1 else "group")
    return groups


def _by_number(dimension: int, tags: Array, used: Array, names: Names, stem: str = "group") -> dict[str, Any]:
    return {
        names.get((dimension, tag), f"{stem}_{tag}"): tags == tag for tag in np.unique(tags[used]).tolist()
    }


def _is_labels(data: Array) -> bool:
    return data.dtype.kind in "biu" and data.size == len(data) and len(np.unique(data)) <= _MOST_LABELS


def _is_flag(data: Array) -> bool:
    return _is_labels(data) and bool(np.isin(data, (0, 1)).all())
