import csv
import json
import re
import typing

import pytest
import yaml
from lightning.pytorch import Trainer

import sno
from sno.cli import main
from sno.training.cli import SETTINGS, FitCLI
from sno.training.keys import FIXED_TRAINER_OPTIONS
from sno.training.trainer import NUMBER_OPTIONS


def test_a_fit_prints_bars_and_a_closing_table_and_nothing_else(undisturbed):
    run_dir, result = undisturbed
    bars = [line for line in result.stderr.splitlines() if line.strip()]
    assert all(re.match(r"(encoder|operator) *: +\d+%\|", line) for line in bars), result.stderr
    assert "30/30" in result.stderr and "90/90" in result.stderr
    assert re.match(
        r"Training on cpu: 1 rank on 1 node.\nFitting the linear path.\s+stage +steps +time\n", result.stdout
    )
    assert result.stdout.strip().endswith(str(run_dir / "model.safetensors"))
    shown = dict(re.findall(r"(linear path|zero-shot|finetuned) +(\S+) %", result.stdout))
    assert float(shown["finetuned"]) < float(shown["zero-shot"]) < float(shown["linear path"])
    results = json.loads((run_dir / "results.json").read_text())
    assert float(shown["zero-shot"]) == pytest.approx(100 * results["operator/zero_shot"], rel=0.01)


def test_csv_logs_have_both_errors_at_every_validation(undisturbed):
    with open(undisturbed[0] / "logs" / "version_0" / "metrics.csv") as file:
        rows = list(csv.DictReader(file))
    validations = [row for row in rows if row["operator/zero_shot"]]
    assert [int(row["step"]) for row in validations] == [39, 79, 90]
    assert all(
        float(row["operator/finetuned"]) < float(row["operator/before_finetuning"]) for row in validations
    )
    assert sum(bool(row["operator/loss"]) for row in rows) == 9
    assert not (undisturbed[0] / "wandb").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--steps.operater 5", "Did you mean 'operator'?"),
        ("--stepz.encoder 5", "Did you mean 'steps.encoder'?"),
        ("--run-dir x", "Did you mean 'run_dir'?"),
        ("--devices 2", "Did you mean 'trainer.devices'?"),
        ("--steps 5", "is a section"),
        ("--steps.encoder many", "steps.encoder must be a whole number, not 'many'"),
        ("--steps.encoder", "expected one argument"),
        ("--steps.operator -1", "steps.operator"),
        ("--seed -1", "seed"),
        ("--trainer.max_epochs 3", "set steps.encoder and steps.operator instead"),
        ("--trainer.precision 16-true", "Use 32-true or bf16-mixed"),
        ("--trainer.val_check_interval 0.5", "whole number"),
        ("--trainer.accelerator abacus", "abacus"),
        ("--trainer.strategy ddp_spawn", "Use auto or ddp"),
        ("--trainer.devices 100000", "above the limit"),
        ("--problem.equaton u=f", "Did you mean 'equation'?"),
        ("--problem.domain.x [0,", "not a YAML value"),
        ("stray", "stray"),
    ],
)
def test_a_wrong_flag_gets_one_line(tiny, tmp_path, capsys, flags, message):
    assert main(["fit", "--config", str(tiny), "--run_dir", str(tmp_path / "run"), *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"operator": {"widht": 8}}, "Did you mean 'width'?"),
        ({"prior": {"scales": [1]}}, "belongs under 'problem'"),
        ({"wandb": False}, "wandb.enabled"),
        ({"steps": {"encoder": 2.5}}, "steps.encoder must be a whole number"),
        ({"problem": None}, "no 'problem' block"),
    ],
)
def test_a_wrong_config_names_the_key(tiny, tmp_path, change, message):
    with pytest.raises(sno.SnoError, match=re.escape(message)):
        sno.fit(yaml.safe_load(tiny.read_text()) | change, tmp_path)


def test_flags_override_the_config_and_the_folder_takes_its_name(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = ["--steps.encoder=3", "--steps.operator", "2", "--problem.parameters.D", "5e-2"]
    assert main(["fit", "--config", str(tiny), *flags]) == 0
    assert sno.load("runs/tiny").problem.constants["D"] == 0.05
    assert json.loads((tmp_path / "runs/tiny/results.json").read_text())["operator/steps"] == 2


def test_no_option_is_left_to_the_order_of_a_union_of_int_and_float():
    def ambiguous(section):
        hints = typing.get_type_hints(section.__init__)
        return {key for key, hint in hints.items() if {int, float} <= set(typing.get_args(hint))}

    assert ambiguous(Trainer) - FIXED_TRAINER_OPTIONS.keys() == NUMBER_OPTIONS.keys()
    assert not any(map(ambiguous, SETTINGS.values()))


@pytest.mark.parametrize("union", [int | float | None, float | int | None])
def test_counts_stay_whole_in_either_order(monkeypatch, union):
    for key in NUMBER_OPTIONS:
        monkeypatch.setitem(Trainer.__init__.__annotations__, key, union)
    config = {"trainer": {"val_check_interval": 7, "accelerator": "cpu"}}
    trainer = FitCLI("any", config, ["--trainer.gradient_clip_val", "2"]).trainer
    found = trainer.limit_val_batches, trainer.val_check_interval, trainer.gradient_clip_val
    assert repr(found) == "(4, 7, 2.0)"
