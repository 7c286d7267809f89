"""Finetuning: Newton-Krylov steps on the coefficients alone.

The residual is measured through the linear path M, in the units of u. With N the problem and A its
mean linearisation, the coefficients c solve

    defect(c) = c - M inputs + M (N(c) - A c) = 0.

Unlike the strong-form loss, this does not trade the accuracy of smooth components against a residual
that a truncated basis cannot remove.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from sno.models.linear import LinearPath
from sno.models.operator import Operator
from sno.sampling.sampler import Batch
from sno.settings import FinetuneSettings, derived
from sno.solving.direct import direct_for
from sno.solving.krylov import gmres, inverted, transposed
from sno.solving.lbfgs import lbfgs
from sno.spaces.instance import Instance
from sno.spaces.tensors import full_precision

_KRYLOV_STEPS = 100
_FORCING = 1e-2  # how far a Newton step of a nonlinear problem solves its linear system
_HALVINGS = 12
_SINGLE_TOLERANCE, _SINGLE_ROWS = 1e-6, 16
_PATIENCE = 8  # Newton steps, where an instance's own factors can take over
_OWN_FACTORS = 3  # up to so many instances, those are the faster at once


@dataclass
class Finetuned:
    coefficients: Tensor  # (batch, coefficients), float64
    defect: Tensor  # (batch,): the size of what is left, relative to u


class Equations:
    """The defect of a batch of instances, in float64."""

    def __init__(self, linear: LinearPath, instance: Instance, start: Tensor | None = None) -> None:
        self.linear, self.instance = linear, instance
        self.start = linear(instance) if start is None else start

    def __getitem__(self, rows: Tensor) -> "Equations":
        return (
            self
            if len(rows) == len(self.start)
            else Equations(self.linear, self.instance[rows], self.start[rows])
        )

    def defect(self, coefficients: Tensor) -> Tensor:
        departures = self.linear.linearisation.departures(
            self.linear.basis.unknowns(coefficients), self.instance
        )
        return self._add_responses(coefficients - self.start, departures)

    def jacobian(self, coefficients: Tensor) -> Callable[[Tensor], Tensor]:
        values = self.linear.basis.unknowns
        tangent = self.linear.linearisation.tangent(values(coefficients), self.instance)
        return lambda direction: self._add_responses(direction, tangent(values(direction)))

    def correction(self, coefficients: Tensor, defect: Tensor, tolerance: Tensor) -> Tensor:
        steps = _PATIENCE * 3 if self.linear.exact else _KRYLOV_STEPS
        return gmres(
            self.jacobian(coefficients),
            -defect,
            tolerance,
            min(steps, defect.shape[1]),
            lambda rows: self[rows].jacobian(coefficients[rows]),
        )

    def rough_correction(self, coefficients: Tensor, defect: Tensor, tolerance: Tensor) -> Tensor:
        """In single precision, which takes half the time."""
        size = defect.norm(dim=1, keepdim=True)
        single = Equations(self.linear, self.instance.to(torch.float32), self.start)
        found = single.correction(coefficients.float(), (defect / size).float(), tolerance / size[:, 0])
        return found.double().nan_to_num(0, 0, 0) * size

    def _add_responses(self, total: Tensor, departures: dict[int, Tensor]) -> Tensor:
        return total + self.linear.respond_all(departures) if departures else total


@full_precision
def finetune(linear: LinearPath, instance: Instance, guess: Tensor, settings: FinetuneSettings) -> Finetuned:
    """Each instance converges alone. The result has the gradients of the exact root, not of the steps."""
    equations = Equations(linear, instance.to(torch.float64))
    if not linear.linearisation.varying:
        return Finetuned(equations.start, equations.start.new_zeros(len(guess)))
    steps, tolerance = derived(settings.steps), derived(settings.tolerance)
    with torch.no_grad():
        if linear.exact:
            result = _with_own_factors(equations, guess.double(), steps, tolerance)
        else:
            result = _newton(equations, guess.double(), steps, tolerance)
    if torch.is_grad_enabled() and any(values.requires_grad for values in instance.tensors()):
        root = result.coefficients
        if linear.exact:
            result.coefficients = root + _sensitivity(linear, equations.instance, root)
        else:
            result.coefficients = root - inverted(
                equations.defect(root), lambda: _transposed_defect(equations, root)
            )
    return result


def _with_own_factors(equations: Equations, guess: Tensor, steps: int, tolerance: float) -> Finetuned:
    """A few steps with the mean linearisation for all, then each instance that is left with its own."""
    basis = equations.linear.basis
    result = _newton(equations, guess, min(steps, _PATIENCE) * (len(guess) > _OWN_FACTORS), tolerance)
    if len(rows := (~(result.defect <= tolerance)).nonzero()[:, 0]):
        start = torch.where((result.defect < 1e-3)[:, None], result.coefficients, guess)[rows]
        u, left = direct_for(basis.space).solve(
            equations.instance[rows], basis.unknowns(start), 100 * tolerance
        )  # it takes its last step too
        result.coefficients[rows], result.defect[rows] = (
            basis.coefficients(u.to(guess)),
            left.amax(1).to(guess),
        )
    return result


def _sensitivity(linear: LinearPath, instance: Instance, root: Tensor) -> Tensor:
    """Zero, with the root's gradients: a Newton step by each instance's own Jacobian."""
    basis, newton = linear.basis, direct_for(linear.space).whole
    steps = [
        newton.sensitivity(
            instance[row : row + 1].to(torch.device("cpu")), basis.unknowns(root[row : row + 1]).cpu()
        )
        for row in range(len(root))
    ]
    return basis.coefficients(torch.cat(steps).to(root))


def _newton(equations: Equations, guess: Tensor, steps: int, tolerance: float) -> Finetuned:
    coefficients, defect = guess.clone(), equations.defect(guess)
    linear = equations.linear.space.problem.linear
    # Far outside its training range the network can be worse than knowing nothing.
    lost = (~(defect.norm(dim=1) <= equations.start.norm(dim=1))).nonzero()[:, 0]
    if len(lost):
        coefficients[lost] = 0
        defect[lost] = equations[lost].defect(coefficients[lost])
    stalled = torch.zeros_like(defect[:, 0], dtype=torch.bool)
    # A large batch of a linear problem is nearly done after one step, and the next mends its rounding.
    rough = linear and tolerance >= _SINGLE_TOLERANCE and len(guess) >= _SINGLE_ROWS and steps > 1
    for _ in range(steps):
        goal = tolerance * coefficients.norm(dim=1)
        rows = ((defect.norm(dim=1) > goal) & ~stalled).nonzero()[:, 0]
        if not len(rows):
            break
        enough = (0.5 * goal[rows]).maximum(
            defect[rows].norm(dim=1) * (tolerance / 10 if linear else _FORCING)
        )
        solve = equations[rows].rough_correction if rough else equations[rows].correction
        step = solve(coefficients[rows], defect[rows], enough)
        for _ in range(1 if rough else _HALVINGS):
            trial = coefficients[rows] + step
            trial_defect = equations[rows].defect(trial)
            helps = trial_defect.norm(dim=1) < 0.999 * defect[rows].norm(dim=1)
            coefficients[rows[helps]], defect[rows[helps]] = trial[helps], trial_defect[helps]
            rows, step = rows[~helps], step[~helps] / 2
            if not len(rows):
                break
        stalled[rows], rough = not rough, False
    return Finetuned(coefficients, defect.norm(dim=1) / coefficients.norm(dim=1).clamp(min=1e-300))


def _transposed_defect(equations: Equations, root: Tensor) -> Callable[[Tensor], Tensor]:
    fixed = Equations(equations.linear, equations.instance.map(Tensor.detach), equations.start.detach())
    return transposed(fixed.defect, root)


def refine(operator: Operator, instance: Instance, guess: Tensor) -> Tensor:
    """The finetuned coefficients, by the model's `finetune.method`."""
    settings = operator.settings.finetune
    if settings.method == "lbfgs":
        defect = None if settings.norm == "strong" else lambda one: Equations(operator.linear, one).defect
        return lbfgs(operator.encoder, instance, guess, settings, defect)
    return finetune(operator.linear, instance, guess, settings).coefficients


@torch.no_grad()
def validate(operator: Operator, batch: Batch) -> dict[str, Tensor]:
    """Zero-shot and finetuned values on the grid, to compare with `batch.u`."""
    guess = operator(batch.instance).float()
    finetuned = refine(operator, batch.instance, guess)
    return {
        "zero_shot": operator.basis.unknowns(guess),
        "finetuned": operator.basis.unknowns(finetuned).float(),
    }
