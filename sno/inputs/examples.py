"""Made-up values for the inputs that a prepared model leaves free."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.formats.objects import is_labelled
from sno.inputs.files import is_file
from sno.inputs.labels import in_order
from sno.inputs.places import pinned
from sno.inputs.readers import as_tensor
from sno.inputs.samples import Samples, as_numpy
from sno.problem.statement import Problem

_SHARES = (0.6, 0.25, 0.8, 0.45)  # of an input's range or size, in each example
_SAMPLES_PER_WAVE = 14
_ROUNDING = 1e-7


class Free:
    """An input that each call gives: a number, or its values at fixed points or on a fixed grid."""

    def __init__(self, name: str, problem: Problem, where: Any = None) -> None:
        self.name, self.problem = name, problem
        self.axes: dict[str, np.ndarray] | None = None
        self.points: np.ndarray | None = None  # (n, columns)
        self.shape: tuple[int, ...] = ()
        fixed = pinned(name, problem)
        if isinstance(where, Mapping) and not is_labelled(where):
            self.axes = {x: as_numpy(as_tensor(line, f"{name}: {x}")) for x, line in where.items()}
            self.shape = tuple(len(line) for line in self.axes.values() if line.ndim)
            self.points, self.columns = as_numpy(self.given(np.zeros(self.shape)).points), list(self.axes)
        elif where is not None:
            points = as_numpy(as_tensor(in_order(where, problem.coordinates, name, fixed), name))
            if points.ndim > 2 or not points.size:
                raise SnoError(f"{name}: give the points of its samples as (n, d), not as {points.shape}.")
            self.points, self.shape = points.reshape(len(points), -1), (len(points),)
            whole = self.points.shape[1] == len(problem.coordinates)
            self.columns = [x for x in problem.coordinates if whole or x not in fixed]

    def given(self, values: Any) -> Any:
        """([batch,] *shape) as `solve` takes it."""
        if self.axes is not None:
            return Samples.on_grid(values, **self.axes)  # type: ignore[arg-type]
        return values if self.points is None else Samples(self.points, values)

    def examples(self) -> Tensor:
        """(instances, *shape). The samples are alike but for their size, so that all are read alike."""
        problem, size = self.problem, min(self.problem.prior.amplitudes)
        ends = (
            problem.fields[self.name].range if self.name in problem.fields else problem.ranges.get(self.name)
        )
        shares = np.roll(_SHARES, sum(map(ord, self.name))).reshape(-1, *[1] * len(self.shape))
        profile = 1 if self.points is None else self._waves().reshape(self.shape)
        low, high = ends or (0, size)
        if ends and self.points is not None:
            return torch.tensor(shares**0.2 * (low + (high - low) * (0.7 + 0.25 * profile))).float()
        return torch.tensor(low + (high - low) * shares * profile).float()

    def _waves(self) -> np.ndarray:
        """As rough as the samples resolve well. The readers choose their degree by it, so that is high
        where the spacing is regular, and lower where it would amplify rounding.
        """
        assert self.points is not None
        domain, random = self.problem.domain, np.random.default_rng(0)
        levels = [len(np.unique(column)) for column in self.points.T]
        even = len(self.points) ** (1 / max(1, sum(count > 2 for count in levels)))
        if math.prod(levels) == len(self.points):
            even = math.inf
        rates = np.zeros(len(levels))
        for column, (name, count) in enumerate(zip(self.columns, levels, strict=False)):
            waves, length = min(count, even) / _SAMPLES_PER_WAVE, float(np.ptp(self.points[:, column])) or 1
            if name in domain.periodic:
                waves, length = math.ceil(waves), 2 * domain.half_length(name)
            rates[column] = 2 * math.pi * waves / length
        signs = random.choice([-1, 1], (len(rates), 3))
        values = np.sin(self.points * rates @ signs + random.uniform(0, 6, 3)) @ [0.5, 0.3, 0.2]
        return values + _ROUNDING * random.standard_normal(len(values))


def free_and_fixed(problem: Problem, given: Mapping[str, Any]) -> tuple[dict[str, Free], dict[str, Any]]:
    """An array gives the points of a free input. One that is not named is a free number."""
    free, fixed = {}, {}
    for name, value in (dict.fromkeys(problem.inputs) | dict(given)).items():
        is_value = isinstance(value, str | Samples) or is_file(value) or callable(value)
        is_value = is_value or (not isinstance(value, Mapping | Sequence) and not getattr(value, "ndim", 0))
        if name == "geometry" and value is None:
            raise SnoError("prepare needs the one shape that it is for. Add geometry=vertices.")
        if name == "geometry" or (is_value and value is not None):
            fixed[name] = value
        elif name in problem.ranges and value is not None:
            raise SnoError(f"{name} is a parameter. Give one number to fix it, or leave it out to vary it.")
        else:
            free[name] = Free(name, problem, value)
    if not free:
        raise SnoError(
            "prepare: no input is left to vary, so there is one answer. Use solve; or leave out a number, or "
            "give a function's sample points in place of its value."
        )
    return free, fixed
