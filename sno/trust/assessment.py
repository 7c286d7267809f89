"""Puts the parts of the error estimate together, and says why an answer is not to be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sno.inputs.given import Inputs
from sno.inputs.sparse import ROUGH
from sno.models.basis import Basis
from sno.spaces.space import Space
from sno.trust.guards import CHAOS, TRUSTED_ERROR, UNCONVERGED
from sno.trust.refinement import RefinementAudit
from sno.trust.solver import Solver
from sno.trust.spectral import SpectralAudit

_ROUNDING = 1e-7  # a regression is stored in float32
_FLAT = 1e-4  # of an unknown's size: one that varies less counts as constant
_NEGLIGIBLE = 1e-3  # of the largest unknown, each in its unit: a smaller one counts as zero

# How far each part may fall short of the error that it stands for. An input's own part counts as "reading".
_SAFETY = {"zero-shot": 1.1, "basis": 1.6, "residual": 3.0, "reading": 3.0, "grid": 2.5, "time": 1.6}
_REASONS = {
    "zero-shot": "the zero-shot prediction is far from the finetuned one: the inputs may be larger or "
    "rougher than the prior's. Solve with finetuning, or train with more steps.operator or a wider prior.",
    "basis": "the solution has layers, fronts or oscillations finer than the basis. Use smaller or smoother "
    "inputs that agree where they meet, or train with a finer encoder.grid and a larger encoder.size.",
    "residual": "the answer does not satisfy the equation: the problem may be ill-posed or near a resonance. "
    "Check its signs, parameters and conditions.",
    "grid": "the answer changes on a finer grid: the solution or an input has layers, fronts or oscillations "
    "that this one cannot hold. Train with such inputs under `examples`, or with a lower `tolerance`.",
    "time": "between its nodes in time, or at a window's start, the answer does not satisfy the equation: "
    "the solution moves faster than the grid in time can follow. Train with such inputs under `examples`.",
}


@dataclass
class Assessment:
    estimates: np.ndarray  # (instances, unknowns)
    trusted: np.ndarray
    warnings: list[str]

    @property
    def estimate(self) -> np.ndarray:
        return self.estimates.max(1)


@torch.no_grad()
def assess(
    solver: Solver, inputs: Inputs, shifts: Sequence[float], coefficients: Tensor, finetuned: bool
) -> Assessment:
    """`coefficients` is (instances, windows, coefficients), as `march` gave them."""
    kind = RefinementAudit if solver.operator.linear.exact else SpectralAudit
    audit = kind(solver, inputs, shifts, coefficients)
    parts = audit.parts() | {"zero-shot": audit.norms(coefficients - audit.best)}
    errors = torch.stack(list(parts.values())).nan_to_num(nan=torch.inf, posinf=torch.inf)
    bounds = (
        errors * errors.new_tensor([_SAFETY.get(name, _SAFETY["reading"]) for name in parts])[:, None, None]
    )
    # The check in time sees much of what the other parts do, so it counts only where it is the larger.
    in_time = audit.in_time.norm(dim=1)
    error = errors[:-1].norm(dim=0).maximum(in_time).hypot(errors[-1])
    bound = bounds[:-1].norm(dim=0).maximum(_SAFETY["time"] * in_time).hypot(bounds[-1])
    size, variation = sizes_of(audit.basis, audit.best)
    excess, worst = (bound / variation).nan_to_num(nan=torch.inf).max(1)
    doubtful = (excess > TRUSTED_ERROR) & ~audit.flags[
        UNCONVERGED
    ]  # an answer that is no root has every symptom

    bounds = torch.cat([bounds, in_time[None] / 2])  # the other causes say more
    causes = {
        row: [*parts, "time"][int(bounds[:, row, worst[row]].argmax())]
        for row in doubtful.nonzero()[:, 0].tolist()
    }
    misread = audit.most_misread() if "reading" in causes.values() else []
    unknowns = solver.operator.problem.unknowns
    for row, cause in causes.items():
        if cause == "reading":
            warning = ROUGH.format(name=misread[row]) if misread[row] else CHAOS
        elif cause.startswith("input "):
            warning = ROUGH.format(name=cause.removeprefix("input "))
        else:
            warning = UNCONVERGED if finetuned and cause == "zero-shot" else _REASONS[cause]
        audit.flags[f"{unknowns[worst[row]]}: " * (len(unknowns) > 1) + warning][row] = True
    for rows, warning in inputs.doubts():
        audit.flags[warning] |= torch.from_numpy(rows)
    inputs.forget()
    raised = {warning: rows for warning, rows in audit.flags.items() if rows.any()}
    least = 1e-12 if solver.operator.linear.exact else _ROUNDING
    return Assessment(
        (error / size.maximum(parts.get("reading", size)))
        .nan_to_num(nan=torch.inf, posinf=torch.inf)
        .clamp(min=least)
        .numpy(),
        ~torch.stack(list(audit.flags.values())).any(0).numpy(),
        [warning + (_listing(rows) if inputs.batch else "") for warning, rows in raised.items()],
    )


def sizes_of(basis: Basis, best: Tensor) -> tuple[Tensor, Tensor]:
    """(instances, unknowns): the norm, and that of the variation about the mean, which a base cannot hide."""
    one = basis.project(best.new_ones(1, *basis.space.shape))[0]
    means = (best.unflatten(2, (-1, basis.size)) @ one).mean(1)
    return judged_sizes(basis.space, basis.norms(best).norm(dim=1), means * best.shape[1] ** 0.5)


def judged_sizes(space: Space, norms: Tensor, means: Tensor) -> tuple[Tensor, Tensor]:
    least = (_NEGLIGIBLE * norms.amax(1, keepdim=True)).clamp(min=1e-300)
    variation = (norms**2 - means**2).clamp(min=0).sqrt()
    sizes = norms.maximum(least)
    return space.judged(sizes), space.judged(
        torch.where(norms < least, sizes, variation.maximum(_FLAT * norms))
    )


def _listing(rows: Tensor) -> str:
    numbers = rows.nonzero()[:, 0].tolist()
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f" (instance{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more})"
