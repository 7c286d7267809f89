"""Which cells and faces of a mesh a part is, and the stretches of boundary that share their conditions."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from sno.errors import SnoError
from sno.problem.expressions import value_of
from sno.problem.part import BOUNDARY, Part
from sno.problem.statement import Problem
from sno.problem.stretches import Stretch
from sno.problem.weak import WeakForm
from sno.spaces.mesh.mesh import Mesh

_SAME = 1e-5  # of the shape's size, within which a point lies on a plane


class Parts:
    """On the roots, so that they are the same on every refinement."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        assert problem.domain.geometry is not None
        self.problem, self.mesh, self.geometry = problem, mesh, problem.domain.geometry
        self.middles = {name: float(np.mean(ends)) for name, ends in problem.ranges.items()}
        self.close = _SAME * np.ptp(mesh.nodes[0].reshape(-1, mesh.dimension), axis=0).max()

    def is_inside(self, part: Part) -> bool:
        """Whether an integral over it is one over cells: it names regions, and nothing on the boundary."""
        return all(leaf.kind in "<>" or self._is_region(leaf) for leaf in part.leaves())

    def cells(self, part: Part) -> np.ndarray:
        """(roots,)."""
        return self._found(part, self.select(part, True)[:, 0])

    def faces(self, part: Part) -> np.ndarray:
        """(roots, d + 1), on the boundary."""
        return self._found(part, self.select(part, False) & self.mesh.outer)

    def stretches(self, form: WeakForm) -> list[Stretch]:
        problem, outer = self.problem, self.mesh.outer
        stated = [one for one in problem.conditions if isinstance(one.face, Part)]
        parts = list(dict.fromkeys(one.face for one in stated if isinstance(one.face, Part)))
        # `rest` may leave nothing for one entry of a list.
        chosen = {part: self.select(part, False) & outer for part in parts}
        for one in stated:
            own = [x.face for x in stated if x.input == one.input and isinstance(x.face, Part)]
            if isinstance(one.face, Part) and (
                one.face.text != "rest" or not any(chosen[x].any() for x in own)
            ):
                self._found(one.face, chosen[one.face], f"problem.conditions.{one.input}.at: ")
        found = []
        for flags in np.unique(np.stack([outer, *chosen.values()], -1)[outer], axis=0)[::-1, 1:]:
            held = [part for part, flag in zip(parts, flags, strict=True) if flag]
            text = " and ".join(dict.fromkeys(part.text for part in held)) or "boundary"
            part = Part.joined("and", [BOUNDARY, *(x if x in held else ~x for x in parts)], text)
            conditions = [one for one in stated if one.face in held]
            found.append(Stretch(form, part, conditions, self.describe(self.faces(part))))
        return found

    def describe(self, faces: np.ndarray) -> str:
        points, space = (
            self.mesh.face_nodes[faces].reshape(-1, self.mesh.dimension),
            self.problem.domain.space,
        )
        names = [
            x for x, own in zip(self.geometry.places, self.mesh.places, strict=True) if (own & faces).any()
        ]
        # The nodes miss a curve's extremes by a little.
        steps = 10 ** np.floor(np.log10(np.maximum(np.ptp(points, axis=0) / 100, self.close)))
        low, high = ((np.round(x / steps) * steps + 0).tolist() for x in (points.min(0), points.max(0)))
        spans = (
            f"{x} = {a:.6g}" if a == b else f"{a:.6g} < {x} < {b:.6g}"
            for x, a, b in zip(space, low, high, strict=True)
        )
        return f"the boundary{' of ' * bool(names)}{', '.join(names)} within {' and '.join(spans)}"

    def check(self) -> None:
        mesh, problem = self.mesh, self.problem
        rows = np.arange(len(mesh.vertices)).repeat(mesh.dimension + 1)
        touching = scipy.sparse.csr_array((np.ones(len(rows)), (rows, mesh.root_faces.ravel())))
        count, labels = connected_components(touching @ touching.T)
        if count > 1:
            apart = labels == np.bincount(labels).argmin()
            names = [
                x for x, own in zip(self.geometry.regions, mesh.regions, strict=True) if own[apart].any()
            ]
            middle = ", ".join(f"{x:.4g}" for x in mesh.nodes[0, apart].mean((0, 1)))
            raise SnoError(
                f"problem.domain falls into {count} parts that do not touch along a side: one is "
                f"{' and '.join(names) + ', ' * bool(names)}about ({middle}). Let the pieces overlap or "
                "share a side, merge a mesh's nodes, or solve each part on its own."
            )
        for piece in self.geometry.pieces:
            if piece.cut and not (self.select(Part("name", name=piece.name), False) & mesh.outer).any():
                raise SnoError(f"{piece.key} cuts nothing, as it lies outside the shape. Move or remove it.")
        for key, covered in problem.names.covers.items():
            if not mesh.regions[[self.geometry.regions.index(name) for name in covered]].any(0).all():
                raise SnoError(f"{key} has no value outside {', '.join(covered)}. Add one for 'rest'.")
        for part in problem.parts:
            self.check_ends(part)
        for name, integrands in problem.outputs.items():
            for part in filter(None, (one.site.part for one in integrands)):
                inside = self.is_inside(part)
                chosen = self.select(part, inside) & (inside | mesh.outer)
                self._found(part, chosen, f"problem.outputs.{name}.over: ")

    def _is_region(self, part: Part) -> bool:
        return part.kind == "name" and part.name in self.geometry.regions

    def _found(self, part: Part, chosen: np.ndarray, key: str = "") -> np.ndarray:
        if not chosen.any():
            raise SnoError(
                f"{key}'{part.text}' matches nothing on {self.describe(self.mesh.outer)}. Check its numbers "
                "and units; `sno sample` draws the places."
            )
        return chosen

    def select(self, part: Part, inside: bool) -> np.ndarray:
        """(roots, d + 1) faces, or (roots, 1) cells if `inside`."""
        mesh, geometry = self.mesh, self.geometry
        if part.operands:
            each = [self.select(one, inside) for one in part.operands]
            combine = np.logical_and if part.kind == "and" else np.logical_or
            return ~each[0] if part.kind == "not" else combine.reduce(np.broadcast_arrays(*each))
        if part.kind == "boundary":
            return mesh.outer
        if part.kind == "name":
            if part.name in geometry.places and not inside:
                return mesh.places[geometry.places.index(part.name)]
            return mesh.regions[geometry.regions.index(part.name)][:, None]
        nodes = (mesh.nodes[0][:, None] if inside else mesh.face_nodes)[
            ..., self.problem.domain.space.index(part.name)
        ]
        heights = nodes - value_of(part.level, self.middles.__getitem__)
        above, below = (heights > self.close).any(2), (heights < -self.close).any(2)
        return {"=": ~(above | below), "<": below & ~above, ">": above & ~below}[part.kind]

    def check_ends(self, part: Part) -> None:
        """A part must end where cells do."""
        inside = self.is_inside(part)
        for leaf in (leaf for leaf in part.leaves() if leaf.kind in "<>"):
            wide, narrow = (self.select(_widened(part, leaf, wider), inside) for wider in (True, False))
            if ((wide != narrow) & (inside | self.mesh.outer)).any():
                raise SnoError(
                    f"'{part.text}' ends inside the mesh's cells, at {leaf.text}. Let it end at nodes or "
                    "use a named group; on a shape, list it under `outputs`, which the mesh then follows."
                )


def _widened(part: Part, leaf: Part, wider: bool) -> Part:
    """With the cells that a bound passes through, or without them."""
    if part == leaf and wider:
        others = [
            Part(kind, name=leaf.name, level=leaf.level) for kind in ("=", "<" if leaf.kind == ">" else ">")
        ]  # type: ignore[arg-type]
        return ~Part.joined("or", others)
    return Part(
        part.kind, part.text, part.name, part.level, tuple(_widened(x, leaf, wider) for x in part.operands)
    )
