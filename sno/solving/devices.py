"""The device that a model is loaded on."""

import torch

from sno.errors import SnoError


def usable_device(name: str | torch.device) -> torch.device:
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise SnoError(
            f"device: {name!r} is not a device. Use cpu, cuda, or one GPU, as in cuda:1."
        ) from None
    if device.type == "cuda" and (device.index or 0) >= (count := torch.cuda.device_count()):
        cause = f"finds {count} GPUs" if torch.backends.cuda.is_built() else "was built without CUDA"
        remedy = f"Use cuda:0 to cuda:{count - 1}, or cpu." if count else "Use cpu."
        raise SnoError(f"device: {device} is not available, as torch {torch.__version__} {cause}. {remedy}")
    try:
        torch.empty(1, dtype=torch.float64, device=device)
    except (RuntimeError, TypeError, AssertionError, ImportError):  # each backend refuses in its own way
        raise SnoError(f"device: {device} is not available here, or has no float64. Use cpu.") from None
    return device
