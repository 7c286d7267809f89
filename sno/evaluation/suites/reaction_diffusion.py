"""D u'' - u^3 = f on [-1, 1], with u or u + u' given on the right."""

import numpy as np
from scipy.interpolate import CubicSpline

from sno.evaluation.cache import solved_and_checked
from sno.evaluation.functions.base import Composed, in_turn, random_stream
from sno.evaluation.functions.series import gaussian_process
from sno.evaluation.functions.waves import paper_prior
from sno.evaluation.references.two_point import solve_reaction_diffusion
from sno.evaluation.rows import Row, Settings, Suite, on_grid

DIFFUSIVITY = 0.1
SCALES = [[8], [14], [20]]
LENGTHS = [0.5, 0.3, 0.1, 0.05]
GRID = {"x": np.linspace(-1, 1, 401)}
TOLERANCE = 1e-6


def dirichlet(settings: Settings) -> Suite:
    return _suite(settings, robin=False, paper=(0.0047, 0.0050, 0.0137))


def robin(settings: Settings) -> Suite:
    return _suite(settings, robin=True, paper=(0.0045, 0.0045, 0.0121))


def _suite(settings: Settings, robin: bool, paper: tuple[float, float, float]) -> Suite:
    rows = [
        _in_distribution(settings, robin, paper[0]),
        _solved("f from a GP", settings, 1000, robin, 1.0, paper[1]),
        _solved("f = 0", settings, 1000, robin, 0.0, paper[2]),
        _solved("f from a GP, amplitude 10", settings, 200, robin, 10.0, None),
    ]
    description = "The paper's test sets. References: exact in distribution, otherwise SciPy's solve_bvp."
    return Suite(description, rows, pictured=1)


def _in_distribution(settings: Settings, robin: bool, paper: float) -> Row:
    count = settings.instances(600)
    u = paper_prior(random_stream(settings.seed, "reaction-diffusion prior"), in_turn(SCALES, count))
    f = Composed(lambda u, u_xx: DIFFUSIVITY * u_xx - u**3, (u, u.derivative(0).derivative(0)))
    inputs = {"f": f, "left": u, "right": u.times(1 + u.symbol(0)) if robin else u}
    return Row("in distribution", count, on_grid(inputs, u, GRID), paper, chunk=500)


def _solved(
    name: str, settings: Settings, default: int, robin: bool, amplitude: float, paper: float | None
) -> Row:
    count = settings.instances(default)
    random = random_stream(settings.seed, f"reaction-diffusion, {name}")
    left, right = random.standard_normal((2, count))
    f = gaussian_process(random, in_turn(LENGTHS, count), [2], amplitude)

    def solve(part: slice, fineness: int) -> np.ndarray:
        # The solver asks for f many times, and a fine spline is far cheaper than the series.
        x = np.linspace(-1, 1, 4096 * fineness + 1)
        return np.array(
            [
                solve_reaction_diffusion(
                    CubicSpline(x, source),
                    at_left,
                    at_right,
                    GRID["x"],
                    diffusivity=DIFFUSIVITY,
                    robin=robin,
                    tolerance=TOLERANCE / fineness**4,
                    nodes=400 * fineness + 1,
                )
                for source, at_left, at_right in zip(f[part].on_grid(x), left[part], right[part], strict=True)
            ]
        )

    reference, error = solved_and_checked(solve, count, 16, name, robin, settings.seed)
    inputs = {"f": f if amplitude else 0.0, "left": left, "right": right}
    return Row(name, count, on_grid(inputs, reference, GRID), paper, reference_error=error, chunk=500)
