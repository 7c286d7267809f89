"""Features of formulas so narrow that they could fall between a grid's nodes, such as a short pulse."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy
import torch

from sno.problem.expressions import evaluate
from sno.problem.names import names_in

_DISTANCES = 0.1 * 2.0 ** -np.arange(24)  # from a centre, as shares of the interval
_NARROW = 0.004


@dataclass(frozen=True)
class Spot:
    coordinate: str
    centre: float
    width: float  # within which half of the change happens
    place: tuple[tuple[str, float], ...] = ()  # its centre along every coordinate in which it is narrow


def spots(
    formulas: Iterable[sympy.Expr], bounds: Mapping[str, tuple[float, float]], typical: Mapping[str, float]
) -> list[Spot]:
    """A bell or a ramp is centred where some `x - a` inside it vanishes. `typical` has the other names."""
    found = set()
    for formula in formulas:
        shapes = formula.atoms(sympy.exp, sympy.tanh, sympy.erf, sympy.atan)
        for shape in shapes | {power for power in formula.atoms(sympy.Pow) if power.exp.is_negative}:
            if not set(names_in(shape)) <= bounds.keys() | typical.keys():
                continue
            centres = _centres(shape, bounds)
            base = {name: sum(ends) / 2 for name, ends in bounds.items()} | dict(typical) | dict(centres)
            own = [
                spot for name, centre in centres if (spot := _spot(shape, base, name, centre, bounds[name]))
            ]
            place = {spot.coordinate: spot.centre for spot in own}
            found |= {
                replace(spot, place=(*(place | {spot.coordinate: spot.centre}).items(),)) for spot in own
            }
    return sorted(found, key=lambda spot: (spot.coordinate, spot.centre, spot.width))


def _centres(shape: sympy.Expr, bounds: Mapping[str, tuple[float, float]]) -> list[tuple[str, float]]:
    found, pending = [], [shape]
    while pending:
        part = pending.pop()
        names = names_in(part)
        if (
            len(names) == 1
            and names[0] in bounds
            and part.is_polynomial()
            and (slope := part.diff(*part.free_symbols)).is_number
        ):
            centre = -float(part.subs(*part.free_symbols, 0) / slope) if slope else np.inf
            found += [(names[0], centre)] * (bounds[names[0]][0] < centre < bounds[names[0]][1])
        else:
            pending += part.args
    return sorted(set(found))


def _spot(
    shape: sympy.Expr, base: Mapping[str, float], name: str, centre: float, ends: tuple[float, float]
) -> Spot | None:
    distances = _DISTANCES * (ends[1] - ends[0])
    values = {**base, name: centre + np.r_[0, distances, -distances]}
    line = np.asarray(evaluate(shape, lambda symbol: torch.tensor(values[symbol], dtype=torch.float64)))
    if not np.isfinite(line).all():
        return None
    changes = np.abs(line[1:] - line[0]).reshape(2, -1).sum(0)
    last = np.flatnonzero(changes >= changes[0] / 2)[-1]
    narrow = changes[0] > 1e-3 * np.abs(line).max() and _DISTANCES[last] < _NARROW
    return Spot(name, centre, float(distances[last])) if narrow else None
