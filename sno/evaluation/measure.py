"""Runs a model on a row of a suite and scores its answers and its error estimates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sno.evaluation.rows import Figures, Row

if TYPE_CHECKING:
    from sno.solving.model import Model

# An estimate costs about a finetuned solve, so only the first instances of a row are asked for one.
MOST_ESTIMATES = 100
NEGLIGIBLE_ERROR = 1e-5


@dataclass
class Tally:
    """What one way of solving gave, instance by instance."""

    errors: list[float] = field(default_factory=list)
    estimates: list[float] = field(default_factory=list)
    trusted: list[bool] = field(default_factory=list)
    parts: dict[str, list[float]] = field(default_factory=dict)  # `errors` holds the worst of these

    def summary(self) -> dict[str, Any]:
        """An answer that is not finite leaves no mean, since dropping it would flatter the model."""
        errors, estimates = np.array(self.errors), np.array(self.estimates)
        failures = int((~np.isfinite(errors)).sum())
        statistics: dict[str, Callable[[np.ndarray], Any]] = {
            "mean": np.mean,
            "median": np.median,
            "worst": np.max,
        }
        asked = len(estimates)
        return {
            **{
                name: None if failures else float(statistic(errors)) for name, statistic in statistics.items()
            },
            "failures": failures,
            "estimates": asked,
            "estimate_within_3": float(within_factor_3(estimates, errors[:asked]).mean()) if asked else None,
            "untrusted": float(np.logical_not(self.trusted).mean()) if self.trusted else None,
            "parts": {name: None if failures else float(np.mean(part)) for name, part in self.parts.items()},
        }


def within_factor_3(estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    close = (estimates <= 3 * errors) & (errors <= 3 * estimates) & np.isfinite(errors)
    return close | (np.maximum(estimates, errors) < NEGLIGIBLE_ERROR)


def measure(
    model: "Model", row: Row, trust: bool = True, advance: Callable[[int], object] = lambda instances: None
) -> dict[str, Any]:
    """The row's figures, ready for JSON. Errors and shares are fractions."""
    ways = {"linear": (model.linear_only(), False), "zero_shot": (model, False), "finetuned": (model, True)}
    tallies = {way: Tally() for way in ways}
    estimated = min(row.count, MOST_ESTIMATES) if trust else 0
    for part in (*_parts(0, estimated, row.chunk), *_parts(estimated, row.count, row.chunk)):
        instances = row.take(part)
        inputs = {
            name: _remembered(value) if callable(value) else value for name, value in instances.inputs.items()
        }
        for way, (solver, finetune) in ways.items():
            solution = replace(instances, inputs=inputs).solve(solver, finetune, row.until)
            errors = instances.errors(instances.values_of(solution))
            tallies[way].errors.extend(errors.max(0))
            for name, own in zip(instances.parts, errors, strict=False):
                tallies[way].parts.setdefault(name, []).extend(own)
            if way != "linear" and part.start < estimated:
                tallies[way].trusted.extend(np.ravel(solution.trusted))
                if not isinstance(instances, Figures):  # the estimate is of a whole field's error
                    tallies[way].estimates.extend(np.ravel(solution.error_estimate))
        advance(part.stop - part.start)
    summaries = {way: tally.summary() for way, tally in tallies.items()}
    return {
        "name": row.name,
        "instances": row.count,
        "paper": row.paper,
        "paper_finetuned": row.paper_finetuned,
        "reference_error": row.reference_error,
        "reference_too_coarse_for": [
            way
            for way, summary in summaries.items()
            if summary["mean"] is not None and row.reference_error > summary["mean"] / 3
        ],
        **summaries,
    }


def _parts(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


def _remembered(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """The three ways of solving read an input at the same points, so evaluate it there once."""
    known: dict[tuple[object, ...], np.ndarray] = {}

    def recall(*coordinates: np.ndarray) -> np.ndarray:
        key = tuple((values.shape, values.tobytes()) for values in coordinates)
        if key not in known:
            known[key] = function(*coordinates)
        return known[key].copy()

    return recall
