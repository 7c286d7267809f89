"""The Poisson case, each instance on its own shape, against finite elements and a boundary integral."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from sno.evaluation.bench.case import Case, Peer
from sno.evaluation.bench.curved import StarElements
from sno.evaluation.bench.potential import solve_by_potential
from sno.evaluation.functions.base import Composed, in_turn, random_stream
from sno.evaluation.functions.series import gaussian_process
from sno.evaluation.functions.waves import paper_prior
from sno.evaluation.references import AtPoints
from sno.evaluation.references.finite_elements import solve_poisson
from sno.evaluation.references.star_mesh import MOST_SECTORS, Fan
from sno.evaluation.suites.poisson import CIRCLE, LENGTHS
from sno.inputs.samples import Samples
from sno.solving.model import Model

SAMPLES = np.linspace(-1, 1, 64)
DIRECTIONS = CIRCLE[::4]
QUERIES = 1_000
_RINGS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 23, 26, 30, 34)
_ARCS = (12, 16, 20, 24, 28, 32, 36, 40, 48, 56, 64, 80, 96)
_NODES = (32, 40, 44, 48, 52, 56, 64, 72, 80, 88, 96, 112, 128, 160)
_ORDERS = [[{"order": order, "arcs": arcs} for arcs in _ARCS] for order in (3, 4, 5)]
_REFERENCE_RINGS = 50


class Plane(Case):
    label = "Poisson"
    one_shape = False

    def __init__(self, count: int, checked: int = 16, density: int = 1) -> None:
        super().__init__(count, checked)
        random = random_stream(0, "bench, Poisson")
        shapes = paper_prior(random, np.full((count, 2), 3.0))
        self.radius = Composed(lambda g: 0.45 * np.tanh(0.3 * g) + 0.55, (shapes,))
        self.vertices = self.radius(*DIRECTIONS.T)[..., None] * DIRECTIONS
        self.shapes = np.arange(count) * (not self.one_shape)  # each instance's
        self.vertices = self.vertices[self.shapes]
        self.source = gaussian_process(random, in_turn(LENGTHS, count), [2, 2])
        self.data = gaussian_process(random, in_turn(np.repeat(LENGTHS, len(LENGTHS)), count), [2, 2])
        self.f, self.boundary = (
            self.source.on_grid(SAMPLES, SAMPLES),
            self.data(*self.vertices.T.swapaxes(1, 2)),
        )
        # Each query lies between the origin and a random place on a random edge.
        place, depth = random.random((2, count, density * QUERIES))
        self.points = np.array(
            [
                (Fan(vertices, 1).outline(turn) * np.sqrt(share)).T
                for vertices, turn, share in zip(self.vertices, place, depth, strict=True)
            ]
        )
        self.points = self.points[self.shapes]
        potentials = [[{"nodes": nodes, "modes": modes} for nodes in _NODES] for modes in (16, 24, 32)]
        self.peers = [
            Peer("scikit-fem", self._elements, [[{"rings": rings} for rings in _RINGS]]),
            Peer("NGSolve", self._curved, _ORDERS, needs="ngsolve"),
            Peer("boundary integral", self._potential, potentials),
        ]

    def solve(self, model: Model, count: int, finetune: bool) -> np.ndarray:
        solution = model.solve(
            f=Samples.on_grid(self.f[:count], x=SAMPLES, y=SAMPLES),
            boundary=Samples(self.vertices[:count], self.boundary[:count]),
            geometry=self.vertices[:count],
            finetune=finetune,
        )
        return solution(self.points[:count])

    def reference(self) -> np.ndarray:
        each = ((i, self.source[i : i + 1], self._boundary(i)) for i in range(self.checked))
        return np.array([self._solve_one(*instance, _REFERENCE_RINGS) for instance in each])

    def _boundary(self, instance: int) -> AtPoints:
        """The data on the smooth curve through the vertices, at each point's angle.

        The data's own values on the straight edges differ from these by their slope across the boundary,
        which no solver is given. Against those, no solver's error could fall below 0.04 %.
        """
        one, shape = (slice(i, i + 1) for i in (instance, self.shapes[instance]))

        def at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            directions = np.array([x, y]) / np.hypot(x, y)
            return self.data[one](*self.radius[shape](*directions) * directions)

        return at

    def _rounded(self, instance: int) -> np.ndarray:
        """The radii of the smooth curve that lies closest to the edges, along which w = 1/r has w'' = -w."""
        w, step = 1 / np.hypot(*self.vertices[instance].T), 2 * np.pi / len(DIRECTIONS)
        return 1 / (w + (np.diff(w, 2, prepend=w[-1], append=w[0]) + step**2 * w) / 12)

    def _meshed(self, instance: int, order: int, arcs: int) -> StarElements:
        return StarElements(self._rounded(instance)[:, None] * DIRECTIONS, self.points[instance], order, arcs)

    def _curved(self, count: int, order: int, arcs: int) -> np.ndarray:
        return np.array(
            [self._meshed(i, order, arcs).solve(self.f[i], self.boundary[i]) for i in range(count)]
        )

    def _potential(self, count: int, nodes: int, modes: int) -> np.ndarray:
        each = ((self.f[i], self._rounded(i), self.boundary[i], self.points[i]) for i in range(count))
        return np.array([solve_by_potential(*instance, nodes, modes) for instance in each])

    def _elements(self, count: int, rings: int) -> np.ndarray:
        return np.array([self._solve_one(i, *self._interpolants(i), rings) for i in range(count)])

    def _interpolants(self, instance: int) -> tuple[AtPoints, AtPoints]:
        f, values = RectBivariateSpline(SAMPLES, SAMPLES, self.f[instance]), self.boundary[instance]
        angles = np.linspace(0, 2 * np.pi, len(values) + 1)
        boundary = CubicSpline(angles, np.append(values, values[0]), bc_type="periodic")
        return lambda x, y: f.ev(x, y)[None], lambda x, y: boundary(np.arctan2(y, x))[None]

    def _solve_one(self, instance: int, f: AtPoints, boundary: AtPoints, rings: int) -> np.ndarray:
        nodes, u = solve_poisson(self.vertices[instance], f, boundary, rings=rings)
        return probe(Fan(self.vertices[instance], rings), nodes, u[0], self.points[instance])


class GivenPlane(Plane):
    """NGSolve keeps its mesh, its factors and the points' places, as `prepare` keeps its matrices."""

    label = "Poisson on a given shape"
    one_shape = True

    def __init__(self, count: int, checked: int = 9) -> None:
        super().__init__(count, checked)
        self.peers = [Peer("NGSolve", self._curved, _ORDERS, needs="ngsolve")]
        self._kept: dict[tuple[int, int], StarElements] = {}

    def prepared(self, model: Model) -> Callable[[int], np.ndarray]:
        outline, grid = self.vertices[0], {"x": SAMPLES, "y": SAMPLES}
        fast = model.prepare(self.points[0], f=grid, boundary=outline, geometry=outline)
        return lambda count: fast(f=self.f[:count], boundary=self.boundary[:count])

    def _meshed(self, instance: int, order: int, arcs: int) -> StarElements:
        if (order, arcs) not in self._kept:
            self._kept[order, arcs] = super()._meshed(0, order, arcs)
        return self._kept[order, arcs]


def probe(fan: Fan, nodes: np.ndarray, u: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A quadratic element solution at (n, 2) points.

    scikit-fem cannot search a curved mesh, and a fan needs no search if its vertices lie
    at evenly spaced angles from 0.
    """
    z = points[:, 0] + 1j * points[:, 1]
    turn = np.angle(z) / (2 * np.pi) % 1 % 1  # the first remainder can round up to 1
    depth = np.minimum(np.abs(z) / np.hypot(*fan.outline(turn)), 1 - 1e-9) * fan.rings
    sector, across = np.divmod(turn * fan.sectors, 1)
    (ring, outward), (place, sideways) = np.divmod(depth, 1), np.divmod(across * depth, 1)
    inward = (sideways > outward) * (fan.rings * (fan.rings + 1) / 2 - ring)
    cells = (sector * fan.rings**2 + ring * (ring + 1) / 2 + place + inward).astype(int)
    dofs = _element_dofs(fan.rings)[:, cells]
    corners = (nodes[:, 0] + 1j * nodes[:, 1])[dofs]
    first, second = corners[1] - corners[0], corners[2] - corners[0]
    area = (first.conj() * second).imag
    a, b, miss = np.zeros(len(z)), np.zeros(len(z)), z - corners[0]
    for _ in range(3):  # straight triangles need one pass, and those bent to the boundary the others
        a, b = a + (miss.conj() * second).imag / area, b + (first.conj() * miss).imag / area
        c = 1 - a - b
        shapes = np.array(
            [c * (2 * c - 1), a * (2 * a - 1), b * (2 * b - 1), 4 * c * a, 4 * a * b, 4 * c * b]
        )
        miss = z - (shapes * corners).sum(0)
    return (shapes * u[dofs]).sum(0)


@functools.cache
def _element_dofs(rings: int) -> np.ndarray:
    """(6, triangles), the same for every shape."""
    return Fan(CIRCLE[:: len(CIRCLE) // MOST_SECTORS], rings).mesh().dofs.element_dofs
