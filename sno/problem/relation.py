"""An expression in the unknowns that equals a known side: an equation, or a condition at one place."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from sno.problem.domain import Place
from sno.problem.expressions import symbol
from sno.problem.names import NORMAL, REGION, Names, Orders, names_in

__all__ = ["NORMAL", "Names", "Orders", "Relation", "names_in", "separate", "total_order"]


@dataclass(frozen=True, eq=False)
class Relation:
    """`expression = side` on `face`, or on the whole domain where `face` is None.

    `side` is free of unknowns, and `functions` are the input functions in it. Without one, it is the input
    function named `input`; with one, `input` is a label for messages. A condition may be named like a
    coordinate or a derivative, so in `side` a name is first looked up among `functions`.
    """

    input: str
    face: Place | None
    expression: sympy.Expr
    derivatives: Mapping[str, tuple[str, Orders]]
    coordinates: tuple[str, ...]
    unknowns: tuple[str, ...] = ("u",)
    side: sympy.Expr = None
    functions: tuple[str, ...] = ()
    divergences: tuple[tuple[Any, ...], ...] = ()  # on a shape: (factor, flux, coordinate), as it was written

    def __post_init__(self) -> None:
        if self.side is None:
            object.__setattr__(self, "side", symbol(self.input))
            object.__setattr__(self, "functions", (self.input,))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return names_in(self.expression)

    @functools.cached_property
    def terms(self) -> dict[str, Orders]:
        """The derivatives of the unknowns that appear."""
        found = ((name, self.derivatives[name]) for name in self.names if name in self.derivatives)
        return {name: orders for name, (function, orders) in found if function in self.unknowns}

    @functools.cached_property
    def owners(self) -> dict[str, int]:
        """Each term's index in `unknowns`."""
        return {name: self.unknowns.index(self.derivatives[name][0]) for name in self.terms}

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
        return tuple(
            name for name, slope in self.slopes.items() if not all(map(self.is_fixed, names_in(slope)))
        )

    def is_fixed(self, name: str) -> bool:
        return name in self.coordinates or name.startswith((NORMAL, REGION))

    @functools.cached_property
    def offset(self) -> sympy.Expr:
        """The expression with the unknowns at 0: a source written as a formula. Zero if not finite."""
        rest = self.without(tuple(self.terms))
        return sympy.S.Zero if rest.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I) else rest

    @functools.cache  # noqa: B019  (a process holds a handful of relations)
    def without(self, terms: tuple[str, ...]) -> sympy.Expr:
        return self.expression.xreplace({symbol(name): sympy.S.Zero for name in terms})

    def order(self, coordinates: Collection[str], unknown: int | None = None) -> int:
        """The highest total order of a derivative in these coordinates, of one unknown or of any."""
        terms = (orders for name, orders in self.terms.items() if unknown in (None, self.owners[name]))
        return max((total_order(orders, self.coordinates, coordinates) for orders in terms), default=0)


def separate(expression: sympy.Expr, names: Collection[str]) -> tuple[sympy.Expr, sympy.Expr]:
    """Two parts that add up to the expression: the summands that are free of these names, and the rest."""
    symbols = {symbol(name) for name in names}
    if not expression.free_symbols & symbols:
        return expression, sympy.S.Zero
    if expression.is_Add:
        free, rest = zip(*(separate(part, names) for part in expression.args), strict=True)
        return sympy.Add(*free), sympy.Add(*rest)
    if expression.is_Mul:
        factor, held = expression.as_independent(*symbols, as_Add=False)
        if held.is_Add:
            free, rest = separate(held, names)
            return factor * free, factor * rest
    return sympy.S.Zero, expression


def total_order(orders: Orders, coordinates: tuple[str, ...], among: Collection[str]) -> int:
    return sum(order for name, order in zip(coordinates, orders, strict=True) if name in among)
