"""Elementary functions and small matrix products of tensors, by NumPy where that is faster.

In single precision on an AMD core, torch takes two to six times as long. NumPy uses one thread for them.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

_MOST_THREADS = 2
_SMALL_PRODUCT = 300_000  # beyond it NumPy starts threads of its own, which compete with torch's


def _suits_numpy(*tensors: Tensor) -> bool:
    """Whether NumPy can work on these tensors' memory, and loses neither gradients nor threads by it."""
    return torch.get_num_threads() <= _MOST_THREADS and all(
        type(x) is Tensor and x.is_cpu and x.ndim and not x.requires_grad for x in tensors
    )


def _faster(general: Callable[..., Tensor], fast: np.ufunc) -> Callable[..., Tensor]:
    def function(values: Tensor, out: Tensor | None = None) -> Tensor:
        if values.dtype != torch.float32 or not _suits_numpy(values):
            return general(values) if values.requires_grad else general(values, out=out)
        out = torch.empty_like(values) if out is None else out
        with np.errstate(invalid="ignore"):
            fast(values.numpy(), out=out.numpy())
        return out

    return function


sin, cos = _faster(torch.sin, np.sin), _faster(torch.cos, np.cos)
tan, tanh = _faster(torch.tan, np.tan), _faster(torch.tanh, np.tanh)


def stacked_product(left: Tensor, right: Tensor) -> Tensor:
    """(..., m, k) @ (..., k, n), for a stack of small matrices."""
    alone = (
        torch.get_num_threads() == 1 or left.shape[-2] * left.shape[-1] * right.shape[-1] <= _SMALL_PRODUCT
    )
    if alone and _suits_numpy(left, right) and not torch.is_autocast_enabled("cpu"):
        with np.errstate(all="ignore"):
            first, second = ((x if x.stride(-1) == 1 else x.contiguous()).numpy() for x in (left, right))
            return torch.from_numpy(first @ second)
    # For a plain matrix on the left, matmul would transpose the stack to make one product of it.
    return (left.expand(*right.shape[:-2], -1, -1) if left.ndim == 2 else left) @ right
