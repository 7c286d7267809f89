"""Picks each stage's module from the settings."""

from sno.models.encoder import FunctionEncoder
from sno.models.operator import OperatorTransformer
from sno.models.paper.encoder import PaperEncoder
from sno.models.paper.operator import PaperOperator
from sno.problem.statement import Problem
from sno.settings import Settings


def build_encoder(problem: Problem, settings: Settings) -> FunctionEncoder:
    kind = PaperEncoder if settings.encoder.architecture == "paper" else FunctionEncoder
    return kind(problem, settings)


def build_operator(encoder: FunctionEncoder, settings: Settings) -> OperatorTransformer:
    kind = PaperOperator if settings.operator.architecture == "paper" else OperatorTransformer
    return kind(encoder, settings)
