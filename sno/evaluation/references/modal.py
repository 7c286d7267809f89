"""u_tt + stiffness u_zzzz - tension u_zz = f on [0, 1]^2 with pinned ends, mode by mode."""

import numpy as np
from scipy.special import roots_legendre

from sno.evaluation.references import OnGrid


def solve_beam(
    f: OnGrid,
    u0: OnGrid,
    v0: OnGrid,
    *,
    stiffness: float,
    tension: float,
    modes: int = 64,
    points: int = 101,
    refinement: int = 8,
) -> np.ndarray:
    """u on the uniform grid (batch, points, points).

    Each mode is advanced exactly under a load taken as linear over each of `refinement` steps per frame,
    which is second order in time.
    """
    k = np.pi * np.arange(1, modes + 1)
    omega = np.sqrt(stiffness * k**4 + tension * k**2)
    nodes, weights = roots_legendre(2 * modes + 16)
    z = (nodes + 1) / 2
    to_modes = weights[:, None] * np.sin(np.outer(z, k))
    t = np.linspace(0, 1, (points - 1) * refinement + 1)
    dt = t[1]
    cosine, sine = np.cos(omega * dt), np.sin(omega * dt)
    static = (
        f(t, z) @ to_modes / omega**2
    )  # (batch, times, modes): the deflection that the load holds at rest
    q, speed = u0(t[:1], z)[:, 0] @ to_modes, v0(t[:1], z)[:, 0] @ to_modes
    frames = [q]
    for step in range(1, len(t)):
        drift = (static[:, step] - static[:, step - 1]) / dt
        free, free_speed = q - static[:, step - 1], speed - drift
        q = static[:, step] + free * cosine + free_speed * sine / omega
        speed = drift + free_speed * cosine - free * sine * omega
        if step % refinement == 0:
            frames.append(q)
    return np.stack(frames, axis=1) @ np.sin(np.outer(k, np.linspace(0, 1, points)))
