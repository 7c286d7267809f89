"""`sno test`: measure a model's errors against independent references."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from sno import limits
from sno.errors import SnoError

MOST_INSTANCES = 10_000  # a row's references are held in memory


def run(arguments: Sequence[str]) -> None:
    options = _parse(arguments)

    from tqdm import tqdm

    from sno.evaluation.measure import measure
    from sno.evaluation.pictures import draw_pictures, picture_paths
    from sno.evaluation.report import format_report
    from sno.evaluation.rows import Settings
    from sno.evaluation.suites.choice import build_suite, suite_name
    from sno.formats.write import atomic_path, check_writable
    from sno.solving.model import load

    model = load(options.model)
    name = suite_name(model.problem)
    pictures = picture_paths(options.plot, name) if options.plot else {}
    for path in filter(None, [options.json, *pictures.values()]):
        check_writable(path)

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
        with atomic_path(options.json) as draft:
            draft.write_text(json.dumps(report, indent=2, allow_nan=False) + "\n")
    if pictures:
        draw_pictures(model, suite.rows[suite.pictured], pictures)
    for path in filter(None, [options.json, *pictures.values()]):
        print(f"Wrote {path}")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sno test",
        description="Measure a model's errors against independent reference solutions, beside the paper's.",
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a run folder, a model file, or the name of a shipped model")
    add("--json", metavar="FILE", type=Path, help="also write the figures to this file")
    add("--plot", metavar="DIR", type=Path, help="draw prediction, reference and error for one instance")
    add("--count", metavar="N", type=int, help="instances in every row (default: the full test sets)")
    add("--seed", metavar="S", type=int, default=0, help="draw another test set (default: 0)")
    add("--no-trust", dest="trust", action="store_false", help="skip the error estimates, which is faster")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        raise SnoError(f"--seed is {options.seed}. Give a whole number from 0 up.")
    if options.count is not None:
        if options.count < 1:
            raise SnoError(f"--count is {options.count}. Give at least 1, or leave it out for the full sets.")
        limits.check(options.count, MOST_INSTANCES, "--count", "Run several seeds instead.")
    return options
