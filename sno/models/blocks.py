"""The network's layers. Each is linear in the data, with weights that the context chooses."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from sno.models.tokens import Chunks, Patches

# The pointwise network's few weights have much further to go than the Transformer's, at one learning rate.
_HEAD_GAIN, _SKIP_GAIN = 2.0, 8.0
_NARROW = 12  # up to this width, meant for large grids, it has one hidden layer


def zeroed(layer: nn.Linear) -> nn.Linear:
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class Pointwise(nn.Module):
    """A small gated network applied at every node: fields -> fields. Its outputs start at zero."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.hidden = nn.ModuleList(_Gated(size, width) for size in (inputs, width)[: 1 + (width > _NARROW)])
        self.head, self.skip = (
            zeroed(nn.Linear(width, outputs)),
            zeroed(nn.Linear(inputs, outputs, bias=False)),
        )

    def forward(self, fields: Sequence[Tensor]) -> Sequence[Tensor]:
        # Channels come first, so that the few of them do not set the stride over the many nodes.
        stacked = torch.stack(torch.broadcast_tensors(*fields))
        inputs = stacked.flatten(1)
        hidden = self.hidden[0](inputs)
        for layer in self.hidden[1:]:
            hidden = hidden + layer(hidden)
        head = _by_channel(self.head, hidden)
        outputs = torch.addmm(head, self.skip.weight, inputs, beta=_HEAD_GAIN, alpha=_SKIP_GAIN)
        return outputs.reshape(-1, *stacked.shape[1:]).to(stacked.dtype).unbind()


class _Gated(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.value, self.gate = nn.Linear(inputs, width), nn.Linear(inputs, width)

    def forward(self, inputs: Tensor) -> Tensor:
        return _by_channel(self.value, inputs) * functional.silu(_by_channel(self.gate, inputs))


def _by_channel(layer: nn.Linear, inputs: Tensor) -> Tensor:
    return torch.addmm(layer.bias[:, None], layer.weight, inputs)


class Block(nn.Module):
    """A pre-norm Transformer block with two streams of tokens.

    The context stream is an ordinary encoder, and sets the attention weights and the gates. The data
    stream, twice as wide, has no bias and no norm, so the output scales with the data exactly.
    """

    def __init__(self, tokens: Patches | Chunks, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.offsets = heads, tokens.offsets
        self.bias = nn.Parameter(torch.zeros(heads, int(tokens.offsets.array.max()) + 1))
        self.attend = nn.Linear(width, 4 * width)  # queries, keys, values, and gates on the data's values
        self.gather = nn.Linear(width, width, bias=False)
        self.expand = nn.Linear(width, 2 * width)
        self.contract = nn.Linear(width, width, bias=False)
        self.share = nn.Linear(2 * width, width, bias=False)
        self.mix = nn.Linear(3 * width, 2 * width, bias=False)
        self.gates = nn.Linear(width, 2 * width)

    def forward(self, context: Tensor, data: Tensor) -> tuple[Tensor, Tensor]:
        """(1 or batch, tokens, width), (batch, tokens, 2 width) -> new context, and the data's change."""
        queries, keys, values, gates = self.attend(_normalised(context)).chunk(4, -1)
        scores = self._split(queries) @ self._split(keys).mT * (context.shape[-1] / self.heads) ** -0.5
        # Attention is over few tokens, so a softmax along the first axis vectorises far better.
        scores = (scores + self.bias[:, self.offsets.like(context)]).permute(3, 0, 1, 2)
        weights = scores.contiguous().softmax(0).permute(1, 2, 3, 0).contiguous()
        context = context + self.gather(self._merge(weights @ self._split(values)))
        value, gate = self.expand(_normalised(context)).chunk(2, -1)
        context = context + self.contract(value * functional.silu(gate))
        others = self._merge(weights @ self._split(self.share(data) * (1 + gates)))
        return context, self.mix(torch.cat([data, others], -1)) * self.gates(_normalised(context))

    def _split(self, tokens: Tensor) -> Tensor:
        return tokens.unflatten(-1, (self.heads, -1)).transpose(1, 2)

    @staticmethod
    def _merge(heads: Tensor) -> Tensor:
        return heads.transpose(1, 2).flatten(2)


def _normalised(tokens: Tensor) -> Tensor:
    return functional.layer_norm(tokens, tokens.shape[-1:])
