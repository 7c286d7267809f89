"""Picks each stage's LightningModule from the settings."""

from sno.models.encoder import Encoder
from sno.models.trainable import (
    FunctionEncoder,
    OperatorTransformer,
    PaperFunctionEncoder,
    PaperOperatorTransformer,
)
from sno.problem.statement import Problem
from sno.settings import Settings


def build_encoder(problem: Problem, settings: Settings) -> FunctionEncoder:
    kind = PaperFunctionEncoder if settings.encoder.architecture == "paper" else FunctionEncoder
    return kind(problem, settings)


def build_operator(encoder: Encoder, settings: Settings) -> OperatorTransformer:
    kind = PaperOperatorTransformer if settings.operator.architecture == "paper" else OperatorTransformer
    return kind(encoder, settings)
