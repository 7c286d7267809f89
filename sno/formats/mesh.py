"""Meshes, through meshio: their nodal data and their boundary."""

import contextlib
import io
import re
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.extras import import_extra

MESH_SUFFIXES = (
    ".vtk",
    ".vtu",
    ".msh",
    ".mesh",
    ".stl",
    ".obj",
    ".ply",
    ".off",
    ".xdmf",
    ".inp",
    ".nas",
    ".bdf",
)

# Each cell's nodes in order around it; quadratic cells list their midpoints after their corners.
_RINGS = {
    "triangle": [0, 1, 2],
    "triangle6": [0, 3, 1, 4, 2, 5],
    "quad": [0, 1, 2, 3],
    "quad8": [0, 4, 1, 5, 2, 6, 3, 7],
    "quad9": [0, 4, 1, 5, 2, 6, 3, 7],
}


def mesh_arrays(path: Path) -> dict[str, np.ndarray]:
    """The data at the nodes, with the nodes' x, y and z unless the data already names them."""
    mesh = read_mesh(path)
    arrays = {name: data.squeeze() for name, data in mesh.point_data.items() if not name.startswith("gmsh:")}
    for name, column in zip("xyz", mesh.points.T, strict=False):
        is_named = any(np.array_equal(column, arrays[key]) for key in arrays if len(key) <= 2 and key != "u")
        if name not in arrays and not is_named:
            arrays[name] = column
    return arrays


def mesh_outline(path: Path) -> np.ndarray:
    """The boundary of a flat mesh, or a closed chain of line cells, as vertices in order: (n, 2)."""
    mesh = read_mesh(path)
    # Formats such as STL repeat a node in every cell that has it.
    nodes, merged = np.unique(np.asarray(mesh.points, dtype=float), axis=0, return_inverse=True)
    extent = np.ptp(nodes, axis=0)
    plane = np.flatnonzero(extent > 1e-9 * extent.max())
    if len(plane) != 2:
        raise SnoError(f"{path} is not a flat mesh. Give a 2-D mesh in a coordinate plane.")

    sides: Counter[frozenset[int]] = Counter()
    lines: set[frozenset[int]] = set()
    for block in mesh.cells:
        cells = merged.ravel()[block.data]
        if block.type in _RINGS or block.type.startswith("polygon"):
            rings = cells[:, _RINGS.get(block.type, slice(None))]
            sides.update(map(frozenset, zip(rings.flat, np.roll(rings, 1, axis=1).flat, strict=True)))
        elif block.type in ("line", "line3"):
            chains = cells[:, [0, 1] if block.type == "line" else [0, 2, 1]]
            lines.update(map(frozenset, zip(chains[:, :-1].flat, chains[:, 1:].flat, strict=True)))
    edges = [side for side, count in sides.items() if count == 1] if sides else list(lines)
    return nodes[_loop(path, [edge for edge in edges if len(edge) == 2])][:, plane]


def _loop(path: Path, edges: list[frozenset[int]]) -> list[int]:
    neighbours = defaultdict(list)
    for one, other in edges:
        neighbours[one].append(other)
        neighbours[other].append(one)
    if not edges or any(len(pair) != 2 for pair in neighbours.values()):
        raise SnoError(f"{path} has no closed boundary. Give triangles, quadrilaterals or a loop of lines.")
    start = min(neighbours)
    loop = [start, min(neighbours[start])]
    while (following := sum(neighbours[loop[-1]]) - loop[-2]) != start:
        loop.append(following)
    if len(loop) < len(neighbours):
        raise SnoError(f"{path} has a hole or several pieces. The region must be one piece without holes.")
    return loop


def _read_gmsh(meshio: Any, path: Path) -> Any:
    """Without the physical groups: meshio fails where only some cells have one, as with Mesh.SaveAll."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(re.sub(rb"(?s)\$Entities\s.*?\$EndEntities\s+", b"", path.read_bytes(), count=1))
        return meshio.read(copy, "gmsh")


def read_mesh(path: Path) -> Any:
    """A `meshio.Mesh`, whose cells refer to finite nodes that it has."""
    meshio = import_extra("meshio", path)
    # meshio reads these two kinds of cell, but its table of dimensions lacks them.
    getattr(meshio._mesh, "topological_dimension", {}).update(wedge15=3, pyramid13=3)
    with path.open("rb") as file:
        is_gmsh = file.read(1) == b"$"  # ANSYS uses .msh too
    try:
        # meshio prints its complaint and exits when it cannot read a file.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            mesh = _read_gmsh(meshio, path) if is_gmsh else meshio.read(path)
    except (Exception, SystemExit):
        raise SnoError(
            f"{path} cannot be read as a {path.suffix} mesh. Export it again, as .vtu or .msh."
        ) from None
    if not len(mesh.points) or not np.isfinite(mesh.points).all():
        raise SnoError(f"{path} has no nodes, or nodes that are not finite. Export the mesh again.")
    nodes = [block.data for block in mesh.cells if isinstance(block.data, np.ndarray) and block.data.size]
    if any(block.min() < 0 or block.max() >= len(mesh.points) for block in nodes):
        raise SnoError(f"{path} has cells with nodes that it does not list. Export the mesh again.")
    return mesh
