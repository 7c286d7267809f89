"""The suite of a problem that has no reference solver: exact pairs from the model's own sampler.

The sampler gives inputs as values on the model's grid, so this suite alone enters below `model.solve`.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from sno.evaluation.functions.base import random_stream
from sno.evaluation.report import percent
from sno.evaluation.rows import Instances, Row, Settings, Suite
from sno.inputs.given import Inputs
from sno.models.basis import Basis
from sno.problem.domain import Face, Place
from sno.problem.part import Part
from sno.solving.contraction import contract
from sno.solving.model import Model
from sno.solving.series import Series
from sno.solving.solution import Solution
from sno.spaces.instance import Instance
from sno.spaces.mesh.elements import Elements
from sno.spaces.mesh.simplex import simplex
from sno.spaces.outline import Outline
from sno.spaces.space import Space
from sno.spaces.tensors import Table, transform
from sno.training.sizing.cases import directly, further_cases
from sno.trust import refinement

DESCRIPTION = (
    "This problem has no independent reference. These are manufactured solutions from the model's own "
    "sampler,\nwith a seed that training never uses: they say nothing about inputs unlike the prior."
)
_FAMILY = (
    "This problem has no independent reference. New instances like the examples are compared with the same "
    "solver\non a finer grid. The manufactured solutions are exact, and come from the model's own sampler."
)
_NO_INPUTS = (
    "This problem has no independent reference, and one answer, whose error estimate is {}.\nThe grid is "
    "made for that answer, so these manufactured solutions have only the prior's smoothest scale."
)


def suite(model: Model, settings: Settings) -> Suite:
    count = settings.instances(100)
    sampler = model.operator.encoder.sampler(torch.float64)
    name, description = "manufactured, from the prior", DESCRIPTION
    if not model.problem.inputs:
        smoothest = {x: tuple(sorted(scales)[:1]) for x, scales in sampler.prior.scales.items()}
        sampler.prior, name = replace(sampler.prior, scales=smoothest), "manufactured, smooth"
        description = _NO_INPUTS.format(percent(model.solve().error_estimate))

    def draw(index: int) -> tuple[Instance, torch.Tensor]:
        # Training and validation seeds all have bit 31 set.
        seed = int(random_stream(settings.seed, f"manufactured {index}").integers(2**31))
        batch = sampler.draw(1, torch.Generator().manual_seed(seed))
        return batch.instance, batch.u

    rows = [_row(name, count, draw, model)]
    if model.examples and model.problem.inputs and model.operator.linear.exact:
        rows, description = [_like_the_examples(model, settings), *rows], _FAMILY
    return Suite(description, rows)


def _like_the_examples(model: Model, settings: Settings) -> Row:
    """New mixtures of the examples and draws of the ranges, in their first window."""
    space, count = model.operator.space, settings.instances(10)
    examples = [{name: x for name, x in one.items() if name != "until"} for one in model.examples]
    seed = int(random_stream(settings.seed, "like the examples").integers(2**31, 2**62))
    cases, fine = further_cases(model.problem, examples, count, seed), refinement.finer(space)

    def solved(index: int) -> tuple[Instance, torch.Tensor]:
        (own,) = cases[index].solve(space, [], directly(space))
        (better,) = cases[index].solve(fine, [refinement.moved(own.u, space, fine)], directly(fine, 1e-7))
        return own.instance, refinement.moved(better.u, fine, space)

    return _row("like the examples", count, solved, model)


def _row(name: str, count: int, draw: Callable[[int], tuple[Instance, torch.Tensor]], model: Model) -> Row:
    space = model.operator.space

    def take(part: slice) -> Instances:
        instances, solutions = zip(*map(draw, range(count)[part]), strict=True)
        return _Drawn(
            {},
            _physical(space, torch.cat(solutions)),
            weights=space.weight_table.array.ravel(),
            parts=space.problem.unknowns,
            given=_OnGrid(space, _joined(instances)),
            basis=model.operator.basis,
        )

    return Row(name, count, take, chunk=25)


def _physical(space: Space, u: torch.Tensor) -> np.ndarray:
    """(batch, *shape, unknowns), in the user's units."""
    return u.movedim(1, -1).cpu().numpy() * space.units


def _joined(instances: tuple[Instance, ...]) -> Instance:
    return Instance(
        [torch.cat(values) for values in zip(*(one.data for one in instances), strict=True)],
        {name: torch.cat([one.given[name] for one in instances]) for name in instances[0].given},
        {name: torch.cat([one.shape[name] for one in instances]) for name in instances[0].shape},
    )


class _OnGrid(Inputs):
    """Inputs that exist only at the model's nodes, so that a finer reading finds nothing new."""

    def __init__(self, space: Space, instance: Instance) -> None:
        self.space, self.problem, self.instance = space, space.problem, instance
        self.batch, self.readers = len(instance), {}
        self.shape = instance.shape | {name: instance.given[name] for name in space.problem.shape_ranges}
        self.until, self.tensor, vertices = None, False, space.vertices(instance.shape)
        self.outline = None if vertices is None else Outline.from_vertices(vertices)

    def read(self, rows: slice, shift: float = 0.0, finer: tuple[Space, Space] | None = None) -> Instance:
        own, (inner, outer) = self.instance[rows], finer or (self.space, self.space)

        def moved(values: torch.Tensor, place: Place | None = None) -> torch.Tensor:
            for axis, length in enumerate(values.shape[1:]):
                target = outer if place else inner
                if length > 1 and target.axes[axis] is not self.space.axes[axis]:
                    table = _transfer(self.space, target, place, axis).like(values)
                    blocks = values.movedim(axis + 1, -1).unflatten(-1, (-1, table.shape[1]))
                    values = (blocks @ table.T).flatten(-2).movedim(-1, axis + 1)
            return values

        sides, zero = dict(zip(self.space.relations, own.data, strict=True)), own.data[0].new_zeros(())
        return Instance(
            [  # a condition that the basis has built in is zero
                moved(sides[one], one.face)
                if one in sides
                else zero.expand(len(own), *outer.shape_of(one.face))
                for one in inner.relations
            ],
            {name: moved(values) for name, values in own.given.items()},
            {name: moved(values) for name, values in own.shape.items()},
        )


@functools.lru_cache(maxsize=32)
def _transfer(source: Space, target: Space, place: Place | None, axis: int) -> Table:
    """Interpolates along one axis, between two grids' nodes on a place; on a mesh, in one cell or face."""
    if isinstance(own := source.axes[axis], Elements) and isinstance(other := target.axes[axis], Elements):
        d = own.mesh.dimension - isinstance(place, Part)
        element = simplex(d, own.degree)
        return Table(element.values(simplex(d, other.degree).points) @ element.analysis)
    free, nodes = source.refined(1).axes[axis], target.axes[axis].nodes
    if not (isinstance(place, Face) and source.axis_of(place) == axis):
        return Table(free.interpolation(nodes))
    features = free.features(torch.from_numpy(nodes[target.face(place)[1]])).numpy()
    return Table(features @ np.linalg.pinv(free.table()[source.face(place)[1]], 1e-10))


@dataclass(frozen=True, kw_only=True)
class _Drawn(Instances):
    given: _OnGrid
    basis: Basis

    def solve(self, model: Model, finetune: bool, until: float | None) -> Solution:
        with torch.no_grad():
            coefficients = model.coefficients(self.given.instance, finetune)
        return Solution(model.operator, self.given, [0.0], coefficients[:, None].cpu(), finetune)

    def values_of(self, solution: Any) -> np.ndarray:
        return _physical(self.given.space, self.basis.unknowns(solution.coefficients[:, 0]))

    def outline(self) -> np.ndarray | None:
        outline = self.given.outline
        return None if outline is None else outline.vertices[0].numpy()

    def interpolant(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        space, shape, outline = (
            self.given.space,
            self.given.shape_of(slice(1)),
            self.given.outline_of(slice(1)),
        )
        if space.weak:
            coefficients = self.basis.project(torch.from_numpy(values).double()[None])[:, None]
            function = Series(self.basis, self.given, [0.0], coefficients, space.zero)
            return lambda x: function.at(space.located(torch.from_numpy(x)[None], shape, {})[0])[0].numpy()
        series = transform(torch.from_numpy(values).double()[None], [axis.analysis for axis in space.axes])

        def at(points: np.ndarray) -> np.ndarray:
            tables, _ = space.features_at(torch.from_numpy(points)[None], shape, outline, torch.float64)
            return contract(series, tables).numpy()

        return at
