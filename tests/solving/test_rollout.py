import numpy as np
import pytest
import yaml

import sno
from sno import SnoError
from sno.solving.model import Model

Z = np.linspace(0, 240, 61)


def test_a_riser_rings_down_over_400_windows_and_a_part():
    riser = sno.load("viv")
    constants, k = riser.problem.constants, 3 * np.pi / 240
    damping = constants["zeta"] * constants["omega_n"]
    frequency = np.sqrt(constants["tension"] / constants["mu"] * k**2 - damping**2)

    def exact(t, z):
        return np.exp(-damping * t) * np.cos(frequency * t) * np.sin(k * z) + np.sin(t) * z / 240

    def lift(t, z):
        return constants["mu"] * (2 * damping * np.cos(t) - np.sin(t)) * z / 240

    def velocity(t, z):
        return -damping * np.sin(k * z) + z / 240

    solution = riser.solve(f=lift, u0=exact, v0=velocity, left=0, right=exact, until=400.4)
    times = np.array([399.2, 0, 1, 17.5, 400.4, 3.3])
    assert solution.on_grid(t=times, z=Z) == pytest.approx(exact(times[:, None], Z), abs=5e-4)
    assert solution(np.c_[times, Z[10:16]]) == pytest.approx(exact(times, Z[10:16]), abs=5e-4)
    assert np.isnan(solution([[400.5, 1], [-0.1, 1]])).all()
    assert np.isnan(solution.on_grid(t=[400.5], z=Z)).all()


def test_an_undamped_beam_keeps_its_amplitude(trained):
    frequency = np.sqrt(0.002 * (2 * np.pi) ** 4 + (2 * np.pi) ** 2)
    solution = sno.load(trained("beam")).solve(f=0, u0="sin(2*pi*z)", v0=0, until=40)
    times = np.linspace(39, 40, 20)
    assert solution.on_grid(t=times, z=[0.25])[:, 0] == pytest.approx(np.cos(frequency * times), abs=3e-3)


def test_real_growth_is_kept_and_each_window_is_finetuned(quick):
    logistic = "{equation: u_t - u + u^2 = 0, domain: {t: [0, 1]}, conditions: {u0: {at: t = 0, gives: u}}}"
    starts, times = np.array([[0.01], [0.5]]), np.linspace(0, 7.5, 40)
    solution = Model(quick(yaml.safe_load(logistic))).solve(u0=starts[:, 0], until=7.5)
    assert solution(times) == pytest.approx(1 / (1 + (1 / starts - 1) * np.exp(-times)), rel=1e-4)


@pytest.mark.parametrize(
    ("equation", "extra", "until", "message"),
    [
        ("u_t + t*u", {}, 3, "depend on t"),
        ("u_t + u", {"equals": 0}, 3, "without its 'equals'"),
        ("u_t + u", {}, 1e9, "above the limit"),
        ("u_t + u", {}, -1, "finite time after"),
        ("u_t + u", {}, float("nan"), "finite time after"),
    ],
)
def test_what_cannot_be_continued_is_refused(quick, equation, extra, until, message):
    start = {"u0": {"at": "t = 0", "gives": "u", **extra}}
    model = Model(quick({"equation": f"{equation} = f", "domain": {"t": [0, 1]}, "conditions": start}))
    with pytest.raises(SnoError, match=message):
        model.solve(**dict.fromkeys(model.problem.inputs, 1), until=until)


def test_chaos_is_not_trusted_past_its_horizon(quick):
    pendulum = """{equation: u_tt + 0.3*u_t + 9.81*sin(u) = f, domain: {t: [0, 2]},
                   conditions: {u0: {at: t = 0, gives: u}, v0: {at: t = 0, gives: u_t}}}"""
    model = Model(quick(yaml.safe_load(pendulum)))
    assert model.solve(f="cos(2*t)", u0=1, v0=0, until=44).trusted
    assert model.solve(f="8*cos(2*t)", u0=1, v0=0, until=10).trusted
    assert "chaos" in " ".join(model.solve(f="8*cos(2*t)", u0=1, v0=0, until=44).warnings)


@pytest.mark.parametrize("rate", [0.5, 8])
def test_a_mode_that_grows_in_the_equation_is_not_taken_for_spurious(quick, rate):
    conditions = {"u0": {"at": "t = 0", "gives": "u"}, "ends": {"at": "boundary", "gives": "u", "equals": 0}}
    problem = {"equation": f"u_t = u_xx + {rate + 1}*u", "domain": {"t": [0, 1], "x": [0, np.pi]}}
    model = Model(quick(problem | {"conditions": conditions}, {"grid": {"t": 24, "x": 16}}))
    assert model.solve(u0="sin(x)", until=3)([[3, np.pi / 2]]) == pytest.approx(np.exp(3 * rate), rel=1e-2)
