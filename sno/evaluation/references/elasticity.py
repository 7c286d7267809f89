"""The displacements of the gallery's steel parts. `fineness` 2 has smaller cells of a higher order."""

from typing import Any

import numpy as np

from sno.evaluation.references.ngsolve_tools import load_ngsolve, meshed, solved, values_at

Array = np.ndarray
YOUNG, POISSON = 210e9, 0.3


def solve_membrane(points: Array, *, fineness: int) -> Array:
    """NAFEMS LE1. (n, 3): u, v and σ_yy."""
    ng, occ = load_ngsolve()
    outer, inner = (occ.WorkPlane().Ellipse(*radii).Face() for radii in ((3.25, 2.75), (2, 1)))
    quadrant = occ.Rectangle(4, 4).Face()
    outer.edges.name, inner.edges.name, inner.edges.maxh = "rim", "hole", 0.1 / fineness
    quadrant.edges.Min(occ.X).name, quadrant.edges.Min(occ.Y).name = "upright", "level"
    mesh = meshed((outer - inner) * quadrant, 2, 0.3 / fineness, 5)
    space = ng.VectorH1(mesh, order=5, dirichletx="upright", dirichlety="level")
    lame = YOUNG * POISSON / (1 - POISSON**2)  # in plane stress
    moved = _displacement(space, lame, 10e6 * ng.specialcf.normal(2), "rim")
    return values_at(ng.CF((moved, _stress(moved, lame)[1, 1])), mesh, points)


def solve_bracket(points: Array, *, fineness: int) -> Array:
    """(n, 3). A half is solved, in millimetres."""
    ng, occ = load_ngsolve()
    bracket = occ.Box((0, 0, 0), (12, 15, 45)) + occ.Box((0, 0, 0), (70, 15, 12))
    bracket -= occ.Cylinder((45, 0, -1), occ.Z, r=7, h=14)
    for face in bracket.faces:
        x, y, z = np.round(tuple(face.center), 6)
        face.name = "mirror" if y == 0 else "ceiling" if z == 45 else "end" if x == 70 else "free"
    for edge in bracket.edges:  # the stress is unbounded in the bend and around the clamp
        x, y, z = np.round(tuple(edge.center), 6)
        if (x, y, z) == (12, 7.5, 12) or (z == 45 and y > 0):
            edge.hpref = 1
    mesh = meshed(bracket, 3, 8 - fineness, 3 + fineness, layers=2 + fineness)
    space = ng.VectorH1(mesh, order=3 + fineness, dirichlet="ceiling", dirichlety="mirror")
    lame = YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
    moved = _displacement(space, lame, ng.CF((0, 0, -500 / (0.03 * 0.012))), "end")
    signs = np.where(points < 0, [1, -1, 1], 1)
    return signs * values_at(moved, mesh, 1000 * signs * points) / 1000


def _stress(u: Any, lame: float) -> Any:
    ng, _ = load_ngsolve()
    strain = ng.Sym(ng.Grad(u))
    return YOUNG / (1 + POISSON) * strain + lame * ng.Trace(strain) * ng.Id(u.dim)


def _displacement(space: Any, lame: float, traction: Any, loaded: str) -> Any:
    ng, _ = load_ngsolve()
    u, v = space.TnT()
    work = ng.InnerProduct(_stress(u, lame), ng.Grad(v)).Compile()
    form = ng.BilinearForm(work * ng.dx, condense=True, symmetric=True)
    return solved(form, ng.LinearForm(traction * v * ng.ds(loaded)), ng.GridFunction(space))
