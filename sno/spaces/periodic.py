"""A periodic interval: equispaced nodes, and Fourier modes as features."""

import math

import numpy as np
import torch
from torch import Tensor

from sno.problem.relation import Orders
from sno.spaces.axis import Axis
from sno.spaces.interval import TOLERANCE
from sno.spaces.tensors import Table


class Periodic(Axis):
    def __init__(self, name: str, bounds: tuple[float, float], count: int) -> None:
        self.names, self.bounds = (name,), bounds
        self.period = period = bounds[1] - bounds[0]
        self.nodes = (bounds[0] + period * np.arange(count) / count)[:, None]
        self.weights = np.full(count, 1 / count)
        index = np.arange(
            count - 1 + count % 2
        )  # 1, cos, sin, cos 2, ...; the Nyquist mode has no derivative
        harmonics = (index + 1) // 2
        self.roughness = harmonics / (harmonics[-1] + 1)
        self._frequencies = Table(2 * math.pi * harmonics / period)
        self._phases = Table(np.where(index == 0, math.pi / 4, math.pi / 2 * (index % 2)))

    def features(self, points: Tensor, orders: Orders | None = None) -> Tensor:
        order = orders[0] if orders else 0
        frequencies, phases = self._frequencies.like(points), self._phases.like(points)
        # With the many points innermost, and in place, this takes half the time.
        offsets = (points - self.bounds[0]).reshape(1, -1)
        angles = torch.addcmul(phases[:, None] + order * math.pi / 2, frequencies[:, None], offsets)
        values = angles.sin_().mul_(math.sqrt(2) * frequencies[:, None] ** order)
        return values.reshape(len(frequencies), *points.shape[:-1]).movedim(0, -1)

    def contains(self, points: Tensor) -> Tensor:
        low, high = self.bounds
        return (points[..., 0] - (low + high) / 2).abs() <= (high - low) * (0.5 + TOLERANCE)

    def refined(self, factor: float) -> "Periodic":
        return Periodic(self.names[0], self.bounds, round(factor * len(self.nodes)))
