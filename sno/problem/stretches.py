"""What the conditions on one stretch of a shape's boundary become in the weak form.

A condition on a value fixes nodes. For the others, B = g, the multiple of B - g that cancels the flux's
normal derivatives is taken from it. That is the natural condition where one was stated, and true otherwise.
"""

from collections.abc import Sequence

import numpy as np
import sympy
from scipy.optimize import linear_sum_assignment

from sno.errors import SnoError
from sno.problem.advice import KEY
from sno.problem.expressions import symbol
from sno.problem.part import Part
from sno.problem.relation import Relation
from sno.problem.weak import Tested, WeakForm

_UNFIT = 100.0


class Stretch:
    """`where` describes it in messages."""

    def __init__(self, form: WeakForm, part: Part, conditions: Sequence[Relation], where: str) -> None:
        self.form, self.part, self.where, problem = form, part, where, form.problem
        self.normal = [problem.names.normal(x) for x in form.space]
        self.flux = {  # F . n, by unknown
            unknown: sympy.Add(*(n * part for n, part in zip(self.normal, flux, strict=True)))
            for unknown, flux in zip(form.pairing, form.flux, strict=True)
        }
        self.second = [j for i, j in enumerate(form.pairing) if problem.equations[i].order(form.space) == 2]
        self.second = [j for j in self.second if j not in form.multipliers]
        self.pressures = [one for one in conditions if set(one.owners.values()) <= set(form.multipliers)]
        others = [one for one in conditions if one not in self.pressures]
        self.slopes = [one for one in others if one.order(form.space)]
        self.values = [one for one in others if one not in self.slopes]
        self.slots = self._match(others)

    def relations(self) -> list[Tested]:
        form, alone = self.form, {one for one in self.values if len({*one.owners.values()}) == 1}
        found = [
            form.kept(one, self.part, unknown=self.slots[one] if one in alone else None, fixes=True)
            for one in self.values
        ]
        free = [j for j in self.flux if j not in {self.slots[one] for one in alone}]
        weights = self._weights([j for j in free if j in self.second])
        found += [self._natural(unknown, weights.get(unknown, {})) for unknown in free]
        return [one for one in found if not (one.expression.is_zero and one.side.is_zero)]

    def _match(self, conditions: Sequence[Relation]) -> dict[Relation, int]:
        """Each unknown of second order takes one condition, and one of first order may."""
        form, problem = self.form, self.form.problem
        slots = [j for j in self.flux if j not in form.multipliers]

        def cost(condition: Relation, j: int) -> float:
            held = set(condition.owners.values())
            if condition in self.slopes:
                return 0 if j in self.second and condition.order(form.space, j) else _UNFIT
            if j in held:
                return 0
            # A clamped plate fixes u twice, and its moment not at all.
            own = [problem.equations[form.pairing.index(k)] for k in held]
            split = len(own) == 1 and j in own[0].owners.values() and not own[0].order(problem.coordinates, j)
            return 1 if split and any(held == {*one.owners.values()} for one in self.slopes) else _UNFIT

        costs = np.array([[cost(one, j) - 2 * (j in self.second) for j in slots] for one in conditions])
        pairs = zip(*linear_sum_assignment(costs.reshape(-1, len(slots))), strict=True)
        found = {conditions[i]: slots[j] for i, j in pairs if costs[i, j] < _UNFIT / 2}
        if extra := [one for one in conditions if one not in found]:
            held = set(extra[0].owners.values())
            names = dict.fromkeys(f"'{one.input}'" for one in conditions if held & set(one.owners.values()))
            raise SnoError(
                f"{KEY}: {self.where} has one condition too many on {problem.unknowns[min(held)]}, from "
                f"{' and '.join(names)}. Narrow one, or write 'at: rest' for what the others leave open."
            )
        open_ = [problem.unknowns[j] for j in self.second if j not in found.values()]
        if len(open_) > (len(self.pressures) if len(found) else 0):
            raise SnoError(
                f"{KEY}: {self.where} has no condition on {' or '.join(open_)}. Add one there, or for all "
                f"that is left open, such as {{at: rest, gives: {open_[0]}_n, equals: 0}}."
            )
        return found

    def _across(self, expression: sympy.Expr, unknown: int) -> sympy.Expr:
        """Its slope in the unknown's normal derivative."""
        problem, summands = self.form.problem, []
        for name, orders in self.form.terms(expression, 1).items():
            if problem.names.derivatives[name][0] == problem.unknowns[unknown]:
                x = next(x for x in self.form.space if orders[problem.coordinates.index(x)])
                summands.append(problem.names.normal(x) * expression.diff(symbol(name)))
        return sympy.Add(*summands)

    def _weights(self, free: Sequence[int]) -> dict[int, dict[Relation, sympy.Expr]]:
        """By unknown and condition: N C^+, with N the fluxes' normal slopes, and C the conditions'."""
        if not self.slopes:
            return {}
        ours = sympy.Matrix([[self._across(one.expression, j) for j in free] for one in self.slopes])
        theirs = sympy.Matrix([[self._across(self.flux[i], j) for j in free] for i in free])
        if ours.rows < ours.cols:
            ours, theirs = ours * ours.T, theirs * ours.T
        weights = _divided(theirs, ours).applyfunc(self.form.probe.simplest)
        if weights.has(sympy.zoo, sympy.nan):
            names = " and ".join(dict.fromkeys(f"'{one.input}'" for one in self.slopes))
            raise SnoError(f"{KEY}: on {self.where}, {names} say the same twice. Change one.")
        return {j: dict(zip(self.slopes, weights.row(i), strict=True)) for i, j in enumerate(free)}

    def _natural(self, unknown: int, weights: dict[Relation, sympy.Expr]) -> Tested:
        form, flux, index = self.form, self.flux[unknown], self.form.pairing.index(unknown)
        equation = form.problem.equations[index]
        if self.pressures and not self.slopes:  # a given pressure then stands for the whole normal stress
            flux = flux.xreplace({symbol(name): sympy.S.Zero for name in form.terms(flux, 1)})
        for one in self.pressures:
            (name, *others), owner = one.terms, next(iter(one.owners.values()))
            if others or any(one.terms[name]):
                raise SnoError(f"{KEY}.{one.input}: {name} follows from the equations. Remove the condition.")
            push = flux.diff(symbol(name)) + self._across(form.inside[index].expression, owner)
            weights = weights | {one: push / one.slopes[name]}
        expression, side, functions = flux, sympy.S.Zero, list[str]()
        for one, weight in weights.items():
            expression -= weight * one.expression
            if not form.terms(weight):
                side, functions = (
                    side - weight * one.side,
                    functions + [*one.functions] * (not weight.is_zero),
                )
                continue
            fixed = form.problem.fixed
            if not fixed.keys() >= set(one.functions):
                raise SnoError(
                    f"{KEY}.{one.input}: an input that gives a derivative must give the flux, where that is "
                    "nonlinear. Write it as the equation has it, such as k*T_n with k = 1 + T^2."
                )
            expression += weight * one.side.xreplace(
                {symbol(x): sympy.Float(fixed[x]) for x in one.functions}
            )
        expression = form.probe.pruned(expression, form.terms(expression), flux)
        source = next(iter(weights), equation)
        return form.tested(
            source, self.part, expression, side=side, functions=(*dict.fromkeys(functions),), unknown=unknown
        )


def _divided(left: sympy.Matrix, right: sympy.Matrix) -> sympy.Matrix:
    """left right^-1, by Cramer's rule, since SymPy's own inverse simplifies for minutes."""

    def determinant(matrix: sympy.Matrix) -> sympy.Expr:
        minors = (
            (-1) ** j * matrix[0, j] * determinant(matrix.minor_submatrix(0, j))
            for j in range(matrix.cols)
            if matrix[0, j] != 0
        )
        return sympy.Add(*minors) if matrix.rows else sympy.S.One

    def entry(i: int, j: int) -> sympy.Expr:
        changed = right.copy()
        changed[j, :] = left[i, :]
        return determinant(changed) / whole

    whole = determinant(right)
    return sympy.Matrix(left.rows, right.rows, entry)
