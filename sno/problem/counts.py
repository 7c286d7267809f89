"""Compares the conditions at each interval's ends, and on a rim, with what the equations take."""

from collections.abc import Collection, Sequence

from sno.errors import SnoError
from sno.problem.advice import KEY, missing, surplus
from sno.problem.domain import RIM, TIME, Face, Pins
from sno.problem.floating import freedom
from sno.problem.relation import Relation, names_in
from sno.problem.structure import Block, Structure


class Counts:
    def __init__(
        self, structure: Structure, conditions: Sequence[Relation], optional: Collection[Face]
    ) -> None:
        self.structure, self.conditions, self.optional = structure, conditions, optional
        self.domain, self.system = structure.domain, structure.system
        times = {condition.face for condition in self.along(TIME)}
        self.backward = times == {Face(TIME)}
        # With periodic time, or conditions at both its ends, nothing says which way signals travel.
        self._directed = TIME not in self.domain.periodic and len(times) < 2

    def along(self, name: str, block: Block | None = None) -> list[Relation]:
        """The conditions at one value of a coordinate, and at all values of the others."""
        return [c for c in self._holding(block) if list(self.domain.pins(c.face)) == [name]]

    def is_gauge(self, condition: Relation) -> bool:
        """Whether it is at a point, and all that fixes an unknown's constant."""
        others = [r for r in (*self.structure.equations, *self.conditions) if r is not condition]
        means = (
            freedom(self.domain, others, j)
            for t, j in condition.owners.items()
            if not any(condition.terms[t])
        )
        return any(
            mean and set(mean.coordinates) <= self.domain.pins(condition.face).keys() for mean in means
        )

    def check_interval(self, name: str) -> None:
        self._check_surplus(name)
        for block in self.structure.blocks:
            self._check_missing(name, block)

    def check_rim(self) -> None:
        structure, curved = self.structure, self.domain.curved
        most = needed = (structure.order(curved, structure.whole) + 1) // 2
        if self.system:
            most = max(needed, ((structure.orders(curved).max(0) + 1) // 2).clip(1).sum())
        if len(self._at(RIM)) > most:
            raise surplus(self._at(RIM), f"the boundary takes {needed}")
        for block in structure.blocks:
            least = structure.least(curved[0], block, [None]) // 2 if self.system else needed
            if len(self._at(RIM, block)) < least:
                raise self._missing(RIM, block, f"the boundary needs {needed}")

    def _holding(self, block: Block | None) -> list[Relation]:
        return [c for c in self.conditions if not block or set(block.unknowns) & set(c.owners.values())]

    def _at(self, face: Face, block: Block | None = None) -> list[Relation]:
        return [c for c in self._holding(block) if c.face == face]

    def _has_sides(self, name: str) -> bool:
        """False for time and for an ODE, whose conditions may lie anywhere."""
        return name != TIME and len(self.domain.coordinates) > 1

    def _check_surplus(self, name: str) -> None:
        structure, sides = self.structure, self._has_sides(name)
        present = [c for c in self.along(name) if not self.is_gauge(c)]
        most = order = structure.order([name], structure.whole)
        if self.system:
            # People also state what follows from the equations: a pressure at an outlet, a consistent start.
            orders = structure.orders([name]).max(0)
            most = max(order, orders.clip(2 * sides).sum())
            present = [c for c in present if sides or any(orders[j] for j in c.owners.values())]
        elif order == 1 and len(present) == 2 and self._entering(name, structure.whole) == [1, 1]:
            most = 2
        if len(present) > most:
            raise surplus(present, f"{self._reason(name, order, structure.whole)} at the ends in {name}")
        # With time, the equation turns its own highest derivative into a condition on the rate of change.
        highest = order - (not (sides and order > 1 and structure.equations[0].order([TIME])))
        for condition in () if self.system else present:
            if condition.order([name]) > highest and condition.face not in self.optional:
                raise SnoError(
                    f"{KEY}.{condition.input}.gives holds a derivative in {name} as high as the equation's. "
                    "Give a lower one."
                )

    def _check_missing(self, name: str, block: Block) -> None:
        faces, order = [Face(name, False), Face(name, True)], self.structure.order([name], block)
        present, counts = self.along(name, block), [len(self._at(face, block)) for face in faces]
        least, needs = self._least(name, block, order), self._needs(name, block, order)
        regular = [face for face in faces if face not in self.optional]
        if len(regular) < 2 and len(present) < order:
            # An axis stands for half the conditions, so stating that a slope vanishes there adds none.
            least = min(least, order - (order + 1) // 2 * (2 - len(regular)))
            present = [c for c in present if c.face not in self.optional or not c.order([name])]
        short = [face for face in regular if counts[face.upper] < needs[face.upper]]
        if len(present) < least or (short and len(present) < order):
            wanted = self._entering(name, block)
            face = max(
                short or regular or faces, key=lambda f: (wanted[f.upper] - counts[f.upper], -counts[f.upper])
            )
            reason = self._reason(name, max(order, len(present) + 1), block)
            if sum(wanted) == order > 1:
                reason += f": {wanted[0]} at the lower end and {wanted[1]} at the upper"
            if name == TIME:
                reverse = not present and self.structure.explodes(False) and not self.structure.explodes(True)
                face = Face(TIME, self.backward or reverse)
                reason += "; with these signs it is well posed only backward in time" * reverse
            raise self._missing(face, block, reason)
        if short and not (self.system and any(isinstance(c.face, Pins) for c in present)):
            face, others = short[0], [c for c in present if c.face != short[0]]
            if not others or not (self.system or order % 2):
                raise self._missing(face, block, self._reason(name, order, block) + ", on both ends")
            target = self.domain.describe(face)
            if order == 1:
                raise SnoError(f"{KEY}.{others[-1].input} is on the outflow side. Move it to {target}.")
            raise SnoError(
                f"{KEY}: the problem is ill-posed, since {target} takes {needs[face.upper]} of the {order} "
                f"conditions in {name} and has {counts[face.upper]}. Move one to {target}."
            )

    def _entering(self, name: str, block: Block) -> list[int]:
        """The conditions that the lower and the upper end need at any state, as far as is known."""
        if not self._has_sides(name) or not self._directed:
            return [0, 0]
        return [
            min(self.structure.entering(Face(name, upper), block, self.backward)) for upper in (False, True)
        ]

    def _least(self, name: str, block: Block, order: int) -> int:
        """The conditions that a problem is refused without, at both ends together."""
        structure, faces = self.structure, [Face(name, False), Face(name, True)]
        if self.system and self._has_sides(name):
            return structure.least(name, block, faces)
        if self.system:
            return structure.degree(name, block, structure.samples()[0]) or 0
        # Transport at a known speed may leave through both ends, or run along them.
        equation = structure.equations[0]
        transport = (
            self._has_sides(name) and equation.order([TIME]) == equation.order(equation.coordinates) == 1
        )
        speed = equation.slopes.get(f"{structure.unknowns[0]}_{name}")
        if transport and self._directed and speed is not None and name in names_in(speed):
            entering = any(any(structure.entering(face, block, self.backward)) for face in faces)
            return int(entering or structure.quasilinear(1))
        return order

    def _needs(self, name: str, block: Block, order: int) -> list[int]:
        """The conditions that a problem is refused without, at the lower and at the upper end."""
        structure, equation = self.structure, self.structure.equations[0]
        if not self._has_sides(name) or not order:
            return [0, 0]
        if self.system:
            # The speeds of a nonlinear hyperbolic system depend on a state that is not known yet.
            hyperbolic = structure.orders([name])[list(block.rows)].max() < 2 and structure.quasilinear(1)
            return [0, 0] if hyperbolic or structure.quasilinear(2) else self._entering(name, block)
        slopes = [equation.slopes.get(f"{structure.unknowns[0]}_{along}") for along in (TIME, name * order)]
        if order % 2 and None not in slopes and equation.order(equation.coordinates) == order:
            held = {held for slope in slopes for held in names_in(slope)}
            if held <= structure.ranges.keys() if order > 1 else not (held or self.backward):
                return self._entering(name, block)
        # All conditions at one end make Cauchy's ill-posed problem, unless the coordinate acts as a time.
        constant = all(
            t in equation.constant_slopes for t, orders in equation.terms.items() if sum(orders) > 1
        )
        steady = TIME not in self.domain.bounds
        waves = order == 2 and steady and constant and self._entering(name, block) == [0, 0]
        return [0, 0] if order < 2 or waves else [1, 1]

    def _reason(self, name: str, count: int, block: Block) -> str:
        if not self.system:
            return f"an equation of order {count} in {name} takes {count}"
        unknowns = ", ".join(self.structure.unknowns[j] for j in block.unknowns)
        return f"the equations for {unknowns} take {count} in {name}"

    def _missing(self, face: Face, block: Block, reason: str) -> SnoError:
        """Asks for the unknown that has the fewest conditions there for its order."""
        structure = self.structure
        orders = structure.orders(self.domain.curved if face == RIM else [str(face.coordinate)]).max(0)
        near = self._at(face) if face == RIM else self.along(str(face.coordinate))
        here, both = ([j for c in group for j in set(c.owners.values())] for group in (self._at(face), near))
        share = 1 if face.coordinate == TIME else 0.5
        unknown = max(
            block.unknowns, key=lambda j: (orders[j] > 0, orders[j] * share - here.count(j), -both.count(j))
        )
        taken = {*structure.unknowns, *(c.input for c in self.conditions), *structure.ranges}
        return missing(self.domain, face, self.conditions, structure.unknowns[unknown], reason, taken)
