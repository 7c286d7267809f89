"""Solids through Netgen's OpenCASCADE, which the `shapes` extra brings."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.extras import import_extra
from sno.formats.text import require_file


def occ() -> Any:
    return import_extra("netgen.occ", "problem.domain.shape", "shapes", "netgen-mesher")


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """The library reports to the process' own output, past `sys.stdout`."""
    sys.stdout.flush()
    sys.stderr.flush()
    kept, nowhere = {stream: os.dup(stream) for stream in (1, 2)}, os.open(os.devnull, os.O_WRONLY)
    try:
        for stream in kept:
            os.dup2(nowhere, stream)
        yield
    finally:
        for stream, copy in kept.items():
            os.dup2(copy, stream)
            os.close(copy)
        os.close(nowhere)


def read_step(path: str | Path) -> Any:
    """Its solids as one shape, in millimetres."""
    library, path = occ(), require_file(Path(path).expanduser())
    with path.open("rb") as file:
        start = file.read(200)
        file.seek(max(0, path.stat().st_size - 2000))
        whole = b"ISO-10303-21" in start and b"END-ISO-10303-21" in file.read()
    try:
        with silenced():
            solids = list(library.OCCGeometry(str(path)).shape.solids) if whole else []
    except Exception:  # the library has no class of its own
        solids = []
    if not solids:
        raise SnoError(f"{path} is no STEP file with a solid in it. Export the part again, as a solid.")
    return library.Glue(solids) if len(solids) > 1 else solids[0]


def step_box(path: str | Path) -> np.ndarray:
    """(2, 3): the corners of a box that holds it."""
    return np.array([[corner[axis] for axis in range(3)] for corner in read_step(path).bounding_box])
