"""The references of the self-sizing gallery solve what its configs state."""

import numpy as np
import pytest
from scipy.ndimage import label

from sno.evaluation.references import series
from sno.evaluation.references.exponential import solve_allen_cahn, solve_vorticity
from sno.evaluation.references.stream_function import solve_cavity
from sno.evaluation.rows import Settings, relative_errors
from sno.evaluation.suites import flows, sharp
from sno.formats.config import read_config


def slope(values, line, axis):
    return np.gradient(values, line, axis=axis, edge_order=2)


def balanced(*terms, within):
    """Away from the edges, where differences of differences are rough."""
    inner = tuple(slice(2, -2) for _ in terms[0].shape)
    return np.linalg.norm(sum(terms)[inner]) < within * max(np.linalg.norm(term[inner]) for term in terms)


@pytest.mark.parametrize("name", sharp.SUITES | flows.SUITES)
def test_the_configs_choose_no_sizes(name):
    config = read_config(f"gallery/{name}")[1]
    assert set(config) - {"examples"} == {"problem", "tolerance"} and "prior" not in config["problem"]


def test_the_shock_has_the_published_slope():
    """Basdevant and others, 1986: the steepest is -152.00516, at t = 1.6037/π."""
    u = series.shock(1, [1.6037 / np.pi], np.array([1e-6]), viscosity=0.01 / np.pi, fineness=1)
    assert u.item() / 1e-6 == pytest.approx(-152.00516, rel=1e-6)


def test_an_even_phase_grows_logistically():
    t = np.linspace(0, 1, 11)
    u = solve_allen_cahn(np.full(4, 0.1), t, diffusivity=1e-4, rate=5, steps=20)
    assert u[:, 0] == pytest.approx((1 + 99 * np.exp(-10 * t)) ** -0.5, rel=1e-7)


def test_the_series_meet_their_equations_and_starts():
    t, x = 0.3 + 1e-5 * np.arange(7), np.linspace(0, 1, 401)
    u = series.quench(t, x)
    assert balanced(slope(u, t, 0), -0.1 * slope(slope(u, x, 1), x, 1), within=1e-3)
    assert series.quench(np.array([0.01]), x)[0, 200] == pytest.approx(1)
    u, load = series.stiff_string(t, x), np.outer(np.sin(60 * t), np.sin(np.pi * x))
    assert balanced(slope(slope(u, t, 0), t, 0), -1e4 * slope(slope(u, x, 1), x, 1), -load, within=1e-3)
    u = series.narrow_pulse(t, x, x)
    u_tt, u_xx, u_yy = (slope(slope(u, line, axis), line, axis) for axis, line in enumerate((t, x, x)))
    assert balanced(u_tt, -u_xx, -u_yy, within=1e-3)
    assert np.allclose(series.narrow_pulse(np.zeros(1), x, x), np.exp(-5 * np.add.outer(x**2, x**2)))
    assert series.two_layers(np.array([0, 0.1, 0.3])) == pytest.approx([20, 20 - 25 * 2.5 / 2.55, -5])


def test_the_rod_radiates_what_it_is_given():
    instances = sharp.radiating_rod(Settings(count=2)).rows[0].take(slice(0, 1))
    x, kelvin = instances.grid["x"], 300 + instances.reference[0, :, 0]
    loss = 2 * 0.8 * 5.67e-8 / 0.005 * (kelvin**4 - 300**4)
    assert balanced(20 * slope(slope(kelvin, x, 0), x, 0), instances.inputs["q"](x)[0], -loss, within=3e-3)
    assert kelvin.max() > 500


def test_every_spot_has_divided():
    for v in sharp.gray_scott(Settings(count=2)).rows[0].take(slice(0, 2)).reference[..., 1]:
        assert [label(frame > frame.max() / 3)[1] for frame in v[[0, -1]]] == [1, 2]


def test_the_cavity_meets_its_walls_and_the_vorticity_equation():
    x = np.linspace(0, 1, 301)
    flow = solve_cavity(lambda x: np.sin(np.pi * x) ** 2, 100, x, x, terms=24)
    u, v = np.moveaxis(flow, -1, 0)
    assert np.allclose(u[:, -1], np.sin(np.pi * x) ** 2) and np.allclose(v[:, -1], 0)
    assert np.allclose([flow[0], flow[-1], flow[:, 0]], 0)
    w = (slope(v, x, 0) - slope(u, x, 1))[1:-1, 1:-1]
    x, u, v = x[1:-1], u[1:-1, 1:-1], v[1:-1, 1:-1]
    w_x, w_y = slope(w, x, 0), slope(w, x, 1)
    assert balanced(u * w_x, v * w_y, -(slope(w_x, x, 0) + slope(w_y, x, 1)) / 100, within=0.02)


def test_the_velocity_is_measured_as_one_vector():
    instances = flows.Velocities({}, np.array([[[3.0, 4.0]]]))
    assert instances.errors(np.array([[[3.0, 4.5]]])).tolist() == [[0.1]]


def test_the_vorticity_is_carried_the_right_way():
    """ψ = sin a + sin b, with a = 2πx and b = 2π(x + y), gives ψ_y w_x - ψ_x w_y = -(2π)⁴ cos a cos b."""
    line = 2 * np.pi * np.arange(16) / 16
    a, b = np.broadcast_arrays(line[:, None], line[:, None] + line)
    start = 4 * np.pi**2 * (np.sin(a) + 2 * np.sin(b))
    w = solve_vorticity(start, np.cos(b), np.array([0, 1e-7]), viscosity=0.01, steps=1)
    rate = (2 * np.pi) ** 4 * (np.cos(a) * np.cos(b) - 0.01 * (np.sin(a) + 4 * np.sin(b))) + np.cos(b)
    assert np.abs((w[1] - w[0]) / 1e-7 - rate).max() < 0.05


def test_the_torus_converges_from_starts_of_the_stated_size():
    spectra = flows.vorticity_spectra(200, seed=1)
    lowest = np.sqrt(2) * 7**1.5 * (4 * np.pi**2 + 49) ** -1.25
    assert spectra[:, flows.WAVES == 1, flows.WAVES == 0].real.std() == pytest.approx(lowest, rel=0.15)
    assert relative_errors(*(flows.run_torus(spectra[0], n, n // 6)[None] for n in (32, 48))) < 1e-3
