"""`sno solve`: solve the user's instances with a trained model."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sno.commands import add_device, output
from sno.commands.options import assignments, import_solver, printing_what_is_read, protect
from sno.errors import SnoError
from sno.formats.read import is_file_spec, read_points
from sno.formats.source import split_spec
from sno.formats.write import Field, check_output, takes_cells, write_field

if TYPE_CHECKING:
    from sno.solving.measured import Replay
    from sno.solving.model import Model
    from sno.solving.solution import Solution

EXAMPLES = """examples:
  sno solve reaction_diffusion --set f="sin(pi*x)" --set left=0 --set right=1 --out u.csv --plot u.png
  sno solve poisson --set f=load.mat:q --set boundary=0 --set geometry=plate.msh --out u.vtu
  sno solve viv --measured riser.csv --plot replay.png"""


def run(arguments: Sequence[str]) -> None:
    options = _parse(arguments)
    with printing_what_is_read():
        _solve(options)


def _solve(options: argparse.Namespace) -> None:
    inputs = assignments("--set", options.set, "f=0 or --set f=data.csv")
    _check_outputs(options, inputs)
    import_solver()

    from sno.models.file import locate
    from sno.solving.model import load

    model = load(options.model, options.device)
    protect([*options.out, options.plot], [locate(options.model)])
    problem = model.problem
    for name in inputs.keys() & {"finetune", "until", "smoothing", "model", "samples"} - {*problem.inputs}:
        takes = ", ".join(problem.inputs) or "none"
        raise SnoError(f"--set {name}: this is not an input. The model takes {takes}.")
    points = read_points(options.points, problem.coordinates) if options.points else None
    varying = [
        name for axis, name in enumerate(problem.coordinates) if points is None or np.ptp(points[:, axis])
    ]
    own_cells = problem.domain.geometry and points is None and not options.grid
    on_mesh = [path for path in options.out if own_cells and takes_cells(path)]
    for path in options.out:
        check_output(path, () if path in on_mesh else varying)
    if points is None:
        output.grid_counts(options.grid, problem.domain, options.until, bool(options.out))

    replayed = _replay(model, options, inputs) if options.measured else None
    solution = (
        replayed.solution
        if replayed
        else model.solve(finetune=options.finetune, until=options.until, **inputs)
    )
    result = output.evaluate(solution, problem.domain, points, options.grid, bool(options.out))
    _report(model.name, solution, result, options.finetune)
    if replayed:
        print(f"Difference from {options.measured} (relative L2): {_percent(replayed.difference)}")
    for path in options.out:
        if path not in on_mesh:
            write_field(path, result)
        print(
            "Wrote", ", ".join(map(str, output.write_on_mesh(solution, path) if path in on_mesh else [path]))
        )
    if options.plot:
        _plot(model, solution, replayed, options.plot)
        print(f"Wrote {options.plot}")
    if not (written := [str(path) for path in (*options.out, options.plot) if path]):
        print("Nothing was saved. Add --out u.npz or --plot u.png.")
    elif not (trusted := np.atleast_1d(solution.trusted)).all():
        share = f"{(~trusted).sum()} of the {len(trusted)} answers" if len(trusted) > 1 else "the answer"
        sys.stdout.flush()
        print(
            f"\nWARNING: DO NOT TRUST {share} in {', '.join(written)}. {' '.join(solution.warnings)}",
            file=sys.stderr,
        )


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sno solve",
        description="Solve your instances with a trained model, and say how far to trust the answer.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, where = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("model", metavar="MODEL", help="a run folder, a model file, or the name of a shipped model")
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="an input: a number, an expression, FILE or FILE:KEY",
    )
    add(
        "--measured",
        metavar="FILE",
        help="measured unknowns: derive the inputs from them, predict, and compare",
    )
    add(
        "--smooth",
        metavar="AXIS=STEP",
        action="append",
        default=[],
        help="fit noisy measurements by a spline with knots this far apart",
    )
    add("--until", metavar="T", type=float, help="continue past the trained window to this time")
    add("--no-finetune", dest="finetune", action="store_false", help="give the zero-shot prediction")
    add_device(parser)
    where("--points", metavar="FILE", help="evaluate at these points (default: a regular grid)")
    where("--grid", metavar="N", type=int, nargs="+", help="grid points along every axis, or along each")
    add(
        "--out",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help=".npz, .npy, .csv, .tsv, .mat, .nc, .vtu or .vtk; may be repeated",
    )
    add("--plot", metavar="FILE", type=Path, help="a picture: .png, .pdf, .svg or .jpg")
    options = parser.parse_args(arguments)
    if options.measured and options.until is not None:
        raise SnoError("--measured solves up to the last time in its file. Leave out --until.")
    if options.smooth and not options.measured:
        raise SnoError("--smooth applies to --measured. Give both or neither.")
    if options.grid and min(options.grid) < 2:
        raise SnoError(f"--grid is {min(options.grid)}. Give at least 2 points along each axis.")
    output.check_grid(options.grid or [])
    return options


def _check_outputs(options: argparse.Namespace, inputs: dict[str, str]) -> None:
    for path in options.out:
        check_output(path)
    if options.plot:
        from sno.formats.plots import check_picture

        check_picture(options.plot)
    specs = [*filter(is_file_spec, inputs.values()), *filter(None, [options.points, options.measured])]
    protect([*options.out, options.plot], [split_spec(spec)[0] for spec in specs])


def _replay(model: "Model", options: argparse.Namespace, inputs: dict[str, str]) -> "Replay":
    from sno.problem.expressions import number
    from sno.solving.measured import replay

    problem = model.problem
    steps = assignments("--smooth", options.smooth, "t=0.2")
    smoothing = {name: number(text, problem.constants, f"--smooth {name}") for name, text in steps.items()}
    return replay(model, Path(options.measured), options.finetune, smoothing, **inputs)


def _percent(errors: np.ndarray) -> str:
    if errors.size == 1:
        return f"{100 * errors.item():.3g} %"
    median, largest = _percent(np.median(errors)), _percent(errors.max())
    return f"median {median}, largest {largest} (instance {errors.argmax()})"


def _report(name: str, solution: "Solution", result: Field, finetune: bool) -> None:
    estimates, trusted = (np.atleast_1d(result.extras[key]) for key in ("error_estimate", "trusted"))
    instances = f"{len(trusted)} instances" if len(trusted) > 1 else "1 instance"
    print(f"Solved {instances} with {name}, {'finetuned' if finetune else 'zero-shot'}.")
    for unknown, values in result.fields.items():
        own = f" (error estimate {_percent(np.asarray(solution.error_estimates[unknown]))})"
        if (solved := values[np.isfinite(values)]).size:
            print(
                f"  {unknown} from {solved.min():.6g} to {solved.max():.6g}{own * (len(result.fields) > 1)}"
            )
    for label, values in result.outputs.items():
        spread = f"from {values.min():.8g} to {values.max():.8g}"
        print(f"  {label} {spread if values.size > 1 else f'= {values.item():.8g}'}")
    print(f"  error estimate (relative L2): {_percent(estimates)}")
    verdict = f"{trusted.sum()} of {len(trusted)}" if len(trusted) > 1 else "yes" if trusted[0] else "NO"
    print(f"  trusted: {verdict}")
    for warning in solution.warnings:
        print(f"warning: {warning}")
    if not result.on_grid and (outside := result.inside()):
        count = (outside["inside"] == 0).sum()
        print(
            f"warning: {count} of the {result.shape[0]} points lie outside the domain. Their values are NaN."
        )


def _plot(model: "Model", solution: "Solution", replayed: "Replay | None", path: Path) -> None:
    from sno.formats.plots import interpolant, save_figure
    from sno.solving.picture import plot_solution

    compared = None
    if replayed:
        # Both are interpolated alike, so that the difference shown is the one at the sensors.
        predicted, measured = (
            {
                name: interpolant(replayed.axes, own)
                for name, own in Field(replayed.axes, u, True, solution.unknowns).fields.items()
            }
            for u in (replayed.prediction, replayed.measured)
        )
        compared = predicted, measured
    title = f"{model.name}, {'finetuned' if solution.finetuned else 'zero-shot'}"
    save_figure(plot_solution(model.problem, solution, title, compared), path)
