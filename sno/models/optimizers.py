"""Optimisers with their learning-rate schedules, in the form that Lightning takes."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import nn

_WARM_UP = 50


def scheduled(
    name: str, parameters: Iterable[nn.Parameter], learning_rate: float, steps: int
) -> dict[str, Any]:
    """SOAP with a warm-up and a linear decay, or the paper's Adam with cosine annealing."""
    trained = [parameter for parameter in parameters if parameter.requires_grad]
    optimizer: torch.optim.Optimizer
    if name == "soap":
        from pytorch_optimizer import SOAP  # slow to import, and solving does not need it

        optimizer = SOAP(
            trained,
            learning_rate,
            (0.95, 0.99),
            weight_decay=0.0,
            precondition_frequency=40,
            max_precondition_dim=300,
        )
    else:
        optimizer = torch.optim.Adam(trained, learning_rate)

    def factor(step: int) -> float:
        done = min(step / max(steps, 1), 1)
        if name == "soap":
            return min((step + 1) / _WARM_UP, 1) * (1 - done)
        return 1e-3 + (1 - 1e-3) * (1 + math.cos(math.pi * done)) / 2

    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}
