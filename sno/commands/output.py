"""Where `sno solve` evaluates its answer, and how much of it may be asked for."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sno import limits
from sno.errors import SnoError
from sno.formats.write import Field, write_field, write_series

if TYPE_CHECKING:
    from sno.problem.domain import Domain
    from sno.solving.solution import Solution

MOST_POINTS = 25_000_000
MOST_VALUES = 100_000_000  # points times instances, which are held in memory
GRID_POINTS = {1: 201, 2: 101, 3: 41, 4: 17, 5: 9, 6: 7}  # along each axis, by the number of coordinates
LEVELS_PER_WINDOW = 20
_SLAB_POINTS, _SLAB_LEVELS = 1_000_000, 20_000


def check_grid(counts: Iterable[int], what: str = "--grid") -> None:
    if math.prod(counts := list(counts)) > MOST_POINTS:
        raise SnoError(
            f"{what} has {' x '.join(f'{count:,}' for count in counts)} points, above the limit of "
            f"{MOST_POINTS:,}. Give a coarser --grid, or --points."
        )


def end_of(solution: "Solution") -> float | None:
    return solution.bounds["t"][1] if "t" in solution.bounds else None


def windows(domain: "Domain", until: float | None) -> float:
    if until is None or "t" not in domain.bounds:
        return 1.0
    start, end = domain.bounds["t"]
    return (until - start) / (end - start)


def grid_counts(grid: list[int] | None, domain: "Domain", until: float | None, saved: bool) -> dict[str, int]:
    """The points along each axis. A default grid that is not `saved` is thinned rather than refused."""
    names = domain.coordinates
    if grid is not None:
        if len(grid) not in (1, len(names)):
            raise SnoError(
                f"--grid has {len(grid)} numbers. Give one, or one for each of {', '.join(names)}."
            )
        counts = dict(zip(names, grid * len(names), strict=False))
        check_grid(counts.values())
        return counts
    counts = dict.fromkeys(names, GRID_POINTS.get(len(names), 5))
    if 1 < (span := windows(domain, until)) <= limits.WINDOWS:  # `solve` itself refuses more
        levels = math.ceil(LEVELS_PER_WINDOW * span) + 1
        affordable = _SLAB_POINTS * counts["t"] // math.prod(counts.values())
        counts["t"] = max(counts["t"], levels if saved else min(levels, affordable))
        check_grid(counts.values(), f"the default grid up to t = {until:g}")
    return counts


@limits.within_memory("Use a coarser --grid or fewer --points.")
def evaluate(
    solution: "Solution", domain: "Domain", points: np.ndarray | None, grid: list[int] | None, saved: bool
) -> Field:
    counts = grid_counts(grid, domain, end_of(solution), saved) if points is None else {"point": len(points)}
    size = (solution.batch or 1) * len(solution.unknowns) * math.prod(counts.values())
    limits.check(size, MOST_VALUES, "the number of output values", "Use a coarser --grid or fewer --points.")
    extras = {"error_estimate": np.asarray(solution.error_estimate), "trusted": np.asarray(solution.trusted)}
    if solution.outline is not None:
        extras["outline"] = solution.outline if len(solution.outline) > 1 else solution.outline[0]
    about = solution.unknowns, extras, {name: np.asarray(value) for name, value in solution.outputs.items()}
    if points is not None:
        return Field(dict(zip(domain.bounds, points.T, strict=True)), solution(points), False, *about)

    # In slabs along the longest axis, since evaluating takes many times the memory of the result.
    axes = {name: np.linspace(*solution.bounds[name], count) for name, count in counts.items()}
    longest = max(counts, key=counts.__getitem__)
    step = int(np.clip(_SLAB_POINTS * counts[longest] // math.prod(counts.values()), 1, _SLAB_LEVELS))
    parts = np.split(axes[longest], range(step, counts[longest], step))
    slabs = [solution.on_grid(**axes | {longest: part}) for part in parts]
    return Field(axes, np.concatenate(slabs, bool(solution.batch) + list(axes).index(longest)), True, *about)


def write_on_mesh(solution: "Solution", path: Path) -> list[Path]:
    """A shape's own cells, at the last time. Earlier times, and instances on other shapes, go beside it."""
    times = (
        np.linspace(*solution.bounds["t"], LEVELS_PER_WINDOW + 1).tolist() if "t" in solution.bounds else []
    )
    found, written = solution.on_mesh(times), list[Path]()
    assert found is not None
    (shapes, cells, values), names = found, [name for name in solution.coordinates if name != "t"]
    for number, points in enumerate(shapes):
        own = path.with_stem(f"{path.stem}_{number}") if len(shapes) > 1 else path
        rows = number if len(shapes) > 1 or not solution.batch else slice(None)
        outputs = {name: np.atleast_1d(value)[rows] for name, value in solution.outputs.items()}
        frames = [own.with_stem(f"{own.stem}_t{level:02}") for level in range(len(times) - 1)] + [own]
        for level, frame in enumerate(frames):
            u = values[rows, level] if len(solution.unknowns) > 1 else values[rows, level, :, 0]
            write_field(
                frame,
                Field(
                    dict(zip(names, points.T, strict=True)), u, False, solution.unknowns, {}, outputs, cells
                ),
            )
        if times:
            write_series(own.with_suffix(".pvd"), times, frames)
        written += [own, own.with_suffix(".pvd")][: 1 + bool(times)]
    return written
