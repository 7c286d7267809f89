"""Exact solutions of the gallery's fixed problems, by the expression that each is compared in."""

import numpy as np

Fields = dict[str, np.ndarray]


def steel_rod(x: np.ndarray, t: np.ndarray) -> Fields:
    """The rise, since the 293 K below it would hide an error. 200 terms are exact from t = 9 s on."""
    diffusivity, waves = 45 / (7850 * 480), np.pi * np.arange(1, 201)
    terms = (np.sin(2 * n * x) * np.exp(-diffusivity * (2 * n) ** 2 * t) / n for n in waves)
    return {"T - 293": 100 * (1 - 2 * x) - 200 * sum(terms)}


def cooled_wall(x: np.ndarray) -> Fields:
    return {"T": 340 + 5000 * (0.01 - x**2)}


def plucked(x: np.ndarray, t: np.ndarray) -> Fields:
    x, t = np.pi * x, np.pi * t
    return {"y": 0.2 * np.sin(2 * x) * np.cos(2 * t) + np.sin(x) * np.sin(t)}


def ode_pair(t: np.ndarray) -> Fields:
    a = (1 + 2 * np.exp(-3 * t)) / 3
    return {"a": a, "b": 1 - a}


def pipe(r: np.ndarray) -> Fields:
    return {"u": 1 - r**2}


def soliton(t: np.ndarray, x: np.ndarray) -> Fields:
    """On the whole line. Where the period ends, it is under 2e-6."""
    speed = 0.5
    psi = np.exp(1j * (speed * x + (1 - speed**2) * t / 2)) / np.cosh(x - speed * t)
    return {"u": psi.real, "v": psi.imag}


def plate(x: np.ndarray, y: np.ndarray) -> Fields:
    """From Airy's stress function F(y) cos kx, where F combines exp(±ky) and y exp(±ky)."""
    modulus, poisson, load, k, height = 210e9, 0.3, 20e6, np.pi / 3, 1.0

    def basis(order: int, y: np.ndarray | float) -> np.ndarray:
        rows = [s**order * np.exp(s * y) * factor for s in (k, -k) for factor in (1, y + order / s)]
        return np.stack(rows, -1)

    # syy = -k² F cos kx and sxy = k F' sin kx, on the underside and on the top.
    edges = [basis(order, level) for level in (0, height) for order in (0, 1)]
    weights = np.linalg.solve(edges, [0, 0, load / k**2, 0])
    f, slope, second, third = (basis(order, y) @ weights for order in range(4))
    return {
        "u": np.sin(k * x) * (second + poisson * k**2 * f) / (modulus * k),
        "v": np.cos(k * x) * (third - (2 + poisson) * k**2 * slope) / (modulus * k**2),
    }
