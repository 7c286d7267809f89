"""The instances that a model is sized on: the examples, draws of the ranges, and mixtures of both."""

import functools
import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.files import is_file
from sno.inputs.given import Inputs
from sno.inputs.readers import Formula
from sno.problem import keys
from sno.problem.domain import START
from sno.problem.expressions import number
from sno.problem.statement import Problem
from sno.solving.direct import direct_for
from sno.solving.rollout import window_shifts
from sno.spaces.handover import hand_over
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.trust.assessment import judged_sizes

Example = Mapping[str, Any]
Solver = Callable[
    [Instance, Tensor | None], tuple[Tensor, Tensor]
]  # with a guess -> a `Window`'s u and steps

_MOST_CORNERS = 4
_OFFSET = 3.0  # a condition whose mean is so many times its spread varies about that mean


@dataclass(frozen=True)
class Window:
    """One solved window of one case."""

    instance: Instance
    u: Tensor  # (1, unknowns, *shape)
    steps: Tensor  # Newton's last, per piece in time


@dataclass(frozen=True)
class Case:
    """A weighted sum of examples, with its input functions scaled."""

    parts: tuple[tuple[float, Example], ...]
    scale: float = 1.0

    def inputs(self, space: Space) -> list[Inputs]:
        until = self.parts[0][1].get("until")
        return [Inputs(space, {k: v for k, v in one.items() if k != "until"}, until) for _, one in self.parts]

    def solve(self, space: Space, guesses: Sequence[Tensor], solver: Solver) -> list[Window]:
        """`guesses` may have fewer windows. After one that has not converged, no more are tried."""
        given = self.inputs(space)
        shifts, found = window_shifts(space, given[0].until), list[Window]()
        for window, shift in enumerate(shifts):
            instance = self._mixed(
                space, [inputs.read(slice(0, 1), shift).to(torch.float64) for inputs in given]
            )
            if found:
                instance = hand_over(
                    space, found[-1].u, found[-1].instance, instance, shift - shifts[window - 1]
                )
            guess = guesses[window] if window < len(guesses) else None
            u, steps = solver(instance, guess)
            found.append(Window(instance, u, steps[0]))
            if not converged(found):
                break
        return found

    def _mixed(self, space: Space, instances: Sequence[Instance]) -> Instance:
        def total(values: Sequence[Tensor]) -> Tensor:
            return torch.stack([weight * x for (weight, _), x in zip(self.parts, values, strict=True)]).sum(0)

        data = [total(values) for values in zip(*(instance.data for instance in instances), strict=True)]
        for index, relation in enumerate(space.relations):
            if self.scale != 1 and set(relation.functions) & set(space.problem.inputs):
                mean, spread = data[index].mean(), data[index].std(correction=0)
                based = (
                    relation.face is not None
                    and mean.abs() > _OFFSET * spread
                    and (spread > 0 or relation.face == START)
                )
                data[index] = data[index] + (self.scale - 1) * (data[index] - mean * based)
        return Instance(
            data,
            {name: total([one.given[name] for one in instances]) for name in instances[0].given},
            instances[0].shape,
        )


def directly(space: Space, tolerance: float = 1e-7) -> Solver:
    return functools.partial(direct_for(space).solve, tolerance=tolerance)


def sizes(space: Space, windows: Sequence[Window]) -> tuple[Tensor, Tensor]:
    """Per unknown, over all windows: the norm, and that of the variation."""
    u = torch.cat([window.u for window in windows])
    weights = space.weight_table.like(u)
    norms, means = ((weights * x).flatten(2).sum(2).sum(0, keepdim=True) for x in (u.square(), u))
    size, variation = judged_sizes(space, norms.sqrt(), means / len(u) ** 0.5)
    return size[0], variation[0]


def converged(windows: Sequence[Window]) -> bool:
    return all(bool((window.steps < 1e-6).all()) for window in windows)


def checked_examples(problem: Problem, block: object) -> list[Example]:
    """A problem with no input function is its own example."""
    if block is None:
        functions = [name for name in problem.inputs if name not in problem.ranges]
        if functions and problem.domain.geometry:  # which has no grid but a sized one
            return [{name: _typical(problem, name) for name in functions}]
        return [] if functions else [{}]
    if not isinstance(block, list | tuple) or not block:
        raise SnoError(f"examples: expected a list of inputs, such as [{{f: sin(x)}}], got {block!r}.")
    allowed = [*problem.inputs, *problem.fixed, "until"]
    needed = [name for name in problem.inputs if name not in problem.ranges]
    sample = "{" + ", ".join(f"{name}: 0" for name in needed) + "}"
    return [
        _checked(problem, keys.mapping(one, f"examples[{i}]", sample, allowed, needed), f"examples[{i}]")
        for i, one in enumerate(block)
    ]


def _typical(problem: Problem, name: str) -> str:
    """A smooth function of size 1, or within a field's range."""
    domain, stream = problem.domain, random.Random(name)
    angle = " + ".join(f"{stream.uniform(0.7, 1.5) / domain.half_length(x):.3g}*{x}" for x in domain.space)
    low, high = problem.fields[name].range if name in problem.fields else (0, 1)
    return f"{(low + high) / 2:g} + {(high - low) / 2:g}*sin({angle} + {stream.uniform(0, 6):.2g})"


def _checked(problem: Problem, example: dict[str, Any], key: str) -> Example:
    """So that a mistake is reported with its example, before anything is solved."""
    for name, value in example.items():
        if isinstance(value, bool):
            raise SnoError(f"{key}.{name}: expected a number, a formula or a file, got {value}.")
        if name in problem.ranges or (name == "until" and isinstance(value, str)):
            example[name] = number(value, problem.constants, f"{key}.{name}")
    for name, (low, high) in problem.ranges.items():
        if not low <= example.get(name, low) <= high:
            raise SnoError(
                f"{key}.{name} is outside its range [{low:g}, {high:g}]. Widen that, or leave it out."
            )
    for name, value in example.items():
        if isinstance(value, list | tuple) and name != "geometry":
            raise SnoError(f"{key}.{name} is a batch. Give each instance as an example of its own.")
        if isinstance(value, str) and name != "geometry" and not is_file(value):
            try:
                Formula(value, name, problem)
            except SnoError as error:
                raise SnoError(f"{key}.{error}") from None
    return example


def portable(examples: Sequence[Example]) -> list[Example]:
    """Those that a model file can hold: numbers and formulas, which need nothing beside it."""
    return [
        one
        for one in examples
        if all(isinstance(x, int | float | str) and not is_file(x) for x in one.values())
    ]


def formulas_of(problem: Problem, examples: Sequence[Example]) -> list[sympy.Expr]:
    given = (
        (name, value)
        for example in examples
        for name, value in example.items()
        if name not in (*problem.ranges, "geometry")
    )
    return [
        Formula(value, name, problem).expression
        for name, value in given
        if isinstance(value, str) and not is_file(value)
    ]


def extreme_cases(problem: Problem, examples: Sequence[Example]) -> list[Case]:
    """Every example, and the corners of the ranges: all of them, or a balanced few."""
    count = len(problem.ranges)
    corners = np.array(list(itertools.product([0, 1], repeat=min(count, 2)))).reshape(2 ** min(count, 2), -1)
    corners = np.hstack([corners, corners.sum(1, keepdims=True) % 2] * (count + 1))[:, :count]
    if count > 2:
        corners = np.vstack([corners, 1 - corners])
    pairs = (
        itertools.product(examples, corners)
        if len(examples) * len(corners) <= 2 * _MOST_CORNERS
        else zip(itertools.cycle(examples), np.resize(corners, (max(len(examples), len(corners)), count)))
    )
    cases = [Case(((1.0, _with_ranges(problem, example, shares)),)) for example, shares in pairs]
    return [
        case
        for index, case in enumerate(cases)
        if all(case.parts[0][1] is not c.parts[0][1] for c in cases[:index])
    ]


def further_cases(problem: Problem, examples: Sequence[Example], count: int, seed: int) -> list[Case]:
    """Spread evenly over the ranges, each a mixture of two examples."""
    from scipy.stats import qmc  # slow to import

    stream, cases = np.random.default_rng(seed), []
    for *shares, weight, scale in qmc.Halton(len(problem.ranges) + 2, seed=stream).random(count):
        first, second = stream.choice(len(examples), 2, replace=len(examples) == 1)
        parts = [_with_ranges(problem, examples[index], shares) for index in (first, second)]
        if len(examples) == 1 or parts[0].get("until") != parts[1].get("until"):
            cases.append(Case(((1.0, parts[0]),), 0.45 + 0.75 * scale))
        else:
            cases.append(Case(((weight, parts[0]), (1 - weight, parts[1])), 0.85 + 0.3 * scale))
    return cases


def _with_ranges(problem: Problem, example: Example, shares: Sequence[float]) -> Example:
    """A positive range is covered evenly in the logarithm."""
    drawn = {
        name: low * (high / low) ** share if low > 0 else low + (high - low) * share
        for (name, (low, high)), share in zip(problem.ranges.items(), map(float, shares), strict=True)
        if name not in example
    }
    return {**example, **drawn} if drawn else example
