"""Which rows the benchmark has, their sizes and their goals."""

import functools
import importlib.util
import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sno.errors import SnoError
from sno.evaluation.bench.case import Case, Search
from sno.evaluation.bench.line import Line
from sno.evaluation.bench.nodes import node_rows
from sno.evaluation.bench.plane import Plane
from sno.evaluation.bench.results import Result
from sno.evaluation.bench.riser import Riser
from sno.evaluation.bench.sampling import autograd_row, share_row, solver_row
from sno.evaluation.bench.solves import scaling_rows, solve_row
from sno.evaluation.bench.timing import Side, Stopwatch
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
    goals: Mapping[bool, float | None]  # speed-ups over the first peer, by whether we finetune
    pairs: tuple[float, float] | None = None  # the accuracy asked of a solver's pairs, and our goal over it
    scaling_count: int | None = None
    against_fno: bool = False


SUBJECTS = {
    "reaction_diffusion": Subject(Line, Line.label, 1000, {False: 50, True: 5}, (1e-4, 200), 1000, True),
    "poisson": Subject(Plane, Plane.label, 1000, {False: 20, True: 2}, (1e-3, 20), 100),
    "sine_gordon": Subject(Wave, Wave.label, 100, {False: 3}, against_fno=True),
    "viv": Subject(Riser, Riser.label, 100, {False: None}),
}
AUTOGRAD_NODES, AUTOGRAD_GOAL = 30, 200
SAMPLING_SHARE = 30
FNO_GOAL = 5
HELP_SECONDS = 1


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

        return self._with_models("the training step", self.names, rows)

    def solve(self) -> Iterator[Result]:
        def rows(name: str, model: Model) -> Iterator[Result]:
            for place, search in enumerate(self._searches(name)):
                for finetune, goal in SUBJECTS[name].goals.items():
                    yield from solve_row(
                        search, model, finetune, None if place else goal, self._training(name)
                    )

        return self._with_models("the solves", self.names, rows)

    def scaling(self) -> Iterator[Result]:
        counts = {name: count for name in self.names if (count := SUBJECTS[name].scaling_count)}

        def rows(name: str, model: Model) -> Iterator[Result]:
            return scaling_rows(SUBJECTS[name].build, self.count or counts[name], model, self.watch)

        return self._with_models("the scaling", tuple(counts), rows)

    def nodes(self) -> Iterator[Result]:
        return node_rows(self.watch)

    def startup(self) -> Iterator[Result]:
        command = [sys.executable, "-m", "sno.cli", "--help"]
        wall = replace(self.watch, clock=Stopwatch.clock)  # a child's time is not this process's
        seconds = wall.measure(lambda: subprocess.run(command, check=True, capture_output=True))[0].seconds
        yield Result("sno --help", ours=Side(seconds), figure=seconds, unit="s", at_most=HELP_SECONDS)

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

    def _build_searches(self, name: str) -> list[Search]:
        case = SUBJECTS[name].build(self.count or SUBJECTS[name].count)
        return [Search(case, peer, self.watch) for peer in case.peers]


def _config(name: str) -> dict[str, Any]:
    return read_config(name)[1]
