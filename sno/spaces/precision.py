"""Turns off torch's process-wide reduced precision (TF32, or bfloat16) for float32 matrix products."""

import threading
from typing import Any

import torch

# torch has one setting for all backends and, from 2.9, one for each. They must agree, so both are changed.
_BACKENDS: list[Any] = [
    backend
    for backend in (torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul", None))
    if hasattr(backend, "fp32_precision")
]


class ExactProducts:
    """A context for nested use and several threads: the last to leave restores the settings."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._overall, self._each = "highest", [""] * len(_BACKENDS)

    def needed(self) -> bool:
        try:
            return torch.get_float32_matmul_precision() != "highest" or self._users > 0
        except RuntimeError:  # a backend's own setting is lower
            return True

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._each = [backend.fp32_precision for backend in _BACKENDS]
                for backend in _BACKENDS:
                    backend.fp32_precision = "ieee"  # only now is the overall setting sure to be readable
                self._overall = torch.get_float32_matmul_precision()
                torch.set_float32_matmul_precision("highest")

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._users == 1:
                torch.set_float32_matmul_precision(self._overall)
                for backend, precision in zip(_BACKENDS, self._each, strict=True):
                    backend.fp32_precision = "none"  # inherited, if that gives what it had
                    if backend.fp32_precision != precision:
                        backend.fp32_precision = precision
            self._users -= 1


exact_products = ExactProducts()
