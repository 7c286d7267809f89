"""A model without the Trainer, a run folder or a trained network, for checks that need many."""

from collections.abc import Mapping
from typing import Any

import torch

from sno.models.defaults import complete
from sno.models.trainable import OperatorTransformer
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.training.calibration import without_trainer
from sno.training.sizing.cases import checked_examples
from sno.training.sizing.choice import search_for


def calibrated(config: Mapping[str, Any], generator: torch.Generator | None = None) -> OperatorTransformer:
    """Sized where `fit` would size it, with its basis and its linear path."""
    problem, settings = Problem.from_dict(config["problem"]), Settings.from_dict(dict(config))
    examples = checked_examples(problem, config.get("examples"))
    kind = search_for(problem, settings, examples, stated=bool({"examples", "tolerance"} & config.keys()))
    if kind is None:
        return without_trainer(problem, complete(problem, settings), generator)
    search = kind(problem, settings, examples, float(config.get("tolerance", 0))).run()
    return without_trainer(problem, search.settings, generator, search.fill)
