"""What a job is given, against what the run asks for."""

import os
import signal
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch

from sno import SnoError
from sno.training import checkpoints, launch
from sno.training.cli import FitCLI
from sno.training.signals import StopRequest

BATCH = {
    "SLURM_JOB_ID": "7",
    "SLURM_NTASKS": "1",
    "SLURM_PROCID": "0",
    "SLURM_LOCALID": "0",
    "SLURM_NODEID": "0",
}
TWO_TASKS = BATCH | {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2"}


@pytest.fixture
def trainer_in(monkeypatch):
    def build(variables, **options):
        others = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "CUDA_"))}
        monkeypatch.setattr(os, "environ", others | variables)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
        return FitCLI("any", {"trainer": options}).trainer

    return build


@pytest.mark.parametrize(
    ("variables", "devices", "message"),
    [
        (BATCH, 2, "2 ranks, but a SLURM job without srun has 1"),
        ({"SLURM_NTASKS": "1"}, 2, "without srun"),
        (TWO_TASKS, 2, "without srun"),  # would wait for ever for the second
        (BATCH | {"SLURM_STEP_ID": "0"}, 2, "2 ranks, but srun started 1"),
        (TWO_TASKS | {"SLURM_STEP_ID": "0"}, 1, "1 rank, but srun started 2"),
        (TWO_TASKS | {"SLURM_STEP_ID": "0"}, "auto", "1 rank, but srun started 2"),
        ({"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "2"}, 1, "torchrun started 2"),
        ({"SLURM_JOB_GPUS": "0"}, 1, "was given GPUs .SLURM_JOB_GPUS=0."),
        ({"SLURM_GPUS_ON_NODE": "4"}, 1, "was given GPUs"),
        ({"PBS_JOBID": "7", "CUDA_VISIBLE_DEVICES": "0,1"}, 1, "was given GPUs"),
    ],
)
def test_a_mismatch_is_refused(trainer_in, variables, devices, message):
    with pytest.raises(SnoError, match=message):
        trainer_in(variables, devices=devices)


def test_what_matches_or_was_asked_for_is_not(trainer_in):
    assert trainer_in(BATCH | {"CUDA_VISIBLE_DEVICES": "NoDevFiles"}).world_size == 1
    assert trainer_in(BATCH | {"SLURM_JOB_GPUS": "0"}, accelerator="cpu").world_size == 1
    assert trainer_in(TWO_TASKS | {"SLURM_STEP_ID": "0"}, devices=2).world_size == 2
    assert trainer_in({"SLURM_JOB_ID": "7"}, devices=2).world_size == 2


@pytest.mark.parametrize(("save_seconds", "interval"), [(0.1, 60), (20, 500), (200, 5000)])
def test_saving_takes_under_a_twentieth_of_a_run(monkeypatch, tmp_path, save_seconds, interval):
    """On a simulated clock. 2 GB at 100 MB/s take 20 seconds."""
    clock, saves = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def save(*_, **__):
        saves.append(clock.now)
        clock.now += save_seconds

    strategy = SimpleNamespace(checkpoint_io=None, broadcast=lambda value: value)
    trainer = SimpleNamespace(
        world_size=1, accumulate_grad_batches=1, max_steps=50_000, save_checkpoint=save, strategy=strategy
    )
    default = FitCLI("any", {"trainer": {"accelerator": "cpu"}}).config.checkpoint_seconds
    checkpointer, module = checkpoints.Checkpointer(tmp_path, default, StopRequest()), torch.nn.Identity()
    for step in range(trainer.max_steps):
        clock.now, trainer.global_step = clock.now + 1, step + 1
        checkpointer.on_train_batch_end(trainer, module, None, None, step)
    assert len(saves) * save_seconds < 0.05 * clock.now
    assert saves[2] - saves[1] - save_seconds == pytest.approx(interval, abs=checkpoints.POLL_STEPS + 1)


@pytest.mark.parametrize(("platform", "sent"), [("linux", 1), ("win32", 0)])
def test_ctrl_c_is_passed_on_only_where_it_can_be(monkeypatch, platform, sent):
    monkeypatch.setattr(launch, "sys", SimpleNamespace(platform=platform))
    job = Mock()
    launch.pass_on(signal.SIGINT, job)
    assert job.send_signal.call_count == sent
