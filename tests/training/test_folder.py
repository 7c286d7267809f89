import json
import shutil

import pytest
import torch
from filelock import FileLock

import sno
from sno import SnoError

WITNESS = {"callbacks": [{"class_path": "probes.Witness"}]}


@pytest.fixture
def finished(undisturbed, tmp_path):
    return shutil.copytree(undisturbed[0], tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def batches(run_dir, stage):
    return json.loads((run_dir / stage / "rank0.json").read_text())["batches"]


def test_a_finished_run_is_reported_and_left_alone(fit_here, finished, capsys):
    before = contents(finished)
    fit_here(finished)
    assert "already finished" in capsys.readouterr().out
    assert contents(finished) == before


def test_the_saved_config_describes_the_same_run(finished, tiny, capsys, monkeypatch):
    monkeypatch.syspath_prepend(tiny.parent)  # the config names the probes
    assert sno.fit(finished / "config.yaml", finished).name == "tiny"
    assert "already finished" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"problem.parameters.D": 0.2}, "problem.parameters.D was 0.1 and is now 0.2"),
        ({"operator.width": 16}, "operator.width was 32 and is now 16"),
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"steps.operator": 50}, "steps.operator was 90 and is now 50"),
        ({"steps.operator": 100, "trainer.precision": "bf16-mixed"}, "trainer.precision was 32-true"),
    ],
)
def test_a_changed_config_is_refused_with_the_reason(fit_here, finished, change, reason):
    before = contents(finished)
    with pytest.raises(SnoError, match=reason):
        fit_here(finished, **change)
    assert contents(finished) == before


def test_a_second_job_is_refused(fit_here, finished):
    with FileLock(finished / ".lock"), pytest.raises(SnoError, match="another job"):
        fit_here(finished)


def test_a_running_job_holds_the_lock(fit_here, tmp_path, monkeypatch):
    def probe(*_):
        FileLock(tmp_path / ".lock").acquire(timeout=0)

    monkeypatch.setattr("sno.training.callbacks.Throughput.on_train_start", probe)
    with pytest.raises(SnoError, match="lock"):
        fit_here(tmp_path)


@pytest.mark.parametrize("name", ["model.safetensors", "config.yaml"])
def test_files_that_no_run_wrote_are_not_overwritten(fit_here, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(SnoError, match="another run_dir"):
        fit_here(tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_damaged_checkpoint_is_named(fit_here, finished):
    checkpoint = finished / "operator" / "last.ckpt"
    checkpoint.write_bytes(checkpoint.read_bytes()[:5000])
    with pytest.raises(SnoError, match="last.ckpt is damaged"):
        fit_here(finished, steps={"operator": 100})


def test_more_operator_steps_continue_and_keep_the_old_model(
    fit_here, finished, undisturbed, differing_weights
):
    fit_here(finished, steps={"operator": 120}, trainer=WITNESS)
    further = batches(finished, "operator")
    assert len(further) == 30 and not set(further) & set(batches(undisturbed[0], "operator"))
    assert differing_weights(finished, undisturbed[0])
    assert not differing_weights(finished / "earlier" / "steps-30-90", undisturbed[0])


def test_more_encoder_steps_continue_it_and_restart_the_operator(fit_here, finished):
    fit_here(finished, steps={"encoder": 40}, trainer=WITNESS)
    assert [len(batches(finished, stage)) for stage in ("encoder", "operator")] == [10, 90]
    kept = torch.load(finished / "earlier" / "steps-30-90" / "operator.ckpt", weights_only=True)
    assert kept["global_step"] == 90


def test_a_reused_encoder_gives_the_same_model_without_training(
    fit_here, undisturbed, differing_weights, tmp_path
):
    fit_here(tmp_path, reuse_encoder=undisturbed[0])
    assert not (tmp_path / "encoder" / "last.ckpt").exists()
    assert differing_weights(tmp_path, undisturbed[0]) == []


def test_an_encoder_serves_another_operator_but_not_another_problem(fit_here, undisturbed, tmp_path):
    fit_here(tmp_path / "narrow", reuse_encoder=undisturbed[0], operator={"width": 16}, steps={"operator": 3})
    with pytest.raises(SnoError, match="trained for a different config: problem.prior"):
        fit_here(tmp_path / "rough", reuse_encoder=undisturbed[0], **{"problem.prior.scales": [9]})
    with pytest.raises(SnoError, match="holds no trained encoder"):
        fit_here(tmp_path / "lost", reuse_encoder=tmp_path / "nowhere")
