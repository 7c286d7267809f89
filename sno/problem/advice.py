"""What a user is told about a condition too few or too many."""

from collections.abc import Collection, Sequence

from sno import limits
from sno.errors import SnoError
from sno.problem.domain import RIM, TIME, Domain, Face
from sno.problem.relation import Relation, total_order

KEY = "problem.conditions"


def missing(
    domain: Domain,
    face: Face,
    conditions: Sequence[Relation],
    unknown: str,
    reason: str,
    taken: Collection[str],
) -> SnoError:
    """With the line that adds the lowest derivative of `unknown` that the face lacks."""
    across = domain.curved if face == RIM else (str(face.coordinate),)
    known = {
        max(total_order(c.terms[term], c.coordinates, across) for term in terms)
        for c in conditions
        if c.face == face and (terms := [term for term, j in c.owners.items() if c.unknowns[j] == unknown])
    }
    order = min(set(range(limits.DERIVATIVE_ORDER + 2)) - known)
    gives = f"{unknown}_{(face.coordinate or 'n') * order}" if order else unknown
    if face.coordinate == TIME:
        name = f"{gives}_end" if face.upper else "v0" if gives == "u_t" and "v" not in taken else f"{gives}0"
    else:
        name = "boundary" if face == RIM else f"{face.coordinate}_{'high' if face.upper else 'low'}"
        name += "_slope" * bool(order)
    while name in taken:
        name += f"_{unknown}"
    place = domain.describe(face)
    return SnoError(
        f"{KEY}: a condition at {place} is missing ({reason}). Add the line\n"
        f"  {name}: {{at: {place}, gives: {gives}}}"
    )


def surplus(present: Sequence[Relation], reason: str) -> SnoError:
    names = ", ".join(dict.fromkeys(condition.input for condition in present))
    return SnoError(
        f"{KEY}: {len(present)} conditions ({names}) are too many: {reason}. Remove one, or narrow its 'at'."
    )
