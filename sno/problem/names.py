"""What the names in a problem's formulas stand for."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sympy

from sno import limits
from sno.errors import SnoError, suggestion
from sno.problem import keys
from sno.problem.calculus import DIVERGENCE, Calculus, Value, Vector, differentiate, pointwise, split_suffix
from sno.problem.domain import RIM, TIME, Domain, Place
from sno.problem.expressions import UnknownName, parse, symbol
from sno.problem.part import Part

Orders = tuple[int, ...]  # of a derivative, one per coordinate

NORMAL = "normal:"  # prefix of the symbols for the outward normal; no user's name can hold a colon
REGION = "region:"  # prefix of the symbols that are 1 in a region of a shape, and 0 elsewhere
_TURN = NORMAL + ":turn"  # any derivative of a normal, which is zero on a flat face


def names_in(expression: sympy.Expr) -> tuple[str, ...]:
    return tuple(sorted(item.name for item in expression.free_symbols))


def jumps(expression: sympy.Expr) -> bool:
    return expression.has(sympy.sign) or any(name.startswith(REGION) for name in names_in(expression))


class Names(Calculus):
    """Resolves the names in formulas, and records the derivatives that it meets."""

    def __init__(
        self,
        domain: Domain,
        constants: Mapping[str, float],
        ranges: Collection[str],
        fields: Collection[str],
        unknowns: Collection[str] = ("u",),
        sources: Collection[str] = (),
        definitions: Mapping[str, tuple[object, str]] | None = None,
    ) -> None:
        """`definitions` holds each defined name's text and key."""
        self.domain, self.coordinates, self.space = domain, domain.coordinates, domain.space
        self.functions, self.sources = (*unknowns, *fields), tuple(sources)
        self.plain = {name: sympy.Float(value) for name, value in constants.items()}
        self.plain |= {name: symbol(name) for name in (*domain.coordinates, *ranges)}
        self.derivatives: dict[str, tuple[str, Orders]] = {}  # symbol's name -> (function, orders)
        self.covers: dict[str, tuple[str, ...]] = {}  # by key: regions that must leave no rest
        self._definitions = definitions or {}
        self._defined: dict[str, sympy.Expr | None] = {}  # None while it is being read
        for name in self._definitions:
            self._definition(name)

    def read(self, text: object, key: str) -> sympy.Expr:
        """A formula for any place: its normals are symbols until it is put `on` one."""
        return parse(text, self._value, key, self)

    def resolve(self, name: str, face: Place | None = None) -> sympy.Expr:
        return self.on(self.read(name, name), face, name)

    def on(self, expression: sympy.Expr, face: Place | None, key: str) -> sympy.Expr:
        """The expression with the normals of a place, which stay symbols on a rim."""
        expression = pointwise(expression)
        if not any(name.startswith(NORMAL) for name in names_in(expression)):
            return expression
        pins, ball = {} if isinstance(face, Part) else self.domain.pins(face), self.domain.ball
        normals: list[dict[str, sympy.Expr]] = [
            {str(end.coordinate): sympy.Integer(1 if end.upper else -1)}
            for end in self.domain.ends(pins)
            if end.coordinate != TIME
        ]
        if face == RIM or isinstance(face, Part):
            normals.append({name: self.normal(name) for name in self.domain.curved})
        elif ball and abs(sum(pins.get(name, 0) ** 2 for name in ball) - 1) < 1e-5:
            normals.append({name: sympy.Float(pins[name]) for name in ball})
        if len(normals) != 1:
            raise SnoError(
                f"{key}: a normal, as in u_n or n_x, exists only on one face of the boundary. Use it in a "
                "boundary condition or over a face, or write the derivative along a coordinate."
            )
        if expression.has(symbol(_TURN)) and set(normals[0]) <= set(self.domain.curved):
            raise SnoError(f"{key}: the normal of a curved boundary is differentiated. Write u_nn or u_xy.")
        values = {self.normal(name): normals[0].get(name, sympy.S.Zero) for name in self.space}
        placed = expression.xreplace(values | {symbol(_TURN): sympy.S.Zero})
        if placed.has(sympy.zoo, sympy.nan):
            raise SnoError(f"{key} divides by a component of the normal that is zero. Multiply it out.")
        return placed

    def normal(self, coordinate: str) -> sympy.Expr:
        return symbol(NORMAL + coordinate)

    def of_symbol(self, name: str, coordinate: str) -> sympy.Expr:
        if name in self.derivatives:
            function, orders = self.derivatives[name]
            along = [x for x, order in zip(self.coordinates, orders, strict=True) for _ in range(order)]
            return self._derivative(function, [*along, coordinate])
        if name in self.sources:
            raise SnoError(f"the source {name} is differentiated. Declare it under 'fields' instead.")
        return symbol(_TURN) if name.startswith(NORMAL) else sympy.Integer(name == coordinate)

    def once(self, expression: sympy.Expr, coordinate: str) -> sympy.Expr:
        """Across a jump, and on a shape wherever it lands on a flux, a derivative remembers that flux."""
        rule, held = functools.partial(self.of_symbol, coordinate=coordinate), names_in(expression)
        terms = [self.derivatives[name][1] for name in held if name in self.derivatives]
        across = symbol(coordinate) if terms and coordinate != TIME else None
        if not self.domain.geometry:
            cuttable = coordinate in self.domain.intervals and not self.domain.curved
            return differentiate(expression, rule, across if cuttable else None)
        if across is None or not any(map(jumps, expression.atoms(DIVERGENCE))):
            expression = pointwise(expression)
        result = pointwise(differentiate(expression, rule, across))
        is_flux = jumps(expression) or (any(map(any, terms)) and not expression.is_Symbol)
        return DIVERGENCE(expression, across, result) if across is not None and is_flux else result

    def is_function(self, name: str, arguments: Sequence[Value]) -> bool:
        # With only some of the coordinates it could be a product, or a promise that is not kept.
        spelled = set(arguments) == set(map(symbol, self.coordinates))
        return spelled and name not in self.plain and name not in self._definitions

    def _value(self, name: str) -> Value:
        if name in self.plain:
            return self.plain[name]
        if name in self.functions:
            return self._derivative(name, [])
        if name in self.sources:
            return symbol(name)
        if name in self._definitions:
            return self._definition(name)
        declared = (*self.functions, *self.sources, *self._definitions)
        stems = sorted((stem for stem in declared if name.startswith(f"{stem}_")), key=len, reverse=True)
        for stem in stems:
            if along := split_suffix(suffix := name[len(stem) + 1 :], self.coordinates):
                limits.check(len(along), limits.DERIVATIVE_ORDER, f"the order of {name}", "Use a lower one.")
                return self.along(self._value(stem), suffix)
        if name.startswith("n_") and name[2:] in self.space:
            return self.normal(name[2:])
        if name == "n" and self.space:
            return Vector([self.normal(x) for x in self.space])
        if stems:
            firsts = [f"{stems[0]}_{coordinate}" for coordinate in self.coordinates]
            raise UnknownName(
                f"'{name}' is not a derivative in this domain's coordinates, nor a parameter. "
                f"{suggestion(name, [*firsts, *self.plain])}"
            )
        usual = [
            f"{stem}_{x * order}" for stem in self.functions for x in self.coordinates for order in (1, 2)
        ]
        raise UnknownName(
            f"unknown name '{name}'. {suggestion(name, [*self.plain, *declared, *usual, 'pi'])} "
            "A new name goes under 'parameters', 'sources' or 'unknowns'."
        )

    def _definition(self, name: str) -> sympy.Expr:
        if name not in self._defined:
            self._defined[name] = None
            text, key = self._definitions[name]
            by_region = isinstance(text, Mapping) and key.startswith("problem.parameters.")
            self._defined[name] = self._by_region(text, key) if by_region else self.read(text, key)
        if self._defined[name] is None:
            raise SnoError(f"'{name}' is defined by itself. Make it an unknown, with an equation of its own.")
        return self._defined[name]

    def _by_region(self, values: Any, key: str) -> sympy.Expr:
        """Where regions overlap, the first counts."""
        regions = self.domain.geometry.regions if self.domain.geometry else ()
        if not regions or not values:
            raise SnoError(
                f"{key}: values per region need a shape or a mesh that has regions. On a box, write a "
                "formula with step(x - a) under 'define'."
            )
        named = [
            x for x in keys.mapping(values, key, "{core: 400, rest: 15}", [*regions, "rest"]) if x != "rest"
        ]
        if "rest" not in values:
            self.covers[key] = tuple(named)
        last = "rest" if "rest" in values else named.pop()
        found = self.read(values[last], f"{key}.{last}")
        for name in reversed(named):
            inside = symbol(REGION + name)
            found = inside * self.read(values[name], f"{key}.{name}") + (1 - inside) * found
        return found

    def _derivative(self, function: str, along: list[str]) -> sympy.Symbol:
        name = f"{function}_{''.join(sorted(along, key=self.coordinates.index))}" if along else function
        limits.check(len(along), limits.DERIVATIVE_ORDER, f"the order of {name}", "Use a lower derivative.")
        meaning = (function, tuple(along.count(coordinate) for coordinate in self.coordinates))
        # The user may have given this spelling to something else, as to a velocity u_x beside u.
        taken = (*self.plain, *self.functions, *self.sources) if along else ()
        while name in taken or self.derivatives.setdefault(name, meaning) != meaning:
            name += "'"
        return symbol(name)
