"""What every audit of an answer does. Sizes are L2 norms over all windows, (instances, unknowns)."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sno.inputs.given import Inputs
from sno.spaces.handover import hand_over
from sno.spaces.instance import Instance
from sno.trust.evolution import check_in_time
from sno.trust.guards import UNCONVERGED, misgivings
from sno.trust.solver import Solver

_DEFECT = 1e-3  # relative to u


class Audit(ABC):
    """`best` is the converged answer. `flags` holds, by warning, the instances that are untrusted anyway."""

    def __init__(self, solver: Solver, inputs: Inputs, shifts: Sequence[float], given: Tensor) -> None:
        self.solver, self.operator, self.inputs, self.shifts = solver, solver.operator, inputs, shifts
        self.basis, self.space, self.given = self.operator.basis, self.operator.space, given
        self.flags: dict[str, Tensor] = defaultdict(lambda: torch.zeros(len(inputs), dtype=torch.bool))
        self.best = solver.march(len(inputs), shifts, inputs.read, self._converge)
        self.in_time = self._in_time()

    @abstractmethod
    def parts(self) -> dict[str, Tensor]:
        """The errors of `best`, by cause."""

    def most_misread(self) -> list[str | None]:
        """Per instance, the input whose two readings differ most; in a rollout, None if none differs."""
        return [None] * len(self.inputs)

    def norms(self, coefficients: Tensor) -> Tensor:
        """Of (instances, windows, coefficients)."""
        return self.basis.norms(coefficients).norm(dim=1)

    def _converge(self, instance: Instance, rows: slice, window: int) -> Tensor:
        instance = instance.to(torch.float64)
        best, defect = self.solver.converge(instance, self.given[rows, window].to(self.operator.device))
        self.flags[UNCONVERGED][rows] |= ~(defect.cpu() < _DEFECT)
        for raised, warning in misgivings(self.operator.linear, instance, best):
            self.flags[warning][rows] |= raised.cpu()
        self._measure(instance, best, rows, window)
        return best

    def _measure(self, instance: Instance, best: Tensor, rows: slice, window: int) -> None:  # noqa: B027
        """Takes note of one window of some instances."""

    def _in_time(self) -> Tensor:
        """(instances, windows, unknowns): what the grid in time and the hand-overs have lost."""
        space, inputs = self.space, self.inputs
        errors = torch.zeros(*self.best.shape[:2], space.unknowns, dtype=torch.float64)
        if (evolution := check_in_time(space, self.operator.linear.exact)) is None:
            return errors
        before: dict[int, Instance] = {}
        carried: dict[int, Tensor] = {}
        strides = [*np.diff(self.shifts).tolist(), math.inf]
        for window, shift in enumerate(self.shifts):
            for rows in self.solver.chunks(len(inputs)):
                instance = inputs.read(rows, shift, (evolution.moments,) * 2).to(torch.float64)
                if window:  # from the answer itself, with nothing filtered out
                    u, elapsed = (
                        self.basis.unknowns(self.best[rows, window - 1]),
                        shift - self.shifts[window - 1],
                    )
                    instance = hand_over(space, u, before[rows.start], instance, elapsed)
                errors[rows, window], carried[rows.start] = evolution.error(
                    self.basis.unknowns(self.best[rows, window]),
                    instance,
                    carried.get(rows.start),
                    strides[window],
                )
                last = {
                    name: x.narrow(evolution.time + 1, -1, 1).clone() for name, x in instance.given.items()
                }
                before[rows.start] = Instance([], last, instance.shape)
        return errors
