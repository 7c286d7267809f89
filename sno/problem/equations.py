"""Reads the equations, and parts their sources from their unknowns."""

from dataclasses import replace

import sympy

from sno.errors import SnoError
from sno.problem import keys
from sno.problem.expressions import symbol
from sno.problem.jumps import divergences_of, fluxes_of
from sno.problem.names import Names, names_in
from sno.problem.relation import Relation, separate
from sno.problem.unknowns import Text

KEY = "problem.equation"


def sides_of(block: object) -> list[tuple[Text, Text]]:
    texts = keys.listed(block)
    found: list[tuple[Text, Text]] = []
    for index, text in enumerate(texts or [block]):
        key = f"{KEY} {index + 1}" if len(texts) > 1 else KEY
        sides = str(text).replace("==", "=").split("=")
        if len(sides) != 2:
            raise SnoError(
                f"{key}: expected one '=', as in 'u_t - u_xx = f', got {text!r}. "
                "Several equations go in a list, one on each line after a '- '."
            )
        found.append(((sides[0], key), (sides[1], key)))
    return found


def read_equations(
    names: Names, unknowns: tuple[str, ...], sides: list[tuple[Text, Text]]
) -> tuple[list[Relation], dict[Relation, int], bool]:
    """The equations, their fluxes with each one's equation, and whether f stands in for a missing source.

    A single equation has the side f if its source is f times a number, or if it has none and f is free.
    """
    equations, fluxes, sourceless, f = [], dict[Relation, int](), False, symbol("f")
    for index, (left, right) in enumerate(sides):
        key = left[1]
        stated = names.read(*left) - names.read(*right)
        difference = names.on(stated, None, key)
        equation = Relation("f", None, difference, names.derivatives, names.coordinates, unknowns)
        if not equation.terms:
            raise SnoError(
                f"{key} holds no derivative of {' or '.join(unknowns)}, and no unknown at all. Add one."
            )
        if names.domain.geometry:
            equation = replace(equation, divergences=divergences_of(stated))
        else:
            fluxes |= dict.fromkeys(fluxes_of(names, stated, equation, key), index)
        held = [name for name in names.sources if name in equation.names]
        plain = len(sides) == 1 and "f" in names.sources and held in ([], ["f"])
        if plain and not held:
            equations, sourceless = [equation], True
        elif plain and (weight := difference.diff(f)).is_number and not weight.is_zero:
            scaled = tuple((-factor / weight, *rest) for factor, *rest in equation.divergences)
            expression = -difference.xreplace({f: sympy.S.Zero}) / weight
            equations.append(replace(equation, expression=expression, divergences=scaled))
        else:
            known, rest = separate(difference, equation.terms)
            check_sources(names, rest, key)
            offset, sources = separate(known, held)
            label = f"equation {index + 1}" if len(sides) > 1 else "equation"
            equations.append(with_side(names, replace(equation, input=label), rest + offset, -sources))
    return equations, fluxes, sourceless


def with_side(names: Names, relation: Relation, expression: sympy.Expr, side: sympy.Expr) -> Relation:
    functions = tuple(name for name in names.sources if name in names_in(side))
    side = sympy.S.Zero if side.is_zero else side
    return replace(relation, expression=expression, side=side, functions=functions)


def check_sources(names: Names, expression: sympy.Expr, key: str) -> None:
    for name in names.sources:
        if name in names_in(expression):
            raise SnoError(
                f"{key}: the source {name} must be a term of its own, apart from the unknowns. "
                f"Declare a coefficient under 'fields', as in {name}: {{range: [0, 1]}}."
            )
