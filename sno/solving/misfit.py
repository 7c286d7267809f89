"""How far a model's answers lie from some readings, as a function of the parameters to find."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import least_squares

from sno.inputs.readings import Readings
from sno.inputs.samples import as_numpy

if TYPE_CHECKING:
    from sno.solving.model import Model
    from sno.solving.solution import Solution

# Of a range. Far above a solve's own rounding, and central differences still lose only its square.
_STEP = 4e-3
_WIDE = 5  # a positive range whose ends have a larger ratio is searched by its logarithm
_MOST_SOLVES = 60  # batches, in one descent


class Misfit:
    """A `place` has each parameter as a share of its range. Slopes come from one batch of solves."""

    def __init__(
        self, model: "Model", readings: Mapping[str, Readings], names: Sequence[str], known: Mapping[str, Any]
    ) -> None:
        self.model, self.readings, self.names, self.known = model, readings, names, known
        self.measured = np.concatenate([one.values for one in readings.values()])
        # Which quantity each reading is of.
        self.groups = np.repeat(np.arange(len(readings)), [len(one.values) for one in readings.values()])
        self.ends = np.array([model.problem.ranges[name] for name in names], float).T
        self._logarithmic = (self.ends[0] > 0) & (self.ends[1] > _WIDE * self.ends[0])
        self._low, self._high = np.log(self.ends, out=self.ends.copy(), where=self._logarithmic)
        self._seen: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def values(self, places: np.ndarray) -> np.ndarray:
        scaled = self._low + places * (self._high - self._low)
        return np.exp(scaled, out=scaled, where=self._logarithmic).clip(*self.ends)

    def rates(self, place: np.ndarray) -> np.ndarray:
        """d values / d place."""
        return (self._high - self._low) * np.where(self._logarithmic, self.values(place), 1)

    def solve(self, places: np.ndarray) -> "Solution":
        return self.model.solve(**self.known, **dict(zip(self.names, self.values(places).T, strict=True)))

    def residuals(self, places: np.ndarray) -> np.ndarray:
        """(places, parameters) -> (places, readings), with NaN for a sensor outside the domain."""
        solution = self.solve(places)
        parts = [as_numpy(solution[name](one.points)) for name, one in self.readings.items()]
        return np.hstack(parts) - self.measured

    def linearised(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their slopes (readings, parameters). No solve leaves the ranges."""
        if (key := place.tobytes()) not in self._seen:
            # Next to an end, both neighbours lie on the inner side.
            first = np.where(place > 1 - _STEP, -2 * _STEP, _STEP)
            second = np.where(place < _STEP, 2 * _STEP, -_STEP)
            found = self.residuals(np.vstack([place, place + np.diag(first), place + np.diag(second)]))
            a, b = (part.T for part in np.split(found[1:] - found[0], 2))
            slopes = (a * second / first - b * first / second) / (second - first)  # of the parabola
            # Where a shape moves, a neighbour can lose a sensor.
            for one_sided in (a / first, b / second, 0):
                slopes = np.where(np.isfinite(slopes), slopes, one_sided)
            self._seen[key] = found[0], slopes
        return self._seen[key]

    def descend(self, start: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, bool]:
        """The nearest least-squares fit, given each quantity's noise, and whether it was reached."""
        weights = 1 / noise[self.groups]
        result = least_squares(
            lambda place: self.linearised(place)[0] * weights,
            start,
            lambda place: self.linearised(place)[1] * weights[:, None],
            bounds=(0, 1),
            ftol=1e-3 / len(weights),  # the sum is about the count, and a standard error adds 1 to it
            xtol=1e-7,
            gtol=1e-12,
            max_nfev=_MOST_SOLVES,
        )
        return result.x, bool(result.success)

    def squares(self, residuals: np.ndarray) -> np.ndarray:
        """(..., readings) -> (..., quantities): the sums of squares."""
        return np.stack(
            [np.square(residuals[..., self.groups == i]).sum(-1) for i in range(len(self.readings))], -1
        )
