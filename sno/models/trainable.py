"""The two stages as LightningModules. Lightning takes seconds to import, so solving uses their bases."""

from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor
from torchmetrics import Metric

from sno.models.encoder import Encoder
from sno.models.metrics import relative_l2
from sno.models.operator import Operator
from sno.models.paper.encoder import PaperEncoder
from sno.models.paper.operator import PaperOperator
from sno.problem.statement import Problem
from sno.sampling.sampler import Batch
from sno.settings import Settings

_GRADIENT_NORM = 1.0


class RelativeL2(Metric):
    """The mean over instances and ranks."""

    higher_is_better = False
    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("total", torch.tensor(0.0), dist_reduce_fx="sum")
        self.add_state("count", torch.tensor(0.0), dist_reduce_fx="sum")

    def update(self, prediction: Tensor, reference: Tensor, weights: Tensor | None = None) -> None:
        self.total = self.total + relative_l2(prediction, reference, weights).sum().to(self.total)
        self.count = self.count + len(reference)

    def compute(self) -> Tensor:
        return self.total / self.count


class FunctionEncoder(Encoder, LightningModule):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.error = RelativeL2()

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = self.loss(batch)
        self.log("encoder/loss", loss, batch_size=len(batch.u))
        return loss

    def on_validation_start(self) -> None:
        self.finish()

    def validation_step(self, batch: Batch, index: int) -> None:
        self.error.update(self.decode(self.encode(batch.u)), batch.u, self.space.weight_table.like(batch.u))
        self.log("encoder/error", self.error, batch_size=len(batch.u))


class OperatorTransformer(Operator, LightningModule):
    def __init__(self, encoder: Encoder, settings: Settings) -> None:
        super().__init__(encoder, settings)
        self.zero_shot_error, self.linear_error = RelativeL2(), RelativeL2()

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss, reported = self.losses(batch)
        self.log("operator/loss", reported, batch_size=len(batch.u))
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        weights = self.space.weight_table.like(batch.u)
        self.zero_shot_error.update(self.basis.unknowns(self(batch.instance)), batch.u, weights)
        self.linear_error.update(self.basis.unknowns(self.linear(batch.instance)), batch.u, weights)
        self.log("operator/zero_shot", self.zero_shot_error, batch_size=len(batch.u))
        self.log("operator/linear", self.linear_error, batch_size=len(batch.u))

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        self.clip_gradients(optimizer, gradient_clip_val or _GRADIENT_NORM, gradient_clip_algorithm or "norm")


class PaperFunctionEncoder(PaperEncoder, FunctionEncoder):
    pass


class PaperOperatorTransformer(PaperOperator, OperatorTransformer):
    pass
