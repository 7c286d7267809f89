"""Sizing on a box: the pieces whose highest degrees hold too much are refined."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from sno import limits
from sno.errors import SnoError
from sno.models.defaults import complete, fill_for_rollouts, space_of
from sno.models.factored.layout import Layout, layout_of
from sno.problem.domain import START, TIME
from sno.settings import Settings
from sno.spaces.build import pieced_space
from sno.spaces.space import Space
from sno.training.sizing.cases import Solver, Window, converged, directly, formulas_of, sizes
from sno.training.sizing.grids import Grid, first_grid, refined, tails
from sno.training.sizing.search import Search
from sno.trust import refinement
from sno.trust.evolution import check_in_time

# Up to so many values, a grid is cheap enough to refine past the tolerance: to this share of it.
_BARGAINS = ((2_500, 1e-6), (14_000, 1e-3), (30_000, 0.03))
# The most values in one factorisation, by the number of intervals that it couples, and the most in all.
_LARGEST_SYSTEM = {0: 600_000, 1: 100_000, 2: 45_000}
_LARGEST_DEEP_SYSTEM = 16_000
_LARGEST = 4_000_000
_LEVELS = 40
_LONG = 20  # windows
_WORTHWHILE = 3.0
_ROUGH = 3e-3  # a tail at which a front is no longer held
_RESOLVED = 1e-7  # a tail at which the grid is not what stops Newton's method
_RETRIES = 16  # finer grids on which Newton's method may fail


class PieceSearch(Search):
    """It ends once a solve on a finer grid, and the check in time, confirm the tolerance."""

    @property
    def layout(self) -> Layout:
        layout = layout_of(self.problem)
        assert layout is not None
        return layout

    def _first_grid(self) -> Grid:
        first, encoder = first_grid(self.layout, formulas_of(self.problem, self.examples)), self.asked.encoder
        jumping = {name for _, name in self.layout.fluxes}
        cuts = {name: own for name, own in first.cuts.items() if name not in self.fixed - jumping}
        cuts |= {name: sorted({*own, *cuts.get(name, ())}) for name, own in (encoder.cuts or {}).items()}
        return Grid(first.counts | (encoder.grid or {}), cuts)

    def _completed(self, settings: Settings) -> Settings:
        settings.operator.linear_path = "factored"
        settings.encoder.cuts = {name: own for name, own in self.progress.cuts.items() if own}
        if TIME in self.problem.domain.intervals and settings.encoder.examples:
            start, end = self.problem.domain.bounds[TIME]
            if max(one.get("until") or end for one in self.examples) - start >= _LONG * (end - start):
                fill_for_rollouts(space_of(self.problem, settings), settings)
        return complete(self.problem, settings)

    def _solver(self) -> tuple[Space, Solver]:
        space = self._space(Grid(self.progress.counts, self.progress.cuts), self.progress.units)
        return space, directly(space)

    def _try_grid(self) -> None:
        now, (space, solver) = self.progress, self._solver()
        grid, solved = Grid(now.counts, now.cuts), self._solve_cases(space, solver)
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
        else:  # continuation has come some of the way, and shows where the layers form
            found = self._tails(space, [case for case in solved if not converged(case)])
            if 0 < (tail := np.linalg.norm(np.concatenate(found))) < np.inf and now.failures > 2:
                marks = _marks(found, tail / 10) if tail > _RESOLVED else [~mark for mark in marks]
        following = self._refined(grid, marks)
        retries = _RETRIES if self.layout.starts or space.size * space.unknowns < _BARGAINS[0][0] else 3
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
            torch.cat([one.u for one in case]) * len(case) ** 0.5 / sizes(space, case)[1].reshape(-1, *ones)
            for case in solved
        ]
        return tails(space, torch.cat(scaled)[:, judged].flatten(0, 1))

    def _after_success(self, space: Space, grid: Grid, solved: list[list[Window]]) -> Grid:
        now, found = self.progress, self._tails(space, solved)
        tail = float(np.linalg.norm(np.concatenate(found)))
        self.say(f"sizing: {grid}; the highest degrees hold {tail:.1e}")
        # At a singularity each grid gains little, so there only the smallest are a bargain.
        bargains, now.tail = _BARGAINS[: 3 if _WORTHWHILE * tail < now.tail else 1], tail
        if now.level < _LEVELS:
            for most, share in (*bargains, (_LARGEST, now.strictness)):
                goal = max(min(share, now.strictness) * self.tolerance, 1e-11)
                following = self._refined(grid, _marks(found, goal)) if tail > goal else grid
                # Cutting an interval costs its high degree, which one refinement does not win back.
                lower = any(following.counts[name] < count for name, count in grid.counts.items())
                if (
                    following != grid
                    and not (lower and tail < _BARGAINS[-1][1] * self.tolerance and share < now.strictness)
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
        self._conclude(str(grid), reached, reason)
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
        fine, evolution = refinement.finer(space), check_in_time(space, damped=True)
        errors, in_time = [], [0.0]
        for case, windows in zip(self.cases, solved, strict=True):
            coarse, variation = (
                [refinement.moved(one.u, space, fine) for one in windows],
                sizes(space, windows)[1],
            )
            better = case.solve(fine, coarse, directly(fine, 1e-7))
            if not converged(better):
                return np.inf, 0.0
            gaps = torch.cat(
                [refinement.distances(fine, x, one.u) for x, one in zip(coarse, better, strict=True)]
            )
            errors.append(float((gaps.norm(dim=0) / variation).max()))
            if evolution is not None:
                lost = torch.cat([evolution.error(one.u, one.instance)[0] for one in windows[:3]])
                in_time.append(float((lost.norm(dim=0) / variation).max()))
        return max(errors), max(in_time)


def _marks(found: Sequence[np.ndarray], goal: float) -> list[np.ndarray]:
    """The pieces that hold more than their share of the goal, and are not far below the worst."""
    every = np.concatenate(found)
    return [
        tail > min(max(goal / len(every) ** 0.5, 0.03 * every.max()), 0.99 * every.max()) for tail in found
    ]
