"""A shape as the config states it: pieces that are added and cut, or a user's mesh."""

import hashlib
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from sno import limits
from sno.errors import SnoError
from sno.problem import keys
from sno.problem.expressions import value_of
from sno.problem.part import Part

Formula = Callable[[object, str], sympy.Expr]  # text and key -> a formula of the ranges
Ranges = Mapping[str, tuple[float, float]]

AXES = ("x", "y", "z")
# Per kind: the dimension, the number of points (None for three or more), and the key of its radii.
_KINDS = {
    "rectangle": (2, 2, None),
    "polygon": (2, None, None),
    "circle": (2, 1, "radius"),
    "ellipse": (2, 1, "radii"),
    "box": (3, 2, None),
    "sphere": (3, 1, "radius"),
    "cylinder": (3, 2, "radius"),
    "file": (3, 2, None),
}
_EXAMPLE = "{add: {plate: {rectangle: [[0, 0], [2, 1]]}}, cut: {hole: {circle: [1, 0.5], radius: 0.2}}}"
_TAKEN = ("boundary", "rest", "and", "or")


@dataclass(frozen=True)
class Piece:
    """`points` are corners, vertices, a centre or an axis' ends. A file's are those of a box around it."""

    name: str
    kind: str
    points: tuple[tuple[sympy.Expr, ...], ...]
    radii: tuple[sympy.Expr, ...] = ()
    cut: bool = False
    file: str = ""

    @property
    def key(self) -> str:
        return f"problem.domain.shape.{'cut' if self.cut else 'add'}.{self.name}"

    @property
    def formulas(self) -> list[sympy.Expr]:
        return [*itertools.chain(*self.points), *self.radii]

    def at(self, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """The points and the radii, at these values of the ranges."""
        points = np.array([[value_of(x, values.__getitem__) for x in point] for point in self.points])
        return points, np.array([value_of(x, values.__getitem__) for x in self.radii])


@dataclass(frozen=True)
class Geometry:
    """Pieces, or the `file` of a mesh, or neither for a box. `box` holds it at any values of the ranges."""

    box: tuple[tuple[float, float], ...]
    pieces: tuple[Piece, ...] = ()
    file: str = ""
    regions: tuple[str, ...] = ()
    places: tuple[str, ...] = ()
    contents: dict[str, Any] = field(default_factory=dict, compare=False)  # what was read, by file


class GeometryReader:
    """A saved problem holds what its files did as `contents`, so that it needs them no more."""

    def __init__(self, formula: Formula, ranges: Ranges, contents: object, fresh: bool) -> None:
        self.formula, self.ranges, self.fresh = formula, ranges, fresh
        self.known = keys.mapping(contents or {}, "problem.domain.contents", "{}")
        self.contents: dict[str, Any] = {}

    def mesh(self, path: object) -> Geometry:
        def read(file: str) -> dict[str, Any]:
            from sno.formats.cells import read_cells

            cells = read_cells(file)
            points = np.vstack([cells.points, *cells.middles.swapaxes(0, 1)])
            box = np.stack([points.min(0), points.max(0)], 1).tolist()
            return {"box": box, "regions": list(cells.regions), "places": list(cells.places)}

        found = self._file(path, "problem.domain.mesh", read)
        box = tuple((float(low), float(high)) for low, high in found["box"])
        return Geometry(box, (), str(path), (*found["regions"],), (*found["places"],), self.contents)

    def shape(self, block: object) -> Geometry:
        key, pieces = "problem.domain.shape", list[Piece]()
        groups = keys.mapping(block, key, _EXAMPLE, ("add", "cut"), required=("add",))
        for group in ("add", "cut"):
            for name, entry in keys.mapping(groups.get(group) or {}, f"{key}.{group}", _EXAMPLE).items():
                own = f"{key}.{group}.{name}"
                keys.new_name(name, own, [*_TAKEN, *(piece.name for piece in pieces)])
                pieces.append(self._piece(name, entry, own, group == "cut"))
        limits.check(
            len(pieces), limits.PIECES, f"{key}: the number of pieces", "Give a mesh or a STEP file."
        )
        added = [piece for piece in pieces if not piece.cut]
        if not added:
            raise SnoError(f"{key}.add is empty. Add a piece, as in {_EXAMPLE}.")
        for piece in pieces:
            if len(piece.points[0]) != len(added[0].points[0]):
                raise SnoError(f"{piece.key}: 2-D and 3-D pieces do not mix. Use one kind throughout.")
        boxes = {
            piece: np.vstack([_box(piece, values) for values in extremes(self.ranges, piece.formulas)])
            for piece in pieces
        }
        corners = np.vstack([boxes[piece] for piece in added])
        box = tuple(zip(corners.min(0).tolist(), corners.max(0).tolist(), strict=True))
        names = [tuple(piece.name for piece in own) for own in (added, pieces)]
        return Geometry(box, tuple(pieces), "", names[0], names[1], self.contents)

    def _piece(self, name: str, entry: object, key: str, cut: bool) -> Piece:
        example = "{circle: [0, 0], radius: 1}"
        kinds = [x for x in keys.mapping(entry, key, example, [*_KINDS, "radius", "radii"]) if x in _KINDS]
        if len(kinds) != 1:
            raise SnoError(f"{key}: give exactly one of {', '.join(_KINDS)}, as in {example}.")
        (kind,), file = kinds, ""
        dimension, count, size = _KINDS[kind]
        wanted = [kind, *filter(None, [size])]
        entry = keys.mapping(entry, key, example, wanted, wanted)
        points = [entry[kind]] if count == 1 else entry[kind]
        if kind == "file" or (kind == "polygon" and isinstance(points, str | Path)):
            file, points = str(points), self._file(points, f"{key}.{kind}", _READERS[kind])["points"]
        rows = points if isinstance(points, list | tuple) else ()
        if not (len(rows) == count if count else len(rows) > 2) or not all(
            isinstance(row, list | tuple) and len(row) == dimension for row in rows
        ):
            form = f"[{', '.join(AXES[:dimension])}]"
            form = form if count == 1 else f"[{form}, {form}{'' if count else f', {form}, ...'}]"
            raise SnoError(f"{key}.{kind}: expected {form}, got {entry[kind]!r}.")
        limits.check(len(rows), limits.VERTICES, f"{key}: the number of vertices", "Use fewer, or a mesh.")
        rows = rows[:-1] if not count and list(rows[0]) == list(rows[-1]) else rows
        radii = keys.listed(entry[size]) if size else []
        if size and len(radii) != 1 + (size == "radii"):
            raise SnoError(
                f"{key}.{size}: expected {'[along x, along y]' if size == 'radii' else 'a number'}."
            )
        return Piece(
            name,
            kind,
            tuple(tuple(self.formula(x, f"{key}.{kind}") for x in row) for row in rows),
            tuple(self.formula(x, f"{key}.{size}") for x in radii),
            cut,
            file,
        )

    def _file(self, path: object, key: str, read: Callable[[str], dict[str, Any]]) -> dict[str, Any]:
        if not isinstance(path, str | Path):
            raise SnoError(f"{key}: expected a file's name, got {path!r}.")
        name, file = str(path), Path(path).expanduser()
        if name in self.known and not (self.fresh and file.is_file()):
            found = self.known[name]
        else:
            found = read(name)
            if file.is_file():  # a run folder then notices when the file changes
                with file.open("rb") as stream:
                    found["digest"] = hashlib.file_digest(stream, "sha256").hexdigest()[:16]
        return self.contents.setdefault(name, found)


def _read_polygon(path: str) -> dict[str, Any]:
    from sno.formats.read import read_outline

    vertices = read_outline(path, ("x", "y"))
    if vertices.ndim > 2:
        raise SnoError(f"{path} holds several outlines, and a polygon is one. Keep one.")
    return {"points": vertices.tolist()}


def _read_step(path: str) -> dict[str, Any]:
    from sno.formats.solids import step_box

    return {"points": step_box(path).tolist()}


_READERS = {"polygon": _read_polygon, "file": _read_step}


def varied(ranges: Ranges, formulas: list[sympy.Expr]) -> dict[str, tuple[float, float]]:
    """The ranges that these formulas hold."""
    held = {item.name for formula in formulas for item in formula.free_symbols}
    return {name: ends for name, ends in ranges.items() if name in held}


def extremes(ranges: Ranges, formulas: list[sympy.Expr]) -> list[dict[str, float]]:
    """The middle of the ranges that the formulas hold, and every corner."""
    own = varied(ranges, formulas)
    limits.check(len(own), limits.SHAPE_NUMBERS, "problem.domain.shape: the number of ranges", "Fix some.")
    corners = itertools.product(*own.values()) if own else ()
    middle = tuple((low + high) / 2 for low, high in own.values())
    return [dict(zip(own, values, strict=True)) for values in [middle, *corners]]


def levels_of(parts: list[Part]) -> list[sympy.Expr]:
    return [leaf.level for part in parts for leaf in part.leaves()]


def _box(piece: Piece, values: Mapping[str, float]) -> np.ndarray:
    """Points whose box holds the piece. Refuses one that is empty."""
    points, radii = piece.at(values)
    where = " at " + ", ".join(f"{name} = {x:g}" for name, x in values.items()) if values else ""
    if not (np.isfinite(points).all() and (radii > 0).all()):
        raise SnoError(f"{piece.key}: its numbers must be finite, and a radius positive{where}. Check them.")
    flat = points[0] == points[-1]
    if (piece.kind in ("rectangle", "box") and flat.any()) or (piece.kind == "cylinder" and flat.all()):
        raise SnoError(f"{piece.key} has no thickness{where}. Move its two points apart.")
    if piece.kind == "polygon" and _crosses(points):
        raise SnoError(f"{piece.key} crosses or touches itself{where}. List the vertices in order around it.")
    if piece.kind == "cylinder":
        radii = radii * np.sqrt(1 - (points[1] - points[0]) ** 2 / np.sum((points[1] - points[0]) ** 2))
    return np.vstack([points - radii, points + radii]) if len(radii) else points


def _crosses(points: np.ndarray) -> bool:
    starts = points @ [1, 1j]
    edges = np.roll(starts, -1) - starts
    if (np.abs(edges) < 1e-9 * np.abs(edges).max()).any() or not (starts.conj() * edges).imag.sum():
        return True
    # Each edge's ends, seen from every other edge as the segment from 0 to 1.
    first, second = ((x - starts[:, None]) / edges[:, None] for x in (starts, starts + edges))
    with np.errstate(all="ignore"):
        meeting = (first.real * second.imag - second.real * first.imag) / (second.imag - first.imag)
    meets = (first.imag * second.imag <= 0) & (meeting >= 0) & (meeting <= 1)
    apart = np.abs(np.subtract.outer(*[np.arange(len(points))] * 2))
    return bool((meets & (apart > 1) & (apart < len(points) - 1)).any())
