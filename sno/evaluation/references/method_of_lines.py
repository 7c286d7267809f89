"""Systems in time, by SciPy's Runge-Kutta method of order eight."""

from collections.abc import Callable

import numpy as np
from scipy.fft import dct, idct
from scipy.integrate import solve_ivp

Array = np.ndarray


def integrate(slope: Callable[[float, Array], Array], start: Array, t: Array, fineness: int) -> Array:
    """y' = slope(t, y) from y(0) = start, at the times t: (*start.shape, n)."""
    times, back = np.unique(t, return_inverse=True)
    tolerance = 1e-6 / 100**fineness
    result = solve_ivp(
        lambda time, y: np.ravel(slope(time, y.reshape(start.shape))),
        (0, times[-1]),
        start.ravel(),
        "DOP853",
        times,
        rtol=tolerance,
        atol=1e-3 * tolerance * np.abs(start).max(),
    )
    return result.y.reshape(*start.shape, len(times))[..., back]


def solve_sir(beta: Array, gamma: Array, t: Array, *, people: float, cases: float, fineness: int) -> Array:
    """(batch, times, 3): the susceptible, the infected and the recovered."""

    def slope(time: float, state: Array) -> Array:
        caught, healed = beta * state[0] * state[1] / people, gamma * state[1]
        return np.stack([-caught, caught - healed, healed])

    start = np.outer([people - cases, cases, 0], np.ones(len(beta)))
    return np.moveaxis(integrate(slope, start, t, fineness + 1), 0, -1)


def solve_fitzhugh_nagumo(
    v0: Callable[[Array], Array], t: Array, x: Array, *, a: float, epsilon: float, gamma: float, fineness: int
) -> Array:
    """(batch, times, places, 2): v and w from w = 0, as cosine series on an even grid `x` from 0."""
    nodes = np.linspace(0, x[-1], fineness * (len(x) - 1) + 1)
    squares = (np.pi * np.arange(len(nodes)) / x[-1]) ** 2

    def slope(time: float, state: Array) -> Array:
        v, w = state
        return np.stack(
            [idct(-squares * dct(v, 1), 1) + v * (1 - v) * (v - a) - w, epsilon * (v - gamma * w)]
        )

    start = v0(nodes)
    states = integrate(slope, np.stack([start, 0 * start]), t, fineness)
    return states[:, :, ::fineness].transpose(1, 3, 2, 0)
