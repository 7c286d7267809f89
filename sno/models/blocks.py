"""The network's layers. Each is linear in the data, with weights that the context chooses."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from sno.models.tokens import Chunks, Patches


def zeroed(layer: nn.Linear) -> nn.Linear:
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class Pointwise(nn.Module):
    """A small gated network applied at every node: a list of fields -> (outputs, batch, *shape)."""

    def __init__(self, inputs: int, width: int, depth: int, outputs: int) -> None:
        super().__init__()
        self.hidden = nn.ModuleList(
            nn.Linear(width if index else inputs, 2 * width) for index in range(depth)
        )
        self.head = zeroed(nn.Linear(width, outputs))

    def forward(self, fields: list[Tensor]) -> Tensor:
        # Channels come first, so that the few of them do not set the stride over the many nodes.
        stacked = torch.stack(torch.broadcast_tensors(*fields))
        state = stacked.flatten(1)
        for index, layer in enumerate(self.hidden):
            value, gate = self._layer(layer, state).chunk(2)
            state = value * functional.silu(gate) + state if index else value * functional.silu(gate)
        return self._layer(self.head, state).reshape(-1, *stacked.shape[1:]).to(stacked.dtype)

    @staticmethod
    def _layer(layer: nn.Module, state: Tensor) -> Tensor:
        assert isinstance(layer, nn.Linear)
        return torch.addmm(layer.bias[:, None], layer.weight, state)


class Block(nn.Module):
    """A pre-norm Transformer block with two streams of tokens.

    The context stream is an ordinary encoder, and sets the attention weights and the gates. The data
    stream has no bias and no norm, so the output scales with the data exactly.
    """

    def __init__(self, tokens: Patches | Chunks, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.offsets = heads, tokens.offsets
        self.bias = nn.Parameter(torch.zeros(heads, int(tokens.offsets.array.max()) + 1))
        self.attend = nn.Linear(width, 4 * width)  # queries, keys, context values, gates on the data's values
        self.gather = nn.Linear(width, width, bias=False)
        self.expand = nn.Linear(width, 4 * width)  # the context's feed-forward pair, gates on the data's
        self.contract = nn.Linear(width, width, bias=False)
        self.embed = nn.Linear(tokens.size, 2 * width, bias=False)
        self.mix = nn.Linear(2 * width, 2 * width, bias=False)
        self.head = zeroed(nn.Linear(2 * width, tokens.size, bias=False))

    def forward(self, context: Tensor, data: Tensor, memory=0.0) -> tuple[Tensor, Tensor]:
        """(1 or batch, tokens, width), (batch, tokens, size) -> the same shapes."""
        width = context.shape[-1]
        queries, keys, values, gates = self.attend(functional.layer_norm(context, (width,))).chunk(4, -1)
        scores = self._split(queries) @ self._split(keys).mT * (width / self.heads) ** -0.5
        weights = (scores + self.bias[:, self.offsets.like(context)]).softmax(-1)
        context = context + self.gather(self._merge(weights @ self._split(values)))
        value, gate, data_gates = self.expand(functional.layer_norm(context, (width,))).split(
            [width, width, 2 * width], -1
        )
        context = context + self.contract(value * functional.silu(gate))
        embedded = self.embed(data) + memory
        own, shared = embedded.chunk(2, -1)
        mixed = self.mix(torch.cat([own, self._merge(weights @ self._split(shared * (1 + gates)))], -1))
        return context, self.head(mixed * data_gates), embedded + mixed * data_gates

    def _split(self, tokens: Tensor) -> Tensor:
        return tokens.unflatten(-1, (self.heads, -1)).transpose(1, 2)

    @staticmethod
    def _merge(heads: Tensor) -> Tensor:
        return heads.transpose(1, 2).flatten(2)
