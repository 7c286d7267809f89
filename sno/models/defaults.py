"""Derives the sizes and step counts that a config leaves out."""

import copy
import math
from typing import Any

from sno.models.checks import check_entries, check_settings
from sno.models.paper.defaults import complete_paper
from sno.models.separable import check_separable
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.spaces.build import build_space, checked_grid

_LARGEST_DERIVED_BASIS = 4096


def complete(problem: Problem, settings: Settings) -> Settings:
    """A copy of `settings` with nothing left to derive, checked against the limits."""
    check_entries(settings)
    settings = copy.deepcopy(settings)
    encoder, operator = settings.encoder, settings.operator
    encoder.grid = checked_grid(problem, encoder.grid)
    space = build_space(problem, encoder.grid)
    complete_paper(space, settings)
    separable = operator.linear_path == "separable"
    if separable:
        check_separable(space)
    usable = math.prod(axis.size - (0 if separable else axis.spare) for axis in space.axes)
    line, large = len(space.axes) == 1 and space.size < 1000, space.size > 5000
    # One matrix is the whole answer to a linear problem on a fixed domain: there is little left to learn.
    varies = any(space.varying(relation) for relation in space.relations)
    size = usable if separable else min(usable, _LARGEST_DERIVED_BASIS * (1 if varies else 2))
    _fill(encoder, size=size, batch_size=256 if line else 32 if large else 64)
    _fill(
        operator,
        tokens=8 if line else 16,
        width=48 if space.deforms else 16 if line else 32,
        heads=1 if line else 4 if space.deforms else 2,
        blocks=1 if not varies else 3 if space.deforms else 1 if separable and large else 2 if large else 4,
        pointwise_width=4 if large else 8,
        batch_size=64 if line else 32 if space.deforms and not large else 16,
    )
    steps = 3500 if line else 3000 if space.deforms and not large else 400 if large else 800
    _fill(settings.steps, encoder=40, operator=steps if varies else 60)
    newton = settings.finetune.method == "newton"
    _fill(settings.finetune, steps=40 if newton else 100, tolerance=1e-8 if line else 1e-5)
    check_settings(space, settings, usable)
    return settings


def _fill(group: object, **values: Any) -> None:
    for name, value in values.items():
        if getattr(group, name) is None:
            setattr(group, name, value)
