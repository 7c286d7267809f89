"""Callbacks that the tests hand to the real program through `--trainer.callbacks`."""

import atexit
import hashlib
import json
import os
import resource
import signal
import time
from pathlib import Path

import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import CSVLogger

from sno import SnoError


def digest(*tensors):
    return hashlib.sha256(b"".join(t.detach().cpu().numpy().tobytes() for t in tensors)).hexdigest()


def signal_children(number):
    """W&B's service is the only child."""
    children = [
        pid for path in Path("/proc/self/task").glob("*/children") for pid in path.read_text().split()
    ]
    assert children
    for pid in children:
        os.kill(int(pid), number)
    time.sleep(1)


class BrokenLogger(CSVLogger):
    def log_metrics(self, *_, **__):
        raise ConnectionError("no route")

    save = finalize = log_metrics


class Mishap(Callback):
    """Does what MISHAP says: `<stage> <step, start or end> <action> [rank]`."""

    def happen(self, trainer, moment):
        stage, when, action, *rank = os.environ.get("MISHAP", "- - -").split()
        here = (trainer.datamodule.stage, str(moment), trainer.global_rank)
        if (stage, when, int(rank[0]) if rank else 0) != here:
            return
        if action == "fill-disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        elif action == "die-saving":  # SIGXFSZ, which Python ignores, then kills the process in mid-write
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        elif action == "end-job":  # as a scheduler does, to W&B and to whatever reads the output too
            signal_children(signal.SIGTERM)
            reader, writer = os.pipe()
            os.close(reader)
            os.dup2(writer, 1)
            os.dup2(writer, 2)
            os.kill(os.getpid(), signal.SIGTERM)
        elif action == "kill-wandb":
            signal_children(signal.SIGKILL)
        elif action == "refuse":
            raise SnoError("a fault of this rank alone.")
        elif action == "nan":
            next(p for p in trainer.lightning_module.parameters() if p.requires_grad).data.fill_(torch.nan)
        else:
            os.kill(os.getpid(), signal.Signals[action])

    def setup(self, trainer, pl_module, stage):
        self.happen(trainer, "start")

    def on_train_batch_start(self, trainer, *_):
        self.happen(trainer, trainer.global_step + 1)

    def on_fit_end(self, trainer, pl_module):
        self.happen(trainer, "end")


class Dawdle(Callback):
    """Slows the operator in a SLURM job's first two attempts, to give the test time to interrupt them."""

    def on_train_batch_end(self, trainer, *_):
        attempt = int(os.environ.get("SLURM_RESTART_COUNT", 0))
        if trainer.datamodule.stage == "operator" and attempt < 2:
            Path(trainer.default_root_dir, f"attempt{attempt}").touch()
            time.sleep(0.3)


class Linger(Callback):
    """Keeps the other ranks alive after rank 0 has ended, so that a launcher's SIGTERM finds them."""

    def on_train_start(self, trainer, pl_module):
        if trainer.datamodule.stage == "operator" and not trainer.is_global_zero:
            atexit.register(time.sleep, 4)


class Witness(Callback):
    """Writes what each rank saw to `<stage>/rank<r>.json`."""

    def __init__(self):
        self.batches = []
        self.low_precision = False

    def on_train_start(self, trainer, pl_module):
        def note(module, inputs, output):
            self.low_precision |= getattr(output, "dtype", None) == torch.bfloat16

        for module in pl_module.modules():
            module.register_forward_hook(note)

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.batches.append(digest(batch.u))

    def teardown(self, trainer, pl_module, stage):
        record = {
            "batches": self.batches,
            "low_precision": self.low_precision,
            "state": digest(*pl_module.state_dict().values()),
            "metrics": {name: float(value) for name, value in trainer.callback_metrics.items()},
        }
        Path(trainer.default_root_dir, f"rank{trainer.global_rank}.json").write_text(json.dumps(record))
