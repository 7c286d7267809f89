"""The `--device` option."""

import argparse
from typing import TYPE_CHECKING

from sno.errors import SnoError

if TYPE_CHECKING:
    import torch


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="cpu", help="where sno computes, such as cuda:1 (default: cpu)")


def checked_device(name: str) -> "torch.device":
    """The device, if it is here and has the double precision that finetuning needs."""
    import torch

    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.float64, device=device).item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:  # each backend has its own
        cause = str(error).splitlines()[0].split(". ")[0].rstrip(".")
        raise SnoError(f"--device {name} cannot be used: {cause}. Give cpu, or a GPU that is here.") from None
    return device
