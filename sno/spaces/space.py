"""A problem on a product grid. This is the fixed domain; `star.py` adds a map that differs per instance."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from sno.problem.domain import Face
from sno.problem.relation import NORMAL, Orders, Relation
from sno.problem.statement import Problem
from sno.spaces.axis import Axis, Derivatives
from sno.spaces.instance import Instance
from sno.spaces.tensors import Table, along, spread

if TYPE_CHECKING:
    from sno.spaces.outline import Outline

Shape = dict[str, Tensor]  # Instance.shape


class Space:
    """Functions are tensors (batch, *shape). `relations` leaves out the conditions built into the axes."""

    deforms = False

    def __init__(self, problem: Problem, axes: Sequence[Axis], relations: Sequence[Relation]) -> None:
        self.problem, self.axes, self.relations = problem, tuple(axes), tuple(relations)
        self.shape = tuple(len(axis.nodes) for axis in axes)
        self.size = math.prod(self.shape)
        ends = list(itertools.accumulate(len(axis.names) for axis in axes))
        self.columns = [slice(end - len(axis.names), end) for axis, end in zip(axes, ends, strict=True)]
        self.zero: Orders = (0,) * len(problem.coordinates)
        self.weight_table = Table(functools.reduce(np.multiply.outer, [axis.weights for axis in axes]))
        self._nodes = [Table(axis.nodes) for axis in axes]
        self.interpolates = all(axis.ordered for axis in axes)  # with as many features as nodes, or nearly
        # A box, whose nodes are symmetric about the middle of each axis.
        self.mirrored = not problem.domain.curved

    @property
    def weights(self) -> Tensor:
        """The quadrature weights, (*shape), on the CPU; `weight_table.like(x)` puts them beside x."""
        return self.weight_table.like(torch.zeros(()))

    @functools.cache  # noqa: B019  (a process holds a handful of spaces)
    def refined(self, factor: float) -> "Space":
        """The same domain with `factor` times the nodes per axis, and features for any smooth function."""
        return type(self)(self.problem, [axis.refined(factor) for axis in self.axes], self.relations)

    # Faces

    def axis_of(self, face: Face) -> int:
        name = face.coordinate or self.problem.domain.curved[0]
        return next(index for index, axis in enumerate(self.axes) if name in axis.names)

    @functools.cache  # noqa: B019
    def face(self, face: Face) -> tuple[int, slice, np.ndarray]:
        axis = self.axis_of(face)
        return axis, *self.axes[axis].face(face.upper)

    def restrict(self, values: Tensor, face: Face | None) -> Tensor:
        if face is None:
            return values
        axis, nodes, _ = self.face(face)
        return values if values.shape[axis + 1] == 1 else values[(slice(None),) * (axis + 1) + (nodes,)]

    def shape_of(self, face: Face | None) -> tuple[int, ...]:
        if face is None:
            return self.shape
        axis, nodes, _ = self.face(face)
        return (*self.shape[:axis], len(range(self.shape[axis])[nodes]), *self.shape[axis + 1 :])

    # Coordinates

    def blocks(self, shape: Shape, like: Tensor) -> list[tuple[slice, Tensor]]:
        """The grid as a product of point sets: (their columns, points (1 or batch, n, columns))."""
        return [
            (columns, nodes.like(like)[None])
            for columns, nodes in zip(self.columns, self._nodes, strict=True)
        ]

    def coordinates(self, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        return {
            name: spread(column[None], index, len(self.axes))
            for index, axis in enumerate(self.axes)
            for name, column in zip(axis.names, self._nodes[index].like(like).T, strict=True)
        }

    def locations(self, shape: Shape, like: Tensor, face: Face | None = None) -> Tensor:
        """(1 or batch, nodes, coordinates)."""
        columns = [self.restrict(values, face) for values in self.coordinates(shape, like).values()]
        return torch.stack(torch.broadcast_tensors(*columns), -1).flatten(1, -2)

    def points(self, instance: Instance, face: Face | None = None) -> Tensor:
        return self.locations(instance.shape, instance.data[0], face)

    def lines(self, face: Face | None) -> tuple[np.ndarray, ...] | None:
        """The nodes per coordinate, where the grid is their tensor product."""
        if any(len(axis.names) > 1 for axis in self.axes):
            return None
        like = torch.zeros((), dtype=torch.float64)
        return tuple(
            self.restrict(line, face).flatten().numpy() for line in self.coordinates({}, like).values()
        )

    def normals(self, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        return self.coordinates(shape, like)  # on the unit sphere

    def features_at(
        self, points: Tensor, shape: Shape, outline: "Outline | None", dtype: torch.dtype
    ) -> tuple[list[Tensor], Tensor]:
        """Each axis' features at physical points (1 or batch, n, d), and whether each point is inside."""
        found = [self._axis_features(index, points, dtype) for index in range(len(self.axes))]
        return [table for table, _ in found], functools.reduce(
            torch.logical_and, [inside for _, inside in found]
        )

    def _axis_features(self, index: int, points: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        axis, own = self.axes[index], points[..., self.columns[index]]
        inside = axis.contains(own)
        # Far outside, a polynomial overflows, and its NaN would reach the gradients of the other points.
        own = torch.where(inside[..., None], own, self._nodes[index].like(own)[0])
        return axis.features(own).to(dtype), inside

    # Geometry: a fixed domain has none.

    def draw_shape(self, count: int, generator: torch.Generator, like: Tensor) -> Shape:
        return {}

    def shape_from(self, outline: "Outline | None") -> Shape:
        return {}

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

    # Derivatives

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
        self,
        face: Face | None,
        u: Derivatives | None,
        given: Mapping[str, Tensor],
        shape: Shape,
        like: Tensor,
    ) -> Callable[[str], Tensor]:
        """The value on a face of each name that a relation can hold."""

        @functools.cache
        def value(name: str) -> Tensor:
            function, orders = self.problem.names.derivatives.get(name, (name, self.zero))
            if function == "u" and u is not None:
                whole = u(orders)
            elif any(orders):
                whole = self.refined(1).derivatives(given[function], shape)(orders)
            elif name.startswith(NORMAL):
                whole = self.normals(shape, like)[name.removeprefix(NORMAL)]
            else:
                whole = given[name] if name in given else self.coordinates(shape, like)[name]
            return self.restrict(whole, face)

        return value
