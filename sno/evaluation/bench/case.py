"""What a benchmark case offers, and the search for a classical solver's cheapest sufficient setting."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from sno.evaluation.bench.timing import Stopwatch
from sno.evaluation.report import percent
from sno.evaluation.rows import relative_errors
from sno.solving.model import Model

Setting = Mapping[str, float]
# A solver has stopped converging once twice the time no longer cuts its error by a fifth.
_MORE_TIME, _LESS_ERROR = 2, 0.8


@dataclass(frozen=True)
class Peer:
    """A classical solver. `solve(count, **setting)` gives the first instances at the query points."""

    name: str
    solve: Callable[..., np.ndarray]
    ladders: Sequence[Sequence[Setting]]  # each from coarse to fine
    batched: bool = False  # otherwise it is timed on the checked instances and scaled
    needs: str | None = None  # a package of the bench extra


class Case(ABC):
    """Instances as arrays, which both sides start from, and the truth for the first `checked` of them."""

    label: str
    peers: Sequence[Peer]

    def __init__(self, count: int, checked: int) -> None:
        self.count, self.checked = count, min(count, checked)

    @abstractmethod
    def solve(self, model: Model, count: int, finetune: bool) -> np.ndarray:
        """The first instances at the query points, through the public API."""

    def prepared(self, model: Model) -> Callable[[int], np.ndarray]:
        """As `solve`, through `model.prepare`."""
        raise NotImplementedError

    @abstractmethod
    def reference(self) -> np.ndarray: ...

    @functools.cached_property
    def _truth(self) -> np.ndarray:
        return self.reference()

    def error(self, values: np.ndarray) -> float:
        return float(relative_errors(values[: self.checked], self._truth).mean())


class Search:
    """Remembers each setting's error and time, since several rows climb the same ladders."""

    def __init__(self, case: Case, peer: Peer, watch: Stopwatch) -> None:
        self.case, self.peer, self.watch = case, peer, watch
        self._trials: dict[Any, tuple[float, float]] = {}

    def cheapest(self, target: float) -> Setting:
        """The fastest of each ladder's first setting within `target`; failing that, the most accurate."""
        found = [
            next((setting for setting in ladder if self._trial(setting)[0] <= target), ladder[-1])
            for ladder in self.peer.ladders
        ]
        return min(found, key=lambda setting: (max(self._trial(setting)[0], target), self._trial(setting)[1]))

    def stall(self, setting: Setting) -> str | None:
        """Why a time at `setting` says nothing of the solver's speed, if it has stopped converging there."""
        error, seconds = self._trial(setting)
        if error == np.inf:
            return f"no ratio, as {self.peer.name} gives no finite answer"
        ladder = next(ladder for ladder in self.peer.ladders if setting in ladder)
        for coarser in ladder[: ladder.index(setting)]:
            its_error, its_seconds = self._trial(coarser)
            if error > _LESS_ERROR * its_error and seconds > _MORE_TIME * its_seconds:
                # A trial is timed only once, so medians have the last word.
                works = (
                    functools.partial(self.peer.solve, self.case.checked, **s) for s in (setting, coarser)
                )
                (slow, _), (fast, _) = self.watch.compare(*works)
                if slow.seconds > _MORE_TIME * fast.seconds:
                    return (
                        f"no ratio, as {self.peer.name} has stopped converging: {percent(its_error)} at "
                        f"{described(coarser)}, and {percent(error)} at {described(setting)}"
                    )
        return None

    def _trial(self, setting: Setting) -> tuple[float, float]:
        key = tuple(setting.items())
        if key not in self._trials:
            self.peer.solve(1, **setting)  # builds what the setting caches
            start = self.watch.now()
            values = self.peer.solve(self.case.checked, **setting)
            seconds = self.watch.now() - start
            self._trials[key] = float(np.nan_to_num(self.case.error(values), nan=np.inf)), seconds
        return self._trials[key]


def described(setting: Setting) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in setting.items())


@functools.cache
def resampling(old: int, new: int) -> np.ndarray:
    """(new, old): a quintic spline from one equispaced grid of an interval to another."""
    matrix = make_interp_spline(np.linspace(0, 1, old), np.eye(old), k=5)(np.linspace(0, 1, new))
    return np.where(np.abs(matrix) > 1e-14, matrix, 0)  # subnormal products are slow
