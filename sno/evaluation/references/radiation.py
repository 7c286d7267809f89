"""A rod that radiates, by SciPy's collocation."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_bvp

Array = np.ndarray


def solve_radiating_rod(
    heating: Callable[[Array], Array], x: Array, *, k: float, loss: float, room: float, tolerance: float
) -> Array:
    """T - room, where k T'' + heating = loss (T⁴ - room⁴), and T = room at both ends of `x`."""

    def slope(at: Array, state: Array) -> Array:
        return np.stack([state[1], (loss * (state[0] ** 4 - room**4) - heating(at)) / k])

    balance = (heating(x) / loss + room**4) ** 0.25
    result = solve_bvp(
        slope,
        lambda left, right: np.array([left[0], right[0]]) - room,
        x,
        np.stack([balance, 0 * x]),
        tol=tolerance,
        max_nodes=100_000,
    )
    if not result.success:
        raise ArithmeticError(f"The rod's reference failed: {result.message}")
    return result.sol(x)[0] - room
