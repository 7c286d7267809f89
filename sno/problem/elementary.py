"""Elementary functions and matrix products of tensors, by NumPy where that is faster.

On an AMD core, torch takes one and a half to six times as long. NumPy uses one thread for them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import torch
from torch import Tensor

_MOST_THREADS = 2
_UNPACKED_PRODUCT = 1_000_000  # up to it NumPy does not copy its operands, so larger ones go in bands
_SMALL_PRODUCT = 300_000  # beyond it NumPy starts threads of its own, which compete with torch's
_TUNED = ContextVar("tuned", default=True)


@contextmanager
def in_torch_alone() -> Iterator[None]:
    """For recording a graph: every step is torch's, and the same for any size of batch."""
    token = _TUNED.set(False)
    try:
        yield
    finally:
        _TUNED.reset(token)


def tuned_for_cpu() -> bool:
    return _TUNED.get()


def _suits_numpy(*tensors: Tensor) -> bool:
    """Whether NumPy can work on these tensors' memory, and loses neither gradients nor threads by it."""
    return (
        tuned_for_cpu()
        and torch.get_num_threads() <= _MOST_THREADS
        and all(type(x) is Tensor and x.is_cpu and x.ndim and not x.requires_grad for x in tensors)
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


def product(left: Tensor, right: Tensor) -> Tensor:
    """(..., m, k) @ (..., k, n)."""
    (rows, inner), columns = left.shape[-2:], right.shape[-1]
    if inner == 1:  # a product is slow to start for one term
        return left * right
    alone = torch.get_num_threads() == 1 or rows * inner * columns <= _SMALL_PRODUCT
    if not (alone and _suits_numpy(left, right)) or torch.is_autocast_enabled("cpu"):
        # For a plain matrix on the left, matmul would transpose the stack to make one product of it.
        return (left.expand(*right.shape[:-2], -1, -1) if left.ndim == 2 else left) @ right
    first, second = ((x if x.stride(-1) == 1 else x.contiguous()).numpy() for x in (left, right))
    most = _UNPACKED_PRODUCT // max(inner * columns, 1)
    band = max((n for n in range(8, 33) if n <= most < rows and rows % n == 0), default=rows)
    with np.errstate(all="ignore"):
        if band == rows:
            return torch.from_numpy(first @ second)
        bands = first.reshape(*first.shape[:-2], rows // band, band, inner) @ second[..., None, :, :]
    return torch.from_numpy(bands.reshape(*bands.shape[:-3], rows, columns))
