"""The loggers that both stages share: CSV files always, and one W&B run unless it is turned off."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from unittest.mock import patch

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from sno.training.console import tell
from sno.training.folder import RunFolder
from sno.training.loggers import Background, first_line, guarded
from sno.training.options import Plan
from sno.training.signals import Stopped

if TYPE_CHECKING:
    from wandb import Run

CONNECT_SECONDS = 20
UPLOAD_SECONDS = 120  # less than the warning that the job scripts ask of SLURM
STOPPING_SECONDS = 20  # less than SLURM leaves between SIGTERM and SIGKILL
TEARDOWN_SECONDS = 5


@contextmanager
def tracking(plan: Plan, folder: RunFolder, rank_zero: bool) -> Iterator[list[Logger]]:
    # Each job writes a new logs/version_N: a CSVLogger deletes the file that it finds.
    loggers = guarded(CSVLogger(folder.root, name="logs"))
    try:
        run = _start_wandb(plan, folder) if plan.wandb.enabled and rank_zero else None
    except Exception as error:
        tell(f"W&B could not start: {first_line(error)}", sys.stderr)
        run = None
    if run is None:
        yield loggers
        return
    background, exit_code, patience = Background("W&B"), 1, UPLOAD_SECONDS + CONNECT_SECONDS
    try:
        yield [*loggers, *guarded(WandbLogger(experiment=run, save_dir=folder.root), background)]
        background(_log_model, run, folder.model)
        exit_code = 0
    except Stopped:  # saved, and meant to carry on: no failure
        background(run.mark_preempting)
        exit_code, patience = 0, STOPPING_SECONDS
        raise
    finally:
        finished = threading.Event()
        background(_finish, run, exit_code, finished)
        background.close(patience)
        if not finished.is_set():
            _let_go()


def _finish(run: "Run", exit_code: int, finished: threading.Event) -> None:
    run.finish(exit_code)
    finished.set()


def _let_go() -> None:
    """Drops a W&B service that is dead or stalled, which Python would otherwise wait for as it exits."""
    import wandb

    def tear_down() -> None:
        with suppress(Exception, SystemExit):  # it exits with the status of a service that failed
            wandb.teardown()

    thread = threading.Thread(target=tear_down, daemon=True)
    thread.start()
    thread.join(TEARDOWN_SECONDS)


def _start_wandb(plan: Plan, folder: RunFolder) -> "Run | None":
    import wandb  # takes a second, which a run without W&B does not pay

    options: dict[str, Any] = {
        "project": plan.wandb.project or os.environ.get("WANDB_PROJECT", "sno"),
        "entity": plan.wandb.entity,
        "name": os.environ.get("WANDB_NAME", folder.root.resolve().name),
        "id": folder.wandb_id(),
        "dir": folder.root,
        "config": plan.config,
        "reinit": "create_new",  # leaves alone a run that the calling program has open
        "allow_val_change": True,  # the step counts may have been raised
    }
    settings = wandb.Settings(
        silent=True, console="off", init_timeout=CONNECT_SECONDS, finish_timeout=UPLOAD_SECONDS
    )
    asked = os.environ.get("WANDB_MODE", "online")
    if asked == "disabled":
        return None
    modes: list[Literal["online", "offline"]] = ["online", "offline"] if asked == "online" else ["offline"]
    for mode in modes:
        try:
            if mode == "online" and not wandb.login(prompt=False, verify=False):
                continue
            run = wandb.init(**options, mode=mode, resume="allow", settings=settings)
        except Exception as error:  # W&B's errors share no base class
            tell(f"W&B could not start {mode}: {first_line(error)}", sys.stderr)
            _let_go()  # or else the failed attempt keeps hold of the run's id
            continue
        run.define_metric("*", step_metric="trainer/global_step")
        tell(f"W&B: {run.url if mode == 'online' else f'offline, in {folder.root}/wandb'}", sys.stdout)
        return run
    return None


def _log_model(run: "Run", path: Path) -> None:
    import wandb

    artifact = wandb.Artifact(f"model-{run.id}", type="model")
    # W&B keeps a copy until it is uploaded: by default under HOME, which has a small quota on clusters.
    staging = {"WANDB_DATA_DIR": os.environ.get("WANDB_DATA_DIR", str(path.resolve().parent / "wandb"))}
    with patch.dict(os.environ, staging):
        artifact.add_file(str(path), skip_cache=True)
        run.log_artifact(artifact)
