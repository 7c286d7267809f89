"""Starting the ranks, and letting one of them act for all."""

import atexit
from collections.abc import Callable
from typing import TypeVar

import torch.distributed
from lightning.pytorch import Trainer

from sno.errors import SnoError

Result = TypeVar("Result")


def join_ranks(trainer: Trainer) -> None:
    """Start the other processes, if need be, and connect. Both stages then use this process group."""
    strategy = trainer.strategy
    if strategy.launcher is None:
        strategy.setup_environment()
        return
    try:
        strategy.launcher.launch(strategy.setup_environment, trainer=trainer)
    except ValueError as error:  # the devices or nodes are not those that SLURM or torchrun started
        raise SnoError(f"trainer: {error}") from None
    atexit.register(_disconnect)


def _disconnect() -> None:
    """Gloo's threads can abort a process that exits without this, and so replace its exit status."""
    if torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def on_rank_zero(trainer: Trainer, action: Callable[[], Result]) -> Result:
    """Run `action` on rank 0. Every rank gets its result or its error, so that none is left waiting."""
    result, failure = None, None
    if trainer.is_global_zero:
        try:
            result = action()
        except SnoError as error:
            failure = str(error)
        except OSError as error:
            failure = explain_os_error(error)
    result, failure = trainer.strategy.broadcast((result, failure))
    if failure is not None:
        raise SnoError(failure)
    return result  # type: ignore[return-value]


def announce(trainer: Trainer, text: str) -> None:
    if trainer.is_global_zero:  # Trainer.print would speak once per node
        print(text, flush=True)


def explain_os_error(error: OSError) -> str:
    return (
        f"{error.filename or 'the run folder'}: {error.strerror or error}. "
        "Check the free space and permissions, then run the same command to carry on."
    )
