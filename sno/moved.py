"""Keeps earlier releases' module paths and names importable, for programs and pickles that name them."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES = {
    "sno.problem.elementary": "sno.spaces.tensors",
    "sno.problem.grids": "sno.spaces",
    "sno.problem.instance": "sno.spaces.instance",
    "sno.problem.outline": "sno.spaces.outline",
    "sno.solving.estimate": "sno.trust.estimate",
    "sno.solving.files": "sno.inputs.files",
    "sno.solving.inputs": "sno.inputs.given",
    "sno.solving.interpolation": "sno.inputs.interpolation",
    "sno.solving.polar": "sno.spaces.polar",
    "sno.solving.readers": "sno.inputs.readers",
    "sno.solving.samples": "sno.inputs.samples",
    "sno.solving.sparse": "sno.inputs.sparse",
    "sno.solving.stability": "sno.models.stability",
    "sno.solving.trust": "sno.trust.assessment",
}


class Moved(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        for old, new in _HOMES.items():
            if f"{name}.".startswith(f"{old}."):
                return ModuleSpec(name, self, loader_state=new + name.removeprefix(old))
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def lent(name: str, home: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which imports `home` only once `name` is asked for."""

    def find(wanted: str) -> Any:
        if wanted != name:
            raise AttributeError(wanted)
        return getattr(import_module(home), name)

    return find
