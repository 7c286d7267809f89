"""Random networks on a grid, one per instance, with their exact derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from sno.problem.relation import Orders
from sno.spaces.space import Blocks
from sno.spaces.tensors import product

Terms = Mapping[Orders, float]  # a combination of derivatives

_CHUNK_VALUES = 500_000  # on a CPU, temporaries of this size stay in the cache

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
    ) -> None:
        """`frequencies` is (batch, coordinates, width), and `amplitudes` and `phases` (batch, width)."""
        self.frequencies, self.amplitudes, self.phases = frequencies, amplitudes, phases
        (self.blocks, self.symmetric), self.shape = blocks, shape
        self._found: dict[frozenset, Tensor] = {}

    def on_face(self, axis: int, node: slice) -> "FourierFeatures":
        """The same function on one node of an axis of a symmetric grid."""
        columns, points = self.blocks[axis]
        phases = self.phases + (points[:, node] * self.frequencies[:, columns])[:, 0]
        blocks, shape = (
            [*self.blocks[:axis], *self.blocks[axis + 1 :]],
            (*self.shape[:axis], 1, *self.shape[axis + 1 :]),
        )
        return FourierFeatures(self.frequencies, self.amplitudes, phases, Blocks(blocks, True), shape)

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
        evaluate = (
            self._factored if len(self.blocks) > 1 else self._on_a_line if self.symmetric else self._direct
        )
        values = evaluate(sines, cosines)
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
        parts = []
        for rows in self._chunks(slopes.shape[1] * points.shape[2]):
            angles = product(slopes[rows], points[0] if len(points) == 1 else points[rows])
            rest = None if cosines is None else product(cosines[rows], torch.cos(angles))
            values = product(sines[rows], angles.sin_())
            parts.append(values if rest is None else values + rest)
        return torch.cat(parts)

    def _on_a_line(self, sines: Tensor, cosines: Tensor | None) -> Tensor:
        """(batch, k, nodes), on one symmetric block, from one tangent per feature and pair of nodes.

        With t = tan(b / 2) and d = 1 / (1 + t^2), cos b = 2 d - 1 and sin b = 2 t d.
        """
        ((columns, points),) = self.blocks
        middle, offsets = _about_the_middle(points, halved=True)
        frequencies = self.frequencies[:, columns]
        evens, odds = _turned(sines, cosines, self.phases[:, None] + middle * frequencies)
        parts, one = [], offsets.new_ones(())
        for rows in self._chunks(2 * sines.shape[2] * offsets.shape[1]):
            t = frequencies[rows].mT * (offsets.mT / 2)
            t = t.tan_()
            d = torch.addcmul(one, t, t).reciprocal_()
            parts.append((product(evens[rows], d), product(odds[rows], t.mul_(d))))
        even, odd = (2 * torch.cat(part) for part in zip(*parts, strict=True))
        return _unfolded(
            even - evens.sum(2, keepdim=True), odd, sines.new_empty(*even.shape[:2], points.shape[1])
        )

    def _factored(self, sines: Tensor, cosines: Tensor | None) -> Tensor:
        """(batch, k, nodes), by sin(a + b) = sin a cos b + cos a sin b with a on the first block.

        Counted from the middle of a symmetric grid, b only changes sign on the second half of the nodes.
        """
        (columns, points), *others = self.blocks
        angles = (
            product(points, self.frequencies[:, columns]) + self.phases[:, None]
        )  # (batch, first nodes, width)
        waves = []
        for place, (columns, points) in enumerate(others):
            if self.symmetric:
                middle, points = _about_the_middle(points, halved=not place)
                angles = angles + middle * self.frequencies[:, columns]
            turns = product(self.frequencies[:, columns].mT, points.mT)
            waves.append(torch.stack([torch.cos(turns), torch.sin(turns)], 2))
        weights = sines[:, :, None], None if cosines is None else cosines[:, :, None]
        evens, odds = (part.flatten(1, 2) for part in _turned(*weights, angles[:, None]))
        values = sines.new_empty(*evens.shape[:2], math.prod(points.shape[1] for _, points in others))
        rotations = [_rotations(wave) for wave in waves[-2::-1]]
        for rows in self._chunks(2 * sines.shape[2] * math.prod(wave.shape[3] for wave in waves)):
            joint = waves[-1][rows]
            for rotation in rotations:
                joint = product(rotation[rows], joint).reshape(*joint.shape[:3], -1)
            cos, sin = joint.unbind(2)
            _unfolded(product(evens[rows], cos), product(odds[rows], sin), values[rows])
        return values.reshape(*sines.shape[:2], -1)


def _about_the_middle(points: Tensor, halved: bool) -> tuple[Tensor, Tensor]:
    """The middle of (1, nodes, 1) points, and the offsets from it of all of them or of the first half."""
    middle = (points[:, :1] + points[:, -1:]) / 2
    return middle, (points[:, : (points.shape[1] + 1) // 2] if halved else points) - middle


def _turned(sines: Tensor, cosines: Tensor | None, angles: Tensor) -> tuple[Tensor, Tensor]:
    """The weights of sin(angle + b) and cos(angle + b) -> those of cos b and sin b."""
    sin, cos = torch.sin(angles), torch.cos(angles)
    if cosines is None:
        return sines * sin, sines * cos
    return sines * sin + cosines * cos, sines * cos - cosines * sin


def _unfolded(even: Tensor, odd: Tensor, values: Tensor) -> Tensor:
    """Fills `values` from its even and odd parts on the first nodes, whose mirror images the rest are."""
    known = even.shape[2]
    torch.add(even, odd, out=values[..., :known])
    if known < values.shape[2]:
        values[..., known:] = even.sub_(odd)[..., : values.shape[2] - known].flip(2)
    return values


def _rotations(waves: Tensor) -> Tensor:
    """(batch, width, cos and sin, nodes) -> (batch, width, 2 nodes, 2), which adds these angles to others."""
    cos, sin = waves.unbind(2)
    return torch.stack([waves.flatten(2), torch.cat([-sin, cos], 2)], 3)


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
