"""Which unknown each equation determines, and which conditions start them in time."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from sno.problem.domain import START, TIME, Domain, Face, Pins
from sno.problem.relation import Relation


def paired(equations: Sequence[Relation]) -> list[int]:
    """Each equation's unknown."""
    merit = np.zeros((len(equations),) * 2)
    for row, equation in zip(merit, equations, strict=True):
        for name, orders in equation.terms.items():
            in_time = orders[equation.coordinates.index(TIME)] if TIME in equation.coordinates else 0
            # A diffusing unknown keeps its equation even where another's rate stands in it.
            worth = 0.1 + (sum(orders) - in_time) ** 2 + 3.5 * in_time**2
            row[equation.owners[name]] = max(row[equation.owners[name]], worth)
    return linear_sum_assignment(merit, maximize=True)[1].tolist()


def multipliers_of(equations: Sequence[Relation]) -> list[int]:
    """The unknowns, such as a pressure, that their own equation does not hold."""
    return [j for one, j in zip(equations, paired(equations), strict=True) if j not in one.owners.values()]


def starts_of(domain: Domain, relations: Sequence[Relation]) -> dict[tuple[int, int], int]:
    """(unknown, order in time) -> the relation that gives it.

    Empty unless the start gives each unknown, and each of its lower derivatives in time, as such.
    """
    starts = {}
    if TIME not in domain.intervals:
        return {}
    for index, relation in enumerate(relations):
        place = relation.face
        if place == START:
            (name, orders), *others = relation.terms.items()
            order = relation.order([TIME])
            if others or sum(orders) > order or not (relation.constant_slopes and relation.offset.is_zero):
                return {}
            starts[relation.owners[name], order] = index
        elif place == Face(TIME) or (isinstance(place, Pins) and TIME in dict(place.values)):
            return {}
    needed = {
        (unknown, order)
        for unknown in range(len(relations[0].unknowns))
        for order in range(max(one.order([TIME], unknown) for one in relations if one.face is None))
    }
    return starts if needed <= starts.keys() else {}
