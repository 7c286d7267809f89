"""The loggers that both stages share: CSV files always, and one W&B run unless it is turned off."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from unittest.mock import patch

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from sno.training.folder import RunFolder
from sno.training.options import Plan

if TYPE_CHECKING:
    from wandb import Run

CONNECT_SECONDS = 20
UPLOAD_SECONDS = 120  # less than the warning that the job scripts ask of SLURM


@contextmanager
def tracking(plan: Plan, folder: RunFolder, rank_zero: bool) -> Iterator[list[Logger]]:
    # Each job writes a new logs/version_N: a CSVLogger deletes the file that it finds.
    loggers: list[Logger] = [CSVLogger(folder.root, name="logs")]
    run = _start_wandb(plan, folder) if plan.wandb.enabled and rank_zero else None
    if run is None:
        yield loggers
        return
    exit_code = 1
    try:
        yield [*loggers, WandbLogger(experiment=run, save_dir=folder.root)]
        _log_model(run, folder.model)
        exit_code = 0
    finally:
        run.finish(exit_code)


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
        except Exception as error:  # W&B's errors share no base class, and none is worth losing the job
            reason = str(error).partition("\n")[0]
            print(f"W&B could not start {mode}: {reason}", file=sys.stderr)
            wandb.teardown()  # or else the failed attempt keeps hold of the run's id
            continue
        run.define_metric("*", step_metric="trainer/global_step")
        print(f"W&B: {run.url if mode == 'online' else f'offline, in {folder.root}/wandb'}")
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
