"""A box's nodes and cuts: where to start, and where the answers ask for more."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from torch import Tensor

from sno.models.factored.layout import Layout
from sno.problem.domain import TIME
from sno.spaces.pieces import Pieces
from sno.spaces.space import Space
from sno.spaces.tensors import along

# By the number of coordinates: nodes at first, in a whole interval at most, and in each of several pieces.
_FIRST = {1: 20, 2: 14, 3: 10, 4: 7}
_WHOLE = {1: 30, 2: 28, 3: 16, 4: 12}
_PIECE = {1: 16, 2: 12, 3: 10, 4: 8}
_IN_TIME = {1: 16, 2: 10, 3: 7, 4: 6}
_MODES = 300
_GROWTH = 1.4
_SHORTEST = 1e-7  # of an interval


@dataclass(frozen=True)
class Grid:
    counts: dict[str, int]
    cuts: dict[str, list[float]]

    def nodes(self, name: str) -> int:
        return self.counts[name] * (1 + len(self.cuts.get(name, ())))

    @property
    def size(self) -> int:
        return math.prod(map(self.nodes, self.counts))

    def __str__(self) -> str:
        pieces = {name: f"{len(cuts) + 1} pieces of " for name, cuts in self.cuts.items() if cuts}
        return ", ".join(f"{name}: {pieces.get(name, '')}{count}" for name, count in self.counts.items())


def first_grid(layout: Layout, formulas: Collection[sympy.Expr]) -> Grid:
    """Coarse, and cut at the jumps and kinks that the problem's formulas and these show."""
    problem, counts, cuts = layout.problem, {}, {}
    dimensions = len(problem.coordinates)
    for name in problem.coordinates:
        counts[name] = max(_FIRST.get(dimensions, 5), 4 + problem.order([name]))
        if name in problem.domain.periodic:
            counts[name] = (2 * counts[name]) | 1
        elif layout.can_cut(name):
            cuts[name] = problem.breaks(name, formulas)
            if name == TIME:
                counts[name] = _IN_TIME.get(dimensions, 5) + problem.order([name]) - 1
    return Grid(counts, cuts)


def tails(space: Space, u: Tensor) -> list[np.ndarray]:
    """Per axis and piece: the largest norm of the highest degrees, among functions (n, *shape)."""
    return [tail_along(space, u, index) for index in range(len(space.axes))]


def tail_along(space: Space, u: Tensor, index: int) -> np.ndarray:
    axis, others = space.axes[index], space.weight_table.like(u).sum(index, keepdim=True)
    energy = (along(u, axis.analysis.like(u), index).square() * others).movedim(index + 1, 1)
    energy = energy.reshape(len(u), axis.size, -1).sum(2)
    if isinstance(axis, Pieces):  # two degrees, since a symmetric function has only every other one
        top = energy.unflatten(1, (axis.count, -1))[:, -2:].sum(1)
    else:
        kept = axis.roughness[: axis.size - axis.spare]
        levels = np.unique(kept)
        top = energy[:, np.flatnonzero(kept >= levels[-max(2, len(levels) // 8)])].sum(1, keepdim=True)
    return top.sqrt().amax(0).numpy()


def refined(layout: Layout, grid: Grid, marks: Sequence[np.ndarray]) -> Grid:
    """More nodes in a whole interval while that stays well conditioned; then the marked pieces are halved."""
    domain, counts, cuts = layout.problem.domain, dict(grid.counts), dict(grid.cuts)
    dimensions = len(counts)
    for name, marked in zip(domain.coordinates, marks, strict=True):
        if not marked.any():
            continue
        grown = math.ceil(_GROWTH * counts[name])
        whole = len(marked) == 1 and name != TIME and grown <= _WHOLE.get(dimensions, 8)
        if name in layout.diagonal and len(marked) == 1:  # whose modes cost little, however many
            whole, grown = (
                grown <= _MODES,
                counts[name] + max(2, math.ceil(counts[name] / (2.5 if counts[name] < 60 else 5))),
            )
        if name in domain.periodic or whole or not layout.can_cut(name):
            counts[name] = grown | (name in domain.periodic)
            continue
        edges = np.array([domain.bounds[name][0], *cuts.get(name, ()), domain.bounds[name][1]])
        marked = marked & (np.diff(edges) > _SHORTEST * np.ptp(edges))
        added = (edges[:-1] + np.diff(edges) / 2)[marked]
        if len(marked) == 1 and name != TIME:  # as many pieces as make up for their lower degree
            counts[name] = _PIECE.get(dimensions, 6) + max(0, layout.problem.order([name]) - 2)
            added = edges[0] + np.ptp(edges) * np.array(
                [0.1875, 0.5, 0.8125]
            )  # denser at the ends, as they were
        cuts[name] = sorted([*edges[1:-1].tolist(), *added.tolist()])
    return Grid(counts, cuts)
