"""The error estimate against exact solutions, and each reason for distrust."""

import numpy as np
import pytest

import sno
from sno.solving import solution as solution_module
from sno.solving.model import Model

X = np.linspace(-1, 1, 801)
ENDS = {"left": {"at": "x = -1", "gives": "u"}, "right": {"at": "x = 1", "gives": "u"}}
AT_REST = {"left": 0, "right": 0}


def on_a_line(quick, equation, nodes=48, **more):
    problem = {"equation": equation, "domain": {"x": [-1, 1]}, "conditions": ENDS, **more}
    return Model(quick(problem, {"grid": {"x": nodes}}))


def error(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


def only_warning(solution):
    assert not solution.trusted
    (warning,) = solution.warnings
    return warning


@pytest.fixture(scope="module")
def reaction(trained):
    return sno.load(trained("reaction_diffusion"))


def test_the_zero_shot_estimate_follows_the_error(reaction):
    inputs = {"f": "-0.9 * sin(3*x) - sin(3*x)^3", "left": -np.sin(3), "right": np.sin(3)}
    rough, fine = (reaction.solve(finetune=finetune, **inputs) for finetune in (False, True))
    assert rough.error_estimate == pytest.approx(error(rough(X), np.sin(3 * X)), rel=0.1)
    assert "zero-shot" in only_warning(rough)
    assert fine.trusted and not fine.warnings and fine.error_estimate < 1e-5


@pytest.mark.parametrize("nodes", [24, 48])
def test_the_estimate_follows_a_slowly_converging_solution(quick, nodes):
    solution = on_a_line(quick, "u_xx = f", nodes).solve(f="6 * abs(x)", left=1, right=1)
    assert 1 / 3 < solution.error_estimate / error(solution(X), np.abs(X) ** 3) < 3


def test_a_rough_input_is_named_with_its_instance(quick):
    frequencies = np.array([[1], [40]]) * np.pi
    solution = on_a_line(quick, "u_xx = f").solve(f=lambda x: np.sin(frequencies * x), **AT_REST)
    assert solution.trusted.tolist() == [True, False]
    (warning,) = solution.warnings
    assert warning.startswith("f is rougher") and warning.endswith("(instance 1)")


def test_too_few_samples_are_not_trusted(reaction):
    def sampled(count):
        x = np.linspace(-1, 1, count)
        return reaction.solve(f=sno.Samples(x[:, None], np.sin(3 * np.pi * x)), **AT_REST)

    assert "too few samples" in only_warning(sampled(9))
    assert sampled(60).trusted


def test_a_layer_finer_than_the_basis_is_not_trusted(reaction):
    assert not reaction.solve(f=0, left=3000, right=0).trusted


def test_a_parameter_out_of_range_is_not_trusted(quick):
    model = on_a_line(quick, "u_xx - k * u = f", parameters={"k": [1, 2]})
    solution = model.solve(f=1, k=np.array([1, 2, 2.5]), **AT_REST)
    assert solution.trusted.tolist() == [True, True, False]
    assert "k leaves its trained range [1, 2]" in solution.warnings[0]


def test_a_problem_without_a_solution_is_not_trusted(quick):
    # Bratu's problem on this interval has solutions only for k under 0.878.
    model = on_a_line(quick, "u_xx + k * exp(u) = f", parameters={"k": [0.1, 2]})
    assert model.solve(f=0, k=0.5, **AT_REST).trusted
    assert "did not converge" in only_warning(model.solve(f=0, k=1.5, **AT_REST))


def test_a_resonance_is_not_trusted(quick):
    assert not on_a_line(quick, "u_xx + pi^2 / 4 * u = f").solve(f=1, **AT_REST).trusted


def test_a_long_thin_shape_is_not_trusted(trained):
    square = np.array([[1.0, -1], [1, 1], [-1, 1], [-1, -1]])
    model = sno.load(trained("poisson"))
    solution = model.solve(f=1, boundary=0, geometry=np.array([square, square * [1, 0.03]]))
    assert solution.trusted.tolist() == [True, False]
    assert any(warning.startswith("geometry") for warning in solution.warnings)


def test_a_zero_answer_is_trusted(reaction):
    assert reaction.solve(f=0, **AT_REST).trusted


def test_the_estimate_is_computed_once_and_only_when_asked(reaction, monkeypatch):
    calls, assess = [], solution_module.assess
    monkeypatch.setattr(solution_module, "assess", lambda *given: calls.append(1) or assess(*given))
    solution = reaction.solve(f=1, **AT_REST)
    solution(X)
    assert not calls
    assert solution.trusted and solution.error_estimate < 1e-4 and len(calls) == 1


def test_a_source_that_is_rough_only_through_the_nonlinear_term_raises_no_alarm():
    u, x = "sin(45 * x)", np.linspace(-1, 1, 500)  # the grid holds u, but not its cube
    solution = sno.load("reaction_diffusion").solve(f=f"-202.5 * {u} - {u}^3", left=u, right=u)
    assert np.abs(solution(x) - np.sin(45 * x)).max() < 1e-5 and solution.error_estimate < 1e-5


STRING = {
    "equation": "u_tt - 100^2*u_xx = f",
    "domain": {"t": [0, 1], "x": [0, 1]},
    "conditions": {
        "ends": {"at": "boundary", "gives": "u", "equals": 0},
        "u0": {"at": "t = 0", "gives": "u", "equals": 0},
        "v0": {"at": "t = 0", "gives": "u_t", "equals": 0},
    },
}


@pytest.mark.parametrize("path", ["dense", "factored"])
def test_a_vibration_that_the_grid_in_time_cannot_hold_is_estimated(quick, path):
    model = Model(quick(STRING, {"grid": {"t": 70, "x": 12}}, linear_path=path))
    solution, t, w = model.solve(f="sin(pi*x)*sin(60*t)"), np.linspace(0, 1, 4001), 100 * np.pi
    exact = (np.sin(60 * t) - 60 / w * np.sin(w * t)) / (w**2 - 60**2)
    error = np.linalg.norm(solution.on_grid(t=t, x=[0.5])[:, 0] - exact) / np.linalg.norm(exact)
    assert error > 0.15 and not solution.trusted and error / 3 < solution.error_estimate < 3 * error


def test_a_vibration_that_starts_at_a_cut_is_missed_by_no_check(quick):
    start = {"at": "t = 0", "gives": ["u", "u_t"], "equals": 0}
    problem = {
        "equation": "u_tt + 1e10*u = step(t - 0.5)",
        "domain": {"t": [0, 1]},
        "conditions": {"s": start},
    }
    solution = Model(quick(problem, {"grid": {"t": 12}, "cuts": {"t": [0.5]}})).solve()
    assert solution.error_estimate > 0.2 and "grid in time" in solution.warnings[0]


def test_a_short_window_keeps_the_real_solution(quick):
    problem = {
        "equation": "u_t + u*u_x - 0.01/pi*u_xx = 0",
        "domain": {"t": [0, 0.04], "x": [-1, 1], "periodic": ["x"]},
        "conditions": {"u0": {"at": "t = 0", "gives": "u"}},
    }
    solution = Model(quick(problem, {"grid": {"t": 8, "x": 101}})).solve(u0="-sin(pi*x)", until=0.2)
    x, nu = np.linspace(-1, 1, 41)[:, None], 0.01 / np.pi
    nodes, weights = np.polynomial.hermite.hermgauss(100)  # Cole and Hopf's integral
    y = x - 2 * np.sqrt(0.2 * nu) * nodes
    kernel = weights * np.exp(-np.cos(np.pi * y) / (2 * np.pi * nu))
    exact = -(np.sin(np.pi * y) * kernel).sum(1) / kernel.sum(1)
    assert solution.on_grid(t=[0.2], x=x)[0] == pytest.approx(exact, abs=3e-4) and solution.trusted


def test_a_base_does_not_hide_an_error(quick):
    conditions = {"u0": {"at": "t = 0", "gives": "u"}, "inlet": {"at": "x = 0", "gives": "u"}}
    model = Model(
        quick({"equation": "u_t + u_x = 0", "domain": {"t": [0, 5], "x": [0, 2]}, "conditions": conditions})
    )
    assert not model.solve(inlet=300, u0="300 + step(x - 0.5)*step(1 - x)").trusted
    assert model.solve(inlet="300 + sin(-t)", u0="300 + sin(x)").trusted
    assert model.solve(inlet=300, u0=300).trusted


def test_sources_that_do_not_balance_have_no_trusted_answer(quick):
    sealed = {"at": "boundary", "gives": "u_n", "equals": 0}
    model = Model(quick({"equation": "-u_xx = f", "domain": {"x": [0, 1]}, "conditions": {"ends": sealed}}))
    assert model.solve(f="cos(pi*x)").trusted
    assert "do not balance" in " ".join(model.solve(f="cos(pi*x) + 0.2").warnings)


def test_a_velocity_that_is_wrong_only_at_the_hand_over_counts(quick):
    start = {"u0": {"at": "t = 0", "gives": "u"}, "v0": {"at": "t = 0", "gives": "u_t"}}
    model = Model(
        quick(
            {"equation": "u_tt + u = f", "domain": {"t": [0, 26]}, "conditions": start}, {"grid": {"t": 20}}
        )
    )
    solution, t = model.solve(f="-0.51*cos(0.7*t)", u0=-0.95, v0=0, until=130), np.linspace(0, 130, 2000)
    exact = 0.05 * np.cos(t) - np.cos(0.7 * t)
    error = np.linalg.norm(solution(t) - exact) / np.linalg.norm(exact)
    assert error > 0.05 and not solution.trusted and solution.error_estimate > error / 3
