"""Refuses problems whose conditions cannot single out one solution."""

import math
from collections.abc import Sequence

import numpy as np

from sno.errors import SnoError
from sno.problem.domain import RIM, START, TIME, Domain, Face
from sno.problem.relation import Relation

_KEY = "problem.conditions"


def check_conditions(domain: Domain, equation: Relation, conditions: Sequence[Relation]) -> None:
    _check_repeats(domain, conditions)
    for name in domain.intervals:
        _check_interval(domain, equation, conditions, name)
    _check_growth(domain, equation, conditions)
    if domain.curved:
        needed = (equation.order(domain.curved) + 1) // 2
        present = [condition for condition in conditions if condition.face == RIM]
        if len(present) < needed:
            raise _missing(domain, RIM, present, "n", f"the boundary needs {needed}")
        if len(present) > needed:
            raise _surplus(present, f"the boundary takes {needed}")
    if all(any(orders) for relation in (equation, *conditions) for orders in relation.terms.values()):
        raise SnoError(
            f"{_KEY}: only derivatives of u appear, so u plus any constant is a solution too. "
            "Let one condition give u itself, or add a term in u to the equation."
        )


def _check_repeats(domain: Domain, conditions: Sequence[Relation]) -> None:
    for index, first in enumerate(conditions):
        for second in conditions[index + 1 :]:
            if first.face and first.face == second.face and (first.expression / second.expression).is_number:
                raise SnoError(
                    f"{_KEY}: '{first.input}' and '{second.input}' give the same quantity at "
                    f"{domain.describe(first.face)}. Remove or change one."
                )


def _check_interval(domain: Domain, equation: Relation, conditions: Sequence[Relation], name: str) -> None:
    order = equation.order([name])
    ends = {upper: [c for c in conditions if c.face == Face(name, upper)] for upper in (False, True)}
    present = ends[False] + ends[True]
    reason = f"an equation of order {order} in {name} takes {order}"
    if len(present) > order:
        raise _surplus(present, f"{reason} at the ends in {name}")
    # An ODE may have all its conditions at one end; in space that is Cauchy's ill-posed problem.
    one_sided = name == TIME or order < 2 or len(domain.coordinates) == 1
    emptier = START if name == TIME else Face(name, upper=len(ends[True]) < len(ends[False]))
    inflow = _inflow(equation, name)
    if len(present) < order or not (one_sided or ends[emptier.upper]):
        face = inflow or emptier
        raise _missing(domain, face, ends[face.upper], name, reason + ("" if one_sided else ", on both ends"))
    if inflow and not ends[inflow.upper]:
        raise SnoError(
            f"{_KEY}.{present[0].input} is on the outflow side. Move it to {domain.describe(inflow)}."
        )
    for condition in present:
        if condition.order([name]) >= order:
            raise SnoError(
                f"{_KEY}.{condition.input}.gives holds a derivative in {name} as high as the equation's. "
                "Give a lower one."
            )


def _check_growth(domain: Domain, equation: Relation, conditions: Sequence[Relation]) -> None:
    """With constant coefficients, finer waves must not grow ever faster, as under a negative diffusivity."""
    ends = {c.face.upper for c in conditions if c.face and c.face.coordinate == TIME}
    if len(ends) != 1 or set(equation.terms) - {"u", *equation.constant_slopes}:
        return
    time = domain.coordinates.index(TIME)

    def growth(wavenumber: float) -> float:
        polynomial = np.zeros(5, complex)
        for term, slope in equation.constant_slopes.items():
            orders = dict(zip(domain.coordinates, equation.terms[term], strict=True))
            waves = ((1j * wavenumber / domain.half_length(x)) ** n for x, n in orders.items() if x != TIME)
            polynomial[equation.terms[term][time]] += slope * math.prod(waves)
        rates = np.roots(polynomial[::-1]) * domain.half_length(TIME) * (-1 if True in ends else 1)
        return float(max(rates.real - 1e-6 * abs(rates), default=0))

    if growth(1e4) > max(10, 3 * growth(1e3)):
        raise SnoError(
            "problem.equation is ill-posed: the finer a wave, the faster it grows in time. Check the sign of "
            "the highest derivative in space, and that the initial conditions are at the start."
        )


def _inflow(equation: Relation, name: str) -> Face | None:
    """The upstream end, for transport at a constant speed."""
    slopes = equation.constant_slopes
    if name == TIME or equation.order(equation.coordinates) > 1 or not {"u_t", f"u_{name}"} <= slopes.keys():
        return None
    return Face(name, upper=slopes["u_t"] * slopes[f"u_{name}"] < 0)


def _missing(domain: Domain, face: Face, present: Sequence[Relation], along: str, reason: str) -> SnoError:
    known = {name for condition in present for name in condition.terms}
    gives = next(
        name for name in ("u", *(f"u_{along * order}" for order in (1, 2, 3, 4))) if name not in known
    )
    if face == START:
        name = {"u": "u0", "u_t": "v0"}.get(gives, f"{gives}0")
    else:
        name = "boundary" if face == RIM else f"{along}_{'high' if face.upper else 'low'}"
        name += "" if gives == "u" else "_slope"
    place = domain.describe(face)
    return SnoError(
        f"{_KEY}: a condition at {place} is missing ({reason}). Add the line\n"
        f"  {name}: {{at: {place}, gives: {gives}}}"
    )


def _surplus(present: Sequence[Relation], reason: str) -> SnoError:
    names = ", ".join(dict.fromkeys(condition.input for condition in present))
    return SnoError(
        f"{_KEY}: {len(present)} conditions ({names}) are too many: {reason}. Remove one, or narrow its 'at'."
    )
