"""Statistics over all ranks."""

import torch.distributed
from torch import Tensor


def mean_over_ranks(values: Tensor) -> Tensor:
    if not (torch.distributed.is_available() and torch.distributed.is_initialized()):
        return values
    total = values.contiguous().clone()
    torch.distributed.all_reduce(total)
    return total / torch.distributed.get_world_size()


def from_first_rank(values: Tensor) -> None:
    """Overwrites `values` with rank 0's: a factorisation can round differently on another node."""
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.broadcast(values, 0)
