"""Rows about training data: the sampler against autograd, against solvers, and within a step."""

import statistics
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch

from sno.evaluation.bench.case import Search
from sno.evaluation.bench.results import Result
from sno.evaluation.bench.timing import Side, Stopwatch
from sno.evaluation.report import percent
from sno.evaluation.rows import relative_errors
from sno.models.defaults import complete
from sno.models.operator import Operator
from sno.problem.statement import Problem
from sno.sampling.pairs import equispaced_space
from sno.sampling.sampler import Sampler
from sno.settings import Settings, derived
from sno.spaces.build import build_space

SEED = 6  # training's seeds lie above 2^31
_BATCHES = 3
_STEPS = 4  # per repeat


def autograd_row(problem: Problem, nodes: int, goal: float, watch: Stopwatch) -> Result:
    """Per pair. Autograd takes one pair at a time, which is its fastest and smallest."""
    space, batch = equispaced_space(problem, nodes), 48
    closed, general = Sampler(space), Sampler(space, autograd=True)
    ours, theirs, exact = _per_pair(closed, batch, watch, lambda: general.draw(1, _generator(watch)))
    f, same = (draw.instance.data[0].cpu().numpy() for draw in (closed.draw(1, _generator(watch)), exact))
    return Result(
        f"a sine-Gordon pair on a {nodes}^3 grid",
        "autograd",
        replace(ours, error=float(relative_errors(f, same)[0])),
        theirs,
        theirs.seconds / ours.seconds,
        at_least=goal,
        note="the error is the difference between the two sides' f",
    )


def solver_row(problem: Problem, search: Search, accuracy: float, goal: float) -> Result:
    """Our pairs are exact, which no setting matches; the solver is asked only for `accuracy`."""
    settings, case, peer = complete(problem, Settings()), search.case, search.peer
    sampler = Sampler(build_space(problem, settings.encoder.grid))
    work, setting = f"a training pair, {case.label}", search.cheapest(accuracy)
    if stall := search.stall(setting):
        return Result(work, peer.name, note=f"{stall}.")
    ours, theirs, values = _per_pair(
        sampler,
        derived(settings.encoder.batch_size),
        search.watch,
        lambda: peer.solve(case.checked, **setting),
    )
    theirs = replace(theirs.scaled(1 / case.checked), error=case.error(values))
    return Result(
        work,
        peer.name,
        ours,
        theirs,
        theirs.seconds / ours.seconds,
        at_least=goal,
        note=f"ours are exact, on {sampler.space.size:,} nodes; the solver is asked for {percent(accuracy)}",
        details={"setting": dict(setting)},
    )


def share_row(operator: Operator, label: str, goal: float, watch: Stopwatch) -> Result:
    drawing, whole = step_seconds(operator, watch)
    work = f"sampling in a training step, {label}"
    return Result(
        work, "the whole step", Side(drawing), Side(whole), 100 * drawing / whole, "%", at_most=goal
    )


def step_seconds(operator: Operator, watch: Stopwatch) -> tuple[float, float]:
    """The medians of drawing a batch and of a whole step, without the Trainer. This trains `operator`."""
    operator.uses_network = True
    operator.network.requires_grad_(True).train()
    optimizer = operator.configure_optimizers()["optimizer"]
    sampler, generator = Sampler(operator.space), _generator(watch)
    times = []
    for _ in range(_STEPS * watch.repeats):
        start = watch.now()
        batch = sampler.draw(derived(operator.settings.operator.batch_size), generator)
        drawn = watch.now()
        optimizer.zero_grad()
        operator.losses(batch)[0].backward()
        optimizer.step()
        times.append((drawn - start, watch.now() - start))
    drawing, whole = map(statistics.median, zip(*times, strict=True))
    return drawing, whole


def _per_pair(
    sampler: Sampler, batch: int, watch: Stopwatch, other: Callable[[], Any]
) -> tuple[Side, Side, Any]:
    """The sampler's side per pair, then the other side and its result."""
    generator = _generator(watch)

    def draw() -> None:
        for _ in range(_BATCHES):
            sampler.draw(batch, generator)

    (ours, _), (theirs, result) = watch.compare(draw, other)
    return ours.scaled(1 / (_BATCHES * batch)), theirs, result


def _generator(watch: Stopwatch) -> torch.Generator:
    return torch.Generator(watch.device).manual_seed(SEED)
