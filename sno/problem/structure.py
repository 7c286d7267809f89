"""How many conditions equations take, from their orders and from the exponentials that solve them."""

import functools
import math
import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path

from sno.problem.dispersion import Frozen, roots_of
from sno.problem.domain import TIME, Domain, Face
from sno.problem.relation import Relation, names_in

# The sizes at which unknowns are frozen. What a problem needs is the least that any of them needs.
_SIZES = (1.0, -1.0, 1e3, -1e3, 0.0)
_COARSE, _FINE = 1e3, 1e5  # wavenumbers, per half a length


@dataclass(frozen=True)
class Block:
    """Unknowns that act on no others, and their equations. Only conditions that hold them can fix them."""

    rows: tuple[int, ...]
    unknowns: tuple[int, ...]


class Structure:
    """`ranges` holds those of the parameters and of the fields."""

    def __init__(
        self, domain: Domain, equations: Sequence[Relation], ranges: Mapping[str, tuple[float, float]]
    ) -> None:
        self.domain, self.equations, self.ranges = domain, equations, ranges
        self.unknowns, self.system = equations[0].unknowns, len(equations) > 1
        self.whole = Block(*[tuple(range(len(equations)))] * 2)
        self.holds = np.array([[j in e.owners.values() for j in self.whole.unknowns] for e in equations])
        self._samples: dict[Face | None, list[Frozen]] = {}

    def orders(self, coordinates: Collection[str]) -> np.ndarray:
        """(equations, unknowns)."""
        return np.array([[e.order(coordinates, j) for j in self.whole.unknowns] for e in self.equations])

    def matching(self, coordinates: Collection[str] = ()) -> np.ndarray:
        """An equation for each unknown, with the highest sum of orders."""
        return linear_sum_assignment(np.where(self.holds, self.orders(coordinates), -1e6).T, maximize=True)[1]

    @functools.cached_property
    def blocks(self) -> list[Block]:
        """One for each unknown, with all that it acts on. The smallest come first."""
        rows = self.matching()
        reached = np.isfinite(shortest_path(np.ascontiguousarray(self.holds[rows].T, float), unweighted=True))
        groups = dict.fromkeys(
            [*(tuple(map(int, np.flatnonzero(row))) for row in reached), self.whole.unknowns]
        )
        return [Block(tuple(sorted(int(rows[j]) for j in group)), group) for group in sorted(groups, key=len)]

    def order(self, coordinates: Collection[str], block: Block) -> int:
        """The degree of the symbol's determinant, unless its leading terms cancel."""
        orders, rows = self.orders(coordinates), self.matching(coordinates)
        return int(sum(orders[rows[j], j] for j in block.unknowns))

    def samples(self, face: Face | None = None) -> list[Frozen]:
        """The equations frozen at arbitrary values, one set for each of `_SIZES`."""
        if face not in self._samples:
            self._samples[face] = [
                Frozen.at(self.domain, self.equations, functools.partial(self._value, face, index))
                for index in range(len(_SIZES))
            ]
        return self._samples[face]

    def _value(self, face: Face | None, index: int, name: str) -> float:
        share = random.Random(f"{name} {index}").uniform(0.1, 0.4) + 0.5 * (index % 2)
        if ends := self.ranges.get(name) or self.domain.bounds.get(name):
            return self.domain.pins(face).get(name, ends[0] + share * (ends[1] - ends[0]))
        return share * _SIZES[index]

    def _rates(self, wavenumber: float, along: str, rate: complex) -> dict[str, complex]:
        """Waves in no special direction, and a Laplace variable `rate` in time."""
        domain = self.domain
        rates = {x: 1j * wavenumber * math.sqrt(1 + 0.3 * i) for i, x in enumerate(domain.coordinates)}
        return {
            x: value / domain.half_length(x)
            for x, value in (rates | {TIME: rate, along: 1}).items()
            if x in rates
        }

    def degree(self, name: str, block: Block, frozen: Frozen) -> int | None:
        """Of the symbol's determinant in one coordinate: None if it is zero, and 0 if it is not known."""
        polynomial = frozen.part(block.rows, block.unknowns).determinant(name, self._rates(1.7, name, 2.3))
        return 0 if polynomial is None else int(np.flatnonzero(polynomial)[-1]) if polynomial.any() else None

    def least(self, name: str, block: Block, faces: Sequence[Face | None]) -> int:
        """The lowest degree that the unknowns' values can bring about, as a wall does for a gas."""
        return min(self.degree(name, block, frozen) or 0 for face in faces for frozen in self.samples(face))

    def entering(self, face: Face, block: Block, backward: bool) -> list[int]:
        """Per sample, the fine exponentials that decay away from a face. Each takes a condition there."""
        name = str(face.coordinate)

        def decay(frozen: Frozen, wavenumber: float) -> np.ndarray:
            rates = self._rates(wavenumber, name, wavenumber**2 * (-1 if backward else 1))
            roots = roots_of(frozen.part(block.rows, block.unknowns).determinant(name, rates))
            inward = roots.real * (1 if face.upper else -1)
            return np.sort(inward[inward > 1e-2 * abs(roots)])[::-1]

        # One whose rate stays bounded as the waves get finer may be fixed at either end.
        return [
            sum(
                fine > 3 * coarse > 1e-3
                for coarse, fine in zip(decay(frozen, _COARSE), decay(frozen, _FINE), strict=False)
            )
            for frozen in self.samples(face)
        ]

    def explodes(self, backward: bool, samples: Sequence[Frozen] | None = None) -> bool:
        """Whether, at any state, waves grow the faster the finer they are."""
        if samples is None and self.quasilinear(2):
            return False
        # With speeds that depend on the state, only growth like that of diffusion is sure.
        ratio = 30 if self.quasilinear(1) else 3
        return all(
            self._growth(frozen, 1e4, backward) > max(10, ratio * self._growth(frozen, 1e3, backward))
            for frozen in samples or self.samples()[:-1]
        )

    def _growth(self, frozen: Frozen, wavenumber: float, backward: bool) -> float:
        """The fastest growth of a wave over half the window."""
        rates = {x: 1j * wavenumber / self.domain.half_length(x) for x in self.domain.space}
        roots = roots_of(
            frozen.determinant(TIME, rates | {TIME: (-1 if backward else 1) / self.domain.half_length(TIME)})
        )
        rounding = 0.1 if self.system else 1e-6  # a system's repeated roots are inexact
        return float(max(roots.real - rounding * abs(roots), default=0))

    def quasilinear(self, lowest: int) -> bool:
        """Whether the coefficient of a derivative of at least this order depends on the unknowns."""
        return any(
            sum(equation.terms[name]) >= lowest and set(names_in(slope)) & set(equation.terms)
            for equation in self.equations
            for name, slope in equation.slopes.items()
        )
