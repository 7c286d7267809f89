"""The lengths and times that an equation sets by itself, in whatever units it is written."""

import math
from collections.abc import Mapping, Sequence

from sno.problem.dispersion import Frozen, roots_of
from sno.problem.domain import TIME, Domain
from sno.problem.names import REGION
from sno.problem.prior import Scales
from sno.problem.relation import Relation

# Frequency scales times half the axis' length, by the number of coordinates.
_SPACE_SCALES = {1: (1, 2, 4, 8, 14), 2: (0.5, 1, 2, 4, 6), 3: (1, 2, 4)}
_MANY_SCALES = (1, 1.5, 2)
_TIME_SCALES = (0.5, 1, 2)
_HIGHEST_SCALE = {1: 100, 2: 16, 3: 6}


def middle(low: float, high: float) -> float:
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


class Typical:
    """The equations linearised and frozen at typical values, and the wavenumbers that solve them."""

    def __init__(
        self,
        domain: Domain,
        equation: Relation | Sequence[Relation],
        ranges: Mapping[str, tuple[float, float]],
        amplitude: float,
    ) -> None:
        self.domain = domain
        equations = [equation] if isinstance(equation, Relation) else equation
        # Off centre, since coefficients such as x^2 vanish in the middle.
        values = {name: 0.3 * low + 0.7 * high for name, (low, high) in domain.bounds.items()}
        values |= {name: middle(*ends) for name, ends in ranges.items()}
        values |= dict.fromkeys(equations[0].unknowns, amplitude)
        self.frozen = Frozen.at(
            domain, equations, lambda name: values.get(name, 0.5 * name.startswith(REGION))
        )
        self.coefficients = self.frozen.entries[0].get(0, {})  # of the first unknown in the first equation

    def wavenumbers(self, name: str) -> tuple[float, float]:
        """How fast free solutions (oscillate, decay) along a coordinate, per half its length."""
        across = 6.0 if name == TIME else 2.0
        rates = {other: 1j * across / self.domain.half_length(other) for other in self.domain.coordinates}
        roots = roots_of(self.frozen.determinant(name, rates | {name: 1j / self.domain.half_length(name)}))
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
