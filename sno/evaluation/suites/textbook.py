"""The gallery's problems in their own names and units, systems among them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sno.evaluation.cache import solved_and_checked
from sno.evaluation.functions.base import random_stream
from sno.evaluation.references import closed_form
from sno.evaluation.references.method_of_lines import solve_fitzhugh_nagumo, solve_sir
from sno.evaluation.rows import Figures, Instances, Row, Settings, Suite, on_grid

POINTS = 201
# Where each exact solution is compared, with the coordinates in the order of its domain.
EXACT: dict[Callable[..., closed_form.Fields], dict[str, tuple[float, float]]] = {
    closed_form.steel_rod: {"x": (0, 0.5), "t": (9, 1800)},  # at t = 0 the hot end has two values
    closed_form.cooled_wall: {"x": (0, 0.1)},
    closed_form.plucked: {"x": (0, 1), "t": (0, 2)},
    closed_form.ode_pair: {"t": (0, 3)},
    closed_form.pipe: {"r": (0, 1)},
    closed_form.soliton: {"t": (0, 2), "x": (-15, 15)},
    closed_form.plate: {"x": (0, 1.5), "y": (0, 1)},
}
EXTREMES = {"least u": -0.2140424, "greatest v": 0.1795728, "least v": -0.2538030}
NUSSELT = {1e3: 1.118, 1e4: 2.245, 1e5: 4.522}
PUBLISHED = "References: published benchmark values, whose own error is taken to be their rounding."


def exact(formula: Callable[..., closed_form.Fields], settings: Settings) -> Suite:
    grid = _grid(**EXACT[formula])
    fields = formula(*np.meshgrid(*grid.values(), indexing="ij"))
    take = on_grid({}, np.stack(list(fields.values()), -1)[None], grid, tuple(fields))
    return Suite("Reference: the exact solution.", [Row(", ".join(fields), 1, take)])


def sir(settings: Settings) -> Suite:
    count, grid = settings.instances(100), _grid(t=(0, 160))
    shares = random_stream(settings.seed, "SIR").random((2, count))
    beta, gamma = 0.2 * 2.5 ** shares[0], 0.05 * 3 ** shares[1]

    def solve(part: slice, fineness: int) -> np.ndarray:
        return solve_sir(beta[part], gamma[part], grid["t"], people=1e6, cases=100, fineness=fineness)

    reference, error = solved_and_checked(solve, count, 6, settings.seed)
    take = on_grid({"beta": beta, "gamma": gamma}, reference, grid, ("S", "I", "R"))
    return Suite(
        "References: solve_ivp.", [Row("rates over their ranges", count, take, reference_error=error)]
    )


def fitzhugh_nagumo(settings: Settings) -> Suite:
    count, until = settings.instances(8), 60
    grid = _grid(t=(0, until)) | {"x": np.linspace(0, 50, 101)}
    random = random_stream(settings.seed, "FitzHugh-Nagumo")
    height, width = random.uniform(0.8, 1.2, (count, 1)), random.uniform(4, 6, (count, 1))

    def stimulus(part: slice, x: np.ndarray) -> np.ndarray:
        return height[part] * np.exp(-((x / width[part]) ** 2))

    def solve(part: slice, fineness: int) -> np.ndarray:
        return solve_fitzhugh_nagumo(
            partial(stimulus, part), *grid.values(), a=0.1, epsilon=0.005, gamma=2, fineness=fineness
        )

    def take(part: slice) -> Instances:
        inputs = {"v0": lambda t, x: stimulus(part, x), "w0": 0}
        return Instances(inputs, reference[part], grid, parts=("v", "w"))

    reference, error = solved_and_checked(solve, count, 1, settings.seed)
    row = Row("a pulse over six windows", count, take, reference_error=error, until=until)
    return Suite("References: the method of lines.", [row])


def cavity(settings: Settings, published: Mapping[str, float] = EXTREMES) -> Suite:
    def extremes(solution: Any) -> list[float]:
        line = np.linspace(0, 1, 4001)
        upright = np.column_stack([np.full_like(line, 0.5), line])
        u, v = solution["u"](upright), solution["v"](np.roll(upright, 1, axis=1))
        return [u.min(), v.max(), v.min()]

    return Suite(PUBLISHED, [_published("centre lines", {}, published, 7, extremes, "u")])


def heated_cavity(settings: Settings) -> Suite:
    def nusselt(solution: Any) -> Any:
        return solution.outputs["nusselt"]

    rows = [
        _published(
            f"Nusselt number, Ra {rayleigh:,.0f}", {"Ra": rayleigh}, {"nusselt": value}, 3, nusselt, "T"
        )
        for rayleigh, value in NUSSELT.items()
    ]
    return Suite(PUBLISHED, rows, pictured=len(rows) - 1)


def _published(
    name: str,
    inputs: dict[str, float],
    values: Mapping[str, float],
    decimals: int,
    read: Callable[[Any], Any],
    pictured: str,
) -> Row:
    reference = np.array([list(values.values())])
    figures = Figures(inputs, reference, parts=tuple(values), read=read, pictured=pictured)
    return Row(
        name, 1, lambda part: figures, reference_error=0.5 / 10**decimals / min(map(abs, values.values()))
    )


def _grid(**bounds: tuple[float, float]) -> dict[str, np.ndarray]:
    return {name: np.linspace(low, high, POINTS) for name, (low, high) in bounds.items()}


SUITES: dict[str, Callable[[Settings], Suite]] = {
    **{formula.__name__: partial(exact, formula) for formula in EXACT},
    **{suite.__name__: suite for suite in (sir, fitzhugh_nagumo, cavity, heated_cavity)},
}
