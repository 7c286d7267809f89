"""Steady flow past a post in a channel of 2.2 by 0.41, by NGSolve's Taylor-Hood elements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sno.evaluation.references.ngsolve_tools import load_ngsolve, meshed, values_at

LENGTH, WIDTH, CENTRE = 2.2, 0.41, 0.2
MOST_STEPS = 40


@dataclass(frozen=True)
class Flow:
    drag: float
    lift: float
    state: Any  # the velocity and the pressure

    def velocity(self, points: np.ndarray) -> np.ndarray:
        return values_at(self.state.components[0], self.state.space.mesh, points)

    def pressure(self, points: np.ndarray) -> np.ndarray:
        return values_at(self.state.components[1], self.state.space.mesh, points)[:, 0]


def solve_post(
    nu: float, U: float, r: float, h: float, *, order: int, size: float, tolerance: float = 1e-8
) -> Flow:
    """`order` is the velocity's, from 2 up. Cells have `size` downstream, and less near the post.

    The cells' inner unknowns are condensed out. Newton's method keeps a factorisation for as long as
    its steps shrink fast, and ends when what is left is under `tolerance` of the answer.
    """
    ng, occ = load_ngsolve()
    channel, post = occ.Rectangle(LENGTH, WIDTH).Face(), occ.Circle((CENTRE, h), r).Face()
    channel.edges.name, post.edges.name, post.edges.maxh = "wall", "post", size / 5
    channel.edges.Min(occ.X).name, channel.edges.Max(occ.X).name = "inflow", "outflow"
    mesh = meshed(channel - post, 2, size, order)

    velocities = ng.VectorH1(mesh, order=order, dirichlet="inflow|wall|post")
    pressures = ng.H1(mesh, order=order - 1)
    space = velocities * pressures
    (u, p), (v, q) = space.TnT()
    state = ng.GridFunction(space)
    wind, grad = state.components[0], ng.Grad
    wind.Set((4 * U * ng.y * (WIDTH - ng.y) / WIDTH**2, 0), definedon=mesh.Boundaries("inflow"))

    stokes = nu * ng.InnerProduct(grad(u), grad(v)) - ng.div(u) * q - ng.div(v) * p
    equations = ng.BilinearForm((stokes + (grad(u) * u) * v).Compile() * ng.dx, nonassemble=True)
    slope = (stokes + (grad(u) * wind + grad(wind) * u) * v).Compile()
    jacobian = ng.BilinearForm(slope * ng.dx, condense=True)
    residual, step = state.vec.CreateVector(), state.vec.CreateVector()
    inverse, last, is_slow = None, np.inf, True
    for count in range(MOST_STEPS):
        if is_slow or inverse is None:
            jacobian.Assemble()
            inverse = jacobian.mat.Inverse(space.FreeDofs(coupling=True), inverse="umfpack")
        equations.Apply(state.vec, residual)
        residual.data += jacobian.harmonic_extension_trans * residual
        step.data = inverse * residual
        step.data += jacobian.harmonic_extension * step
        step.data += jacobian.inner_solve * residual
        state.vec.data -= step
        change = ng.Norm(step) / ng.Norm(state.vec)
        if count and change * min(change / last, 1) < tolerance:
            break
        last, is_slow = change, count == 0 or change > 0.4 * last
    else:
        raise RuntimeError(f"Newton's method has not converged at nu = {nu}, U = {U}")

    # The force is the residual against a field that is 1 on the post: it converges faster than the stress.
    equations.Apply(state.vec, residual)
    probe, forces = ng.GridFunction(space), []
    for direction in ((1, 0), (0, 1)):
        probe.components[0].Set(direction, definedon=mesh.Boundaries("post"))
        forces.append(-ng.InnerProduct(residual, probe.vec))
    return Flow(forces[0], forces[1], state)
