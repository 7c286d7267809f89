"""The relative L2 error, as a function and as a torchmetrics metric."""

import torch
from torch import Tensor
from torchmetrics import Metric


def relative_l2(prediction: Tensor, reference: Tensor, weights: Tensor | None = None) -> Tensor:
    """(batch, ...) -> (batch,). `weights` are quadrature weights on the remaining axes."""
    difference = prediction - reference
    if weights is not None:
        root = weights.to(difference).sqrt()
        difference, reference = difference * root, reference * root
    return difference.flatten(1).norm(dim=1) / reference.flatten(1).norm(dim=1)


class RelativeL2(Metric):
    """The mean over instances and ranks."""

    higher_is_better = False
    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("total", torch.tensor(0.0), dist_reduce_fx="sum")
        self.add_state("count", torch.tensor(0.0), dist_reduce_fx="sum")

    def update(self, prediction: Tensor, reference: Tensor, weights: Tensor | None = None) -> None:
        self.total = self.total + relative_l2(prediction, reference, weights).sum().to(self.total)
        self.count = self.count + len(reference)

    def compute(self) -> Tensor:
        return self.total / self.count
