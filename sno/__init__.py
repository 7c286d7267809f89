"""Self-supervised neural operators: from a PDE written as text to a trained solver."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sno.errors import SnoError
from sno.moved import Moved

if TYPE_CHECKING:
    from sno.frozen.prepared import Prepared
    from sno.inputs.samples import Samples
    from sno.solving.inference import infer
    from sno.solving.measured import replay
    from sno.solving.model import Model, load
    from sno.solving.solution import Solution
    from sno.training.fit import fit

__version__ = "0.1.0"
__all__ = ["Model", "Prepared", "Samples", "SnoError", "Solution", "fit", "infer", "load", "replay"]

sys.meta_path.insert(0, Moved())

# Imported on first use, so that `sno --help` does not wait for torch.
_HOMES = {
    "Model": "sno.solving.model",
    "load": "sno.solving.model",
    "infer": "sno.solving.inference",
    "replay": "sno.solving.measured",
    "Prepared": "sno.frozen.prepared",
    "Samples": "sno.inputs.samples",
    "Solution": "sno.solving.solution",
    "fit": "sno.training.fit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sno' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
