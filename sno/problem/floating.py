"""Unknowns that a problem fixes only up to a constant, or up to a function of time."""

from collections.abc import Sequence

import sympy

from sno.problem.domain import TIME, Domain, Mean
from sno.problem.names import Names
from sno.problem.relation import Relation, total_order


def freedom(domain: Domain, relations: Sequence[Relation], unknown: int) -> Mean | None:
    """The mean that no relation fixes, if there is one."""
    terms = [
        (orders, TIME in domain.pins(relation.face))
        for relation in relations
        for name, orders in relation.terms.items()
        if relation.owners[name] == unknown
    ]
    timeless = not any(total_order(orders, domain.coordinates, [TIME]) for orders, _ in terms)
    if timeless and domain.space:  # what is known at one time then says nothing about the others
        return Mean(domain.space) if all(any(orders) or once for orders, once in terms) else None
    return Mean(domain.coordinates) if all(any(orders) for orders, _ in terms) else None


def zero_means(names: Names, relations: Sequence[Relation]) -> dict[str, Relation]:
    unknowns = relations[0].unknowns
    return {
        name: Relation(
            f"the mean of {name}",
            mean,
            names.resolve(name),
            names.derivatives,
            names.coordinates,
            unknowns,
            sympy.S.Zero,
        )
        for index, name in enumerate(unknowns)
        if (mean := freedom(names.domain, relations, index))
    }
