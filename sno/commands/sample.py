"""`sno sample`: exact training pairs for any other model, and a plot of the prior."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from tqdm import tqdm

from sno import limits
from sno.errors import SnoError
from sno.formats.config import read_config
from sno.formats.plots import check_picture, plot_prior, save_figure
from sno.formats.shape_plot import plot_shape
from sno.formats.write import atomic_path, check_writable, write_npz
from sno.models.units import balanced_units
from sno.problem.names import NORMAL, REGION
from sno.problem.relation import Relation
from sno.problem.statement import Problem
from sno.sampling.pairs import POINTS, equispaced_space, pair_arrays, pair_keys
from sno.sampling.sampler import Sampler
from sno.solving.contraction import contract
from sno.spaces.build import build_space
from sno.spaces.extent import Extent
from sno.spaces.mesh.build import first_mesh, mesh_grid, mesh_space
from sno.spaces.mesh.drawing import drawing_of
from sno.spaces.mesh.parts import Parts
from sno.spaces.outline import Outline
from sno.spaces.space import Space
from sno.spaces.tensors import transform

MOST_MEGABYTES = 4_000  # the pairs are held in memory until they are written
_CHUNK_VALUES = 100_000
_PLOTTED_DRAWS = 600

_KEYS = """keys of the file, for N pairs on n nodes in d coordinates:
  coordinates, grid_shape  the names of the d columns; the shape that the n nodes reshape to
  points                   (n, d), or (N, n, d) on a star or a shape with ranges
  each unknown and field   (N, n)
  each source, such as f   (N, n); equation_1, ... where an equation has no source of its own
  each condition NAME      (N, m), at NAME_points, its faces one after another;
                           NAME_1, NAME_2, ... for each face and entry of a list in `gives`
  each ranged parameter    (N,)
  geometry                 (N, vertices, 2), on a star"""


def run(arguments: Sequence[str]) -> None:
    options = _parse(arguments)
    name, config = read_config(options.config)
    if "problem" not in config:
        raise SnoError(f"{options.config} has no 'problem' block. Add one, with an equation and a domain.")
    problem = Problem.from_dict(config["problem"])
    encoder = config.get("encoder")
    units = list(balanced_units(problem).values())
    grid = encoder.get("grid") if isinstance(encoder, dict) else None
    if problem.domain.geometry:
        mesh = first_mesh(problem)
        if options.plot:  # first, since it shows why a condition is then refused
            save_figure(plot_shape(drawing_of(Parts(problem, mesh)), f"The shape of {name}"), options.plot)
            print(f"Wrote {options.plot}")
        own: Space = mesh_space(problem, mesh, mesh_grid(problem, mesh, grid), {}, units, weak=False)
    else:
        own = build_space(problem, grid, units)
    space = equispaced_space(problem, options.equispaced, units) if options.equispaced else own

    options.count = options.count or (10 if problem.domain.geometry else 1000)
    arrays = draw_pairs(space, options.count, options.seed)
    with atomic_path(options.out) as draft:
        write_npz(draft, arrays)
    print(f"Wrote {options.count:,} pairs to {options.out}")
    notes = {
        key: f"  ({_stated(problem, one)})"
        for one, (key, _) in pair_keys(space).items()
        if key not in problem.inputs
    } | dict.fromkeys(problem.fixed, "  (varies here; the config fixes it only for solving)")
    for key, values in arrays.items():
        print(f"  {key:{max(map(len, arrays))}}  {values.shape}{notes.get(key, '')}")
    if options.plot and not problem.domain.geometry:
        save_figure(prior_figure(own, options.seed, f"The prior of {name}"), options.plot)
        print(f"Wrote {options.plot}")


def draw_pairs(space: Space, count: int, seed: int) -> dict[str, np.ndarray]:
    """A larger `count` with the same seed begins with the same pairs."""
    sampler, generator, rows = Sampler(space), torch.Generator().manual_seed(seed), _rows(space)
    about = {"coordinates": np.array(space.problem.coordinates), "grid_shape": np.array(space.shape)}
    for name in (*space.problem.unknowns, *space.problem.inputs, *(one.input for one in space.relations)):
        if name in (*about, POINTS) or name.endswith(f"_{POINTS}"):
            raise SnoError(f"The file has its own use for the key '{name}'. Rename it in the config.")
    chunk = pair_arrays(space, sampler.draw(rows, generator))
    shared = {key: values[0] for key, values in chunk.items() if len(values) == 1}
    own = {key: values[0] for key, values in chunk.items() if key not in shared}
    size = sum(4 * values.size for values in own.values())
    remedy = f"Lower --count to {MOST_MEGABYTES * 10**6 // size:,}, and write more files with other seeds."
    limits.check(count * size // 10**6, MOST_MEGABYTES, "The size of the pairs in MB", remedy)
    arrays = {key: np.empty((count, *values.shape), np.float32) for key, values in own.items()}
    for start in tqdm(range(0, count, rows), "sampling", unit_scale=rows, delay=1, leave=False):
        chunk = pair_arrays(space, sampler.draw(rows, generator)) if start else chunk
        for key, values in arrays.items():
            if not np.isfinite(chunk[key]).all():
                raise SnoError(
                    f"{key} is not finite on the prior's draws, which take both signs. Lower "
                    "problem.prior.amplitudes, or write the equation for the deviation from a base value."
                )
            values[start : start + rows] = chunk[key][: count - start]
    return about | shared | arrays


def prior_figure(space: Space, seed: int, title: str) -> Figure:
    """Of the first unknown. A star's draws are shown on the mean shape, so that they share their points."""
    domain, like = space.problem.domain, torch.zeros(())
    sampler, generator, rows = Sampler(space), torch.Generator().manual_seed(seed), _rows(space)
    shape, analysis = space.mean_shape(like), [axis.analysis for axis in space.axes]
    batches = (sampler.draw(rows, generator, shape=shape) for _ in range(0, _PLOTTED_DRAWS, rows))
    features = torch.cat([transform(space.units[0] * batch.u[:, 0], analysis) for batch in batches])
    vertices = space.vertices(shape)
    outline = None if vertices is None else Outline.from_vertices(vertices.double())

    def draws(points: np.ndarray) -> np.ndarray:
        tables, _ = space.features_at(torch.from_numpy(points)[None], shape, outline, like.dtype)
        # Only the correlation, on its few points, needs every draw.
        return contract(features if len(points) < 100 else features[:6], tables).numpy()

    def kernel(offsets: np.ndarray) -> np.ndarray:
        """Along one coordinate: the mean of the squared-exponential kernels of its scales."""
        scales = (space.problem.prior.scales[name] for name in domain.coordinates)
        factors = [
            np.exp(-0.5 * np.outer(*pair) ** 2).mean(1) for pair in zip(offsets.T, scales, strict=True)
        ]
        return np.prod(factors, axis=0)

    stationary = sampler.fourier and not domain.periodic and space.relations == space.problem.relations
    region = Extent(domain).region(None if vertices is None else vertices[0].double().numpy())
    return plot_prior(region, draws, kernel if stationary else None, title, space.problem.unknowns[0])


def _stated(problem: Problem, relation: Relation) -> str:
    text = str(relation.expression.evalf(6)).replace(NORMAL, "n_").replace(REGION, "in_")
    return f"{text} at {problem.domain.describe(relation.face)}" if relation.face else text


def _rows(space: Space) -> int:
    return max(2, min(256, _CHUNK_VALUES // space.size))  # two, to tell shared arrays from a pair's own


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sno sample",
        description="Write exact pairs of inputs and solutions, and a plot of the prior or the shape.",
        epilog=_KEYS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("-c", "--config", required=True, help="a YAML file, or the name of a shipped config")
    add("--count", metavar="N", type=int, help="the number of pairs (default: 1000, or 10 on a shape)")
    add("--out", metavar="FILE", type=Path, default=Path("pairs.npz"), help="(default: pairs.npz)")
    add("--equispaced", metavar="M", type=int, help="M even nodes per coordinate, not the model's grid")
    add(
        "--plot",
        metavar="FILE",
        type=Path,
        help="a picture of the prior, or of a shape (default: beside the pairs)",
    )
    add("--no-plot", action="store_true", help="skip the picture")
    add("--seed", metavar="S", type=int, default=0, help="draw other pairs (default: 0)")
    options = parser.parse_args(arguments)
    if options.count is not None and options.count < 1:
        raise SnoError(f"--count is {options.count}. Give at least 1.")
    if options.equispaced is not None and options.equispaced < 6:
        raise SnoError(f"--equispaced is {options.equispaced}. Give at least 6.")
    if not 0 <= options.seed < 2**31:  # training's seeds lie above
        raise SnoError(f"--seed is {options.seed}. Give a whole number from 0 to {2**31 - 1}.")
    if options.out.suffix.lower() != ".npz":
        raise SnoError(f"{options.out}: pairs are written as NumPy's .npz. Give a name that ends so.")
    check_writable(options.out)
    beside = options.out.with_name(f"{options.out.stem}_prior.png")
    options.plot = None if options.no_plot else options.plot or beside
    if options.plot:
        check_picture(options.plot)
    return options
