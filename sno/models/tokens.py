"""Functions on the grid as tokens, and back."""

import math
from collections.abc import Sequence

import numpy as np
from torch import Tensor
from torch.nn import functional

from sno.models.basis import Basis
from sno.spaces.axis import Axis
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along, full_precision, transform

_OVERLAP = 0.25  # of the stride, on each side
_LARGE = 16_000  # nodes
_COARSENING = 0.3


class Patches:
    """Overlapping windows of the grid. `join` blends them with weights that sum to one."""

    def __init__(self, space: Space, axes: Sequence[Axis], tokens: int) -> None:
        coarse = self.coarse = tuple(axes) != space.axes
        self.counts = _counts(axes, tokens)
        self.count = math.prod(self.counts)
        self._picks, self._blends, self._sizes = [], [], []
        for fine, axis, count in zip(space.axes, axes, self.counts, strict=True):
            pick, blend = _windows(len(axis.nodes), count, axis.period is not None)
            if coarse:
                up = axis.interpolation(fine.nodes)
                pick, blend = pick @ (up.T * fine.weights / axis.weights[:, None]), up @ blend
            self._picks.append(Table(pick) if coarse else Table(pick.argmax(1)) if count > 1 else None)
            self._blends.append(Table(blend) if count > 1 or coarse else None)
            self._sizes.append(len(pick) // count)
        self.size = math.prod(self._sizes)
        # Along a periodic axis only the offset between two patches matters, not their places.
        places = np.indices(self.counts).reshape(len(axes), -1)
        wraps = np.array([axis.period is not None for axis in axes])[:, None]
        offsets = places[:, :, None] - places[:, None]
        offsets = np.where(wraps[..., None], offsets % np.array(self.counts)[:, None, None], offsets)
        self.places, self.offsets = _labels(np.where(wraps, 0, places)), _labels(offsets)

    def split(self, values: Tensor) -> Tensor:
        """(batch, *shape) -> (batch, tokens, size). An axis of length 1 stays so within a token."""
        varies = [length > 1 for length in values.shape[1:]]
        windows = values
        for axis, (pick, wanted) in enumerate(zip(self._picks, varies, strict=True)):
            if pick is not None and wanted:  # a matrix that coarsens, or else the nodes' numbers
                table = pick.like(values)
                windows = along(windows, table, axis) if self.coarse else _gathered(windows, table, axis + 1)
        pairs = [
            (c, s) if wanted else (1, 1)
            for c, s, wanted in zip(self.counts, self._sizes, varies, strict=True)
        ]
        axes = range(1, 2 * len(pairs) + 1)
        windows = windows.reshape(len(values), *sum(pairs, ())).permute(0, *axes[::2], *axes[1::2])
        return windows.expand(-1, *self.counts, *(-1,) * len(pairs)).reshape(len(values), self.count, -1)

    @full_precision
    def join(self, tokens: Tensor) -> Tensor:
        count = len(self.counts)
        interleaved = (axis + half for axis in range(1, count + 1) for half in (0, count))
        windows = tokens.reshape(-1, *self.counts, *self._sizes).permute(0, *interleaved)
        lengths = (count * size for count, size in zip(self.counts, self._sizes, strict=True))
        return transform(windows.reshape(len(tokens), *lengths), self._blends)


class Chunks:
    """Consecutive coefficients, for domains whose nodes form no grid."""

    coarse = False

    def __init__(self, basis: Basis, tokens: int) -> None:
        self.basis, self.count, self.size = basis, tokens, math.ceil(basis.size / tokens)
        self.places = Table(np.arange(tokens))
        self.offsets = Table(np.arange(tokens**2).reshape(tokens, tokens))

    def split(self, values: Tensor) -> Tensor:
        if values[0].numel() == 1:
            return values.reshape(-1, 1, 1).expand(-1, self.count, 1)
        padding = self.count * self.size - self.basis.size
        return functional.pad(self.basis.project(values), (0, padding)).reshape(-1, self.count, self.size)

    def join(self, tokens: Tensor) -> Tensor:
        return self.basis.values(tokens.flatten(1)[:, : self.basis.size])


class Clusters:
    """Groups of neighbouring nodes, of which a token holds the means of several."""

    coarse = True

    def __init__(self, space: Space, groups: np.ndarray) -> None:
        self.shape, (self.count, self.size) = space.shape, (groups.reshape(-1, 2).max(0) + 1).tolist()
        labels, weights = (groups @ [self.size, 1]).ravel(), space.weight_table.array.ravel()
        self._labels, self._shares = Table(labels), Table(weights / np.bincount(labels, weights)[labels])
        self.places = Table(np.arange(self.count))
        self.offsets = Table(np.arange(self.count**2).reshape(self.count, self.count))

    def split(self, values: Tensor) -> Tensor:
        """What does not fill the grid, or a line of it, is shown as its mean."""
        lengths = values.shape[1:]
        if values[0].numel() == 1 or any(
            n not in (1, whole) for n, whole in zip(lengths, self.shape, strict=True)
        ):
            return values.flatten(1).mean(1)[:, None, None].expand(-1, self.count, 1)
        shares = values.expand(-1, *self.shape).flatten(1) * self._shares.like(values)
        means = shares.new_zeros(len(values), self.count * self.size)
        return means.index_add(1, self._labels.like(values), shares).unflatten(1, (self.count, self.size))

    def join(self, tokens: Tensor) -> Tensor:
        return _gathered(tokens.flatten(1), self._labels.like(tokens), 1).unflatten(1, self.shape)


def build_tokens(basis: Basis, tokens: int) -> Patches | Chunks | Clusters:
    if (groups := basis.space.groups(tokens)) is not None:
        return Clusters(basis.space, groups)
    # On a large grid the pointwise network has the detail, and the tokens only a coarse picture.
    axes = basis.space.lattice(_COARSENING if basis.space.size > _LARGE else None)
    return Patches(basis.space, axes, tokens) if axes else Chunks(basis, tokens)


def _gathered(values: Tensor, nodes: Tensor, dim: int) -> Tensor:
    """index_select, which is several times slower on the last axis."""
    shape = (*values.shape[:dim], len(nodes), *values.shape[dim + 1 :])
    return values.gather(dim, nodes.reshape(-1, *(1,) * (values.ndim - dim - 1)).expand(shape))


def _counts(axes: Sequence[Axis], tokens: int) -> list[int]:
    """Halves the longest side of a patch until there are enough."""
    counts = [1] * len(axes)
    while 2 * math.prod(counts) <= tokens:
        sides = [
            len(axis.nodes) / count * (3 if axis.period else 1)
            for axis, count in zip(axes, counts, strict=True)
        ]
        longest = int(np.argmax(sides))
        if len(axes[longest].nodes) < 4 * counts[longest]:
            break
        counts[longest] *= 2
    for index, axis in enumerate(axes):  # patches that tile a period exactly can share their weights
        near = [n for n in (counts[index], counts[index] - 1) if n and len(axis.nodes) % n == 0]
        if axis.period and near and counts[index] > 4:
            counts[index] = near[0]
    return counts


def _windows(nodes: int, count: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    size = nodes if count == 1 else min(nodes, math.ceil(nodes / count * (1 + 2 * _OVERLAP)) + 1)
    starts = np.arange(count) * nodes / count if periodic else np.linspace(0, nodes - size, count)
    pick = np.eye(nodes)[(starts.round().astype(int)[:, None] + np.arange(size)).ravel() % nodes]
    blend = pick.T * np.tile(np.hanning(size + 2)[1:-1], count)
    return pick, blend / blend.sum(1, keepdims=True)


def _labels(vectors: np.ndarray) -> Table:
    """(axes, ...) -> (...): one number per distinct vector."""
    inverse = np.unique(vectors.reshape(len(vectors), -1), axis=1, return_inverse=True)[1]
    return Table(inverse.reshape(vectors.shape[1:]))
