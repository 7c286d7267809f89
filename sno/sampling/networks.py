"""Random networks on a grid, one per instance, with their exact derivatives."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from sno.problem import elementary
from sno.problem.relation import Orders

Blocks = Sequence[tuple[slice, Tensor]]  # Space.blocks
Terms = Mapping[Orders, float]  # a combination of derivatives

_CHUNK_VALUES = 250_000  # on a CPU, temporaries of this size stay in the cache

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "sin": lambda z: math.sqrt(2) * torch.sin(z + math.pi / 4),
    "tanh": torch.tanh,
    "gelu": functional.gelu,
    "softplus": functional.softplus,
}


class FourierFeatures:
    """u = sum_h a_h sin(w_h . x + phase_h), differentiated in closed form.

    A derivative multiplies feature h by (i w_h)^orders, and exp(i w . x) factors over the blocks of
    a product grid. Any constant-coefficient combination of derivatives is therefore one matrix product.
    """

    def __init__(
        self,
        frequencies: Tensor,
        amplitudes: Tensor,
        phases: Tensor,
        blocks: Blocks,
        shape: tuple[int, ...],
        mirrored: bool,
    ) -> None:
        """`frequencies` is (batch, coordinates, width), and `amplitudes` and `phases` (batch, width).

        `mirrored` says that each block is one axis, whose nodes are symmetric about their middle.
        """
        self.frequencies, self.amplitudes, self.phases = frequencies, amplitudes, phases
        self.blocks, self.shape, self.mirrored = blocks, shape, mirrored
        self._found: dict[frozenset, Tensor] = {}

    def on_face(self, axis: int, node: slice) -> "FourierFeatures":
        """The same function on one node of an axis of a mirrored grid."""
        columns, points = self.blocks[axis]
        phases = self.phases + (points[:, node] * self.frequencies[:, columns])[:, 0]
        blocks, shape = (
            [*self.blocks[:axis], *self.blocks[axis + 1 :]],
            (*self.shape[:axis], 1, *self.shape[axis + 1 :]),
        )
        return FourierFeatures(self.frequencies, self.amplitudes, phases, blocks, shape, self.mirrored)

    def derivative(self, orders: Orders) -> Tensor:
        return self.combination({orders: 1.0})

    def combination(self, terms: Terms) -> Tensor:
        self.prepare([terms])
        return self._found[frozenset(terms.items())]

    def prepare(self, combinations: Sequence[Terms]) -> None:
        """Evaluates several combinations in one pass, since the features cost more than their sums."""
        wanted = {
            key: terms for terms in combinations if (key := frozenset(terms.items())) not in self._found
        }
        if not wanted:
            return
        odd = any(sum(orders) % 2 for key in wanted for orders, _ in key)
        # (batch, k, width): what multiplies the sines, and what the cosines.
        sines, cosines = (
            torch.stack([self._weights(terms, parity) for terms in wanted.values()], 1)
            if parity <= odd
            else None
            for parity in (0, 1)
        )
        assert sines is not None
        values = self._direct(sines, cosines) if len(self.blocks) == 1 else self._factored(sines, cosines)
        self._found.update(zip(wanted, values.unflatten(2, self.shape).unbind(1), strict=True))

    def _weights(self, terms: Terms, parity: int) -> Tensor:
        total = torch.zeros_like(self.amplitudes)
        for orders, coefficient in terms.items():
            if sum(orders) % 2 == parity:
                weight = self.amplitudes
                for column, order in enumerate(orders):
                    weight = weight * self.frequencies[:, column] ** order if order else weight
                total.add_(weight, alpha=(-1) ** (sum(orders) // 2) * coefficient)
        return total

    def _chunks(self, values_each: int) -> list[slice]:
        count = len(self.amplitudes)
        rows = max(1, _CHUNK_VALUES // values_each) if self.amplitudes.is_cpu else count
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def _direct(self, sines: Tensor, cosines: Tensor | None) -> Tensor:
        """(batch, k, nodes), on one block."""
        columns, points = self.blocks[0]
        points = functional.pad(points, (0, 1), value=1.0).mT.contiguous()
        slopes = torch.cat([self.frequencies[:, columns].mT, self.phases[..., None]], 2)
        values = sines.new_empty(*sines.shape[:2], points.shape[2])
        for rows in self._chunks(slopes.shape[1] * points.shape[2]):
            angles = _angles(slopes[rows], points if len(points) == 1 else points[rows])
            rest = None if cosines is None else cosines[rows] @ elementary.cos(angles)
            torch.bmm(sines[rows], elementary.sin(angles, out=angles), out=values[rows])
            if rest is not None:
                values[rows] += rest
        return values

    def _factored(self, sines: Tensor, cosines: Tensor | None) -> Tensor:
        """(batch, k, nodes), by sin(a + b) = sin a cos b + cos a sin b with a on the first block.

        Counted from the middle of a mirrored grid, b only changes sign on the second half of the nodes.
        """
        (columns, points), *others = self.blocks
        phases, nodes = self.phases, math.prod(points.shape[1] for _, points in others)
        if self.mirrored:
            middles = [(own[:, :1] + own[:, -1:]) / 2 for _, own in others]
            for (where, _), middle in zip(others, middles, strict=True):
                phases = phases + (middle * self.frequencies[:, where])[:, 0]
            others = [(where, own - middle) for (where, own), middle in zip(others, middles, strict=True)]
            others[0] = others[0][0], others[0][1][:, : (others[0][1].shape[1] + 1) // 2]
        angles = points @ self.frequencies[:, columns] + phases[:, None]
        sin, cos = elementary.sin(angles)[:, None], elementary.cos(angles)[:, None]
        evens, odds = sines[:, :, None] * sin, sines[:, :, None] * cos
        if cosines is not None:
            evens, odds = evens.addcmul_(cosines[:, :, None], cos), odds.addcmul_(cosines[:, :, None], -sin)
        evens, odds = evens.flatten(1, 2), odds.flatten(1, 2)  # (batch, k * first nodes, width)
        turns = [own @ self.frequencies[:, where] for where, own in others]
        waves = [(elementary.cos(turn), elementary.sin(turn)) for turn in turns]
        computed = math.prod(turn.shape[1] for turn in turns)
        values = sines.new_empty(*evens.shape[:2], nodes)
        for rows in self._chunks(2 * computed * sines.shape[2]):
            cos, sin = functools.reduce(_added_angles, [(cos[rows], sin[rows]) for cos, sin in waves])
            even, odd = evens[rows] @ cos.mT, odds[rows] @ sin.mT
            torch.add(even, odd, out=values[rows, :, :computed])
            if computed < nodes:
                values[rows, :, computed:] = even.sub_(odd)[..., : nodes - computed].flip(2)
        return values.reshape(*sines.shape[:2], -1)


def _angles(slopes: Tensor, points: Tensor) -> Tensor:
    """(rows, width, d + 1) and (1 or rows, d + 1, nodes), whose last row is ones -> (rows, width, nodes)."""
    if slopes.shape[2] == 2:  # a matrix product is slow to start for so short a sum
        return (slopes[..., :1] * points[:, :1]).add_(slopes[..., 1:])
    return slopes @ (points[0] if len(points) == 1 else points)


def _added_angles(left: tuple[Tensor, Tensor], right: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    """Cosines and sines (rows, nodes, width) on two blocks -> those on their product."""
    cos, sin = (values[:, :, None] for values in left)
    other_cos, other_sin = (values[:, None] for values in right)
    return (
        (cos * other_cos).addcmul_(sin, other_sin, value=-1).flatten(1, 2),
        (sin * other_cos).addcmul_(cos, other_sin).flatten(1, 2),
    )


class AutogradNetwork:
    """Any activation and depth, differentiated by autograd at every node."""

    def __init__(
        self,
        layers: Sequence[Tensor],
        activation: str,
        points: Tensor,
        shape: tuple[int, ...],
        warp: Callable[[Tensor], Tensor] = lambda points: points,
    ) -> None:
        """Each layer is (batch, inputs, outputs), and `points` (1 or batch, nodes, coordinates)."""
        self.shape = shape
        with torch.inference_mode(False), torch.enable_grad():
            self._points = points.expand(len(layers[0]), -1, -1).clone().requires_grad_()
            hidden = warp(self._points)
            for layer in layers[:-1]:
                hidden = ACTIVATIONS[activation](hidden @ layer.clone())
            self._found = {(0,) * points.shape[-1]: (hidden @ layers[-1].clone())[..., 0]}

    def derivative(self, orders: Orders) -> Tensor:
        return self._graph(orders).detach().reshape(-1, *self.shape)

    def combination(self, terms: Terms) -> Tensor:
        return torch.stack(
            [coefficient * self.derivative(orders) for orders, coefficient in terms.items()]
        ).sum(0)

    def _graph(self, orders: Orders) -> Tensor:
        if orders not in self._found:
            column = next(index for index, order in enumerate(orders) if order)
            lower = (*orders[:column], orders[column] - 1, *orders[column + 1 :])
            with torch.inference_mode(False), torch.enable_grad():
                gradient = torch.autograd.grad(self._graph(lower).sum(), self._points, create_graph=True)[0]
                for index, values in enumerate(gradient.unbind(-1)):
                    self._found.setdefault((*lower[:index], lower[index] + 1, *lower[index + 1 :]), values)
        return self._found[orders]
