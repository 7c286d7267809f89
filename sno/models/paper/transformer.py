"""The paper's encoder-only Transformer, on sequences that are cut into tokens."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sno.models.distributed import mean_over_ranks
from sno.settings import OperatorSettings, derived
from sno.spaces.tensors import full_precision


class Tokens(nn.Module):
    """One input (batch, length, columns): standardised, cut into equal chunks, and mapped to the width."""

    mean: Tensor
    scale: Tensor

    def __init__(self, length: int, columns: int, tokens: int, width: int) -> None:
        super().__init__()
        self.chunk = math.ceil(length / tokens)
        self.count = math.ceil(length / self.chunk)
        self.embed = nn.Linear(self.chunk * columns, width)
        self.register_buffer("mean", torch.zeros(length, columns))
        self.register_buffer("scale", torch.ones(length, columns))

    def fit(self, examples: Tensor) -> None:
        examples = examples.double()
        mean = mean_over_ranks(examples.mean(0))
        spread = mean_over_ranks((examples - mean).square().mean(0)).sqrt()
        # What never varies, such as a fixed point's coordinates, is only centred.
        varies = spread > 1e-6 * mean.abs()
        self.mean.copy_(mean)
        self.scale.copy_(torch.where(varies, spread.maximum(1e-3 * spread.amax(0)), mean.abs() + (mean == 0)))

    def forward(self, values: Tensor) -> Tensor:
        padding = self.count * self.chunk - values.shape[1]
        values = nn.functional.pad((values - self.mean) / self.scale, (0, 0, 0, padding))
        return self.embed(values.reshape(len(values), self.count, -1))


class Transformer(nn.Module):
    """Tokens, sinusoidal positions, post-norm blocks, the mean over tokens, and a linear head."""

    positions: Tensor
    unit: Tensor  # of the output

    def __init__(self, examples: Sequence[Tensor], size: int, settings: OperatorSettings) -> None:
        """`examples` give the inputs' shapes: the source's coefficients, then sequences of points."""
        super().__init__()
        width = derived(settings.width)
        counts = [derived(settings.tokens)] + [derived(settings.point_tokens)] * (len(examples) - 1)
        self.tokens = [
            Tokens(example.shape[1], example.shape[2], count, width)
            for example, count in zip(examples, counts, strict=True)
        ]
        self.embeddings = nn.ModuleList(self.tokens)
        # Not batch first: that layout's fused path for inference ignores autocast on the CPU.
        self.blocks = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(
                    width, derived(settings.heads), derived(settings.feedforward_width), 0.0, "gelu"
                )
                for _ in range(derived(settings.blocks))
            )
        )
        self.head = nn.Linear(width, size)
        self.register_buffer("positions", sinusoids(sum(tokens.count for tokens in self.tokens), width))
        self.register_buffer("unit", torch.ones(()))

    @torch.no_grad()
    def fit(self, inputs: Sequence[Tensor], outputs: Tensor) -> None:
        """Sets the units of what the network reads and writes."""
        for tokens, examples in zip(self.tokens, inputs, strict=True):
            tokens.fit(examples)
        self.unit.copy_(mean_over_ranks(outputs.square().mean()).sqrt())

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        tokens = torch.cat([embed(values) for embed, values in zip(self.tokens, inputs, strict=True)], 1)
        pooled = self.blocks((tokens + self.positions).transpose(0, 1)).mean(0)
        return self.unit * full_precision(self.head.__call__)(pooled.float())


def sinusoids(count: int, width: int) -> Tensor:
    """(count, width): sin and cos of position / 10000^(2i / width), interleaved."""
    angles = torch.arange(count)[:, None] * 10_000 ** (-torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], -1).flatten(1)[:, :width].contiguous()
