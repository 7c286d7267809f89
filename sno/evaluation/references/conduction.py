"""Heat in the gallery's plates and its heat sink. `fineness` 2 has smaller cells of a higher order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sno.evaluation.references.ngsolve_tools import load_ngsolve, meshed, solved, values_at

Array = np.ndarray
# A function of x, y and the module whose exp, sin and cos it is to use.
Formula = Callable[[Any, Any, Any], Any]


def cooled_plate(points: Array, terms: int = 2000) -> Array:
    """NAFEMS T4, as a series in cos(λx) with λ tan(0.6 λ) = h / k."""
    width, ratio, (x, y) = 0.6, 750 / 52, points.T[..., None]
    turns = np.pi * np.arange(terms)
    low, high = turns, turns + np.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        is_past = middle * np.tan(middle) > ratio * width
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    k = low / width
    weights = 400 * np.sin(low) / (2 * low + np.sin(2 * low))
    echo = (k - ratio) / (k + ratio)  # from the far side, at y = 1
    decay = (np.exp(-k * y) + echo * np.exp(-k * (2 - y))) / (1 + echo * np.exp(-2 * k))
    return (weights * np.cos(k * x) * decay).sum(1)


def solve_two_materials(points: Array, interval: float, frames: int, *, fineness: int) -> Array:
    """(frames, n): the rise after each `interval`, by an L-stable Runge-Kutta rule of order 2."""
    ng, occ = load_ngsolve()
    copper, steel = occ.Rectangle(0.08, 0.1).Face(), occ.MoveTo(0.08, 0).Rectangle(0.12, 0.1).Face()
    pipe, bolt = occ.Circle((0.04, 0.04), 0.015).Face(), occ.Circle((0.13, 0.06), 0.02).Face()
    copper.edges.name = steel.edges.name = bolt.edges.name = "air"
    copper.edges.Max(occ.X).name = steel.edges.Min(occ.X).name = "joint"
    copper.name, steel.name, pipe.edges.name = "copper", "steel", "water"
    mesh = meshed(occ.Glue([copper - pipe, steel - bolt]), 2, 0.01 / fineness, 4)
    k, capacity = (mesh.MaterialCF({"copper": a, "steel": b}) for a, b in ((400, 45), (3.45e6, 3.8e6)))
    space = ng.H1(mesh, order=4)
    T, v = space.TnT()
    loss = k * ng.grad(T) * ng.grad(v) * ng.dx + 2000 * T * v * ng.ds("water") + 100 * T * v * ng.ds("air")
    steps, share = 16 * fineness, 1 - 0.5**0.5
    stage = share * interval / steps
    stiffness = ng.BilinearForm(loss).Assemble().mat
    implicit = ng.BilinearForm(capacity * T * v * ng.dx + stage * loss).Assemble().mat
    inverse = implicit.Inverse(inverse="sparsecholesky")
    load = ng.LinearForm(2000 * 70 * v * ng.ds("water")).Assemble().vec
    rise, values = ng.GridFunction(space), []
    for _ in range(frames):
        for _ in range(steps):
            for weight in (1 - share, share):
                rate = (inverse * (load - stiffness * rise.vec).Evaluate()).Evaluate()
                rise.vec.data += weight * interval / steps * rate
        values.append(values_at(rise, mesh, points)[:, 0])
    return np.stack(values)


def solve_holed_plate(
    radius: float, source: Formula, edge: Formula, points: Array, *, order: int, size: float
) -> Array:
    """Kirchhoff's variable T + T³/3 meets Poisson's equation."""
    ng, occ = load_ngsolve()
    plate, hole = occ.Rectangle(1, 1).Face(), occ.Circle((0.5, 0.5), radius).Face()
    plate.edges.name, hole.edges.name = "edge", "hole"
    mesh = meshed(plate - hole, 2, size, order)
    space = ng.H1(mesh, order=order, dirichlet="edge|hole")
    u, v = space.TnT()
    potential, outside = ng.GridFunction(space), edge(ng.x, ng.y, ng)
    potential.Set(outside + outside * outside * outside / 3, definedon=mesh.Boundaries("edge"))
    form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, condense=True)
    solved(form, ng.LinearForm(source(ng.x, ng.y, ng) * v * ng.dx(bonus_intorder=4)), potential)
    return 2 * np.sinh(np.arcsinh(1.5 * values_at(potential, mesh, points)[:, 0]) / 3)


def solve_heat_sink(points: Array, *, fineness: int) -> Array:
    """The rise. A quarter is solved, in millimetres."""
    ng, occ = load_ngsolve()
    sink = occ.Box((0, 0, 0), (8, 8, 3)) + occ.Box((0, 0, 3), (20, 15, 7))
    for x in (4, 16):
        sink += occ.Box((x, 0, 7), (x + 4, 15, 27))
    for face in sink.faces:
        centre = face.center
        face.name = "mirror" if min(centre.x, centre.y) < 1e-6 else "chip" if centre.z < 1e-6 else "air"
    for edge in sink.edges:  # the re-entrant ones
        x, y, z = np.round(tuple(edge.center), 6)
        if (x, y, z) in ((8, 4, 3), (4, 8, 3), (4, 7.5, 7), (8, 7.5, 7), (16, 7.5, 7)):
            edge.hpref = 1
    mesh = meshed(sink, 3, 4 / fineness, 1, layers=1 + fineness)
    space = ng.H1(mesh, order=3 + fineness)
    T, v = space.TnT()
    form = ng.BilinearForm(
        0.16 * ng.grad(T) * ng.grad(v) * ng.dx + 150e-6 * T * v * ng.ds("air"), condense=True
    )
    rise = solved(form, ng.LinearForm(40 / 16**2 * v * ng.ds("chip")), ng.GridFunction(space))
    return values_at(rise, mesh, 1000 * np.abs(points))[:, 0]
