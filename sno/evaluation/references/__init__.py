"""Classical solvers, each with a resolution or a tolerance. NumPy, SciPy, scikit-fem and NGSolve only."""

from collections.abc import Callable

import numpy as np

# One 1-D array per axis -> values on their tensor grid, (batch, *axis lengths).
OnGrid = Callable[..., np.ndarray]
# One (n,) array per coordinate -> values at those points, (batch, n).
AtPoints = Callable[..., np.ndarray]


def richardson(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """Cancels the leading error of a second-order method, from solutions at steps h and h / 2."""
    return fine + (fine - coarse) / 3
