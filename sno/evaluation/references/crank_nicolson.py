"""u_t - D u_xx - k u^2 = f on [0, 1]^2 with given ends, second order in time and space."""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from sno.evaluation.references import OnGrid


def solve_diffusion(
    f: OnGrid,
    data: OnGrid | None,
    diffusivity: np.ndarray,
    *,
    reaction: float = 0.0,
    points: int = 101,
    refinement: int = 1,
) -> np.ndarray:
    """u on the uniform grid (batch, points, points), from one `refinement` times finer.

    `data` gives the start and both ends (None: zero), and `diffusivity` is (batch,).
    """
    steps, batch = (points - 1) * refinement, len(diffusivity)
    t = x = np.linspace(0, 1, steps + 1)
    dt = 1 / steps
    u = np.zeros((batch, steps + 1)) if data is None else data(t[:1], x)[:, 0]
    ends = np.zeros((batch, steps + 1, 2)) if data is None else data(t, x[[0, -1]])
    ratio = diffusivity[:, None] * steps / 2  # D dt / (2 dx^2)
    # The whole batch is one tridiagonal system, uncoupled between instances.
    bands = np.array([-ratio, 1 + 2 * ratio]).repeat(steps - 1, axis=-1)
    bands[0, :, 0] = 0
    factor = cholesky_banded(bands.reshape(2, -1))
    previous, frames = u, [u[:, ::refinement]]
    for step in range(steps):
        halfway = (1.5 * u - 0.5 * previous)[:, 1:-1]
        source = f(t[step : step + 1] + dt / 2, x[1:-1])[:, 0] + reaction * halfway**2
        known = u[:, 1:-1] + ratio * np.diff(u, 2) + dt * source
        known[:, [0, -1]] += ratio * ends[:, step + 1]
        inside = cho_solve_banded((factor, False), known.ravel(), check_finite=False).reshape(batch, -1)
        previous, u = u, np.column_stack([ends[:, step + 1, 0], inside, ends[:, step + 1, 1]])
        if (step + 1) % refinement == 0:
            frames.append(u[:, ::refinement])
    return np.stack(frames, axis=1)
