"""Starting the ranks, and letting one of them act for all."""

import atexit
import sys
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import TypeVar

import torch.distributed
from lightning.pytorch import Trainer

from sno.errors import SnoError
from sno.training.console import tell

Result = TypeVar("Result")

_PATIENCE = timedelta(days=7)  # a rank that dies closes its connections, which ends the wait at once


class SharedError(SnoError):
    """Every rank raises it at the same point, so rank 0 can speak for all."""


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
    return _shared(*trainer.strategy.broadcast(_attempt(action) if trainer.is_global_zero else (None, None)))


def patiently_on_rank_zero(trainer: Trainer) -> Callable[[Callable[[], Result]], Result]:
    """An `on_rank_zero` for actions that may outlast the half hour after which a collective gives up."""
    if trainer.world_size == 1:
        return partial(on_rank_zero, trainer)
    group = torch.distributed.new_group(backend="gloo", timeout=_PATIENCE)

    def run(action: Callable[[], Result]) -> Result:
        outcome = [_attempt(action) if trainer.is_global_zero else (None, None)]
        torch.distributed.broadcast_object_list(outcome, 0, group)
        return _shared(*outcome[0])

    return run


def _shared(result: Result | None, failure: str | None) -> Result:
    if failure is not None:
        raise SharedError(failure)
    return result  # type: ignore[return-value]


def on_every_rank(trainer: Trainer, action: Callable[[], Result]) -> Result:
    """Run `action`, which must not involve other ranks. If it fails on one, every rank gets that error."""
    result, failure = _attempt(action)
    for rank, message in enumerate(gathered(trainer, failure)):
        if message is not None:
            raise SharedError(from_rank(rank, message))
    return result  # type: ignore[return-value]


def gathered(trainer: Trainer, own: Result) -> list[Result]:
    """Every rank's, in their order."""
    found = [own] * trainer.world_size
    if trainer.world_size > 1:
        torch.distributed.all_gather_object(found, own)
    return found


def _attempt(action: Callable[[], Result]) -> tuple[Result | None, str | None]:
    try:
        return action(), None
    except SnoError as error:
        return None, str(error)
    except OSError as error:
        return None, explain_os_error(error)


def from_rank(rank: int, message: str) -> str:
    return f"rank {rank}: {message}" if rank else message


def lost_a_rank(error: RuntimeError) -> bool:
    closed = "closed by peer" in str(error) or "reset by peer" in str(
        error
    )  # gloo raises no class of its own
    return closed or isinstance(error, torch.distributed.DistError)


def announce(trainer: Trainer, text: str) -> None:
    if trainer.is_global_zero:  # Trainer.print would speak once per node
        tell(text, sys.stdout)


def explain_os_error(error: OSError) -> str:
    return (
        f"{error.filename or 'the run folder'}: {error.strerror or error}. "
        "Check the free space and permissions, then run the same command to carry on."
    )
