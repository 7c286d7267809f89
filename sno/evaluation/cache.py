"""Reference solutions, computed once and kept in the user's cache folder."""

import hashlib
import inspect
import os
import sys
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from sno.errors import SnoError
from sno.evaluation.rows import relative_errors
from sno.formats.write import atomic_path

Arrays = dict[str, np.ndarray]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sno" / "references"


def cached(compute: Callable[[], Arrays], *settings: object) -> Arrays:
    """`compute()`, which must be fixed by `settings` and by the code of its module and of the references."""
    path = cache_folder() / f"{_key(compute, settings)}.npz"
    # A missing or damaged file is computed again.
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))
    arrays = compute()
    try:
        with atomic_path(path) as draft:
            np.savez(draft, **arrays)  # type: ignore[arg-type]
    except SnoError as error:
        print(f"Not cached: {error} XDG_CACHE_HOME moves the cache.", file=sys.stderr)
    return arrays


def solved_and_checked(
    solve: Callable[[slice, int], np.ndarray], count: int, checked: int, *settings: object
) -> tuple[np.ndarray, float]:
    """`solve(instances, 1)`, and its mean error against `solve(first few, 2)` at twice the resolution."""

    def compute() -> Arrays:
        values, few = solve(slice(0, count), 1), slice(0, min(checked, count))
        return {"values": values, "errors": relative_errors(values[few], solve(few, 2))}

    arrays = cached(compute, _source(solve), count, checked, *settings)
    return arrays["values"], float(arrays["errors"].mean())


def _source(function: Callable[..., object]) -> bytes:
    return Path(inspect.getfile(function)).read_bytes()


def _key(compute: Callable[[], Arrays], settings: tuple[object, ...]) -> str:
    # NumPy's version is part of the key because its random streams may change between versions.
    digest = hashlib.sha256(repr((settings, np.__version__)).encode() + _source(compute))
    for folder in ("functions", "references"):
        for path in sorted((Path(__file__).parent / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:32]
