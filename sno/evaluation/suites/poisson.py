"""-u_xx - u_yy = f on the paper's random shapes and on three that training never sees."""

import numpy as np

from sno.evaluation.cache import Arrays, cached
from sno.evaluation.functions.base import random_stream
from sno.evaluation.functions.series import FourierSeries, gaussian_process
from sno.evaluation.functions.waves import paper_prior
from sno.evaluation.references import AtPoints
from sno.evaluation.references.finite_elements import solve_poisson
from sno.evaluation.references.star_mesh import Fan
from sno.evaluation.rows import Instances, Row, Settings, Suite, relative_errors

LENGTHS = [0.15, 0.2, 0.3, 0.5]
# Per cent. Rows: the boundary's four lengths, then 0. Columns: the source's four lengths, then 1, then 0.
PAPER = [
    [1.74, 1.85, 2.41, 2.93, 2.66, 2.31],
    [1.52, 1.68, 2.09, 2.65, 2.62, 1.44],
    [1.37, 1.58, 1.87, 2.74, 2.57, 0.79],
    [1.33, 1.58, 2.01, 2.41, 2.64, 0.51],
    [1.48, 1.63, 2.12, 2.63, 2.43],
]
RINGS = 36
# No multiple of the mesh's boundary nodes, so that refining the mesh also sees the sides between vertices.
ANGLES = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
# The vertices, the mesh's rings and the paper's error.
UNSEEN = {
    "circle": (0.55 * CIRCLE, RINGS, 0.0213),
    "quadrilateral": (np.array([[0.58, -0.42], [0.46, 0.52], [-0.52, 0.44], [-0.44, -0.54]]), 54, 0.0235),
    "pentagon": (
        np.array([[0.64, 0.08], [0.2, 0.62], [-0.5, 0.42], [-0.54, -0.32], [0.22, -0.6]]),
        54,
        0.0202,
    ),
}
CHECKED_SHAPES = 3

Data = FourierSeries | float


def suite(settings: Settings) -> Suite:
    rows = _cells(settings) + [_unseen(name, settings) for name in UNSEEN]
    description = "The paper's test sets, with area-weighted errors. References: quadratic finite elements."
    return Suite(description, rows, pictured=len(PAPER[0]) + 1)


def random_shapes(random: np.random.Generator, count: int) -> np.ndarray:
    """(count, vertices, 2) on r = 0.45 tanh(0.3 g(cos a, sin a)) + 0.55, with g from the prior of scale 3."""
    g = paper_prior(random, np.full((count, 2), 3.0))(*CIRCLE.T)
    return (0.45 * np.tanh(0.3 * g) + 0.55)[..., None] * CIRCLE


def _draw(random: np.random.Generator, count: int, length: float) -> FourierSeries:
    return gaussian_process(random, np.full(count, length), [2, 2])


def _take(data: Data, part: slice) -> Data:
    return data if isinstance(data, float) else data[part]


def _stacked(functions: list[Data], instance: int) -> AtPoints:
    """One instance of each of `functions`, as a batch."""
    chosen = [_take(data, slice(instance, instance + 1)) for data in functions]
    return lambda x, y: np.vstack([np.full_like(x, g) if isinstance(g, float) else g(x, y) for g in chosen])


def _solve(vertices: np.ndarray, f: AtPoints, boundary: AtPoints, rings: int, fineness: int) -> Arrays:
    """The solutions at the points of a midpoint rule, which are the same at every `fineness`."""
    nodes, u = solve_poisson(vertices, f, boundary, rings=rings * fineness)
    chosen, weights = Fan(vertices, rings * fineness).midpoint_rule(rings // 3)
    return {"points": nodes[chosen], "weights": weights, "values": u[:, chosen]}


def _cells(settings: Settings) -> list[Row]:
    """Every cell has the same shapes, and its solution is one source's plus one boundary's."""
    count = settings.instances(50)
    random = random_stream(settings.seed, "Poisson")
    shapes = random_shapes(random, count)
    sources: list[Data] = [*(_draw(random, count, length) for length in LENGTHS), 1.0, 0.0]
    boundaries: list[Data] = [*(_draw(random, count, length) for length in LENGTHS), 0.0]

    def solve(instance: int, fineness: int) -> Arrays:
        f = _stacked(sources + [0.0] * len(boundaries), instance)
        boundary = _stacked([0.0] * len(sources) + boundaries, instance)
        return _solve(shapes[instance], f, boundary, RINGS, fineness)

    def compute() -> Arrays:
        solved = [solve(instance, 1) for instance in range(count)]
        finer = [solve(instance, 2)["values"] for instance in range(min(count, CHECKED_SHAPES))]
        return {key: np.array([one[key] for one in solved]) for key in solved[0]} | {"finer": np.array(finer)}

    arrays = cached(compute, "cells", count, settings.seed)
    points, weights = arrays["points"], arrays["weights"]

    def cell(f: int, b: int) -> Row:
        values, finer = (arrays[key][:, f] + arrays[key][:, len(sources) + b] for key in ("values", "finer"))

        def take(part: slice) -> Instances:
            inputs = {
                "f": _take(sources[f], part),
                "boundary": _take(boundaries[b], part),
                "geometry": shapes[part],
            }
            return Instances(inputs, values[part], points=points[part], weights=weights[part])

        labels = [f"GP {length}" for length in LENGTHS]
        name = f"f {[*labels, '= 1', '= 0'][f]}, b {[*labels, '= 0'][b]}"
        error = relative_errors(values[: len(finer)], finer, weights[: len(finer)]).mean()
        return Row(name, count, take, round(PAPER[b][f] / 100, 6), reference_error=float(error))

    return [cell(f, b) for b, figures in enumerate(PAPER) for f in range(len(figures))]


def _unseen(name: str, settings: Settings) -> Row:
    vertices, rings, paper = UNSEEN[name]
    count = settings.instances(200)
    random = random_stream(settings.seed, f"Poisson, {name}")
    f, boundary = _draw(random, count, 0.2), _draw(random, count, 0.2)

    def compute() -> Arrays:
        finer = _solve(vertices, f[:8], boundary[:8], rings, 2)["values"]
        return _solve(vertices, f, boundary, rings, 1) | {"finer": finer}

    arrays = cached(compute, name, count, settings.seed)
    values, finer, weights = arrays["values"], arrays["finer"], arrays["weights"]

    def take(part: slice) -> Instances:
        inputs = {"f": f[part], "boundary": boundary[part], "geometry": vertices}
        return Instances(inputs, values[part], points=arrays["points"], weights=weights)

    error = relative_errors(values[: len(finer)], finer, weights).mean()
    return Row(name, count, take, paper, reference_error=float(error))
