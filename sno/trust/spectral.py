"""The audit of a regression's answer, from its spectrum and from a second reading of its inputs."""

from collections import defaultdict
from collections.abc import Sequence

import torch
from torch import Tensor

from sno.inputs.given import Inputs
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.trust import estimate, refinement
from sno.trust.audit import Audit
from sno.trust.evolution import evolves
from sno.trust.guards import CHAOS, TRUSTED_ERROR
from sno.trust.solver import Solver

_CLOSE = (2e-3, TRUSTED_ERROR / 2.5)  # the estimates at which an evolution is solved by another method too
_NOTICEABLE = 1e-3  # change in an input between its readings
# Where a rollout amplifies errors this much, one perturbed trajectory can be as far from typical.
_SENSITIVE = 100.0


class SpectralAudit(Audit):
    """Solves to convergence twice.

    The first pass measures each window's own error. The second reads the inputs again on a finer grid
    and hands that error from window to window, so the two differ by the effect of both.
    """

    def __init__(self, solver: Solver, inputs: Inputs, shifts: Sequence[float], given: Tensor) -> None:
        shape = len(inputs), len(shifts), solver.operator.space.unknowns
        self._sizes: dict[str, Tensor] = defaultdict(lambda: torch.zeros(shape, dtype=torch.float64))
        self._own_errors = torch.zeros(given.shape, dtype=torch.float64)
        super().__init__(solver, inputs, shifts, given)

    def parts(self) -> dict[str, Tensor]:
        rough = torch.stack([sizes for name, sizes in self._sizes.items() if name != "residual"]).norm(dim=0)
        if not self.operator.problem.linear:  # else the check in time has carried its own errors on
            rough = rough.maximum(self.in_time)
        sizes = rough.minimum(self.basis.norms(self.best)).nan_to_num()
        for window in range(len(self.shifts)):
            self._own_errors[:, window] += estimate.stand_in(
                self.basis, self.best[:, window], sizes[:, window], window
            )
        second = self.solver.march(len(self.inputs), self.shifts, self._read_again, self._second_pass)
        change = second - self._own_errors - self.best
        if len(self.shifts) > 2 and not self.operator.problem.linear:
            apart = change.norm(dim=2)
            early = apart[:, :2].amax(1).maximum(self._own_errors.norm(dim=2).amax(1))
            amplified = apart.amax(1) > _SENSITIVE * len(self.shifts) * early
            self.flags[CHAOS] |= amplified & (_SENSITIVE * _norm(change) > TRUSTED_ERROR * _norm(self.best))
        parts = {name: sizes.norm(dim=1) for name, sizes in self._sizes.items()}
        parts["reading"] = self.norms(change)
        if (fine := refinement.collocated(self.space)) is not None:
            parts["grid"] = self._unexplained(fine, parts)
        return parts

    def _unexplained(self, fine: Space, parts: dict[str, Tensor]) -> Tensor:
        """By another method, since a regression cannot see a resonance that it has itself shifted."""
        explained = torch.stack([*parts.values()]).square().sum(0).maximum(self.in_time.square().sum(1))
        groups = self.solver.chunks(len(self.inputs))
        if len(self.shifts) > 1 or evolves(self.space):  # slow, so only where the verdict is close
            flagged = torch.stack([*self.flags.values()]).any(0)
            shares = (explained.sqrt() / self.norms(self.best)).amax(1).masked_fill(flagged, 0).tolist()
            groups = [slice(i, i + 1) for i, share in enumerate(shares) if _CLOSE[0] < share < _CLOSE[1]]
        apart, converged = refinement.solved_again(self, fine, groups)
        return torch.where(converged[:, None], apart**2 - explained, 0).clamp(min=0).sqrt()

    def _measure(self, instance: Instance, best: Tensor, rows: slice, window: int) -> None:
        linear = self.operator.linear
        residuals = linear.residuals(instance, best)
        correction = estimate.correction(linear, residuals)
        self._sizes["basis"][rows, window] = estimate.truncation(self.basis, best).cpu()
        for relation, size in zip(
            self.space.relations, estimate.unseen(linear, instance, best, residuals), strict=True
        ):
            known = self._sizes[f"input {relation.input}"]
            known[rows, window] = known[rows, window].hypot(size.cpu()[:, None])
        self._sizes["residual"][rows, window] = self.basis.norms(correction).cpu()
        self._own_errors[rows, window] = correction.cpu()

    def _read_again(self, rows: slice, shift: float) -> Instance:
        space = self.space
        finer = self.inputs.read(rows, shift, (estimate.finer(space), estimate.finer(space, faces=True)))
        finer = finer.to(torch.float64)
        coarse = estimate.coarsened(space, finer, lambda: self.inputs.read(rows, shift))
        return estimate.dealiased(self.basis, self.best[rows, self.shifts.index(shift)], finer, coarse)

    def _second_pass(self, instance: Instance, rows: slice, window: int) -> Tensor:
        guess, error = (
            values[rows, window].to(self.operator.device) for values in (self.best, self._own_errors)
        )
        return self.solver.converge(instance, guess)[0] + error

    def most_misread(self) -> list[str | None]:
        """Per instance, the input whose two readings differ most; in a rollout, None if none differs."""
        operator, inputs, space = self.operator, self.inputs, self.operator.space
        names = [relation.input for relation in space.relations]
        names += [*space.problem.fields, *["geometry"] * len(inputs.shape)]
        changes = torch.zeros(len(inputs), len(names), dtype=torch.float64)

        def functions(instance: Instance) -> list[Tensor]:
            fields = [instance.given[name] for name in space.problem.fields]
            return [*instance.data, *fields, *instance.shape.values()]

        for shift in self.shifts:
            for rows in self.solver.chunks(len(inputs)):
                first, second = inputs.read(rows, shift).to(torch.float64), self._read_again(rows, shift)
                for column, (one, other) in enumerate(zip(functions(first), functions(second), strict=True)):
                    change, size = other - one, _norm(one)
                    if column < len(space.relations):  # by its effect on u
                        change = operator.linear.respond(column, change.to(operator.device)).cpu()
                        size = self.best[rows].norm(dim=2).amax(1)
                    changes[rows, column] += (_norm(change) / size).nan_to_num()
        largest, columns = changes.max(1)
        noticed = (largest > _NOTICEABLE) | (len(self.shifts) == 1)
        return [names[column] if noticed[row] else None for row, column in enumerate(columns.tolist())]


def _norm(values: Tensor) -> Tensor:
    return values.flatten(1).norm(dim=1)
