"""Loggers that can fail or stall without stopping a run or holding up a save."""

import functools
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

from lightning.pytorch.loggers import Logger

from sno.training.console import tell

_WRITING = ("log_metrics", "log_hyperparams", "log_graph", "save", "finalize", "after_save_checkpoint")


class Guard:
    """Runs one logger's work, and reports only its first failure. A later call may succeed again."""

    def __init__(self, name: str) -> None:
        self.name, self.failed = name, False

    def __call__(self, work: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        try:
            work(*arguments, **options)
        except Exception as error:  # loggers' errors share no base class, and none is worth losing the job
            self.report(first_line(error))

    def report(self, reason: str) -> None:
        if not self.failed:
            tell(f"{self.name} failed, so its log may have gaps. The run is unharmed: {reason}", sys.stderr)
        self.failed = True


class Background(Guard):
    """Does the work in order on a thread of its own, for a logger that waits on another process."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._waiting: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def __call__(self, work: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        call = functools.partial(super().__call__, work, *arguments, **options)
        if threading.current_thread() is self._thread:  # one of the logger's methods uses another
            call()
        else:
            self._waiting.put(call)

    def close(self, seconds: float) -> None:
        self._waiting.put(None)
        self._thread.join(seconds)
        if self._thread.is_alive():
            self.report(f"it has not answered in {seconds:g} seconds.")

    def _work(self) -> None:
        while work := self._waiting.get():
            work()


def guarded(logger: Logger, guard: Guard | None = None) -> list[Logger]:
    """The logger with its writing guarded, or nothing if it cannot start.

    It is changed in place, since Lightning and users' callbacks find a logger by its class.
    """
    guard = guard or Guard(type(logger).__name__)
    try:
        getattr(logger, "experiment", None)  # opens its files, as Lightning would do unguarded
    except Exception as error:
        guard.report(first_line(error))
        return []
    for name in (*_WRITING, "log_image"):
        if hasattr(logger, name):
            setattr(logger, name, functools.partial(guard, getattr(logger, name)))
    return [logger]


def first_line(error: Exception) -> str:
    return str(error).partition("\n")[0] or type(error).__name__
