"""One fit: claim the run folder, train the two stages, and write the model."""

import logging
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from lightning.pytorch import Trainer

from sno import limits
from sno.errors import SnoError
from sno.formats.config import read_config
from sno.models.file import save
from sno.training.allocation import describe
from sno.training.cli import FitCLI
from sno.training.console import tell
from sno.training.folder import RunFolder
from sno.training.keys import merged
from sno.training.launch import launch, needs_launching
from sno.training.loggers import first_line
from sno.training.options import Plan, run_folder
from sno.training.progress import closing_table
from sno.training.ranks import (
    SharedError,
    announce,
    explain_os_error,
    from_rank,
    join_ranks,
    lost_a_rank,
    on_every_rank,
    on_rank_zero,
)
from sno.training.signals import Stopped, StopRequest, leave, listening
from sno.training.sizing.cases import portable
from sno.training.stages import Stages
from sno.training.tracking import tracking

if TYPE_CHECKING:
    from sno.solving.model import Model


def fit(
    config: str | Path | Mapping[str, Any], run_dir: str | Path | None = None, **overrides: Any
) -> "Model":
    """Train a solver, or carry on with the one in `run_dir`, and return it.

    `config` is a file, a shipped config's name or a mapping. `overrides` are merged into it, as in
    `fit("poisson", steps={"operator": 500}, trainer={"devices": 2})`.
    """
    from sno.solving.model import load

    name, given = ("model", config) if isinstance(config, Mapping) else read_config(config)
    overrides = {key: str(value) if isinstance(value, Path) else value for key, value in overrides.items()}
    source = "..." if isinstance(config, Mapping) else repr(str(config))
    call = ", ".join([source, *(f"{key}={value!r}" for key, value in overrides.items())])
    if run_dir is not None:
        overrides["run_dir"] = str(run_dir)
    given = merged(merged({"name": name}, given), overrides)
    if needs_launching(given):
        launch(given)
        return load(run_folder(given.get("run_dir"), given["name"]))
    return load(train(name, given, flags=(), command=f"sno.fit({call})"))


def train(name: str, config: Mapping[str, Any], flags: Sequence[str], command: str) -> Path:
    """Returns the model file. A run that a signal stops exits with 128 + the signal's number."""
    with _training_process(), listening() as request:
        cli = FitCLI(name, config, flags)
        plan = cli.plan(command)
        folder = RunFolder(plan.run_dir)
        join_ranks(cli.trainer)
        rank = cli.trainer.global_rank
        try:
            with limits.within_memory("Lower the batch sizes, encoder.grid or the networks' sizes."):
                _run(cli, plan, folder, request)
        except (Stopped, SharedError) as ending:
            if rank:
                # Rank 0 speaks for all. Launchers kill it, in mid-sentence, once another rank has failed.
                # They also send SIGTERM here once it has ended, and dying of that would replace its status.
                request.exiting = True
                raise SystemExit(0) from None
            if isinstance(ending, SnoError):
                raise
            tell(str(ending), sys.stderr)
            leave(ending.signal_number)
        except (SnoError, OSError) as error:  # this rank's alone, so it must speak and fail itself
            message = explain_os_error(error) if isinstance(error, OSError) else str(error)
            raise SnoError(from_rank(rank, message)) from None
        except RuntimeError as error:
            if not lost_a_rank(error):
                raise
            raise SnoError(
                f"rank {rank} lost touch with another ({first_line(error)}). See that rank's own message, "
                "then run the same command to carry on."
            ) from None
        finally:
            folder.release()
    return folder.model


def _run(cli: FitCLI, plan: Plan, folder: RunFolder, request: StopRequest) -> None:
    trainer = cli.trainer
    on_rank_zero(trainer, lambda: folder.claim(plan.config, plan.reuse_encoder))
    results = on_rank_zero(trainer, folder.finished)
    if results:
        announce(trainer, f"{folder.root} is already finished. Raise steps.operator to train it further.")
    else:
        announce(trainer, describe(trainer))
        _check_shared(trainer, folder)
        with tracking(plan, folder, trainer.is_global_zero) as loggers:
            stages = Stages(cli, plan, folder, loggers, request)
            operator = stages.operator(stages.encoder())
            distilled, results = stages.distilled(operator), stages.results
            on_rank_zero(
                trainer,
                lambda: save(
                    operator,
                    folder.model,
                    name=plan.name,
                    command=plan.command,
                    examples=portable(plan.examples),
                    distilled=distilled,
                ),
            )
            on_rank_zero(trainer, lambda: folder.finish(stages.results))
    announce(trainer, closing_table(results, folder.model))


def _check_shared(trainer: Trainer, folder: RunFolder) -> None:
    """Now, rather than when a requeued job cannot read its checkpoint."""
    if trainer.world_size > 1:
        mark = on_rank_zero(trainer, folder.mark)
        try:
            on_every_rank(trainer, lambda: folder.find(mark))
        finally:
            if trainer.is_global_zero:
                (folder.root / mark).unlink(missing_ok=True)


@contextmanager
def _training_process() -> Iterator[None]:
    """Silence Lightning's tips and flush denormals, which slow a CPU badly; then put both back."""
    logs = [logging.getLogger(name) for name in ("lightning", "lightning.pytorch", "lightning.fabric")]
    levels = [log.level for log in logs]
    was_flushing = bool(torch.tensor(1e-30) * 1e-10 == 0)
    torch.set_flush_denormal(True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            for log in logs:
                log.setLevel(logging.ERROR)
            yield
    finally:
        torch.set_flush_denormal(was_flushing)
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
