"""GMRES for a batch of independent linear systems, and the gradient of their solution."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

LinearMap = Callable[[Tensor], Tensor]

_RESTARTS = 5
_FEW_ROWS, _STILL_OPEN = 8, 0.7  # past so many rows, under this share of them go on alone
_ADJOINT_STEPS = 100


def gmres(
    apply: Callable[[Tensor], Tensor],
    targets: Tensor,
    tolerance: Tensor | float,
    steps: int,
    for_rows: Callable[[Tensor], LinearMap] | None = None,
) -> Tensor:
    """Solves apply(x) = target for each row, until its residual's norm is under `tolerance`.

    The images of the search directions are kept orthonormal (Walker and Zhou's form), so each step
    updates the solution directly, and a row that has converged stops moving. With `for_rows`, which gives
    the map for some rows, it also stops costing time.
    """
    solution, residual = torch.zeros_like(targets), targets.clone()
    directions = targets.new_empty(len(targets), steps, targets.shape[1])  # touched only as far as it is used
    images = torch.empty_like(directions)
    direction, found, rows = targets, solution, torch.arange(len(targets), device=targets.device)
    for step in range(steps):
        open_rows = residual.norm(dim=1) > tolerance
        if not open_rows.any():
            break
        if for_rows and len(rows) > _FEW_ROWS and open_rows.sum() < _STILL_OPEN * len(rows):
            found[rows] = solution.clone()
            kept = open_rows.nonzero()[:, 0]
            rows, solution, residual, direction, open_rows = (
                x[kept] for x in (rows, solution, residual, direction, open_rows)
            )
            for history in (directions, images):
                history[: len(kept), :step] = history[kept, :step]
            directions, images, apply = directions[: len(kept)], images[: len(kept)], for_rows(rows)
            tolerance = tolerance[kept] if isinstance(tolerance, Tensor) else tolerance
        image = apply(direction)
        size = image.norm(dim=1, keepdim=True)
        if step:
            overlaps = image[:, None] @ images[:, :step].mT  # (batch, 1, step)
            image = image - (overlaps @ images[:, :step])[:, 0]
            direction = direction - (overlaps @ directions[:, :step])[:, 0]
        left = image.norm(dim=1, keepdim=True)
        usable = open_rows[:, None] & (left > 1e-13 * size)
        images[:, step], directions[:, step] = (
            torch.where(usable, image / left, 0),
            torch.where(usable, direction / left, 0),
        )
        length = (images[:, step] * residual).sum(1, keepdim=True)
        solution.addcmul_(length, directions[:, step])
        residual.addcmul_(length, images[:, step], value=-1)
        direction = images[:, step]
    return found.index_copy(0, rows, solution)


def transposed(function: LinearMap, at: Tensor) -> LinearMap:
    """The transpose of a function's Jacobian."""
    with torch.enable_grad():
        at = at.detach().requires_grad_()
        values = function(at)
    return lambda vector: torch.autograd.grad(values, at, vector, retain_graph=True)[0]


def inverted(defect: Tensor, transpose: Callable[[], LinearMap]) -> Tensor:
    """Zero, with the gradients of J^-1 defect. `transpose` makes J^T, once a gradient is asked for."""
    return _Inverted.apply(defect, transpose)


class _Inverted(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, defect: Tensor, transpose: Callable[[], LinearMap]) -> Tensor:
        context.transpose = transpose
        return torch.zeros_like(defect)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        apply, adjoint = context.transpose(), torch.zeros_like(gradient)
        for _ in range(_RESTARTS):
            adjoint += gmres(apply, gradient - apply(adjoint), 1e-9 * gradient.norm(dim=1), _ADJOINT_STEPS)
        return adjoint, None
