"""A star-shaped region, mapped to the unit disk: x = centre + rho r(alpha) (cos alpha, sin alpha)."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sno.problem.domain import RIM, STAR_RADIUS, Mean, Place
from sno.problem.expressions import evaluate
from sno.problem.places import Site
from sno.problem.relation import NORMAL, Orders, Relation, total_order
from sno.problem.statement import Problem
from sno.spaces.axis import Axis, Derivatives
from sno.spaces.interval import Interval, lobatto
from sno.spaces.outline import Outline
from sno.spaces.polar import PolarTable
from sno.spaces.quadrature import Rule
from sno.spaces.shapes import REACH, TOLERANCE, draw_radii
from sno.spaces.space import Blocks, Section, Shape, Space
from sno.spaces.tensors import Table, along, spread, transform

# What the training shapes cover.
_ELONGATION = 12.0
_SIZES = (0.25, 1.0)
_OFFSET = 0.35
_FINE_STEEPNESS = 0.7  # root mean square; a triangle's corners give about 0.3


class Radial(Interval):
    """rho in (0, 1] with the weight rho, which leaves no node on the singular centre."""

    symmetric = False

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = lobatto(count + 1)
        return nodes[1:], (weights * (nodes + 1))[1:]


class StarSpace(Space):
    """The star's two coordinates are the axes rho and alpha. A shape is its `radii` and its centre."""

    moving_faces = (RIM,)

    def __init__(
        self,
        problem: Problem,
        axes: Sequence[Axis],
        relations: Sequence[Relation],
        units: Sequence[float] | None = None,
    ) -> None:
        super().__init__(problem, axes, relations, units)
        self.plane = problem.domain.star
        self.radial = self.axis_of(RIM)
        self.angular = self.radial + 1
        self._angles = Table(axes[self.angular].nodes.T)
        self._rho = Table(axes[self.radial].nodes.T)
        self._turn = axes[self.angular].differentiation((1,))[0]
        self._placed = any(name in relation.names for relation in relations for name in self.plane)
        self._sized = self._placed or not all(self._rescales(relation) for relation in relations)

    def _rescales(self, relation: Relation) -> bool:
        """Whether doubling the region only multiplies the relation by a power of two."""

        def value(stretch: float) -> float:
            def probe(name: str) -> Tensor:
                orders = relation.derivatives.get(name, (name, self.zero))[1]
                power = total_order(orders, relation.coordinates, self.plane)
                return torch.tensor(stretch**power / (1.7 + relation.names.index(name)), dtype=torch.float64)

            return float(evaluate(relation.expression, probe))

        return math.isclose(value(2.0), 2 ** relation.order(self.plane) * value(1.0), rel_tol=1e-9)

    def _on_angles(self, values: Tensor) -> Tensor:
        return spread(values, self.angular, len(self.axes))

    def _polar(self, like: Tensor) -> tuple[Tensor, Tensor]:
        return spread(self._rho.like(like), self.radial, len(self.axes)), self._on_angles(
            self._angles.like(like)
        )

    def _turned(self, values: Tensor) -> Tensor:
        return along(values, self._turn.like(values), self.angular)

    def _shape(self, radii: Tensor, centre: Tensor) -> Shape:
        centres = {name: self._on_angles(centre[:, [index]]) for index, name in enumerate(self.plane)}
        return {"star radii": self._on_angles(radii), **centres}

    def _rim(self, shape: Shape) -> tuple[Tensor, Tensor]:
        radii = shape["star radii"]
        angles = self._polar(radii)[1]
        return radii * angles.cos(), radii * angles.sin()

    def lattice(self, coarsening: float | None = None) -> Sequence[Axis]:
        return self.axes  # a shape shows in the detail

    def section(self, points: np.ndarray) -> Section:
        nodes = np.moveaxis(np.arange(self.size).reshape(self.shape), (self.radial, self.angular), (-2, -1))
        nodes = nodes[tuple(n // 2 for n in nodes.shape[:-2])]
        return Section(np.hstack([nodes, nodes[:, :1]]), self.radial, self.angular, to_scale=True)

    def shortcut(self, rotations: Sequence[np.ndarray]) -> PolarTable | None:
        radial, circle, *others = self.axes
        return PolarTable(radial, circle, rotations[0]) if isinstance(radial, Radial) and not others else None

    # Coordinates

    def coordinates(self, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        rho = self._polar(like)[0]
        mapped = {
            name: shape[name] + rho * rim for name, rim in zip(self.plane, self._rim(shape), strict=True)
        }
        return super().coordinates(shape, like) | mapped

    def blocks(self, shape: Shape, like: Tensor) -> Blocks:
        blocks, coordinates = super().blocks(shape, like), self.coordinates(shape, like)
        points = torch.stack([coordinates[name].flatten(1) for name in self.plane], -1)
        blocks.sets[self.radial : self.angular + 1] = [(slice(self.radial, self.angular + 1), points)]
        return blocks

    def lines(self, place: Place | None) -> None:
        return None

    def normals(self, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        x, y = (self._turned(rim) for rim in self._rim(shape))
        return {self.plane[0]: y / x.hypot(y), self.plane[1]: -x / x.hypot(y)}

    def rules(self, shape: Shape, site: Site) -> dict[tuple[str, ...], Rule]:
        like, place = shape["star radii"], RIM if site.rim else None
        values = {name: self.coordinates_on(place, shape, like)[name] for name in self.plane}
        if site.rim:
            values |= {NORMAL + name: normal for name, normal in self.normals(shape, like).items()}
            weights = torch.hypot(*map(self._turned, self._rim(shape)))
        else:
            shares = torch.from_numpy(self.axes[self.radial].weights / 2)  # those of rho d rho
            weights = self._jacobian(shape) * spread(shares[None], self.radial, len(self.axes))
        weights = weights.flatten(1) * 2 * math.pi / self.shape[self.angular]
        others = {axis.names: axis.rule() for axis in self.axes if axis.names[0] not in self.plane}
        return others | {self.plane: Rule(weights, {name: x.flatten(1) for name, x in values.items()})}

    def series(self, features: Tensor, orders: Orders, shape: Shape) -> tuple[Tensor, Orders]:
        """Derivatives in the plane are taken on the grid, where the map is known."""
        planar = tuple(n * (axis in (self.radial, self.angular)) for axis, n in enumerate(orders))
        if not any(planar):
            return features, orders
        values = transform(features, [Table(axis.table()) for axis in self.axes])
        derived = self.derivatives(values, {name: part.to(values) for name, part in shape.items()})(planar)
        rest = tuple(n - taken for n, taken in zip(orders, planar, strict=True))
        return transform(derived, [axis.analysis for axis in self.axes]), rest

    def features_at(
        self,
        points: Tensor,
        shape: Shape,
        outline: Outline | None,
        dtype: torch.dtype,
        orders: Orders | None = None,
    ) -> tuple[list[Tensor], Tensor]:
        assert outline is not None
        radii, circle = shape["star radii"].flatten(1), self.axes[self.angular]
        x, y = (
            points[..., self.radial + index] - shape[name].flatten(1) for index, name in enumerate(self.plane)
        )
        known = (x + y).isfinite()
        aside = known & ((x != 0) | (y != 0))
        x, y = torch.where(aside, x, 1e-15 * radii[:, :1]), torch.where(aside, y, 0)  # keeps gradients finite
        distance, alpha = x.hypot(y), torch.atan2(y, x)
        inside = known & outline.contains(x, y, alpha, TOLERANCE)
        # The solution was computed on the radii's Fourier series, so that is the map to invert.
        harmonics = circle.features(alpha[..., None].to(dtype))
        series = (radii @ circle.analysis.like(radii).T).to(dtype)
        rho = (distance.to(dtype) / (series[:, None] @ harmonics.mT)[:, 0]).clamp(0, REACH)
        tables = {self.radial: self.axes[self.radial].features(rho[..., None]), self.angular: harmonics}
        for index in set(range(len(self.axes))) - set(tables):
            tables[index], within = self._axis_features(index, points, dtype, orders)
            inside = inside & within
        return [tables[index] for index in range(len(self.axes))], inside

    # Geometry

    def draw_shape(self, count: int, generator: torch.Generator, like: Tensor) -> Shape:
        centre = torch.randn(count, 2, generator=generator, dtype=like.dtype, device=like.device)
        return self._shape(
            draw_radii(self._angles.like(like), count, generator), centre * 0.15 * self._placed
        )

    def shape_from(self, outline: Outline | None) -> Shape:
        assert outline is not None
        return self._shape(outline.radii(self._angles.like(outline.centre)[0]), outline.centre)

    def vertices(self, shape: Shape) -> Tensor:
        rims = zip(self.plane, self._rim(shape), strict=True)
        return torch.stack([(shape[name] + rim).flatten(1) for name, rim in rims], -1)

    def mean_shape(self, like: Tensor) -> Shape:
        return self._shape(torch.full_like(self._angles.like(like), STAR_RADIUS), like.new_zeros(1, 2))

    def shape_context(self, shape: Shape) -> list[Tensor]:
        logarithm = (shape["star radii"] / STAR_RADIUS).log()
        angles, steepness = self._polar(logarithm)[1], self._turned(logarithm)
        if not self._sized:
            logarithm = logarithm - logarithm.mean(self.angular + 1, keepdim=True)
        return [logarithm, steepness, self._turned(steepness), angles.cos(), angles.sin()]

    def shape_warnings(self, shape: Shape) -> list[tuple[Tensor, str]]:
        radii = shape["star radii"].flatten(1)
        size = radii.log().mean(1).exp()
        offset = torch.cat([shape[name].flatten(1) for name in self.plane], 1).norm(dim=1)
        # The equation holds the square of r'/r, so the grid must resolve twice its harmonics.
        circle = self.axes[self.angular]
        steepness = self._turned(shape["star radii"].log()).flatten(1) @ circle.analysis.like(radii).T
        return [
            (
                steepness[:, circle.size // 2 :].norm(dim=1) > _FINE_STEEPNESS,
                "geometry: its boundary has steep features too fine for the grid. Smooth it, or train with "
                "a larger encoder.grid.angle.",
            ),
            (
                radii.amax(1) > _ELONGATION * radii.amin(1),
                f"geometry: its longest radius is over {_ELONGATION:g} times its shortest. "
                "That is beyond the training shapes; use a mesh-based solver.",
            ),
            (
                self._sized & ((size < _SIZES[0]) | (size > _SIZES[1])),
                f"geometry: this equation depends on size, and was trained on mean radii from "
                f"{_SIZES[0]:g} to {_SIZES[1]:g}. Rescale the coordinates and the equation.",
            ),
            (
                self._placed & (offset > _OFFSET),
                f"geometry: this equation depends on position, and was trained on regions centred within "
                f"{_OFFSET:g} of the origin. Shift the coordinates and the equation.",
            ),
        ]

    def weighting(self, relation: Relation, shape: Shape) -> Tensor | float:
        order = relation.order(self.plane)
        if not order:
            return 1.0
        return (self._jacobian(shape) / STAR_RADIUS**2) ** (order / 2)

    def _jacobian(self, shape: Shape) -> Tensor:
        """r^2, as the grid's own Jacobian: at a corner, only that keeps the equation in divergence form."""
        x, y = self._rim(shape)
        return x * self._turned(y) - y * self._turned(x)

    def _at(self, place: Place | None, values: Tensor, shape: Shape) -> Tensor:
        if isinstance(place, Mean):
            areas = self._jacobian(shape)
            values = values * areas / areas.mean(self.angular + 1, keepdim=True)
        return self.restrict(values, place)

    def varying(self, relation: Relation) -> tuple[str, ...]:
        moves = relation.order(self.plane) or set(relation.names) - {*relation.terms, *self.problem.ranges}
        return tuple(relation.terms) if moves or isinstance(relation.face, Mean) else relation.varying

    def local_terms(self, relation: Relation) -> tuple[str, ...]:
        return ()  # a shape acts from afar

    # Derivatives

    def derivatives(self, values: Tensor, shape: Shape) -> Derivatives:
        """The chain rule. The map is differentiated on the grid as u is, so linear functions are exact."""
        rho = self._polar(values)[0]
        x, y = self._rim(shape)
        x_alpha, y_alpha = self._turned(x), self._turned(y)
        jacobian = x * y_alpha - y * x_alpha
        metric = {
            self.radial: (y_alpha / jacobian, -y / jacobian),
            self.angular: (-x_alpha / jacobian, x / jacobian),
        }
        outward = self.axes[self.radial].differentiation((1,))[0].like(values)

        @functools.cache
        def gradient(orders: Orders) -> tuple[Tensor, Tensor]:
            return along(derivative(orders), outward, self.radial), self._turned(derivative(orders)) / rho

        @functools.cache
        def derivative(orders: Orders) -> Tensor:
            for column, (radial, angular) in metric.items():
                if orders[column]:
                    lower = (*orders[:column], orders[column] - 1, *orders[column + 1 :])
                    if not lower[self.radial] + lower[self.angular]:
                        by_rho, by_alpha = gradient(lower)
                        return torch.addcmul(radial * by_rho, angular, by_alpha)
                    inner = derivative(lower)
                    flux = torch.addcmul(self._turned(angular * jacobian * inner) / jacobian, radial, inner)
                    return torch.addcmul(flux / rho, radial, along(inner, outward, self.radial))
            return self.along_axes(values, orders)

        return derivative

    def product_derivatives(self, factors: Sequence[Tensor]) -> Derivatives:
        return self.derivatives(super().product_derivatives(factors)(self.zero), self.mean_shape(factors[0]))
