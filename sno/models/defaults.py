"""Derives the sizes and step counts that a config leaves out."""

import copy
import math
from typing import Any, Literal

import numpy as np

from sno.errors import SnoError
from sno.models.checks import check_entries, check_settings
from sno.models.factored.layout import layout_of
from sno.models.factored.path import is_factorable
from sno.models.paper.defaults import complete_paper
from sno.models.separable import check_separable
from sno.models.units import balanced_units
from sno.problem import keys
from sno.problem.domain import TIME, Face
from sno.problem.statement import Problem
from sno.settings import EncoderSettings, Settings, derived
from sno.spaces.build import build_space, checked_grid, default_grid, pieced_space
from sno.spaces.mesh.build import first_mesh, mesh_grid, mesh_space
from sno.spaces.space import Space
from sno.spaces.tensors import once_each

Path = Literal["dense", "factored", "separable"]

_LARGEST_DERIVED_BASIS = 4096
_BATCH_VALUES = 2_000_000
_FACTORED_BATCH = 64_000  # values
_FACTORED_WORK = 90_000_000  # values times blocks, over all steps: about three minutes of one core
_FEWEST_STEPS = 60
_LONGEST_PIECE = 32  # nodes
_PIECE = 16


def space_of(problem: Problem, settings: Settings) -> Space:
    """For settings whose grid and linear path are decided. The checks and the model share one."""
    encoder, built = settings.encoder, _spaces(problem)
    key = repr((settings.operator.linear_path, encoder.grid, encoder.cuts, encoder.units, id(settings.mesh)))
    if key not in built:
        built.clear()
        built[key] = _built_space(problem, settings)
    return built[key]


@once_each
def _spaces(problem: Problem) -> dict[str, Space]:
    return {}


def _built_space(problem: Problem, settings: Settings) -> Space:
    encoder = settings.encoder
    given = keys.mapping(encoder.units or {}, "encoder.units", "{p: 1e5}", problem.unknowns)
    units = [keys.positives(given.get(name, 1), {}, f"encoder.units.{name}")[0] for name in problem.unknowns]
    if settings.mesh is not None:
        return mesh_space(problem, settings.mesh, derived(encoder.grid), encoder.cuts or {}, units)
    if settings.operator.linear_path == "factored":
        return pieced_space(problem, derived(encoder.grid), encoder.cuts or {}, units)
    if encoder.cuts:
        raise SnoError("encoder.cuts needs operator.linear_path: factored. Set that, or remove it.")
    return build_space(problem, encoder.grid, units)


def chosen_path(problem: Problem, settings: Settings, sized: bool = False) -> Path:
    """The regression, where it can hold the grid of one unknown on a general prior; else the factors."""
    encoder, operator = settings.encoder, settings.operator
    if problem.domain.geometry:
        papers = (
            "paper" in (encoder.architecture, operator.architecture) or settings.finetune.method == "lbfgs"
        )
        if papers or operator.linear_path not in (None, "factored"):
            raise SnoError(
                "On a shape the linear path is the factored one, and the paper's networks and L-BFGS do not "
                "apply. Leave out operator.linear_path, the architectures and finetune.method."
            )
        return "factored"
    if operator.linear_path == "factored" and not is_factorable(problem):
        raise SnoError(
            "operator.linear_path: 'factored' needs a box, and conditions that each stand in for one "
            "equation there. Leave it out."
        )
    regression = (encoder.size and not operator.linear_path) or "paper" in (
        encoder.architecture,
        operator.architecture,
    )
    if problem.fluxes and (
        regression or operator.linear_path not in (None, "factored") or not is_factorable(problem)
    ):
        raise SnoError(
            "problem.equation: a coefficient that jumps needs the factored linear path, which these "
            "conditions or settings rule out. Smooth the jump, as in (1 + tanh((x - a)/width))/2."
        )
    if operator.linear_path or regression:
        return operator.linear_path or "dense"
    plain = all(isinstance(condition.face, Face) for condition in problem.conditions)
    large = problem.linear and len(problem.coordinates) > 2 and not encoder.grid
    wanted = sized or problem.fluxes or encoder.cuts or len(problem.unknowns) > 1 or not plain or large
    return "factored" if wanted and is_factorable(problem) else "dense"


def complete(problem: Problem, settings: Settings) -> Settings:
    """A copy of `settings` with nothing left to derive, checked against the limits."""
    check_entries(settings)
    settings = copy.deepcopy(settings)
    encoder, operator = settings.encoder, settings.operator
    operator.linear_path = chosen_path(problem, settings)
    dense, factored = operator.linear_path == "dense", operator.linear_path == "factored"
    if problem.domain.geometry:
        settings.mesh = settings.mesh or first_mesh(problem)
        encoder.grid = mesh_grid(problem, settings.mesh, encoder.grid)
    elif factored:
        _fill_pieces(problem, encoder)
    else:
        encoder.grid = checked_grid(problem, encoder.grid)
    if len(problem.unknowns) > 1:
        _fill(encoder, units=balanced_units(problem))
    space = space_of(problem, settings)
    complete_paper(space, settings)
    if operator.linear_path == "separable":
        check_separable(space)
    usable = math.prod(axis.size - axis.spare * dense for axis in space.axes)
    values = space.size * space.unknowns
    line, large = len(problem.coordinates) == 1 and space.size < 1000, values > 5000
    # One matrix is the whole answer to a linear problem on a fixed domain: there is nothing left to learn.
    varies = any(space.varying(relation) for relation in space.relations)
    most = _LARGEST_DERIVED_BASIS * (1 if varies else 2) // space.unknowns
    _fill(encoder, size=min(usable, most) if dense else usable)
    _fill(encoder, batch_size=256 if line else max(2, min(32, _BATCH_VALUES // values)) if large else 64)
    if varies and not any(map(space.local_terms, space.relations)):  # the network has to see far
        _fill(operator, width=48, heads=4, blocks=3, batch_size=16 if large else 32)
        _fill(settings.steps, operator=400 if large else 3000)
    if factored:  # each block solves with the factors, which costs far more than a product
        _fill(operator, blocks=2 if large else 3, batch_size=max(2, min(16, _FACTORED_BATCH // values)))
        cut = sum(bool(cuts) for name, cuts in (encoder.cuts or {}).items() if name != TIME)
        cost = values * (5 if cut > 1 else 1)  # such factors fill in far more
        affordable = _FACTORED_WORK // (cost * derived(operator.blocks) * derived(operator.batch_size))
        # The linear path about a single problem's answer is that answer.
        useful = varies and problem.inputs and affordable >= _FEWEST_STEPS
        _fill(settings.steps, encoder=4, operator=min(affordable, 1000) if useful else 0)
        _fill(settings.finetune, tolerance=1e-9)
    _fill(
        operator,
        tokens=8 if line else 16,
        width=16 if line else 32,
        heads=1 if line else 2,
        blocks=1 if not varies else 1 if large and not dense else 2 if large else 4,
        pointwise_width=4 if large else 8,
        batch_size=64 if line else 16,
    )
    steps = 3500 if line else 400 if large else 800
    _fill(settings.steps, encoder=40, operator=steps if varies else 0)
    newton = settings.finetune.method == "newton"
    _fill(settings.finetune, steps=40 if newton else 100, tolerance=1e-8 if line else 1e-5)
    check_settings(space, settings, usable)
    return settings


def fill_for_rollouts(space: Space, settings: Settings) -> None:
    """Errors add up over many windows, so the network for those is deeper, and trains longer."""
    operator, values = settings.operator, space.size * space.unknowns
    _fill(operator, blocks=4, pointwise_width=8, batch_size=max(2, min(16, _FACTORED_BATCH // 2 // values)))
    affordable = 2 * _FACTORED_WORK // (values * derived(operator.blocks) * derived(operator.batch_size))
    _fill(settings.steps, operator=min(affordable, 3000) if affordable >= _FEWEST_STEPS else 0)


def _fill_pieces(problem: Problem, encoder: EncoderSettings) -> None:
    """Cuts the axes that the config leaves open into equal pieces, which keeps the system sparse."""
    grid, cuts, layout = dict(encoder.grid or {}), dict(encoder.cuts or {}), layout_of(problem)
    assert layout is not None
    for name in cuts:
        if cuts[name] and name in problem.domain.intervals and not layout.can_cut(name):
            raise SnoError(f"encoder.cuts.{name}: these equations do not say how pieces join. Remove it.")
    for name, count in default_grid(problem).items():
        whole = name in grid or name in cuts or name in layout.diagonal
        if not whole and count > _LONGEST_PIECE and layout.can_cut(name):
            edges = np.linspace(*problem.domain.bounds[name], math.ceil(count / _PIECE) + 1)
            cuts[name] = edges[1:-1].tolist()
        jumps = name in problem.domain.intervals and layout.can_cut(name) and problem.breaks(name)
        if jumps and (name not in grid or any(along == name for _, along in layout.fluxes)):
            close = 1e-6 * problem.domain.half_length(name)
            cuts[name] = sorted(
                [*jumps, *(x for x in cuts.get(name, ()) if min(abs(x - y) for y in jumps) > close)]
            )
        grid.setdefault(name, _PIECE if cuts.get(name) else count)
    encoder.grid, encoder.cuts = grid, cuts


def _fill(group: object, **values: Any) -> None:
    for name, value in values.items():
        if getattr(group, name) is None:
            setattr(group, name, value)
