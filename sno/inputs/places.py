"""Where an input is needed."""

from sno.problem.domain import Place
from sno.problem.statement import Problem


def places_of(name: str, problem: Problem) -> list[Place | None]:
    """Those of the relations that hold it. None is the whole domain, which includes the others."""
    places = list(dict.fromkeys(one.face for one in problem.relations if name in one.functions))
    return places if places and None not in places else [None]


def pinned(name: str, problem: Problem) -> dict[str, float]:
    """The coordinates that have one value wherever it is needed, and that its data may leave out."""
    first, *others = (problem.domain.pins(place) for place in places_of(name, problem))
    return {x: value for x, value in first.items() if all(pins.get(x) == value for pins in others)}
