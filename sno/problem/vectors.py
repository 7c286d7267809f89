"""Unknowns that are the components of one vector."""

from sno.problem.domain import TIME
from sno.problem.statement import Problem


def velocity_of(problem: Problem) -> dict[str, str]:
    """Per coordinate of space, the unknown along it, if an equation constrains their divergence.

    Its only derivatives are those of the divergence, with one factor: so r u_r + u + r w_z = 0 counts.
    """
    for equation in problem.equations:
        if any(sum(orders) > 1 for orders in equation.terms.values()) or equation.order([TIME]):
            continue
        terms = [name for name, orders in equation.terms.items() if any(orders)]
        along = {
            problem.coordinates[equation.terms[name].index(1)]: problem.unknowns[equation.owners[name]]
            for name in terms
        }
        one_each = len(terms) == len(along) == len({*along.values()}) == len(problem.domain.space) > 1
        if one_each and len({equation.slopes[name] for name in terms}) == 1:
            return along
    return {}


def components_of(problem: Problem) -> list[int]:
    """Of a velocity, or of a displacement: one for each coordinate, whose mixed derivatives couple them."""
    space, unknowns = problem.domain.space, problem.unknowns
    mixed = {
        equation.owners[name]
        for equation in problem.equations
        for name, orders in equation.terms.items()
        if sum(orders[problem.coordinates.index(x)] == 1 for x in space) == 2
    }
    return [unknowns.index(name) for name in velocity_of(problem).values()] or sorted(mixed) * (
        len(mixed) == len(space)
    )
