"""The linear path as one matrix, which serves any problem."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sno.models.basis import Basis
from sno.models.distributed import from_first_rank, mean_over_ranks
from sno.models.linear import LinearPath
from sno.models.metrics import relative_l2
from sno.models.stability import spurious_modes, starts
from sno.sampling.sampler import Batch
from sno.spaces.tensors import Table, once_each, product

_RIDGE = 1e-13  # of each input's variance
_SHRINKAGE = 1e-4
_RESOLVED = 3e-3  # the basis' relative error on the draws
_NOISE_WEIGHT = 0.1  # the roughest draws set the noise, and most have far less
_ROUNDING = 1e-10  # of a row's norm: what is left between modes that the problem does not couple
_SPARSE = 0.05
_CHUNK_VALUES = 2_000_000


class DensePath(LinearPath):
    fewest_rows = 32  # or the matrix is read too often
    matrix: Tensor  # (inputs, coefficients), the inputs being each relation's coefficients in turn

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        ends = list(
            itertools.accumulate((basis.count(relation.face) for relation in self.space.relations), initial=0)
        )
        self.rows = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.register_buffer("matrix", torch.zeros(ends[-1], basis.total))
        self._products: dict[tuple, Callable[[Tensor], Tensor]] = {}
        self._copies: dict[tuple, Tensor] = {}  # of the matrix, of which the products hold views
        self.register_load_state_dict_post_hook(_forget_products)

    def gain(self, index: int) -> float:
        return float(self.matrix[self.rows[index]].norm(dim=1).quantile(0.1))

    def _regress(self, sides: Mapping[int, Tensor]) -> Tensor:
        """`sides` are consecutive."""
        parts = [
            self.basis.project(values, self.space.relations[index].face) for index, values in sides.items()
        ]
        inputs = torch.cat(parts, 1) if len(parts) > 1 else parts[0]
        rows = self.rows[min(sides)].start, self.rows[max(sides)].stop
        key = (rows, inputs.dtype, inputs.device)
        if key not in self._products:
            with torch.inference_mode(False):
                self._products[key] = self._product_with(slice(*rows), inputs)
        return self._products[key](inputs)

    def _product_with(self, rows: slice, like: Tensor) -> Callable[[Tensor], Tensor]:
        """inputs -> inputs @ matrix[rows]. Uncoupled harmonics leave that sparse, which a CPU can use."""
        part = self.matrix[rows]
        if like.is_cpu and 0 < np.count_nonzero(part.cpu().numpy()) < _SPARSE * part.numel():
            return _sparse(part.to(like))
        if (key := (like.dtype, like.device)) not in self._copies:
            self._copies[key] = self.matrix.to(like)
        return functools.partial(product, right=self._copies[key][rows])

    def stabilised(self, coefficients: Tensor) -> Tensor:
        detectors, modes = (table.like(coefficients) for table in self._spurious_modes())
        return coefficients - coefficients @ detectors @ modes

    @once_each
    def _spurious_modes(self) -> tuple[Table, Table]:
        return spurious_modes(self, torch.cat([self.matrix[self.rows[i]] for i in starts(self)]).double())

    @torch.no_grad()
    def fit(self, batches: Sequence[Batch]) -> None:
        """In float64 on the CPU. Row i of `inputs` belongs to mode i at one standard deviation."""
        self.linearisation.fit(batches)
        noise, size = self._noise(batches), self.basis.total
        inputs, deviations = self._mode_inputs()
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
        weights = torch.cholesky_solve(inputs[:size].T, factor)
        if noise is None:
            # The regression shrinks a basis function by this matrix; undo all but the worst of that.
            shrinkage = (1 - _SHRINKAGE) * inputs[:size] @ weights
            shrinkage.diagonal().add_(_SHRINKAGE)
            weights = torch.linalg.solve(shrinkage, weights, left=False)
        weights *= deviations[:size] / sizes[:, None]
        weights[weights.abs() < _ROUNDING * weights.norm(dim=1, keepdim=True)] = 0
        self.matrix.copy_(weights)
        from_first_rank(self.matrix)
        _forget_products(self, None)

    def _mode_inputs(self) -> tuple[Tensor, Tensor]:
        """(modes, inputs), and the modes' deviations: each unknown's basis, then the rest of each."""
        basis, step = self.basis, max(1, _CHUNK_VALUES // self.space.size)
        deviations, done = basis.variances.cpu().sqrt(), 0
        chunks = [
            (unknown, slice(start, min(start + step, stop)))
            for first, stop in ((0, basis.size), (basis.size, len(deviations)))
            for unknown in range(self.space.unknowns)
            for start in range(first, stop, step)
        ]
        inputs = torch.empty(self.space.unknowns * len(deviations), len(self.matrix), dtype=torch.float64)
        for unknown, modes in chunks:
            found = self._inputs_of(unknown, basis.factors(modes)) * deviations[modes, None]
            inputs[done : (done := done + len(found))] = found
        return inputs, torch.cat([deviations[modes] for _, modes in chunks])

    def _noise(self, batches: Sequence[Batch]) -> Tensor | None:
        """The variance of the part of each input that no mode explains, where that part matters.

        Modes beyond the basis usually stand for what it misses. If there are none and it misses much,
        an exact inverse would amplify that part.
        """
        basis = self.basis
        if basis.size < len(basis.variances):
            return None
        projections = [basis.coefficients(batch.u) for batch in batches]
        drawn = torch.cat([batch.u for batch in batches])
        missed = relative_l2(basis.unknowns(torch.cat(projections)), drawn, self.space.weights).mean()
        if mean_over_ranks(missed) < _RESOLVED:
            return None
        squares = []
        for batch, coefficients in zip(batches, projections, strict=True):
            parts = zip(self.residuals(batch.instance, coefficients), self.space.relations, strict=True)
            unexplained = torch.cat([basis.project(values, relation.face) for values, relation in parts], 1)
            squares.append((unexplained / coefficients.norm(dim=1, keepdim=True)).double().square().mean(0))
        return mean_over_ranks(torch.stack(squares).mean(0)).cpu()

    def _inputs_of(self, unknown: int, factors: Sequence[Tensor]) -> Tensor:
        """What the mean linearisation gives on some modes of one unknown, the others being zero."""
        state, parts = [self.space.product_derivatives(factors)] * self.space.unknowns, []
        for index, relation in enumerate(self.space.relations):
            if terms := [name for name, owner in relation.owners.items() if owner == unknown]:
                values = self.linearisation.mean(index, state, factors[0], terms)
                parts.append(self.basis.project(values, relation.face))
            else:
                parts.append(factors[0].new_zeros(len(factors[0]), self.basis.count(relation.face)))
        return torch.cat(parts, 1)


def _forget_products(path: DensePath, _: object) -> None:
    path._products.clear()
    path._copies.clear()


def _sparse(matrix: Tensor) -> Callable[[Tensor], Tensor]:
    columns, rows = matrix.T.nonzero().T.contiguous()
    firsts = torch.searchsorted(columns, torch.arange(matrix.shape[1]))
    return functools.partial(_sparse_product, rows, firsts, matrix[rows, columns])


def _sparse_product(rows: Tensor, firsts: Tensor, entries: Tensor, inputs: Tensor) -> Tensor:
    sums = functional.embedding_bag(
        rows, inputs.T.contiguous(), firsts, mode="sum", per_sample_weights=entries
    )
    return sums.T.contiguous()
