"""The network's layers. Each is linear in the data, with weights that the context chooses."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from sno.models.tokens import Chunks, Clusters, Patches
from sno.spaces.tensors import product

# The pointwise network's few weights have much further to go than the Transformer's, at one learning rate.
_HEAD_GAIN, _SKIP_GAIN = 2.0, 8.0
_NARROW = 4  # up to this width, meant for large grids, it has one hidden layer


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
        stacked = torch.stack(torch.broadcast_tensors(*fields)) if len(fields) > 1 else fields[0][None]
        outputs = self._outputs(stacked.flatten(1))
        return outputs.reshape(-1, *stacked.shape[1:]).to(stacked.dtype).unbind()

    def _outputs(self, inputs: Tensor) -> Tensor:
        first, *others = self.hidden
        hidden = first(inputs)
        for layer in others:
            hidden = layer(hidden).add_(hidden)
        outputs = (_HEAD_GAIN * self.head.weight @ hidden).add_(self.head.bias[:, None], alpha=_HEAD_GAIN)
        return outputs.add_(product(self.skip.weight, inputs), alpha=_SKIP_GAIN)


class _Gated(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.layer = nn.Linear(inputs, 2 * width)

    def forward(self, inputs: Tensor) -> Tensor:
        value, gate = product(self.layer.weight, inputs).add_(self.layer.bias[:, None]).chunk(2)
        return value * functional.silu(gate)


class Block(nn.Module):
    """A pre-norm Transformer block with two streams of tokens.

    The context stream is an ordinary encoder, and sets the attention weights and the gates. The data
    stream, twice as wide, has no bias and no norm, so the output scales with the data exactly.
    """

    def __init__(self, tokens: Patches | Chunks | Clusters, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.offsets = heads, tokens.offsets
        self.bias = nn.Parameter(torch.zeros(heads, int(tokens.offsets.array.max()) + 1))
        self.attend = nn.Linear(width, 4 * width)  # queries, keys, values, and gates on the data's values
        self.gather = nn.Linear(width, width, bias=False)
        self.expand = nn.Linear(width, 2 * width)
        self.contract = nn.Linear(width, width, bias=False)
        self.share = nn.Linear(2 * width, width, bias=False)
        self.keep = nn.Linear(2 * width, 2 * width, bias=False)
        self.mix = nn.Linear(width, 2 * width, bias=False)
        self.gates = nn.Linear(width, 2 * width)

    def forward(self, context: Tensor, data: Tensor) -> tuple[Tensor, Tensor]:
        """(1 or batch, tokens, width), (batch, tokens, 2 width) -> new context, and the data's change."""
        queries, keys, values, gates = self.attend(_normalised(context)).chunk(4, -1)
        scores = product(self._split(queries), self._split(keys).mT)
        scores = torch.add(
            self.bias[:, self.offsets.like(context)], scores, alpha=(context.shape[-1] / self.heads) ** -0.5
        )
        # Attention is over few tokens, so a softmax along the first axis vectorises far better.
        weights = scores.permute(3, 0, 1, 2).contiguous().softmax(0).permute(1, 2, 3, 0).contiguous()
        context = context + self.gather(self._merge(product(weights, self._split(values))))
        value, gate = self.expand(_normalised(context)).chunk(2, -1)
        context = context + self.contract(value * functional.silu(gate))
        others = self._merge(product(weights, self._split(self.share(data) * (1 + gates))))
        return context, self.keep(data).add_(self.mix(others)) * self.gates(_normalised(context))

    def _split(self, tokens: Tensor) -> Tensor:
        return tokens.unflatten(-1, (self.heads, -1)).transpose(1, 2)

    @staticmethod
    def _merge(heads: Tensor) -> Tensor:
        return heads.transpose(1, 2).flatten(2)


def _normalised(tokens: Tensor) -> Tensor:
    return functional.rms_norm(tokens, tokens.shape[-1:], eps=1e-5)
