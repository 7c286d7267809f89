"""Stage two: the OperatorTransformer maps source, conditions and geometry to coefficients."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn

from sno.errors import SnoError
from sno.models.basis import Basis
from sno.models.dense import DensePath
from sno.models.distributed import mean_over_ranks
from sno.models.encoder import FunctionEncoder
from sno.models.factored.path import FactoredPath
from sno.models.linear import LinearPath
from sno.models.metrics import RelativeL2, relative_l2
from sno.models.network import Correction, build_correction
from sno.models.optimizers import scheduled
from sno.models.separable import SeparablePath
from sno.sampling.sampler import Batch
from sno.settings import Settings, derived
from sno.spaces.instance import Instance

_PATHS: dict[str, Callable[[Basis], LinearPath]] = {
    "dense": DensePath,
    "factored": FactoredPath,
    "separable": SeparablePath,
}
_GRADIENT_NORM = 1.0
_LEAST_GAIN = 0.02  # below it the network is not worth its time


class OperatorTransformer(LightningModule):
    """prediction = linear path + a network whose output starts at zero."""

    is_calibrated: Tensor

    def __init__(self, encoder: FunctionEncoder, settings: Settings) -> None:
        super().__init__()
        self.encoder = encoder.requires_grad_(False)
        self.problem, self.space, self.settings = encoder.problem, encoder.space, settings
        self.linear = _PATHS[derived(settings.operator.linear_path)](encoder.basis)
        if encoder.family is not None:
            self.linear.linearisation.centre_on(encoder.family)
        self.network = self._build_network()
        self.uses_network = bool(settings.steps.operator)
        self.zero_shot_error, self.linear_error = RelativeL2(), RelativeL2()
        self.register_buffer("is_calibrated", torch.tensor(False))

    @property
    def basis(self) -> Basis:
        return self.encoder.basis

    @property
    def calibrated(self) -> bool:
        return bool(self.is_calibrated)

    def calibrate(self, batches: Iterable[Batch]) -> None:
        """Fits the linear path and the network's units, from every rank's batches."""
        drawn = list(batches)
        finite = torch.stack([values.isfinite().all() for batch in drawn for values in batch.instance.data])
        needed = self.encoder.family is None or self.uses_network
        if needed and mean_over_ranks((~finite).float().sum()):  # every rank refuses, or none
            first = "Give `examples`" if self.encoder.family is None else "Set steps.operator: 0"
            raise SnoError(
                f"problem.equation is not finite on the prior's draws, which take both signs. {first}, "
                "lower problem.prior.amplitudes, or write the equation for the deviation from a "
                "base value, as in sqrt(1 + u)."
            )
        self.linear.fit(drawn)
        if self.uses_network:
            self._fit_network(drawn)
        self.is_calibrated.fill_(True)

    def _build_network(self) -> nn.Module:
        return build_correction(self.linear, self.settings.operator)

    def _fit_network(self, batches: Sequence[Batch]) -> None:
        assert isinstance(self.network, Correction)
        self.network.fit(self.linear, batches)

    def forward(self, instance: Instance) -> Tensor:
        """The zero-shot coefficients: one pass, in which the equation is not evaluated on any estimate."""
        coefficients = self.linear(instance)
        return self.network(self.linear, instance, coefficients) if self.uses_network else coefficients

    def training_step(self, batch: Batch, index: int) -> Tensor:
        errors = relative_l2(self(batch.instance), self.basis.coefficients(batch.u))
        self.log("operator/loss", errors.mean(), batch_size=len(batch.u))
        # The root keeps a few extreme draws from setting the gradient.
        return (errors + 1e-12).sqrt().mean()

    def validation_step(self, batch: Batch, index: int) -> None:
        weights = self.space.weight_table.like(batch.u)
        self.zero_shot_error.update(self.basis.unknowns(self(batch.instance)), batch.u, weights)
        self.linear_error.update(self.basis.unknowns(self.linear(batch.instance)), batch.u, weights)
        self.log("operator/zero_shot", self.zero_shot_error, batch_size=len(batch.u))
        self.log("operator/linear", self.linear_error, batch_size=len(batch.u))

    def configure_optimizers(self) -> Any:
        settings = self.settings.operator
        steps = derived(self.settings.steps.operator)
        return scheduled(settings.optimizer, self.parameters(), settings.learning_rate, steps)

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        self.clip_gradients(optimizer, gradient_clip_val or _GRADIENT_NORM, gradient_clip_algorithm or "norm")

    @torch.no_grad()
    def finish(self, batches: Iterable[Batch]) -> None:
        """Switches the network off unless it improves on the linear path."""
        if not self.settings.steps.operator:
            return
        self.uses_network = True
        errors = [
            torch.stack(
                [
                    relative_l2(self.basis.unknowns(path(batch.instance)), batch.u, self.space.weights).mean()
                    for path in (self, self.linear)
                ]
            )
            for batch in batches
        ]
        whole, linear = mean_over_ranks(torch.stack(errors).mean(0))
        self.uses_network = bool(whole < (1 - _LEAST_GAIN) * linear)
