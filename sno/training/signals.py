"""Signals that ask a run to stop. A handler only takes a note; the ranks act on it between steps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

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

    def note(self, signal_number: int, frame: FrameType | None) -> None:
        if signal_number == self.signal_number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait for the save
        self.signal_number = signal_number


@contextmanager
def listening() -> Iterator[StopRequest]:
    request = StopRequest()
    allowed = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, request.note) for number in STOP_SIGNALS if allowed}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
