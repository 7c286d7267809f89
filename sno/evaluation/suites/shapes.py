"""The gallery's problems on shapes. Fields are compared at random points inside them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sno.evaluation.cache import cached, solved_and_checked
from sno.evaluation.functions.base import random_stream
from sno.evaluation.references import conduction, elasticity
from sno.evaluation.references.post_flow import CENTRE, LENGTH, WIDTH, solve_post
from sno.evaluation.rows import Figures, Instances, Row, Settings, Suite

Array = np.ndarray
POINTS = 2000
MARGIN = 1.001  # keeps the points off a curved boundary, which the reference's cells only approach
SCHAEFER_TUREK = {"nu": 0.001, "U": 0.3, "r": 0.05, "h": 0.2}
COEFFICIENTS = {"drag": 5.57954, "lift": 0.010619, "pressure drop": 0.11752}
POST_RANGES = {"nu": (0.001, 0.005), "U": (0.15, 0.45), "r": (0.04, 0.065), "h": (0.17, 0.23)}
# The holed plate's radius; the source's base, peak, centre and width; the edge's four weights.
PLATE_RANGES = (
    (0.1, 0, 10, 0.2, 0.2, 0.2, 0.6, -0.3, -0.3, -0.2),
    (0.25, 10, 30, 0.8, 0.8, 0.3, 1.2, 0.3, 0.3, 0.2),
)


@dataclass(frozen=True, kw_only=True)
class Vectors(Instances):
    """The reference is (batch, n, components, parts). The first part is a vector; the rest are outputs."""

    components: str

    @staticmethod
    def packed(vector: Array, *outputs: Any) -> Array:
        """An output is repeated at every point, which leaves its relative error as it is."""
        return np.stack(np.broadcast_arrays(vector, *(np.reshape(one, (-1, 1, 1)) for one in outputs)), -1)

    def values_of(self, solution: Any) -> Array:
        vector = np.stack([solution[name](self.points) for name in self.components], -1)
        outputs = (solution.outputs[name] for name in self.parts[1:])
        return self.packed(vector.reshape(self.reference.shape[:-1]), *outputs)

    def interpolant(self, values: Array) -> Callable[[Array], Array]:
        return super().interpolant(np.linalg.norm(values, axis=-1))


def nafems_t4(settings: Settings) -> Suite:
    points = _inside(settings, "T4", (0, 0), (0.6, 1), lambda x, y: y > 0)

    def solve(part: slice, fineness: int) -> Array:
        return conduction.cooled_plate(points, terms=2000 * fineness)[None]

    probe = _figure("T(0.6, 0.2)", "probe", 18.2538, 5e-5, "T")
    return Suite("References: a cosine series.", [probe, _field("T", points, solve, settings)])


def nafems_le1(settings: Settings) -> Suite:
    def holds(x: Array, y: Array) -> Array:
        return (np.hypot(x / 2, y) > MARGIN) & (np.hypot(x / 3.25, y / 2.75) < 1 / MARGIN)

    points = _inside(settings, "LE1", (0, 0), (3.25, 2.75), holds)

    def solve(part: slice, fineness: int) -> Array:
        return elasticity.solve_membrane(points, fineness=fineness)[None, :, :2]

    rows = [
        _figure("σ_yy(2, 0)", "stress", 92.7e6, 0.05e6, "syy"),
        _field("displacement", points, solve, settings),
    ]
    return Suite("References: the published stress, and NGSolve. The displacement is one vector.", rows)


def post(settings: Settings) -> Suite:
    count = settings.instances(8)
    low, high = np.transpose(list(POST_RANGES.values()))
    draws = low * (high / low) ** random_stream(settings.seed, "post").random((count, len(low)))
    points = np.stack(
        [
            _inside(settings, f"post {index}", (0, 0), (LENGTH, WIDTH), partial(_clear, (CENTRE, h), r))
            for index, (_, _, r, h) in enumerate(draws)
        ]
    )

    def solve(part: slice, fineness: int) -> Array:
        flows = [solve_post(*draw, order=5, size=0.1 / fineness) for draw in draws[part].tolist()]
        velocity = np.stack([flow.velocity(own) for flow, own in zip(flows, points[part], strict=True)])
        return Vectors.packed(velocity, [flow.drag for flow in flows])

    def take(part: slice) -> Instances:
        inputs, parts = dict(zip(POST_RANGES, draws[part].T, strict=True)), ("velocity", "drag")
        return Vectors(inputs, known["values"][part], points=points[part], parts=parts, components="uv")

    def coefficients(solution: Any) -> list[float]:
        front, back = solution["p"](np.array([[0.15, 0.2], [0.25, 0.2]]))
        forces = solution.outputs["drag"], solution.integral("p*n_y - nu*v_n", over="post")
        return [*(2 * force / (0.2**2 * 0.1) for force in forces), front - back]

    known = cached(
        lambda: {"values": solve(slice(0, count), 1), "finer": solve(slice(0, 1), 2)}, count, settings.seed
    )
    error = float(take(slice(0, 1)).errors(known["finer"]).max())
    published = np.array([list(COEFFICIENTS.values())])
    figures = Figures(SCHAEFER_TUREK, published, parts=tuple(COEFFICIENTS), read=coefficients, pictured="u")
    rows = [
        Row("Schäfer-Turek 2D-1", 1, lambda part: figures, reference_error=5e-7 / COEFFICIENTS["lift"]),
        Row("new draws of the four ranges", count, take, reference_error=error, chunk=4),
    ]
    return Suite("References: the published figures, and NGSolve. The velocity is one vector.", rows)


def l_shape(settings: Settings) -> Suite:
    points = _inside(settings, "L", (-1, -1), (1, 1), lambda x, y: (x > 0) | (y > 0))
    turned = points @ [1j, -1]  # its angle runs from 0 to 3π/2, between the notch's two sides
    exact = np.abs(turned) ** (2 / 3) * np.sin(2 / 3 * (np.angle(turned) % (2 * np.pi)))
    instances = Instances({}, exact[None], points=points)
    return Suite("Reference: the exact solution.", [Row("u", 1, lambda part: instances)])


def two_materials(settings: Settings) -> Suite:
    def holds(x: Array, y: Array) -> Array:
        return _clear((0.04, 0.04), 0.015, x, y) & _clear((0.13, 0.06), 0.02, x, y)

    interval, frames = 30, 20
    places = _inside(settings, "two materials", (0, 0), (0.2, 0.1), holds)[: POINTS // 10]
    times = np.repeat(interval * np.arange(1.0, frames + 1), len(places))
    points = np.column_stack([times, np.tile(places, (frames, 1))])

    def solve(part: slice, fineness: int) -> Array:
        return conduction.solve_two_materials(places, interval, frames, fineness=fineness).reshape(1, -1)

    row = _field("T - 293", points, solve, settings)
    return Suite("Reference: NGSolve. Errors are relative to the rise, at t = 30, 60, ..., 600.", [row])


def plate_source(numbers: Any, x: Any, y: Any, library: Any = np) -> Any:
    base, peak, a, b, width = numbers[1:6]
    return base + peak * library.exp(-((x - a) * (x - a) + (y - b) * (y - b)) / width**2)


def plate_edge(numbers: Any, x: Any, y: Any, library: Any = np) -> Any:
    a, b, c, d = numbers[6:]
    return a + b * library.cos(np.pi * x) + c * library.cos(np.pi * y) + d * library.sin(np.pi * (x + y))


def holed_plate(settings: Settings) -> Suite:
    count = settings.instances(20)
    draws = random_stream(settings.seed, "holed plate").uniform(*PLATE_RANGES, (count, 10))
    points = np.stack(
        [
            _inside(settings, f"holed plate {index}", (0, 0), (1, 1), partial(_clear, (0.5, 0.5), radius))
            for index, radius in enumerate(draws[:, 0])
        ]
    )

    def solve(part: slice, fineness: int) -> Array:
        one = partial(conduction.solve_holed_plate, order=5, size=0.08 / fineness)
        cases = zip(draws[part].tolist(), points[part], strict=True)
        return np.stack(
            [one(draw[0], partial(plate_source, draw), partial(plate_edge, draw), own) for draw, own in cases]
        )

    def take(part: slice) -> Instances:
        columns = draws[part].T[..., None]
        inputs = {
            "f": partial(plate_source, columns),
            "edge": partial(plate_edge, columns),
            "r": draws[part, 0],
        }
        return Instances(inputs, reference[part], points=points[part])

    reference, error = solved_and_checked(solve, count, 3, "holed plate", settings.seed)
    row = Row("new radii, sources and edges", count, take, reference_error=error, chunk=10)
    return Suite("References: NGSolve, on Kirchhoff's variable.", [row])


def heat_sink(settings: Settings) -> Suite:
    def holds(x: Array, y: Array, z: Array) -> Array:
        x, y, z = 1000 * np.abs([x, y, z])
        return np.where(z < 3, np.maximum(x, y) < 8, (z < 7) | (np.abs(x - 6) < 2) | (x > 16))

    points = _inside(settings, "heat sink", (-0.02, -0.015, 0), (0.02, 0.015, 0.027), holds)

    def solve(part: slice, fineness: int) -> Array:
        return conduction.solve_heat_sink(points, fineness=fineness)[None]

    return Suite(
        "Reference: NGSolve. Errors are relative to the rise.", [_field("T - 298", points, solve, settings)]
    )


def bracket(settings: Settings) -> Suite:
    def holds(x: Array, y: Array, z: Array) -> Array:
        return (np.minimum(x, z) < 0.012) & _clear((0.045, 0), 0.007, x, y)

    points = _inside(settings, "bracket", (0, -0.015, 0), (0.07, 0.015, 0.045), holds)

    def solve(part: slice, fineness: int) -> Array:
        return elasticity.solve_bracket(points, fineness=fineness)[None]

    row = _field("displacement", points, solve, settings)
    return Suite("Reference: NGSolve. The displacement is one vector.", [row])


def _inside(
    settings: Settings, label: str, low: Sequence[float], high: Sequence[float], holds: Callable[..., Array]
) -> Array:
    """(POINTS, d), evenly likely in a shape that fills over a fifth of the box from `low` to `high`."""
    points = random_stream(settings.seed, f"points, {label}").uniform(low, high, (6 * POINTS, len(low)))
    return points[holds(*points.T)][:POINTS]


def _clear(centre: tuple[float, float], radius: float, x: Array, y: Array) -> Array:
    return np.hypot(x - centre[0], y - centre[1]) > MARGIN * radius


def _field(name: str, points: Array, solve: Callable[[slice, int], Array], settings: Settings) -> Row:
    """The one instance of a fixed problem: the expression `name`, or else a vector of u, v and perhaps w."""
    values, error = solved_and_checked(solve, 1, 1, solve.__qualname__, settings.seed)
    instances = Instances({}, values[..., None], points=points, parts=(name,))
    if values.ndim == 3:
        instances = Vectors(**vars(instances), components="uvw"[: values.shape[2]])
    return Row(name, 1, lambda part: instances, reference_error=error)


def _figure(name: str, output: str, value: float, rounding: float, pictured: str) -> Row:
    def read(solution: Any) -> Any:
        return solution.outputs[output]

    figures = Figures({}, np.array([[value]]), parts=(output,), read=read, pictured=pictured)
    return Row(name, 1, lambda part: figures, reference_error=rounding / value)


SUITES: dict[str, Callable[[Settings], Suite]] = {
    suite.__name__: suite
    for suite in (nafems_t4, nafems_le1, post, l_shape, two_materials, holed_plate, heat_sink, bracket)
}
