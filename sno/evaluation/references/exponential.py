"""Periodic problems: Fourier modes in space, and Cox and Matthews' exponential Runge-Kutta method in time."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.fft import fftfreq, irfft, irfft2, rfft, rfft2, rfftfreq

Array = np.ndarray


def march(
    symbol: Array, rest: Callable[[Array], Array], modes: Array, t: Array, steps: int
) -> Iterator[Array]:
    """Solves m' = symbol m + rest(m) at the even times `t` from 0, in fourth-order `steps` between them."""
    h = t[1] / steps
    whole, half = np.exp(h * symbol), np.exp(h * symbol / 2)
    # The weights cancel badly near z = 0, so each is its mean over a circle about z.
    z = h * symbol[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    grown, cube = np.exp(z), z * z * z
    midway, first, middle, last = (
        h * weight.mean(-1).real
        for weight in (
            (np.exp(z / 2) - 1) / z,
            (grown * (4 - 3 * z + z * z) - 4 - z) / cube,
            2 * (grown * (z - 2) + 2 + z) / cube,
            (grown * (4 - z) - 4 - 3 * z - z * z) / cube,
        )
    )
    yield modes
    for _ in t[1:]:
        for _ in range(steps):
            a, decayed = rest(modes), half * modes
            b = rest(ahead := decayed + midway * a)
            c = rest(decayed + midway * b)
            d = rest(half * ahead + midway * (2 * c - a))
            modes = whole * modes + first * a + middle * (b + c) + last * d
        yield modes


def solve_allen_cahn(u0: Array, t: Array, *, diffusivity: float, rate: float, steps: int) -> Array:
    """(times, nodes): u_t = diffusivity u_xx + rate (u - u³), from values on an even grid of period 2."""

    def rest(modes: Array) -> Array:
        u = irfft(modes)
        return -rate * rfft(u * u * u)

    k = np.pi * np.arange(len(u0) // 2 + 1)
    return np.stack([irfft(modes) for modes in march(rate - diffusivity * k**2, rest, rfft(u0), t, steps)])


def solve_gray_scott(
    start: Array, t: Array, *, side: float, diffusivities: Array, feed: float, kill: float, steps: int
) -> Array:
    """(times, nodes, nodes, 2): u and v on a periodic square, from `start` (2, nodes, nodes)."""
    along, across = _waves(start.shape[-1], side)

    def rest(modes: Array) -> Array:
        u, v = irfft2(modes)
        reaction = u * v * v
        return rfft2(np.stack([feed - reaction, reaction]))

    symbol = -np.multiply.outer(diffusivities, along**2 + across**2) - np.reshape(
        [feed, feed + kill], (2, 1, 1)
    )
    return np.stack(
        [np.moveaxis(irfft2(modes), 0, -1) for modes in march(symbol, rest, rfft2(start), t, steps)]
    )


def solve_vorticity(w0: Array, forcing: Array, t: Array, *, viscosity: float, steps: int) -> Array:
    """(times, nodes, nodes): the vorticity on the unit torus, from values on an even grid, x first."""
    nodes = len(w0)
    along, across = _waves(nodes, 1)
    squares = along**2 + across**2
    kept = np.maximum(np.abs(along), across) < 2 * np.pi * nodes / 3
    velocity = 1j * np.stack(np.broadcast_arrays(across, -along)) * kept / np.maximum(squares, 1)
    # Basdevant's form of the advection takes four transforms in place of five.
    bends, pushed = kept * np.stack([along**2 - across**2, along * across]), rfft2(forcing)

    def rest(modes: Array) -> Array:
        u, v = irfft2(velocity * modes)
        return pushed + bends[0] * rfft2(u * v) + bends[1] * rfft2(v * v - u * u)

    return np.stack([irfft2(modes) for modes in march(-viscosity * squares, rest, rfft2(w0), t, steps)])


def _waves(nodes: int, side: float) -> tuple[Array, Array]:
    spacing = side / nodes / (2 * np.pi)
    return fftfreq(nodes, spacing)[:, None], rfftfreq(nodes, spacing)
