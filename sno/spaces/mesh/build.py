"""Makes a problem's first mesh, and its space on any refinement of that."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from sno import limits
from sno.errors import SnoError
from sno.problem import keys
from sno.problem.domain import TIME
from sno.problem.expressions import value_of
from sno.problem.geometry import extremes
from sno.problem.part import Part
from sno.problem.relation import Relation
from sno.problem.statement import Problem
from sno.problem.weak import WeakForm, pulled_back
from sno.spaces.axis import Axis
from sno.spaces.mesh.elements import DEGREES, Elements
from sno.spaces.mesh.mesh import Mesh
from sno.spaces.mesh.mesher import Modeller, box_mesh, file_mesh
from sno.spaces.mesh.motion import Motion
from sno.spaces.mesh.parts import Parts
from sno.spaces.mesh.simplex import simplex
from sno.spaces.mesh.space import MeshSpace
from sno.spaces.pieces import Pieces
from sno.spaces.tensors import once_each

MOST_DEGREE = 6
_IN_TIME = 6  # nodes in a piece
_MANY = 30_000  # nodes, past which a user's fine mesh gets a lower degree


@once_each
def first_mesh(problem: Problem) -> Mesh:
    geometry, space = problem.domain.geometry, problem.domain.space
    assert geometry is not None
    middle = {name: float(np.mean(ends)) for name, ends in problem.ranges.items()}
    bounds = (leaf for part in problem.parts for leaf in part.leaves() if leaf.kind in "<>")
    planes = sorted({(space.index(leaf.name), value_of(leaf.level, middle.__getitem__)) for leaf in bounds})
    if not geometry.pieces:
        mesh = file_mesh(geometry) if geometry.file else box_mesh(geometry, planes)
    else:
        modeller = Modeller(geometry)
        first, *corners = extremes(problem.ranges, [x for piece in geometry.pieces for x in piece.formulas])
        outline = modeller.outline(first) if corners else ()
        for corner in (corner for corner in corners if modeller.outline(corner) != outline):
            raise SnoError(
                f"problem.domain.shape changes its topology within the ranges: at "
                f"{', '.join(f'{name} = {x:g}' for name, x in corner.items())} its pieces meet otherwise "
                "than in the middle. Narrow the ranges, or train a model for each kind of shape."
            )
        mesh = modeller.mesh(middle, planes)
    limits.check(
        len(mesh), limits.CELLS, "problem.domain: the number of cells", "Leave out the finest details."
    )
    Parts(problem, mesh).check()
    if problem.shape_ranges and mesh.element.degree < 3:
        mesh = _raised(mesh)
    return Motion(problem, mesh).fitted() if problem.shape_ranges else mesh


def _raised(mesh: Mesh) -> Mesh:
    """With nodes inside each face, by which `Motion` tells where that lies."""
    return Mesh.of(
        mesh.vertices, mesh.positions(simplex(mesh.dimension, 3).nodes)[0], mesh.regions, mesh.places
    )


def mesh_grid(problem: Problem, mesh: Mesh, given: Mapping[str, int] | None) -> dict[str, int]:
    """The elements' degree, and the nodes of each piece in time."""
    d, unknowns = mesh.dimension, len(problem.unknowns)
    nodes = {
        degree: unknowns * len(mesh.vertices) * degree**d / (2 if d == 2 else 6)
        for degree in range(3, DEGREES[d] + 1)
    }
    grid = {"degree": max((degree for degree, count in nodes.items() if count <= _MANY), default=2)}
    if TIME in problem.coordinates:
        grid[TIME] = _IN_TIME + max(problem.order([TIME]) - 1, 0) * 2
    grid |= keys.mapping(given or {}, "encoder.grid", str(grid), grid)
    if not 2 <= keys.count(grid["degree"], "encoder.grid.degree") <= MOST_DEGREE:
        raise SnoError(f"encoder.grid.degree: give one from 2 to {MOST_DEGREE}, or leave it out.")
    if not 3 <= keys.count(grid.get(TIME, 3), "encoder.grid.t") <= 32:
        raise SnoError("encoder.grid.t: a piece in time takes from 3 to 32 nodes. Leave it out.")
    return grid


def mesh_space(
    problem: Problem,
    mesh: Mesh,
    grid: Mapping[str, int],
    cuts: Mapping[str, Sequence[float]],
    units: Sequence[float] | None = None,
    weak: bool = True,
) -> MeshSpace:
    domain, elements = problem.domain, _elements(mesh, problem.domain.space, grid["degree"])
    axes: list[Axis] = [elements]
    keys.mapping(cuts, "encoder.cuts", "{t: [0.5]}", domain.intervals)
    if TIME in domain.bounds:
        edges = [domain.bounds[TIME][0], *cuts.get(TIME, ()), domain.bounds[TIME][1]]
        limits.check(len(edges) * grid[TIME], limits.PIECED_AXIS_NODES, "the nodes along t", "Use fewer.")
        if not all(first < second for first, second in itertools.pairwise(edges)):
            raise SnoError(f"encoder.cuts.t: give ascending places between {edges[0]:g} and {edges[-1]:g}.")
        axes.insert(domain.coordinates[0] != TIME, Pieces(TIME, edges, grid[TIME]))
    known = _weak_forms(problem)
    if not (checked := (roots := mesh.vertices.tobytes()) in known):
        known[roots] = _weak_relations(problem, mesh)
    space = MeshSpace(problem, axes, known[roots] if weak else problem.relations, units)
    if not checked:
        _check_places(space)
    return space


@once_each
def _weak_forms(problem: Problem) -> dict[bytes, list[Relation]]:
    """They are slow to derive, and the same on every refinement."""
    return {}


@once_each
def _elements(mesh: Mesh, names: tuple[str, ...], degree: int) -> Elements:
    elements = Elements(names, mesh, degree)
    if (folded := (elements.signed * elements.signed[:, :1] <= 0).any(1)).any():
        where = ", ".join(f"{x:.4g}" for x in mesh.ends[folded.argmax()].mean(0))
        raise SnoError(
            f"problem.domain: {folded.sum()} curved cell(s) are inverted, the first about ({where}). "
            "Look for pieces that barely touch there, or make the mesh again with smaller cells."
        )
    return elements


def _weak_relations(problem: Problem, mesh: Mesh) -> list[Relation]:
    form = WeakForm(problem)
    boundary = [one for stretch in Parts(problem, mesh).stretches(form) for one in stretch.relations()]
    relations = [*form.inside, *form.elsewhere(), *boundary, *form.fluxes]
    return pulled_back(problem, relations) if problem.shape_ranges else relations


def _check_places(space: MeshSpace) -> None:
    """What only the points and the normals can show."""
    problem = space.problem
    for name, (first, *_) in problem.outputs.items():
        if first.site.pins.keys() >= set(space.names) and not space.touching(first.site).any():
            raise SnoError(
                f"problem.outputs.{name}.at lies outside the shape. Move it inside, or onto the boundary."
            )
    for one in (one for one in problem.conditions if isinstance(one.face, Part) and one.order(space.names)):
        slopes = {
            term: slope for term, slope in one.constant_slopes.items() if any(one.terms[term][space.own])
        }
        if len(slopes) < sum(any(orders[space.own]) for orders in one.terms.values()):
            continue
        faces = space.parts.select(one.face, False) & space.mesh.outer  # type: ignore[arg-type]
        normals = space.trace(one.face).normals if faces.any() else np.zeros((0, len(space.names)))  # type: ignore[arg-type]
        across = np.zeros((space.unknowns, len(normals)))
        for term, slope in slopes.items():
            across[one.owners[term]] += slope * normals[:, one.terms[term][space.own].index(1)]
        if (np.abs(across).max(0) < 1e-3 * max(map(abs, slopes.values()))).any():
            raise SnoError(
                f"problem.conditions: '{one.input}' gives no derivative across the boundary, on some of "
                f"'{problem.domain.describe(one.face)}'. Give the one along the normal, as in "  # type: ignore[arg-type]
                f"{problem.unknowns[0]}_n, or the value."
            )
