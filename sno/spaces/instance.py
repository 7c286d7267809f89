"""A batch of a problem's inputs, as values on the grid."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor


@dataclass
class Instance:
    """Every tensor has a leading batch axis, then the grid's axes, of length 1 where it does not vary."""

    data: list[Tensor]  # the right-hand side of each of `space.relations`, on its face
    given: dict[str, Tensor] = field(default_factory=dict)  # parameters and coefficient fields
    shape: dict[str, Tensor] = field(default_factory=dict)  # whatever the domain needs to know its geometry

    def __len__(self) -> int:
        return len(self.data[0])

    def __getitem__(self, rows: slice | Tensor) -> "Instance":
        return self.map(lambda values: values[rows] if len(values) == len(self) else values)

    def map(self, function: Callable[[Tensor], Tensor]) -> "Instance":
        return Instance(
            [function(values) for values in self.data],
            {name: function(values) for name, values in self.given.items()},
            {name: function(values) for name, values in self.shape.items()},
        )

    def to(self, target: torch.dtype | torch.device) -> "Instance":
        return self.map(lambda values: values.to(target))

    def tensors(self) -> list[Tensor]:
        return [*self.data, *self.given.values(), *self.shape.values()]
