"""Which equation's rows each condition takes over, so that a problem on a box is a square system.

This follows from the text alone, whatever the grid.
"""

import functools
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from sno.problem.domain import TIME, Face, Mean, Pins, Seams
from sno.problem.names import names_in
from sno.problem.pairing import multipliers_of, paired, starts_of
from sno.problem.relation import Relation
from sno.problem.statement import Problem
from sno.spaces.extent import Extent
from sno.spaces.tensors import once_each

_FORBIDDEN = 1e6
_DEEPEST = 6


class NotSquare(Exception):
    """The conditions do not fit the equations' rows one to one."""


@dataclass(frozen=True)
class Slot:
    """An equation's row at the node that lies `depth` nodes inside a face."""

    equation: int
    face: Face
    depth: int


class Layout:
    """Each equation is paired with the unknown that it determines.

    A multiplier, such as a pressure, is an unknown that its own equation does not hold. It has two degrees
    fewer: at the ends of each piece it is extrapolated, in place of that equation.
    """

    def __init__(self, problem: Problem) -> None:
        if not Extent(problem.domain).fills_box:
            raise NotSquare
        self.problem = problem
        self.pairing, self.multipliers = paired(problem.equations), multipliers_of(problem.equations)
        self.constraints = [self.pairing.index(unknown) for unknown in self.multipliers]
        self.starts = starts_of(problem.domain, problem.relations)
        self.lines = [name for name in problem.domain.intervals if name != TIME or not self.starts]
        self.slots: dict[int, Slot] = {}  # by relation
        self.extrapolated: list[Slot] = []
        for name in self.lines:
            for upper in (False, True):
                self._assign(Face(name, upper))
        self.borders = {  # a condition at a point or on a mean adds a row, and a free source to one equation
            index: self.pairing.index(next(iter(relation.owners.values())))
            for index, relation in enumerate(problem.relations)
            if isinstance(relation.face, Pins | Mean)
        }
        self.fluxes = {  # (equation, coordinate) -> the relation that joins its pieces
            (problem.fluxes[relation], relation.face.along): index
            for index, relation in enumerate(problem.relations)
            if isinstance(relation.face, Seams)
        }
        if not all(self.can_cut(name) and self.seams(equation, name) for equation, name in self.fluxes):
            raise NotSquare

    def order(self, relation: Relation, coordinate: str, unknown: int | None = None) -> int:
        column = self.problem.coordinates.index(coordinate)
        own = (name for name, owner in relation.owners.items() if unknown in (None, owner))
        return max((relation.terms[name][column] for name in own), default=0)

    def taken(self, equation: int, coordinate: str) -> list[Slot]:
        """The rows that conditions take from an equation at the two ends."""
        slots = self.slots.values()
        return [one for one in slots if one.equation == equation and one.face.coordinate == coordinate]

    def seams(self, equation: int, coordinate: str) -> list[Slot]:
        """The rows that each piece gives up, for as many derivatives to be continuous."""
        if equation in self.constraints:
            return []
        order = self.order(self.problem.equations[equation], coordinate, self.pairing[equation])
        if len(slots := self.taken(equation, coordinate)) == order:
            return slots
        return [Slot(equation, Face(coordinate, bool(row % 2)), row // 2) for row in range(order)]

    def can_cut(self, coordinate: str) -> bool:
        """Pieces join where the highest derivative of each unknown stands in its own equation."""
        if coordinate not in self.lines:
            return coordinate == TIME and bool(self.starts)
        equations, singular = self.problem.equations, {face.coordinate for face in self.problem.singular}
        for index, unknown in enumerate(self.pairing):
            own = self.order(equations[index], coordinate, unknown)
            others = max(self.order(equation, coordinate, unknown) for equation in equations)
            whole = len(self.taken(index, coordinate)) == own or (own == 2 and coordinate in singular)
            if index not in self.constraints and (others > own or not whole):
                return False
        return True

    @functools.cached_property
    def changing(self) -> set[str]:
        """The names in the slopes that are the same for every instance."""
        fixed = (
            s for one in self.problem.relations for term, s in one.slopes.items() if term not in one.varying
        )
        return {name for slope in fixed for name in names_in(slope)}

    @functools.cached_property
    def diagonal(self) -> list[str]:
        """The intervals that are best solved in the modes of their second derivative.

        That averages the slopes along them, so it suits those that are constant, or three and more.
        """
        problem, (equation, *_) = self.problem, self.problem.equations
        constant = problem.linear and not problem.fields
        if len(problem.unknowns) > 1 or self.borders or len(problem.domain.space) < (2 if constant else 3):
            return []

        def qualifies(name: str) -> bool:
            column = problem.coordinates.index(name)
            ends = [
                problem.relations[index] for index, slot in self.slots.items() if slot.face.coordinate == name
            ]
            plain = all(len(one.constant_slopes) == len(one.terms) for one in ends)
            plain &= all(sum(orders) == orders[column] for one in ends for orders in one.terms.values())
            orders = {orders[column] for orders in equation.terms.values()} - {0}
            return (
                plain and orders == {2} and len({one.face for one in ends}) == 2 and name not in self.changing
            )

        return [name for name in self.lines if name != TIME and qualifies(name) and not problem.breaks(name)]

    def lacks_row(self, relation: int) -> str | None:
        """The coordinate along which a condition at a point stands in for one at an end."""
        place, equation = self.problem.relations[relation].face, self.borders[relation]
        if (
            not isinstance(place, Pins)
            or len(place.values) > 1
            or (name := place.values[0][0]) not in self.lines
        ):
            return None
        order = self.order(self.problem.equations[equation], name, self.pairing[equation])
        return name if len(self.taken(equation, name)) < order else None

    def _assign(self, face: Face) -> None:
        relations, name = self.problem.relations, face.coordinate
        assert name is not None
        conditions = [index for index, relation in enumerate(relations) if relation.face == face]
        slots = [Slot(i, face, depth) for i in range(len(self.pairing)) for depth in range(_DEEPEST)]
        costs = np.array([[self._cost(relations[index], slot) for slot in slots] for index in conditions])
        for row, column in zip(*linear_sum_assignment(costs.reshape(-1, len(slots))), strict=True):
            if costs[row, column] >= _FORBIDDEN:
                raise NotSquare
            self.slots[conditions[row]] = slots[column]
        counts = Counter(slot.equation for slot in self.slots.values() if slot.face.coordinate == name)
        if any(count > max(2, self.order(relations[index], name)) for index, count in counts.items()):
            raise NotSquare
        if name != TIME:
            self.extrapolated += [Slot(equation, face, 0) for equation in self.constraints]

    def _cost(self, condition: Relation, slot: Slot) -> float:
        name, equation = slot.face.coordinate, self.problem.equations[slot.equation]
        assert name is not None
        unknown, held = self.pairing[slot.equation], set(condition.owners.values())
        if slot.equation in self.constraints:
            return 50 if held == {unknown} and not slot.depth else _FORBIDDEN
        if slot.depth >= self.order(equation, name):
            return _FORBIDDEN
        fit = 10 + 5 * self.order(condition, name, unknown) if unknown in held else 0
        # The higher a condition's derivative, the deeper its row, which keeps the corners independent.
        return 70 * slot.depth - slot.depth * self.order(condition, name) - fit


@once_each
def layout_of(problem: Problem) -> Layout | None:
    try:
        return Layout(problem)
    except NotSquare:
        return None
