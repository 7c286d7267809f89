"""Ranged parameters from noisy readings: least squares, with standard errors from its linearisation."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.special

from sno.errors import SnoError, suggestion
from sno.inputs.readings import Readings, readings_of
from sno.inputs.samples import as_numpy
from sno.problem.domain import TIME
from sno.problem.statement import Problem
from sno.solving.misfit import Misfit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sno.solving.model import Model
    from sno.solving.solution import Solution

_DRAWS = 12  # per parameter, to find the valleys
_DESCENTS = 3
_REWEIGHTINGS = 6
_ROUNDING = 1e-6  # of the readings: no solve is better, so no noise is taken to be smaller
_DEPENDENT = 2e-3  # below it, a singular value of the normalised slopes may be the differences' own error
_VAGUE = 0.5  # of a range, for half of a 95 % interval


class InferenceWarning(UserWarning):
    """The readings do not determine the parameters as `values` and `errors` suggest."""


@dataclass(frozen=True)
class Inference:
    values: dict[str, float]
    errors: dict[str, float]  # standard errors; infinite where the readings say nothing
    intervals: dict[str, tuple[float, float]]  # 95 %, within the ranges
    correlation: np.ndarray  # in the order of `values`
    noise: dict[str, float]  # each quantity's standard deviation, as given or as the residuals show
    warnings: list[str]
    solution: "Solution"
    readings: dict[str, Readings]

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The readings with the fit, and the residuals."""
        from sno.formats.fits import plot_fit
        from sno.formats.plots import save_figure

        shown = {
            name: (one.points, one.values, lambda points, name=name: as_numpy(self.solution[name](points)))
            for name, one in self.readings.items()
        }
        title = ", ".join(f"{name} = {x:.5g} ± {self.errors[name]:.2g}" for name, x in self.values.items())
        title += " (see the warnings)" * bool(self.warnings)
        figure = plot_fit(self.solution.coordinates, shown, self.noise, title)
        if path is not None:
            save_figure(figure, path)
        return figure


def infer(
    model: "Model",
    measured: Any,
    /,
    find: str | Sequence[str] | None = None,
    *,
    noise: float | Mapping[str, float] | None = None,
    finetune: bool = True,
    **known: Any,
) -> Inference:
    """Finds the parameters under which the model best fits readings with independent noise.

    Args:
        measured: `Samples` or a file; or a mapping to those from what was measured, such as "u" or "T_x".
        find: Parameters that have a range. By default, all that are not in `known`.
        noise: The readings' standard deviation, or one per quantity. By default the residuals tell it.
        finetune: As in `solve`. Without it, the zero-shot error biases the values.
        known: The other inputs, as `solve` takes them, for one instance.
    """
    problem = model.problem
    names, readings = _names(find, known, problem), readings_of(measured, problem)
    stated = _stated_noise(noise, readings)
    if TIME in problem.domain.intervals:
        last = max(one.points[:, problem.coordinates.index(TIME)].max() for one in readings.values())
        known.setdefault("until", float(last) if last > problem.domain.bounds[TIME][1] else None)
    misfit = Misfit(model, readings, names, known | {"finetune": finetune})
    counts = np.bincount(misfit.groups)
    spare = int(counts.sum()) - len(names)
    if spare < (stated is None):
        raise SnoError(
            f"measured: {counts.sum()} reading(s) cannot give {len(names)} parameter(s) and their errors. "
            "Add readings" + ", or give `noise`." * (spare == 0) + "." * (spare < 0)
        )
    if (batch := misfit.solve(np.full(len(names), 0.5)).batch) not in (None, 1):
        raise SnoError(f"infer fits one experiment, but the known inputs have {batch} instances. Give one.")

    least = _ROUNDING * np.sqrt(misfit.squares(misfit.measured) / counts)
    least = np.where(least > 0, least, least.max() or 1e-30)

    def spread(residuals: np.ndarray) -> np.ndarray:
        if stated is not None:
            return stated
        return np.maximum(np.sqrt(misfit.squares(residuals) / counts * counts.sum() / spare), least)

    def cost(residuals: np.ndarray) -> np.ndarray:
        """-2 log likelihood, up to a constant."""
        if stated is not None:
            return (misfit.squares(residuals) / stated**2).sum(-1)
        return 2 * np.log(spread(residuals)) @ counts

    def fitted(place: np.ndarray) -> tuple[float, np.ndarray, bool]:
        for _ in range(_REWEIGHTINGS):  # each quantity weighs by its own noise
            before = spread(misfit.linearised(place)[0])
            place, reached = misfit.descend(place, before)
            if np.ptp(np.log(spread(misfit.linearised(place)[0]) / before)) < 0.02:
                break
        return float(cost(misfit.linearised(place)[0])), place, reached

    draws = _draws(len(names))
    residuals = misfit.residuals(draws)
    _check_inside(residuals, readings, problem)
    fits = [fitted(start) for start in _valleys(draws, np.nan_to_num(cost(residuals), nan=np.inf))]
    (lowest, place, reached), *others = sorted(fits, key=lambda fit: fit[0])

    residuals, slopes = misfit.linearised(place)
    sigma, solution = spread(residuals), misfit.solve(place)
    slopes = slopes / sigma[misfit.groups, None]
    deviations, correlation = _uncertainty(slopes, (least / sigma)[misfit.groups])
    values, errors = misfit.values(place), deviations * misfit.rates(place)
    reach = scipy.special.stdtrit(spare if stated is None else np.inf, 0.975)
    doubts = list(_undetermined(names, reach * deviations, correlation))
    alike = scipy.special.chdtri(len(names), 0.05)
    rivals = [x for own, x, _ in others if own < lowest + alike and (abs(x - place) > 4 * deviations).any()]
    if rivals and not doubts:
        rival = ", ".join(f"{x} = {y:.5g}" for x, y in zip(names, misfit.values(rivals[0]), strict=True))
        doubts.append(
            f"the readings cannot tell this fit apart from {rival}. Narrow the ranges, or add other readings."
        )
    doubts += _at_ends(names, place, deviations, misfit.ends)
    doubts += ["the search did not settle, so a better fit may exist. Find fewer parameters."] * (not reached)
    if stated is not None and spare and scipy.special.chdtrc(spare, lowest) < 1e-4:
        doubts.append(
            f"the residuals are {np.sqrt(lowest / spare):.2g} times the given noise, so the errors are too "
            "small. Check the known inputs and the equation, or leave `noise` out."
        )
    for doubt in doubts:
        warnings.warn(doubt, InferenceWarning, stacklevel=2)
    lows, highs = (np.clip(values + sign * reach * errors, *misfit.ends).tolist() for sign in (-1, 1))
    return Inference(
        dict(zip(names, values.tolist(), strict=True)),
        dict(zip(names, errors.tolist(), strict=True)),
        dict(zip(names, zip(lows, highs, strict=True), strict=True)),
        correlation,
        dict(zip(readings, sigma.tolist(), strict=True)),
        [*doubts, *_of_the_solver(solution, misfit.measured / sigma[misfit.groups])],
        solution,
        readings,
    )


def _names(find: str | Sequence[str] | None, known: Mapping[str, Any], problem: Problem) -> list[str]:
    remedy = "Give it a range under problem.parameters, as in D: [0.01, 1], and train again."
    if not problem.ranges:
        raise SnoError(f"infer finds parameters that have a range, and this model has none. {remedy}")
    if find is None:
        find = [name for name in problem.ranges if name not in known]
    names = list(dict.fromkeys([find] if isinstance(find, str) else find))
    if not names:
        raise SnoError(f"find: nothing is left to find. Name some of {', '.join(problem.ranges)}.")
    for name in names:
        if name in (*problem.constants, *problem.inputs) and name not in problem.ranges:
            raise SnoError(f"find: '{name}' has no range in this model. {remedy}")
        if name not in problem.ranges:
            raise SnoError(f"find: '{name}' is not a parameter. {suggestion(name, problem.ranges)}")
        if name in known:
            raise SnoError(f"'{name}' is both given and to be found. Leave out its value.")
    return names


def _stated_noise(noise: Any, readings: Mapping[str, Readings]) -> np.ndarray | None:
    if noise is None:
        return None
    if isinstance(noise, Mapping) and set(noise) != set(readings):
        raise SnoError(f"noise: give one number, or one for each of {', '.join(readings)}.")
    try:
        each = np.array([float(noise[name] if isinstance(noise, Mapping) else noise) for name in readings])
    except (TypeError, ValueError):
        each = np.zeros(1)
    if not (np.isfinite(each) & (each > 0)).all():
        raise SnoError(f"noise is {noise!r}. Give the readings' standard deviation, a number above 0.")
    return each


def _draws(count: int) -> np.ndarray:
    """A Latin hypercube, the same every time."""
    levels = (np.arange(_DRAWS * count) + 0.5) / (_DRAWS * count)
    return np.random.default_rng(0).permuted(np.tile(levels, (count, 1)), axis=1).T


def _valleys(draws: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The best few of the draws that none of their nearest neighbours beats."""
    nearest = np.linalg.norm(draws[:, None] - draws, axis=2).argsort(1)[:, : 1 + 2 * draws.shape[1]]
    lowest = np.flatnonzero(np.isfinite(costs) & (costs <= costs[nearest].min(1)))
    return draws[lowest[costs[lowest].argsort()][:_DESCENTS]]


def _check_inside(residuals: np.ndarray, readings: Mapping[str, Readings], problem: Problem) -> None:
    lost = ~np.isfinite(residuals)
    if lost.any(1).all():
        point = np.vstack([one.points for one in readings.values()])[lost.sum(0).argmax()]
        where = ", ".join(f"{name} = {x:g}" for name, x in zip(problem.coordinates, point, strict=True))
        raise SnoError(
            f"measured: the model has no value at {where}, which may lie outside the domain. "
            "Check the units and the order of the coordinates, or leave that reading out."
        )


def _uncertainty(slopes: np.ndarray, rounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations and correlations, from the slopes in units of the noise."""
    sizes = np.linalg.norm(slopes, axis=0)
    felt = sizes > 100 * np.linalg.norm(rounding)
    _, singular, directions = np.linalg.svd(slopes * felt / np.where(felt, sizes, 1), full_matrices=False)
    free = singular < _DEPENDENT
    lost = np.linalg.norm(directions[free], axis=0) > 10 * _DEPENDENT
    covariance = directions.T / np.maximum(singular, _DEPENDENT**2) ** 2 @ directions
    held = np.linalg.norm(directions[~free] / singular[~free, None], axis=0)
    scales = np.sqrt(covariance.diagonal())
    return np.where(lost, np.inf, held / np.where(felt, sizes, 1)), covariance / np.outer(scales, scales)


def _undetermined(names: Sequence[str], reaches: np.ndarray, correlation: np.ndarray) -> Iterator[str]:
    """`reaches` are the intervals' half widths, as shares of the ranges."""
    left = set(np.flatnonzero(reaches > _VAGUE).tolist())
    while left:
        first = min(left)
        vague = reaches > _VAGUE
        tied = np.flatnonzero(abs(correlation[first]) > np.where(vague, 0.5, 0.9)).tolist()
        left -= {first, *tied}
        if len(tied) > 1:
            yield (
                f"the readings cannot tell {' and '.join(names[i] for i in tied)} apart: a change in one is "
                "made up by the rest. Give one of them, or measure at other places or times."
            )
        else:
            yield (
                f"the readings cannot tell one value of {names[first]} from another within its range. "
                "Give it, or measure where it matters more."
            )


def _at_ends(names: Sequence[str], place: np.ndarray, deviations: np.ndarray, ends: np.ndarray) -> list[str]:
    return [
        f"{name} is at the end of its range, {low:g} to {high:g}, and may lie beyond it. "
        "Train with a wider range, or check the known inputs."
        for name, share, deviation, (low, high) in zip(names, place, deviations, ends.T, strict=True)
        if min(share, 1 - share) < min(1e-3, max(0.1 * deviation, 1e-6)) and deviation < _VAGUE / 2
    ]


def _of_the_solver(solution: "Solution", scaled: np.ndarray) -> list[str]:
    """`scaled` are the readings in units of the noise. An error of norm 1 there can be a standard error."""
    estimate = float(np.max(solution.error_estimate))
    if not np.all(solution.trusted) or not estimate * np.linalg.norm(scaled) > 1:
        return solution.warnings
    remedy = "Train with a smaller `tolerance`." if solution.finetuned else "Finetune."
    return [
        f"the model's own error, about {100 * estimate:.2g} %, may move the values by more than their "
        f"standard errors. {remedy}"
    ]
