"""The libraries of the `formats` extra."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from sno.errors import SnoError


def import_extra(package: str, path: Path | str) -> ModuleType:
    """Import the optional package that `path` needs."""
    try:
        return import_module(package)
    except ImportError:
        raise SnoError(
            f"{path} needs {package}, part of sno's `formats` extra. Run: pip install {package}, "
            'or, in the folder of sno: pip install ".[formats]"'
        ) from None
