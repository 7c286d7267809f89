"""Equations linearised and frozen at some values, and the exponentials that solve them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sno import limits
from sno.problem.domain import Domain
from sno.problem.expressions import value_of
from sno.problem.relation import Orders, Relation

_MOST_MINORS = 300  # enough for any ten unknowns, and for any number that are coupled in a chain


@dataclass(frozen=True)
class Frozen:
    """`entries[equation][unknown]` holds the coefficient of each derivative; 0 where it is not finite."""

    coordinates: tuple[str, ...]
    entries: list[dict[int, dict[Orders, float]]]

    @classmethod
    def at(cls, domain: Domain, equations: Sequence[Relation], values: Callable[[str], float]) -> "Frozen":
        entries: list[dict[int, dict[Orders, float]]] = [{} for _ in equations]
        for row, equation in zip(entries, equations, strict=True):
            for name, slope in equation.slopes.items():
                value = value_of(slope, values)
                entry = row.setdefault(equation.owners[name], {})
                entry[equation.terms[name]] = value if math.isfinite(value) else 0.0
        return cls(domain.coordinates, entries)

    def part(self, rows: Sequence[int], unknowns: Sequence[int]) -> "Frozen":
        """Some equations for as many unknowns, with the others taken as known."""
        kept = [{j: entry for j, entry in self.entries[i].items() if j in unknowns} for i in rows]
        return Frozen(self.coordinates, kept)

    def determinant(self, along: str, rates: Mapping[str, complex]) -> np.ndarray | None:
        """Of the matrix in which d/dx is `rates[x]`, times z for x = `along`.

        A polynomial in z, lowest power first; None where it is too large to expand.
        """
        # By the set of columns used so far: a minor, and the sum of its terms' sizes.
        minors = {0: np.ones((2, 1), complex)}
        with np.errstate(all="ignore"):
            for row in self.entries:
                polynomials = {column: self._polynomial(entry, along, rates) for column, entry in row.items()}
                grown: dict[int, np.ndarray] = {}
                for used, (minor, size) in minors.items():
                    for column, polynomial in polynomials.items():
                        if not used >> column & 1:
                            sign = (-1) ** (used >> column).bit_count()
                            term = [sign * np.convolve(minor, polynomial), np.convolve(size, abs(polynomial))]
                            grown[used | 1 << column] = grown.get(used | 1 << column, 0) + np.array(term)
                if len(minors := grown) > _MOST_MINORS:
                    return None
        total, size = next(iter(minors.values()), np.zeros((2, 1)))
        return np.where(abs(total) > 1e-13 * size.real, total, 0) if np.isfinite(size).all() else None

    def _polynomial(
        self, entry: Mapping[Orders, float], along: str, rates: Mapping[str, complex]
    ) -> np.ndarray:
        polynomial = np.zeros(limits.DERIVATIVE_ORDER + 1, complex)
        for orders, coefficient in entry.items():
            powers = dict(zip(self.coordinates, orders, strict=True))
            others = math.prod(rates[name] ** order for name, order in powers.items() if name != along)
            polynomial[powers[along]] += coefficient * others * rates[along] ** powers[along]
        return polynomial


def roots_of(polynomial: np.ndarray | None) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return np.zeros(0) if polynomial is None else np.roots(polynomial[::-1])
    except np.linalg.LinAlgError:  # the coefficients' ratios overflow
        return np.zeros(0)
