"""The generated problems' answers are right, and `sno test --blind` counts verdicts on them rightly."""

import json
from math import comb

import numpy as np
import pytest
import sympy

from sno.cli import main
from sno.evaluation.blind.families import FAMILIES, generate
from sno.evaluation.blind.judge import errors_of
from sno.evaluation.blind.solvers import converged
from sno.evaluation.blind.tally import format_blind, tally
from sno.solving.solution import Solution

SEEDS = {generate(seed)[0]: seed for seed in range(1000, 1000 + len(FAMILIES))}


def derivatives(trial, names, points, step):
    """Central differences, from one call of the answer, so that a solver's own error cancels."""
    coordinates = [name for name in trial.problem["domain"] if name != "periodic"]
    shifts, weights = [], []
    for row, name in enumerate(names):
        letters = name[2:]
        along = np.array([coordinate in letters for coordinate in coordinates])
        for index in range(len(letters) + 1):
            shifts.append((len(letters) / 2 - index) * step * along)
            size = (-1) ** index * comb(len(letters), index) / (step @ along or 1) ** len(letters)
            weights.append(size * np.eye(len(names))[row])
    values = trial.answer(*np.concatenate([points + shift for shift in shifts]).T)
    return np.einsum("sd,isn->din", weights, values.reshape(len(values), len(shifts), -1))


def read(value, points):
    return value(*points.T) if callable(value) else np.reshape(value, (-1, 1))


@pytest.mark.parametrize("family", SEEDS)
def test_the_answers_meet_the_equation_and_the_start(family):
    _, trial = generate(SEEDS[family])
    rng = np.random.default_rng(0)
    points = trial.points(rng)
    step, points = (
        1e-5 * np.ptp(points, axis=0) * (20 if family == "dispersion" else 1),
        rng.choice(points, 30),
    )
    left, right = trial.problem["equation"].split("=")
    terms = sympy.Add.make_args(sympy.expand(sympy.sympify(f"{left} - {right}")))
    symbols = sorted(map(str, sympy.Tuple(*terms).free_symbols))
    names = [name for name in symbols if name not in trial.inputs]
    known = dict(zip(names, derivatives(trial, names, points, step), strict=True))
    known |= {name: read(trial.inputs[name], points) for name in symbols if name in trial.inputs}
    parts = np.broadcast_arrays(*sympy.lambdify(symbols, terms)(**known))
    assert np.median(np.abs(sum(parts)).max(1) / np.abs(parts).max((0, 2))) < 1e-3
    if "u0" in trial.inputs:
        start = points * (np.arange(points.shape[1]) > 0)
        values = trial.answer(*np.concatenate([start, points]).T).reshape(len(parts[0]), 2, -1)
        assert np.abs(values[:, 0] - read(trial.inputs["u0"], start)).max() < 1e-9 * np.abs(values).max()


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
