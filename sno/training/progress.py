"""What a run prints: a bar per stage, and the closing table."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm import tqdm

from sno.training.console import writing_to

_STAGES = ("sizing", "encoder", "operator", "distilling")
_ROWS = {
    "encoder/error": "basis alone",
    "operator/linear": "linear path",
    "operator/zero_shot": "zero-shot",
}


def log_interval(trainer: Trainer) -> int:
    return trainer.log_every_n_steps  # type: ignore[attr-defined]  # Lightning sets it from a connector


class _Stderr:
    """The standard error stream, for a bar that carries on when nobody reads it any more."""

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)

    def write(self, text: str) -> None:
        with writing_to(sys.stderr):
            sys.stderr.write(text)
            sys.stderr.flush()


class StepBar(ProgressBar):
    """Counts a stage's steps, where Lightning's bars count the batches of an epoch that never ends."""

    def __init__(self, stage: str) -> None:
        super().__init__()
        self.stage = stage
        self.enabled = True
        self.bar: tqdm | None = None

    def disable(self) -> None:
        self.enabled = False

    def enable(self) -> None:
        self.enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        interval = 0.2 if sys.stderr.isatty() else 30  # a job's log file needs only a line now and then
        self.bar = tqdm(
            file=_Stderr(),
            desc=f"{self.stage:8}",
            initial=trainer.global_step,
            total=trainer.max_steps,
            unit="step",
            disable=not self.enabled,
            mininterval=interval,
            maxinterval=2 * interval,
            miniters=1,
            dynamic_ncols=True,
        )

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if self.bar is None or not self.enabled:
            return
        if trainer.global_step % log_interval(trainer) == 0:  # the loggers read the values then anyway
            names = [f"{self.stage}/{name}" for name in ("loss", "error", "zero_shot", "finetuned")]
            metrics = {name: trainer.logged_metrics[name] for name in names if name in trainer.logged_metrics}
            shown = {name.partition("/")[2]: f"{float(value):.2e}" for name, value in metrics.items()}
            self.bar.set_postfix(shown, refresh=False)
        self.bar.update(trainer.global_step - self.bar.n)

    def on_train_end(self, *_: Any) -> None:
        if self.bar is not None:
            self.bar.close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()


def closing_table(results: Mapping[str, Any], model: Path) -> str:
    lines = ["", f"{'stage':14}{'steps':>10}{'time':>12}"]
    for stage in (name for name in _STAGES if f"{name}/steps" in results):
        steps, seconds = results[f"{stage}/steps"], results[f"{stage}/seconds"]
        lines.append(f"{stage:14}{steps:10.0f}{_duration(seconds):>12}")
    if "operator/linear" in results:
        lines += ["", "relative L2 error on validation draws"]
        lines += [f"{label:14}{100 * results[key]:20.3g} %" for key, label in _ROWS.items() if key in results]
    if "operator/finetuned" in results:
        lines.append(f"{'finetuned':14}{100 * results['operator/finetuned']:20.3g} %  (on fewer draws)")
    lines += [x for name in _STAGES if (text := results.get(f"{name}/summary")) for x in ("", text)]
    if results["operator/steps"] and results["operator/zero_shot"] == results["operator/linear"]:
        lines.append("The network did not improve on the linear path, so the model leaves it out.")
    return "\n".join([*lines, "", f"The model is in {model}"])


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
