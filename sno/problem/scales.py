"""The lengths and times that an equation sets by itself, in whatever units it is written."""

import math
from collections.abc import Mapping

import numpy as np
import torch

from sno.problem.domain import TIME, Domain
from sno.problem.expressions import evaluate
from sno.problem.prior import Scales
from sno.problem.relation import Orders, Relation

# Frequency scales times half the axis' length, by the number of coordinates.
_SPACE_SCALES = {1: (1, 2, 4, 8, 14), 2: (0.5, 1, 2, 4, 6), 3: (1, 2, 4)}
_MANY_SCALES = (1, 1.5, 2)
_TIME_SCALES = (0.5, 1, 2)
_HIGHEST_SCALE = {1: 100, 2: 16, 3: 6}


def middle(low: float, high: float) -> float:
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


class Typical:
    """The equation linearised and frozen at typical values, and the wavenumbers that solve it."""

    def __init__(
        self, domain: Domain, equation: Relation, ranges: Mapping[str, tuple[float, float]], amplitude: float
    ) -> None:
        self.domain = domain
        # Off centre, since coefficients such as x^2 vanish in the middle.
        values = {name: 0.3 * low + 0.7 * high for name, (low, high) in domain.bounds.items()}
        values |= {name: middle(*ends) for name, ends in ranges.items()} | {"u": amplitude}
        self.coefficients: dict[Orders, float] = {}
        for name, slope in equation.slopes.items():
            value = float(
                evaluate(slope, lambda name: torch.tensor(values.get(name, 0.0), dtype=torch.float64))
            )
            self.coefficients[equation.terms[name]] = value if math.isfinite(value) else 0.0

    def wavenumbers(self, name: str) -> tuple[float, float]:
        """How fast free solutions (oscillate, decay) along a coordinate, per half its length."""
        names = self.domain.coordinates
        across = 6.0 if name == TIME else 2.0
        polynomial = np.zeros(5, complex)
        for orders, coefficient in self.coefficients.items():
            others = (
                (1j * across / self.domain.half_length(other)) ** order
                for other, order in zip(names, orders, strict=True)
                if other != name
            )
            order = orders[names.index(name)]
            polynomial[order] += (
                coefficient * math.prod(others) * (1j / self.domain.half_length(name)) ** order
            )
        roots = np.roots(polynomial[::-1]) if np.isfinite(polynomial).all() else np.zeros(0)
        waves = roots[abs(roots.real) > 2 * abs(roots.imag)]
        return float(max(abs(waves), default=0)), float(max(abs(roots.imag), default=0))

    def scales(self) -> Scales:
        count = len(self.domain.coordinates)
        scales = {}
        for name in self.domain.coordinates:
            base: tuple[float, ...] = _SPACE_SCALES.get(count, _MANY_SCALES)
            if name == TIME and count > 1:
                base = _TIME_SCALES
            elif name in self.domain.curved:
                base = (0.5, 1.5, 3) if count < 4 else _MANY_SCALES
            waves = min(self.wavenumbers(name)[0] / 2, _HIGHEST_SCALE.get(count, 0))
            if waves > 1.2 * base[-1] and name not in self.domain.curved:
                base = (*base, math.sqrt(base[-1] * waves), waves)
            scales[name] = tuple(scale / self.domain.half_length(name) for scale in base)
        return scales
