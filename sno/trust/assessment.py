"""Puts the parts of the error estimate together, and says why an answer is not to be trusted."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sno.inputs.given import Inputs
from sno.inputs.sparse import ROUGH
from sno.models.operator import OperatorTransformer
from sno.spaces.instance import Instance
from sno.trust import estimate
from sno.trust.solver import Solver

TRUSTED_ERROR = 0.05
_UNCONVERGED = 1e-3  # defect, relative to u
_ROUNDING = 1e-7  # the linear path is stored in float32
_RANGE_MARGIN = 1e-3
_NOTICEABLE = 1e-3  # change in an input between its readings

# Where a rollout amplifies errors this much, one perturbed trajectory can be as far from typical.
_SENSITIVE = 100.0

# How far each part may fall short of the error that it stands for. An input's own part counts as "reading".
_SAFETY = {"zero-shot": 1.1, "basis": 1.6, "residual": 3.0, "reading": 3.0}
_REASONS = {
    "zero-shot": "the zero-shot prediction is far from the finetuned one: the inputs may be larger or "
    "rougher than the prior's. Solve with finetuning, or train with more steps.operator or a wider prior.",
    "basis": "the solution has layers, fronts or oscillations finer than the basis. Use smaller or smoother "
    "inputs that agree where they meet, or train with a finer encoder.grid and a larger encoder.size.",
    "residual": "the answer does not satisfy the equation: the problem may be ill-posed or near a resonance. "
    "Check its signs, parameters and conditions.",
    "defect": "finetuning did not converge: the inputs may be too large, or have no solution. Use smaller "
    "inputs, or train with larger problem.prior.amplitudes or more finetune.steps.",
    "rollout": "small errors grow from one time window to the next, as in chaos. Stop earlier, or train "
    "with a finer encoder.grid.",
}


@dataclass
class Assessment:
    estimate: np.ndarray
    trusted: np.ndarray
    warnings: list[str]


@torch.no_grad()
def assess(
    solver: Solver,
    inputs: Inputs,
    shifts: Sequence[float],
    coefficients: Tensor,
    finetuned: bool,
) -> Assessment:
    """`coefficients` is (instances, windows, basis size), as `march` gave them."""
    audit = _Audit(solver, inputs, shifts, coefficients)
    parts = audit.parts()
    errors = torch.stack(list(parts.values())).nan_to_num(nan=torch.inf, posinf=torch.inf)
    bounds = errors * errors.new_tensor([_SAFETY.get(name, _SAFETY["reading"]) for name in parts])[:, None]
    doubtful = bounds.norm(dim=0) > TRUSTED_ERROR
    doubtful &= ~audit.flags[_REASONS["defect"]]  # an answer that is no root has every symptom
    causes = {row: list(parts)[int(bounds[:, row].argmax())] for row in doubtful.nonzero()[:, 0].tolist()}
    misread = audit.most_misread() if "reading" in causes.values() else []
    for row, cause in causes.items():
        if cause == "reading":
            warning = ROUGH.format(name=misread[row]) if misread[row] else _REASONS["rollout"]
        elif cause.startswith("input "):
            warning = ROUGH.format(name=cause.removeprefix("input "))
        else:
            warning = _REASONS["defect" if finetuned and cause == "zero-shot" else cause]
        audit.flags[warning][row] = True
    for rows, warning in inputs.doubts():
        audit.flags[warning] |= torch.from_numpy(rows)
    inputs.forget()
    raised = {warning: rows for warning, rows in audit.flags.items() if rows.any()}
    return Assessment(
        errors.norm(dim=0).clamp(min=_ROUNDING).numpy(),
        ~torch.stack(list(audit.flags.values())).any(0).numpy(),
        [warning + (_listing(rows) if inputs.batch else "") for warning, rows in raised.items()],
    )


class _Audit:
    """Solves to convergence twice.

    The first pass measures each window's own error. The second reads the inputs again on a finer grid
    and hands that error from window to window, so the two differ by the effect of both.
    """

    def __init__(self, solver: Solver, inputs: Inputs, shifts: Sequence[float], given: Tensor) -> None:
        self.solver, self.operator = solver, solver.operator
        self.inputs, self.shifts, self.given = inputs, shifts, given
        self.flags: dict[str, Tensor] = defaultdict(lambda: torch.zeros(len(inputs), dtype=torch.bool))
        self._squares: dict[str, Tensor] = defaultdict(lambda: torch.zeros(len(inputs), dtype=torch.float64))
        self._own_errors = torch.zeros(given.shape, dtype=torch.float64)
        self._best = solver.march(len(inputs), shifts, inputs.read, self._first_pass)

    def parts(self) -> dict[str, Tensor]:
        """Relative errors per instance, by cause."""
        second = self.solver.march(len(self.inputs), self.shifts, self._read_again, self._second_pass)
        second -= self._own_errors
        size = _norm(self._best).maximum(_norm(second)).clamp(min=1e-300)
        parts = {name: squares.sqrt() for name, squares in self._squares.items()}
        parts |= {"reading": _norm(second - self._best), "zero-shot": _norm(self.given - self._best)}
        if len(self.shifts) > 2 and not self.operator.problem.linear:
            apart = (second - self._best).norm(dim=2)
            early = apart[:, :2].amax(1).maximum(self._own_errors.norm(dim=2).amax(1))
            amplified = apart.amax(1) > _SENSITIVE * len(self.shifts) * early
            self.flags[_REASONS["rollout"]] |= amplified & (
                _SENSITIVE * parts["reading"] > TRUSTED_ERROR * size
            )
        return {name: part / size for name, part in parts.items()}

    def _first_pass(self, instance: Instance, rows: slice, window: int) -> Tensor:
        operator, instance = self.operator, instance.to(torch.float64)
        linear, guess = operator.linear, self.given[rows, window].to(operator.device)
        best, defect = self.solver.converge(instance, guess)
        self.flags[_REASONS["defect"]][rows] |= ~(defect.cpu() < _UNCONVERGED)
        for outside, warning in _out_of_range(operator, instance):
            self.flags[warning][rows] |= outside.cpu()
        residuals = linear.residuals(instance, best)
        correction = estimate.correction(linear, residuals)
        names = [f"input {relation.input}" for relation in operator.space.relations]
        rough = [
            ("basis", estimate.truncation(linear.basis, best)),
            *zip(names, estimate.unseen(linear, instance, best, residuals), strict=True),
        ]
        for name, part in (*rough, ("residual", correction.norm(dim=1))):
            self._squares[name][rows] += part.cpu() ** 2
        size = torch.stack([part for _, part in rough]).norm(dim=0)
        self._own_errors[rows, window] = (correction + estimate.stand_in(best, size, window)).cpu()
        return best

    def _read_again(self, rows: slice, shift: float) -> Instance:
        space = self.operator.space
        finer = self.inputs.read(rows, shift, (estimate.finer(space), estimate.finer(space, faces=True)))
        finer = finer.to(torch.float64)
        coarse = estimate.coarsened(space, finer, lambda: self.inputs.read(rows, shift))
        best = self._best[rows, self.shifts.index(shift)]
        return estimate.dealiased(self.operator.basis, best, finer, coarse)

    def _second_pass(self, instance: Instance, rows: slice, window: int) -> Tensor:
        operator = self.operator
        guess, error = (values[rows, window].to(operator.device) for values in (self._best, self._own_errors))
        return self.solver.converge(instance, guess)[0] + error

    def most_misread(self) -> list[str | None]:
        """Per instance, the input whose two readings differ most; in a rollout, None if none differs."""
        operator, inputs, space = self.operator, self.inputs, self.operator.space
        names = [relation.input for relation in space.relations]
        names += [*space.problem.ranges, *space.problem.fields, *["geometry"] * len(inputs.shape)]
        changes = torch.zeros(len(inputs), len(names), dtype=torch.float64)
        for shift in self.shifts:
            for rows in self.solver.chunks(len(inputs)):
                first, second = inputs.read(rows, shift).to(torch.float64), self._read_again(rows, shift)
                for column, (one, other) in enumerate(zip(first.tensors(), second.tensors(), strict=True)):
                    change, size = other - one, _norm(one)
                    if column < len(space.relations):  # by its effect on u
                        change = operator.linear.respond(column, change.to(operator.device)).cpu()
                        size = self._best[rows].norm(dim=2).amax(1)
                    changes[rows, column] += (_norm(change) / size).nan_to_num()
        largest, columns = changes.max(1)
        noticed = (largest > _NOTICEABLE) | (len(self.shifts) == 1)
        return [names[column] if noticed[row] else None for row, column in enumerate(columns.tolist())]


def _norm(values: Tensor) -> Tensor:
    return values.flatten(1).norm(dim=1)


def _out_of_range(operator: OperatorTransformer, instance: Instance) -> list[tuple[Tensor, str]]:
    problem, found = operator.problem, operator.space.shape_warnings(instance.shape)
    ranges = {**problem.ranges, **{name: field.range for name, field in problem.fields.items()}}
    for name, (low, high) in ranges.items():
        values = instance.given[name].flatten(1)
        below = values.amin(1) < low - _RANGE_MARGIN * min(high - low, abs(low) or 1)
        above = values.amax(1) > high + _RANGE_MARGIN * (high - low)
        warning = f"{name} leaves its trained range [{low:g}, {high:g}]. Train with a wider one."
        found.append((below | above, warning))
    return found


def _listing(rows: Tensor) -> str:
    numbers = rows.nonzero()[:, 0].tolist()
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f" (instance{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more})"
