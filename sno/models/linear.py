"""The linear path: a ridge regression from all inputs to the unknowns' coefficients."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from sno.models.basis import Basis
from sno.models.linearisation import Linearisation
from sno.problem.expressions import evaluate
from sno.sampling.sampler import Batch
from sno.spaces.instance import Instance
from sno.spaces.tensors import full_precision, spread

_PROBES = 32


class LinearPath(nn.Module, ABC):
    """Regresses u on the inputs that it would have under the problem's mean linearisation.

    With A taking a function to those inputs and C the covariance that the encoder learnt, the regression
    over infinitely many draws is C A^T (A C A^T + ridge)^-1, so it needs no further samples.
    """

    fewest_rows = 12  # instances worth taking at once
    exact = False  # whether it inverts a square system, which can be built for any slopes and grid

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

    def gain(self, index: int) -> float:
        """The size of the response to the roughest inputs of relation `index`, at unit size."""
        space, like, lines = self.space, self.basis.variances, []
        for place, length in enumerate(space.shape_of(space.relations[index].face)):
            # Features spread evenly over all their products, by an irrational step per axis.
            axis, spots = space.axes[place], np.arange(_PROBES) * math.sqrt(2 + 1.3 * place) % 1
            chosen = axis.table().T[(spots * (axis.size - axis.spare)).astype(int)]
            values = chosen if length > 1 else np.ones((_PROBES, 1))
            lines.append(spread(torch.from_numpy(values).to(like), place, len(space.axes)))
        return float(self.respond(index, functools.reduce(torch.mul, lines)).norm(dim=1).quantile(0.1))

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
            if (constant := self.linearisation.constant(index, values)) is not None:
                values = values - constant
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

    def respond_all(self, sides: Mapping[int, Tensor]) -> Tensor:
        """The sum of the responses to several relations' right-hand sides."""
        return functools.reduce(torch.add, itertools.starmap(self.respond, sides.items()))

    def stabilised(self, coefficients: Tensor) -> Tensor:
        """A window's solution without its spurious growing modes. The steps of an exact path have none."""
        return coefficients

    def residuals(self, instance: Instance, coefficients: Tensor) -> list[Tensor]:
        """Per relation: its weighted right-hand side, less what it gives on these coefficients."""
        space, u = self.space, self.basis.unknowns(coefficients)
        derivatives, found = space.state(u, instance.shape), []
        for relation, values in zip(space.relations, instance.data, strict=True):
            lookup = space.lookup(relation.face, derivatives, instance.given, instance.shape, u)
            residual = values - evaluate(relation.expression, lookup)
            found.append(residual * space.weighting(relation, instance.shape))
        return found
