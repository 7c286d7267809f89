"""A mesh's nodes by their neighbours: an order in which to eliminate them, and the network's tokens."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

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


def elimination_order(elements: Elements, functions: Sequence[Any], late: np.ndarray) -> np.ndarray:
    """Of some sparse (nodes, functions): by the minimum degree order of the last node of each.

    At one node, those that are `late` come last, since a pressure has no pivot before its velocity has gone.
    """
    cells = np.arange(len(elements.mesh)).repeat(elements.element.size)
    members = scipy.sparse.csc_array((np.ones(len(cells), np.float32), (cells, elements.numbers.ravel())))
    graph = members.T @ members + 1e4 * scipy.sparse.eye_array(elements.size, dtype=np.float32)
    # SciPy gives the order only with factors, so these drop every entry.
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    ranks = scipy.sparse.linalg.spilu(graph.tocsc(), drop_tol=1, fill_factor=1, **options).perm_c
    columns = (own.tocsc() for own in functions)
    return np.lexsort(
        [late, np.concatenate([np.maximum.reduceat(ranks[x.indices], x.indptr[:-1]) for x in columns])]
    )


def clusters(elements: Elements, shape: tuple[int, ...], index: int, tokens: int) -> np.ndarray:
    """(*shape, 2): each node's token, and its group of neighbours within that."""
    codes = halved(elements.nodes, int(math.log2(tokens * _GROUPS)))
    times = math.prod(shape) // len(codes)
    moments = (np.arange(times) * min(times, _MOMENTS) // times)[:, None]
    found = np.stack(np.broadcast_arrays(codes // _GROUPS, codes % _GROUPS + _GROUPS * moments), -1)
    return (found if index else found.swapaxes(0, 1)).reshape(*shape, 2)
