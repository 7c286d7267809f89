"""Work around the training steps: calibrating, finetuning at each validation, and timing."""

import time
from itertools import islice
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from sno.models.trainable import OperatorTransformer, RelativeL2
from sno.sampling.data import SamplerDataModule
from sno.solving.finetune import validate
from sno.training.progress import log_interval
from sno.training.ranks import announce

CALIBRATION_BATCHES = 8
FINETUNED_INSTANCES = 4  # per rank


class Calibration(Callback):
    """Fits the linear path before the first step, unless a checkpoint has brought it."""

    def __init__(self, data: SamplerDataModule) -> None:
        self.data = data

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, OperatorTransformer)
        if not pl_module.calibrated:
            announce(trainer, "Fitting the linear path.")  # minutes, for the largest bases
            pl_module.calibrate(islice(self.data.dataset("calibration"), CALIBRATION_BATCHES))


class FinetuningCallback(Callback):
    """Logs the error of a few validation instances, over all ranks, before and after finetuning."""

    def __init__(self, data: SamplerDataModule) -> None:
        self.data = data

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, OperatorTransformer)
        batch = next(iter(self.data.dataset("validation", batch_size=FINETUNED_INSTANCES)))
        values = validate(pl_module, batch)
        for key, name in (("zero_shot", "operator/before_finetuning"), ("finetuned", "operator/finetuned")):
            error = RelativeL2().to(pl_module.device)
            error.update(values[key], batch.u, weights=pl_module.space.weights)
            pl_module.log(name, error.compute())  # compute() is collective


class Throughput(Callback):
    """Logs the instances that all ranks together train on per second, leaving validation out."""

    def __init__(self, data: SamplerDataModule) -> None:
        self.data = data
        self.batches = 0
        self.since = self.paused_at = 0.0

    def on_train_start(self, *_: Any) -> None:
        self.since = time.perf_counter()

    def on_validation_start(self, *_: Any) -> None:
        self.paused_at = time.perf_counter()

    def on_validation_end(self, *_: Any) -> None:
        self.since += time.perf_counter() - self.paused_at

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self.batches += 1
        step = trainer.global_step
        stepped = (batch_idx + 1) % trainer.accumulate_grad_batches == 0
        last = step == trainer.max_steps
        if not (stepped and (last or step % log_interval(trainer) == 0)):
            return
        now = time.perf_counter()
        rate = self.batches * self.data.batch_size * trainer.world_size / (now - self.since)
        self.batches, self.since = 0, now
        metrics = {f"{self.data.stage}/instances_per_second": rate}
        if outputs and step % log_interval(trainer):  # a stage's last loss, which Lightning would skip
            metrics[f"{self.data.stage}/loss"] = float(outputs["loss"]) * trainer.accumulate_grad_batches
        for logger in trainer.loggers:
            logger.log_metrics(metrics, step=step - 1)  # Lightning numbers a step from 0
