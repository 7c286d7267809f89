"""A problem on a mesh, with or without time."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.problem.domain import TIME, Mean, Pins, Place
from sno.problem.expressions import value_of
from sno.problem.names import NORMAL, REGION, Orders
from sno.problem.part import Part
from sno.problem.places import Site
from sno.problem.relation import Relation
from sno.problem.statement import Problem
from sno.problem.vectors import components_of
from sno.problem.weak import MOVED, Tested
from sno.spaces.axis import Axis, Derivatives
from sno.spaces.extent import Extent
from sno.spaces.mesh.drawing import drawn_region, subdivided
from sno.spaces.mesh.elements import Elements, Trace
from sno.spaces.mesh.groups import clusters
from sno.spaces.mesh.locate import locator
from sno.spaces.mesh.mapping import mapping, modes
from sno.spaces.mesh.mesh import Mesh
from sno.spaces.mesh.parts import Parts
from sno.spaces.quadrature import Rule
from sno.spaces.space import Blocks, Section, Shape, Space, State
from sno.spaces.tensors import Table, along, once_each, spread

if TYPE_CHECKING:
    from sno.formats.views import Region

_COMPONENT = 0.5  # of its vector: the least that a component counts as
_LOCAL = "local:"  # prefix of a rule's columns that locate its points
_DOUBLE = torch.zeros((), dtype=torch.float64)


class MeshSpace(Space):
    """A `Shape` holds the ranges that move the mesh. Weak relations are already those on the unmoved one."""

    def __init__(
        self,
        problem: Problem,
        axes: Sequence[Axis],
        relations: Sequence[Relation],
        units: Sequence[float] | None = None,
    ) -> None:
        super().__init__(problem, axes, relations, units)
        ((self.index, self.elements),) = [(i, x) for i, x in enumerate(axes) if isinstance(x, Elements)]
        self.mesh, self.locator, self.names = self.elements.mesh, locator(self.elements), self.elements.names
        self.parts, self.weak = _parts(self.mesh, problem), isinstance(relations[0], Tested)
        self.freedoms = self.size // len(self.elements.nodes) * self.elements.size
        self.own = self.columns[self.index]

    def last(self, function: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
        """Applies a function that takes the mesh's axis last."""
        return function(values.movedim(self.index + 1, -1)).movedim(-1, self.index + 1)

    def _spread(self, values: Tensor) -> Tensor:
        return spread(values, self.index, len(self.axes))

    def lattice(self, coarsening: float | None = None) -> None:
        return None

    def groups(self, tokens: int) -> np.ndarray:
        return clusters(self.elements, self.shape, self.index, tokens)

    def section(self, points: np.ndarray) -> Section:
        nodes = np.moveaxis(np.arange(self.size).reshape(self.shape), self.index, -1).reshape(
            -1, len(self.elements.nodes)
        )
        return Section(nodes[len(nodes) // 2], self.own.start, self.own.start + 1, to_scale=True)

    def measures(self, place: Place | None, like: Tensor) -> Tensor:
        own = self.trace(place).measures if isinstance(place, Part) else self.elements.measures.ravel()
        return self.weight_table.like(like).sum(self.index, keepdim=True) * self._spread(
            like.new_tensor(own)[None]
        )

    def judged(self, sizes: Tensor) -> Tensor:
        """A vector's small component is mostly the singularities at edges, which no mesh resolves."""
        own, units, sizes = components_of(self.problem), sizes.new_tensor(self.units), sizes.clone()
        whole = (sizes * units)[:, own].norm(dim=1, keepdim=True)
        sizes[:, own] = sizes[:, own].maximum(_COMPONENT * whole / units[own])
        return sizes

    def conforming(self, u: Tensor) -> Tensor:
        project = self.last(lambda x: self.elements.synthesised(self.elements.analysed(x)), u.flatten(0, 1))
        return project.reshape(u.shape)

    def resolves(self, coordinate: str, centre: Mapping[str, float], width: float) -> bool:
        return (
            super().resolves(coordinate, centre, width)
            if coordinate == TIME
            else not self.coarse(centre, width).any()
        )

    def coarse(self, centre: Mapping[str, float], width: float) -> np.ndarray:
        """The cells near a narrow feature whose points lie too far apart for it."""
        ends, near = self.mesh.ends, np.ones(len(self.mesh), bool)
        for column, name in enumerate(self.names):
            if name in centre:
                near &= (ends[..., column].min(1) < centre[name] + width) & (
                    ends[..., column].max(1) > centre[name] - width
                )
        return near & (self.mesh.widths > 2.5 * self.elements.degree * width)

    # Places

    def trace(self, place: Part | Pins) -> Trace:
        return _trace(self.elements, self.parts, place)

    def across(self, place: Place | None) -> dict[int, np.ndarray]:
        if isinstance(place, Part | Pins | Mean):
            return {self.index: np.zeros((0, 1 if isinstance(place, Mean) else self.trace(place).count))}
        return super().across(place)

    def restrict(self, values: Tensor, place: Place | None) -> Tensor:
        if not isinstance(place, Part | Pins):
            return super().restrict(values, place)
        return values if values.shape[self.index + 1] == 1 else self.last(self.trace(place).restrict, values)

    # Geometry

    def monomials(self, shape: Mapping[str, Tensor], like: Tensor = _DOUBLE) -> Tensor:
        """(1 or batch, monomials). Without the ranges, those of the unmoved mesh."""
        found, powers = like.new_ones(1, len(self.mesh.powers)), self.mesh.powers
        for column, (name, (low, high)) in enumerate(self.problem.shape_ranges.items()):
            share = (
                (2 * shape[name].reshape(-1, 1).to(like) - low - high) / (high - low)
                if name in shape
                else like.new_zeros(1, 1)
            )
            table = torch.cat([share**power for power in range(powers.max() + 1)], 1)
            found = found * table[:, powers[:, column]]
        return found

    def draw_shape(self, count: int, generator: torch.Generator, like: Tensor) -> Shape:
        if self.weak:
            return {}
        shares = torch.rand(
            len(self.problem.shape_ranges), count, *[1] * len(self.axes), generator=generator
        ).to(like)
        pairs = zip(self.problem.shape_ranges.items(), shares, strict=True)
        return {name: low + (high - low) * share for (name, (low, high)), share in pairs}

    def blocks(self, shape: Shape, like: Tensor) -> Blocks:
        found = super().blocks(shape, like)
        if shape:
            found.sets[self.index] = self.own, self._points(shape, like).mT
        return found

    def _points(self, shape: Mapping[str, Tensor], like: Tensor) -> Tensor:
        """(1 or batch, d, nodes)."""
        return torch.tensordot(self.monomials(shape, like), modes(self.elements, None)[0].like(like), 1)

    def coordinates(self, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        found = super().coordinates(shape, like)
        if shape:
            found |= dict(
                zip(self.names, map(self._spread, self._points(shape, like).unbind(1)), strict=True)
            )
        return found

    def coordinates_on(self, place: Place | None, shape: Shape, like: Tensor) -> dict[str, Tensor]:
        return {name: self.restrict(values, place) for name, values in self.coordinates(shape, like).items()}

    def _moved(self, place: Place | None, shape: Mapping[str, Tensor], like: Tensor) -> dict[str, Tensor]:
        trace = self.trace(place) if isinstance(place, Part | Pins) else None
        return mapping(self.elements, trace, self.monomials(shape, like))

    def lookup(
        self, place: Place | None, u: State | None, given: Mapping[str, Tensor], shape: Shape, like: Tensor
    ) -> Callable[[str], Tensor]:
        plain = super().lookup(place, u, given, shape, like)
        moved = functools.cache(lambda: self._moved(place, given if self.weak else shape, like))

        def value(name: str) -> Tensor:
            if name.startswith(MOVED):
                return self._spread(moved()[name.removeprefix(MOVED)])
            if name.startswith(NORMAL):
                return self._spread(moved()[f"normal {self.names.index(name.removeprefix(NORMAL))}"])
            if name.startswith(REGION):
                trace = self.trace(place) if isinstance(place, Part | Pins) else None
                inside = self._inside(name).like(like)
                own = inside if trace is None else inside[trace.cells]
                return self._spread(own.repeat_interleave(self.shape_of(place)[self.index] // len(own))[None])
            return plain(name)

        return value

    @once_each
    def _inside(self, name: str) -> Table:
        """(cells,): a region's indicator."""
        return Table(
            self.parts.cells(Part("name", name, name.removeprefix(REGION)))[self.mesh.roots].astype(float)
        )

    # Derivatives, along the unmoved mesh

    def derivatives(self, values: Tensor, shape: Shape) -> Derivatives:
        @functools.cache
        def along_edges(orders: Orders) -> Tensor:
            return self.elements.along_edges(derivative(orders).movedim(self.index + 1, -1))

        @functools.cache
        def derivative(orders: Orders) -> Tensor:
            if not any(orders):
                return values
            column = next((k for k in range(self.own.start, self.own.stop) if orders[k]), None)
            if column is None:
                (table,) = self.axes[1 - self.index].differentiation((sum(orders),))
                return along(values, table.like(values), 1 - self.index)
            lower = (*orders[:column], orders[column] - 1, *orders[column + 1 :])
            return self.elements.turned(along_edges(lower), column - self.own.start).movedim(
                -1, self.index + 1
            )

        return derivative

    def along_axes(self, values: Tensor, orders: Orders) -> Tensor:
        return self.derivatives(values, {})(orders)

    # Answers

    def rules(self, shape: Shape, site: Site) -> dict[tuple[str, ...], Rule]:
        found = {axis.names: axis.rule() for axis in self.axes if axis is not self.elements}
        elements, part, trace = self.elements, site.part, None
        if part is not None:
            self.parts.check_ends(part)
        if part is None or self.parts.is_inside(part):
            cells = (
                np.arange(len(self.mesh))
                if part is None
                else np.flatnonzero(self.parts.cells(part)[self.mesh.roots])
            )
            local, weights = (
                np.tile(elements.element.points, (len(cells), 1, 1)),
                elements.measures[cells].ravel(),
            )
            moved = {
                name: elements.by_cell(x)[:, cells].flatten(1)
                for name, x in self._moved(None, shape, _DOUBLE).items()
            }
        else:
            trace, moved = self.trace(part), self._moved(part, shape, _DOUBLE)
            cells, local, weights = trace.cells, trace.local, trace.measures
        columns = np.c_[cells.repeat(local.shape[1]), local.reshape(len(weights), -1)].T
        rule = Rule.of(weights, {f"{_LOCAL}{k}": column for k, column in enumerate(columns)})
        values = {x: moved[f"point {i}"] for i, x in enumerate(self.names)}
        values |= {NORMAL + x: moved[f"normal {i}"] for i, x in enumerate(self.names) if trace}
        return found | {
            self.names: Rule(rule.weights * moved["area" if trace else "volume"], rule.values | values)
        }

    def touching(self, site: Site) -> np.ndarray:
        """Whether each cell lies at a site's point, or on its part of the boundary."""
        mesh, cells = self.mesh, np.zeros(0, int)
        if site.part is not None and not self.parts.is_inside(site.part):
            return np.isin(np.arange(len(mesh)), self.trace(site.part).cells)
        if site.pins.keys() >= set(self.names):
            point = [value_of(sympy.S(site.pins[x]), self.parts.middles.__getitem__) for x in self.names]
            cell = int(self.locator.locate(_DOUBLE.new_tensor([[point]]), self.monomials({}))[0, 0, 0])
            cells = np.array([cell] * (cell >= 0), int)
        return np.asarray(np.isin(mesh.cells, mesh.cells[cells]).any(1))

    def located(
        self, points: Tensor, shape: Shape, known: Mapping[str, Tensor]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        if columns := [values for name, values in known.items() if name.startswith(_LOCAL)]:
            places = torch.stack(columns, -1)
        else:
            places = self.locator.locate(points[..., self.own], self.monomials(shape))
        rows, names = max(len(points), len(places)), (REGION + name for name in self.parts.geometry.regions)
        regions = {name: self._inside(name).like(places)[places[..., 0].long()] for name in names}
        return torch.cat([points.expand(rows, -1, -1), places.expand(rows, -1, -1)], 2), {**known, **regions}

    def values_at(self, coefficients: Tensor, points: Tensor, orders: Orders, shape: Shape) -> Tensor:
        """From the values at Lagrange's nodes, (batch, times, size), at `located` points."""
        local = self.locator.differentiated(
            self.elements.gathered(coefficients), orders[self.own], self.monomials(shape)
        )
        places, parts = points[..., len(orders) :], []
        if len(self.axes) == 1:
            return self.locator.values(local, places, points.new_ones(1, points.shape[1], 1))
        axis, column = self.axes[1 - self.index], self.columns[1 - self.index]
        for times, own in zip(points[..., column].split(50_000, 1), places.split(50_000, 1), strict=True):
            weights = axis.features(times, orders[column]) @ axis.analysis.like(times)
            parts.append(
                self.locator.values(local, own, weights).masked_fill(~axis.contains(times), math.nan)
            )
        return torch.cat(parts, 1)

    def spans(self, shape: Shape) -> dict[str, tuple[float, float]]:
        points = self.locator.shapes(self.monomials(shape).detach()).flatten(0, 2)
        return {
            name: (float(own.min()), float(own.max())) for name, own in zip(self.names, points.T, strict=True)
        }

    def region(self, extent: Extent, shape: Shape) -> "Region":
        monomials = self.monomials(shape).detach()[:1]
        plain = extent.region()
        bounds = plain.bounds | self.spans({name: values[:1] for name, values in shape.items()})
        return drawn_region(self.locator, monomials, bounds, plain.long)

    def cells(self, shape: Shape) -> tuple[Tensor, np.ndarray, dict[str, Tensor]]:
        points, cells, places = subdivided(self.locator, self.monomials(shape).detach())
        return (
            points,
            cells,
            {f"{_LOCAL}{k}": column[None] for k, column in enumerate(torch.from_numpy(places).T)},
        )


@once_each
def _parts(mesh: Mesh, problem: Problem) -> Parts:
    return Parts(problem, mesh)


@once_each
def _trace(elements: Elements, parts: Parts, place: Part | Pins) -> Trace:
    if isinstance(place, Part):
        return Trace.on_faces(elements, *elements.mesh.faces_in(parts.faces(place)))
    point = _DOUBLE.new_tensor([[[value for _, value in place.values]]])
    cell, *local = locator(elements).locate(point, torch.eye(len(elements.mesh.powers)).double()[:1])[0, 0]
    if cell < 0:
        raise SnoError(
            f"problem.conditions: {parts.problem.domain.describe(place)} lies outside the shape. Move it."
        )
    return Trace(elements, np.array([int(cell)]), np.array([[local]], float))
