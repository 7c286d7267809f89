"""Sizing on a shape: the cells in which one more degree changes the answers most are halved."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.models.defaults import complete
from sno.models.nodal import NodalBasis
from sno.problem.domain import TIME
from sno.problem.pairing import multipliers_of
from sno.settings import Settings
from sno.solving.answer import Answer
from sno.solving.rollout import window_shifts
from sno.spaces.mesh.build import first_mesh, mesh_grid, mesh_space
from sno.spaces.mesh.mesh import Mesh
from sno.spaces.mesh.space import MeshSpace
from sno.spaces.pieces import Pieces
from sno.training.sizing.cases import Case, Solver, Window, converged, directly, formulas_of, sizes
from sno.training.sizing.grids import Grid, tail_along
from sno.training.sizing.search import Search
from sno.trust import refinement
from sno.trust.evolution import check_in_time

_LARGEST = {2: 120_000, 3: 70_000}  # values in one linear system; the check has two or three times as many
_MOST_POINTS = 6_000_000  # values at the quadrature points, at all times
_BARGAIN = 3_000  # values
_LEVELS = 30
_GAIN, _IN_VAIN = 0.7, 12  # so many times the values must cut the error to this share
_RETRIES = 3
_BULKS = (0.6, 0.9)  # the shares of the squared changes in the cells that are halved twice, and once
_NEAR = 4  # times the goal, from where the lesser share will do
_MARGIN = 0.6  # one more degree shows most of the error, but not all


@dataclass
class Findings:
    """The worst of all cases. Errors are relative to how much each unknown varies."""

    cells: np.ndarray  # the squared changes of the gradients
    read: np.ndarray  # whether an output that misses the tolerance is read in a cell
    field: float = 0.0
    outputs: float = 0.0
    steps: float = 0.0  # what more nodes in time change
    in_time: float = 0.0  # what the steps have lost


class MeshSearch(Search):
    """Outputs must meet the tolerance too."""

    def _first_grid(self) -> Grid:
        """The mesh itself waits for the first step, which only one rank takes."""
        problem, cuts = self.problem, self.asked.encoder.cuts or {}
        if TIME in problem.coordinates and TIME not in self.fixed:
            cuts = {TIME: problem.breaks(TIME, formulas_of(problem, self.examples))}
        return Grid({}, cuts)

    @property
    def mesh(self) -> Mesh:
        known = getattr(self, "_mesh", None)
        if known is None or known[0] is not self.progress.mesh:
            known = self._mesh = self.progress.mesh, Mesh.from_tensors(self.progress.mesh)
        return known[1]

    def _take(self, mesh: Mesh) -> None:
        self.progress.mesh = mesh.to_tensors()
        self._mesh = self.progress.mesh, mesh

    def _completed(self, settings: Settings) -> Settings:
        settings.mesh, settings.encoder.cuts = (
            self.mesh,
            {x: own for x, own in self.progress.cuts.items() if own},
        )
        return complete(self.problem, settings)

    def _space(self) -> MeshSpace:
        now = self.progress
        return mesh_space(self.problem, self.mesh, now.counts, now.cuts, list(now.units.values()))

    def _solver(self) -> tuple[MeshSpace, Solver]:
        space = self._space()
        return space, directly(space)

    def _varies(self) -> bool:
        return any(relation.varying for relation in self._space().relations)

    def _begin(self) -> None:
        self._take(first_mesh(self.problem))
        self.progress.counts = mesh_grid(self.problem, self.mesh, self.asked.encoder.grid)
        spots = [*self.problem.spots(), *self.problem.spots(formulas_of(self.problem, self.examples))]
        for spot in (spot for spot in spots if spot.coordinate != TIME):
            while (coarse := (space := self._space()).coarse(dict(spot.place), spot.width / 2)).any():
                if self._too_large(space):
                    break
                self._take(self.mesh.refined(coarse * self.mesh.dimension))
        values, most = self._system(self._space()), _LARGEST[self.mesh.dimension]
        remedy = "Give a coarser mesh, which is refined where needed, or leave out the finest details."
        limits.check(values, 2 * most, "problem.domain: the number of values on its coarsest mesh", remedy)

    def _try_grid(self) -> None:
        if not self.progress.mesh:
            self._begin()
        now, (space, solver) = self.progress, self._solver()
        solved, mesh, cuts = self._solve_cases(space, solver), self.mesh, now.cuts
        space.kept.clear()  # the factors, before the check makes larger ones
        found = self._findings(space, solved) if all(map(converged, solved)) else None
        if found is None:
            now.failures += 1
            self.say(f"sizing: {self._described(space)}; finetuning does not converge yet")
            halvings, pieces = np.full(len(mesh), int(not cuts or now.failures % 3 == 0)), None
            reached, reason = (
                np.inf,
                "finetuning does not converge" * (now.failures > _RETRIES * (1 + 2 * bool(cuts))),
            )
        else:
            now.units, reached = (
                self._units(space, solved),
                max(np.hypot(max(found.field, found.outputs), found.steps), found.in_time) / _MARGIN,
            )
            self.say(f"sizing: {self._described(space)}; the estimated error is {reached:.1e}")
            (halvings, pieces), reason = self._marks(space, solved, found), ""
        if reached > self._goal(space) and not reason:
            self._refine(halvings, pieces)
            size = space.size * space.unknowns
            if reached < _GAIN * now.best[0]:
                now.best = float(reached), size
            stalled = now.level >= _LEVELS or size > _IN_VAIN * max(now.best[1], _BARGAIN)
            reason = self._too_large(self._space()) or "further refinement does not help" * stalled
        if reached <= self._goal(space) or reason:
            self._take(mesh)
            now.cuts = cuts
            if not any(map(converged, solved)):
                raise SnoError(
                    f"no example could be solved, on meshes up to ({self._described(space)}). Check the "
                    "signs, and that the conditions leave nothing free, as a part that may slide or turn."
                )
            self._conclude(self._described(space), reached, reason)
        target = self._space()
        now.answers = [
            [refinement.moved(one.u, space, target) for one in case if converged([one])] for case in solved
        ]

    def _refine(self, halvings: np.ndarray, pieces: np.ndarray | None) -> None:
        """Without `pieces`, all those in time are halved."""
        now, mesh = self.progress, self.mesh
        if TIME in now.cuts and TIME not in self.fixed:
            edges = np.array(sorted([*self.problem.domain.bounds[TIME], *now.cuts[TIME]]))
            middles = (edges[:-1] + np.diff(edges) / 2)[slice(None) if pieces is None else pieces]
            if pieces is not None and pieces[0] and not pieces.all():  # a start that disagrees with the sides
                middles = np.r_[middles, (edges[0] + middles[0]) / 2]
            now.cuts = {TIME: sorted([*now.cuts[TIME], *middles.tolist()])}
        while halvings.any():  # near the limit, a gentler step may still fit
            self._take(mesh.refined(halvings))
            halvings = halvings - (halvings > 0) if self._too_large(self._space()) else 0 * halvings

    def _marks(
        self, space: MeshSpace, solved: list[list[Window]], found: Findings
    ) -> tuple[np.ndarray, np.ndarray]:
        """How often to halve each cell, and which pieces in time."""
        worst, goal, pieces = max(found.field, found.outputs), _MARGIN * self._goal(space), np.zeros(0, bool)
        if len(space.axes) > 1:
            judged = [j for j in range(space.unknowns) if j not in multipliers_of(self.problem.equations)]
            scaled = [
                torch.cat([one.u for one in case]) / sizes(space, case)[1][:, None, None] for case in solved
            ]
            tails = tail_along(space, torch.cat(scaled)[:, judged].flatten(0, 1), 1 - space.index)
            pieces = (tails > 0.2 * tails.max()) & (found.steps > max(worst / 3, goal / 2))
            pieces |= found.in_time > max(2 * found.steps, worst, goal)  # which leaves no tail
        order = np.argsort(-found.cells, kind="stable")
        halvings, d, widths = np.zeros(len(order), int), space.mesh.dimension, space.mesh.widths
        if not pieces.any() or worst > max(found.steps / 3, found.in_time / 3, goal / 2):
            most, more = (
                np.searchsorted(np.cumsum(found.cells[order]), np.multiply(_BULKS, found.cells.sum())) + 1
            )
            halvings[order[:more]], halvings[order[:most]] = d == 2 and worst > _NEAR * goal, 2
            if most < len(order) / 25:  # a corner, which takes many halvings and costs little
                halvings[order[:most]] += 2 * (
                    widths[order[:most]] < min(1.5 * widths.min(), widths.max() / 4)
                )
            if found.outputs > 2 * found.field:
                halvings[found.read] = halvings[found.read].clip(d)
        return halvings, pieces

    def _findings(self, space: MeshSpace, solved: list[list[Window]]) -> Findings | None:
        fine, check, found = (
            refinement.finer(space),
            check_in_time(space, True),
            Findings(np.zeros(len(space.mesh)), np.zeros(len(space.mesh), bool)),
        )
        assert isinstance(fine, MeshSpace)
        judged = [j for j in range(space.unknowns) if j not in multipliers_of(self.problem.equations)]
        timed = space.with_axes(
            [x if x is space.elements else y for x, y in zip(space.axes, fine.axes, strict=True)]
        )
        for case, windows in zip(self.cases, solved, strict=True):
            variation, closer = sizes(space, windows)[1], windows
            if len(space.axes) > 1:
                first = [refinement.moved(one.u, space, timed) for one in windows]
                if not converged(closer := case.solve(timed, first, directly(timed, 1e-6))):
                    return None
                gaps = refinement.distances(timed, torch.cat(first), torch.cat([one.u for one in closer]))
                found.steps = max(found.steps, float((gaps.norm(dim=0) / variation).max()))
            coarse = [refinement.moved(one.u, timed, fine) for one in closer]
            if not converged(better := case.solve(fine, coarse, directly(fine, 1e-6))):
                return None
            before, after = torch.cat(coarse), torch.cat([one.u for one in better])
            field = float((refinement.distances(fine, before, after).norm(dim=0) / variation).max())
            outputs = self._outputs(case, found.read, (space, windows), (fine, better))
            changes = _by_cell(
                fine,
                ((before - after) / variation.reshape(-1, *[1] * len(fine.axes)))[:, judged],
                outputs > field,
            )
            found.cells = np.maximum(
                found.cells, changes * max(field, outputs) ** 2 / changes.sum().clip(1e-300)
            )
            found.field, found.outputs = max(found.field, field), max(found.outputs, outputs)
            if check is not None:
                lost = torch.cat([check.error(one.u, one.instance)[0] for one in windows])
                found.in_time = max(found.in_time, float((lost.norm(dim=0) / variation).max()))
        space.kept.clear()
        return found

    def _outputs(self, case: Case, read: np.ndarray, *solves: tuple[MeshSpace, list[Window]]) -> float:
        """The largest relative change of any. Those that are too large are noted in `read`."""
        answers, worst = [], 0.0
        for space, windows in solves if self.problem.outputs else ():
            basis, (inputs,) = NodalBasis(space), case.inputs(space)
            coefficients = basis.coefficients(torch.cat([one.u for one in windows]))[None]
            answers.append(Answer(basis, inputs, window_shifts(space, inputs.until), coefficients))
        for integrands in self.problem.outputs.values():
            before, after = (float(answer.integral(integrands)) for answer in answers)
            least = float(answers[1].floor(integrands))
            # A time past the window has no value yet.
            change = abs(before - after) / max(abs(after), least, 1e-300) if np.isfinite(after) else 0.0
            for site in (one.site for one in integrands if change > _MARGIN * self._goal(solves[0][0])):
                read |= solves[0][0].touching(site)
            worst = max(worst, change)
        return worst

    def _goal(self, space: MeshSpace) -> float:
        """Past the tolerance, while that is cheap and slows no network."""
        cheap = space.freedoms * space.unknowns < _BARGAIN and not self.problem.inputs
        return self.tolerance * (0.1 if cheap else 1)

    def _system(self, space: MeshSpace) -> int:
        return space.elements.size * space.unknowns

    def _too_large(self, space: MeshSpace) -> str:
        for values, limit, what in (
            (self._system(space), _LARGEST[self.mesh.dimension], "values in one linear system"),
            (space.size * space.unknowns, _MOST_POINTS, "values"),
            (space.size // space.shape[space.index], limits.PIECED_AXIS_NODES // 4, "nodes in time"),
        ):
            if values > limit:
                return f"the next mesh would have {values:,} {what}, above the limit of {limit:,}"
        return ""

    def _described(self, space: MeshSpace) -> str:
        cells = f"{len(space.mesh):,} {'triangles' if space.mesh.dimension == 2 else 'tetrahedra'}"
        times = [
            str(Grid({TIME: x.count}, {TIME: x.edges[1:-1].tolist()}))
            for x in space.axes
            if isinstance(x, Pieces)
        ]
        return ", ".join([f"{cells} of degree {space.elements.degree}", *times])


def _by_cell(space: MeshSpace, changes: Tensor, pointwise: bool) -> np.ndarray:
    """The squares of their gradients. A small cell shrinks a field's own error, but not an output's."""
    state, elements = space.derivatives(changes.flatten(0, 1), {}), space.elements
    units = np.eye(len(space.zero), dtype=int)[space.own]
    squares = sum(state(tuple(orders.tolist())).square().sum(0) for orders in units) * space.weights
    found = elements.by_cell(squares.movedim(space.index, -1).reshape(-1, len(elements.nodes)).sum(0)).sum(1)
    return found.numpy() * space.mesh.widths ** (0 if pointwise else 0.5)
