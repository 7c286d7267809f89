"""Signals that ask a run to stop. A handler only takes a note; the ranks act on it between steps."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType
from typing import NoReturn

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]


class Stopped(Exception):
    """The ranks agreed to stop on a signal, and the run's state is saved."""

    def __init__(self, signal_number: int, moment: str) -> None:
        name = signal.Signals(signal_number).name
        super().__init__(f"Stopped by {name} {moment}. Run the same command to carry on.")
        self.signal_number = signal_number


@dataclass
class StopRequest:
    signal_number: int = 0  # until a signal comes
    exiting: bool = False  # the process is on its way out, so the signals stay ignored

    def note(self, signal_number: int, frame: FrameType | None) -> None:
        if signal_number == signal.SIGINT:
            if self.signal_number == signal.SIGINT:
                raise KeyboardInterrupt
            with suppress(OSError):  # print is not reentrant
                os.write(2, b"\nSaving before stopping. Ctrl-C again leaves at once.\n")
        self.signal_number = signal_number


def leave(signal_number: int) -> NoReturn:
    """End as the signal would have, had nothing caught it: the shell sees 128 + its number."""
    if signal_number == signal.SIGINT:
        raise KeyboardInterrupt from None
    raise SystemExit(128 + signal_number) from None


@contextmanager
def listening() -> Iterator[StopRequest]:
    request = StopRequest()
    allowed = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, request.note) for number in STOP_SIGNALS if allowed}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            handler = signal.SIG_IGN if request.exiting else handler
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
