"""The gallery's problems with fronts, layers and fast waves, whose models size themselves on examples."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sno.evaluation.cache import solved_and_checked
from sno.evaluation.functions.base import random_stream
from sno.evaluation.references import series
from sno.evaluation.references.exponential import solve_allen_cahn, solve_gray_scott
from sno.evaluation.references.radiation import solve_radiating_rod
from sno.evaluation.rows import Instances, Row, Settings, Suite

Array = np.ndarray


def shock(settings: Settings) -> Suite:
    grid = {"t": np.linspace(0, 1, 101), "x": np.linspace(-1, 1, 1025)}

    def row(name: str, amplitudes: Array) -> Row:
        def solve(part: slice, fineness: int) -> Array:
            one = partial(series.shock, t=grid["t"], x=grid["x"], viscosity=0.01 / np.pi, fineness=fineness)
            return np.stack(list(map(one, amplitudes[part])))

        def take(part: slice) -> Instances:
            inputs = {"u0": lambda t, x: -amplitudes[part, None] * np.sin(np.pi * x)}
            return Instances(inputs, reference[part], grid)

        reference, error = solved_and_checked(solve, len(amplitudes), 1, name, settings.seed)
        return Row(name, len(amplitudes), take, reference_error=error)

    drawn = random_stream(settings.seed, "shock").uniform(0.5, 1, settings.instances(10))
    rows = [row("amplitude 1, an example", np.ones(1)), row("amplitudes 0.5 to 1", drawn)]
    return Suite("References: the Cole-Hopf integral.", rows)


def allen_cahn(settings: Settings) -> Suite:
    grid = {"t": np.linspace(0, 1, 201), "x": np.linspace(-1, 1, 512, endpoint=False)}

    def solve(part: slice, fineness: int) -> Array:
        stride = 16 * fineness  # the start has a kink where the period ends
        x = np.linspace(-1, 1, 512 * stride, endpoint=False)
        u = solve_allen_cahn(x**2 * np.cos(np.pi * x), grid["t"], diffusivity=1e-4, rate=5, steps=fineness)
        return u[None, :, ::stride]

    reference, error = solved_and_checked(solve, 1, 1, "Allen-Cahn")
    instances = Instances({"u0": "x^2*cos(pi*x)"}, reference, grid)
    row = Row("the example", 1, lambda part: instances, reference_error=error)
    return Suite("Reference: 8,192 Fourier nodes, and exponential Runge-Kutta steps.", [row])


def quench(settings: Settings) -> Suite:
    return _exact("from t = 0.01 on", series.quench, {}, t=(0.01, 1, 199), x=(0, 1, 201))


def stiff_string(settings: Settings) -> Suite:
    load = {"f": "sin(pi*x)*sin(60*t)"}
    return _exact("the example", series.stiff_string, load, t=(0, 1, 1024), x=(0, 1, 41))


def narrow_pulse(settings: Settings) -> Suite:
    start, room = {"u0": "exp(-5*(x^2 + y^2))"}, (-10, 10, 161)
    return _exact("the example", series.narrow_pulse, start, t=(0, 10, 24), x=room, y=room)


def two_layers(settings: Settings) -> Suite:
    return _exact("T", series.two_layers, {}, x=(0, 0.3, 301))


def radiating_rod(settings: Settings) -> Suite:
    count, x = settings.instances(20), np.linspace(0, 0.3, 201)
    low, high = (0.5e6, 2e6, 0.08, 0.04), (2e6, 5e6, 0.22, 0.07)
    heaters = random_stream(settings.seed, "radiating rod").uniform(low, high, (count, 4))

    def heating(heater: Array, x: Array) -> Array:
        base, peak, centre, width = heater.T[..., None]
        return base + peak * np.exp(-(((x - centre) / width) ** 2))

    def solve(part: slice, fineness: int) -> Array:
        rod = {"k": 20, "loss": 2 * 0.8 * 5.67e-8 / 0.005, "room": 300, "tolerance": 1e-2 / 100**fineness}
        return np.stack([solve_radiating_rod(partial(heating, one), x, **rod) for one in heaters[part]])

    def take(part: slice) -> Instances:
        inputs = {"q": partial(heating, heaters[part])}
        return Instances(inputs, reference[part, :, None], {"x": x}, parts=("T - 300",))

    reference, error = solved_and_checked(solve, count, 3, "radiating rod", settings.seed)
    row = Row("the rise, under new heaters", count, take, reference_error=error)
    return Suite("References: solve_bvp. Errors are relative to the rise, T - 300.", [row])


def gray_scott(settings: Settings) -> Suite:
    count, until, side = settings.instances(4), 250, 0.25
    line = partial(np.linspace, -side / 2, side / 2, endpoint=False)
    grid = {"t": np.linspace(0, until, 26), "x": line(64), "y": line(64)}
    low, high = (0.47, 0.037, 0.026), (0.53, 0.042, 0.029)
    spots = random_stream(settings.seed, "Gray-Scott").uniform(low, high, (count, 3))

    def spot(sizes: Array, t: Any, x: Array, y: Array) -> Array:
        height, length, width = sizes.T[..., None]
        return height * np.exp(-((x / length) ** 2) - (y / width) ** 2)

    def solve(part: slice, fineness: int) -> Array:
        x = line(64 * fineness)
        rates = {"diffusivities": np.array([2e-5, 1e-5]), "feed": 0.03, "kill": 0.062}
        one: Any = partial(solve_gray_scott, t=grid["t"], side=side, steps=10 * fineness)
        starts = (spot(sizes, 0, x[:, None], x) for sizes in spots[part])
        return np.stack([one(np.stack([1 - v, v]), **rates)[:, ::fineness, ::fineness] for v in starts])

    def take(part: slice) -> Instances:
        v0 = partial(spot, spots[part])
        inputs = {"u0": lambda t, x, y: 1 - v0(t, x, y), "v0": v0}
        return Instances(inputs, reference[part], grid, parts=("u", "v"))

    reference, error = solved_and_checked(solve, count, 1, "Gray-Scott", settings.seed)
    row = Row("new spots, until they have divided", count, take, reference_error=error, until=until, chunk=4)
    return Suite("References: 64² Fourier nodes, and exponential Runge-Kutta steps.", [row])


def _exact(name: str, formula: Callable[..., Array], inputs: dict[str, str], **lines: Any) -> Suite:
    grid = {coordinate: np.linspace(*line) for coordinate, line in lines.items()}
    instances = Instances(inputs, formula(**grid)[None], grid)
    return Suite("Reference: the exact solution.", [Row(name, 1, lambda part: instances)])


SUITES: dict[str, Callable[[Settings], Suite]] = {
    suite.__name__: suite
    for suite in (
        shock,
        allen_cahn,
        quench,
        stiff_string,
        narrow_pulse,
        two_layers,
        radiating_rod,
        gray_scott,
    )
}
