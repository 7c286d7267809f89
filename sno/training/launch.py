"""Several ranks from Python, by way of the command line.

Lightning would start the calling program again for each rank, which a notebook or a test cannot be.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from sno.errors import SnoError
from sno.training.signals import STOP_SIGNALS, leave, listening


def needs_launching(config: Mapping[str, Any]) -> bool:
    trainer = config.get("trainer")
    several = isinstance(trainer, Mapping) and trainer.get("devices", 1) != 1
    return several and not {"LOCAL_RANK", "SLURM_STEP_ID"} & os.environ.keys()  # torchrun or srun has done it


def launch(config: Mapping[str, Any]) -> None:
    try:
        text = yaml.safe_dump(dict(config), sort_keys=False)
    except yaml.YAMLError:
        raise SnoError(
            "with several devices the config must be plain data. Give a callback as {'class_path': ...}."
        ) from None
    with tempfile.TemporaryDirectory() as folder, listening() as request:
        path = Path(folder, "config.yaml")
        path.write_text(text, encoding="utf-8")
        # In a session of its own, so that a Ctrl-C reaches it once, from here.
        job = subprocess.Popen(
            [sys.executable, "-m", "sno.cli", "fit", "--config", path], start_new_session=True
        )
        while job.poll() is None and not request.signal_number:
            time.sleep(0.1)
        if request.signal_number:
            pass_on(request.signal_number, job)
        job.wait()
    if job.returncode - 128 in STOP_SIGNALS:
        leave(job.returncode - 128)
    if job.returncode:
        raise SnoError(f"training failed with status {job.returncode}, for the reason printed above.")


def pass_on(signal_number: int, job: subprocess.Popen) -> None:
    # Windows cannot send SIGINT. It has no sessions either, so there the console has given it to the job too.
    if not (sys.platform == "win32" and signal_number == signal.SIGINT):
        job.send_signal(signal_number)
