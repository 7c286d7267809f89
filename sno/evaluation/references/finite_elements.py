"""Elliptic problems in the plane by quadratic finite elements."""

import numpy as np
from scipy.sparse import spmatrix
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementQuad2, ElementTriP2, MeshQuad
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

from sno.evaluation.references import AtPoints
from sno.evaluation.references.star_mesh import Fan


def solve_poisson(
    vertices: np.ndarray, f: AtPoints, boundary: AtPoints, *, rings: int = 36
) -> tuple[np.ndarray, np.ndarray]:
    """-u_xx - u_yy = f inside `vertices`, for a batch of data on one mesh.

    Returns the nodes (n, 2), of which the first are those of `Fan`, and u there (batch, n).
    """
    basis = Basis(Fan(vertices, rings).mesh(), ElementTriP2())
    loads = mass.assemble(basis) @ f(*basis.doflocs).T
    fixed = basis.get_dofs().all()
    u = _solve_fixing(laplace.assemble(basis), loads, fixed, boundary(*basis.doflocs[:, fixed]).T)
    return basis.doflocs.T, u.T


def solve_darcy(a: AtPoints, f: AtPoints, boundary: AtPoints, *, cells: int = 32) -> np.ndarray:
    """-div(a grad u) = f on the unit square. Returns u on the uniform grid of 2 `cells` + 1 points a side."""
    basis = _unit_square(cells)
    flow = BilinearForm(lambda u, v, w: w.a * dot(grad(u), grad(v)))
    loads = mass.assemble(basis) @ f(*basis.doflocs).T
    fixed = basis.get_dofs().all()
    solutions = [
        _solve_fixing(flow.assemble(basis, a=basis.interpolate(permeability)), load, fixed, values)
        for permeability, load, values in zip(
            a(*basis.doflocs), loads.T, boundary(*basis.doflocs[:, fixed]), strict=True
        )
    ]
    return _as_grid(basis, np.array(solutions))


def solve_helmholtz(f: AtPoints, flux: AtPoints, *, k_squared: float, cells: int = 32) -> np.ndarray:
    """u_xx + u_yy + k^2 u = f on the unit square with u_n = flux, on the same grid as `solve_darcy`."""
    basis = _unit_square(cells)
    area, perimeter = mass.assemble(basis), mass.assemble(basis.boundary())
    loads = perimeter @ flux(*basis.doflocs).T - area @ f(*basis.doflocs).T
    return _as_grid(basis, splu((laplace.assemble(basis) - k_squared * area).tocsc()).solve(loads).T)


def _solve_fixing(matrix: spmatrix, loads: np.ndarray, fixed: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Solves a positive definite system with the unknowns `fixed` at `values`; one column per instance."""
    free = np.setdiff1d(np.arange(len(loads)), fixed)
    u = np.zeros_like(loads)
    u[fixed] = values
    factors = splu(
        matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    u[free] = factors.solve((loads - matrix @ u)[free])
    return u


def _unit_square(cells: int) -> Basis:
    side = np.linspace(0, 1, cells + 1)
    return Basis(MeshQuad.init_tensor(side, side), ElementQuad2(), intorder=5)


def _as_grid(basis: Basis, values: np.ndarray) -> np.ndarray:
    x, y = basis.doflocs.round(9)
    side = round(np.sqrt(len(x)))
    return values[:, np.lexsort((y, x))].reshape(-1, side, side)
