"""Puts the parts of the error estimate together, and says why an answer is not to be trusted."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sno.models.operator import OperatorTransformer
from sno.problem.instance import Instance
from sno.solving import estimate
from sno.solving.finetune import finetune
from sno.solving.inputs import Inputs
from sno.solving.marching import chunks, march

TRUSTED_ERROR = 0.025
_UNCONVERGED = 1e-3  # defect, relative to u
_ROUNDING = 1e-7  # the linear path is stored in float32
_MARGIN = 1e-3  # of a range

_ROUGH = (
    "{name} is rougher than the model can represent, or has too few samples. Smooth it, sample it more "
    "densely, or train with larger problem.prior.scales or a finer encoder.grid."
)
_REASONS = {
    "zero-shot": "the zero-shot prediction is far from the finetuned one: the inputs may be larger or rougher "
    "than the prior's. Solve with finetuning, or train with larger problem.prior.amplitudes.",
    "basis": "the solution has layers, fronts or oscillations finer than the basis. Use smaller or smoother "
    "inputs that agree where they meet, or train with a finer encoder.grid and a larger encoder.size.",
    "defect": "finetuning did not converge: the inputs may be too large, or have no solution. Use smaller "
    "inputs, or train with larger problem.prior.amplitudes or more finetune.steps.",
}


@dataclass
class Assessment:
    estimate: np.ndarray
    trusted: np.ndarray
    warnings: list[str]


@torch.no_grad()
def assess(
    operator: OperatorTransformer,
    inputs: Inputs,
    shifts: Sequence[float],
    coefficients: Tensor,
    finetuned: bool,
) -> Assessment:
    """Solves to convergence twice: with the inputs as they were read, and as read again on a finer grid."""
    linear, space, count = operator.linear, operator.space, len(inputs)
    squares: dict[str, Tensor] = defaultdict(lambda: torch.zeros(count, len(shifts), dtype=torch.float64))
    flags: dict[str, Tensor] = defaultdict(lambda: torch.zeros(count, dtype=torch.bool))

    def converge(instance: Instance, rows: slice, window: int) -> Tensor:
        guess = coefficients[rows, window].to(operator.device)
        result = finetune(linear, instance, guess, operator.settings.finetune)
        flags[_REASONS["defect"]][rows] |= ~(result.defect.cpu() < _UNCONVERGED)
        squares["defect"][rows, window] = (result.defect * result.coefficients.norm(dim=1)).cpu() ** 2
        squares["basis"][rows, window] = estimate.truncation(linear, result.coefficients).cpu() ** 2
        for relation, effect in zip(
            space.relations, estimate.unseen(linear, instance.to(torch.float64)), strict=True
        ):
            squares[relation.input][rows, window] += effect.cpu() ** 2
        for outside, warning in _out_of_range(operator, instance):
            flags[warning][rows] |= outside.cpu()
        return result.coefficients

    def read_again(rows: slice, shift: float) -> Instance:
        return estimate.coarsened(space, inputs.read(rows, shift, estimate.finer(space)).to(torch.float64))

    def converge_again(instance: Instance, rows: slice, window: int) -> Tensor:
        guess = best[rows, window].to(operator.device)
        return finetune(linear, instance, guess, operator.settings.finetune).coefficients

    best = march(operator, count, shifts, inputs.read, converge)
    second = march(operator, count, shifts, read_again, converge_again)
    size = best.flatten(1).norm(dim=1).maximum(second.flatten(1).norm(dim=1)).clamp(min=1e-300)
    # What one window gets wrong is handed to all later ones.
    parts = {name: values.cumsum(1).sum(1).sqrt() / size for name, values in squares.items()}
    parts["reading"] = (second - best).flatten(1).norm(dim=1) / size
    parts["zero-shot"] = (coefficients - best).flatten(1).norm(dim=1) / size
    errors = torch.stack(list(parts.values())).nan_to_num(nan=torch.inf)
    total = errors.norm(dim=0).clamp(min=_ROUNDING)
    doubtful = (total > TRUSTED_ERROR).nonzero()[:, 0].tolist()
    causes = [list(parts)[index] for index in errors.argmax(0).tolist()]
    misread: list[str] = []
    for row in doubtful:
        cause = causes[row]
        if cause == "reading":
            misread = misread or _most_misread(operator, inputs, shifts, read_again)
        if cause == "zero-shot" and finetuned:
            cause = "defect"
        flags[
            _ROUGH.format(name=misread[row])
            if cause == "reading"
            else _REASONS.get(cause) or _ROUGH.format(name=cause)
        ][row] = True
    inputs.forget()
    raised = {warning: rows for warning, rows in flags.items() if rows.any()}
    trusted = ~torch.stack(list(flags.values())).any(0)
    warnings = [warning + (_listing(rows) if inputs.batch else "") for warning, rows in raised.items()]
    return Assessment(total.numpy(), trusted.numpy(), warnings)


def _most_misread(
    operator: OperatorTransformer,
    inputs: Inputs,
    shifts: Sequence[float],
    read_again: Callable[[slice, float], Instance],
) -> list[str]:
    """Per instance, the input whose two readings differ most, relative to its size."""
    space = operator.space
    names = [relation.input for relation in space.relations] + [*space.problem.ranges, *space.problem.fields]
    names += ["geometry"] * len(inputs.shape)
    changes = torch.zeros(len(inputs), len(names), dtype=torch.float64)
    for shift in shifts:
        for rows in chunks(operator, len(inputs)):
            pairs = zip(inputs.read(rows, shift).tensors(), read_again(rows, shift).tensors(), strict=True)
            for column, (first, second) in enumerate(pairs):
                if column < len(space.relations):
                    first, second = (
                        operator.linear.respond(column, x.double().to(operator.device)).cpu()
                        for x in (first, second)
                    )
                changes[rows, column] += (
                    (first - second).flatten(1).norm(dim=1) / first.flatten(1).norm(dim=1)
                ).nan_to_num()
    return [names[column] for column in changes.argmax(1).tolist()]


def _out_of_range(operator: OperatorTransformer, instance: Instance) -> list[tuple[Tensor, str]]:
    problem, found = operator.problem, operator.space.shape_warnings(instance.shape)
    for name, (low, high) in {
        **problem.ranges,
        **{name: field.range for name, field in problem.fields.items()},
    }.items():
        values = instance.given[name].flatten(1)
        outside = (values.amin(1) < low - _MARGIN * min(high - low, abs(low) or 1)) | (
            values.amax(1) > high + _MARGIN * (high - low)
        )
        found.append(
            (outside, f"{name} leaves its trained range [{low:g}, {high:g}]. Train with a wider one.")
        )
    return found


def _listing(rows: Tensor) -> str:
    numbers = rows.nonzero()[:, 0].tolist()
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f" (instance{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more})"
