"""D u'' - u^3 = f on [-1, 1] by SciPy's fourth-order adaptive collocation."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_bvp


def solve_reaction_diffusion(
    f: Callable[[np.ndarray], np.ndarray],
    left: float,
    right: float,
    points: np.ndarray,
    *,
    diffusivity: float = 0.1,
    robin: bool = False,
    tolerance: float = 1e-6,
    nodes: int = 257,
) -> np.ndarray:
    """One instance at `points`, starting from `nodes` nodes. With `robin`, `right` gives u + u'."""

    def slope(x: np.ndarray, state: np.ndarray) -> np.ndarray:
        u, u_x = state
        return np.array([u_x, (f(x) + u * u * u) / diffusivity])

    def slope_jacobian(x: np.ndarray, state: np.ndarray) -> np.ndarray:
        jacobian = np.zeros((2, 2, len(x)))
        jacobian[0, 1] = 1
        jacobian[1, 0] = 3 * state[0] ** 2 / diffusivity
        return jacobian

    at_left, at_right = np.array([[1.0, 0], [0, 0]]), np.array([[0.0, 0], [1, robin]])
    mesh = np.linspace(-1, 1, nodes)
    result = solve_bvp(
        slope,
        lambda start, end: at_left @ start + at_right @ end - (left, right),
        mesh,
        # Where diffusion is weak, the reaction balances the source.
        np.array([-np.cbrt(f(mesh)), np.zeros(nodes)]),
        fun_jac=slope_jacobian,
        bc_jac=lambda start, end: (at_left, at_right),
        tol=tolerance,
        max_nodes=200_000,
    )
    if not result.success:
        raise RuntimeError(f"solve_bvp did not converge: {result.message}")
    return result.sol(points)[0]
