"""The weak form, from the text of the strong one.

An equation is div F + R = f. Tested with v, it gives R v - F . grad v inside and (F . n) v on the boundary.
Each of these parts is a relation of its own, so the rest of the engine treats them as it does any other.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy

from sno.errors import SnoError
from sno.problem.calculus import pointwise
from sno.problem.domain import START, TIME, Mean, Pins, Place
from sno.problem.expressions import symbol
from sno.problem.names import Orders, jumps, names_in
from sno.problem.pairing import multipliers_of, paired, starts_of
from sno.problem.probing import Probe
from sno.problem.relation import Relation, total_order
from sno.problem.statement import Problem

KEY = "problem.equation"


@dataclass(frozen=True, eq=False)
class Tested(Relation):
    """It is integrated against the functions of `unknown`, or against their derivative `along` a column.

    One that `fixes` takes the place of that unknown's equation on its part, or adds a row for a point or a
    mean. A value's condition that holds several unknowns has none of its own, and fixes their combination.
    """

    unknown: int | None = None
    along: int | None = None
    fixes: bool = False

    def is_fixed(self, name: str) -> bool:
        return name != TIME and super().is_fixed(name)  # one factorisation serves all times


class WeakForm:
    """`inside` has R for each equation, and `fluxes` their components. `flux` is F, by equation."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names, self.space = problem, problem.names, problem.domain.space
        self.probe = Probe(
            problem.domain, problem.ranges | {x: one.range for x, one in problem.fields.items()}
        )
        self.pairing, self.multipliers = paired(problem.equations), multipliers_of(problem.equations)
        self._check()
        self.inside, self.flux = zip(*map(self._split, range(len(problem.equations))), strict=True)
        self.fluxes = [
            self.tested(equation, None, -part, unknown=unknown, along=along)
            for equation, unknown, parts in zip(problem.equations, self.pairing, self.flux, strict=True)
            for along, part in enumerate(parts)
            if not part.is_zero
        ]

    def tested(self, source: Relation, place: Place | None, expression: sympy.Expr, **more: object) -> Tested:
        """With a side of zero, unless `more` has one."""
        entries = {"side": sympy.S.Zero, "functions": (), **more}
        return Tested(
            source.input,
            place,
            expression,
            source.derivatives,
            source.coordinates,
            source.unknowns,
            **entries,  # type: ignore[arg-type]
        )

    def kept(self, source: Relation, place: Place | None, **more: object) -> Tested:
        return self.tested(
            source, place, source.expression, side=source.side, functions=source.functions, **more
        )

    def elsewhere(self) -> Iterator[Relation]:
        """The conditions that are not on the boundary."""
        for one in self.problem.conditions:
            if isinstance(one.face, Pins | Mean):
                place = one.face if isinstance(one.face, Pins) else None
                yield self.kept(one, place, unknown=next(iter(one.owners.values())), fixes=True)
            elif one.face == START:
                yield one

    def order(self, orders: Orders) -> int:
        return total_order(orders, self.problem.coordinates, self.space)

    def terms(self, expression: sympy.Expr, order: int | None = None) -> dict[str, Orders]:
        """The unknowns' derivatives in it: all, or those of one order in space."""
        found = replace(self.problem.equation, expression=expression).terms
        return {name: orders for name, orders in found.items() if order in (None, self.order(orders))}

    def _check(self) -> None:
        problem = self.problem
        if problem.order(self.space) > 2:
            raise SnoError(
                f"{KEY}: on a shape, derivatives in space go up to the second. Split the equation with one "
                "more unknown, as lap(u) = w and lap(w) = f stand for lap(lap(u)) = f."
            )
        for condition in problem.conditions:
            if condition.order(self.space) > 1:
                raise SnoError(
                    f"problem.conditions.{condition.input}: on a shape, a condition holds first derivatives "
                    "at most. Make the second one an unknown, as in w = lap(u), and give that."
                )
        if problem.order([TIME]) and not starts_of(problem.domain, problem.relations):
            raise SnoError(
                "problem.conditions: on a shape, the start gives each unknown that has a derivative in t, "
                f"and each lower derivative of it, as in {{at: {problem.domain.describe(START)}, gives: u}}."
            )

    def _split(self, index: int) -> tuple[Tested, list[sympy.Expr]]:
        equation, diff = self.problem.equations[index], self._diff
        key = f"{KEY} {index + 1}" if len(self.pairing) > 1 else KEY
        parts = list(equation.divergences)
        rest = equation.expression - sympy.Add(*(factor * diff(flux, x) for factor, flux, x in parts))
        rest = self.probe.pruned(rest, self.terms(rest, 2), equation.expression)
        for name, orders in self.terms(rest, 2).items():
            along = [x for x, order in zip(equation.coordinates, orders, strict=True) for _ in range(order)]
            pairs = {*itertools.permutations(x for x in along if x != TIME)}
            function = self.names.resolve(equation.derivatives[name][0])
            for inner, outer in sorted(pairs):
                flux = pointwise(self.names.diff(function, [inner, *(x for x in along if x == TIME)]))
                parts.append((rest.diff(symbol(name)) / len(pairs), flux, outer))
        # What the user differentiates is what stays continuous, so a factor that jumps goes to the rest.
        scale = next((1 / factor for factor, _, _ in equation.divergences if jumps(factor)), sympy.S.One)
        for factor, _, _ in parts:
            if jumps(sympy.cancel(factor * scale) if jumps(factor * scale) else factor * scale) or self.terms(
                scale
            ):
                raise SnoError(
                    f"{key}: it is not clear which flux is continuous where the coefficients jump. Put them "
                    "under the derivative, as in rho*c*T_t = div(k*grad(T))."
                )
            if any(map(self.order, self.terms(factor).values())):
                raise SnoError(
                    f"{key}: on a shape, a second derivative cannot have a factor that holds a gradient. "
                    "Write it as the divergence of a flux, as in div(a*grad(u)), with the gradient inside a."
                )
        flux = [sympy.Add(*(scale * w * part for w, part, x in parts if x == own)) for own in self.space]
        taken = sympy.Add(*map(diff, flux, self.space))
        rest = scale * equation.expression - taken
        rest = rest.xreplace({symbol(name): sympy.S.Zero for name in self.terms(rest, 2)})
        rest = self.probe.pruned(rest, self.terms(rest), taken)
        more = {
            "side": scale * equation.side,
            "functions": equation.functions,
            "unknown": self.pairing[index],
        }
        return self.tested(equation, None, rest, **more), flux

    def _diff(self, expression: sympy.Expr, coordinate: str) -> sympy.Expr:
        return pointwise(self.names.diff(expression, [coordinate]))


MOVED = "moved:"  # prefix of the symbols for a shape that its ranges have moved from the mesh


def pulled_back(problem: Problem, relations: Sequence[Relation]) -> list[Relation]:
    """The same on the unmoved mesh, along whose coordinates X every derivative is then taken."""
    space, names = problem.domain.space, problem.names
    volume, area = symbol(f"{MOVED}volume"), symbol(f"{MOVED}area")

    def turned(column: int, x: str) -> sympy.Expr:  # dX/dx
        return symbol(f"{MOVED}turn {column} {space.index(x)}")

    def moved(formula: sympy.Expr, spared: Sequence[str] = ()) -> sympy.Expr:
        changes = {symbol(x): symbol(f"{MOVED}point {column}") for column, x in enumerate(space)}
        changes |= {names.normal(x): symbol(f"{MOVED}normal {column}") for column, x in enumerate(space)}
        for name in names_in(formula):
            function, orders = names.derivatives.get(name, (name, (0,) * len(problem.coordinates)))
            along = [x for x, order in zip(problem.coordinates, orders, strict=True) for _ in range(order)]
            across, rates = [x for x in along if x != TIME], [x for x in along if x == TIME]
            if len(across) > 1:
                raise SnoError(f"{name}: on a shape with ranges, a field has first derivatives only.")
            if across:
                own = (pointwise(names.diff(names.resolve(function), [x, *rates])) for x in space)
                changes[symbol(name)] = sympy.Add(*(turned(j, *across) * term for j, term in enumerate(own)))
        return formula.xreplace({key: value for key, value in changes.items() if key.name not in spared})

    found: list[Relation] = []
    fluxes: dict[int | None, list[Tested]] = {}
    for one in relations:
        if not isinstance(one, Tested):
            found.append(one)
        elif one.along is not None:
            fluxes.setdefault(one.unknown, []).append(one)
        else:
            size = volume if one.face is None else 1 if one.fixes else area
            side = size * moved(one.side, one.functions)
            found.append(replace(one, expression=size * moved(one.expression), side=side))
    for own, column in itertools.product(fluxes.values(), range(len(space))):
        total = sympy.Add(*(turned(column, space[one.along or 0]) * moved(one.expression) for one in own))
        found.append(replace(own[0], expression=volume * total, along=column))
    return found
