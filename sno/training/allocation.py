"""Compares the ranks and devices that were asked for with those that the job was given."""

import os

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import SLURMEnvironment, TorchElasticEnvironment

from sno.errors import SnoError

_JOBS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")
_GPUS = ("SLURM_JOB_GPUS", "SLURM_STEP_GPUS")  # their indices
_GPU_COUNTS = ("SLURM_GPUS_ON_NODE", "SLURM_GPUS", "SLURM_GPUS_PER_NODE")


def check_gpus() -> None:
    """For a run that would fall back to the CPU."""
    given = [name for name in _GPUS if os.environ.get(name)]
    given += [name for name in _GPU_COUNTS if os.environ.get(name, "0") not in ("", "0")]
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "") not in ("", "-1", "NoDevFiles")
    if visible and os.environ.keys() & _JOBS:
        given.append("CUDA_VISIBLE_DEVICES")
    if given:
        cause = "finds no working driver or device" if torch.version.cuda else "was built without CUDA"
        raise SnoError(
            f"this job was given GPUs ({given[0]}={os.environ[given[0]]}), but torch {torch.__version__} "
            f"{cause}. Mend that, or train on the CPU with --trainer.accelerator cpu."
        )


def check_ranks(devices: int, nodes: int) -> None:
    """Under SLURM and torchrun, Lightning starts no ranks itself and takes those there are on trust."""
    if TorchElasticEnvironment.detect():
        started, starter = int(os.environ["WORLD_SIZE"]), "torchrun started"
        remedy = "Set trainer.devices to --nproc-per-node, and trainer.num_nodes to --nnodes."
    elif SLURMEnvironment.detect():
        stepped = bool(os.environ.keys() & {"SLURM_STEP_ID", "SLURM_STEPID"})
        started = int(os.environ["SLURM_NTASKS"]) if stepped else 1
        starter = "srun started" if stepped else "a SLURM job without srun has"
        remedy = (
            "Start it with srun, with --ntasks-per-node equal to trainer.devices and --nodes to "
            "trainer.num_nodes. Or unset SLURM_NTASKS, and sno starts one node's ranks itself."
        )
    else:
        return
    if started != devices * nodes:
        raise SnoError(
            f"trainer.devices {devices} and trainer.num_nodes {nodes} ask for "
            f"{_counted(devices * nodes, 'rank')}, but {starter} {started}. {remedy}"
        )


def describe(trainer: Trainer) -> str:
    device = trainer.strategy.root_device
    name = device.type
    if device.type == "cuda":
        used = f"{trainer.num_devices} of {_counted(torch.cuda.device_count(), 'visible GPU')}"
        name = f"cuda ({torch.cuda.get_device_name(device)}, {used})"
    ranks, nodes = _counted(trainer.world_size, "rank"), _counted(trainer.num_nodes, "node")
    return f"Training on {name}: {ranks} on {nodes}."


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
