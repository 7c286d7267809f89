"""The linear path: a ridge regression from all inputs to u's coefficients."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sno.models.basis import Basis
from sno.models.distributed import from_first_rank, mean_over_ranks
from sno.models.linearisation import Linearisation
from sno.models.metrics import relative_l2
from sno.problem.expressions import evaluate
from sno.problem.grids.tensors import full_precision
from sno.problem.instance import Instance
from sno.sampling.sampler import Batch

_RIDGE = 1e-13  # of each input's variance
_SHRINKAGE = 1e-4
_RESOLVED = 3e-3  # the basis' relative error on the draws
_NOISE_WEIGHT = 0.1  # the roughest draws set the noise, and most have far less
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

    def residuals(self, instance: Instance, coefficients: Tensor) -> list[Tensor]:
        """Per relation: its weighted right-hand side, less what it gives on these coefficients."""
        space, u = self.space, self.basis.values(coefficients)
        derivatives, found = space.derivatives(u, instance.shape), []
        for relation, values in zip(space.relations, instance.data, strict=True):
            lookup = space.lookup(relation.face, derivatives, instance.given, instance.shape, u)
            residual = values - evaluate(relation.expression, lookup)
            found.append(residual * space.weighting(relation, instance.shape))
        return found

    @torch.no_grad()
    def fit(self, batches: Sequence[Batch]) -> None:
        """In float64 on the CPU. Row i of `inputs` belongs to mode i at one standard deviation."""
        self.linearisation.fit(batches)
        deviations, noise = self.basis.variances.cpu().sqrt(), self._noise(batches)
        inputs = torch.empty(len(deviations), len(self.matrix), dtype=torch.float64)
        step = max(1, _CHUNK_VALUES // self.space.size)
        for start in range(0, len(inputs), step):
            modes = slice(start, start + step)
            inputs[modes] = self._inputs_of(self.basis.factors(modes)) * deviations[modes, None]
        sizes = inputs.norm(dim=0).clamp(min=1e-150)
        inputs /= sizes
        gram = inputs.T @ inputs
        if noise is not None:
            gram.diagonal().add_(_NOISE_WEIGHT * noise / sizes**2)
        for ridge in _RIDGE * 10.0 ** torch.arange(12):
            gram.diagonal().add_(ridge)
            factor, failed = torch.linalg.cholesky_ex(gram)
            if not failed:
                break
        del gram
        size = self.basis.size
        weights = torch.cholesky_solve(inputs[:size].T, factor)
        if noise is None:
            # The regression shrinks a basis function by this matrix; undo all but the worst of that.
            shrinkage = (1 - _SHRINKAGE) * inputs[:size] @ weights
            shrinkage.diagonal().add_(_SHRINKAGE)
            weights = torch.linalg.solve(shrinkage, weights, left=False)
        self.matrix.copy_(weights * deviations[:size] / sizes[:, None])
        from_first_rank(self.matrix)
        self._double = None

    def _noise(self, batches: Sequence[Batch]) -> Tensor | None:
        """The variance of the part of each input that no mode explains, where that part matters.

        Modes beyond the basis usually stand for what it misses. If there are none and it misses much,
        an exact inverse would amplify that part.
        """
        basis = self.basis
        if basis.size < len(basis.variances):
            return None
        projections = [basis.project(batch.u) for batch in batches]
        drawn = torch.cat([batch.u for batch in batches])
        missed = relative_l2(basis.values(torch.cat(projections)), drawn, self.space.weights).mean()
        if mean_over_ranks(missed) < _RESOLVED:
            return None
        squares = []
        for batch, coefficients in zip(batches, projections, strict=True):
            parts = zip(self.residuals(batch.instance, coefficients), self.space.relations, strict=True)
            unexplained = torch.cat([basis.project(values, relation.face) for values, relation in parts], 1)
            squares.append((unexplained / coefficients.norm(dim=1, keepdim=True)).double().square().mean(0))
        return mean_over_ranks(torch.stack(squares).mean(0)).cpu()

    def _inputs_of(self, factors: Sequence[Tensor]) -> Tensor:
        derivatives = self.space.product_derivatives(factors)
        parts = (
            self.basis.project(self.linearisation.mean(index, derivatives, factors[0]), relation.face)
            for index, relation in enumerate(self.space.relations)
        )
        return torch.cat(list(parts), 1)
