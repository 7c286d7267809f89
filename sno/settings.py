"""Everything in a config besides the problem. `None` means derived from the problem."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal


@dataclass
class Steps:
    """Training steps of each stage.

    Args:
        encoder: Steps of the FunctionEncoder.
        operator: Steps of the OperatorTransformer. With 0 the model has no network.
    """

    encoder: int | None = None
    operator: int | None = None


@dataclass
class EncoderSettings:
    """The grid and the basis.

    Args:
        grid: Nodes per coordinate; `radius` and `angle` for a star, `degree` for a ball or a shape.
        cuts: Where intervals are cut into pieces, each of which has the nodes of `grid`.
        units: The typical size of each unknown.
        examples: Number of solved examples about which the prior draws.
        size: Number of basis functions.
        batch_size: Instances per step and rank.
        architecture: The Karhunen-Loeve basis alone, or the paper's networks too. The rest is for those.
        functions: Number of neural basis functions.
        sensors: Points per coordinate of a uniform grid, or a number of scattered points.
        frequencies: Sine and cosine pairs in the feature expansion.
        basis_width: Hidden width of the basis network.
        basis_depth: Its hidden layers.
        coefficient_network: Fully connected, convolutional, or pooled over a set of points.
        coefficient_width: Hidden width of the coefficient networks.
        coefficient_depth: Their hidden layers, or convolutions.
        source_coefficients: The operator takes those of f from the network, or fitted by least squares.
        learning_rate: Adam's peak learning rate.
        loss: The paper's mean squared error, which is the default, or the mean of each draw's relative error.
    """

    grid: dict[str, int] | None = None
    size: int | None = None
    batch_size: int | None = None
    architecture: Literal["default", "paper"] = "default"
    functions: int | None = None
    sensors: dict[str, int] | int | None = None
    frequencies: int | None = None
    basis_width: int | None = None
    basis_depth: int | None = None
    coefficient_network: Literal["mlp", "cnn", "set"] | None = None
    coefficient_width: int | None = None
    coefficient_depth: int | None = None
    source_coefficients: Literal["network", "fitted"] | None = None
    learning_rate: float | None = None
    loss: Literal["squared", "relative"] | None = None
    cuts: dict[str, list[float]] | None = None
    units: dict[str, float] | None = None
    examples: int | None = None


@dataclass
class OperatorSettings:
    """The network and its training.

    Args:
        linear_path: One regression matrix; sparse factors, on a box; or one small regression per spatial
            mode, on a box with time, constant coefficients, and only second derivatives in space.
        tokens: Number of tokens, as near as the grid allows.
        width: Width of a token.
        blocks: Number of Transformer blocks.
        heads: Attention heads.
        pointwise_width: Hidden width of the pointwise network.
        batch_size: Instances per step and rank.
        optimizer: SOAP with a linear decay, or Adam with cosine annealing.
        learning_rate: The peak learning rate.
        architecture: A correction to the linear path, or the paper's Transformer. The rest is for that.
        point_tokens: Most tokens per condition, field and geometry. `tokens` counts those of f.
        feedforward_width: Hidden width of a block's feed-forward network.
        loss: The paper's mean squared error of the coefficients, the default, or the relative error of u.
        coefficients: In the neural basis as it was learnt, the default, or made orthonormal.
    """

    linear_path: Literal["dense", "factored", "separable"] | None = None
    tokens: int | None = None
    width: int | None = None
    blocks: int | None = None
    heads: int | None = None
    pointwise_width: int | None = None
    batch_size: int | None = None
    optimizer: Literal["soap", "adam"] = "soap"
    learning_rate: float = 3e-3
    architecture: Literal["default", "paper"] = "default"
    point_tokens: int | None = None
    feedforward_width: int | None = None
    loss: Literal["squared", "relative"] | None = None
    coefficients: Literal["learnt", "orthonormal"] | None = None


@dataclass
class FinetuneSettings:
    """Refinement of the coefficients on the equation.

    Args:
        method: Newton-Krylov on the preconditioned residual, or the paper's L-BFGS.
        steps: Most steps per instance.
        tolerance: An instance has converged when its next correction is this small, relative to u.
        norm: L-BFGS measures the residual through the linear path, or as the paper's plain strong form.
    """

    method: Literal["newton", "lbfgs"] = "newton"
    steps: int | None = None
    tolerance: float | None = None
    norm: Literal["linear_path", "strong"] = "linear_path"


@dataclass
class Settings:
    steps: Steps = field(default_factory=Steps)
    encoder: EncoderSettings = field(default_factory=EncoderSettings)
    operator: OperatorSettings = field(default_factory=OperatorSettings)
    finetune: FinetuneSettings = field(default_factory=FinetuneSettings)
    mesh: Any = field(default=None, repr=False)  # of a shape, once it is sized; stored as tensors

    @classmethod
    def from_dict(cls, entries: dict[str, Any]) -> "Settings":
        return cls(
            Steps(**entries.get("steps", {})),
            EncoderSettings(**entries.get("encoder", {})),
            OperatorSettings(**entries.get("operator", {})),
            FinetuneSettings(**entries.get("finetune", {})),
        )

    def to_dict(self) -> dict[str, Any]:
        return {name: group for name, group in asdict(replace(self, mesh=None)).items() if name != "mesh"}


def derived(value: Any) -> Any:
    """A setting that `complete` has filled in."""
    assert value is not None, "call sno.models.defaults.complete first"
    return value
