"""Which rows the benchmark has, their sizes and their goals."""

import functools
import importlib.util
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sno.errors import SnoError
from sno.evaluation.bench.case import Case, Search
from sno.evaluation.bench.channel import Channel
from sno.evaluation.bench.line import Line
from sno.evaluation.bench.nodes import node_rows
from sno.evaluation.bench.plane import GivenPlane, Plane
from sno.evaluation.bench.plate import Plate
from sno.evaluation.bench.results import Result
from sno.evaluation.bench.riser import Riser
from sno.evaluation.bench.sampling import autograd_row, share_row, solver_row
from sno.evaluation.bench.solves import rows_of, scaling_rows, solve_row
from sno.evaluation.bench.startup import help_row, solve_process_row
from sno.evaluation.bench.timing import Stopwatch
from sno.evaluation.bench.wave import Wave
from sno.evaluation.suites.choice import suite_name
from sno.formats.config import read_config
from sno.models.file import locate
from sno.problem.statement import Problem
from sno.solving.model import Model, load


@dataclass(frozen=True)
class Subject:
    build: Callable[..., Case]
    label: str
    count: int
    goals: Mapping[bool, Sequence[float]]  # by whether we finetune: speed-ups over the first peers
    pairs: tuple[float, float] | None = None  # the accuracy asked of a solver's pairs, and our goal over it
    scaling_count: int | None = None
    against_fno: bool = False
    prepared: Sequence[float] = ()  # the speed-ups of one prepared solve
    prepared_batch: tuple[int, float] | None = None  # a size of its own for those, and that batch's goal
    given: Callable[..., Case] | None = None  # the case for those, if it is another


SUBJECTS = {
    "reaction_diffusion": Subject(
        Line, Line.label, 1000, {False: [50], True: [5]}, (1e-4, 200), 1000, True, prepared=[10, 1]
    ),
    "poisson": Subject(
        Plane,
        Plane.label,
        1000,
        {False: [20, 30, 6], True: [2, 5, 1]},
        (1e-3, 20),
        100,
        prepared=[5],
        given=GivenPlane,
    ),
    "sine_gordon": Subject(Wave, Wave.label, 100, {False: [5]}, against_fno=True, prepared=[1]),
    "viv": Subject(Riser, Riser.label, 100, {False: []}),
    "holed_plate": Subject(Plate, Plate.label, 50, {False: [], True: []}),
    "post": Subject(Channel, Channel.label, 8, {True: []}, prepared=[300], prepared_batch=(1000, 2000)),
}
AUTOGRAD_NODES, AUTOGRAD_GOAL = 30, 200
SAMPLING_SHARE = 30
FNO_GOAL = 5
HELP_SECONDS, PROCESS_RATIO = 1, 2


@dataclass
class Bench:
    """Each group of rows is a method, which yields them for the chosen `names`."""

    names: tuple[str, ...] = tuple(SUBJECTS)
    watch: Stopwatch = field(default_factory=Stopwatch)
    sources: Mapping[str, str] = field(default_factory=dict)
    training_seconds: Mapping[str, float] = field(default_factory=dict)
    count: int | None = None  # instances, in place of each row's own number
    fno_seconds: float | None = None

    def __post_init__(self) -> None:
        self._searches = functools.cache(self._build_searches)
        for name in self.sources:  # a model that was asked for is never skipped
            self._load(name)

    def pairs(self) -> Iterator[Result]:
        for name in self.names:
            problem = Problem.from_dict(_config(name)["problem"])
            if pairs := SUBJECTS[name].pairs:
                yield solver_row(problem, self._searches(name)[0], *pairs)
            elif SUBJECTS[name].build is Wave:
                yield autograd_row(problem, AUTOGRAD_NODES, AUTOGRAD_GOAL, self.watch)

    def step(self) -> Iterator[Result]:
        def rows(name: str, model: Model) -> Iterator[Result]:
            yield share_row(
                model.operator, SUBJECTS[name].label.partition(",")[0], SAMPLING_SHARE, self.watch
            )

        names = tuple(name for name in self.names if False in SUBJECTS[name].goals)  # those with a network
        return self._with_models("the training step", names, rows)

    def solve(self) -> Iterator[Result]:
        def rows(name: str, model: Model) -> Iterator[Result]:
            for place, search in enumerate(self._searches(name)):
                for finetune, goals in SUBJECTS[name].goals.items():
                    goal = goals[place] if place < len(goals) else None
                    yield from solve_row(search, model, finetune, goal, self._training(name))

        return self._with_models("the solves", self.names, rows)

    def prepared(self) -> Iterator[Result]:
        def rows(name: str, model: Model) -> Iterator[Result]:
            subject = SUBJECTS[name]
            count, batch_goal = subject.prepared_batch or (None, None)
            own = subject.given or count
            searches = self._build_searches(name, subject.given, count) if own else self._searches(name)
            solve = searches[0].case.prepared(model)
            for search, goal in zip(searches, subject.prepared, strict=True):
                yield from rows_of(search, solve, "prepared", batch_goal, goal, self._training(name))

        names = tuple(name for name in self.names if SUBJECTS[name].prepared)
        return self._with_models("the prepared solves", names, rows)

    def scaling(self) -> Iterator[Result]:
        counts = {name: count for name in self.names if (count := SUBJECTS[name].scaling_count)}

        def rows(name: str, model: Model) -> Iterator[Result]:
            return scaling_rows(SUBJECTS[name].build, self.count or counts[name], model, self.watch)

        return self._with_models("the scaling", tuple(counts), rows)

    def nodes(self) -> Iterator[Result]:
        return node_rows(self.watch)

    def startup(self) -> Iterator[Result]:
        yield help_row(self.watch, HELP_SECONDS)
        yield solve_process_row(self.watch, PROCESS_RATIO)

    def fno(self) -> Iterator[Result]:
        if importlib.util.find_spec("neuralop") is None:
            yield Result("the FNO", note="it needs sno's `bench` extra. Run: pip install neuraloperator")
            return
        from sno.evaluation.bench.fno import fno_row

        for name in self.names:
            if SUBJECTS[name].against_fno:
                yield fno_row(_config(name), SUBJECTS[name].label, self.fno_seconds, FNO_GOAL)

    def _with_models(
        self, what: str, names: tuple[str, ...], rows: Callable[[str, Model], Iterator[Result]]
    ) -> Iterator[Result]:
        for name in names:
            try:
                model = self._load(name)
            except SnoError as error:
                yield Result(f"{what} of {name}", note=str(error))
            else:
                yield from rows(name, model)

    def _load(self, name: str) -> Model:
        model = load(self._path(name), self.watch.device)
        if suite_name(model.problem) != name:
            raise SnoError(f"{self._path(name)} solves another problem. Train one: sno fit --config {name}")
        return model

    def _path(self, name: str) -> Path:
        if name in self.sources:
            return locate(self.sources[name])
        for source in (Path("runs", name), name):
            try:
                return locate(source)
            except SnoError:
                continue
        raise SnoError(f"there is no model. Run `sno fit --config {name}`, or give --model {name}=PATH.")

    def _training(self, name: str) -> float | None:
        results = self._path(name).with_name("results.json")
        if name in self.training_seconds or not results.is_file():
            return self.training_seconds.get(name)
        return sum(
            value for key, value in json.loads(results.read_text()).items() if key.endswith("/seconds")
        )

    def _build_searches(
        self, name: str, build: Callable[..., Case] | None = None, count: int | None = None
    ) -> list[Search]:
        case = (build or SUBJECTS[name].build)(self.count or count or SUBJECTS[name].count)
        return [Search(case, peer, self.watch) for peer in case.peers]


def _config(name: str) -> dict[str, Any]:
    return read_config(name)[1]
