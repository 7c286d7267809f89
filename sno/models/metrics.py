"""The relative L2 error."""

from torch import Tensor

from sno.moved import lent


def relative_l2(prediction: Tensor, reference: Tensor, weights: Tensor | None = None) -> Tensor:
    """(batch, ...) -> (batch,). `weights` are quadrature weights on the remaining axes."""
    difference = prediction - reference
    if weights is not None:
        root = weights.to(difference).sqrt()
        difference, reference = difference * root, reference * root
    return difference.flatten(1).norm(dim=1) / reference.flatten(1).norm(dim=1)


__getattr__ = lent("RelativeL2", "sno.models.trainable")
