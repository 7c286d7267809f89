"""Poisson's equation on a star by a boundary integral: a sine series for f, and a double layer."""

import functools

import numpy as np
import scipy.linalg


def solve_by_potential(
    f: np.ndarray, radii: np.ndarray, boundary: np.ndarray, points: np.ndarray, nodes: int, modes: int
) -> np.ndarray:
    """-lap u = f. `f` is on an even grid of [-1, 1]^2, and the others are at evenly spaced angles from 0."""
    turn, values, slopes = _around(len(radii), nodes)
    r = values @ radii
    rim, steps = r * turn, (slopes @ radii + 1j * r) * turn * (2 * np.pi / nodes)
    analysis, rates = _sines(len(f), modes)
    series = analysis @ f.astype(np.float32) @ analysis.T / (rates[:, None] ** 2 + rates**2)
    x, y = (
        np.concatenate([own, points[:, i]], dtype=np.float32) + 1
        for i, own in enumerate([rim.real, rim.imag])
    )
    particular = (series.T @ np.sin(rates[:, None] * x) * np.sin(rates[:, None] * y)).sum(0)

    # The Cauchy integral of a real density, whose real part is the double layer, with its pole subtracted.
    gaps = rim - rim[:, None]
    np.fill_diagonal(gaps, np.inf)
    cauchy = steps / (2j * np.pi) / gaps
    np.fill_diagonal(cauchy, 1 - cauchy.sum(1))
    density = scipy.linalg.lapack.dgesv(cauchy.real, values @ boundary - particular[:nodes])[2]
    on_rim = cauchy @ density + _around(nodes, nodes)[2] @ density / (1j * nodes)

    # The barycentric form stays accurate next to the boundary. 1 / z = conj(z) / |z|^2.
    across, up = x[:nodes, None] - x[nodes:], y[:nodes, None] - y[nodes:]
    inverse = 1 / (across * across + up * up + np.float32(1e-20))
    weights = np.array([on_rim * steps, steps])
    weights = np.vstack([weights.real, weights.imag]).astype(np.float32)
    first, second = weights @ (across * inverse), weights @ (up * inverse)
    top, bottom = first[:2] + second[2:] + 1j * (first[2:] - second[:2])
    return (top / bottom).real + particular[nodes:]


@functools.cache
def _around(samples: int, nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes on the unit circle, and the samples' trigonometric interpolant and its slope there."""
    harmonics, angles = np.fft.fftfreq(samples, 1 / samples), 2 * np.pi * np.arange(nodes) / nodes
    waves, analysis = np.exp(1j * angles[:, None] * harmonics), np.fft.fft(np.eye(samples)) / samples
    return (
        np.exp(1j * angles),
        (waves @ analysis).real.copy(),
        (1j * harmonics * waves @ analysis).real.copy(),
    )


@functools.cache
def _sines(samples: int, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Samples -> coefficients, and the wavenumbers. A filter keeps the ringing at the square's sides."""
    orders, places = np.arange(1, modes + 1), np.linspace(0, np.pi, samples)
    analysis = 2 / (samples - 1) * np.sin(orders[:, None] * places)
    damping = np.exp(-4 * (orders / modes) ** 12)
    return (damping[:, None] * analysis).astype(np.float32), (np.pi / 2 * orders).astype(np.float32)
