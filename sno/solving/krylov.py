"""GMRES for a batch of independent linear systems."""

from collections.abc import Callable

import torch
from torch import Tensor


def gmres(
    apply: Callable[[Tensor], Tensor], targets: Tensor, tolerance: Tensor | float, steps: int
) -> Tensor:
    """Solves apply(x) = target for each row, until its residual's norm is under `tolerance`.

    The images of the search directions are kept orthonormal (Walker and Zhou's form), so each step
    updates the solution directly, and a row that has converged stops moving.
    """
    solution, residual = torch.zeros_like(targets), targets.clone()
    directions = targets.new_empty(len(targets), steps, targets.shape[1])  # touched only as far as it is used
    images = torch.empty_like(directions)
    direction = targets
    for step in range(steps):
        open_rows = residual.norm(dim=1) > tolerance
        if not open_rows.any():
            break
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
    return solution
