"""Rules for integrals over a domain, its rim, or a slice of either."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special
import torch
from torch import Tensor


@dataclass(frozen=True)
class Rule:
    """Each tensor is (1 or batch, points). `values` has the coordinates and, on a rim, the normals."""

    weights: Tensor
    values: dict[str, Tensor]

    @classmethod
    def of(cls, weights: np.ndarray, values: dict[str, np.ndarray]) -> "Rule":
        rows = {name: torch.tensor(column, dtype=torch.float64)[None] for name, column in values.items()}
        return cls(torch.tensor(weights, dtype=torch.float64)[None], rows)

    def times(self, other: "Rule") -> "Rule":
        own, others = self.weights.shape[1], other.weights.shape[1]
        values = {name: column.repeat_interleave(others, 1) for name, column in self.values.items()}
        values |= {name: column.repeat(1, own) for name, column in other.values.items()}
        return Rule((self.weights[:, :, None] * other.weights[:, None]).flatten(1), values)

    def over(self, name: str, own: tuple[float, float], spans: Sequence[tuple[float, float]]) -> "Rule":
        """A rule on the interval `own`, moved to each of several spans."""
        ratios = [(high - low) / (own[1] - own[0]) for low, high in spans]
        moved = [low + (self.values[name] - own[0]) * r for (low, _), r in zip(spans, ratios, strict=True)]
        return Rule(torch.cat([self.weights * ratio for ratio in ratios], 1), {name: torch.cat(moved, 1)})


def product_rule(rules: Sequence[Rule]) -> Rule:
    return functools.reduce(Rule.times, rules)


def sphere_rule(dimensions: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, dimensions) and weights on the unit sphere, exact below the degree 2 count."""
    angles = math.pi * np.arange(2 * count) / count
    points, weights = np.stack([np.cos(angles), np.sin(angles)], 1), np.full(2 * count, math.pi / count)
    for known in range(2, dimensions):
        heights, shares = scipy.special.roots_jacobi(count, known / 2 - 1, known / 2 - 1)
        rings = np.sqrt(1 - heights**2)[:, None, None] * points
        points = np.hstack([rings.reshape(-1, known), heights.repeat(len(weights))[:, None]])
        weights = np.outer(shares, weights).ravel()
    return points, weights


def ball_rule(dimensions: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    directions, weights = sphere_rule(dimensions, count)
    radii, shares = scipy.special.roots_sh_jacobi(count, dimensions, dimensions)  # the weight r^(d - 1)
    return (radii[:, None, None] * directions).reshape(-1, dimensions), np.outer(shares, weights).ravel()
