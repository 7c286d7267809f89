"""Rows about solving: batches, single instances, and how the cost grows."""

import functools
import importlib.util
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sno.evaluation.bench.case import Case, Search, described
from sno.evaluation.bench.results import Result
from sno.evaluation.bench.timing import Side, Stopwatch
from sno.evaluation.report import percent
from sno.solving.model import Model

GROWTH = 10
_CALLS = 10  # in one timing of a single solve


def solve_row(
    search: Search, model: Model, finetune: bool, goal: float | None, training_seconds: float | None
) -> Iterator[Result]:
    """The whole batch, then one instance, against the peer at our accuracy."""
    solve = functools.partial(search.case.solve, model, finetune=finetune)
    return rows_of(search, solve, "finetuned" if finetune else "zero-shot", goal, None, training_seconds)


def rows_of(
    search: Search,
    solve: Callable[[int], np.ndarray],
    way: str,
    goal: float | None,
    single_goal: float | None,
    training_seconds: float | None,
) -> Iterator[Result]:
    """`solve` gives our answers to the first instances."""
    case, peer, watch = search.case, search.peer, search.watch
    work = f"{case.count:,} {way} solves, {case.label}"
    if peer.needs and importlib.util.find_spec(peer.needs) is None:
        yield Result(
            work, peer.name, note=f"{peer.name} needs sno's `bench` extra. Run: pip install {peer.needs}"
        )
        return
    error = case.error(solve(case.checked))
    if not math.isfinite(error):
        yield Result(work, peer.name, note="the model's answer is not finite. Train it again.")
        return
    setting = search.cheapest(error)
    if stall := search.stall(setting):
        yield Result(work, peer.name, note=f"{stall}. Ours is {percent(error)}.")
        return
    timed = case.count if peer.batched else case.checked
    (ours, _), (theirs, values) = watch.compare(
        lambda: solve(case.count), lambda: peer.solve(timed, **setting)
    )
    theirs = replace(theirs.scaled(case.count / timed), error=case.error(values))
    notes = [described(setting)]
    if case.error(values) > error:
        notes.append("its best setting, which is less accurate than ours")
    if timed < case.count:
        notes.append(f"timed on {timed} instances and scaled")
    saved = (theirs.seconds - ours.seconds) / case.count
    break_even = math.ceil(training_seconds / saved) if training_seconds and saved > 0 else None
    if training_seconds:
        pays = f"pays for itself after {break_even:,} solves" if break_even else "never pays for itself"
        notes.append(f"{training_seconds:.0f} s of training {pays}")
    details = {"setting": dict(setting), "timed_instances": timed, "break_even_solves": break_even}
    yield Result(
        work,
        peer.name,
        replace(ours, error=error),
        theirs,
        theirs.seconds / ours.seconds,
        at_least=goal,
        note="; ".join(notes),
        details=details,
    )
    calls = range(_CALLS if single_goal else 1)
    singles = watch.compare(
        lambda: [solve(1) for _ in calls], lambda: [peer.solve(1, **setting) for _ in calls]
    )
    ours, theirs = (Side(side.seconds / len(calls)) for side, _ in singles)
    ratio = theirs.seconds / ours.seconds
    yield Result(f"one {way} solve, {case.label}", peer.name, ours, theirs, ratio, at_least=single_goal)


def scaling_rows(build: Callable[..., Case], count: int, model: Model, watch: Stopwatch) -> Iterator[Result]:
    """Zero-shot. The memory leaves out the values returned and the coefficients kept for them."""

    def working(*cases: Case) -> Iterator[Side]:
        works = (functools.partial(case.solve, model, case.count, finetune=False) for case in cases)
        for case, (side, values) in zip(cases, watch.compare(*works), strict=True):
            kept = values.nbytes + case.count * model.operator.basis.total * values.itemsize
            yield replace(side, peak_bytes=side.peak_bytes and max(0, side.peak_bytes - kept))

    case = build(count)
    for what, size, density in (("batch", GROWTH * count, 1), ("query points", count, GROWTH)):
        base, grown = working(case, build(size, density=density))
        yield Result(
            f"{GROWTH} times the {what}, {case.label}",
            f"{count:,} solves",
            grown,
            base,
            grown.seconds / base.seconds,
            at_most=GROWTH,
        )
