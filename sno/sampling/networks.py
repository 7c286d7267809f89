"""Random networks on a grid, one per instance, with their exact derivatives."""

import cmath
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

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
    """u = sum_h a_h sqrt(2) sin(w_h . x + pi/4), differentiated in closed form.

    A derivative multiplies feature h by (i w_h)^orders, and exp(i w . x) factors over the blocks of
    a product grid. Any constant-coefficient combination of derivatives is therefore one matrix product.
    """

    def __init__(
        self, frequencies: Tensor, amplitudes: Tensor, blocks: Blocks, shape: tuple[int, ...]
    ) -> None:
        """`frequencies` is (batch, coordinates, width) and `amplitudes` (batch, width)."""
        self.frequencies, self.amplitudes = frequencies, math.sqrt(2) * amplitudes
        self.blocks, self.shape = blocks, shape
        self._found: dict[frozenset, Tensor] = {}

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
        symbols = torch.stack([self._symbol(terms) for terms in wanted.values()], 1)  # (batch, k, width)
        if len(self.blocks) > 1:
            values = self._factored(symbols)
        else:
            values = self._direct(symbols, odd=any(sum(orders) % 2 for key in wanted for orders, _ in key))
        self._found.update(zip(wanted, values.unflatten(2, self.shape), strict=True))

    def _symbol(self, terms: Terms) -> Tensor:
        """Its real part multiplies the sines, and its imaginary part the cosines."""
        parts = [torch.zeros_like(self.amplitudes) for _ in range(2)]
        for orders, coefficient in terms.items():
            weight = (-1) ** (sum(orders) // 2) * coefficient * self.amplitudes
            for column, order in enumerate(orders):
                weight = weight * self.frequencies[:, column] ** order if order else weight
            parts[sum(orders) % 2] += weight
        return torch.complex(*parts)

    def _chunks(self, values_each: int) -> list[slice]:
        count = len(self.amplitudes)
        rows = max(1, _CHUNK_VALUES // values_each) if self.amplitudes.is_cpu else count
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def _direct(self, symbols: Tensor, odd: bool) -> Tensor:
        """(k, batch, nodes), on one block."""
        points = functional.pad(self.blocks[0][1], (0, 1), value=1.0).mT.contiguous()
        slopes = functional.pad(self.frequencies.mT, (0, 1), value=math.pi / 4)
        real, imaginary, parts = symbols.real.contiguous(), symbols.imag.contiguous(), []
        for rows in self._chunks(slopes.shape[1] * points.shape[2]):
            phases = slopes[rows] @ (points[0] if len(points) == 1 else points[rows])  # (rows, width, nodes)
            cosines = imaginary[rows] @ phases.cos() if odd else None
            sines = real[rows] @ _sine_in_place(phases)
            parts.append((sines if cosines is None else sines + cosines).transpose(0, 1))
        return torch.cat(parts, 1)

    def _factored(self, symbols: Tensor) -> Tensor:
        """(k, batch, nodes). Im z = Re(-i z), and Re(a b) is the real dot product of a and conj(b)."""
        count, kinds, width = symbols.shape
        sizes = [points.shape[1] for _, points in self.blocks]
        symbols = symbols * cmath.exp(-0.25j * math.pi)
        values = self.amplitudes.new_empty(kinds, count, sizes[0], math.prod(sizes[1:]))
        for rows in self._chunks(2 * width * (kinds * sizes[0] + values.shape[3])):
            first, *others = (self._waves(block, rows) for block in range(len(sizes)))
            rest = functools.reduce(
                lambda left, right: (left[:, :, None] * right[:, None]).flatten(1, 2), others
            )
            weighted = torch.view_as_real(first[:, None] * symbols[rows, :, None]).flatten(3).flatten(1, 2)
            product = weighted @ torch.view_as_real(rest).flatten(2).mT
            values[:, rows] = product.unflatten(1, (kinds, -1)).transpose(0, 1)
        return values.flatten(2)

    def _waves(self, block: int, rows: slice) -> Tensor:
        """(rows, nodes, width): exp(i w . x) on the first block, and its conjugate on the others."""
        columns, points = self.blocks[block]
        points = points if len(points) == 1 else points[rows]
        frequencies = self.frequencies[rows, columns]
        frequencies = -frequencies if block else frequencies
        phases = points * frequencies if points.shape[2] == 1 else points @ frequencies
        return torch.complex(phases.cos(), phases.sin())


def _sine_in_place(phases: Tensor) -> Tensor:
    """NumPy's single-precision sine takes under half the time of torch's on a CPU."""
    if not phases.is_cpu or phases.dtype != torch.float32 or type(phases) is not Tensor:
        return phases.sin_()
    np.sin(phases.numpy(), out=phases.numpy())
    return phases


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
