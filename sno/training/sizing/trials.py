"""Sizing for the regression, as on balls and stars: a model without a network is tried on each grid."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError
from sno.models.defaults import complete, space_of
from sno.settings import Settings, Steps
from sno.solving.marching import Marcher
from sno.solving.model import Model
from sno.spaces.build import checked_grid, grid_keys
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.training.calibration import without_trainer
from sno.training.sizing.cases import Solver, converged
from sno.training.sizing.grids import Grid, tails
from sno.training.sizing.search import Search

_LEVELS = 8
_LARGEST = 8192  # coefficients; the regression's cost grows as their cube
_GROWTH = 1.35
_MARKED = 0.2  # of the worst axis' tail


class TrialSearch(Search):
    """It starts from the derived grid, and refines until the model's own estimate meets the tolerance."""

    def _first_grid(self) -> Grid:
        return Grid(checked_grid(self.problem, self.asked.encoder.grid), {})

    def _completed(self, settings: Settings) -> Settings:
        settings.operator.linear_path = settings.operator.linear_path or "dense"
        if self.progress.level > 1 and settings.operator.linear_path == "dense":
            usable = math.prod(axis.size - axis.spare for axis in space_of(self.problem, settings).axes)
            settings.encoder.size = settings.encoder.size or usable
        return complete(self.problem, settings)

    def _model(self) -> Model:
        settings = replace(self.settings, steps=Steps(operator=0))
        return Model(without_trainer(self.problem, settings).requires_grad_(False).eval())

    def _solver(self, model: Model | None = None) -> tuple[Space, Solver]:
        operator = (model or self._model()).operator

        def solve(instance: Instance, guess: Tensor | None) -> tuple[Tensor, Tensor]:
            start = operator.linear(instance) if guess is None else operator.basis.coefficients(guess)
            found, defect = Marcher(operator).converge(instance, start)
            return operator.basis.unknowns(found), torch.where(defect < 1e-4, 0, defect)[:, None]

        return operator.space, solve

    def _try_grid(self) -> None:
        now, model = self.progress, self._model()
        grid, (space, solver) = Grid(now.counts, {}), self._solver(model)
        solved = self._solve_cases(space, solver)
        reached = max(float(np.max(model.solve(**case.parts[0][1]).error_estimate)) for case in self.cases)
        reached = reached if all(map(converged, solved)) else math.inf
        self.say(f"sizing: {grid}; the estimated error is {reached:.1e}")
        u = torch.cat([one.u for case in solved for one in case]).flatten(0, 1).nan_to_num()
        found = np.concatenate(
            tails(space, u / u.flatten(1).abs().amax(1).clamp(min=1e-300).reshape(-1, *[1] * (u.ndim - 1)))
        )
        counts = dict(now.counts)
        for key, axis, tail in zip(grid_keys(self.problem), space.axes, found, strict=True):
            if tail >= _MARKED * found.max() and key not in self.fixed:
                counts[key] = math.ceil(_GROWTH * counts[key]) | bool(axis.period)
        reason = "encoder.grid is set" if counts == now.counts else self._too_large(counts)
        reason = reason or ("refinement gains too little" if now.level >= _LEVELS else "")
        if reached > self.tolerance and not reason:
            now.counts = counts
            return
        if math.isfinite(reached):
            now.units = self._units(space, solved)
        self._conclude(str(grid), reached, reason)

    def _too_large(self, counts: dict[str, int]) -> str:
        settings = replace(self.settings, encoder=replace(self.settings.encoder, grid=counts))
        try:
            space = space_of(self.problem, settings)
            size = space.unknowns * math.prod(axis.size - axis.spare for axis in space.axes)
            limits.check(size, _LARGEST, "the next grid's number of coefficients", "")
        except SnoError as error:
            return str(error).split(". ")[0]
        return ""
