"""The linear path: a ridge regression from all inputs to u's coefficients."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sno.models.basis import Basis
from sno.models.distributed import from_first_rank
from sno.models.linearisation import Linearisation
from sno.problem.expressions import evaluate
from sno.problem.grids.tensors import full_precision
from sno.problem.instance import Instance

_RIDGE = 1e-13  # of each input's variance
_SHRINKAGE = 1e-4
_CHUNK_VALUES = 2_000_000


class LinearPath(nn.Module):
    """Regresses u on the inputs that it would have under the problem's mean linearisation.

    With A taking a function to those inputs and C the covariance that the encoder learnt, the regression
    over infinitely many draws is C A^T (A C A^T + ridge)^-1, so it needs no further samples.
    """

    matrix: Tensor  # (inputs, basis size), the inputs being each relation's coefficients in turn

    def __init__(self, basis: Basis) -> None:
        super().__init__()
        self._basis = (basis,)  # the encoder owns it
        self.space = basis.space
        self.linearisation = Linearisation(basis.space)
        ends = list(
            itertools.accumulate((basis.count(relation.face) for relation in self.space.relations), initial=0)
        )
        self.rows = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.register_buffer("matrix", torch.zeros(ends[-1], basis.size))
        self._double: Tensor | None = None

    @property
    def basis(self) -> Basis:
        return self._basis[0]

    @full_precision
    def forward(self, instance: Instance) -> Tensor:
        parts = []
        for relation, values in zip(self.space.relations, instance.data, strict=True):
            if not relation.offset.is_zero:
                lookup = self.space.lookup(relation.face, None, instance.given, instance.shape, values)
                values = values - evaluate(relation.offset, lookup)
            weighting = self.space.weighting(relation, instance.shape)
            weighted = values * weighting if isinstance(weighting, Tensor) else values
            parts.append(self.basis.project(weighted, relation.face).expand(len(instance), -1))
        inputs = torch.cat(parts, 1)
        return inputs @ self._matrix(inputs)

    @full_precision
    def respond(self, index: int, values: Tensor) -> Tensor:
        """The coefficients that `values` alone, as the right-hand side of relation `index`, give."""
        inputs = self.basis.project(values, self.space.relations[index].face)
        return inputs @ self._matrix(inputs)[self.rows[index]]

    def _matrix(self, like: Tensor) -> Tensor:
        if like.dtype == self.matrix.dtype:
            return self.matrix
        if self._double is None or self._double.device != like.device:
            with torch.inference_mode(False):
                self._double = self.matrix.double()
        return self._double

    @torch.no_grad()
    def fit(self) -> None:
        """In float64 on the CPU. Row i of `inputs` belongs to mode i at one standard deviation."""
        deviations = self.basis.variances.cpu().sqrt()
        inputs = torch.empty(len(deviations), len(self.matrix), dtype=torch.float64)
        step = max(1, _CHUNK_VALUES // self.space.size)
        for start in range(0, len(inputs), step):
            modes = slice(start, start + step)
            inputs[modes] = self._inputs_of(self.basis.factors(modes)) * deviations[modes, None]
        sizes = inputs.norm(dim=0).clamp(min=1e-150)
        inputs /= sizes
        gram = inputs.T @ inputs
        for ridge in _RIDGE * 10.0 ** torch.arange(12):
            gram.diagonal().add_(ridge)
            factor, failed = torch.linalg.cholesky_ex(gram)
            if not failed:
                break
        del gram
        size = self.basis.size
        weights = torch.cholesky_solve(inputs[:size].T, factor)
        # The regression shrinks a basis function's own inputs by this matrix; undo all but the worst of that.
        shrinkage = (1 - _SHRINKAGE) * inputs[:size] @ weights
        shrinkage.diagonal().add_(_SHRINKAGE)
        weights = torch.linalg.solve(shrinkage, weights, left=False)
        self.matrix.copy_(weights * deviations[:size] / sizes[:, None])
        from_first_rank(self.matrix)
        self._double = None

    def _inputs_of(self, factors: Sequence[Tensor]) -> Tensor:
        derivatives = self.space.product_derivatives(factors)
        parts = (
            self.basis.project(self.linearisation.mean(index, derivatives, factors[0]), relation.face)
            for index, relation in enumerate(self.space.relations)
        )
        return torch.cat(list(parts), 1)
