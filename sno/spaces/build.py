"""Chooses a problem's grid, and builds its space."""

import itertools
import math
from collections.abc import Mapping, Sequence

from sno import limits
from sno.errors import SnoError
from sno.problem import keys
from sno.problem.domain import RIM, TIME, Face
from sno.problem.relation import Relation
from sno.problem.statement import Problem
from sno.spaces.axis import Axis
from sno.spaces.ball import Ball, BallSpace, ball_sizes
from sno.spaces.interval import Constraint, Interval
from sno.spaces.periodic import Periodic
from sno.spaces.pieces import Pieces
from sno.spaces.space import Space
from sno.spaces.star import Radial, StarSpace

Grid = dict[str, int]  # nodes per interval; `radius` and `angle` of a star; `degree` of a ball's polynomials

# By the number of coordinates: the fewest nodes along an interval, and the most in all.
_FEWEST = {1: 96, 2: 40, 3: 16}
_BUDGET = {1: 512, 2: 4_000, 3: 12_000}
_BALL_FEATURES = 1_300
_BALL_BUDGET = 9_100  # features, those of the other axes included


def _wanted(problem: Problem) -> dict[str, tuple[int, int]]:
    """Per interval: the nodes for the prior's roughest draws, and for the equation's own waves and layers."""
    domain, dimensions, wanted = problem.domain, len(problem.coordinates), {}
    for name in domain.intervals + domain.periodic:
        waves, decay = problem.typical.wavenumbers(name)
        drawn = 3.3 * max(problem.prior.scales[name]) * domain.half_length(name)
        fewest = _FEWEST.get(dimensions, 8) * (0.6 if name == TIME and dimensions > 1 else 1)
        # Lobatto nodes crowd at the ends, where a linear equation has its layers; a front can be anywhere.
        steepens = name in domain.periodic or any(
            any(equation.terms[term]) for equation in problem.equations for term in equation.varying
        )
        fronts = steepens and name != TIME and not problem.linear
        layers = 5 * decay if fronts else 0 if name in domain.periodic else 8 + 4 * math.sqrt(decay)
        own = min(max(12 + 1.2 * waves, layers), 1e9)
        wanted[name] = math.ceil(max(fewest, 8 + drawn)), math.ceil(own)
    return wanted


def default_grid(problem: Problem) -> Grid:
    """What is wanted, as far as a budget allows."""
    domain, dimensions = problem.domain, len(problem.coordinates)
    grid = {name: min(max(counts), _BUDGET[1]) for name, counts in _wanted(problem).items()}
    fixed: Grid = {}
    if domain.star:  # an odd number of angles leaves no Nyquist mode, which a corner would excite
        fixed = {"radius": 14, "angle": 105} if dimensions == 2 else {"radius": 11, "angle": 45}
    budget = _BUDGET.get(dimensions, _BUDGET[3]) / math.prod(fixed.values())
    if domain.ball:
        most = _BALL_FEATURES // (3 if grid and not _vanishes(problem) else 1) // len(problem.unknowns)
        degree = max(d for d in range(2, 25) if d == 2 or ball_sizes(len(domain.ball), d)[0] <= most)
        fixed, budget = {"degree": degree}, _BALL_BUDGET / ball_sizes(len(domain.ball), degree)[0]
    while math.prod(grid.values()) > budget and max(grid.values(), default=0) > 6:
        largest = max(grid, key=grid.__getitem__)
        grid[largest] -= 1
    return grid | fixed


def grid_keys(problem: Problem) -> list[str]:
    """The entry of a `Grid` that sizes each axis."""
    domain = problem.domain
    renamed = dict(zip(domain.star, ("radius", "angle"), strict=False)) | dict.fromkeys(domain.ball, "degree")
    return list(dict.fromkeys(renamed.get(name, name) for name in domain.coordinates))


def trimmed(problem: Problem, given: Mapping[str, int] | None) -> dict[str, tuple[int, int]]:
    """The axes on which the derived grid has far fewer nodes than the equation asks for, and both counts."""
    grid, wanted = default_grid(problem), _wanted(problem)
    return {
        name: (grid[name], count)
        for name, (fewest, count) in wanted.items()
        if name not in (given or {}) and count > max(fewest, 1.2 * grid[name])
    }


def checked_grid(problem: Problem, given: Mapping[str, int] | None) -> Grid:
    derived = default_grid(problem)
    grid = derived | keys.mapping(given or {}, "encoder.grid", str(derived), derived)
    for name, count in grid.items():
        key = f"encoder.grid.{name}"
        limits.check(keys.count(count, key), limits.AXIS_NODES, key, "Use fewer nodes.")
        fewest = 2 if name == "degree" else 4 + problem.order([name])
        if count < fewest:
            raise SnoError(f"{key}: {count} is too few for this equation. Use at least {fewest}.")
    features = nodes = math.prod(count for name, count in grid.items() if name != "degree")
    if problem.domain.ball:
        features, nodes = (nodes * size for size in ball_sizes(len(problem.domain.ball), grid["degree"]))
    limits.check(nodes, limits.GRID_NODES, "encoder.grid: the number of nodes", "Use a coarser grid.")
    limits.check(features, limits.FEATURES, "encoder.grid: the number of features", "Use a coarser grid.")
    return grid


def pieced_space(
    problem: Problem, grid: Grid, cuts: Mapping[str, Sequence[float]], units: Sequence[float] | None = None
) -> Space:
    """A box with no condition built in. `grid` counts the nodes of each piece of an interval."""
    domain, axes = problem.domain, list[Axis]()
    keys.mapping(cuts, "encoder.cuts", "{x: [0.5]}", domain.intervals)
    keys.mapping(grid, "encoder.grid", "{x: 16}", domain.coordinates)
    counts = {name: keys.count(grid[name], f"encoder.grid.{name}") for name in domain.coordinates}
    nodes = {name: count * (1 + len(cuts.get(name, ()))) for name, count in counts.items()}
    limits.check(
        math.prod(nodes.values()), limits.PIECED_NODES, "encoder.grid: the number of nodes", "Use fewer."
    )
    for name, (low, high) in domain.bounds.items():
        limits.check(
            nodes[name], limits.PIECED_AXIS_NODES, f"encoder.grid: the nodes along {name}", "Use fewer."
        )
        edges = [low, *cuts.get(name, ()), high]
        if not all(first < second for first, second in itertools.pairwise(edges)):
            raise SnoError(f"encoder.cuts.{name}: give ascending places between {low:g} and {high:g}.")
        if counts[name] < (fewest := 3 + problem.order([name])):
            raise SnoError(
                f"encoder.grid.{name}: {counts[name]} is too few for this equation. Use at least {fewest}."
            )
        periodic = name in domain.periodic  # an odd number of nodes has as many harmonics
        axes.append(
            Periodic(name, (low, high), counts[name] | 1) if periodic else Pieces(name, edges, counts[name])
        )
    return Space(problem, axes, problem.relations, units)


def build_space(problem: Problem, grid: Grid | None = None, units: Sequence[float] | None = None) -> Space:
    domain, grid = problem.domain, checked_grid(problem, grid)
    axes: list[Axis] = []
    built_in: list[Relation] = []
    for name, bounds in domain.bounds.items():
        if name in domain.periodic:
            axes.append(Periodic(name, bounds, grid[name]))
        elif name in domain.intervals:
            constraints = _constraints(problem, name)
            built_in += constraints
            open_conditions = problem.order([name]) - len(constraints)
            spare = 2 + open_conditions if open_conditions else 0
            axes.append(Interval(name, bounds, grid[name], list(constraints.values()), spare))
        elif domain.star[:1] == (name,):
            axes.append(Radial(name, (0, 1), grid["radius"], spare=(problem.order(domain.star) + 1) // 2))
            axes.append(Periodic(domain.star[1], (0, 2 * math.pi), grid["angle"]))
        elif domain.ball[:1] == (name,):
            built_in += _vanishes(problem)
            axes.append(Ball(domain.ball, grid["degree"], bool(_vanishes(problem))))
    relations = [relation for relation in problem.relations if relation not in built_in]
    return (StarSpace if domain.star else BallSpace if domain.ball else Space)(
        problem, axes, relations, units
    )


def _homogeneous(problem: Problem, condition: Relation) -> bool:
    """Whether a condition is `constant-coefficient combination = 0` for all that the axes have to hold."""
    linear = len(condition.constant_slopes) == len(condition.terms) and condition.offset.is_zero
    return len(problem.unknowns) == 1 and problem.homogeneous(condition) and bool(linear)


def _constraints(problem: Problem, name: str) -> dict[Relation, Constraint]:
    others = [other for other in problem.coordinates if other != name]
    return {
        condition: Constraint(
            condition.face.upper,
            {sum(condition.terms[term]): slope for term, slope in condition.constant_slopes.items()},
        )
        for condition in problem.conditions
        if isinstance(condition.face, Face)
        and condition.face.coordinate == name
        and _homogeneous(problem, condition)
        and not condition.order(others)
    }


def _vanishes(problem: Problem) -> list[Relation]:
    """The condition u = 0 on the sphere, if it is the only one there."""
    rim = [condition for condition in problem.conditions if condition.face == RIM]
    return (
        rim
        if len(rim) == 1 and _homogeneous(problem, rim[0]) and not rim[0].order(problem.coordinates)
        else []
    )
