"""A model without the Trainer, a run folder or a trained network, for checks that need many."""

from collections.abc import Mapping
from typing import Any

import torch

from sno.models.build import build_encoder, build_operator
from sno.models.defaults import complete
from sno.models.operator import OperatorTransformer
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.training.sizing.cases import checked_examples
from sno.training.sizing.search import Search, is_sized


def calibrated(config: Mapping[str, Any], generator: torch.Generator | None = None) -> OperatorTransformer:
    """Sized where `fit` would size it, with its basis and its linear path."""
    problem, settings = Problem.from_dict(config["problem"]), Settings.from_dict(dict(config))
    examples, search = checked_examples(problem, config.get("examples")), None
    if is_sized(problem, settings, examples, stated=bool({"examples", "tolerance"} & config.keys())):
        search = Search(problem, settings, examples, config.get("tolerance")).run()
    settings = search.settings if search else complete(problem, settings)
    torch.manual_seed(0)
    encoder, generator = build_encoder(problem, settings), generator or torch.Generator().manual_seed(0)
    if search:
        search.fill(encoder)
    sampler, few = encoder.sampler(), settings.operator.linear_path == "factored"
    for _ in range(1 if few else 8):
        encoder.basis.accumulate(sampler.draw(4 if few else 32, generator).u)
    encoder.finish()
    operator = build_operator(encoder, settings)
    operator.calibrate([sampler.draw(4 if few else 16, generator) for _ in range(1 if few else 4)])
    return operator
