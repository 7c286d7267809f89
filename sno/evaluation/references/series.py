"""Exact solutions with layers, fronts and fast waves, as sums that have converged to rounding."""

import numpy as np

Array = np.ndarray


def shock(amplitude: float, t: Array, x: Array, *, viscosity: float, fineness: int) -> Array:
    """(times, places): Burgers' equation from -amplitude sin πx, by the Cole-Hopf integral.

    The trapezoidal rule takes it, in s = (x - y) / √(4 viscosity t). The weight spans exp(±50) at
    viscosity 0.01/π, so the Gaussian is followed down to exp(-144).
    """
    s, rows = np.linspace(-12, 12, 100 * fineness + 1), []
    for time in t:
        lag = np.pi * np.sqrt(4 * viscosity * time) * s
        waves = np.outer(np.exp(1j * np.pi * x), np.exp(-1j * lag))  # exp(iπy)
        weights = np.exp(-amplitude * waves.real / (2 * np.pi * viscosity) - s**2)
        rows.append(-amplitude * (weights * waves.imag).sum(1) / weights.sum(1))
    return np.stack(rows)


def quench(t: Array, x: Array) -> Array:
    """(times, places). The last term is exp(-100) at t = 0.01."""
    k = np.pi * np.arange(1, 102, 2)
    return (4 / k * np.exp(-0.1 * np.outer(t, k**2))) @ np.sin(np.outer(k, x))


def stiff_string(t: Array, x: Array) -> Array:
    """(times, places), under the load sin πx sin 60t."""
    own, drive = 100 * np.pi, 60
    swing = (np.sin(drive * t) - drive / own * np.sin(own * t)) / (own**2 - drive**2)
    return np.outer(swing, np.sin(np.pi * x))


def narrow_pulse(t: Array, x: Array, y: Array) -> Array:
    """(times, x, y), from exp(-5 r²) between walls at ±10. The last weight is exp(-49)."""
    k = np.pi * (np.arange(100) + 0.5) / 10
    weights = np.sqrt(np.pi / 5) * np.exp(-(k**2) / 20) / 10
    along, across = (weights * np.cos(np.outer(line, k)) for line in (x, y))
    return along @ np.cos(np.multiply.outer(t, np.hypot(k[:, None], k))) @ across.T


def two_layers(x: Array) -> Array:
    """The temperature falls in proportion to the thermal resistance that lies behind."""
    resistance = np.minimum(x, 0.1) / 0.04 + np.maximum(x - 0.1, 0) / 4
    return 20 - 25 * resistance / (0.1 / 0.04 + 0.2 / 4)
