"""No wrong answer is trusted, and `sno test --stress` says so when one is."""

import json

import pytest

import sno
from sno.commands.test import run
from sno.errors import SnoError
from sno.evaluation.stress.verdicts import WRONG, judge, stress_cases, wrongly_trusted
from sno.solving.solution import Solution


def test_the_command_reports_wrong_answers_as_untrusted(trained, tmp_path, capsys):
    run([str(trained("reaction_diffusion")), "--stress", "--json", str(tmp_path / "stress.json")])
    answers = [row["finetuned"] for row in json.loads((tmp_path / "stress.json").read_text())["rows"]]
    wrong = [answer for answer in answers if answer["error"] > WRONG]
    assert len(wrong) >= 3 and all(answer["warnings"] and not answer["trusted"] for answer in wrong)
    assert all(answer["trusted"] for answer in answers if answer["error"] < 1e-3)
    assert f"off: 0 of {2 * len(answers)} answers" in capsys.readouterr().out


def test_no_wrong_rollout_is_trusted(trained):
    model = sno.load(trained("viv"))
    rows = [judge(model, name, case) for name, case in stress_cases("viv")]
    assert rows[0]["finetuned"]["error"] < 1e-4
    assert sum(row["finetuned"]["error"] > WRONG for row in rows) >= 5
    assert not wrongly_trusted(rows)


def test_a_wrongly_trusted_answer_fails_the_command(trained, monkeypatch, capsys):
    monkeypatch.setattr(Solution, "trusted", True)
    with pytest.raises(SnoError, match="wrong answers were marked trusted"):
        run([str(trained("viv")), "--stress"])
    assert "WRONGLY" in capsys.readouterr().out


def test_what_stress_cannot_do_is_refused():
    with pytest.raises(SnoError, match="no stress cases"):
        stress_cases("manufactured")
    with pytest.raises(SnoError, match="fixed list"):
        run(["viv", "--stress", "--count", "3"])
