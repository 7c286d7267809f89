"""Printing that cannot stop a run: the signal that ends a job also ends the `tee` that reads its output."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


@contextmanager
def writing_to(stream: TextIO) -> Iterator[None]:
    try:
        yield
    except OSError:
        # Python flushes the stream again when it exits, and a failure then would replace the exit status.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def tell(text: str, stream: TextIO) -> None:
    with writing_to(stream):
        print(text, file=stream, flush=True)
