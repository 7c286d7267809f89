"""References for the families that have no formula."""

from collections.abc import Callable

import numpy as np

Array = np.ndarray
CONVERGED = 1e-4  # of an answer's variation: 50 times under the smallest error that is judged


def converged(solve: Callable[..., Array]) -> Callable[..., Array]:
    """`solve(2, *coordinates)`, with NaN for an instance on which `solve(1, ...)` disagrees with it."""

    def answer(*coordinates: Array) -> Array:
        rough, fine = (np.atleast_3d(solve(fineness, *coordinates)) for fineness in (1, 2))
        agree = np.sqrt(np.square(rough - fine).mean(1)) <= CONVERGED * fine.std(1)
        return np.where(agree.all(-1)[:, None, None], fine, np.nan)

    return answer


def periodic(
    symbol: Callable[[Array], Array],
    rest: Callable[[Array, Array], Array],
    start: Callable[[Array], Array],
    steps: int = 400,
    nodes: int = 256,
) -> Callable[..., Array]:
    """u_t = L u + rest(u, u_x) on the period [-1, 1], where L multiplies exp(ikx) by symbol(k).

    Fourier modes in space, and Runge-Kutta of order four with an integrating factor in time.
    """

    def solve(fineness: int, t: Array, x: Array) -> Array:
        count = nodes * fineness
        k = np.pi * np.arange(count // 2 + 1)

        def slope(modes: Array) -> Array:
            return np.fft.rfft(rest(np.fft.irfft(modes), np.fft.irfft(1j * k * modes)))

        modes, now = np.fft.rfft(start(np.linspace(-1, 1, count, endpoint=False))), 0.0
        (times, when), (places, where) = (np.unique(line, return_inverse=True) for line in (t, x))
        waves = np.exp(1j * np.outer(k, places + 1)) * np.where(k == 0, 1, 2)[:, None] / count
        values = []
        for time in times:
            parts = int(np.ceil((time - now) / times[-1] * steps)) * fineness
            h, now = (time - now) / max(parts, 1), time
            half = np.exp(h / 2 * symbol(k))
            for _ in range(parts):
                a = slope(modes)
                b = slope(half * (modes + h / 2 * a))
                c = slope(half * modes + h / 2 * b)
                d = slope(half * (half * modes + h * c))
                modes = half * (half * (modes + h / 6 * a) + h / 3 * (b + c)) + h / 6 * d
            values.append((modes @ waves).real)
        return np.stack(values, 1)[:, when, where]

    return converged(solve)


def oscillation(w: Array | float, damping: float, drive: Array, t: Array, *state: Array | float) -> Array:
    """The exact y of y'' + 2 damping w y' + w² y = push sin(drive t), for state = (push, y(0), y'(0))."""
    push, start, speed = state
    forced = push / (w**2 - drive**2 + 2j * damping * w * drive)
    decay, ringing = damping * w, w * np.sqrt(1 - damping**2)
    cosine = start - forced.imag
    sine = (speed - drive * forced.real + decay * cosine) / ringing
    free = np.exp(-decay * t) * (cosine * np.cos(ringing * t) + sine * np.sin(ringing * t))
    return (forced * np.exp(1j * drive * t)).imag + free
