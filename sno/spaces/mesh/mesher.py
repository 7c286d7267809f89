"""The first mesh of a geometry: from Netgen, from a user's file, or on a box."""

import functools
import itertools
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats import solids
from sno.problem.geometry import Geometry, Piece
from sno.spaces.mesh.mesh import Mesh
from sno.spaces.mesh.simplex import faces_of, labelled, simplex

Plane = tuple[int, float]  # a column and a value, at which a place ends

_DEGREE = {2: 6, 3: 4}  # of curved roots; on an arc, an odd degree gains nothing on the even one below
# Roots meet at an angle of about 50 times their gap, and no halving mends that corner.
_GAP = {2: 1e-6, 3: 1e-3}
_PINCHED = 0.1  # of its mean Jacobian, as where two faces of a cell lie on one smooth surface
_SAFETIES = (1.5, 2.2, 3.3, 5.0)  # cells along a radius of curvature
_ACROSS = {2: 5, 3: 4}  # cells along the diagonal, at least


def file_mesh(geometry: Geometry) -> Mesh:
    from sno.formats.cells import read_cells

    read = read_cells(geometry.file)
    d, ends = read.points.shape[1], read.points[read.cells]
    edges = list(itertools.combinations(range(d + 1), 2))
    bulges = np.abs(read.middles - ends[:, edges].mean(2)).max() > 1e-9 * np.ptp(read.points, axis=0).max()
    if bulges:
        members = map(tuple, simplex(d, 2).members.tolist())
        ends = np.stack(
            [ends[:, a] if a == b else read.middles[:, edges.index((a, b))] for a, b in members], 1
        )
    regions, places = [read.regions[x] for x in geometry.regions], [read.places[x] for x in geometry.places]
    return Mesh.of(read.cells, ends, regions, places)


def box_mesh(geometry: Geometry, planes: Sequence[Plane]) -> Mesh:
    """Bricks of about even sides, each in simplices about its diagonal."""
    box, lines = np.array(geometry.box), []
    d, sides = len(box), np.ptp(box, axis=1)
    for column, (low, high) in enumerate(box):
        cuts = sorted({low, high, *(at for own, at in planes if own == column and low < at < high)})
        counts = np.ceil(np.diff(cuts) / max(sides.min() / 2, sides[column] / 32)).astype(int)
        spans = zip(itertools.pairwise(cuts), counts, strict=True)
        lines.append(np.unique(np.concatenate([np.linspace(*span, count + 1) for span, count in spans])))
    lengths = [len(line) for line in lines]
    starts = np.indices([length - 1 for length in lengths]).reshape(d, -1).T
    paths = [
        np.cumsum([[0] * d, *np.eye(d, dtype=int)[list(x)]], 0) for x in itertools.permutations(range(d))
    ]
    steps = np.moveaxis((starts[:, None, None] + np.array(paths)).reshape(-1, d + 1, d), 2, 0)
    ends = np.stack([line[own] for line, own in zip(lines, steps, strict=True)], 2)
    return Mesh.of(np.ravel_multi_index(tuple(steps), lengths), ends, [], [])


class Modeller:
    """Builds at unit size, since the kernel's tolerances are absolute."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.occ, box = geometry, solids.occ(), np.array(geometry.box)
        self.dimension, self.size = len(box), float(np.linalg.norm(np.ptp(box, axis=1)))

    @solids.silenced()
    def outline(self, values: Mapping[str, float]) -> tuple[int, ...]:
        """How many bodies, faces, edges and corners the shape has."""
        shape = self.occ.Glue(self._bodies(values))
        groups = (shape.solids, shape.faces, shape.wires, shape.edges, shape.vertices)
        return tuple(len(set(group)) for group in groups)

    @solids.silenced()
    def mesh(self, values: Mapping[str, float], planes: Sequence[Plane]) -> Mesh:
        d, geometry, bodies = self.dimension, self.geometry, self._bodies(values)
        for column, level in planes:
            corners = np.array(geometry.box).T / self.size + [[-1], [1]]
            corners[1, column] = level / self.size
            if corners[0, column] < corners[1, column]:
                half = self._brick(corners)
                halves = ((one, part) for one in bodies for part in (one * half, one - half))
                bodies = [
                    self._as(part, self._cells(one)[0].name) for one, part in halves if self._cells(part)
                ]
        try:
            for safety in _SAFETIES:
                made, nodes, sound = self._curved(self.occ.Glue(bodies), safety)
                if sound:
                    break
            cells, sides = (getattr(made, f"Elements{k}D")().NumPy() for k in (d, d - 1))
            regions, labels = (np.array(made.GetRegionNames(dim=k)) for k in (d, d - 1))
            regions, labels = regions[cells["index"] - 1], labels[sides["index"] - 1]
            vertices = cells["nodes"][:, : d + 1] - 1
        except Exception as error:  # the mesher has no class of its own
            raise SnoError(
                f"problem.domain.shape could not be meshed ({str(error).strip()}). Look for pieces that "
                "barely touch, or leave slivers."
            ) from None
        faces = labelled(np.vstack([vertices[:, faces_of(d)].reshape(-1, d), sides["nodes"][:, :d] - 1]))
        own, named = faces[: vertices.size].reshape(vertices.shape), faces[vertices.size :]
        places = {one.name: np.isin(own, named[labels == one.name]) for one in geometry.pieces if one.cut}
        uncut = ~np.any([np.zeros(own.shape, bool), *places.values()], 0)
        places |= {name: uncut & (regions == name)[:, None] for name in geometry.regions}
        inside = [regions == name for name in geometry.regions]
        return Mesh.of(vertices, nodes * self.size, inside, [places[name] for name in geometry.places])

    def _curved(self, shape: Any, safety: float) -> tuple[Any, np.ndarray, bool]:
        """Netgen's mesh, its cells' nodes, and whether those cells follow the shape without pinching."""
        d, thinnest = self.dimension, np.ptp(self.geometry.box, axis=1).min() / self.size
        made = self.occ.OCCGeometry(shape, dim=d).GenerateMesh(
            maxh=np.clip(thinnest / (4 - d), 1 / 30, 1 / _ACROSS[d]),
            curvaturesafety=safety,
            grading=0.5 if d == 2 else 0.7,
        )
        element = simplex(d, _DEGREE[d])
        made.Curve(element.degree + 4)  # so that the nodes lie on the true surfaces
        places = np.vstack([element.nodes, simplex(d, element.degree - 1).nodes])
        found = np.zeros((len(getattr(made, f"Elements{d}D")()), len(places), d))
        made.CalcElementMapping(np.ascontiguousarray(places[:, :d]), found)
        nodes = found[:, : element.size]
        gaps = np.abs(element.values(places) @ nodes - found).max((1, 2)) / np.ptp(nodes, axis=1).max(1)
        volumes = np.linalg.det(np.einsum("aqn,end->eqad", element.gradients(places), nodes))
        return made, nodes, gaps.max() < _GAP[d] and (volumes.T / volumes.mean(1)).min() > _PINCHED

    def _bodies(self, values: Mapping[str, float]) -> list[Any]:
        """What is left of each added piece, after the later ones and the cuts."""
        pieces, bodies = self.geometry.pieces, []
        built = [self._piece(piece, values) for piece in pieces]
        for index, piece in enumerate(pieces):
            left = None if piece.cut else functools.reduce(operator.sub, built[index:])
            if left is not None and not self._cells(left):
                raise SnoError(f"{piece.key}: the later pieces and the cuts leave nothing of it. Check them.")
            bodies += [] if left is None else [self._as(left, piece.name)]
        return bodies

    def _cells(self, shape: Any) -> Any:
        return shape.faces if self.dimension == 2 else shape.solids

    def _as(self, shape: Any, name: str) -> Any:
        self._cells(shape).name = name
        return shape

    def _brick(self, corners: np.ndarray) -> Any:
        (low, high), occ = np.sort(corners, 0).tolist(), self.occ
        if self.dimension == 3:
            return occ.Box(tuple(low), tuple(high))
        return self._polygon(np.array([low, [high[0], low[1]], high, [low[0], high[1]]]))

    def _polygon(self, points: np.ndarray) -> Any:
        turns = points @ [1, 1j]
        first, *others = (
            points if (turns.conj() * np.roll(turns, -1)).imag.sum() > 0 else points[::-1]
        ).tolist()
        plane = self.occ.WorkPlane().MoveTo(*first)
        for point in others:
            plane.LineTo(*point)
        return plane.Close().Face()

    def _piece(self, piece: Piece, values: Mapping[str, float]) -> Any:
        occ, (points, radii) = self.occ, (own / self.size for own in piece.at(values))
        first, radius = tuple(points[0]), float(radii.max(initial=0))
        if piece.kind in ("rectangle", "box"):
            shape = self._brick(points)
        elif piece.kind == "polygon":
            shape = self._polygon(points)
        elif piece.kind == "file":
            shape = solids.read_step(piece.file).Scale((0, 0, 0), 1 / self.size)
        elif piece.kind == "sphere":
            shape = occ.Sphere(first, radius)
        elif piece.kind == "cylinder":
            axis = points[1] - points[0]
            shape = occ.Cylinder(first, occ.Dir(*axis), r=radius, h=float(np.linalg.norm(axis)))
        elif np.ptp(radii) == 0:
            shape = occ.WorkPlane().Circle(*first, radius).Face()
        else:
            frame = occ.gp_Ax2d(first, tuple(np.eye(2)[radii.argmax()]))
            shape = occ.Face(occ.Wire(occ.Ellipse(frame, radius, float(radii.min())).Edge()))
        (shape.edges if self.dimension == 2 else shape.faces).name = piece.name
        return shape
