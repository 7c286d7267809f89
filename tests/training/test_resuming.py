import signal

import pytest
import torch

from sno import SnoError


def saved_step(run_dir, stage):
    return torch.load(run_dir / stage / "last.ckpt", weights_only=True)["global_step"]


def test_a_run_that_meets_every_mishap_ends_with_the_undisturbed_weights(
    run_fit, undisturbed, differing_weights, tmp_path
):
    history = [  # mishap, exit status, then the stage and step of the latest checkpoint
        ("encoder 13 SIGTERM", 143, "encoder", 13),
        ("encoder 25 SIGKILL", -signal.SIGKILL, "encoder", 20),
        ("encoder end SIGKILL", -signal.SIGKILL, "encoder", 30),
        ("operator start SIGINT", 130, "operator", 1),
        ("operator 40 SIGUSR1", 138, "operator", 40),  # on a validation step
        ("operator 55 die-saving", -signal.SIGXFSZ, "operator", 50),
        ("operator 65 fill-disk", 2, "operator", 60),
        ("operator end SIGKILL", -signal.SIGKILL, "operator", 90),
    ]
    for mishap, status, stage, step in history:
        result = run_fit(tmp_path, "--checkpoint_seconds", 0, mishap=mishap)
        assert result.returncode == status, (mishap, result.stderr)
        assert "Traceback" not in result.stderr
        assert saved_step(tmp_path, stage) == step, mishap
        assert not (tmp_path / "model.safetensors").exists()
        if status > 0:
            assert f"{stage}/last.ckpt" in result.stderr and "same command" in result.stderr

    result = run_fit(tmp_path, "--checkpoint_seconds", 0)
    assert result.returncode == 0, result.stderr
    assert differing_weights(tmp_path, undisturbed[0]) == []
    assert not list(tmp_path.glob("*/.*")), "the half-written checkpoint is cleared away"


def test_resuming_with_accumulated_gradients_skips_no_batch(
    fit_here, differing_weights, tmp_path, monkeypatch
):
    options = {
        "steps": {"encoder": 4, "operator": 12},
        "trainer": {"accumulate_grad_batches": 2, "callbacks": [{"class_path": "probes.Mishap"}]},
    }
    fit_here(tmp_path / "whole", **options)
    monkeypatch.setenv("MISHAP", "operator 5 SIGTERM")
    with pytest.raises(SystemExit, match="143"):
        fit_here(tmp_path / "stopped", **options)
    fit_here(tmp_path / "stopped", **options)
    assert differing_weights(tmp_path / "whole", tmp_path / "stopped") == []


def test_a_signal_between_the_stages_keeps_the_encoder(
    fit_here, undisturbed, differing_weights, tmp_path, monkeypatch
):
    monkeypatch.setenv("MISHAP", "encoder end SIGTERM")
    with pytest.raises(SystemExit, match="143"):
        fit_here(tmp_path, trainer={"callbacks": [{"class_path": "probes.Mishap"}]})
    assert (tmp_path / "encoder" / "trained.ckpt").exists()
    assert not (tmp_path / "operator" / "last.ckpt").exists()
    fit_here(tmp_path)
    assert differing_weights(tmp_path, undisturbed[0]) == []


@pytest.mark.parametrize("step", [15, 90])  # after the last step, no later loss can show it
def test_nan_stops_the_run_and_names_the_last_good_checkpoint(fit_here, tmp_path, monkeypatch, step):
    monkeypatch.setenv("MISHAP", f"operator {step} nan")
    good = (step - 1) // 10 * 10
    with pytest.raises(SnoError, match=rf"NaN.*operator/last\.ckpt, from step {good}\b"):
        fit_here(tmp_path, checkpoint_seconds=0, trainer={"callbacks": [{"class_path": "probes.Mishap"}]})
    checkpoint = torch.load(tmp_path / "operator" / "last.ckpt", weights_only=True)
    assert checkpoint["global_step"] == good
    assert all(tensor.isfinite().all() for tensor in checkpoint["state_dict"].values())
    assert not (tmp_path / "model.safetensors").exists()
