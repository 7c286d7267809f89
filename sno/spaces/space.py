"""A problem on a product grid. This is the fixed domain; `star.py` adds a map that differs per instance."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sno.problem.domain import Face, Mean, Pins, Place, Seams
from sno.problem.part import Part
from sno.problem.places import Site
from sno.problem.relation import NORMAL, Orders, Relation
from sno.problem.statement import Problem
from sno.spaces.axis import Axis, Derivatives
from sno.spaces.instance import Instance
from sno.spaces.quadrature import Rule
from sno.spaces.tensors import Table, along, once_each, spread

if TYPE_CHECKING:
    from sno.formats.views import Region
    from sno.spaces.extent import Extent
    from sno.spaces.outline import Outline
    from sno.spaces.polar import PolarTable

Shape = dict[str, Tensor]  # Instance.shape
State = Sequence[Derivatives]  # of each unknown, in its unit


class Section(NamedTuple):
    nodes: np.ndarray  # flat indices, as a mesh where they form one
    across: int  # the columns of its two coordinates
    up: int
    to_scale: bool


class Blocks(NamedTuple):
    """A grid as a product of point sets."""

    sets: list[tuple[slice, Tensor]]  # their columns, and points (1 or batch, n, columns)
    symmetric: bool  # whether each is a line of nodes that mirror about their middle


class Space:
    """A function is a tensor (batch, *shape), and the unknowns are (batch, unknowns, *shape).

    Each unknown is held in its own unit, which `lookup` multiplies out. `relations` starts with the
    equations, and leaves out the conditions built into the axes.
    """

    moving_faces: tuple[Face, ...] = ()  # those whose nodes differ from instance to instance
    weak = False  # whether its relations are integrated against functions, and not held at the nodes

    def __init__(
        self,
        problem: Problem,
        axes: Sequence[Axis],
        relations: Sequence[Relation],
        units: Sequence[float] | None = None,
    ) -> None:
        self.problem, self.axes, self.relations = problem, tuple(axes), tuple(relations)
        self.unknowns = len(problem.unknowns)
        self.equations = self.relations[: self.unknowns]
        self.units = tuple(units or [1.0] * self.unknowns)
        self.shape = tuple(len(axis.nodes) for axis in axes)
        self.freedoms = self.size = math.prod(self.shape)  # at most so many values are independent
        ends = list(itertools.accumulate(len(axis.names) for axis in axes))
        self.columns = [slice(end - len(axis.names), end) for axis, end in zip(axes, ends, strict=True)]
        self.zero: Orders = (0,) * len(problem.coordinates)
        self.weight_table = Table(functools.reduce(np.multiply.outer, [axis.weights for axis in axes]))
        self._nodes = [Table(axis.nodes) for axis in axes]
        self.kept: dict[str, Any] = {}  # what solvers have built for this space, and lives as long

    @property
    def weights(self) -> Tensor:
        """The quadrature weights, (*shape), on the CPU; `weight_table.like(x)` puts them beside x."""
        return self.weight_table.like(torch.zeros(()))

    @once_each
    def refined(self, factor: float) -> "Space":
        """The same domain with `factor` times the nodes per axis, and features for any smooth function."""
        return self.with_axes([axis.refined(factor) for axis in self.axes])

    def with_axes(self, axes: Sequence[Axis]) -> "Space":
        return type(self)(self.problem, axes, self.relations, self.units)

    def lattice(self, coarsening: float | None = None) -> Sequence[Axis] | None:
        """Axes along which a function can be cut into patches, coarser where that is safe."""
        if coarsening is None:
            return self.axes
        return [axis.refined(max(coarsening, 4 / len(axis.nodes))) for axis in self.axes]

    def groups(self, tokens: int) -> np.ndarray | None:
        """Without a lattice, (*shape, 2): each node's token and its group there, if it has neighbours."""
        return None

    def measures(self, place: Place | None, like: Tensor) -> Tensor:
        """The weights of a weak form's integral over a place, averaged in time."""
        raise NotImplementedError

    def judged(self, sizes: Tensor) -> Tensor:
        """(batch, unknowns): what each error is measured against, given each unknown's own size."""
        return sizes

    def conforming(self, u: Tensor) -> Tensor:
        """The nearest unknowns that the space holds."""
        return u

    def resolves(self, coordinate: str, centre: Mapping[str, float], width: float) -> bool:
        """Whether enough nodes along a coordinate lie on a narrow feature."""
        nodes = self.axes[self.axis_along(coordinate)].nodes[:, 0]
        return bool((np.abs(nodes - centre[coordinate]) < 2 * width).sum() >= 3)

    def section(self, points: np.ndarray) -> Section:
        """A plane to draw, given the nodes' `points` (*shape, coordinates)."""
        nodes = np.arange(self.size).reshape(self.shape)[tuple(n // 2 for n in self.shape[:-2])]
        return Section(nodes, len(self.shape) - 2, len(self.shape) - 1, to_scale=False)

    # Inputs

    def unheld(self, sides: Sequence[Tensor], residuals: Sequence[Tensor]) -> Sequence[Tensor]:
        """Per relation: the values whose roughest part is what the grid cannot hold of an input."""
        return sides

    def reread(self, fit: Instance, first: Callable[[], Instance]) -> Instance:
        """The inputs, given their `fit` from a finer grid, and their `first` reading at the nodes."""
        return fit

    # Places: where a relation holds. None is the whole domain.

    def axis_of(self, face: Face) -> int:
        return self.axis_along(face.coordinate or self.problem.domain.curved[0])

    def axis_along(self, coordinate: str) -> int:
        return next(index for index, axis in enumerate(self.axes) if coordinate in axis.names)

    @once_each
    def face(self, face: Face) -> tuple[int, slice, np.ndarray]:
        axis = self.axis_of(face)
        return axis, *self.axes[axis].face(face.upper)

    @once_each
    def collapsing(self, place: Pins | Mean | Seams | Part) -> dict[int, Table]:
        """Per axis that the place holds or averages: the row (1, nodes) that does so."""
        assert not isinstance(place, Part), "only a mesh has parts"
        if isinstance(place, Mean):
            axes = dict.fromkeys(map(self.axis_along, place.coordinates))
            return {
                axis: Table(self.axes[axis].weights[None] / self.axes[axis].weights.sum()) for axis in axes
            }
        free = self.refined(1).axes
        pins = {self.axis_along(name): value for name, value in self.problem.domain.pins(place).items()}
        return {axis: Table(free[axis].interpolation(np.array([[value]]))) for axis, value in pins.items()}

    def across(self, place: Place | None) -> dict[int, np.ndarray]:
        """Per axis that does not run along the place: the matrix from its nodes there to independent data."""
        if isinstance(place, Face):
            return {self.axis_of(place): self.face(place)[2]}
        return {} if place is None else dict.fromkeys(self.collapsing(place), np.ones((1, 1)))

    def restrict(self, values: Tensor, place: Place | None) -> Tensor:
        if isinstance(place, Face):
            axis, nodes, _ = self.face(place)
            return values if values.shape[axis + 1] == 1 else values[(slice(None),) * (axis + 1) + (nodes,)]
        for axis, row in self.collapsing(place).items() if place else ():
            values = values if values.shape[axis + 1] == 1 else along(values, row.like(values), axis)
        return values

    def shape_of(self, place: Place | None) -> tuple[int, ...]:
        across = self.across(place)
        return tuple(across[axis].shape[1] if axis in across else n for axis, n in enumerate(self.shape))

    # Coordinates

    def blocks(self, shape: Shape, like: Tensor) -> Blocks:
        lines = [nodes.like(like)[None] for nodes in self._nodes]
        return Blocks(list(zip(self.columns, lines, strict=True)), all(axis.symmetric for axis in self.axes))

    def coordinates(self, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        return {
            name: spread(column[None], index, len(self.axes))
            for index, axis in enumerate(self.axes)
            for name, column in zip(axis.names, self._nodes[index].like(like).T, strict=True)
        }

    def coordinates_on(self, place: Place | None, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        found = {name: self.restrict(values, place) for name, values in self.coordinates(shape, like).items()}
        pins = place.values if isinstance(place, Pins) else ()  # a periodic coordinate does not interpolate
        return found | {name: torch.full_like(found[name], value) for name, value in pins}

    def locations(self, shape: Shape, like: Tensor, place: Place | None = None) -> Tensor:
        """(1 or batch, nodes, coordinates)."""
        columns = self.coordinates_on(place, shape, like).values()
        return torch.stack(torch.broadcast_tensors(*columns), -1).flatten(1, -2)

    def points(self, instance: Instance, place: Place | None = None) -> Tensor:
        return self.locations(instance.shape, instance.data[0], place)

    def lines(self, place: Place | None) -> tuple[np.ndarray, ...] | None:
        """The nodes per coordinate, where the grid is their tensor product."""
        if any(len(axis.names) > 1 for axis in self.axes):
            return None
        like = torch.zeros((), dtype=torch.float64)
        return tuple(line.flatten().numpy() for line in self.coordinates_on(place, {}, like).values())

    def normals(self, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        return self.coordinates(shape, like)  # on the unit sphere

    def rules(self, shape: Shape, site: Site) -> dict[tuple[str, ...], Rule]:
        """The factors of a rule for integrals, by their coordinates."""
        return {axis.names: axis.rule(site.rim) for axis in self.axes}

    def located(
        self, points: Tensor, shape: Shape, known: Mapping[str, Tensor]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Points (1 or batch, n, d) with any further columns that place them, and the names `known` there."""
        return points, dict(known)

    def spans(self, shape: Shape) -> dict[str, tuple[float, float]]:
        """The extent of these shapes, along the coordinates whose bounds are only a box around them."""
        return {}

    def region(self, extent: "Extent", shape: Shape) -> "Region":
        """What a picture of the first instance shows."""
        return extent.region(None if extent.outline is None else extent.outline.vertices[0].detach().numpy())

    def cells(self, shape: Shape) -> tuple[Tensor, np.ndarray, dict[str, Tensor]] | None:
        """Its own points in space (1 or batch, n, d), the simplices between them, and what places them."""
        return None

    def series(self, features: Tensor, orders: Orders, shape: Shape) -> tuple[Tensor, Orders]:
        """A derivative of a series in the axes' features, as a series and what `features_at` must add."""
        return features, orders

    def features_at(
        self,
        points: Tensor,
        shape: Shape,
        outline: "Outline | None",
        dtype: torch.dtype,
        orders: Orders | None = None,
    ) -> tuple[list[Tensor], Tensor]:
        """Each axis' features at physical points (1 or batch, n, d), and whether each point is inside."""
        found = [self._axis_features(index, points, dtype, orders) for index in range(len(self.axes))]
        return [table for table, _ in found], functools.reduce(
            torch.logical_and, [inside for _, inside in found]
        )

    def shortcut(self, rotations: Sequence[np.ndarray]) -> "PolarTable | None":
        """A faster way than `features_at` to many loose points, for modes with these `rotations`."""
        return None

    def _axis_features(
        self, index: int, points: Tensor, dtype: torch.dtype, orders: Orders | None
    ) -> tuple[Tensor, Tensor]:
        axis, own = self.axes[index], points[..., self.columns[index]]
        inside = axis.contains(own)
        # Far outside, a polynomial overflows, and its NaN would reach the gradients of the other points.
        own = torch.where(inside[..., None], own, self._nodes[index].like(own)[0])
        return axis.features(own, orders and orders[self.columns[index]]).to(dtype), inside

    # Geometry: a fixed domain has none.

    def draw_shape(self, count: int, generator: torch.Generator, like: Tensor) -> Shape:
        return {}

    def shape_from(self, outline: "Outline | None") -> Shape:
        return {}

    def vertices(self, shape: Shape) -> Tensor | None:
        """The `geometry` that stands for these shapes: (batch, n, 2)."""
        return None

    def mean_shape(self, like: Tensor) -> Shape:
        return {}

    def shape_context(self, shape: Shape) -> list[Tensor]:
        """What the network is told about the geometry."""
        return []

    def shape_warnings(self, shape: Shape) -> list[tuple[Tensor, str]]:
        return []

    def weighting(self, relation: Relation, shape: Shape) -> Tensor | float:
        """A factor on both sides of a relation that brings it closest to its form on the mean shape."""
        return 1.0

    def varying(self, relation: Relation) -> tuple[str, ...]:
        """The relation's terms that one matrix cannot capture for all instances."""
        return relation.varying

    def local_terms(self, relation: Relation) -> tuple[str, ...]:
        """Those of the varying terms that a rule applied at each node can make up for."""
        return relation.varying

    # Derivatives

    def state(self, u: Tensor, shape: Shape) -> State:
        """(batch, unknowns, *shape) -> each unknown's derivatives."""
        return [self.derivatives(values, shape) for values in u.unbind(1)]

    def derivatives(self, values: Tensor, shape: Shape) -> Derivatives:
        """Physical derivatives of a combination of the features, each computed once."""
        return functools.cache(functools.partial(self.along_axes, values))

    def along_axes(self, values: Tensor, orders: Orders) -> Tensor:
        for index, (axis, columns) in enumerate(zip(self.axes, self.columns, strict=True)):
            for table in axis.differentiation(orders[columns]) if any(orders[columns]) else ():
                values = along(values, table.like(values), index)
        return values

    def product_derivatives(self, factors: Sequence[Tensor]) -> Derivatives:
        """Derivatives, on the mean shape, of products of one combination (batch, features) per axis."""

        def derivative(orders: Orders) -> Tensor:
            lines = (
                spread(factor @ torch.from_numpy(axis.table(orders[columns])).T, index, len(self.axes))
                for index, (axis, columns, factor) in enumerate(
                    zip(self.axes, self.columns, factors, strict=True)
                )
            )
            return functools.reduce(torch.mul, lines)

        return functools.cache(derivative)

    def constrain(self, derivatives: Derivatives) -> Derivatives:
        for index, (axis, columns) in enumerate(zip(self.axes, self.columns, strict=True)):
            derivatives = axis.constrain(derivatives, index, columns)
        return derivatives

    def lookup(
        self, place: Place | None, u: State | None, given: Mapping[str, Tensor], shape: Shape, like: Tensor
    ) -> Callable[[str], Tensor]:
        """The value at a place of each name that a relation can hold, in the user's units."""
        unknowns = self.problem.unknowns

        @functools.cache
        def value(name: str) -> Tensor:
            function, orders = self.problem.names.derivatives.get(name, (name, self.zero))
            if function in unknowns and u is not None:
                index = unknowns.index(function)
                found = self._at(place, u[index](orders), shape)
                return found if self.units[index] == 1 else found * self.units[index]
            if any(orders):
                whole = self.refined(1).derivatives(given[function], shape)(orders)
            elif name.startswith(NORMAL):
                whole = self.normals(shape, like)[name.removeprefix(NORMAL)]
            elif name in given:
                whole = given[name]
            else:
                return self.coordinates_on(place, shape, like)[name]
            return self.restrict(whole, place)

        return value

    def _at(self, place: Place | None, values: Tensor, shape: Shape) -> Tensor:
        return self.restrict(values, place)
