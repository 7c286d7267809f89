"""What every batch of test functions can do, and the random streams that they are drawn from."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

# Mixed into every stream, so that no seed given to training can reproduce a test set.
TEST_ENTROPY = 0x7E57_5E75_0F_5A0


def random_stream(seed: int, label: str) -> np.random.Generator:
    """An independent generator for each use (`label`) within test set number `seed`."""
    return np.random.default_rng([TEST_ENTROPY, seed, zlib.crc32(label.encode())])


def in_turn(choices: object, count: int) -> np.ndarray:
    """`count` rows that cycle through `choices`, so that the first few instances cover them all."""
    table = np.asarray(choices, dtype=float)
    return table[np.arange(count) % len(table)]


class Functions(Protocol):
    """A batch of functions of all the domain's coordinates."""

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        """Values at points: one (n,) array per coordinate -> (batch, n)."""

    def on_grid(self, *axes: np.ndarray) -> np.ndarray:
        """Values on a tensor grid -> (batch, *axis lengths)."""

    def __getitem__(self, part: slice) -> "Functions":
        """Some of the instances."""


@dataclass(frozen=True)
class Composed:
    """`formula` applied to the values of `arguments`."""

    formula: Callable[..., np.ndarray]
    arguments: tuple[Functions, ...]

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        return self.formula(*(argument(*coordinates) for argument in self.arguments))

    def on_grid(self, *axes: np.ndarray) -> np.ndarray:
        return self.formula(*(argument.on_grid(*axes) for argument in self.arguments))

    def __getitem__(self, part: slice) -> "Composed":
        return Composed(self.formula, tuple(argument[part] for argument in self.arguments))


def enclosing_grid(coordinates: tuple[np.ndarray, ...]) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The axes of the tensor grid through the points and each point's flat index in it.

    None if the points are scattered. Grids and their faces arrive flattened, and separable functions
    are far cheaper on the grid than point by point.
    """
    axes, indices = zip(*(np.unique(values, return_inverse=True) for values in coordinates), strict=True)
    shape = [len(axis) for axis in axes]
    if np.prod(shape, dtype=float) > 32 * len(coordinates[0]):
        return None
    return list(axes), np.asarray(np.ravel_multi_index(indices, shape))
