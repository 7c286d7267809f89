"""Rows about whole processes."""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from subprocess import run
from tempfile import TemporaryDirectory

from sno.evaluation.bench.results import Result
from sno.evaluation.bench.timing import CPU, Side, Stopwatch

_SOLVE = ["solve", "reaction_diffusion", "--set", "f=sin(pi*x)", "--set", "left=0", "--set", "right=1"]


def help_row(watch: Stopwatch, goal: float) -> Result:
    seconds = _of_children(watch).measure(_python("-m", "sno.cli", "--help"))[0].seconds
    return Result("sno --help", ours=Side(seconds), figure=seconds, unit="s", at_most=goal)


def solve_process_row(watch: Stopwatch, goal: float) -> Result:
    with TemporaryDirectory() as folder:
        solve = _python("-m", "sno.cli", *_SOLVE, "--out", str(Path(folder, "u.csv")))
        timed = _of_children(watch).compare(solve, _python("-c", "import torch"))
    ours, theirs = (Side(side.seconds) for side, _ in timed)
    work = "sno solve, the whole process"
    return Result(work, "importing torch", ours, theirs, ours.seconds / theirs.seconds, at_most=goal)


def _python(*arguments: str) -> Callable[[], object]:
    return lambda: run([sys.executable, *arguments], check=True, capture_output=True)


def _of_children(watch: Stopwatch) -> Stopwatch:
    """A child's CPU time is not this process's. Windows does not report it."""
    by_cpu = watch.clock is time.process_time and os.name == "posix"
    return replace(watch, clock=(lambda: sum(os.times()[2:4])) if by_cpu else time.perf_counter, device=CPU)
