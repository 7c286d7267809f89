"""Refuses problems whose conditions cannot single out one solution.

Only what can be known is refused: the error estimate judges the answers to the others.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence

import sympy

from sno.errors import SnoError
from sno.problem.advice import KEY, missing, surplus
from sno.problem.dispersion import Frozen
from sno.problem.domain import RIM, START, TIME, Domain, Face, Pins
from sno.problem.floating import freedom
from sno.problem.poles import zeros_of
from sno.problem.relation import Relation, names_in, total_order
from sno.problem.structure import Block, Structure


def check_conditions(domain: Domain, equation: Relation, conditions: Sequence[Relation]) -> None:
    Posedness(domain, [equation], conditions, {}, ()).check()


class Posedness:
    """`poles` are the faces at which a denominator was cleared."""

    def __init__(
        self,
        domain: Domain,
        equations: Sequence[Relation],
        conditions: Sequence[Relation],
        ranges: Mapping[str, tuple[float, float]],
        poles: Collection[Face],
    ) -> None:
        self.domain, self.equations, self.conditions = domain, equations, conditions
        self.unknowns, self.system = equations[0].unknowns, len(equations) > 1
        self.structure = Structure(domain, equations, ranges)
        ends = [Face(name, upper) for name in domain.intervals for upper in (False, True)]
        self.optional = [face for face in ends if face in poles or self._degenerates(face)]
        self.singular = tuple(face for face in self.optional if face in poles or not self._at(face))
        # Conditions at an inner time are continued in both directions.
        times = {c.face for c in self._along(TIME)} if TIME in domain.intervals else set()
        self.backward = times == {Face(TIME)}
        self.marches = TIME in domain.intervals and len(times) < 2 or TIME not in domain.bounds

    def check(self) -> None:
        self._check_equations()
        self._check_repeats()
        self._check_gauges()
        for name in self.domain.intervals:
            self._check_surplus(name)
            for block in self.structure.blocks:
                self._check_missing(name, block)
        self._check_growth()
        if self.domain.curved:
            self._check_rim()

    # Counting

    def _at(self, face: Face, block: Block | None = None) -> list[Relation]:
        return [c for c in self._holding(block) if c.face == face]

    def _along(self, name: str, block: Block | None = None) -> list[Relation]:
        """The conditions at one value of a coordinate, and at all values of the others."""
        return [c for c in self._holding(block) if list(self.domain.pins(c.face)) == [name]]

    def _holding(self, block: Block | None) -> list[Relation]:
        return [c for c in self.conditions if not block or set(block.unknowns) & set(c.owners.values())]

    def _degenerates(self, face: Face) -> bool:
        """Whether the highest derivative across a face drops out there, as in r*u_rr + u_r."""
        across = [str(face.coordinate)]
        return any(
            all(
                face in zeros_of(self.domain, factor)
                for factor in (
                    _factor_in(slope, across[0])
                    for term, slope in equation.slopes.items()
                    if total_order(equation.terms[term], equation.coordinates, across) == order
                )
            )
            for equation in self.equations
            if (order := equation.order(across))
        )

    def _is_gauge(self, condition: Relation) -> bool:
        """Whether it is at a point, and all that fixes an unknown's constant."""
        others = [r for r in (*self.equations, *self.conditions) if r is not condition]
        pinned = self.domain.pins(condition.face).keys()
        return any(
            (mean := freedom(self.domain, others, j))
            and pinned >= set(mean.coordinates)
            and not any(condition.terms[term])
            for term, j in condition.owners.items()
        )

    def _reason(self, name: str, count: int, block: Block) -> str:
        if not self.system:
            return f"an equation of order {self.equations[0].order([name])} in {name} takes {count}"
        unknowns = ", ".join(self.unknowns[j] for j in block.unknowns)
        return f"the equations for {unknowns} take {count} in {name}"

    def _missing(self, face: Face, block: Block, reason: str) -> SnoError:
        """Asks for the unknown that has the fewest conditions there for its order."""
        orders = self.structure.orders(self.domain.curved if face == RIM else [str(face.coordinate)]).max(0)
        held = [j for c in self._at(face) for j in set(c.owners.values())]
        share = 1 if face.coordinate == TIME else 0.5
        unknown = max(block.unknowns, key=lambda j: (orders[j] > 0, orders[j] * share - held.count(j)))
        taken = {*self.unknowns, *(c.input for c in self.conditions), *self.structure.ranges}
        return missing(self.domain, face, self.conditions, self.unknowns[unknown], reason, taken)

    # Checks

    def _check_equations(self) -> None:
        structure = self.structure
        if not structure.orders(self.domain.coordinates).any():
            first = self.unknowns[0]
            raise SnoError(
                f"problem.equation holds no derivative of {' or '.join(self.unknowns)}. "
                f"Write derivatives as in {first}_{self.domain.coordinates[-1] * 2}."
            )
        if not self.system:
            return
        for j, row in enumerate(structure.matching()):
            if not structure.holds[row, j]:
                raise SnoError(
                    f"problem.equation: no equation is left to determine {self.unknowns[j]}, since too few "
                    "of them hold it or the unknowns beside it. Check the names, and 'unknowns'."
                )
        # A slope may be zero for a jump, or not be finite, at every sample.
        whole = [frozen for frozen in structure.samples() if _has_all_terms(frozen)]
        first = self.domain.coordinates[0]
        if whole and all(structure.degree(first, structure.whole, frozen) is None for frozen in whole):
            raise SnoError(
                "problem.equation: one equation follows from the others, or contradicts them. Replace it."
            )

    def _check_repeats(self) -> None:
        for first, second in itertools.combinations(self.conditions, 2):
            if first.face and first.face == second.face and (first.expression / second.expression).is_number:
                raise SnoError(
                    f"{KEY}: '{first.input}' and '{second.input}' give the same quantity at "
                    f"{self.domain.describe(first.face)}. Remove or change one."
                )

    def _check_gauges(self) -> None:
        for name in self.domain.periodic:
            for condition in self._along(name):
                # In a system it may fix a phase, as that of an orbit whose period is an unknown.
                if not self._is_gauge(condition) and not (self.system and len(self.domain.coordinates) == 1):
                    raise SnoError(
                        f"{KEY}.{condition.input}.at: the domain has no end in {name}. Remove the condition."
                    )
        relations = (*self.equations, *self.conditions)
        for condition in self._along(TIME) if self.system else ():
            for term, j in condition.owners.items():
                if len(condition.terms) == 1 and term in self.unknowns and freedom(self.domain, relations, j):
                    raise SnoError(
                        f"{KEY}.{condition.input}: {term} has no derivative in t, so it takes no condition "
                        "in time: the other unknowns fix it, and it gets zero mean. Remove the condition on it."
                    )

    def _check_surplus(self, name: str) -> None:
        structure, whole = self.structure, self.structure.whole
        present = [c for c in self._along(name) if not self._is_gauge(c)]
        most = order = structure.order([name], whole)
        if self.system:
            # People also state what follows from the equations: a pressure at an outlet, a consistent start.
            orders = structure.orders([name]).max(0)
            side = name != TIME and len(self.domain.coordinates) > 1
            most = max(order, orders.clip(2 * side).sum())
            present = [c for c in present if side or any(orders[j] for j in c.owners.values())]
        elif order == 1 and self._entering(name, whole) == [1, 1]:
            most = 2
        if len(present) > most:
            raise surplus(present, f"{self._reason(name, order, whole)} at the ends in {name}")
        for condition in present if not self.system else ():
            if condition.order([name]) >= order and condition.face not in self.optional:
                raise SnoError(
                    f"{KEY}.{condition.input}.gives holds a derivative in {name} as high as the equation's. "
                    "Give a lower one."
                )

    def _entering(self, name: str, block: Block) -> list[int]:
        """The conditions that the lower and the upper end are known to need."""
        if name == TIME or len(self.domain.coordinates) == 1 or not self.marches:
            return [0, 0]
        return [
            min(self.structure.entering(Face(name, upper), block, self.backward)) for upper in (False, True)
        ]

    def _check_missing(self, name: str, block: Block) -> None:
        structure, faces = self.structure, [Face(name, False), Face(name, True)]
        present, counts = self._along(name, block), [len(self._at(face, block)) for face in faces]
        order = least = structure.order([name], block)
        side = name != TIME and len(self.domain.coordinates) > 1
        if self.system and side:
            least = structure.least(name, block, faces)
        elif self.system:
            least = structure.degree(name, block, structure.samples()[0]) or 0
        elif side and order == 1 and self._flows_out(name):
            least = 0
        needs = self._needs(name, block, order)
        for index, face in enumerate(faces):
            if face in self.optional:
                least, needs[index] = (
                    min(least, order - (order + 1) // 2 * sum(f in self.optional for f in faces)),
                    0,
                )
        short = [face for face, need, count in zip(faces, needs, counts, strict=True) if count < need]
        if len(present) < least or (short and len(present) < order):
            wanted = self._entering(name, block)
            open_ends = [face for face in faces if face not in self.optional] or faces
            face = max(short or open_ends, key=lambda face: wanted[face.upper] - counts[face.upper])
            if name == TIME:
                face = Face(TIME) if self.backward else START
            split = (
                f": {wanted[0]} at the lower end and {wanted[1]} at the upper"
                if sum(wanted) == order > 1
                else ""
            )
            raise self._missing(face, block, self._reason(name, max(least, len(present) + 1), block) + split)
        if short and not (self.system and any(isinstance(c.face, Pins) for c in present)):
            face = short[0]
            others = [c for c in present if c.face != face]
            if not others or (order % 2 == 0 and not counts[face.upper] and sum(needs) > 1):
                raise self._missing(face, block, self._reason(name, order, block) + ", on both ends")
            where = (
                "is on the outflow side" if order == 1 else "is one too many at its end, which is ill-posed"
            )
            raise SnoError(
                f"{KEY}.{others[-1].input} {where}. Move it to {self.domain.describe(face)}, "
                f"which takes {needs[face.upper]}."
            )

    def _needs(self, name: str, block: Block, order: int) -> list[int]:
        """The conditions that a problem is refused without, at the lower and at the upper end."""
        structure, equation = self.structure, self.equations[0]
        if name == TIME or len(self.domain.coordinates) == 1 or not order:
            return [0, 0]
        if self.system:
            # The speeds of a nonlinear hyperbolic system depend on a state that is not known yet.
            hyperbolic = structure.orders([name])[list(block.rows)].max() < 2 and structure.quasilinear(1)
            return [0, 0] if hyperbolic or structure.quasilinear(2) else self._entering(name, block)
        constant = {
            f"{self.unknowns[0]}_{TIME}",
            f"{self.unknowns[0]}_{name * order}",
        } <= equation.constant_slopes.keys()
        if order % 2 and constant and equation.order(self.domain.coordinates) == order and not self.backward:
            return self._entering(name, block)
        if order < 2:
            return [0, 0]
        # All conditions at one end make Cauchy's ill-posed problem, unless the coordinate acts as a time.
        waves = (
            order == 2
            and TIME not in self.domain.bounds
            and len(equation.constant_slopes) == len(equation.terms)
        )
        return [0, 0] if waves and self._entering(name, block) == [0, 0] else [1, 1]

    def _flows_out(self, name: str) -> bool:
        """Whether transport at a known speed may leave through both ends, or run along them."""
        equation = self.equations[0]
        known = not any(set(names_in(slope)) & set(equation.terms) for slope in equation.slopes.values())
        varies = f"{self.unknowns[0]}_{name}" not in equation.constant_slopes
        faces = (Face(name, upper) for upper in (False, True))
        timed = TIME in self.domain.bounds and self.marches
        return (
            known
            and varies
            and timed
            and not any(
                max(self.structure.entering(face, self.structure.whole, self.backward)) for face in faces
            )
        )

    def _check_growth(self) -> None:
        """Finer waves must not grow ever faster, as under a negative diffusivity."""
        structure, equation = self.structure, self.equations[0]
        places = {c.face for c in self._along(TIME)}
        if len(places) != 1 or not self.domain.space:
            return
        if self.system:
            if structure.quasilinear(2):
                return
            # With speeds that depend on the state, only growth like that of diffusion is sure.
            samples, ratio = structure.samples()[:4], 30 if structure.quasilinear(1) else 3
        elif set(equation.terms) - {*self.unknowns, *equation.constant_slopes}:
            return
        else:
            constant = {equation.terms[term]: slope for term, slope in equation.constant_slopes.items()}
            samples, ratio = [Frozen(self.domain.coordinates, [{0: constant}])], 3
        for backward in (False, True) if isinstance(places.pop(), Pins) else (self.backward,):
            growth = (
                (structure.growth(s, 1e3, backward), structure.growth(s, 1e4, backward)) for s in samples
            )
            if all(fine > max(10, ratio * coarse) for coarse, fine in growth):
                raise SnoError(
                    "problem.equation is ill-posed: the finer a wave, the faster it grows in time. Check the "
                    "sign of the highest derivative in space, and that the initial conditions are at the "
                    "start."
                )

    def _check_rim(self) -> None:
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


def _factor_in(slope: sympy.Expr, name: str) -> sympy.Expr:
    """The factors of a coefficient that hold one coordinate and nothing else."""
    factors = sympy.Mul.make_args(sympy.factor_terms(slope)) if name in names_in(slope) else ()
    return sympy.Mul(*(factor for factor in factors if names_in(factor) == (name,)))


def _has_all_terms(frozen: Frozen) -> bool:
    return all(all(entry.values()) for row in frozen.entries for entry in row.values())
