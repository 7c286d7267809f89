"""The linear path: a ridge regression from all inputs to u's coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from torch import Tensor, nn

from sno.models.basis import Basis
from sno.models.linearisation import Linearisation
from sno.problem.expressions import evaluate
from sno.sampling.sampler import Batch
from sno.spaces.instance import Instance
from sno.spaces.tensors import full_precision


class LinearPath(nn.Module, ABC):
    """Regresses u on the inputs that it would have under the problem's mean linearisation.

    With A taking a function to those inputs and C the covariance that the encoder learnt, the regression
    over infinitely many draws is C A^T (A C A^T + ridge)^-1, so it needs no further samples.
    """

    fewest_rows = 12  # instances worth taking at once

    def __init__(self, basis: Basis) -> None:
        super().__init__()
        self._basis = (basis,)  # the encoder owns it
        self.space = basis.space
        self.linearisation = Linearisation(basis.space)

    @property
    def basis(self) -> Basis:
        return self._basis[0]

    @abstractmethod
    def fit(self, batches: Sequence[Batch]) -> None: ...

    @abstractmethod
    def gain(self, index: int) -> float:
        """The size of the response to the roughest inputs of relation `index`, at unit size."""

    @abstractmethod
    def _regress(self, sides: Mapping[int, Tensor]) -> Tensor:
        """Right-hand sides by relation, those left out being zero -> coefficients."""

    @full_precision
    def forward(self, instance: Instance) -> Tensor:
        sides = {}
        for index, (relation, values) in enumerate(zip(self.space.relations, instance.data, strict=True)):
            if not relation.offset.is_zero:
                lookup = self.space.lookup(relation.face, None, instance.given, instance.shape, values)
                values = values - evaluate(relation.offset, lookup)
            weighting = self.space.weighting(relation, instance.shape)
            weighted = values * weighting if isinstance(weighting, Tensor) else values
            sides[index] = weighted.expand(len(instance), *self.space.shape_of(relation.face))
        return self._regress(sides)

    @full_precision
    def respond(self, index: int, values: Tensor) -> Tensor:
        """The coefficients that `values` alone, as the right-hand side of relation `index`, give."""
        return self._regress(
            {index: values.expand(-1, *self.space.shape_of(self.space.relations[index].face))}
        )

    def residuals(self, instance: Instance, coefficients: Tensor) -> list[Tensor]:
        """Per relation: its weighted right-hand side, less what it gives on these coefficients."""
        space, u = self.space, self.basis.values(coefficients)
        derivatives, found = space.derivatives(u, instance.shape), []
        for relation, values in zip(space.relations, instance.data, strict=True):
            lookup = space.lookup(relation.face, derivatives, instance.given, instance.shape, u)
            residual = values - evaluate(relation.expression, lookup)
            found.append(residual * space.weighting(relation, instance.shape))
        return found
