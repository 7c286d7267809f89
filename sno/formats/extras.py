"""The libraries of the extras."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from sno.errors import SnoError


def import_extra(package: str, path: Path | str, extra: str = "formats", named: str = "") -> ModuleType:
    """Import the optional package that `path` needs. pip may know it as `named`."""
    try:
        return import_module(package)
    except ImportError:
        raise SnoError(
            f"{path} needs {named or package}, part of sno's `{extra}` extra. Run: pip install "
            f'{named or package}, or, in the folder of sno: pip install ".[{extra}]"'
        ) from None
