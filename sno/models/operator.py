"""Stage two: the operator maps source, conditions and geometry to coefficients."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from sno.errors import SnoError
from sno.models.basis import Basis
from sno.models.dense import DensePath
from sno.models.distributed import mean_over_ranks
from sno.models.encoder import Encoder
from sno.models.factored.path import FactoredPath
from sno.models.linear import LinearPath
from sno.models.metrics import relative_l2
from sno.models.network import Correction, build_correction
from sno.models.optimizers import scheduled
from sno.models.separable import SeparablePath
from sno.moved import lent
from sno.sampling.sampler import Batch
from sno.settings import Settings, derived
from sno.spaces.instance import Instance

_PATHS: dict[str, Callable[[Basis], LinearPath]] = {
    "dense": DensePath,
    "factored": FactoredPath,
    "separable": SeparablePath,
}
_LEAST_GAIN = 0.02  # below it the network is not worth its time


class Operator(nn.Module):
    """prediction = linear path + a network whose output starts at zero."""

    is_calibrated: Tensor

    def __init__(self, encoder: Encoder, settings: Settings) -> None:
        super().__init__()
        self.encoder = encoder.requires_grad_(False)
        self.problem, self.space, self.settings = encoder.problem, encoder.space, settings
        self.linear = _PATHS[derived(settings.operator.linear_path)](encoder.basis)
        if encoder.family is not None:
            self.linear.linearisation.centre_on(encoder.family)
        self.network = self._build_network()
        self.uses_network = bool(settings.steps.operator)
        self.register_buffer("is_calibrated", torch.tensor(False))

    @property
    def basis(self) -> Basis:
        return self.encoder.basis

    @property
    def device(self) -> torch.device:
        return self.is_calibrated.device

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

    def losses(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The one to minimise, and the one to report."""
        errors = relative_l2(self(batch.instance), self.basis.coefficients(batch.u))
        # The root keeps a few extreme draws from setting the gradient.
        return (errors + 1e-12).sqrt().mean(), errors.mean()

    def configure_optimizers(self) -> Any:
        settings = self.settings.operator
        steps = derived(self.settings.steps.operator)
        return scheduled(settings.optimizer, self.parameters(), settings.learning_rate, steps)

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


__getattr__ = lent("OperatorTransformer", "sno.models.trainable")
