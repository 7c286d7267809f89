"""Steady flow under a lid: Chebyshev collocation of the stream function, and Newton's method."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.linalg import lu_factor, lu_solve
from scipy.special import roots_jacobi

Array = np.ndarray
_MOST_STEPS = 60


def solve_cavity(lid: Callable[[Array], Array], reynolds: float, x: Array, y: Array, *, terms: int) -> Array:
    """(x, y, 2): u = ψ_y and v = -ψ_x. The lid's speed and its slope must vanish at both corners.

    ψ = lid(x) y² (y - 1) + Σ c_ij φ_i(x) φ_j(y), where each φ and its slope vanish at both ends.
    """
    z = Chebyshev.identity(domain=[0, 1])
    clamped = [16 * z**2 * (1 - z) ** 2 * Chebyshev.basis(i, [0, 1]) for i in range(terms)]
    speed, lift = Chebyshev.interpolate(lid, 32, [0, 1]), z**2 * (z - 1)

    def tables(line: Array, orders: int) -> list[Array]:
        return [np.column_stack([one.deriv(order)(line) for one in clamped]) for order in range(orders)]

    nodes = (roots_jacobi(terms, 2, 2)[0] + 1) / 2
    table, c = tables(nodes, 5), np.zeros((terms, terms))
    lifts = [[part.deriv(order)(nodes) for order in range(5)] for part in (speed, lift)]

    def psi(i: int, j: int) -> Array:
        return table[i] @ c @ table[j].T + np.outer(lifts[0][i], lifts[1][j])

    previous, factors = np.inf, None
    for _ in range(_MOST_STEPS):
        u, v, along, across = psi(0, 1), -psi(1, 0), psi(3, 0) + psi(1, 2), psi(2, 1) + psi(0, 3)
        viscous = {(4, 0): -1 / reynolds, (2, 2): -2 / reynolds, (0, 4): -1 / reynolds}
        residual = u * along + v * across + sum(size * psi(*orders) for orders, size in viscous.items())
        if factors is None or previous > 1e-3:  # near the answer, the last Jacobian serves
            slopes = viscous | {(3, 0): u, (1, 2): u, (2, 1): v, (0, 3): v, (0, 1): along, (1, 0): -across}
            jacobian = np.zeros((terms**2, terms**2))
            for (i, j), slope in slopes.items():
                jacobian += np.reshape(slope, (-1, 1)) * np.kron(table[i], table[j])
            factors = lu_factor(jacobian, overwrite_a=True)
        step = lu_solve(factors, residual.ravel()).reshape(c.shape)
        c, previous = c - step, np.abs(step).max()
        if previous < 1e-11:
            break
    else:
        raise ArithmeticError(f"The cavity's reference did not converge at Re {reynolds:g}.")
    (flat_x, slope_x), (flat_y, slope_y) = tables(x, 2), tables(y, 2)
    u = flat_x @ c @ slope_y.T + np.outer(speed(x), lift.deriv()(y))
    v = -slope_x @ c @ flat_y.T - np.outer(speed.deriv()(x), lift(y))
    return np.stack([u, v], -1)
