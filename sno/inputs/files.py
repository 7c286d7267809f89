"""Inputs that name a file. The readers in `sno.formats` know nothing of problems; this tells them."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sno.formats.read import is_file_spec, read_field, read_outline
from sno.inputs.samples import Samples
from sno.problem.domain import TIME
from sno.problem.statement import Problem
from sno.spaces.outline import Outline

_WELL_WITHIN = 0.99


def is_file(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and is_file_spec(value))


def read_input(
    spec: str | Path, name: str, problem: Problem, until: float | None, outline: Outline | None = None
) -> Samples | np.ndarray:
    bounds = {} if name in problem.ranges else dict(problem.domain.bounds)
    faces = [condition.face for condition in problem.conditions if condition.input == name and condition.face]
    pinned = {}
    if len(faces) == 1 and faces[0].coordinate is not None:
        pinned[faces[0].coordinate] = bounds[faces[0].coordinate][faces[0].upper]
    if until is not None and TIME in bounds:
        bounds[TIME] = (bounds[TIME][0], max(until, bounds[TIME][1]))
    gridded = not bounds or (not problem.domain.curved and len(faces) < 2)
    needed = functools.partial(_inside, problem, outline) if problem.domain.curved and bounds else None
    points, values = read_field(spec, name, bounds, pinned, bare=gridded, needed=needed)
    return values if points is None else Samples(points, values, origin=str(spec))


def _inside(problem: Problem, outline: Outline | None, points: np.ndarray) -> np.ndarray:
    """Which points lie well within the ball, or within any of the shapes: exports hold NaN outside."""
    own = torch.from_numpy(points[:, [problem.coordinates.index(name) for name in problem.domain.curved]])
    if outline is None:
        return (own.norm(dim=1) < _WELL_WITHIN).numpy()
    x, y = (own - outline.centre.detach()[:, None]).unbind(-1)
    return (x.hypot(y) < _WELL_WITHIN * outline.radii(torch.atan2(y, x) % (2 * torch.pi))).any(0).numpy()


def read_vertices(spec: str | Path, problem: Problem) -> np.ndarray:
    first, second = problem.domain.star
    return read_outline(spec, (first, second))
