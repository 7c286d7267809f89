"""Refuses problems whose conditions cannot single out one solution.

Only what can be known is refused: the error estimate judges the answers to the others.
"""

import itertools
from collections.abc import Collection, Sequence

from sno.errors import SnoError
from sno.problem.advice import KEY
from sno.problem.counts import Counts
from sno.problem.dispersion import Frozen
from sno.problem.domain import TIME, Domain, Face, Pins
from sno.problem.floating import freedom
from sno.problem.relation import Relation
from sno.problem.structure import Structure


def check_conditions(domain: Domain, equation: Relation, conditions: Sequence[Relation]) -> None:
    check_posedness(Structure(domain, [equation], {}), conditions, ())


def check_posedness(structure: Structure, conditions: Sequence[Relation], optional: Collection[Face]) -> None:
    """On the faces in `optional`, a condition is neither missing nor surplus."""
    counts = Counts(structure, conditions, optional)
    _check_equations(structure)
    _check_repeats(structure.domain, conditions)
    _check_gauges(counts)
    for name in structure.domain.intervals:
        counts.check_interval(name)
    _check_growth(counts)
    if structure.domain.curved and not structure.domain.geometry:  # whose mesh is checked face by face
        counts.check_rim()


def _check_equations(structure: Structure) -> None:
    unknowns, coordinates = structure.unknowns, structure.domain.coordinates
    if not structure.orders(coordinates).any():
        raise SnoError(
            f"problem.equation holds no derivative of {' or '.join(unknowns)}. "
            f"Write derivatives as in {unknowns[0]}_{coordinates[-1] * 2}."
        )
    if not structure.system:
        return
    for j, row in enumerate(structure.matching()):
        if not structure.holds[row, j]:
            raise SnoError(
                f"problem.equation: no equation is left to determine {unknowns[j]}, since too few of them "
                "hold it or the unknowns beside it. Check the names, and 'unknowns'."
            )
    # A sample says nothing where a slope is zero, as beside a jump, or is not finite.
    full = [s for s in structure.samples() if all(all(e.values()) for row in s.entries for e in row.values())]
    if full and all(structure.degree(coordinates[0], structure.whole, frozen) is None for frozen in full):
        raise SnoError(
            "problem.equation: one equation follows from the others, or contradicts them. Replace it."
        )


def _check_repeats(domain: Domain, conditions: Sequence[Relation]) -> None:
    for first, second in itertools.combinations(conditions, 2):
        if first.face and first.face == second.face and (first.expression / second.expression).is_number:
            raise SnoError(
                f"{KEY}: '{first.input}' and '{second.input}' give the same quantity at "
                f"{domain.describe(first.face)}. Remove or change one."
            )


def _check_gauges(counts: Counts) -> None:
    structure, domain = counts.structure, counts.domain
    # In a system of ODEs a point may fix a phase, as that of an orbit whose period is an unknown.
    for name in () if structure.system and len(domain.coordinates) == 1 else domain.periodic:
        for condition in counts.along(name):
            if not counts.is_gauge(condition):
                raise SnoError(
                    f"{KEY}.{condition.input}.at: the domain has no end in {name}. Remove the condition."
                )
    relations = (*structure.equations, *counts.conditions)
    for condition in counts.along(TIME) if structure.system else ():
        (term, j), *others = condition.owners.items()
        if not others and term in structure.unknowns and freedom(domain, relations, j):
            raise SnoError(
                f"{KEY}.{condition.input}: {term} has no derivative in t, so it takes no condition in time: "
                "the other unknowns fix it, and it gets zero mean. Remove the condition on it."
            )


def _check_growth(counts: Counts) -> None:
    """Finer waves must not grow ever faster, as under a negative diffusivity."""
    structure, equation = counts.structure, counts.structure.equations[0]
    places = {condition.face for condition in counts.along(TIME)}
    if len(places) != 1 or not counts.domain.space:
        return
    samples = None
    if not structure.system:
        if set(equation.terms) - {*structure.unknowns, *equation.constant_slopes}:
            return
        constant = {equation.terms[term]: slope for term, slope in equation.constant_slopes.items()}
        samples = [Frozen(equation.coordinates, [{0: constant}])]
    # Conditions at an inner time are continued in both directions.
    directions = (False, True) if isinstance(places.pop(), Pins) else (counts.backward,)
    if any(structure.explodes(backward, samples) for backward in directions):
        raise SnoError(
            "problem.equation is ill-posed: the finer a wave, the faster it grows in time. Check the sign of "
            "the highest derivative in space, and that the initial conditions are at the start."
        )
