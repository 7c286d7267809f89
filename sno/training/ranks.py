"""Starting the ranks, and letting one of them act for all."""

from collections.abc import Callable
from typing import TypeVar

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


def explain_os_error(error: OSError) -> str:
    return (
        f"{error.filename or 'the run folder'}: {error.strerror or error}. "
        "Check the free space and permissions, then run the same command to carry on."
    )
