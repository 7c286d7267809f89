"""Median times and peak memory of a piece of work."""

import ctypes
import re
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

_PROCESS = Path("/proc/self")
CPU = torch.device("cpu")


@dataclass(frozen=True)
class Side:
    """One side of a comparison."""

    seconds: float
    peak_bytes: int | None = None  # above what the process held before; None where that cannot be read
    error: float | None = None  # mean relative L2

    def scaled(self, factor: float) -> "Side":
        return replace(self, seconds=self.seconds * factor)


@dataclass(frozen=True)
class Stopwatch:
    repeats: int = 9
    patience: float = 4.0  # seconds after which three repeats are enough; after twice that, any number is
    clock: Callable[[], float] = time.perf_counter
    device: torch.device = CPU

    def now(self) -> float:
        """The clock, once the device has done the work that was queued on it."""
        if self.device != CPU:
            torch.get_device_module(self.device).synchronize(self.device)
        return self.clock()

    def once(self, work: Callable[[], Any]) -> float:
        start = self.now()
        work()
        return self.now() - start

    def measure(self, work: Callable[[], Any]) -> tuple[Side, Any]:
        return self.compare(work)[0]

    def compare(self, *works: Callable[[], Any]) -> list[tuple[Side, Any]]:
        """Each work's median time and result. They take turns, so that a slow spell hits them alike.

        A first, untimed run warms up and gives the memory.
        """
        warmed = [_with_peak(work) for work in works]
        turns: list[list[float]] = []
        spent = 0.0
        while len(turns) < self.repeats and spent < len(works) * self.patience * (2 if len(turns) < 3 else 1):
            turns.append([self.once(work) for work in works])
            spent += sum(turns[-1])
        return [
            (Side(statistics.median(times), peak), result)
            for times, (peak, result) in zip(zip(*turns, strict=True), warmed, strict=True)
        ]


def _with_peak(work: Callable[[], Any]) -> tuple[int | None, Any]:
    held = _reset_peak()
    result = work()
    return None if held is None else max(0, _status("VmHWM") - held), result


def _reset_peak() -> int | None:
    """Hands freed memory back, restarts the kernel's high-water mark, and returns what is held."""
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        (_PROCESS / "clear_refs").write_text("5")
        return _status("VmRSS")
    except OSError:
        return None


def _status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+) kB", (_PROCESS / "status").read_text())[0])
