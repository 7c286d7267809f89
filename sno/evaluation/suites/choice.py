"""Picks a model's suite by what its problem says, never by its name."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from sno.evaluation.rows import Settings, Suite
from sno.evaluation.suites import (
    flows,
    gallery,
    manufactured,
    parabolic_5d,
    poisson,
    reaction_diffusion,
    shapes,
    sharp,
    sine_gordon,
    textbook,
    viv,
)
from sno.problem.statement import Problem
from sno.solving.model import Model

SUITES: dict[str, Callable[[Settings], Suite]] = {
    "reaction_diffusion": reaction_diffusion.dirichlet,
    "reaction_diffusion_robin": reaction_diffusion.robin,
    "sine_gordon": sine_gordon.suite,
    "poisson": poisson.suite,
    "parabolic_5d": parabolic_5d.suite,
    "viv": viv.suite,
    "diffusion_reaction": gallery.diffusion_reaction,
    "burgers": gallery.burgers,
    "heat": gallery.heat,
    "darcy": gallery.darcy,
    "helmholtz": gallery.helmholtz,
    "beam": gallery.beam,
    **textbook.SUITES,
    **sharp.SUITES,
    **flows.SUITES,
    **shapes.SUITES,
}


def suite_name(problem: Problem) -> str:
    """The key in `SUITES` of the suite whose references solve `problem`, or else "manufactured"."""
    statements = _statements()
    words, numbers = _words(problem.to_dict()), _numbers(problem)
    alike = (name for name in SUITES if _words(statements[name]) == words)  # parsing is the slow part
    matches = (name for name in alike if _numbers(Problem.from_dict(statements[name])) == numbers)
    return next(matches, "manufactured")


def build_suite(name: str, model: Model, settings: Settings) -> Suite:
    return SUITES[name](settings) if name in SUITES else manufactured.suite(model, settings)


@cache
def _statements() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_name("statements.yaml").read_text())


def _words(block: dict[str, Any]) -> dict[str, Any]:
    stated = ("equation", "define", "sources", "domain", "conditions", "fields", "outputs")
    return {key: _plain(block.get(key) or {}) for key in stated}


def _numbers(problem: Problem) -> tuple[Any, ...]:
    return tuple(problem.coordinates), dict(problem.constants), dict(problem.ranges)


def _plain(value: Any) -> Any:
    """Without the differences of spacing and spelling that change nothing."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return "".join(value.split()).replace("^", "**") if isinstance(value, str) else value
