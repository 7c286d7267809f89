"""Where formulas jump or kink, and the fluxes that stay continuous there."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import sympy
import torch
from scipy.optimize import brentq

from sno.errors import SnoError
from sno.problem.calculus import DIVERGENCE, pointwise
from sno.problem.domain import Seams
from sno.problem.expressions import evaluate
from sno.problem.names import Names, names_in
from sno.problem.relation import Relation

_PROBES = 4001
_MOST_BREAKS = 64  # of one formula


def divergences_of(stated: sympy.Expr) -> tuple[tuple[sympy.Expr, sympy.Expr, str], ...]:
    """Each derivative of a flux that the user wrote: its factor, the flux, and the coordinate."""
    marks = {part: sympy.Dummy(real=True) for part in sorted(stated.atoms(DIVERGENCE), key=str)}
    marked, back = stated.xreplace(marks), {mark: part.args[2] for part, mark in marks.items()}
    return tuple(
        (marked.diff(mark).xreplace(back), part.args[0], part.args[1].name) for part, mark in marks.items()
    )


def fluxes_of(names: Names, stated: sympy.Expr, equation: Relation, key: str) -> list[Relation]:
    """Per coordinate along which `stated` differentiates across a jump: the flux of its equation.

    That is what stands under the derivative, and what the equation's other highest derivatives add to it.
    """
    marks = {part: sympy.Dummy() for part in sorted(stated.atoms(DIVERGENCE), key=str)}
    marked, found = stated.xreplace(marks), []
    for coordinate in sorted({part.args[1].name for part in marks}):
        own = {part: marked.diff(mark) for part, mark in marks.items() if part.args[1].name == coordinate}
        rest = marked.xreplace({marks[part]: sympy.S.Zero for part in own}).xreplace(
            {b: a for a, b in marks.items()}
        )
        rest = replace(equation, expression=pointwise(rest))
        summands = [(weight, part.args[0]) for part, weight in own.items()]
        column = names.coordinates.index(coordinate)
        for term, orders in rest.terms.items():
            # A pressure's gradient is part of the flux, though of lower order.
            top = max(equation.order([coordinate], rest.owners[term]), 1)
            alone = (
                top == equation.order([coordinate])
                or equation.order(names.coordinates, rest.owners[term]) == 1
            )
            if sum(orders) == orders[column] == top and alone:
                lower = names.diff(
                    names.resolve(equation.unknowns[rest.owners[term]]), [coordinate] * (top - 1)
                )
                summands.append((rest.slopes[term], lower))
        weights = [sympy.cancel(weight / summands[0][0]) for weight, _ in summands]
        if summands[0][0].has(*marks.values()) or any(
            weight.has(sympy.sign, *marks.values()) for weight in weights
        ):
            raise SnoError(
                f"{key}: it is not clear which flux is continuous where the coefficients jump along "
                f"{coordinate}. Put the whole flux under one derivative, as in (k*T_x - a*T)_x."
            )
        flux = sympy.Add(*(weight * part for weight, (_, part) in zip(weights, summands, strict=True)))
        found.append(
            replace(equation, face=Seams(coordinate), expression=flux, side=sympy.S.Zero, functions=())
        )
    return found


def breaks(
    formulas: Iterable[sympy.Expr], coordinate: str, bounds: tuple[float, float], more: Iterable[float] = ()
) -> list[float]:
    """Inside the bounds: `more`, and where a sign, abs, min or max of this coordinate alone turns."""
    turning = set()
    for formula in formulas:
        turning |= {one.args[0] for one in formula.atoms(sympy.sign, sympy.Abs)}
        turning |= {one.args[0] - one.args[1] for one in formula.atoms(sympy.Min, sympy.Max)}
    roots = {x for level in turning if names_in(level) == (coordinate,) for x in _roots(level, *bounds)}
    roots |= {x for x in more if bounds[0] < x < bounds[1]}
    edges = np.array([bounds[0], *sorted(roots), bounds[1]])
    return edges[1:-1][
        np.minimum(np.diff(edges)[:-1], bounds[1] - edges[1:-1]) > 1e-9 * np.ptp(bounds)
    ].tolist()


def _roots(level: sympy.Expr, low: float, high: float) -> list[float]:
    def at(x: np.ndarray | float) -> np.ndarray:
        return np.asarray(evaluate(level, lambda _: torch.tensor(x, dtype=torch.float64)))

    line = np.linspace(low, high, _PROBES)
    values = at(line)
    changes = np.flatnonzero(((values[1:] > 0) != (values[:-1] > 0)) & np.isfinite(np.diff(values)))
    return [brentq(at, line[i], line[i + 1], xtol=1e-17 * (high - low)) for i in changes[:_MOST_BREAKS]]
