"""What every search for a grid does: it solves the examples on ever finer ones, then more like them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sno.models.encoder import Encoder
from sno.models.units import balanced_units
from sno.problem.domain import TIME
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.spaces.space import Space
from sno.training.sizing.cases import (
    Case,
    Example,
    Solver,
    Window,
    converged,
    extreme_cases,
    further_cases,
    sizes,
)
from sno.training.sizing.grids import Grid

DEFAULT_TOLERANCE = 1e-3

_FAMILY = ((1_500, 64), (8_000, 32), (25_000, 16), (100_000, 8))  # values, and examples to solve
_FAMILY_VALUES = 3_000_000


@dataclass
class Progress:
    """All that the search needs in order to go on; plain data, so that it is saved as it is."""

    counts: dict[str, int]
    cuts: dict[str, list[float]]
    units: dict[str, float]
    answers: list[list[Tensor]] = field(default_factory=list)  # by case and window, on this grid
    level: int = 0
    failures: int = 0
    tail: float = 1.0  # on the grid before
    strictness: float = 1.5  # the tails' goal over the error's
    summary: str = ""  # once the search has ended
    given: dict[str, Tensor] = field(default_factory=dict)  # the family's, once it is solved
    family: Tensor | None = None
    ended: bool = False
    mesh: dict[str, Tensor] = field(default_factory=dict)  # of a shape
    best: tuple[float, float] = (np.inf, np.inf)  # the error and the values at a mesh's last clear gain


class Search(ABC):
    """Each `advance` is one step, and depends on nothing but `progress`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        examples: Sequence[Example],
        tolerance: float | None = None,
        seed: int = 0,
        say: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.problem, self.asked, self.examples, self.seed, self.say = problem, settings, examples, seed, say
        self.tolerance, self.cases = tolerance or DEFAULT_TOLERANCE, extreme_cases(problem, examples)
        self.fixed = {*(settings.encoder.grid or ()), *(settings.encoder.cuts or ())}
        first, units = self._first_grid(), balanced_units(problem) | (settings.encoder.units or {})
        self.progress = Progress(first.counts, first.cuts, units)

    @abstractmethod
    def _first_grid(self) -> Grid: ...

    @abstractmethod
    def _try_grid(self) -> None:
        """Moves `progress` on to a finer grid, or concludes."""

    @abstractmethod
    def _solver(self) -> tuple[Space, Solver]:
        """On the grid that has been reached."""

    @abstractmethod
    def _completed(self, settings: Settings) -> Settings: ...

    def state_dict(self) -> dict[str, Any]:
        return asdict(self.progress)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.progress = Progress(**state)

    def run(self) -> "Search":
        while not self.progress.ended:
            self.advance()
        return self

    @property
    def settings(self) -> Settings:
        """Those that were asked for, completed by what the search has chosen."""
        settings, found = copy.deepcopy(self.asked), self.progress
        examples = None if found.family is None else len(found.family)
        settings.encoder = replace(settings.encoder, grid=found.counts, units=found.units, examples=examples)
        return self._completed(settings)

    def fill(self, encoder: Encoder) -> None:
        """Hands the solved examples to an encoder that has been built from `settings`."""
        if encoder.family is not None and self.progress.family is not None:
            encoder.family.fill(self.progress.family, self.progress.given)

    @torch.no_grad()
    def advance(self) -> None:
        if self.progress.summary:
            self._solve_family()
        else:
            self.progress.level += 1
            self._try_grid()

    def _solve_cases(self, space: Space, solver: Solver) -> list[list[Window]]:
        guesses = self.progress.answers or [[]] * len(self.cases)
        return [case.solve(space, own, solver) for case, own in zip(self.cases, guesses, strict=True)]

    def _conclude(self, grid: str, reached: float, reason: str) -> None:
        met = reached <= self.tolerance
        self.progress.summary = (
            f"Chose ({grid}). The examples' estimated error is {reached:.1e}, "
            f"{'within' if met else 'which does NOT meet'} the tolerance of {self.tolerance:g}"
            f"{'' if met else f': {reason}'}."
        )

    def _units(self, space: Space, solved: list[list[Window]]) -> dict[str, float]:
        """How much each unknown varies, to two digits."""
        squares = torch.stack([sizes(space, case)[1] ** 2 / len(case) for case in solved]).mean(0)
        pairs = zip(space.units, squares.sqrt().tolist(), strict=True)
        found = [float(f"{unit * size:.2g}") if size > 1e-100 else unit for unit, size in pairs]
        return dict(zip(self.problem.unknowns, found, strict=True)) | (self.asked.encoder.units or {})

    def _varies(self) -> bool:
        return any(relation.varying for relation in self.problem.relations)

    def _solve_family(self) -> None:
        """The examples again, and more like them where a network is to be trained."""
        now, problem = self.progress, self.problem
        # Answers on different shapes do not mix.
        general = "prior" in problem.to_dict() or "geometry" in problem.inputs
        if self._varies() and not general:
            space, solver = self._solver()
            solved, values = self._solve_cases(space, solver), space.size * space.unknowns
            free = space.freedoms * space.unknowns
            wanted = next((count for most, count in _FAMILY if free <= most), 0) // len(solved[0])
            if wanted > len(solved) and problem.inputs and self.asked.steps.operator != 0:
                self.say(
                    f"sizing: solving {wanted - len(solved)} more cases like the examples, for the prior"
                )
                for case in further_cases(problem, self.examples, wanted - len(solved), self.seed):
                    solved.append(case.solve(space, self._nearest(case, solved), solver))
            if windows := [one for case in solved for one in case if converged([one])]:
                windows = windows[:: -(-len(windows) * values // _FAMILY_VALUES)]
                now.family = torch.cat([one.u for one in windows])
                names = (*problem.ranges, *problem.fields)
                now.given = {name: torch.cat([one.instance.given[name] for one in windows]) for name in names}
        now.answers, now.ended = [], True

    def _nearest(self, case: Case, solved: list[list[Window]]) -> list[Tensor]:
        """The answer whose parameters are closest, as a guess. In time, the state before is a better one."""

        def distance(other: list[Window]) -> float:
            total = 0.0
            for name, (low, high) in self.problem.ranges.items():
                values = np.array(
                    [float(case.parts[0][1][name]), float(other[0].instance.given[name]), low, high]
                )
                gap, _, span = np.diff(np.log(values) if values.min() > 0 else values)
                total += abs(gap / span)
            return total

        candidates = (
            [] if TIME in self.problem.domain.intervals else sorted(filter(converged, solved), key=distance)
        )
        return [other[0].u for other in candidates[:1]]
