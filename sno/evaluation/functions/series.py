"""Tensor-product Fourier series, and Gaussian processes drawn as such."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sno.evaluation.functions.base import enclosing_grid

# The kernel is cut off at this many lengths, and its spectrum at as many inverse lengths: exp(-18).
REACH = 6


@dataclass(frozen=True)
class FourierSeries:
    """An axis with the fundamental w has the features 1, 0, cos(w x), sin(w x), cos(2 w x), ..."""

    coefficients: np.ndarray  # (batch, features of each axis...)
    fundamentals: tuple[float, ...]

    def __getitem__(self, part: slice) -> "FourierSeries":
        return FourierSeries(self.coefficients[part], self.fundamentals)

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        """Takes (n,) arrays, or (batch, n) where each instance has its own points."""
        if coordinates[0].ndim == 2:
            own_points = zip(self.coefficients, zip(*coordinates, strict=True), strict=True)
            return np.stack([_sum_at_points(one, self._features(points)) for one, points in own_points])
        if grid := enclosing_grid(coordinates):
            axes, index = grid
            return self.on_grid(*axes).reshape(len(self.coefficients), -1)[:, index]
        features = self._features(coordinates)
        return np.stack([_sum_at_points(one, features) for one in self.coefficients])

    def on_grid(self, *axes: np.ndarray) -> np.ndarray:
        values = self.coefficients
        for features in self._features(axes):
            values = np.tensordot(values, features, axes=(1, 1))
        return values

    def derivative(self, axis: int) -> "FourierSeries":
        pairs = np.moveaxis(self.coefficients, axis + 1, -1)
        frequencies = self.fundamentals[axis] * np.arange(pairs.shape[-1] // 2)
        turned = np.empty_like(pairs)
        turned[..., 0::2] = frequencies * pairs[..., 1::2]
        turned[..., 1::2] = -frequencies * pairs[..., 0::2]
        return FourierSeries(np.moveaxis(turned, -1, axis + 1), self.fundamentals)

    def constant_in_time(self) -> "FourierSeries":
        """The same functions with a leading coordinate that they ignore."""
        padded = np.stack([self.coefficients, np.zeros_like(self.coefficients)], axis=1)
        return FourierSeries(padded, (0.0, *self.fundamentals))

    def _features(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        """(n, features) per axis. Powers of exp(i w x) cost less than a sine for each harmonic."""
        sizes = self.coefficients.shape[1:]
        return [
            np.vander(np.exp(1j * w * np.asarray(x, dtype=float)), size // 2, increasing=True).view(float)
            for x, w, size in zip(coordinates, self.fundamentals, sizes, strict=True)
        ]


def _sum_at_points(coefficients: np.ndarray, features: list[np.ndarray]) -> np.ndarray:
    values = np.tensordot(features[0], coefficients, axes=1)
    for table in features[1:]:
        values = np.einsum("nk...,nk->n...", values, table)
    return values


def gaussian_process(
    random: np.random.Generator, lengths: np.ndarray, widths: Sequence[float], deviation: float = 1.0
) -> FourierSeries:
    """Draws with the kernel exp(-r^2 / 2 l^2) on a box of `widths`; `lengths` is (batch,) or (batch, axes).

    The period exceeds the box by the kernel's reach, so the draws are not periodic on the box.
    """
    lengths = np.broadcast_to(lengths.reshape(len(lengths), -1), (len(lengths), len(widths)))
    scale, fundamentals = np.full(len(lengths), deviation), []
    for width, length in zip(widths, lengths.T, strict=True):
        fundamental = 2 * np.pi / (width + REACH * length.max())
        frequencies = np.arange(0, REACH / length.min() + fundamental, fundamental)
        variances = np.exp(-0.5 * np.outer(length, frequencies) ** 2) * np.where(frequencies > 0, 2, 1)
        deviations = np.sqrt(variances / variances.sum(axis=1, keepdims=True)).repeat(2, axis=1)
        scale = np.einsum("b...,bk->b...k", scale, deviations)
        fundamentals.append(fundamental)
    return FourierSeries(scale * random.standard_normal(scale.shape), tuple(fundamentals))


def sine_series(amplitudes: np.ndarray, length: float) -> FourierSeries:
    """Sum of amplitudes[:, n - 1] sin(n pi x / length)."""
    coefficients = np.zeros((len(amplitudes), 2 * amplitudes.shape[1] + 2))
    coefficients[:, 3::2] = amplitudes
    return FourierSeries(coefficients, (np.pi / length,))
