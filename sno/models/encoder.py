"""Stage one: the encoder learns a basis from the sampler's stream."""

from typing import Any

import torch
from torch import Tensor, nn

from sno.models.defaults import space_of
from sno.models.metrics import relative_l2
from sno.models.nodal import basis_for
from sno.moved import lent
from sno.problem.statement import Problem
from sno.sampling.family import Family
from sno.sampling.sampler import Batch, Sampler
from sno.settings import Settings, derived


class Encoder(nn.Module):
    """Its steps accumulate second moments, and `finish` turns them into the Karhunen-Loeve basis."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__()
        self.problem, self.settings = problem, settings
        self.space = space_of(problem, settings)
        self.basis = basis_for(
            self.space, derived(settings.encoder.size), settings.operator.linear_path != "factored"
        )
        self.size = self.basis.total  # of the coefficients that `encode` gives
        examples = settings.encoder.examples
        self.family = Family(self.space, examples) if examples else None
        # Nothing here needs a gradient, but Lightning counts optimiser steps and DDP wants a parameter.
        self.anchor = nn.Parameter(torch.zeros(()))

    def sampler(self, dtype: torch.dtype = torch.float32) -> Sampler:
        """Of the prior that this model trains on."""
        return Sampler(self.space, dtype=dtype, family=self.family)

    def encode(self, values: Tensor) -> Tensor:
        """The unknowns on the grid -> coefficients."""
        return self.basis.coefficients(values)

    def encode_source(self, values: Tensor, equation: int = 0) -> Tensor:
        """The same for one equation's source, which need not meet the conditions."""
        return self.basis.project(values)

    def to_basis(self, coefficients: Tensor) -> Tensor:
        """The encoder's coefficients of u -> those of `basis`."""
        return coefficients

    def decode(self, coefficients: Tensor) -> Tensor:
        """Coefficients -> the unknowns on the grid."""
        return self.basis.unknowns(self.to_basis(coefficients))

    def loss(self, batch: Batch) -> Tensor:
        """A training step, but for the optimiser's part."""
        self.basis.accumulate(batch.u)
        loss = relative_l2(
            self.decode(self.encode(batch.u)), batch.u, self.space.weight_table.like(batch.u)
        ).mean()
        return loss + 0 * self.anchor

    def configure_optimizers(self) -> Any:
        return torch.optim.SGD(self.parameters(), lr=0.0)

    def finish(self) -> None:
        self.basis.finish()


__getattr__ = lent("FunctionEncoder", "sno.models.trainable")
