"""The Trainer's options for a stage that trains on an endless stream."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from jsonargparse import Namespace
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.strategies import DDPStrategy

from sno import limits
from sno.errors import SnoError
from sno.training.allocation import check_gpus, check_ranks
from sno.training.checkpoints import AtomicCheckpointIO
from sno.training.progress import StepBar

TRAINER_DEFAULTS = {
    "devices": 1,
    "precision": "32-true",
    "limit_val_batches": 4,
    "num_sanity_val_steps": 0,
    "log_every_n_steps": 50,
    "enable_progress_bar": True,
    "enable_model_summary": False,
}
# Lightning types these as a Union of int and float. Python caches Unions regardless of their order, so
# which of the two the parser tries first would depend on what else is installed.
NUMBER_OPTIONS = {
    "limit_val_batches": (int, "Validation batches per rank."),
    "val_check_interval": (int | None, "Steps between validations. Null means a fifth of the stage."),
    "gradient_clip_val": (float | None, "Where gradients are clipped. Null means the stage's own choice."),
}
VALIDATIONS = 5  # per stage, counting the one after the last step
LONGEST_VALIDATION_INTERVAL = 5000
SHORTEST_VALIDATION_INTERVAL = 100


def check_trainer(options: Namespace) -> None:
    if str(options.precision) not in ("32", "32-true", "bf16", "bf16-mixed"):
        raise SnoError(
            f"trainer.precision cannot be {options.precision}: the sampler and the basis keep their own "
            "precision. Use 32-true or bf16-mixed."
        )
    if isinstance(options.strategy, str) and options.strategy not in ("auto", "ddp"):
        raise SnoError(f"trainer.strategy cannot be {options.strategy}. Use auto or ddp.")
    counts = ["limit_val_batches", "log_every_n_steps", "accumulate_grad_batches", "num_nodes"]
    for key in counts + ["val_check_interval"] * (options.val_check_interval is not None):
        if not isinstance(options[key], int) or options[key] < 1:
            raise SnoError(f"trainer.{key} must be a whole number of at least 1, not {options[key]}.")
    if str(options.devices).isdecimal():
        most = max(limits.RANKS, os.cpu_count() or 1)
        limits.check(int(options.devices), most, "trainer.devices", "Each is a process, so use fewer.")
        check_ranks(int(options.devices), options.num_nodes)


def stage_options(
    given: Namespace, steps: int, folder: Path, callbacks: Sequence[Callback], loggers: Sequence[Logger]
) -> dict[str, Any]:
    """What a stage puts over the user's `trainer` options."""
    interval = given.val_check_interval or _validation_interval(steps)
    callbacks = [*callbacks, *_listed(given.callbacks)]
    if given.enable_progress_bar and not any(isinstance(callback, ProgressBar) for callback in callbacks):
        callbacks.insert(0, StepBar(folder.name))
    options = {
        "max_steps": steps,
        "max_epochs": -1,
        "val_check_interval": interval * given.accumulate_grad_batches,  # Lightning counts batches here
        "check_val_every_n_epoch": None,
        "default_root_dir": folder,
        "callbacks": callbacks,
        "logger": [*loggers, *_listed(given.logger)],
        "plugins": [AtomicCheckpointIO(), *_listed(given.plugins)],
        "enable_checkpointing": False,  # the Checkpointer does it
        "inference_mode": False,  # finetuning may need gradients
        "use_distributed_sampler": False,
        "enable_autolog_hparams": False,
    }
    if given.accelerator == "auto" and not torch.cuda.is_available():
        check_gpus()
        options["accelerator"] = "cpu"  # rather than Apple's MPS, which has no float64
    alone = given.devices == 1 and given.num_nodes == 1
    if given.strategy == "ddp" or (given.strategy == "auto" and not alone):
        # The modules keep their buffers equal themselves; DDP would send the whole basis at every step.
        options["strategy"] = DDPStrategy(broadcast_buffers=False)
    return options


def _validation_interval(steps: int) -> int:
    """The added one keeps a validation off the last step, after which the stage validates anyway."""
    return min(max(steps // VALIDATIONS, SHORTEST_VALIDATION_INTERVAL) + 1, LONGEST_VALIDATION_INTERVAL)


def _listed(option: Any) -> list[Any]:
    if option is None or isinstance(option, bool):
        return []
    return list(option) if isinstance(option, list | tuple) else [option]
