"""Everything in a config besides the problem. `None` means derived from the problem."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal


@dataclass
class Steps:
    """Training steps of each stage.

    Args:
        encoder: Steps of the FunctionEncoder.
        operator: Steps of the OperatorTransformer.
    """

    encoder: int | None = None
    operator: int | None = None


@dataclass
class EncoderSettings:
    """The grid and the basis.

    Args:
        grid: Nodes per coordinate; `radius` and `angle` for a star, `degree` for a ball.
        size: Number of basis functions.
        batch_size: Instances per step and rank.
    """

    grid: dict[str, int] | None = None
    size: int | None = None
    batch_size: int | None = None


@dataclass
class OperatorSettings:
    """The network and its training.

    Args:
        tokens: Number of tokens, as near as the grid allows.
        width: Width of a token.
        blocks: Number of Transformer blocks.
        heads: Attention heads.
        pointwise_width: Hidden width of the pointwise network.
        batch_size: Instances per step and rank.
        optimizer: SOAP with a linear decay, or Adam with cosine annealing.
        learning_rate: The peak learning rate.
    """

    tokens: int | None = None
    width: int | None = None
    blocks: int | None = None
    heads: int = 4
    pointwise_width: int | None = None
    batch_size: int | None = None
    optimizer: Literal["soap", "adam"] = "soap"
    learning_rate: float = 3e-3


@dataclass
class FinetuneSettings:
    """Refinement of the coefficients on the equation.

    Args:
        method: Newton-Krylov on the preconditioned residual, or the paper's L-BFGS on the strong form.
        steps: Most steps per instance.
        tolerance: An instance has converged when its next correction is this small, relative to u.
    """

    method: Literal["newton", "lbfgs"] = "newton"
    steps: int | None = None
    tolerance: float | None = None


@dataclass
class Settings:
    steps: Steps = field(default_factory=Steps)
    encoder: EncoderSettings = field(default_factory=EncoderSettings)
    operator: OperatorSettings = field(default_factory=OperatorSettings)
    finetune: FinetuneSettings = field(default_factory=FinetuneSettings)

    @classmethod
    def from_dict(cls, entries: dict[str, Any]) -> "Settings":
        return cls(
            Steps(**entries.get("steps", {})),
            EncoderSettings(**entries.get("encoder", {})),
            OperatorSettings(**entries.get("operator", {})),
            FinetuneSettings(**entries.get("finetune", {})),
        )

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def derived(value: Any) -> Any:
    """A setting that `complete` has filled in."""
    assert value is not None, "call sno.models.defaults.complete first"
    return value
