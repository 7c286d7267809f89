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
