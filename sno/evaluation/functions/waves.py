"""Sums of plane waves: the paper's prior, and exact responses of linear equations."""

from dataclasses import dataclass

import numpy as np

from sno.evaluation.functions.base import enclosing_grid

PAPER_WIDTH = 100


@dataclass(frozen=True)
class PlaneWaves:
    """Im sum_h amplitudes_h exp(i frequencies_h . x). A complex frequency gives a decaying wave."""

    amplitudes: np.ndarray  # (batch, waves), complex
    frequencies: np.ndarray  # (batch, waves, axes)

    def __getitem__(self, part: slice) -> "PlaneWaves":
        return PlaneWaves(self.amplitudes[part], self.frequencies[part])

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        if grid := enclosing_grid(coordinates):
            axes, index = grid
            return self.on_grid(*axes).reshape(len(self.amplitudes), -1)[:, index]
        points = np.stack(coordinates, axis=-1)
        instances = zip(self.amplitudes, self.frequencies, strict=True)
        return np.stack([(np.exp(1j * (points @ w.T)) @ amplitudes).imag for amplitudes, w in instances])

    def on_grid(self, *axes: np.ndarray) -> np.ndarray:
        values = np.empty((len(self.amplitudes), *map(len, axes)))
        for out, product, frequencies in zip(values, self.amplitudes, self.frequencies, strict=True):
            *leading, last = (np.exp(1j * np.outer(x, w)) for x, w in zip(axes, frequencies.T, strict=True))
            for factor in leading:
                product = product[..., None, :] * factor
            out[...] = (product.reshape(-1, last.shape[1]) @ last.T).imag.reshape(out.shape)
        return values

    def times(self, symbol: np.ndarray) -> "PlaneWaves":
        """Applies a constant-coefficient linear operator, given by its symbol (batch, waves)."""
        return PlaneWaves(self.amplitudes * symbol, self.frequencies)

    def symbol(self, axis: int) -> np.ndarray:
        """The symbol of the derivative along `axis`."""
        return 1j * self.frequencies[..., axis]

    def derivative(self, axis: int) -> "PlaneWaves":
        return self.times(self.symbol(axis))


def paper_prior(random: np.random.Generator, scales: np.ndarray) -> PlaneWaves:
    """sum_h a_h sqrt(2) sin(w_h . x + pi / 4), a ~ N(0, 1 / 100), w ~ N(0, scales[batch, axis]^2)."""
    count, axes = scales.shape
    normal = random.standard_normal((count, PAPER_WIDTH, 1 + axes))
    return PlaneWaves(normal[..., 0] * (1 + 1j) / np.sqrt(PAPER_WIDTH), normal[..., 1:] * scales[:, None])
