"""The parts of a config that concern the run rather than the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sno.problem.statement import Problem
from sno.settings import Settings
from sno.training.sizing.search import Search


@dataclass
class WandbOptions:
    """Logging to Weights & Biases. Without a login the logs stay in the run folder, for `wandb sync`.

    Args:
        enabled: False turns W&B off. CSV logs are kept in any case.
        project: The project to log to. Null means WANDB_PROJECT, or else "sno".
        entity: The user or team to log to. Null means the login's own.
    """

    enabled: bool = True
    project: str | None = None
    entity: str | None = None


def run_folder(run_dir: str | None, name: str) -> Path:
    return Path(run_dir or Path("runs", name)).expanduser()


@dataclass(frozen=True)
class Plan:
    """A checked config, with every derived setting filled in."""

    name: str
    problem: Problem
    settings: Settings  # as they were asked for, until a problem with `examples` has been sized
    seed: int
    run_dir: Path
    reuse_encoder: Path | None
    checkpoint_seconds: float | None
    wandb: WandbOptions
    command: str
    search: type[Search] | None
    examples: Sequence[Mapping[str, Any]]  # empty where nothing is to be sized
    tolerance: float | None
    distill: bool
    config: dict[str, Any]  # all of the above and the Trainer's options, in a config file's form
