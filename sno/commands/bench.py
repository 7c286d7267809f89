"""`sno bench`: speed ratios on this machine."""

import argparse
import json
import math
import os
import platform
import time
from collections.abc import Sequence
from pathlib import Path

from sno import __version__, limits
from sno.commands import add_device
from sno.errors import SnoError, suggestion
from sno.evaluation.bench import CASES

GROUPS = (
    "pairs",
    "step",
    "solve",
    "prepared",
    "scaling",
    "nodes",
    "startup",
    "fno",
)  # the last is slow, and runs only if named
MOST_INSTANCES = 2_000


def run(arguments: Sequence[str]) -> None:
    options = _parse(arguments)
    # NumPy's and SciPy's libraries read these when they are first imported.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = str(options.threads)

    import torch
    from tqdm import tqdm

    from sno.evaluation.bench.plan import Bench
    from sno.evaluation.bench.results import format_results
    from sno.evaluation.bench.timing import Stopwatch
    from sno.formats.write import atomic_path, check_writable
    from sno.solving.devices import usable_device

    torch.set_num_threads(options.threads)
    device = usable_device(options.device)
    if options.json:
        check_writable(options.json)
    clock = time.process_time if options.cpu_time else time.perf_counter
    bench = Bench(
        tuple(name for name in CASES if name in options.only) or CASES,
        Stopwatch(options.repeats, clock=clock, device=device),
        options.model,
        options.training_seconds,
        options.count,
        options.seconds,
    )
    groups = [group for group in GROUPS if group in options.only] or GROUPS[:-1]
    rows = (row for group in groups for row in getattr(bench, group)())
    results = list(tqdm(rows, "measuring", unit=" rows", leave=False, disable=None))
    machine = {
        "sno": __version__,
        "torch": torch.__version__,
        "machine": platform.machine(),
        "cores": os.cpu_count(),
        "device": str(device),
        "threads": options.threads,
        "clock": "CPU" if options.cpu_time else "wall",
    }
    print(", ".join(f"{name} {value}" for name, value in machine.items()))
    print("Median times, mean relative L2 errors, and peak memory above what was held before.\n")
    print(format_results(results) or "No rows match --only. Name another group or case.")
    if options.json:
        with atomic_path(options.json) as draft:
            draft.write_text(
                json.dumps(machine | {"rows": [row.to_dict() for row in results]}, indent=2) + "\n"
            )
        print(f"\nWrote {options.json}")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sno bench",
        description="Measure our speed beside that of classical solvers at the same accuracy, in one run.",
        epilog=f"Groups: {', '.join(GROUPS)} (only if named). Cases: {', '.join(CASES)}.",
    )
    add = parser.add_argument
    add("--only", metavar="NAME", nargs="+", action="extend", default=[], help="some groups, cases or both")
    add("--json", metavar="FILE", type=Path, help="also write the figures to this file")
    add("--threads", metavar="N", type=int, default=1, help="for both sides (default: 1)")
    add(
        "--model",
        metavar="CASE=PATH",
        action="append",
        default=[],
        help="default: runs/CASE, or the shipped one",
    )
    add(
        "--training-seconds",
        metavar="CASE=S",
        action="append",
        default=[],
        help="for the break-even count (default: from the model's run folder)",
    )
    add("--seconds", metavar="S", type=float, help="fno: each side's training time (default: our full fit's)")
    add("--count", metavar="N", type=int, help="instances in every batch (default: each row's own)")
    add("--repeats", metavar="N", type=int, default=9, help="timings behind each median (default: 9)")
    add("--cpu-time", action="store_true", help="read the process's CPU time, for a busy machine")
    add_device(parser)
    options = parser.parse_args(arguments)

    options.only = [name for names in options.only for name in names.split(",")]
    for name in options.only:
        if name not in GROUPS + CASES:
            raise SnoError(f"--only: unknown '{name}'. {suggestion(name, GROUPS + CASES)}")
    for flag in ("threads", "seconds", "count", "repeats"):
        if (value := getattr(options, flag)) is not None:
            _positive(value, f"--{flag}")
    limits.check(options.count or 0, MOST_INSTANCES, "--count", "The scaling rows take ten times as many.")
    if options.seconds and "fno" not in options.only:
        raise SnoError("--seconds concerns the FNO rows, which run only if named. Add --only fno.")
    if options.cpu_time and options.threads > 1:
        raise SnoError("--cpu-time adds up the threads' times. Use it with --threads 1.")
    if not options.device.startswith("cpu") and (options.cpu_time or "fno" in options.only):
        raise SnoError("--cpu-time and the FNO rows measure the CPU alone. Leave them out, or --device.")
    options.model = _by_case(options.model, "--model")
    seconds = _by_case(options.training_seconds, "--training-seconds")
    options.training_seconds = {name: _positive(text, "--training-seconds") for name, text in seconds.items()}
    return options


def _by_case(entries: Sequence[str], flag: str) -> dict[str, str]:
    values = {}
    for entry in entries:
        name, _, values[name] = entry.partition("=")
        if name not in CASES or not values[name]:
            raise SnoError(f"{flag}: expected CASE=VALUE, got '{entry}'. {suggestion(name, CASES)}")
    return values


def _positive(value: str | float, flag: str) -> float:
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except ValueError:
        pass
    raise SnoError(f"{flag} is {value}. Give a number above 0.")
