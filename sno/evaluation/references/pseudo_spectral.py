"""u_t + u u_x = viscosity u_xx on the periodic unit interval: Fourier in space, fourth order in time."""

import numpy as np
from scipy.fft import irfft, rfft

from sno.evaluation.references import OnGrid


def solve_burgers(u0: OnGrid, *, viscosity: float, points: int = 101, refinement: int = 4) -> np.ndarray:
    """u on the uniform grid (batch, points, points) of [0, 1]^2, from one `refinement` times finer.

    Runge-Kutta with an integrating factor for the viscosity. Stable while |u| is below about 1.
    """
    size = (points - 1) * refinement
    dt, k = 1 / size, 2 * np.pi * np.arange(size // 2 + 1)
    half = np.exp(-viscosity * k**2 * dt / 2)
    dealiased_slope = -0.5j * k * (k < 2 * np.pi * size / 3)

    def advection(spectrum: np.ndarray) -> np.ndarray:
        return dt * dealiased_slope * rfft(irfft(spectrum, size) ** 2)

    u = rfft(u0(np.zeros(1), np.arange(size) / size)[:, 0])
    frames = [u]
    for step in range(1, size + 1):
        a = advection(u)
        b = advection(half * (u + a / 2))
        c = advection(half * u + b / 2)
        d = advection(half * (half * u + c))
        u = half * (half * (u + a / 6) + (b + c) / 3) + d / 6
        if step % refinement == 0:
            frames.append(u)
    return irfft(np.stack(frames, axis=1), size)[..., np.arange(points) * refinement % size]
