"""u_tt - u_xx - u_yy + sin(u) = f on [0, 1] x [-1, 1]^2."""

from itertools import product

import numpy as np

from sno.evaluation.cache import solved_and_checked
from sno.evaluation.functions.base import Composed, in_turn, random_stream
from sno.evaluation.functions.series import gaussian_process
from sno.evaluation.functions.waves import paper_prior
from sno.evaluation.references import richardson
from sno.evaluation.references.leapfrog import solve_sine_gordon
from sno.evaluation.rows import Row, Settings, Suite, on_grid

SCALES = [(time, space, space) for time, space in product([2, 4, 5], repeat=2)]
LENGTHS = [(time, space, space) for time, space in product([0.25, 0.3, 0.5], repeat=2)]
POINTS = 40
GRID = {"t": np.linspace(0, 1, POINTS), "x": np.linspace(-1, 1, POINTS), "y": np.linspace(-1, 1, POINTS)}
REFINEMENT = 4


def suite(settings: Settings) -> Suite:
    rows = [
        _in_distribution(settings),
        _solved("f from a GP", settings, forced=True, paper=0.0516),
        _solved("f = 0", settings, forced=False, paper=0.0535),
    ]
    description = "The paper's test sets. References: exact in distribution, otherwise extrapolated leapfrog."
    return Suite(description, rows, pictured=1)


def _in_distribution(settings: Settings) -> Row:
    count = settings.instances(900)
    u = paper_prior(random_stream(settings.seed, "sine-Gordon prior"), in_turn(SCALES, count))
    wave = u.times(u.symbol(0) ** 2 - u.symbol(1) ** 2 - u.symbol(2) ** 2)
    f = Composed(lambda wave, u: wave + np.sin(u), (wave, u))
    inputs = {"f": f, "boundary": u, "u0": u, "v0": u.derivative(0)}
    return Row("in distribution", count, on_grid(inputs, u, GRID), paper=0.0148, chunk=50)


def _solved(name: str, settings: Settings, forced: bool, paper: float) -> Row:
    count = settings.instances(100)
    random = random_stream(settings.seed, f"sine-Gordon, {name}")
    data, f = (gaussian_process(random, in_turn(LENGTHS, count), [1, 2, 2]) for _ in range(2))
    velocity = data.derivative(0)

    def solve_one(one: slice, refinement: int) -> np.ndarray:
        source, values = f[one].on_grid if forced else None, data[one].on_grid
        return solve_sine_gordon(
            source, values, values, velocity[one].on_grid, points=POINTS, refinement=refinement
        )

    def solve(part: slice, fineness: int) -> np.ndarray:
        # One instance at a time stays in the processor's cache.
        each, coarse = [slice(i, i + 1) for i in range(count)[part]], REFINEMENT * fineness
        return np.concatenate(
            [richardson(solve_one(one, coarse), solve_one(one, 2 * coarse)) for one in each]
        )

    reference, error = solved_and_checked(solve, count, 3, name, settings.seed)
    inputs = {"f": f if forced else 0.0, "boundary": data, "u0": data, "v0": velocity}
    return Row(name, count, on_grid(inputs, reference, GRID), paper, reference_error=error, chunk=50)
