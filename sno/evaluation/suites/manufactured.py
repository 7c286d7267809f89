"""The suite of a problem that has no reference solver: exact pairs from the model's own sampler.

The sampler gives inputs as values on the model's grid, so this suite alone enters below `model.solve`.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from sno.evaluation.functions.base import random_stream
from sno.evaluation.rows import Instances, Row, Settings, Suite
from sno.inputs.given import Inputs
from sno.problem.domain import RIM
from sno.sampling.sampler import Sampler
from sno.solving.marching import Marcher
from sno.solving.model import Model
from sno.spaces.instance import Instance
from sno.spaces.outline import Outline
from sno.spaces.space import Space
from sno.spaces.tensors import transform
from sno.trust.assessment import Assessment, assess

DESCRIPTION = (
    "This problem has no independent reference. These are manufactured solutions from the model's own "
    "sampler,\nwith a seed that training never uses: they say nothing about inputs unlike the prior."
)


def suite(model: Model, settings: Settings) -> Suite:
    space, count = model.operator.space, settings.instances(100)
    sampler = Sampler(space, dtype=torch.float64)

    def draw(index: int) -> tuple[Instance, torch.Tensor]:
        # Training and validation seeds all have bit 31 set.
        seed = int(random_stream(settings.seed, f"manufactured {index}").integers(2**31))
        batch = sampler.draw(1, torch.Generator().manual_seed(seed))
        return batch.instance, batch.u

    def take(part: slice) -> Instances:
        instances, solutions = zip(*map(draw, range(count)[part]), strict=True)
        given = _OnGrid(space, _joined(instances))
        weights = space.weight_table.array.ravel()
        return _Drawn({}, torch.cat(solutions).numpy(), weights=weights, given=given)

    return Suite(DESCRIPTION, [Row("manufactured, from the prior", count, take, chunk=25)])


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
        self.batch, self.shape, self.readers = len(instance), instance.shape, {}
        self.outline, self.until = None, None

    def read(self, rows: slice, shift: float = 0.0, finer: tuple[Space, Space] | None = None) -> Instance:
        return self.instance[rows]


@dataclass
class _Answer:
    """What a suite asks of a `Solution`."""

    model: Model
    given: _OnGrid
    coefficients: torch.Tensor
    finetuned: bool

    @functools.cached_property
    def _assessment(self) -> Assessment:
        return assess(
            Marcher(self.model.operator), self.given, [0.0], self.coefficients[:, None], self.finetuned
        )

    @property
    def error_estimate(self) -> np.ndarray:
        return self._assessment.estimate

    @property
    def trusted(self) -> np.ndarray:
        return self._assessment.trusted


@dataclass(frozen=True, kw_only=True)
class _Drawn(Instances):
    given: _OnGrid

    def solve(self, model: Model, finetune: bool, until: float | None) -> _Answer:
        with torch.no_grad():
            return _Answer(model, self.given, model.coefficients(self.given.instance, finetune), finetune)

    def values_of(self, solution: Any) -> np.ndarray:
        return solution.model.operator.basis.unknowns(solution.coefficients).cpu().numpy()

    def outline(self) -> np.ndarray | None:
        space, first = self.given.space, self.given.instance[:1]
        if not space.moving_faces:
            return None
        rim = space.points(first, RIM).reshape(*space.shape_of(RIM), -1)
        angular = space.axis_of(RIM) + 1
        columns = [space.problem.coordinates.index(name) for name in space.problem.domain.star]
        return rim.movedim(angular, 0).flatten(1, -2)[:, 0, columns].numpy()

    def interpolant(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        space, shape, vertices = self.given.space, self.given.instance[:1].shape, self.outline()
        outline = None if vertices is None else Outline.from_vertices(torch.from_numpy(vertices))
        series = transform(torch.from_numpy(values).double()[None], [axis.analysis for axis in space.axes])[0]

        def at(points: np.ndarray) -> np.ndarray:
            tables, _ = space.features_at(torch.from_numpy(points)[None], shape, outline, torch.float64)
            result = torch.tensordot(tables[0][0], series, 1)
            for table in tables[1:]:
                result = torch.einsum("nk...,nk->n...", result, table[0])
            return result.numpy()

        return at
