"""mu (u_tt + 2 zeta omega_n u_t) - tension u_zz = f along a riser, in one window and over forty."""

from itertools import product

import numpy as np

from sno.evaluation.functions.base import in_turn, random_stream
from sno.evaluation.functions.waves import PlaneWaves, paper_prior
from sno.evaluation.rows import Row, Settings, Suite, on_grid

LENGTH = 240
NATURAL_FREQUENCY = 1 / 9.7874
MASS = np.pi
DECAY = 0.087 * 2 * np.pi * NATURAL_FREQUENCY  # zeta omega_n
TENSION = (NATURAL_FREQUENCY * LENGTH) ** 2 * (4 * MASS + np.pi)

SCALES = list(product([2, 1.25, 1], [4 / LENGTH, 6 / LENGTH, 8 / LENGTH]))
WINDOW = {"t": np.linspace(0, 1, 21), "z": np.linspace(0, LENGTH, 256)}
WINDOWS = 40
HORIZON = {"t": np.linspace(0, WINDOWS, 10 * WINDOWS + 1), "z": np.linspace(0, LENGTH, 121)}
WAVENUMBERS = np.pi * np.arange(1, 10) / LENGTH
UNDAMPED = WAVENUMBERS * np.sqrt(TENSION / MASS)


def suite(settings: Settings) -> Suite:
    count = settings.instances(1280)
    u = paper_prior(random_stream(settings.seed, "VIV prior"), in_turn(SCALES, count))
    inputs = {"f": lift(u), "u0": u, "v0": u.derivative(0), "left": u, "right": u}
    rows = [Row("in distribution", count, on_grid(inputs, u, WINDOW), paper=0.0044, chunk=320)]
    count = settings.instances(45)
    for name, response in {
        "forced, standing": standing,
        "forced, travelling": travelling,
        "free": free,
    }.items():
        u = response(random_stream(settings.seed, f"VIV, {name}"), count)
        f = 0.0 if response is free else lift(u)
        take = on_grid({"f": f, "u0": u, "v0": u.derivative(0), "left": 0.0, "right": 0.0}, u, HORIZON)
        rows.append(Row(f"{WINDOWS} windows, {name}", count, take, 0.0454, 0.0074, until=WINDOWS))
    description = (
        "Exact solutions. The long responses are synthetic, in modes 1-9; "
        "the paper's figures beside them are for a measured riser."
    )
    return Suite(description, rows, pictured=2)


def lift(u: PlaneWaves) -> PlaneWaves:
    d_t, d_z = u.symbol(0), u.symbol(1)
    return u.times(MASS * (d_t**2 + 2 * DECAY * d_t) - TENSION * d_z**2)


def standing(random: np.random.Generator, count: int) -> PlaneWaves:
    """Each mode is driven within 20 % of its resonance."""
    amplitudes = _amplitudes(random, count, len(WAVENUMBERS))
    return _modes(amplitudes, UNDAMPED * random.uniform(0.8, 1.2, amplitudes.shape), WAVENUMBERS)


def travelling(random: np.random.Generator, count: int) -> PlaneWaves:
    """Neighbouring modes share a frequency a quarter period apart, so crests run between the pinned ends."""
    amplitudes = _amplitudes(random, count, len(WAVENUMBERS) - 1)
    frequencies = (UNDAMPED[:-1] + UNDAMPED[1:]) / 2 * random.uniform(0.8, 1.2, amplitudes.shape)
    direction = random.choice([1j, -1j], (count, 1))
    wavenumbers = np.concatenate([WAVENUMBERS[:-1], WAVENUMBERS[1:]])
    return _modes(np.hstack([amplitudes, direction * amplitudes]), np.tile(frequencies, 2), wavenumbers)


def free(random: np.random.Generator, count: int) -> PlaneWaves:
    """Each mode rings down at its damped frequency."""
    frequencies = np.sqrt(UNDAMPED**2 - DECAY**2) + 1j * DECAY
    return _modes(_amplitudes(random, count, len(WAVENUMBERS)), np.tile(frequencies, (count, 1)), WAVENUMBERS)


def _amplitudes(random: np.random.Generator, count: int, modes: int) -> np.ndarray:
    """Each mode in turn leads with amplitude 1, over the others at up to 0.3; phases are random."""
    sizes = np.maximum(in_turn(np.eye(modes), count), random.uniform(0, 0.3, (count, modes)))
    return sizes * np.exp(2j * np.pi * random.random((count, modes)))


def _modes(amplitudes: np.ndarray, frequencies: np.ndarray, wavenumbers: np.ndarray) -> PlaneWaves:
    """Re sum amplitudes exp(i frequencies t) sin(wavenumbers z), as two opposite waves for each mode."""
    signed = np.broadcast_to(
        np.concatenate([wavenumbers, -wavenumbers]), (len(amplitudes), 2 * len(wavenumbers))
    )
    return PlaneWaves(
        np.hstack([amplitudes, -amplitudes]) / 2, np.stack([np.tile(frequencies, 2), signed], axis=-1)
    )
