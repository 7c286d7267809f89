"""The unit ball: quasi-random nodes, and polynomials of bounded total degree as features."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.special
import torch
from torch import Tensor

from sno import limits
from sno.problem.domain import RIM
from sno.problem.relation import NORMAL, Orders
from sno.spaces.axis import SMOOTH, Axis, Derivatives, chebyshev, chebyshev_derivative, orthonormalising
from sno.spaces.fitting import fitted
from sno.spaces.instance import Instance
from sno.spaces.interval import TOLERANCE
from sno.spaces.quadrature import Rule, ball_rule, sphere_rule
from sno.spaces.space import Section, Space
from sno.spaces.tensors import Table, spread

_DRAWN_NODES = 500


def ball_sizes(dimensions: int, degree: int) -> tuple[int, int]:
    """The numbers of features and of inner nodes."""
    features = math.comb(degree + dimensions, dimensions)
    return features, max(4 * features, min(16 * features, 3000))


class Ball(Axis):
    """With `vanishes`, each feature has the factor 1 - |x|^2. Without, the last nodes lie on the sphere."""

    symmetric = False
    bounds = (-1.0, 1.0)

    def __init__(self, names: tuple[str, ...], degree: int, vanishes: bool, density: float = 1) -> None:
        self.names, self.degree, self.vanishes = names, degree, vanishes
        dimensions = len(names)
        # In many dimensions the degree must stay low. A Gaussian factor, which the prior's eigenfunctions
        # have too, then nearly halves the error.
        self._bell = degree / 4.5 if vanishes and dimensions > 3 else 0.0
        powers = [
            np.bincount(chosen, minlength=dimensions).astype(int) if chosen else np.zeros(dimensions, int)
            for total in range(degree + 1)
            for chosen in itertools.combinations_with_replacement(range(dimensions), total)
        ]
        self._powers = Table(np.array(powers).T)
        degrees = self._powers.array.sum(0)
        self.roughness = degrees / (degree + 1)
        self._traces = int((degrees >= degree - 1).sum())  # independent polynomials on the sphere
        self.spare = 0 if vanishes else self._traces
        self._inner = round(density * ball_sizes(dimensions, degree)[1])
        self.nodes = _quasi_random(self._inner, dimensions)
        self.weights = np.full(self._inner, 1 / self._inner)
        if not vanishes:
            sphere = _quasi_random(4 * self._traces, dimensions)
            self.nodes = np.concatenate([self.nodes, sphere / np.linalg.norm(sphere, axis=1, keepdims=True)])
            self.weights = np.pad(self.weights, (0, len(sphere)))

    def features(self, points: Tensor, orders: Orders | None = None) -> Tensor:
        return self._raw(points, orders or (0,) * len(self.names)) @ self._mixing.like(points)

    def contains(self, points: Tensor) -> Tensor:
        return points.norm(dim=-1) <= 1 + 2 * TOLERANCE

    def refined(self, factor: float) -> "Ball":
        finer = Ball(self.names, self.degree, vanishes=False, density=factor)
        if self.vanishes:
            finer.nodes, finer.weights = finer.nodes[: finer._inner], finer.weights[: finer._inner]
        return finer

    def fit_functions(self, free: Axis, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's own features fit its inputs best, given smooth ones for the rim."""
        (values, table), smooth = super().fit_functions(free, points), free.roughness < SMOOTH
        own = self.features(torch.from_numpy(points)).numpy()
        return np.hstack([own, values[:, smooth]]), np.hstack([self.table(), table[:, smooth]])

    def face(self, upper: bool) -> tuple[slice, np.ndarray]:
        rim = slice(self._inner, None)
        traces = np.linalg.svd(self.table()[rim], full_matrices=False)[0][:, : self._traces]
        return rim, traces.T / math.sqrt(len(traces))

    def rule(self, rim: bool = False) -> Rule:
        points, weights = (sphere_rule if rim else ball_rule)(len(self.names), self.degree + 3)
        values = dict(zip(self.names, points.T, strict=True))
        return Rule.of(weights, values | {NORMAL + name: column for name, column in values.items() if rim})

    def constrain(self, derivatives: Derivatives, axis: int, columns: slice) -> Derivatives:
        @functools.cache
        def constrained(orders: Orders) -> Tensor:
            def inner(own: Orders) -> Tensor:
                return derivatives((*orders[: columns.start], *own, *orders[columns.stop :]))

            like = inner(orders[columns])
            x = [spread(column[None], axis, like.ndim - 1) for column in self._columns.like(like)]
            return _times_envelope(inner, x, orders[columns])

        return constrained if self.vanishes else derivatives

    @functools.cached_property
    def _columns(self) -> Table:
        return Table(self.nodes.T)

    @functools.cached_property
    def _mixing(self) -> Table:
        values = self._raw(torch.from_numpy(self.nodes), (0,) * len(self.names))
        return Table(orthonormalising(values.numpy(), self.weights))

    def _raw(self, points: Tensor, orders: Orders) -> Tensor:
        count = self.degree + 1 + limits.DERIVATIVE_ORDER
        lines = (
            chebyshev(points, count) * (-self._bell * points[..., None] ** 2).exp()
        )  # (..., coordinates, count)
        # (p(x) exp(-bell x^2))' = (p' - 2 bell x p) exp(-bell x^2), and 2 x T_k = T_(k-1) + T_(k+1).
        twice_x = np.eye(count, k=1) + np.eye(count, k=-1)
        twice_x[1, 0] = 2
        step = chebyshev_derivative(count, 1) - self._bell * twice_x

        def products(own: Orders) -> Tensor:
            factors = (
                (lines[..., index, :] @ points.new_tensor(np.linalg.matrix_power(step, order)))[..., powers]
                for index, (order, powers) in enumerate(zip(own, self._powers.like(points), strict=True))
            )
            return functools.reduce(torch.mul, factors)

        return (
            _times_envelope(products, list(points.split(1, -1)), orders)
            if self.vanishes
            else products(orders)
        )


class BallSpace(Space):
    """Its nodes form no grid, and its features are too few to interpolate them."""

    def lattice(self, coarsening: float | None = None) -> None:
        return None

    def section(self, points: np.ndarray) -> Section:
        """The nodes that are nearest to a plane."""
        axis = self.axis_of(RIM)
        nodes, first = (
            np.moveaxis(np.arange(self.size).reshape(self.shape), axis, -1),
            self.columns[axis].start,
        )
        nodes = nodes[tuple(length // 2 for length in nodes.shape[:-1])]
        offsets = points.reshape(self.size, -1)[nodes, first + 2 : self.columns[axis].stop]
        nearest = np.linalg.norm(offsets, axis=1).argsort(kind="stable")
        return Section(
            nodes[nearest[: _DRAWN_NODES if offsets.size else None]], first, first + 1, to_scale=True
        )

    def unheld(self, sides: Sequence[Tensor], residuals: Sequence[Tensor]) -> Sequence[Tensor]:
        return residuals  # the features drop much of both sides

    def reread(self, fit: Instance, first: Callable[[], Instance]) -> Instance:
        """Only the change in the features' fit is added to the first reading."""
        reading = first().to(torch.float64)
        own = fitted(self, reading, self, self)
        return Instance(
            [x + y - z for x, y, z in zip(reading.data, fit.data, own.data, strict=True)],
            {name: x + fit.given[name] - own.given[name] for name, x in reading.given.items()},
            fit.shape,
        )


def _times_envelope(derivatives: Derivatives, x: list[Tensor], orders: Orders) -> Tensor:
    """A derivative of (1 - |x|^2) g from those of g, by Leibniz's rule."""
    result = (1 - torch.stack(x).square().sum(0)) * derivatives(orders)
    for index, order in enumerate(orders):
        for taken, weight in ((1, 2 * order * x[index]), (2, order * (order - 1)))[:order]:
            result = result - weight * derivatives((*orders[:index], order - taken, *orders[index + 1 :]))
    return result


def _quasi_random(count: int, dimensions: int) -> np.ndarray:
    """A Kronecker sequence in the ball. Model files rely on it, so it comes from no library's generator."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][:dimensions]) % 1
    index = np.arange(count)[:, None] + 0.5
    directions = scipy.special.ndtri(index * steps % 1)
    radii = (index / count) ** (1 / dimensions)
    return radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
