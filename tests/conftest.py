"""Small models, trained once per test run and shared by its worker processes."""

import os

import pytest
import torch
from filelock import FileLock

from sno.formats.config import read_config
from sno.models import file
from sno.training.quick import calibrated

os.environ["WANDB_MODE"] = "offline"
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)

SMALL = {
    "sine_gordon": {"grid": {"t": 12, "x": 16, "y": 16}, "size": 900},
    "parabolic_5d": {"grid": {"t": 7, "degree": 4}, "size": 400},
}


def quick_operator(problem, encoder=None, steps=0, **operator):
    """A basis and a linear path, and `steps` training steps, without the Trainer's start-up time."""
    config = {
        "problem": problem,
        "encoder": encoder or {},
        "operator": operator,
        "steps": {"operator": steps or 1},
    }
    generator = torch.Generator().manual_seed(0)
    operator = calibrated(config, generator)
    sampler = operator.encoder.sampler()
    optimizer = torch.optim.Adam(operator.network.parameters(), 1e-3)
    for _ in range(steps):
        batch = sampler.draw(16, generator)
        optimizer.zero_grad()
        (operator(batch.instance) - operator.basis.coefficients(batch.u)).norm(dim=1).mean().backward()
        optimizer.step()
    return operator.requires_grad_(False).eval()


@pytest.fixture(scope="session")
def quick():
    return quick_operator


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """`trained("viv")` is the path of a model of that config: accurate when finetuned, barely trained."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def path_of(name):
        path = folder / f"{name.replace('/', '_')}.safetensors"
        with FileLock(f"{path}.lock"):
            if not path.exists():
                stem, config = read_config(name)
                file.save(quick_operator(config["problem"], SMALL.get(stem), steps=2), path, name=stem)
        return path

    return path_of
