"""A run's folder: where things are, who may use it, and which configs may continue it."""

import json
import shutil
import time
import uuid
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from sno.errors import SnoError
from sno.formats.config import read_config
from sno.formats.write import atomic_path
from sno.models.defaults import complete
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.spaces.mesh.mesh import Mesh
from sno.training.checkpoints import read_checkpoint
from sno.training.keys import flattened, merged

# The Trainer's options that change the weights. The others may differ from job to job.
_WEIGHTY = (
    "devices",
    "num_nodes",
    "precision",
    "accumulate_grad_batches",
    "gradient_clip_val",
    "gradient_clip_algorithm",
)
_ORDERED = ("domain", "conditions", "fields", "parameters")
_LINEAR_STEPS = 60  # what format 1 trained a linear problem for
VISIBLE_SECONDS = 10  # for a new file to show on another node


class RunFolder:
    """Any rank may read the paths. Only rank 0 calls the methods that write."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.config = root / "config.yaml"
        self.model = root / "model.safetensors"
        self.results = root / "results.json"  # written last, so it marks a finished run
        self.sizing = root / "encoder" / "sizing.ckpt"
        self.sized = root / "sized.yaml"  # the settings that sizing chose
        self.trained_encoder = root / "encoder" / "trained.ckpt"
        self.draws = root / "draws"  # those that distilling has solved
        self._lock = FileLock(root / ".lock")  # the system lets go of it when the job dies

    def checkpoint(self, stage: str) -> Path:
        return self.root / stage / "last.ckpt"

    def continued(self, settings: Settings) -> None:
        """Fills in what a run in this folder began with, where earlier releases derived something else."""
        if not self._has_begun():
            return
        began = merged({"operator": {"linear_path": "dense"}}, read_config(self.config)[1])
        if began["operator"]["linear_path"] == "dense":
            settings.operator.linear_path = settings.operator.linear_path or "dense"
        if settings.steps.operator is None and (began.get("steps") or {}).get("operator") == _LINEAR_STEPS:
            settings.steps.operator = _LINEAR_STEPS

    def has_network(self) -> bool:
        """Whether a run has begun here that did not ask to go without one."""
        return self._has_begun() and (read_config(self.config)[1].get("steps") or {}).get("operator") != 0

    def _has_begun(self) -> bool:
        return self.config.is_file() and any(path.exists() for path in self._work())

    def _work(self) -> list[Path]:
        return [self.model, self.trained_encoder, self.checkpoint("encoder"), self.checkpoint("operator")]

    def record_sized(self, settings: Settings) -> None:
        _write(self.sized, yaml.safe_dump(settings.to_dict(), sort_keys=False, default_flow_style=None))

    def claim(self, config: dict[str, Any], reuse_encoder: Path | None) -> None:
        """Lock the folder, and make it hold the run that `config` describes, or refuse."""
        if self.root.exists() and not self.root.is_dir():
            raise SnoError(f"run_dir {self.root} is a file. Choose a folder.")
        source = RunFolder(reuse_encoder) if reuse_encoder and not self.trained_encoder.exists() else None
        if source:
            source._check_encoder_fits(config)
        self.root.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise SnoError(
                f"another job is training in {self.root}. Wait for it, or choose another run_dir."
            ) from None
        self._admit(config)
        for stage in ("encoder", "operator"):
            (self.root / stage).mkdir(exist_ok=True)
            for leftover in (self.root / stage).glob(".partial-*"):  # from a job that was killed while saving
                leftover.unlink()
        if not self.finished():
            _write(self.config, yaml.safe_dump(config, sort_keys=False, default_flow_style=None))
        if source and source.sizing.exists():
            _copy(source.sizing, self.sizing)
        if source:  # last, since it marks the copy as done
            _copy(source.trained_encoder, self.trained_encoder)

    def release(self) -> None:
        self._lock.release()

    def finished(self) -> dict[str, float] | None:
        """The closing results, if the run has reached its end."""
        if not (self.results.exists() and self.model.exists()):
            return None
        return json.loads(self.results.read_text())

    def finish(self, results: Mapping[str, float]) -> None:
        _write(self.results, json.dumps(results, indent=2) + "\n")

    def mark(self) -> str:
        """Leaves a file that the other ranks can `find` only if theirs is this very folder."""
        name = f".job-{uuid.uuid4().hex}"
        (self.root / name).touch()
        return name

    def find(self, mark: str) -> None:
        began = time.monotonic()
        while not any(self.root.glob(f"{mark}*")):  # listing it refreshes a network file system's cache
            if time.monotonic() - began > VISIBLE_SECONDS:
                raise SnoError(
                    f"cannot see the run folder {self.root.absolute()} that rank 0 writes. "
                    "Choose a run_dir on a file system that every node shares."
                )
            time.sleep(0.5)

    def wandb_id(self) -> str:
        """The W&B run that every job in this folder continues."""
        path = self.root / "wandb_id.txt"
        if not path.exists():
            _write(path, uuid.uuid4().hex[:12] + "\n")
        return path.read_text().strip()

    def _admit(self, config: dict[str, Any]) -> None:
        if not any(path.exists() for path in self._work()):
            if self.sizing.exists() and (
                not self.config.exists() or _changes(read_config(self.config)[1], config)
            ):  # nothing has been trained on it, and a config is often mended at this stage
                self.sizing.unlink()
                self.sized.unlink(missing_ok=True)
            if self.config.exists() and not (self.root / "encoder").exists():
                raise SnoError(f"a run in {self.root} would overwrite {self.config}. Choose another run_dir.")
            return
        if not self.config.exists():
            raise SnoError(f"{self.root} holds trained weights but no config.yaml. Choose another run_dir.")
        before = read_config(self.config)[1]
        if self.sized.exists() and before["steps"] != config["steps"]:
            before, config = (one | {"steps": self._steps(before, one["steps"])} for one in (before, config))
        changes = _changes(before, config)
        if config["reuse_encoder"]:
            changes.pop("steps.encoder", None)  # a borrowed encoder does not train
        raised = [
            key
            for key, (old, new) in changes.items()
            if key.startswith(("steps.", "distill")) and (new or 0) > (old or 0)
        ]
        if refused := {key: change for key, change in changes.items() if key not in raised}:
            raise SnoError(
                f"{self.root} holds a run with a different config: {_describe(refused)}. "
                "Only the step counts may change, and only upwards, and distill may be added. "
                "Choose another run_dir, or delete this one to start again."
            )
        first_network = "steps.operator" in raised and before["steps"]["operator"] == 0
        if first_network and self.sizing.exists() and not config["reuse_encoder"]:
            # A network needs more solved examples, so all starts again.
            self._set_aside(before["steps"], encoder_changes=True)
            for path in (self.checkpoint("encoder"), self.sizing):
                path.unlink(missing_ok=True)
        elif raised:
            self._set_aside(before["steps"], encoder_changes="steps.encoder" in raised)

    def _steps(self, config: Mapping[str, Any], asked: Mapping[str, int | None]) -> dict[str, int]:
        """A sized run's config leaves step counts open, since they follow from the grid."""
        settings = Settings.from_dict(yaml.safe_load(self.sized.read_text()) | {"steps": asked})
        if mesh := read_checkpoint(self.sizing).get("mesh"):
            settings.mesh = Mesh.from_tensors(mesh)
        return asdict(complete(Problem.from_dict(config["problem"]), settings).steps)

    def _set_aside(self, steps: Mapping[str, int], encoder_changes: bool) -> None:
        """Keep what further training would replace. A job killed in here can simply do it again."""
        shelf = self.root / "earlier" / f"steps-{steps['encoder']}-{steps['operator']}"
        if self.finished():
            shelf.mkdir(parents=True, exist_ok=True)
            for path in (self.config, self.model, self.results):
                _copy(path, shelf / path.name)
            print(f"Training further. The finished model is kept in {shelf}.")
        self.results.unlink(missing_ok=True)
        if not encoder_changes:
            return
        shutil.rmtree(self.draws, ignore_errors=True)  # they are coefficients of the old basis
        if self.checkpoint("operator").exists():
            shelf.mkdir(parents=True, exist_ok=True)
            self.checkpoint("operator").replace(shelf / "operator.ckpt")
            print(f"The basis will change, so the operator starts again. Its checkpoint is kept in {shelf}.")
        self.trained_encoder.unlink(missing_ok=True)

    def _check_encoder_fits(self, config: dict[str, Any]) -> None:
        if not (self.trained_encoder.exists() and self.config.exists()):
            raise SnoError(
                f"reuse_encoder: {self.root} holds no trained encoder. Give the folder of a run whose first "
                "stage has ended."
            )
        changes = _changes(read_config(self.config)[1], config)
        if changes := {
            key: pair
            for key, pair in changes.items()
            if key.startswith(("problem", "encoder.", "examples", "tolerance"))
        }:
            raise SnoError(
                f"reuse_encoder: the encoder in {self.root} was trained for a different config: "
                f"{_describe(changes)}. Use the same problem and encoder settings, or train a new encoder."
            )


def _changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    # A setting that is newer than the run had its default there.
    old, new = _identity(merged(Settings().to_dict(), before)), _identity(after)
    return {key: (old.get(key), new.get(key)) for key in old | new if old.get(key) != new.get(key)}


def _identity(config: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that decide which model comes out."""
    keys = dict(flattened({key: value for key, value in config.items() if key not in ("name", "trainer")}))
    keys |= {f"trainer.{key}": config.get("trainer", {}).get(key) for key in _WEIGHTY}
    # Mappings compare equal in any order, but the order of these is that of the model's inputs.
    return keys | {
        f"problem.{key}'s order": list(config.get("problem", {}).get(key) or ()) for key in _ORDERED
    }


def _describe(changes: Mapping[str, tuple[Any, Any]]) -> str:
    shown = [f"{key} was {old} and is now {new}" for key, (old, new) in list(changes.items())[:4]]
    return "; ".join(shown) + (f"; and {len(changes) - 4} more" if len(changes) > 4 else "")


def _copy(source: Path, target: Path) -> None:
    with atomic_path(target) as partial:
        shutil.copyfile(source, partial)


def _write(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")
