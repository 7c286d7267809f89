"""The generated problems' answers are right, and `sno test --blind` counts verdicts on them rightly."""

import json
from math import comb

import numpy as np
import pytest
import sympy

from sno.cli import main
from sno.commands.test import BLIND_PROBLEMS
from sno.evaluation.blind.families import FAMILIES, generate
from sno.evaluation.blind.judge import errors_of, judge
from sno.evaluation.blind.solvers import converged
from sno.evaluation.blind.tally import format_blind, tally
from sno.solving.solution import Solution

SEEDS = {generate(seed)[0]: seed for seed in range(1000, 1000 + len(FAMILIES))}


def fields(trial, points):
    """Each unknown, as (instances, n)."""
    values = np.moveaxis(np.atleast_3d(trial.answer(*points.T)), -1, 0)
    return dict(zip(trial.problem.get("unknowns", "u"), values, strict=True))


def derivatives(trial, names, points, step):
    """Central differences, from one call of the answer, so that a solver's own error cancels."""
    coordinates = list(trial.bounds)
    shifts, weights = [], []
    for row, name in enumerate(names):
        letters = name[2:]
        along = np.array([coordinate in letters for coordinate in coordinates])
        for index in range(len(letters) + 1):
            shifts.append((len(letters) / 2 - index) * step * along)
            size = (-1) ** index * comb(len(letters), index) / (step @ along or 1) ** len(letters)
            weights.append(size * np.eye(len(names))[row])
    values = fields(trial, np.concatenate([points + shift for shift in shifts]))
    return {
        name: column @ values[name[0]].reshape(-1, len(shifts), len(points))
        for name, column in zip(names, np.transpose(weights), strict=True)
    }


def read(value, points):
    return value(*points.T) if callable(value) else np.reshape(value, (-1, 1))


def conductivity(trial, x):
    return sympy.lambdify("x", sympy.sympify(trial.problem["define"]["k"].replace("step", "Heaviside")))(x)


@pytest.mark.parametrize("family", SEEDS)
def test_the_answers_meet_the_equation_and_the_start(family):
    _, trial = generate(SEEDS[family])
    rng = np.random.default_rng(0)
    points = trial.points(rng)
    step, points = (
        1e-5 * np.ptp(points, axis=0) * (20 if family == "dispersion" else 1),
        rng.choice(points, 30),
    )
    given = dict(zip(trial.bounds, points.T, strict=True))
    given |= {name: read(value, points) for name, value in trial.inputs.items()}
    if "define" in trial.problem:
        given["k"] = conductivity(trial, given["x"])
    for equation in np.atleast_1d(trial.problem["equation"]):
        # k is constant on each side of its jump.
        left, right = (
            equation.replace("(k*u_x)_x", "k*u_xx").replace("div(k*grad(u))", "u_xx + u_yy").split("=")
        )
        terms = sympy.Add.make_args(sympy.expand(sympy.sympify(f"{left} - ({right})")))
        symbols = sorted(map(str, sympy.Tuple(*terms).free_symbols))
        known = given | derivatives(trial, [name for name in symbols if name not in given], points, step)
        parts = np.broadcast_arrays(*sympy.lambdify(symbols, terms)(*map(known.get, symbols)))
        assert np.median(np.abs(sum(parts)).max(1) / np.abs(parts).max((0, 2))) < 1e-3
    start = points * (np.arange(points.shape[1]) > 0)
    for name, values in fields(trial, np.concatenate([start, points])).items():
        if f"{name}0" in trial.inputs:
            gap = values[:, : len(start)] - read(trial.inputs[f"{name}0"], start)
            assert np.abs(gap).max() < 1e-9 * np.abs(values).max()


def test_the_flux_is_continuous_where_the_conductivity_jumps():
    _, trial = generate(SEEDS["layered_wall"])
    x = float(trial.problem["define"]["k"].split()[-1][:-1]) * (1 + 1e-7 * np.array([-1, 0, 1]))
    before, after = (conductivity(trial, x[::2]) * np.diff(trial.answer(x)) / np.diff(x)).T
    assert before == pytest.approx(after, abs=1e-3)


def around(trial, radius):
    z = radius * np.exp(1j * np.arange(7))
    return trial.answer(z.real, z.imag)


def test_the_coated_pipe_meets_its_bore_and_passes_the_flux_on():
    _, trial = generate(SEEDS["coated_pipe"])
    shape, k = trial.problem["domain"]["shape"], trial.problem["parameters"]["k"]
    assert around(trial, shape["cut"]["bore"]["radius"]) == pytest.approx(
        trial.problem["conditions"]["water"]["equals"]
    )
    before, after = np.diff(
        [around(trial, shape["add"]["core"]["radius"] * (1 + 1e-6 * n)) for n in (-1, 0, 1)], axis=0
    )
    assert np.abs(k["core"] * before - k["shell"] * after).max() < 1e-3 * np.abs(k["core"] * before).max()


def test_the_answers_on_meshes_meet_their_fixed_sides():
    notch, drum, electrode = (generate(SEEDS[name])[1] for name in ("notch", "drum", "electrode"))
    line, (x, y) = np.linspace(0.1, 0.5, 5), notch.problem["domain"]["shape"]["cut"]["wedge"]["polygon"][1]
    assert np.allclose([notch.answer(x * line, side * y * line) for side in (-1, 1)], 0)
    assert np.allclose(drum.answer(line * drum.bounds["t"][1], np.cos(line), np.sin(line)), 0)
    x = line * electrode.bounds["x"][1]
    assert np.allclose(electrode.answer(x, 0 * x), 0)
    assert np.abs(electrode.answer(-x, 1e-5 * x) - electrode.answer(-x, 0 * x)).max() < 1e-8


def test_by_default_every_family_comes_twice():
    assert BLIND_PROBLEMS == 2 * len(FAMILIES) == 2 * len(SEEDS)


def test_a_reference_that_has_not_converged_is_withheld():
    answer = converged(lambda fineness, t: np.sin(t) + np.array([[1e-6], [1e-2]]) / fineness)
    assert np.isfinite(answer(np.arange(9.0))).all((1, 2)).tolist() == [True, False]


def test_the_worst_unknown_counts_and_an_offset_hides_nothing():
    wave = np.array([1.0, -1.0])
    reference = np.stack([wave, 300 + wave], -1)[None]
    error, off = errors_of(reference + np.array([0.01, 0.3]), reference)
    assert (error[0], off[0]) == pytest.approx((0.01, 0.3))


def test_the_counts():
    keys = ("off", "error", "estimate", "trusted")
    figures = [
        (0.2, 0.1, 0.01, True),
        (None, None, None, True),
        (0.2, 0.2, 0.1, False),
        (1e-3, 1e-3, 1, False),
    ]
    answers = [dict(zip(keys, one, strict=True), way="finetuned", instance=0) for one in figures]
    row = {"family": "duct", "seed": 1016, "answers": answers, "warnings": {"finetuned": ["too rough"]}}
    counts = {"problems": 1, "answers": 4, "wrong": 3, "wrong_trusted": 2, "right": 1, "right_distrusted": 1}
    assert tally([row]) == counts | {"estimate_within_3": 0.25}
    text = format_blind([row | {"refused": {}, "without_reference": 0}])
    assert "duct, seed 1016, finetuned\n    instance 0: 20 % off, estimate 1 %" in text
    assert "warning: too rough" in text


@pytest.mark.parametrize(("trusted", "status"), [(False, 0), (True, 2)])
def test_the_command_fails_if_a_wrong_answer_is_trusted(trusted, status, tmp_path, monkeypatch):
    monkeypatch.setattr(Solution, "trusted", np.full(8, trusted))
    path = tmp_path / "blind.json"
    arguments = ["--blind", "--seed", str(SEEDS["hot_spot"]), "--count", "1", "--json", str(path)]
    assert main(["test", *arguments]) == status
    report = json.loads(path.read_text())
    assert report["answers"] == 16 and report["wrong"] > 0
    assert report["wrong_trusted"] == trusted * report["wrong"]


def test_a_model_is_refused(capsys):
    assert main(["test", "poisson", "--blind"]) == 2
    assert "its own models" in capsys.readouterr().err


def test_a_vibration_that_the_grid_barely_holds_is_estimated_in_full():
    answers = [one for one in judge(60)["answers"] if one["way"] == "finetuned"]
    assert generate(60)[0] == "stiff_string" and max(one["off"] for one in answers) > 0.05
    assert all(one["error"] < 1.3 * one["estimate"] for one in answers)


@pytest.mark.parametrize(
    "seed, family",
    [(95, "warm_plate"), (4212, "membrane"), (5216, "duct"), (5041, "logistic"), (268, "invasion")],
)
def test_a_regressions_own_blind_spots_are_seen_by_another_method(seed, family):
    """A source that the basis cuts off, resonances that it shifts, and growth over many windows."""
    row = judge(seed)
    wrong = [one for one in row["answers"] if one["off"] > 0.05]
    assert row["family"] == family and wrong and not any(one["trusted"] for one in wrong)
