"""A basis and a linear path without the Trainer, a run folder or any training of the network."""

from collections.abc import Callable

import torch

from sno.models.build import build_encoder, build_operator
from sno.models.distributed import alone
from sno.models.trainable import FunctionEncoder, OperatorTransformer
from sno.problem.statement import Problem
from sno.settings import Settings


@alone()
def without_trainer(
    problem: Problem,
    settings: Settings,
    generator: torch.Generator | None = None,
    fill: Callable[[FunctionEncoder], None] = lambda encoder: None,
) -> OperatorTransformer:
    """`settings` are complete. `fill` hands the encoder its examples."""
    torch.manual_seed(0)
    encoder, generator = build_encoder(problem, settings), generator or torch.Generator().manual_seed(0)
    fill(encoder)
    sampler, few = encoder.sampler(), settings.operator.linear_path == "factored"
    for _ in range(1 if few else 8):
        encoder.basis.accumulate(sampler.draw(2 if few else 32, generator).u)
    encoder.finish()
    operator = build_operator(encoder, settings)
    operator.calibrate([sampler.draw(2 if few else 16, generator) for _ in range(1 if few else 4)])
    return operator
