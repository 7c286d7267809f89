"""What `sno solve`, `sno infer` and `sno export` share."""

import contextlib
import gc
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from sno.errors import SnoError
from sno.formats.read import LOG, is_file_spec
from sno.formats.source import split_spec


def import_solver() -> None:
    """Importing makes many objects that last, and searching them for garbage outlasts the solve."""
    if "torch" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import sno.solving.model  # noqa: F401
    finally:
        gc.freeze()  # which also spares the collections at exit
        gc.enable()


@contextlib.contextmanager
def printing_what_is_read() -> Iterator[None]:
    handler, level = logging.StreamHandler(sys.stdout), LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


def assignments(flag: str, settings: list[str], example: str) -> dict[str, str]:
    values = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not name or not value:
            raise SnoError(f"{flag} {setting}: write NAME=VALUE, as in {flag} {example}.")
        if name in values:
            raise SnoError(f"{flag} gives {name} twice. Keep one.")
        values[name] = value
    return values


def files_among(values: Iterable[str | None]) -> list[Path]:
    return [split_spec(value)[0] for value in values if value and is_file_spec(value)]


def protect(outputs: Iterable[Path | None], sources: list[Path]) -> None:
    for path in filter(None, outputs):
        target = path.expanduser().resolve()
        for source in sources:
            if os.path.exists(target) and os.path.exists(source) and target.samefile(source):
                raise SnoError(f"{path} is also an input, and would be overwritten. Choose another name.")
