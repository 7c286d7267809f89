import json

import numpy as np
import pytest

import sno
from sno.cli import main
from sno.models import file
from sno.training.quick import calibrated

ENDS = {"left": {"at": "x = 0", "gives": "u", "equals": 0}, "right": {"at": "x = 1", "gives": "u"}}
X = np.linspace(0.05, 0.95, 30)


def model_of(equation, parameters, conditions=ENDS, domain=None, grid=None):
    problem = {"equation": equation, "parameters": parameters, "conditions": conditions}
    config = {"problem": problem | {"domain": domain or {"x": [0, 1]}}, "steps": {"operator": 0}}
    config["encoder"] = {"grid": grid or {"x": 16}}
    return sno.Model(calibrated(config).requires_grad_(False))


def fin(m, s, x=X):
    """u_xx - m^2 u + s = 0, with u(0) = 0 and u(1) = 1."""
    return (np.sinh(m * x) * (1 - s / m**2) - np.sinh(m * (1 - x)) * s / m**2) / np.sinh(m) + s / m**2


def noisy(values, sigma=0.01, seed=0):
    return values + sigma * np.random.default_rng(seed).standard_normal(values.shape)


@pytest.fixture(scope="module")
def rod():
    return model_of("u_xx - m^2*u + s = 0", {"m": [0.5, 5], "s": [-3, 6]})


def test_values_and_errors_are_those_of_a_fit_to_the_closed_form(rod):
    from scipy.optimize import curve_fit

    readings = noisy(fin(3, 2))
    values, covariance = curve_fit(lambda x, m, s: fin(m, s, x), X, readings, [3, 2])
    found = sno.infer(rod, sno.Samples(X, readings), find=["m", "s"], right=1)
    errors = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(list(found.errors.values()), errors, rtol=5e-3)
    assert (abs(list(found.values.values()) - values) < 0.02 * errors).all()
    assert found.correlation[0, 1] == pytest.approx(covariance[0, 1] / errors.prod(), abs=1e-3)
    np.testing.assert_allclose(found.solution(X), fin(*found.values.values()), atol=1e-5)
    assert found.warnings == []


def test_the_intervals_hold_the_truth_in_95_of_100_trials():
    model = model_of("u_xx + s*cos(k*x) = 0", {"k": [1, 3], "s": [1, 9]})
    random, hits = np.random.default_rng(1), []
    for trial in range(200):
        k, s = random.uniform([1.3, 3], [2.7, 7])
        exact = s / k**2 * (np.cos(k * X) - 1 + X * (1 - np.cos(k))) + X
        found = sno.infer(model, sno.Samples(X, noisy(exact, 0.003, trial)), right=1)
        hits.append([low < x < high for x, (low, high) in zip((k, s), found.intervals.values(), strict=True)])
    assert np.mean(hits, 0).min() >= 0.9 and np.mean(hits, 0).max() <= 0.99


@pytest.mark.parametrize(
    "equation, parameters, message, lost",
    [
        ("u_xx - a*b*u + s = 0", {"a": [1, 9], "b": [1, 4]}, "cannot tell a and b apart", ["a", "b"]),
        ("u_xx - 9*u + s + 1e-9*a = 0", {"a": [1, 9]}, "one value of a from another", ["a"]),
        ("u_xx - a^2*u + s = 0", {"a": [-5, 5]}, r"this fit apart from a = -?(2\.99|3\.00)", []),
        ("u_xx - a*u + s = 0", {"a": [1, 7]}, "a is at the end of its range", []),
    ],
)
def test_what_the_readings_cannot_tell_is_said(equation, parameters, message, lost):
    model = model_of(equation, parameters | {"s": [-3, 6]})
    with pytest.warns(UserWarning, match=message):
        found = sno.infer(model, sno.Samples(X, noisy(fin(3, 2), 1e-3)), right=1)
    assert [name for name, error in found.errors.items() if error == np.inf] == lost
    if "end" not in message:
        assert found.values["s"] == pytest.approx(2, abs=0.05) and len(found.warnings) == 1


def test_a_system_weighs_each_quantity_by_its_own_noise_and_runs_past_the_window():
    starts = {name + "0": {"at": "t = 0", "gives": name} for name in "uv"}
    model = model_of(["u_t = v", "v_t = -k*u"], {"k": [1, 9]}, starts, {"t": [0, 1]}, {"t": 16})
    t = np.linspace(0, 2, 60)
    measured = {
        "u": sno.Samples(t, noisy(np.cos(2 * t), 1e-3)),
        "v^2": sno.Samples(t, noisy(4 * np.sin(2 * t) ** 2, 0.3, 1)),
    }
    found = sno.infer(model, measured, u0=1, v0=0)
    assert found.noise == pytest.approx({"u": 1e-3, "v^2": 0.3}, rel=0.25)
    assert found.errors["k"] == pytest.approx(4e-3 / np.linalg.norm(t * np.sin(2 * t)), rel=0.25)
    assert abs(found.values["k"] - 4) < 3 * found.errors["k"]
    with pytest.raises(sno.SnoError, match="Say which was measured"):
        sno.infer(model, measured["u"], u0=1, v0=0)


def test_a_given_noise_sets_the_errors_and_is_checked(rod):
    readings = sno.Samples(X, noisy(fin(3, 2)))
    fair = sno.infer(rod, readings, "m", noise=0.01, s=2, right=1)
    with pytest.warns(UserWarning, match="times the given noise"):
        bold = sno.infer(rod, readings, "m", noise=0.001, s=2, right=1)
    assert fair.errors["m"] == pytest.approx(10 * bold.errors["m"], rel=1e-3)


def test_a_zero_shot_bias_is_said(rod):
    found = sno.infer(rod, sno.Samples(X, noisy(fin(3, 2), 1e-4)), "s", m=3, right=1, finetune=False)
    assert found.warnings


@pytest.mark.parametrize(
    "measured, options, message",
    [
        (sno.Samples(X, X), {"find": ["M"]}, "not a parameter"),
        (sno.Samples(X, X), {"find": ["right"]}, "has no range"),
        (sno.Samples(X, X), {"find": ["m"], "m": 1}, "both given and to be found"),
        (sno.Samples(X, X), {"find": ["m"]}, "missing input: s"),
        (sno.Samples(X, X), {"s": [1, 2]}, "2 instances"),
        (sno.Samples(X, X), {"noise": -1}, "above 0"),
        (sno.Samples(100 * X, X), {}, "no value at x = 5"),
        (sno.Samples(X[:2], X[:2]), {}, "Add readings"),
        (sno.Samples(X, [X, X]), {}, "2 experiments"),
        (X, {}, "where they were taken"),
        ({"w": sno.Samples(X, X)}, {}, "'w'"),
    ],
)
def test_bad_requests_are_explained(rod, measured, options, message):
    with pytest.raises(sno.SnoError, match=message):
        sno.infer(rod, measured, right=1, **options)


def test_the_command_counts_repeated_readings_and_skips_gaps(rod, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    file.save(rod.operator, "rod.safetensors", "rod")
    x = np.tile(X, 2)
    readings = noisy(fin(3, 2, x))
    rows = [f"{a!r},{b!r}" for a, b in zip(x.tolist(), readings.tolist(), strict=True)]
    (tmp_path / "d.csv").write_text("\n".join(["x,u", *rows, "0.5,"]))
    command = ["infer", "rod.safetensors", "--measured", "d.csv", "--find", "m,s", "--set", "right=1"]
    assert main([*command, "--json", "fit.json", "--plot", "fit.png"]) == 0
    assert "Fitted 60 readings" in capsys.readouterr().out and (tmp_path / "fit.png").stat().st_size
    expected = sno.infer(rod, sno.Samples(x, readings), right=1)
    assert json.loads((tmp_path / "fit.json").read_text())["errors"] == pytest.approx(expected.errors)
    assert main([*command, "--json", "d.csv"]) == 2
