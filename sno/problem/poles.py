"""Clears denominators such as r and sin(theta), which vanish at an end of an interval."""

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy

from sno import limits
from sno.errors import SnoError
from sno.problem.domain import Domain, Face
from sno.problem.expressions import value_of
from sno.problem.relation import Relation, names_in, total_order


def cleared(domain: Domain, relation: Relation) -> tuple[Relation, tuple[Face, ...]]:
    """The relation times the least factor that makes it finite, and the faces on which it was not."""
    parts = [_exposed(domain, part) for part in (relation.expression, relation.side)]
    bases = {power.base for part in parts for power in part.atoms(sympy.Pow) if power.exp.is_negative}
    pins = domain.pins(relation.face)
    zeros = {
        base: ends
        for base in sorted(bases, key=str)
        if (ends := [face for face in _zeros(domain, base) if _meets(domain, face, pins)])
    }
    marks = {base: sympy.Dummy(real=True) for base in zeros}
    sums = [_summands(part.xreplace(marks), set(marks.values())) for part in parts]
    powers = [term.as_powers_dict() for terms in sums for term in terms]
    poles = {
        base: order
        for base, mark in marks.items()
        if (order := max((-n for power in powers if (n := sympy.S(power[mark])).is_number), default=0)) > 0
    }
    if not poles:
        return relation, ()
    faces = tuple(dict.fromkeys(face for base in poles for face in zeros[base]))
    if at := [face for face in faces if face.coordinate in pins]:
        raise SnoError(
            f"problem.conditions.{relation.input} divides by zero at {domain.describe(at[0])}. "
            "State its limit there, such as u_r for u/r."
        )
    factor = sympy.Mul(*(marks[base] ** order for base, order in poles.items()))
    back = {mark: base for base, mark in marks.items()}
    expression, side = (sympy.Add(*(term * factor for term in terms)).xreplace(back) for terms in sums)
    return replace(relation, expression=expression, side=side), faces


def degenerate(domain: Domain, equations: Sequence[Relation]) -> list[Face]:
    """The ends at which an equation's highest derivative across them drops out, as in r*u_rr + u_r."""
    faces: list[Face] = []
    for name in domain.intervals:
        for equation in equations:
            order, ends = equation.order([name]), {Face(name, False), Face(name, True)}
            for term, slope in equation.slopes.items():
                if total_order(equation.terms[term], equation.coordinates, [name]) == order:
                    factors = (
                        sympy.Mul.make_args(sympy.factor_terms(slope)) if name in names_in(slope) else ()
                    )
                    ends &= {face for factor in factors for face in _zeros(domain, factor)}
            faces += sorted(ends, key=lambda face: face.upper) if order else ()
    return faces


def _meets(domain: Domain, face: Face, pins: dict[str, float]) -> bool:
    return face.coordinate not in pins or face in domain.ends(pins)


def _zeros(domain: Domain, base: sympy.Expr) -> list[Face]:
    """The ends at which a formula of one coordinate vanishes, to rounding."""
    names = names_in(base)
    if len(names) != 1 or names[0] not in domain.intervals:
        return []
    low, high = domain.bounds[names[0]]
    inside, *ends = (
        abs(value_of(base, {names[0]: x}.__getitem__)) for x in (0.4 * low + 0.6 * high, low, high)
    )
    return [Face(names[0], bool(upper)) for upper, size in enumerate(ends) if size < 2e-15 * inside]


def _exposed(domain: Domain, expression: sympy.Expr) -> sympy.Expr:
    """With tangents as quotients, and common factors taken out of denominators, as in 1/(r + r*u)."""
    for tangent in expression.atoms(sympy.tan, sympy.cot):
        sine, cosine = sympy.sin(tangent.args[0]), sympy.cos(tangent.args[0])
        if _zeros(domain, sine) or _zeros(domain, cosine):
            expression = expression.xreplace(
                {tangent: (sine / cosine) ** (1 if tangent.func == sympy.tan else -1)}
            )
    sums = (power for power in expression.atoms(sympy.Pow) if power.base.is_Add and power.exp.is_negative)
    factored = {power: sympy.factor_terms(power.base) for power in sums if power.exp.is_Integer}
    return expression.xreplace(
        {
            power: base**power.exp
            for power, base in factored.items()
            if sum(not factor.is_number for factor in sympy.Mul.make_args(base)) > 1
        }
    )


def _summands(expression: sympy.Expr, marks: set[sympy.Dummy]) -> list[sympy.Expr]:
    """Multiplied out only as far as needed to show each summand's power of the marks."""
    if not expression.free_symbols & marks:
        return [expression]
    if expression.is_Add:
        return [term for part in expression.args for term in _summands(part, marks)]
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        factors = [_summands(expression.base, marks)] * int(expression.exp)
    elif expression.is_Mul:
        factors = [_summands(part, marks) for part in expression.args]
    else:
        return [expression]
    divides = any(power.exp.is_negative and power.base in marks for power in expression.atoms(sympy.Pow))
    if not divides and math.prod(map(len, factors)) > 64:
        return [expression]
    terms = [sympy.S.One]
    for factor in factors:
        what = "problem: the number of terms after clearing the denominators"
        limits.check(
            len(terms) * len(factor), limits.EXPRESSION_SIZE // 10, what, "Multiply them out yourself."
        )
        terms = list(sympy.Add.make_args(sympy.Add(*(a * b for a in terms for b in factor))))
    return terms
