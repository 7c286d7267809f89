"""Solves the examples on ever finer grids, until a check on a finer one still meets the tolerance."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.models.defaults import chosen_path, complete
from sno.models.encoder import FunctionEncoder
from sno.models.factored.layout import Layout, layout_of
from sno.models.units import balanced_units
from sno.problem.domain import START, TIME
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.spaces.build import pieced_space
from sno.spaces.extent import Extent
from sno.spaces.space import Space
from sno.training.sizing.cases import (
    Case,
    Example,
    Window,
    converged,
    extreme_cases,
    formulas_of,
    further_cases,
)
from sno.training.sizing.grids import Grid, first_grid, refined, tails
from sno.trust import refinement
from sno.trust.assessment import judged_sizes
from sno.trust.evolution import Evolution, evolves

DEFAULT_TOLERANCE = 1e-3

# Up to so many values, a grid is cheap enough to refine past the tolerance: to this share of it.
_BARGAINS = ((2_500, 1e-6), (14_000, 1e-3), (30_000, 0.03))
# The most values in one factorisation, by the number of intervals that it couples, and the most in all.
_LARGEST_SYSTEM = {0: 600_000, 1: 100_000, 2: 45_000}
_LARGEST_DEEP_SYSTEM = 16_000
_LARGEST = 4_000_000
_LEVELS = 40
_ROUGH = 3e-3  # a tail at which a front is no longer held
_RETRIES = 16  # finer grids on which Newton's method may fail
_FAMILY = ((1_500, 64), (8_000, 32), (25_000, 16), (100_000, 8))  # values, and examples to solve
_FAMILY_VALUES = 3_000_000
_CONVERGED = 1e-9


@dataclass
class Progress:
    """All that the search needs in order to go on; plain data, so that it is saved as it is."""

    counts: dict[str, int]
    cuts: dict[str, list[float]]
    units: dict[str, float]
    answers: list[list[Tensor]] = field(default_factory=list)  # by case and window, on this grid
    level: int = 0
    failures: int = 0
    strictness: float = 1.5  # the tails' goal over the error's
    summary: str = ""  # once the search has ended
    given: dict[str, Tensor] = field(default_factory=dict)  # the family's, once it is solved
    family: Tensor | None = None
    ended: bool = False


def is_sized(problem: Problem, settings: Settings, examples: Sequence[Example], stated: bool) -> bool:
    """Without `examples` or `tolerance`, a config that sets a grid or a prior means just those."""
    chosen = settings.encoder.grid or "prior" in problem.to_dict()
    wanted = bool(examples) and (stated or not chosen or len(problem.unknowns) > 1)
    return wanted and chosen_path(problem, settings, sized=True) == "factored"


def unsized(problem: Problem, examples: Sequence[Example]) -> str:
    """Why `examples` or `tolerance` have no effect."""
    if not examples:
        functions = [name for name in problem.inputs if name not in problem.ranges]
        reason = f"it needs `examples` of {', '.join(functions)}"
    elif not Extent(problem.domain).fills_box:
        reason = "sizing needs a box, and not a ball or a star"
    else:
        reason = "sizing needs the factored linear path, which these conditions or settings rule out"
    return f"warning: the grid is NOT sized to the tolerance: {reason}. Check each answer's error estimate."


class Search:
    """Each `advance` is one step, and depends on nothing but `progress`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        examples: Sequence[Example],
        tolerance: float | None = None,
        seed: int = 0,
        say: Callable[[str], None] = lambda text: None,
    ) -> None:
        layout = layout_of(problem)
        assert layout is not None
        self.layout: Layout = layout
        self.problem, self.asked, self.examples, self.seed, self.say = problem, settings, examples, seed, say
        self.tolerance, self.cases = tolerance or DEFAULT_TOLERANCE, extreme_cases(problem, examples)
        first, encoder = first_grid(layout, formulas_of(problem, examples)), settings.encoder
        self.fixed = {*(encoder.grid or ()), *(encoder.cuts or ())}
        jumping = {name for _, name in layout.fluxes}
        cuts = {name: own for name, own in first.cuts.items() if name not in self.fixed - jumping}
        cuts |= {name: sorted({*own, *cuts.get(name, ())}) for name, own in (encoder.cuts or {}).items()}
        self.progress = Progress(
            first.counts | (encoder.grid or {}), cuts, balanced_units(problem) | (encoder.units or {})
        )

    def state_dict(self) -> dict[str, Any]:
        return asdict(self.progress)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.progress = Progress(**state)

    def run(self) -> "Search":
        while not self.progress.ended:
            self.advance()
        return self

    @property
    def settings(self) -> Settings:
        """Those that were asked for, completed by what the search has chosen."""
        settings, found = copy.deepcopy(self.asked), self.progress
        settings.operator.linear_path = "factored"
        examples = None if found.family is None else len(found.family)
        cuts = {name: own for name, own in found.cuts.items() if own}
        settings.encoder = replace(
            settings.encoder, grid=found.counts, cuts=cuts, units=found.units, examples=examples
        )
        return complete(self.problem, settings)

    def fill(self, encoder: FunctionEncoder) -> None:
        """Hands the solved examples to an encoder that has been built from `settings`."""
        if encoder.family is not None and self.progress.family is not None:
            encoder.family.fill(self.progress.family, self.progress.given)

    @torch.no_grad()
    def advance(self) -> None:
        now = self.progress
        grid = Grid(now.counts, now.cuts)
        space = self._space(grid, now.units)
        if now.summary:
            self._solve_family(space)
            return
        solved: list[list[Window]] = []
        for index, case in enumerate(self.cases):
            solved.append(case.solve(space, now.answers[index] if now.answers else [], _CONVERGED))
        now.level += 1
        if all(map(converged, solved)):
            following, units = self._after_success(space, grid, solved), self._units(space, solved)
        else:
            following, units = self._after_failure(space, grid, solved), now.units
        target = self._space(following, units)
        now.counts, now.cuts, now.units = following.counts, following.cuts, units
        now.answers = [
            [refinement.moved(one.u, space, target) for one in case if converged([one])] for case in solved
        ]

    def _space(self, grid: Grid, units: dict[str, float]) -> Space:
        return pieced_space(self.problem, grid.counts, grid.cuts, list(units.values()))

    def _after_failure(self, space: Space, grid: Grid, solved: list[list[Window]]) -> Grid:
        """In time, what was solved before the failure shows whether the grid or the step is at fault."""
        now = self.progress
        now.failures += 1
        self.say(f"sizing: {grid}; finetuning does not converge yet")
        marks = [np.ones(getattr(axis, "pieces", 1), bool) for axis in space.axes]
        if self.layout.starts:
            time, failed = space.axis_of(START), [case[-1] for case in solved if not converged(case)]
            first, window = min(
                ((int((~(one.steps < 1e-6)).int().argmax()), one) for one in failed), key=lambda pair: pair[0]
            )
            count, later = grid.counts[TIME], np.arange(len(marks[time])) >= first
            reached = window.u.narrow(time + 2, max(first - 1, 0) * count, 1).expand_as(window.u)
            found = self._tails(space, [[replace(window, u=reached)]])
            rough = np.linalg.norm(np.concatenate(found)) > _ROUGH
            marks = _marks(found, _ROUGH) if rough else [mark & (now.failures % 4 == 0) for mark in marks]
            marks[time] = later & (
                len(later) < 4 or (not rough and np.arange(len(later)) <= first + len(later) // 4)
            )
        following, retries = self._refined(grid, marks), _RETRIES if self.layout.starts else 3
        if now.failures <= retries and following != grid and not self._too_large(following):
            return following
        if not any(map(converged, solved)):
            raise SnoError(
                f"no example could be solved, on grids up to ({grid}). Check the signs and the conditions, "
                "and that the solution stays finite; a steady problem may have none at these parameters."
            )
        lost = sum(not converged(case) for case in solved)
        now.summary = (
            f"Chose ({grid}). {lost} of {len(solved)} cases did not converge, so the tolerance is NOT met."
        )
        return grid

    def _tails(self, space: Space, solved: list[list[Window]]) -> list[np.ndarray]:
        """Against each case's variation. A multiplier's follow from the others', and may never fall."""
        judged, ones = (
            [i for i in range(space.unknowns) if i not in self.layout.multipliers],
            [1] * len(space.axes),
        )
        scaled = [
            torch.cat([one.u for one in case]) * len(case) ** 0.5 / _sizes(space, case)[1].reshape(-1, *ones)
            for case in solved
        ]
        return tails(space, torch.cat(scaled)[:, judged].flatten(0, 1))

    def _after_success(self, space: Space, grid: Grid, solved: list[list[Window]]) -> Grid:
        now, found = self.progress, self._tails(space, solved)
        tail = float(np.linalg.norm(np.concatenate(found)))
        self.say(f"sizing: {grid}; the highest degrees hold {tail:.1e}")
        if now.level < _LEVELS:
            for most, share in (*_BARGAINS, (_LARGEST, now.strictness)):
                goal = max(min(share, now.strictness) * self.tolerance, 1e-11)
                following = self._refined(grid, _marks(found, goal)) if tail > goal else grid
                if (
                    following != grid
                    and following.size * space.unknowns <= most
                    and not self._too_large(following)
                ):
                    return following
        error, in_time = self._errors(space, solved)
        reached, reason = max(error, in_time), "further refinement does not help"
        if reached > self.tolerance and now.level < _LEVELS:
            now.strictness = min(now.strictness, 0.5 * tail / reached)
            marks = _marks(found, now.strictness * self.tolerance)
            if in_time > 2 * error:  # what the grid in time has lost leaves no tail
                marks = [
                    np.full(len(mark), axis.names == (TIME,))
                    for mark, axis in zip(marks, space.axes, strict=True)
                ]
                now.strictness = 1.5
            following = self._refined(grid, marks)
            reason = self._too_large(following) or ("encoder.grid is set" if self.fixed else reason)
            if following != grid and not self._too_large(following):
                return following
        verdict = "within" if reached <= self.tolerance else "which does NOT meet"
        now.summary = f"Chose ({grid}). The examples' estimated error is {reached:.1e}, "
        now.summary += f"{verdict} the tolerance of {self.tolerance:g}"
        now.summary += "." if reached <= self.tolerance else f": {reason}."
        return grid

    def _refined(self, grid: Grid, marks: Sequence[np.ndarray]) -> Grid:
        free = [mark & (name not in self.fixed) for mark, name in zip(marks, grid.counts, strict=True)]
        return refined(self.layout, grid, free)

    def _too_large(self, grid: Grid) -> str:
        """The limit that a grid passes, if any."""
        unknowns = len(self.problem.unknowns)
        lines = [
            name for name in self.layout.lines if name not in self.layout.diagonal or grid.cuts.get(name)
        ]
        system = unknowns * grid.size // (grid.nodes(TIME) if self.layout.starts else 1)
        most = _LARGEST_SYSTEM.get(len(lines), _LARGEST_DEEP_SYSTEM)
        for values, limit, what in (
            (max(map(grid.nodes, grid.counts)), int(limits.PIECED_AXIS_NODES / 1.4), "nodes along one axis"),
            (system, most, "values in one linear system"),
            (unknowns * grid.size, _LARGEST, "values"),
        ):
            if values > limit:
                return f"the next grid would have {values:,} {what}, above the limit of {limit:,}"
        return ""

    def _errors(self, space: Space, solved: list[list[Window]]) -> tuple[float, float]:
        """The largest of any case and unknown, against its variation: on a finer grid, and in time."""
        fine, evolution = refinement.finer(space), Evolution(space) if evolves(space) else None
        errors, in_time = [], [0.0]
        for case, windows in zip(self.cases, solved, strict=True):
            coarse, variation = (
                [refinement.moved(one.u, space, fine) for one in windows],
                _sizes(space, windows)[1],
            )
            better = case.solve(fine, coarse, _CONVERGED**0.75)
            if not converged(better):
                return np.inf, 0.0
            gaps = torch.cat(
                [refinement.distances(fine, x, one.u) for x, one in zip(coarse, better, strict=True)]
            )
            errors.append(float((gaps.norm(dim=0) / variation).max()))
            if evolution is not None:
                lost = torch.cat([evolution.error(one.u, one.instance) for one in windows[:3]])
                in_time.append(float((lost.norm(dim=0) / variation).max()))
        return max(errors), max(in_time)

    def _units(self, space: Space, solved: list[list[Window]]) -> dict[str, float]:
        """How much each unknown varies, to two digits."""
        sizes = (
            torch.stack([_sizes(space, case)[1] / len(case) ** 0.5 for case in solved])
            .square()
            .mean(0)
            .sqrt()
        )
        found = [
            float(f"{unit * size:.2g}") if size > 1e-100 else unit
            for unit, size in zip(space.units, sizes.tolist(), strict=True)
        ]
        return dict(zip(self.problem.unknowns, found, strict=True)) | (self.asked.encoder.units or {})

    def _solve_family(self, space: Space) -> None:
        """The examples again, and more like them where a network is to be trained."""
        now, values = self.progress, space.size * space.unknowns
        if any(relation.varying for relation in space.relations) and "prior" not in self.problem.to_dict():
            solved = [
                case.solve(space, own, _CONVERGED) for case, own in zip(self.cases, now.answers, strict=True)
            ]
            wanted = next((count for most, count in _FAMILY if values <= most), 0) // len(solved[0]) - len(
                solved
            )
            if wanted > 0 and self.problem.inputs and self.asked.steps.operator != 0:
                self.say(f"sizing: solving {wanted} more cases like the examples, for the prior")
                for case in further_cases(self.problem, self.examples, wanted, self.seed):
                    solved.append(case.solve(space, self._nearest(case, solved), _CONVERGED))
            windows = [one for case in solved for one in case if converged([one])]
            windows = windows[:: -(-len(windows) * values // _FAMILY_VALUES)] or windows[:1]
            now.family = torch.cat([one.u for one in windows])
            names = (*self.problem.ranges, *self.problem.fields)
            now.given = {name: torch.cat([one.instance.given[name] for one in windows]) for name in names}
        now.answers, now.ended = [], True

    def _nearest(self, case: Case, solved: list[list[Window]]) -> list[Tensor]:
        """The answer whose parameters are closest, as a guess. In time, the state before is a better one."""
        ranges = self.problem.ranges

        def distance(other: list[Window]) -> float:
            pairs = (
                (float(case.parts[0][1][name]), float(other[0].instance.given[name]), ends)
                for name, ends in ranges.items()
            )
            return sum(
                abs(np.log(a / b) / np.log(high / low) if low > 0 else (a - b) / (high - low))
                for a, b, (low, high) in pairs
            )

        return [] if self.layout.starts else [min(filter(converged, solved), key=distance)[0].u]


def _sizes(space: Space, windows: Sequence[Window]) -> tuple[Tensor, Tensor]:
    """Per unknown, over all windows: the norm, and that of the variation."""
    u = torch.cat([window.u for window in windows])
    weights = space.weight_table.like(u)
    norms, means = ((weights * x).flatten(2).sum(2).sum(0, keepdim=True) for x in (u.square(), u))
    size, variation = judged_sizes(norms.sqrt(), means / len(u) ** 0.5)
    return size[0], variation[0]


def _marks(found: Sequence[np.ndarray], goal: float) -> list[np.ndarray]:
    """The pieces that hold more than their share of the goal, and are not far below the worst."""
    every = np.concatenate(found)
    return [
        tail > min(max(goal / len(every) ** 0.5, 0.03 * every.max()), 0.99 * every.max()) for tail in found
    ]
