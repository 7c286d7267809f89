"""A solution as a picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from sno.formats.plots import Function, plot_fields
from sno.problem.statement import Problem
from sno.problem.vectors import velocity_of

if TYPE_CHECKING:
    from sno.solving.solution import Solution


def plot_solution(
    problem: Problem,
    solution: "Solution",
    title: str,
    compared: tuple[Mapping[str, Function], Mapping[str, Function]] | None = None,
) -> Figure:
    """Each unknown with its error estimate. `compared` has the values to draw instead, and measured ones."""
    if (solution.batch or 1) > 1 and len(problem.coordinates) > 1:
        title += f", first of {solution.batch} instances"
    if not np.all(solution.trusted):
        title += " (not all trusted)" if np.any(solution.trusted) else " (not trusted)"
    fields, measured = compared or ({name: solution[name] for name in solution.unknowns}, None)
    largest = "largest " * ((solution.batch or 1) > 1)
    notes = {name: f"{largest}error estimate {np.max(x):.1e}" for name, x in solution.error_estimates.items()}
    velocity = {x: fields[name] for x, name in velocity_of(problem).items()}
    return plot_fields(solution.region, fields, measured, title, "measured", notes, velocity)
