"""Random networks on a grid, one per instance, with their exact derivatives."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from sno.problem.relation import Orders

Blocks = Sequence[tuple[slice, Tensor]]  # Space.blocks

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
        self.frequencies, self.amplitudes, self.shape = frequencies, math.sqrt(2) * amplitudes, shape
        self._phases = [points @ frequencies[:, columns] for columns, points in blocks]  # (batch, n, width)
        self._phases[-1] += math.pi / 4
        self.derivative = functools.cache(lambda orders: self.combination({orders: 1.0}))

    def combination(self, terms: Mapping[Orders, float]) -> Tensor:
        # The symbol's real part multiplies the sines, and its imaginary part the cosines.
        parts: dict[int, Tensor] = {}
        for orders, coefficient in terms.items():
            weight = (-1) ** (sum(orders) // 2) * coefficient * self.amplitudes
            for column, order in enumerate(orders):
                weight = weight * self.frequencies[:, column] ** order if order else weight
            parts[sum(orders) % 2] = parts.get(sum(orders) % 2, 0) + weight
        if len(self._phases) == 1:
            values = sum(
                weight[:, None] @ (self._cosines if odd else self._sines).mT for odd, weight in parts.items()
            )
        else:
            zero = torch.zeros_like(self.amplitudes)
            symbol = torch.complex(parts.get(1, zero), -parts.get(0, zero))  # Im z = Re(-i z)
            first = torch.view_as_real(self._first * symbol[:, None]).flatten(2)
            values = first @ self._others.mT
        assert isinstance(values, Tensor)
        return values.reshape(-1, *self.shape)

    @functools.cached_property
    def _sines(self) -> Tensor:
        return self._phases[0].sin()

    @functools.cached_property
    def _cosines(self) -> Tensor:
        return self._phases[0].cos()

    @functools.cached_property
    def _first(self) -> Tensor:
        return torch.complex(self._cosines, self._sines)

    @functools.cached_property
    def _others(self) -> Tensor:
        """(batch, nodes of the other blocks, 2 width): their product, conjugated so that a dot product is Re."""
        factors = [torch.complex(phases.cos(), -phases.sin()) for phases in self._phases[1:]]
        product = functools.reduce(
            lambda left, right: (left[:, :, None] * right[:, None]).flatten(1, 2), factors
        )
        return torch.view_as_real(product).flatten(2)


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

    def combination(self, terms: Mapping[Orders, float]) -> Tensor:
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
