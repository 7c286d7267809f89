"""`sno export`: write a model's zero-shot pass, for fixed points, as an ONNX file."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sno.commands import output
from sno.commands.options import assignments, files_among, import_solver, printing_what_is_read, protect
from sno.errors import SnoError, suggestion
from sno.formats.read import read_points

if TYPE_CHECKING:
    from sno.problem.statement import Problem

EXAMPLES = """examples:
  sno export reaction_diffusion --samples f=257 --grid 101 --out rod.onnx
  sno export poisson --set geometry=plate.csv --set boundary=0 --samples f=64 --points p.csv --out p.onnx"""


def run(arguments: Sequence[str]) -> None:
    options = _parse(arguments)
    fixed = assignments("--set", options.set, "left=0 or --set geometry=plate.csv")
    sampled = assignments("--samples", options.samples, "f=257 or --samples f=sensors.csv")
    for name in fixed.keys() & sampled.keys():
        raise SnoError(f"{name} is under both --set and --samples. Keep one.")
    import_solver()

    from sno.frozen.prepared import check_export
    from sno.models.file import locate
    from sno.solving.model import load

    check_export(options.out)
    files = files_among([*fixed.values(), *sampled.values(), options.points])
    protect([options.out], [locate(options.model), *files])
    model = load(options.model)
    problem = model.problem
    with printing_what_is_read():
        bounds = _bounds(problem, fixed)
        where = {name: _sample_points(name, text, problem, bounds) for name, text in sampled.items()}
        points: Any = read_points(options.points, problem.coordinates) if options.points else None
        if points is None:
            counts = output.grid_counts(options.grid, problem.domain, None, True)
            points = {name: np.linspace(*bounds[name], count) for name, count in counts.items()}
        prepared = model.prepare(points, **fixed, **where)
    prepared.export(options.out)
    print(f"Wrote {options.out} ({options.out.expanduser().stat().st_size / 1e6:.2g} MB), in float32:")
    for name, shape in prepared.shapes.items():
        print(f"  input {name} {_shape(shape)}{_described(where.get(name))}")
    for place, (name, shape) in enumerate(prepared.output_shapes.items()):
        print(f"  output {name} {_shape(shape)}{_described(None if place else points)}")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sno export",
        description="Write the zero-shot pass, for fixed points and any size of batch, as an ONNX file. "
        "An input that no flag names is one number per instance.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, where = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("model", metavar="MODEL", help="a run folder, a model file, or the name of a shipped model")
    add(
        "--samples",
        metavar="NAME=WHERE",
        action="append",
        default=[],
        help="where a function's samples will lie: a FILE of points, or a regular grid, as 64 or 20x64",
    )
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="fix an input, as for sno solve")
    where("--points", metavar="FILE", help="answer at these points (default: a regular grid)")
    where("--grid", metavar="N", type=int, nargs="+", help="grid points along every axis, or along each")
    add("--out", metavar="FILE", type=Path, required=True, help="the .onnx file")
    options = parser.parse_args(arguments)
    if options.grid and min(options.grid) < 2:
        raise SnoError(f"--grid is {min(options.grid)}. Give at least 2 points along each axis.")
    return options


def _bounds(problem: "Problem", fixed: dict[str, str]) -> dict[str, tuple[float, float]]:
    from sno.inputs.files import read_vertices
    from sno.spaces.extent import Extent

    bounds, plane = dict(problem.domain.bounds), Extent(problem.domain).plane
    if plane and "geometry" not in fixed:
        raise SnoError("this model is exported for one shape. Add --set geometry=FILE.")
    if plane:
        corners = read_vertices(fixed["geometry"], problem).reshape(-1, 2).T
        bounds |= {name: (line.min(), line.max()) for name, line in zip(plane, corners, strict=True)}
    return bounds


def _sample_points(name: str, text: str, problem: "Problem", bounds: dict[str, tuple[float, float]]) -> Any:
    from sno.inputs.places import pinned

    functions = [x for x in problem.inputs if x not in (*problem.ranges, "geometry")]
    if name not in functions:
        advice = suggestion(name, functions) if functions else "This model has none."
        raise SnoError(f"--samples: '{name}' is not an input function. {advice}")
    free = [x for x in problem.coordinates if x not in pinned(name, problem)]
    if not free:
        raise SnoError(f"--samples: {name} is one number, and needs no points. Leave it out.")
    if not re.fullmatch(r"\d{1,9}([x,]\d{1,9})*", text):
        return read_points(text, free)
    counts = [int(count) for count in re.split("[x,]", text)]
    if len(counts) not in (1, len(free)) or min(counts) < 2:
        raise SnoError(f"--samples {name}: give a count of at least 2, or one for each of {', '.join(free)}.")
    counts = (counts * len(free))[: len(free)]
    output.check_grid(counts, f"--samples {name}")
    periodic = problem.domain.periodic
    return {x: np.linspace(*bounds[x], n, x not in periodic) for x, n in zip(free, counts, strict=True)}


def _shape(shape: Sequence[int]) -> str:
    return f"({', '.join(['batch', *map(str, shape)])})"


def _described(where: Any) -> str:
    if not isinstance(where, dict):
        return "" if where is None else ", at the file's points"
    return ", evenly on " + ", ".join(f"{x} from {line[0]:g} to {line[-1]:g}" for x, line in where.items())
