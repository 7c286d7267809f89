"""What a family of problems returns, and the random numbers that it is made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

INSTANCES = 8
WARM = 300.0
# By the number of coordinates: the points along time and along the others at which an answer is judged.
_POINTS = {1: (1000, 1000), 2: (96, 64), 3: (24, 20)}


@dataclass(frozen=True)
class Trial:
    """A problem, a batch of inputs for it, and their answers.

    `answer` takes one array (n,) per coordinate, and gives (instances, n) or (instances, n, unknowns).
    It is NaN for an instance whose reference has not converged.
    """

    problem: dict[str, Any]
    inputs: dict[str, Any]
    answer: Callable[..., np.ndarray]
    grid: dict[str, int] = field(default_factory=dict)  # empty for the derived one
    until: float | None = None
    examples: Sequence[dict[str, Any]] = ()  # with these or a tolerance, the model sizes itself
    tolerance: float | None = None
    distill: bool = False
    box: dict[str, Any] = field(default_factory=dict)  # the intervals around a shape
    inside: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # whether x, y lies in it

    @property
    def bounds(self) -> dict[str, Any]:
        domain = self.problem["domain"]
        return {name: ends for name, ends in domain.items() if name not in ("periodic", "shape")} | self.box

    @property
    def config(self) -> dict[str, Any]:
        sizing = {"examples": list(self.examples), "tolerance": self.tolerance, "distill": self.distill}
        stated: dict[str, Any] = {**sizing, "encoder": {"grid": self.grid} if self.grid else None}
        if any(sizing.values()):
            stated["steps"] = {"operator": 0}  # the judge trains no network
        return {"problem": self.problem} | {key: value for key, value in stated.items() if value}

    def points(self, rng: np.random.Generator) -> np.ndarray:
        """(n, d): one random line in each cell of an even grid, so that no wave can hide between them."""
        bounds = self.bounds
        if self.until:
            bounds["t"] = [bounds["t"][0], self.until]
        lines = []
        for name, (low, high) in bounds.items():
            count = _POINTS[len(bounds)][name != "t"]
            lines.append(low + (high - low) * (np.arange(count) + rng.random(count)) / count)
        points = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))
        return points[self.inside(*points.T[-2:])] if self.inside else points


class Dice:
    """A problem's numbers are rounded, to read well in its config. Its instances' are columns."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def size(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return rounded(low * (high / low) ** self.rng.random())

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def sizes(self, low: float, high: float) -> np.ndarray:
        """(instances, 1), one from each equal part of the logarithm's range: easy ones beside hard ones."""
        shares = (self.rng.permutation(INSTANCES) + self.rng.random(INSTANCES)) / INSTANCES
        return low * (high / low) ** shares[:, None]

    def values(self, low: float, high: float) -> np.ndarray:
        return self.rng.uniform(low, high, (INSTANCES, 1))

    def modes(self, highest: int, count: int = 3) -> tuple[np.ndarray, np.ndarray]:
        """Mode numbers and weights, each (count, instances, 1). The first mode's number is 1."""
        tops = np.rint(self.sizes(1, highest))
        numbers = np.ceil(tops * self.rng.uniform(0.3, 1, (count, INSTANCES, 1)))
        numbers[0] = 1
        return numbers, self.rng.normal(size=numbers.shape)

    def grid(self, **spans: Sequence[int]) -> dict[str, int]:
        return {name: round(self.size(*span)) for name, span in spans.items()}

    def grid_or_derived(self, **spans: Sequence[int]) -> dict[str, int]:
        return self.pick({}, self.grid(**spans))

    def windows(self, span: float, most: int) -> tuple[float, float | None]:
        """A window and an `until` that cover `span`: at once, or in up to `most` windows."""
        if self.rng.random() < 0.25:
            return span, None
        return rounded(span / self.size(2, most)), span


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def given(at: str, gives: str = "u") -> dict[str, Any]:
    return {"at": at, "gives": gives}


def zero(at: str) -> dict[str, Any]:
    return given(at) | {"equals": 0}
