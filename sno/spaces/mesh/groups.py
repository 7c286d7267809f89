"""A mesh halved again and again: an order in which to eliminate its nodes, and the network's tokens."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sno.spaces.mesh.elements import Elements

_GROUPS = 8  # of nodes in space, for each token
_MOMENTS = 4


def halved(points: np.ndarray, levels: int) -> np.ndarray:
    """Numbers (n,) whose bits say on which side of each cut a point lies. Each cut halves a longest side."""
    codes = np.zeros(len(points), np.int64)
    for _ in range(levels):
        order = codes.argsort(kind="stable")
        _, starts, groups, counts = np.unique(codes[order], True, True, True)
        means = np.add.reduceat(points[order], starts) / counts[:, None]
        spreads = np.add.reduceat(np.abs(points[order] - means[groups]), starts)
        order = order[np.lexsort([points[order, spreads.argmax(1)[groups]], groups])]
        codes[order] = 2 * codes[order] + (np.arange(len(order)) - starts[groups] >= counts[groups] / 2)
    return codes


def dissected(elements: Elements, functions: Sequence[Any], late: np.ndarray) -> np.ndarray:
    """An order of some sparse (nodes, functions), with each half before the nodes that part them.

    Among equals, those that are `late` come last.
    """
    cells = halved(elements.mesh.ends.mean(1), math.ceil(math.log2(len(elements.mesh) + 1)))
    lows, highs = np.full(elements.size, cells.max()), np.zeros(elements.size, np.int64)
    np.minimum.at(lows, elements.numbers, cells[:, None])
    np.maximum.at(highs, elements.numbers, cells[:, None])
    parts = []
    for own in (own.tocsc() for own in functions):
        parts.append(
            [
                op.reduceat(x[own.indices], own.indptr[:-1])
                for op, x in ((np.minimum, lows), (np.maximum, highs))
            ]
        )
    low, high = np.concatenate(parts, 1)
    heights = np.frexp(low ^ high)[1].astype(np.int64)  # of the least branch that holds all its cells
    return np.lexsort([low, late, heights, high | (1 << heights) - 1])


def clusters(elements: Elements, shape: tuple[int, ...], index: int, tokens: int) -> np.ndarray:
    """(*shape, 2): each node's token, and its group of neighbours within that."""
    codes = halved(elements.nodes, int(math.log2(tokens * _GROUPS)))
    times = math.prod(shape) // len(codes)
    moments = (np.arange(times) * min(times, _MOMENTS) // times)[:, None]
    found = np.stack(np.broadcast_arrays(codes // _GROUPS, codes % _GROUPS + _GROUPS * moments), -1)
    return (found if index else found.swapaxes(0, 1)).reshape(*shape, 2)
