"""Hard inputs, each with an exact solution or that of a classical solver."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import dst, idst

from sno.evaluation.references.crank_nicolson import solve_diffusion
from sno.evaluation.references.finite_elements import solve_poisson
from sno.evaluation.references.leapfrog import solve_sine_gordon
from sno.evaluation.references.modal import solve_beam
from sno.evaluation.references.pseudo_spectral import solve_burgers
from sno.evaluation.references.star_mesh import Fan
from sno.evaluation.references.two_point import solve_reaction_diffusion
from sno.evaluation.rows import Instances
from sno.evaluation.suites import viv
from sno.inputs.samples import Samples

Function = Callable[..., np.ndarray]
Cases = Iterator[tuple[str, Instances]]

SIDE = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Profile:
    """A function on [0, 1] that vanishes at both ends. The model may get only some `samples` of it."""

    function: Function
    samples: int | None = None

    def given(self, name: str, low: float = 0.0, high: float = 1.0, **fixed: Any) -> Any:
        """As an input along the last coordinate, `name`; `fixed` are the other coordinates' samples."""
        if self.samples is None:
            return lambda *coordinates: self.function((coordinates[-1] - low) / (high - low))
        nodes = np.linspace(0, 1, self.samples)
        values = self.function(nodes) + np.zeros([*(n for line in fixed.values() for n in np.shape(line)), 1])
        axes: dict[str, Any] = {**fixed, name: low + (high - low) * nodes}
        return Samples.on_grid(values, **axes)

    def times(self, factor: float) -> "Profile":
        return Profile(lambda s: factor * self.function(s), self.samples)


def _bump(width: float) -> Function:
    return lambda s: np.exp(-(((s - 0.437) / width) ** 2))


def _wave(half_waves: int) -> Function:
    return lambda s: np.sin(half_waves * np.pi * s)


def _plateau(s: np.ndarray) -> np.ndarray:
    # The edges are far narrower than any model's grid, yet a reference solver can place them.
    return (np.tanh((s - 0.31) / 5e-4) - np.tanh((s - 0.64) / 5e-4)) / 2


SMOOTH = Profile(_wave(2))
PROFILES = {
    "smooth": SMOOTH,
    **{f"spike of width {width}": Profile(_bump(width)) for width in (0.05, 0.02, 0.005)},
    "jumps": Profile(_plateau),
    "kinks": Profile(lambda s: np.maximum(0, 1 - np.abs(s - 0.437) / 0.15)),
    **{f"{count} half waves": Profile(_wave(count)) for count in (12, 24, 40, 80)},
    "ripple of 60 half waves": Profile(lambda s: _wave(2)(s) + 0.1 * _wave(60)(s)),
    "6 half waves from 9 samples": Profile(_wave(6), 9),
    "spike from 12 samples": Profile(_bump(0.05), 12),
    "jumps from 14 samples": Profile(_plateau, 14),
    "jumps from 41 samples": Profile(_plateau, 41),
    "spike from 2,001 samples": Profile(_bump(0.005), 2001),
}


def _zero(*coordinates: np.ndarray) -> np.ndarray:
    return np.zeros_like(coordinates[0])


def _on_grid(function: Function) -> Function:
    """A function of points, as the reference solvers take it: a batch of one on a tensor grid."""

    def values(*axes: np.ndarray) -> np.ndarray:
        return function(*np.meshgrid(*axes, indexing="ij", sparse=True)) + np.zeros((1, *map(len, axes)))

    return values


def _steady(profile: Profile) -> Function:
    return _on_grid(lambda t, s: profile.function(s))


def reaction_diffusion(robin: bool = False) -> Cases:
    x = np.linspace(-1, 1, 2001)

    def case(f: Profile, left: float = 0.0) -> Instances:
        source = Profile(f.function).given("x", -1, 1)
        u = solve_reaction_diffusion(source, left, 0, x, robin=robin, tolerance=1e-4, nodes=4001)
        return Instances({"f": f.given("x", -1, 1), "left": left, "right": 0.0}, u[None], grid={"x": x})

    for name, profile in PROFILES.items():
        yield f"f: {name}", case(profile)
    for size in (30, 1000, 30_000):
        yield f"f: amplitude {size}", case(SMOOTH.times(size))
    for size in (10, 100, 1000):
        yield f"left = {size}", case(SMOOTH, size)


def heat() -> Cases:
    def case(u0: Profile, f: Profile, diffusivity: float) -> Instances:
        u = solve_diffusion(_steady(f), _steady(u0), np.array([diffusivity]), refinement=12)
        inputs = {"f": f.given("x", t=SIDE), "u0": u0.given("x", t=0), "left": 0.0, "right": 0.0}
        return Instances(inputs | {"D": diffusivity}, u, grid={"t": SIDE, "x": SIDE})

    for name, profile in PROFILES.items():
        yield f"u0: {name}", case(profile, Profile(_zero), 0.02)
        yield f"f: {name}", case(Profile(_zero), profile, 0.02)
    yield "u0: amplitude 1e6", case(SMOOTH.times(1e6), SMOOTH, 0.1)
    for diffusivity in (1e-4, 5.0):
        yield f"D = {diffusivity:g}", case(SMOOTH, SMOOTH, diffusivity)


def burgers() -> Cases:
    def case(u0: Profile) -> Instances:
        u = solve_burgers(_steady(u0), viscosity=0.01, refinement=12)
        return Instances({"u0": u0.given("x", t=0)}, u, grid={"t": SIDE, "x": SIDE})

    for name, profile in PROFILES.items():
        yield f"u0: {name}", case(profile.times(0.4))
    for size in (1, 2, 4):
        yield f"front from amplitude {size}", case(SMOOTH.times(size))


def beam() -> Cases:
    def case(**profiles: Profile) -> Instances:
        f, u0, v0 = (profiles.get(name, Profile(_zero)) for name in ("f", "u0", "v0"))
        u = solve_beam(_steady(f), _steady(u0), _steady(v0), stiffness=0.002, tension=1, modes=400)
        inputs = {"f": f.given("z", t=SIDE), "u0": u0.given("z", t=0), "v0": v0.given("z", t=0)}
        return Instances(inputs, u, grid={"t": SIDE, "z": SIDE})

    for name, profile in PROFILES.items():
        for key in ("f", "u0", "v0"):
            yield f"{key}: {name}", case(**{key: profile})


def riser() -> Cases:
    """Free vibration from rest, summed over the string's damped modes."""
    inner = np.linspace(0, 1, 2001)[1:-1]
    damped = np.sqrt((np.pi * np.arange(1, 2000) / viv.LENGTH) ** 2 * viv.TENSION / viv.MASS - viv.DECAY**2)

    def case(u0: Profile, until: float) -> Instances:
        t = until * SIDE[:, None]
        swing = np.exp(-viv.DECAY * t) * (np.cos(damped * t) + viv.DECAY / damped * np.sin(damped * t))
        u = idst(swing * dst(u0.function(inner), 1), 1)[None, :, ::4]
        inputs = {"u0": u0.given("z", 0, viv.LENGTH, t=0), "f": 0.0, "v0": 0.0, "left": 0.0, "right": 0.0}
        return Instances(inputs | {"until": until}, u, grid={"t": t[:, 0], "z": viv.LENGTH * inner[::4]})

    for name, profile in PROFILES.items():
        yield f"u0: {name}", case(profile, 1)
        yield f"u0: {name}, 10 windows", case(profile, 10)


def sine_gordon() -> Cases:
    grid = {"t": np.linspace(0, 1, 40), "x": np.linspace(-1, 1, 40), "y": np.linspace(-1, 1, 40)}

    def case(u0: Function = _zero, v0: Function = _zero, boundary: Function = _zero) -> Instances:
        u = solve_sine_gordon(None, _on_grid(boundary), _on_grid(u0), _on_grid(v0), refinement=8)
        return Instances({"f": 0.0, "boundary": boundary, "u0": u0, "v0": v0}, u, grid=grid)

    def ridge(profile: Profile) -> Function:
        return lambda t, x, y: profile.function((x + 1) / 2) * np.cos(np.pi * y / 2)

    for name, profile in PROFILES.items():
        if profile.samples is None:
            yield f"u0: {name}", case(u0=ridge(profile))
            yield f"v0: {name}", case(v0=ridge(profile))
    for size in (10, 100):
        yield f"u0: amplitude {size}", case(u0=ridge(SMOOTH.times(size)))
    yield "boundary jumps at the start", case(boundary=lambda t, x, y: 1 + 0 * x)
    yield "boundary kinks at the start", case(boundary=lambda t, x, y: t + 0 * x)


def poisson() -> Cases:
    def polar(radii: Any, count: int = 360) -> np.ndarray:
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        return (radii(angles) * np.array([np.cos(angles), np.sin(angles)])).T

    disk = polar(lambda angles: 0.5)

    def case(vertices: np.ndarray, f: Function = _zero, boundary: Function = _zero) -> Instances:
        nodes, u = solve_poisson(vertices, lambda *x: f(*x)[None], lambda *x: boundary(*x)[None], rings=54)
        chosen, weights = Fan(vertices, 54).midpoint_rule(18)
        inputs = {"f": f, "boundary": boundary, "geometry": vertices}
        return Instances(inputs, u[:, chosen], points=nodes[chosen], weights=weights)

    for name, profile in PROFILES.items():
        if profile.samples is None:
            across = profile.given("y", -0.5, 0.5)
            yield f"f: {name}", case(disk, f=across)
            yield f"boundary: {name}", case(disk, boundary=across)
    box = np.array([[1.0, -1], [1, 1], [-1, 1], [-1, -1]])
    shapes = {
        **{f"rectangle {ratio} : 1": box * [1, 1 / ratio] for ratio in (3, 8, 30)},
        "triangle": polar(lambda angles: 0.8, 3),
        "five-pointed star": polar(lambda angles: 0.55 + 0.3 * np.cos(5 * angles), 10),
        "notch": polar(lambda angles: 0.6 - 0.45 * np.exp(-(((angles - 2) / 0.05) ** 2))),
        **{f"gear of {n} teeth": polar(lambda a, n=n: 0.5 + 0.05 * np.cos(n * a)) for n in (12, 30, 60)},
    }
    for name, vertices in shapes.items():
        yield f"shape: {name}", case(vertices, f=lambda x, y: 1 + 0 * x)


CASES: dict[str, Callable[[], Cases]] = {
    "reaction_diffusion": reaction_diffusion,
    "reaction_diffusion_robin": lambda: reaction_diffusion(robin=True),
    "sine_gordon": sine_gordon,
    "poisson": poisson,
    "viv": riser,
    "burgers": burgers,
    "heat": heat,
    "beam": beam,
}
