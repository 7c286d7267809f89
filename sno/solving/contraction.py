"""Sums a product of axes' features at loose points."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor


def contract(features: Tensor, tables: Sequence[Tensor]) -> Tensor:
    """(batch, *features), and (1 or batch, n, features) per axis -> (batch, n)."""
    order = np.argsort([table.shape[-1] for table in tables], kind="stable")
    features, largest = features.permute(0, *(order + 1)), tables[order[-1]]
    values = features.reshape(len(features), -1, features.shape[-1]) @ (
        largest[0].T if len(largest) == 1 else largest.mT
    )
    for axis in order[:-1]:
        values = (values.unflatten(1, (tables[axis].shape[-1], -1)) * tables[axis].mT[:, :, None]).sum(1)
    return values[:, 0]
