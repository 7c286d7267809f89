import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

import sno
from sno.models.file import read
from sno.models.metrics import relative_l2
from sno.sampling.sampler import Sampler

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def tiny():
    return HERE / "tiny.yaml"


@pytest.fixture(scope="session")
def environment(tmp_path_factory):
    """For child processes: one thread, the probes importable, and a home without a W&B login."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("WANDB_", "SLURM_", "XDG_", "NETRC"))}
    return kept | {
        "HOME": str(tmp_path_factory.mktemp("home")),
        "MPLCONFIGDIR": os.environ.get("MPLCONFIGDIR", str(Path.home() / ".cache" / "matplotlib")),
        "PYTHONPATH": os.pathsep.join([str(HERE), *filter(None, sys.path)]),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "OMP_NUM_THREADS": "1",
        "CUDA_VISIBLE_DEVICES": "",
        "WANDB_ERROR_REPORTING": "false",
    }


@pytest.fixture(scope="session")
def run_fit(tiny, environment):
    """Runs the real program on the tiny config, with the probes attached."""

    def run(run_dir, *flags, mishap=None):
        command = [sys.executable, "-m", "sno.cli", "fit", "--config", tiny, "--run_dir", run_dir, *flags]
        command += ["--trainer.callbacks+=probes.Mishap", "--trainer.callbacks+=probes.Witness"]
        return subprocess.run(
            [str(word) for word in command],
            env=environment | ({"MISHAP": mishap} if mishap else {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )

    return run


@pytest.fixture(scope="session")
def fit_here(tiny):
    """Runs `sno.fit` in this process, which saves starting one, on one thread like the children."""

    def fit(run_dir, **overrides):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.syspath_prepend(HERE)
                return sno.fit(tiny, run_dir, **{"trainer.accelerator": "cpu"}, **overrides)
        finally:
            torch.set_num_threads(threads)

    return fit


@pytest.fixture(scope="session")
def undisturbed(run_fit, tmp_path_factory):
    """A finished run, which tests copy before changing it, and what it printed."""
    run_dir = tmp_path_factory.mktemp("undisturbed")
    result = run_fit(run_dir)
    assert result.returncode == 0, result.stderr
    return run_dir, result


@pytest.fixture(scope="session")
def differing_weights():
    def compare(first, second):
        a, b = (load_file(run / "model.safetensors") for run in (first, second))
        assert a and a.keys() == b.keys()
        return [name for name in a if not torch.equal(a[name], b[name])]

    return compare


@pytest.fixture(scope="session")
def as_accurate():
    """Compares two runs' median errors on the same fresh draws. Seeds alone move it by a quarter."""

    def check(run, reference_run):
        model, reference = (read(folder).operator for folder in (run, reference_run))
        batch = Sampler(model.space).draw(512, torch.Generator().manual_seed(1))

        def error(operator, path):
            values = operator.basis.unknowns(path(batch.instance))
            return relative_l2(values, batch.u, model.space.weights).median()

        assert error(model, model) < 1.5 * error(reference, reference)
        assert error(model, model) < 0.5 * error(model, model.linear)

    return check
