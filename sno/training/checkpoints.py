"""Checkpoints that are always whole and finite, saved on a timer and before stopping."""

import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.plugins import TorchCheckpointIO

from sno.errors import SnoError
from sno.formats.write import atomic_path
from sno.training.ranks import SharedError
from sno.training.signals import Stopped, StopRequest

POLL_STEPS = 10  # the ranks confer, and the host waits for the device, only this often
SHORTEST_INTERVAL = 60.0  # seconds
INTERVAL_PER_SAVE = 25  # so that saving takes under 4 % of a run, whatever the model and the disk


def write_checkpoint(contents: dict[str, Any], path: Path) -> None:
    with atomic_path(path) as partial, open(partial, "wb") as file:
        try:
            torch.save(contents, file)
        except RuntimeError as error:
            if isinstance(error.__context__, OSError):  # torch hides a full disk behind its own error
                raise error.__context__ from None
            raise


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, KeyError, IndexError, ValueError):
        raise SnoError(
            f"{path} is damaged or is not a checkpoint. Restore it, or delete it to train its stage again."
        ) from None


class AtomicCheckpointIO(TorchCheckpointIO):
    """Only rank 0 writes, so a failure is kept for the Checkpointer to share instead of being raised."""

    failure: str | None = None

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        try:
            write_checkpoint(checkpoint, Path(path))
        except SnoError as error:
            self.failure = str(error)

    def load_checkpoint(
        self, path: Any, map_location: Callable | None = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        return read_checkpoint(Path(path))


class Checkpointer(Callback):
    """Saves after the first and last steps, on a timer and on a signal. Stops when training diverges."""

    def __init__(self, path: Path, interval_seconds: float | None, request: StopRequest) -> None:
        self.path = path
        self.interval_seconds = interval_seconds
        self.saving_seconds = 0.0  # that the last save took
        self.request = request
        self.saved_step: int | None = None
        self.stop: Stopped | None = None
        self.started = self.saved_at = time.monotonic()
        self.loss_sum: torch.Tensor | float = 0.0  # finite only if every loss since the last poll was

    @property
    def seconds(self) -> float:
        """The stage's wall time, over all the jobs that worked on it."""
        return time.monotonic() - self.started

    @property
    def interval(self) -> float:
        if self.interval_seconds is not None:
            return self.interval_seconds
        return max(SHORTEST_INTERVAL, INTERVAL_PER_SAVE * self.saving_seconds)

    def state_dict(self) -> dict[str, Any]:
        return {"seconds": self.seconds}

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self.started -= checkpoint["callbacks"][self.state_key]["seconds"]
        self.saved_step = checkpoint["global_step"]

    def on_train_batch_start(self, *_: Any) -> None:
        if self.stop:  # only now, so that the saved step has been logged and validated too
            raise self.stop

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if outputs and "loss" in outputs:
            self.loss_sum = self.loss_sum + outputs["loss"].detach()
        if (batch_idx + 1) % trainer.accumulate_grad_batches:
            return
        step = trainer.global_step
        milestone = step in (1, trainer.max_steps)
        if milestone or step % POLL_STEPS == 0 or (trainer.world_size == 1 and self.request.signal_number):
            self._poll(trainer, pl_module, milestone)

    def _poll(self, trainer: Trainer, module: LightningModule, milestone: bool) -> None:
        due = milestone or time.monotonic() - self.saved_at >= self.interval
        diverged = not torch.as_tensor(self.loss_sum).isfinite()
        self.loss_sum = 0.0
        signal_number, due, diverged = largest_over_ranks(trainer, self.request.signal_number, due, diverged)
        if not (signal_number or due or diverged):
            return
        began = time.monotonic()
        # The last update may have spoilt the weights without a loss having shown it yet.
        spoilt = not all(tensor.isfinite().all() for tensor in module.state_dict().values())
        moment = f"step {trainer.global_step} of the {self.path.parent.name}"
        if any(largest_over_ranks(trainer, diverged or spoilt)):
            raise SharedError(
                f"the loss or the weights turned NaN or infinite by {moment}. {self._last_good()} "
                "Start a new run_dir with a lower operator.learning_rate or problem.prior.amplitudes."
            )
        self._save(trainer)
        self.saving_seconds = self.saved_at - began
        if signal_number:
            self.stop = Stopped(signal_number, f"after {moment}, which is saved in {self.path}")

    def _save(self, trainer: Trainer) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)  # False: with the optimizer's state
        failure = trainer.strategy.broadcast(getattr(trainer.strategy.checkpoint_io, "failure", None))
        if failure:
            raise SharedError(
                f"{failure} {self._last_good()} Once that is mended, run the same command to carry on."
            )
        self.saved_step, self.saved_at = trainer.global_step, time.monotonic()

    def _last_good(self) -> str:
        if self.saved_step is None:
            return "This stage has no checkpoint yet."
        return f"The last good checkpoint is {self.path}, from step {self.saved_step}."


def largest_over_ranks(trainer: Trainer, *values: int) -> list[Any]:
    if trainer.world_size == 1:
        return list(values)
    mine = torch.tensor([int(value) for value in values], device=trainer.strategy.root_device)
    return trainer.strategy.reduce(mine, reduce_op="max").tolist()
