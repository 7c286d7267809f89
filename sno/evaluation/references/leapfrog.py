"""u_tt - u_xx - u_yy + sin(u) = f on [0, 1] x [-1, 1]^2 by second-order finite differences."""

import math

import numpy as np

from sno.evaluation.references import OnGrid


def solve_sine_gordon(
    f: OnGrid | None, boundary: OnGrid, u0: OnGrid, v0: OnGrid, *, points: int = 40, refinement: int = 1
) -> np.ndarray:
    """u on the uniform grid (batch, points, points, points), from one `refinement` times finer.

    The Courant number is 2/3 where 4 divides `refinement`, and otherwise a little less. Stepping the
    increment of u, rather than u from its last two values, keeps single precision's rounding small.
    """
    cells, per_frame = (points - 1) * refinement, math.ceil(0.75 * refinement)
    steps = (points - 1) * per_frame
    t, x = np.linspace(0, 1, steps + 1), np.linspace(-1, 1, cells + 1)
    dt, dx, row = 1 / steps, 2 / cells, cells + 1
    x_sides, y_sides = boundary(t, x[[0, -1]], x), boundary(t, x, x[[0, -1]])
    u = np.ascontiguousarray(u0(t[:1], x, x)[:, 0], dtype=np.float32)
    increment = np.ascontiguousarray(dt * v0(t[:1], x, x)[:, 0], dtype=np.float32)
    kick, laplacian = np.empty_like(u), np.zeros_like(u)
    # On the flat array the stencil is four shifts. What wraps around lands on the sides, which are reset.
    flat, inner = u.reshape(-1), laplacian.reshape(-1)[row:-row]
    frames = [u[:, ::refinement, ::refinement].copy()]
    for step in range(steps):
        np.multiply(flat[row:-row], -4, out=inner)
        for shift in (-row, -1, 1, row):
            inner += flat[row + shift : len(flat) - row + shift]
        laplacian *= (dt / dx) ** 2
        np.sin(u, out=kick)
        if f is not None:
            if step % per_frame == 0:
                source = f(t[step : step + per_frame], x, x).astype(np.float32)
            kick -= source[:, step % per_frame]
        kick *= -(dt**2)
        kick += laplacian
        increment += kick if step else kick / 2
        u += increment
        u[:, ::cells, :], u[:, :, ::cells] = x_sides[:, step + 1], y_sides[:, step + 1]
        if (step + 1) % per_frame == 0:
            frames.append(u[:, ::refinement, ::refinement].copy())
    return np.stack(frames, axis=1)
