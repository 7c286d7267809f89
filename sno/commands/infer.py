"""`sno infer`: find a model's ranged parameters from measurements."""

import argparse
import json
import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sno.commands import add_device
from sno.commands.options import assignments, files_among, import_solver, printing_what_is_read, protect
from sno.errors import SnoError
from sno.formats.source import split_spec
from sno.formats.write import atomic_path, check_writable

if TYPE_CHECKING:
    from sno.solving.inference import Inference

EXAMPLES = """examples:
  sno infer runs/rod --measured sensors.csv --find D --set u0="sin(pi*x)" --plot fit.png
  sno infer runs/flow --measured u=probe.csv --measured p=taps.csv:pressure --find nu U --json fit.json"""


def run(arguments: Sequence[str]) -> None:
    options = _parse(arguments)
    inputs = assignments("--set", options.set, "f=0 or --set f=data.csv")
    measured, noise = _named("--measured", options.measured, "u=probe.csv"), options.noise or None
    files = [measured] if isinstance(measured, str) else list(measured.values())
    if options.json:
        check_writable(options.json)
    if options.plot:
        from sno.formats.plots import check_picture

        check_picture(options.plot)
    import_solver()

    from sno.models.file import locate
    from sno.solving.inference import InferenceWarning, infer
    from sno.solving.model import load

    sources = [locate(options.model), *files_among(inputs.values()), *(split_spec(x)[0] for x in files)]
    protect([options.json, options.plot], sources)
    model = load(options.model, options.device)
    for name in inputs.keys() & {"find", "noise", "finetune", "until"}:
        raise SnoError(f"--set {name}: infer cannot take an input of this name. See sno infer --help.")
    with printing_what_is_read(), warnings.catch_warnings(action="ignore", category=InferenceWarning):
        found = infer(
            model,
            Path(measured) if isinstance(measured, str) else {x: Path(y) for x, y in measured.items()},
            [name for names in options.find for name in names.split(",") if name] or None,
            noise=noise and _named("--noise", noise, "u=0.01"),
            finetune=options.finetune,
            **inputs,
        )
    _report(found, model.name, noise is None)
    if options.json:
        _write(found, options.json)
        print(f"Wrote {options.json}")
    if options.plot:
        found.plot(options.plot)
        print(f"Wrote {options.plot}")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sno infer",
        description="Find the parameters that have a range from noisy measurements, with standard errors.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a run folder, a model file, or the name of a shipped model")
    add(
        "--measured",
        metavar="[NAME=]FILE",
        action="append",
        required=True,
        help="readings with their coordinates; NAME is an unknown or an expression, and may be repeated",
    )
    add("--find", metavar="NAME", nargs="+", action="extend", default=[], help="default: all ranges not set")
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="a known input, as for sno solve")
    add(
        "--noise",
        metavar="[NAME=]SIGMA",
        action="append",
        help="the readings' standard deviation (default: from the residuals)",
    )
    add("--no-finetune", dest="finetune", action="store_false", help="fit the zero-shot prediction")
    add_device(parser)
    add("--json", "--out", metavar="FILE", type=Path, help="write the values, errors and warnings as JSON")
    add("--plot", metavar="FILE", type=Path, help="the fit and its residuals: .png, .pdf, .svg or .jpg")
    return parser.parse_args(arguments)


def _named(flag: str, entries: list[str], example: str) -> Any:
    """One value for all, or a mapping."""
    if len(entries) == 1 and ("=" not in entries[0] or os.path.isfile(split_spec(entries[0])[0])):
        return entries[0]
    return assignments(flag, entries, example)


def _report(found: "Inference", name: str, estimated: bool) -> None:
    count = sum(len(one.values) for one in found.readings.values())
    print(f"Fitted {count} readings with {name}, {'finetuned' if found.solution.finetuned else 'zero-shot'}.")
    for label, value in found.values.items():
        low, high = found.intervals[label]
        print(f"  {label} = {value:.6g} +- {found.errors[label]:.2g} (95 %: {low:.6g} to {high:.6g})")
    for label, sigma in found.noise.items():
        print(f"  noise of {label}: {sigma:.2g}{', from the residuals' * estimated}")
    for warning in found.warnings:
        print(f"warning: {warning}")


def _write(found: "Inference", path: Path) -> None:
    record = {
        "values": found.values,
        "errors": {name: x if math.isfinite(x) else None for name, x in found.errors.items()},
        "intervals": found.intervals,
        "correlation": found.correlation.tolist(),
        "noise": found.noise,
        "warnings": found.warnings,
    }
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(record, indent=2) + "\n")
