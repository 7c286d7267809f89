"""An expression in u that equals an input: the equation on the domain, or a condition on one face."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sympy

from sno import limits
from sno.errors import SnoError, suggestion
from sno.problem.domain import TIME, Domain, Face
from sno.problem.expressions import resolver, symbol

Orders = tuple[int, ...]  # of a derivative, one per coordinate

NORMAL = "normal:"  # prefix of the symbols for a rim's outward normal; no user's name can hold a colon


class Names:
    """Resolves the names in an equation or a condition, and records the derivatives that it meets."""

    def __init__(
        self, domain: Domain, constants: Mapping[str, float], ranges: Collection[str], fields: Collection[str]
    ) -> None:
        self.domain = domain
        self.functions = ("u", *fields)
        self.plain = {name: sympy.Float(value) for name, value in constants.items()}
        self.plain |= {name: symbol(name) for name in (*domain.coordinates, *ranges)}
        self.derivatives: dict[str, tuple[str, Orders]] = {}  # symbol's name -> (function, orders)

    def resolve(self, name: str, face: Face | None = None) -> sympy.Expr:
        if name in self.functions:
            return self._derivative(name, [])
        function, _, suffix = name.rpartition("_")
        if name in self.plain or function not in self.functions or not suffix:
            usual = [f"u_{axis * order}" for axis in self.domain.coordinates for order in (1, 2)]
            return resolver({**self.plain, **{known: symbol(known) for known in (*self.functions, *usual)}})(
                name
            )
        if suffix in ("n", "nn", "nnn"):
            return self._normal_derivative(function, len(suffix), face)
        limits.check(len(suffix), 100, f"the length of '{name}'", "Shorten it.")
        along = self._split(suffix)
        if along is None:
            firsts = [f"{function}_{coordinate}" for coordinate in self.domain.coordinates]
            raise SnoError(
                f"'{name}' is not a derivative in this domain's coordinates. {suggestion(name, firsts)}"
            )
        limits.check(len(along), limits.DERIVATIVE_ORDER, f"the order of {name}", "Use a lower derivative.")
        return self._derivative(function, along)

    def _split(self, suffix: str) -> list[str] | None:
        """'x1x1' -> ['x1', 'x1']."""
        if not suffix:
            return []
        for name in sorted(self.domain.coordinates, key=len, reverse=True):
            if suffix.startswith(name) and (rest := self._split(suffix[len(name) :])) is not None:
                return [name, *rest]
        return None

    def _derivative(self, function: str, along: list[str]) -> sympy.Symbol:
        coordinates = self.domain.coordinates
        name = f"{function}_{''.join(sorted(along, key=coordinates.index))}" if along else function
        self.derivatives[name] = (function, tuple(along.count(coordinate) for coordinate in coordinates))
        return symbol(name)

    def _normal_derivative(self, function: str, order: int, face: Face | None) -> sympy.Expr:
        if face is None or face.coordinate == TIME:
            raise SnoError(
                f"{function}_n is a derivative across the boundary. Use it in a boundary condition."
            )
        if face.coordinate is not None:
            return (1 if face.upper else -1) ** order * self._derivative(function, [face.coordinate] * order)
        return sum(
            sympy.Mul(*(symbol(NORMAL + name) for name in along)) * self._derivative(function, list(along))
            for along in sympy.utilities.iterables.cartes(self.domain.curved, repeat=order)
        )


@dataclass(frozen=True, eq=False)
class Relation:
    """`expression = input` on `face`, or on the whole domain where `face` is None."""

    input: str
    face: Face | None
    expression: sympy.Expr
    derivatives: Mapping[str, tuple[str, Orders]]
    coordinates: tuple[str, ...]

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return names_in(self.expression)

    @functools.cached_property
    def terms(self) -> dict[str, Orders]:
        """The derivatives of u that appear."""
        found = ((name, self.derivatives[name]) for name in self.names if name in self.derivatives)
        return {name: orders for name, (function, orders) in found if function == "u"}

    @functools.cached_property
    def slopes(self) -> dict[str, sympy.Expr]:
        """d expression / d term: the coefficients of the linearised relation."""
        return {name: self.expression.diff(symbol(name)) for name in self.terms}

    @functools.cached_property
    def constant_slopes(self) -> dict[str, float]:
        return {name: float(slope) for name, slope in self.slopes.items() if slope.is_number}

    @functools.cached_property
    def nonlinear(self) -> tuple[str, ...]:
        """The terms on which the expression does not depend linearly."""
        inside = {name for slope in self.slopes.values() for name in names_in(slope)}
        jumps = {name for jump in self.expression.atoms(sympy.sign) for name in names_in(jump)}
        return tuple(name for name in self.terms if name in inside | jumps)

    @functools.cached_property
    def varying(self) -> tuple[str, ...]:
        """The terms whose slope differs between instances on a fixed domain."""
        fixed = {*self.coordinates, *(NORMAL + name for name in self.coordinates)}
        return tuple(name for name, slope in self.slopes.items() if not fixed.issuperset(names_in(slope)))

    @functools.cached_property
    def offset(self) -> sympy.Expr:
        """The expression at u = 0: a source that is written on the left. Zero where it is not finite."""
        rest = self.without(tuple(self.terms))
        return sympy.S.Zero if rest.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I) else rest

    @functools.cache  # noqa: B019  (a process holds a handful of relations)
    def without(self, terms: tuple[str, ...]) -> sympy.Expr:
        return self.expression.xreplace({symbol(name): sympy.S.Zero for name in terms})

    def order(self, coordinates: Collection[str]) -> int:
        """The highest total order of a derivative of u in these coordinates."""
        return max(total_order(orders, self.coordinates, coordinates) for orders in self.terms.values())


def names_in(expression: sympy.Expr) -> tuple[str, ...]:
    return tuple(sorted(item.name for item in expression.free_symbols))


def total_order(orders: Orders, coordinates: tuple[str, ...], among: Collection[str]) -> int:
    return sum(order for name, order in zip(coordinates, orders, strict=True) if name in among)
