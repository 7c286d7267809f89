"""The networks that take a function's values at the sensors to its coefficients."""

import math

import torch
from torch import Tensor, nn

from sno.settings import EncoderSettings, derived

_FIRST_CHANNELS = 16


class Dense(nn.Sequential):
    """A ReLU network without biases, so that it scales with its input, as coefficients do.

    It starts as a linear map: the units come in pairs, and relu(x) - relu(-x) = x.
    """

    def __init__(self, sensors: int, width: int, depth: int, size: int) -> None:
        half, row = width // 2, torch.tensor([[1.0, -1.0]])
        column = row.reshape(2, 1)
        weights = [
            torch.kron(column, torch.randn(half, sensors) / math.sqrt(sensors)),
            *(torch.kron(column @ row, torch.eye(half)) for _ in range(depth - 1)),
            torch.kron(row, torch.randn(size, half) / math.sqrt(half)),
        ]
        layers: list[nn.Module] = []
        for weight in weights:
            layer = nn.Linear(weight.shape[1], weight.shape[0], bias=False, device="meta")
            layer.weight = nn.Parameter(weight)
            layers += [layer, nn.ReLU()]
        super().__init__(*layers[:-1])


class Convolutional(nn.Sequential):
    """Convolutions that each halve the grid and double the channels, then one hidden layer."""

    def __init__(self, shape: tuple[int, ...], width: int, depth: int, size: int) -> None:
        convolution = (nn.Conv1d, nn.Conv2d, nn.Conv3d)[len(shape) - 1]
        layers: list[nn.Module] = [nn.Unflatten(1, (1, *shape))]
        channels = 1
        for level in range(depth):
            wider = min(width, _FIRST_CHANNELS * 2**level)
            layer = convolution(channels, wider, 3, stride=2, padding=1, bias=False)
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
            layers += [layer, nn.ReLU()]
            channels, shape = wider, tuple((length + 1) // 2 for length in shape)
        super().__init__(*layers, nn.Flatten(), Dense(channels * math.prod(shape), width, 1, size))


class PooledSet(nn.Module):
    """One network on each (point, value) pair, then the mean: any points, in any order."""

    def __init__(self, features: int, width: int, depth: int, size: int) -> None:
        super().__init__()
        self.place, self.value = nn.Linear(features, width), nn.Linear(1, width, bias=False)
        hidden = [layer for _ in range(depth - 1) for layer in (nn.Linear(width, width), nn.ReLU())]
        self.hidden = nn.Sequential(nn.ReLU(), *hidden)
        self.last = nn.Linear(width, size)
        for layer in (self.place, *hidden[::2]):
            nn.init.kaiming_normal_(layer.get_parameter("weight"), nonlinearity="relu")

    def forward(self, values: Tensor, features: Tensor) -> Tensor:
        """(batch, n) and the points' features (n, features). The last layer commutes with the mean."""
        return self.last(self.hidden(self.place(features) + self.value(values[..., None])).mean(1))


def coefficient_network(settings: EncoderSettings, shape: tuple[int, ...], features: int) -> nn.Module:
    sizes = map(derived, (settings.coefficient_width, settings.coefficient_depth, settings.functions))
    if settings.coefficient_network == "set":
        return PooledSet(features, *sizes)
    if settings.coefficient_network == "cnn":
        return Convolutional(shape, *sizes)
    return Dense(math.prod(shape), *sizes)
