"""Statistics over all ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch.distributed
from torch import Tensor

_ALONE = ContextVar("alone", default=False)


@contextmanager
def alone() -> Iterator[None]:
    """For work that one rank does while the others wait."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def _shared() -> bool:
    return torch.distributed.is_available() and torch.distributed.is_initialized() and not _ALONE.get()


def mean_over_ranks(values: Tensor) -> Tensor:
    if not _shared():
        return values
    total = values.contiguous().clone()
    torch.distributed.all_reduce(total)
    return total / torch.distributed.get_world_size()


def from_first_rank(values: Tensor) -> None:
    """Overwrites `values` with rank 0's: a factorisation can round differently on another node."""
    if _shared():
        torch.distributed.broadcast(values, 0)
