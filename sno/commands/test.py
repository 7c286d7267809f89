"""`sno test`: measure a model's errors against independent references."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sno import limits
from sno.commands import add_device
from sno.errors import SnoError

if TYPE_CHECKING:
    from sno.solving.model import Model

MOST_INSTANCES = 10_000  # a row's references are held in memory
BLIND_PROBLEMS = 84  # every family twice


def run(arguments: Sequence[str]) -> None:
    options = _parse(arguments)
    if options.blind:
        _blind(options)
        return

    from tqdm import tqdm

    from sno.evaluation.measure import measure
    from sno.evaluation.pictures import draw_pictures, picture_paths
    from sno.evaluation.report import format_report
    from sno.evaluation.rows import Settings
    from sno.evaluation.suites.choice import build_suite, suite_name
    from sno.formats.write import check_writable
    from sno.solving.model import load

    model = load(options.model, options.device)
    name = suite_name(model.problem)
    pictures = picture_paths(options.plot, name) if options.plot else {}
    for path in filter(None, [options.json, *pictures.values()]):
        check_writable(path)

    if options.stress:
        _stress(model, name, options.json)
        return

    with tqdm(desc="computing references", unit=" instances", leave=False, disable=None) as progress:
        suite = build_suite(name, model, Settings(options.seed, options.count))
        progress.reset(sum(row.count for row in suite.rows))
        progress.set_description("testing")
        rows = [measure(model, row, options.trust, progress.update) for row in suite.rows]
    report = {
        "model": model.name,
        "suite": name,
        "seed": options.seed,
        "description": suite.description,
        "rows": rows,
    }
    print(format_report(report))
    if options.json:
        _write(report, options.json)
    if pictures:
        draw_pictures(model, suite.rows[suite.pictured], pictures)
    for path in filter(None, [options.json, *pictures.values()]):
        print(f"Wrote {path}")


def _stress(model: "Model", suite: str, path: Path | None) -> None:
    from tqdm import tqdm

    from sno.evaluation.stress.verdicts import format_stress, judge, stress_cases, wrongly_trusted

    cases = tqdm(stress_cases(suite), desc="testing", unit=" cases", leave=False, disable=None)
    rows = [judge(model, name, case) for name, case in cases]
    report = {"model": model.name, "suite": suite, "rows": rows}
    print(format_stress(report))
    if path:
        _write(report, path)
        print(f"Wrote {path}")
    if faults := wrongly_trusted(rows):
        raise SnoError(
            f"wrong answers were marked trusted: {'; '.join(faults)}. Check such inputs another way."
        )


def _blind(options: argparse.Namespace) -> None:
    from tqdm import tqdm

    from sno.evaluation.blind.judge import judge
    from sno.evaluation.blind.tally import format_blind, tally
    from sno.formats.write import check_writable
    from sno.solving.devices import usable_device

    device = usable_device(options.device)
    if options.json:
        check_writable(options.json)
    seeds = range(options.seed, options.seed + (options.count or BLIND_PROBLEMS))
    rows = [
        judge(seed, device) for seed in tqdm(seeds, "testing", unit=" problems", leave=False, disable=None)
    ]
    summary = tally(rows)
    print(format_blind(rows))
    if options.json:
        _write({"seed": options.seed, **summary, "rows": rows}, options.json)
        print(f"Wrote {options.json}")
    if faults := summary["wrong_trusted"]:
        raise SnoError(
            f"wrong answers were marked trusted: {faults}. Repeat one problem with its --seed and --count 1."
        )


def _write(report: dict[str, Any], path: Path) -> None:
    from sno.formats.write import atomic_path

    with atomic_path(path) as draft:
        draft.write_text(json.dumps(report, indent=2, allow_nan=False) + "\n")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sno test",
        description="Measure a model's errors against independent reference solutions, beside the paper's.",
    )
    add = parser.add_argument
    add("model", metavar="MODEL", nargs="?", help="a run folder, a model file, or a shipped model's name")
    add("--json", metavar="FILE", type=Path, help="also write the figures to this file")
    add("--plot", metavar="DIR", type=Path, help="draw prediction, reference and error for one instance")
    add("--count", metavar="N", type=int, help="instances in every row (default: the full test sets)")
    add("--seed", metavar="S", type=int, default=0, help="draw another test set (default: 0)")
    add("--no-trust", dest="trust", action="store_false", help="skip the error estimates, which is faster")
    add("--stress", action="store_true", help="try hard inputs, and check that no wrong answer is trusted")
    add(
        "--blind",
        action="store_true",
        help=f"check the same on N generated problems (default: {BLIND_PROBLEMS}), with no MODEL",
    )
    add_device(parser)
    options = parser.parse_args(arguments)
    if options.blind and (options.model or options.plot or options.stress or not options.trust):
        raise SnoError("--blind builds its own models. Give it no MODEL, --plot, --stress or --no-trust.")
    if not options.blind and options.model is None:
        parser.error("give a MODEL, or --blind")
    if options.stress and (options.plot or options.count is not None or options.seed or not options.trust):
        raise SnoError(
            "--stress runs a fixed list of cases. Of the other options, give it only --json and --device."
        )
    if options.seed < 0:
        raise SnoError(f"--seed is {options.seed}. Give a whole number from 0 up.")
    if options.count is not None:
        if options.count < 1:
            raise SnoError(f"--count is {options.count}. Give at least 1, or leave it out for the full sets.")
        limits.check(options.count, MOST_INSTANCES, "--count", "Run several seeds instead.")
    return options
