"""The prior's Karhunen-Loeve basis, learnt from the sampler's stream and factored per axis."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from sno.models.distributed import from_first_rank, mean_over_ranks
from sno.problem.domain import Place
from sno.problem.relation import Orders
from sno.spaces.space import Shape, Space
from sno.spaces.tensors import Table, along, full_precision, transform

# Real solutions have corners and layers that no smooth draw has. So the learnt variances get a floor that
# decays as a power of the roughness k in [0, 1]: FLOOR (KNEE^2 + k^2)^(-DECAY), with FLOOR set by SHARE.
_SHARE = 1e-2
_KNEE = 0.1
_DECAY = 2.5


def _floor(roughness_squared: Tensor, dimensions: int) -> Tensor:
    floor = (_KNEE**2 + roughness_squared) ** -(_DECAY + dimensions / 2)
    return _SHARE * floor / floor.sum()


class Spectrum(nn.Module):
    """One axis' second moments in its features, and their eigenvectors."""

    moments: Tensor
    rotation: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("moments", torch.zeros(size, size, dtype=torch.float64))
        self.register_buffer("rotation", torch.eye(size, dtype=torch.float64))


class Basis(nn.Module):
    """A mode is a product of one eigenfunction per axis. The basis is the `size` modes of most variance.

    The modes are orthonormal, so coefficients are a projection, and their norm is the function's. All
    unknowns share them: an instance's coefficients are `size` for each unknown in turn, `total` in all.
    """

    order: Tensor  # flat indices of all modes: the basis, then the rest, each in ascending order
    variances: Tensor  # in that order

    def __init__(self, space: Space, size: int, ranked: bool = True) -> None:
        """Only a regression needs the modes `ranked` by variance, so only then is that stored."""
        super().__init__()
        self.space, self.size, self.total = space, size, size * space.unknowns
        self.spectra = nn.ModuleList(Spectrum(axis.size) for axis in space.axes)
        self.modal_shape = tuple(axis.size for axis in space.axes)
        self.register_buffer("order", torch.arange(int(np.prod(self.modal_shape))), ranked)
        self.register_buffer("variances", torch.ones(len(self.order), dtype=torch.float64), ranked)
        self.register_load_state_dict_post_hook(_retabulate)
        self.tabulate(rotated=False)

    @full_precision
    def accumulate(self, u: Tensor) -> None:
        """Adds a batch from every rank to the second moments. Each function counts equally."""
        values = u.flatten(0, 1)
        features = transform(values, [axis.analysis for axis in self.space.axes]).double()
        features = features / features.flatten(1).norm(dim=1).clamp(min=1e-300).reshape(
            -1, *(1,) * len(self.spectra)
        )
        for index, spectrum in enumerate(self._spectra):
            fibres = features.movedim(index + 1, -1).flatten(0, -2)
            spectrum.moments += mean_over_ranks(fibres.T @ fibres / len(values))

    def finish(self) -> None:
        """Diagonalises the moments and chooses the basis."""
        learnt, roughness, usable = [], [], []
        for axis, spectrum in zip(self.space.axes, self._spectra, strict=True):
            moments = spectrum.moments.cpu()
            roughness.append(torch.from_numpy(axis.roughness) ** 2)
            moments = (
                moments / moments.trace().clamp(min=1e-300) + _floor(roughness[-1], len(axis.names)).diag()
            )
            # The spare features stay as they are, so that the others hold every smoother polynomial exactly.
            kept = axis.size - axis.spare
            rotation = torch.eye(axis.size, dtype=moments.dtype)
            if axis.period is None:  # no place on a period is special, so there the harmonics are the modes
                rotation[:kept, :kept] = torch.linalg.eigh(moments[:kept, :kept]).eigenvectors.flip(1)
            spectrum.rotation.copy_(rotation)
            learnt.append((rotation * (moments @ rotation)).sum(0))
            usable.append(torch.arange(axis.size) < kept)
        variances = _outer(learnt, torch.mul) + _floor(_outer(roughness, torch.add), len(self.space.zero))
        order = torch.where(_outer(usable, torch.logical_and), variances, -1).argsort(
            descending=True, stable=True
        )
        order = torch.cat([order[: self.size].sort().values, order[self.size :].sort().values])
        self.order.copy_(order)
        self.variances.copy_(variances[order])
        for buffer in self.buffers():
            from_first_rank(buffer)
        self.tabulate()

    def tabulate(self, rotated: bool = True) -> None:
        self.rotations = [spectrum.rotation.cpu().numpy().copy() for spectrum in self._spectra]
        chosen = self.order[: self.size].cpu().numpy()
        self.indices = np.unravel_index(chosen, self.modal_shape)  # per axis: each basis function's factor
        self._box = tuple(int(index.max()) + 1 for index in self.indices)  # the least that holds them
        self._to_features, self._synthesis, self.analyses = [], [], []
        for axis, rotation, used in zip(self.space.axes, self.rotations, self._box, strict=True):
            values = axis.table() @ rotation[:, :used] if rotated else axis.table()[:, :used]
            self._to_features.append(Table(rotation[:, :used]))
            self._synthesis.append(Table(values))
            self.analyses.append(Table(values.T * axis.weights))
        self._chosen = Table(np.ravel_multi_index(self.indices, self._box))
        self._faces: dict[Place | None, tuple[list[Table], Table]] = {}

    @property
    def _spectra(self) -> list[Spectrum]:
        return [spectrum for spectrum in self.spectra if isinstance(spectrum, Spectrum)]

    @full_precision
    def project(self, values: Tensor, face: Place | None = None) -> Tensor:
        """Values on the grid -> coefficients (batch, size); on a face, coefficients of the basis' traces."""
        tables, chosen = (self.analyses, self._chosen) if face is None else self._on_face(face)
        values = values.expand(-1, *self.space.shape_of(face))
        modes = transform(values, tables).flatten(1)
        return modes if len(chosen.array) == modes.shape[1] else modes.index_select(1, chosen.like(values))

    def coefficients(self, u: Tensor) -> Tensor:
        """(batch, unknowns, *shape) -> (batch, total)."""
        return self.project(u.reshape(-1, *self.space.shape)).reshape(len(u), -1)

    def unknowns(self, coefficients: Tensor) -> Tensor:
        """(batch, total) -> (batch, unknowns, *shape)."""
        return self.values(coefficients.reshape(-1, self.size)).unflatten(0, (len(coefficients), -1))

    def norms(self, coefficients: Tensor) -> Tensor:
        """(..., total) -> (..., unknowns)."""
        return coefficients.unflatten(-1, (-1, self.size)).norm(dim=-1)

    def count(self, face: Place | None) -> int:
        return self.size if face is None else len(self._on_face(face)[1].array)

    def modes(self, coefficients: Tensor) -> Tensor:
        """(batch, size) -> (batch, *modal_shape)."""
        missing = [size - used for size, used in zip(self.modal_shape, self._box, strict=True)]
        return functional.pad(
            self._boxed(coefficients), [end for count in missing[::-1] for end in (0, count)]
        )

    def _boxed(self, coefficients: Tensor) -> Tensor:
        if self.size < math.prod(self._box):
            modes = coefficients.new_zeros(len(coefficients), math.prod(self._box))
            coefficients = modes.index_copy_(1, self._chosen.like(coefficients), coefficients)
        return coefficients.reshape(-1, *self._box)

    @full_precision
    def values(self, coefficients: Tensor) -> Tensor:
        """(batch, size) -> values on the grid."""
        return transform(self._boxed(coefficients), self._synthesis)

    def features(self, coefficients: Tensor) -> Tensor:
        """(batch, size) -> coefficients of the axes' own features, which evaluate anywhere."""
        return transform(self._boxed(coefficients), self._to_features)

    def at(self, coefficients: Tensor, points: Tensor, orders: Orders, shape: Shape) -> Tensor | None:
        """(batch, n) at located points, for a basis that is no product of its axes' features."""
        return None

    def on_lines(self, coefficients: Tensor, features: Sequence[Tensor]) -> Tensor:
        """(batch, size), and each axis' features at some points -> values on the product of the points."""
        values = self._boxed(coefficients)
        for axis in sorted(range(len(features)), key=lambda axis: len(features[axis]) / self._box[axis]):
            matrix = features[axis] @ self._to_features[axis].like(features[axis])
            values = along(values, matrix.to(values), axis)
        return values

    def factors(self, modes: slice) -> list[Tensor]:
        """Per axis, (modes, features): the factors of some modes in `order`."""
        indices = np.unravel_index(self.order[modes].cpu().numpy(), self.modal_shape)
        return [
            torch.from_numpy(rotation.T[index])
            for rotation, index in zip(self.rotations, indices, strict=True)
        ]

    def _on_face(self, face: Place | None) -> tuple[list[Table], Table]:
        if face not in self._faces:
            tables, present = list(self.analyses), np.zeros(self._box, bool)
            present[self.indices] = True
            for axis, traces in self.space.across(face).items():
                tables[axis], present = (
                    Table(traces),
                    present.any(axis, keepdims=True).repeat(len(traces), axis),
                )
            self._faces[face] = tables, Table(np.flatnonzero(present))
        return self._faces[face]


def _retabulate(basis: Basis, _: object) -> None:
    basis.tabulate()


def _outer(lines: Sequence[Tensor], combine: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    return functools.reduce(lambda left, right: combine(left[:, None], right).flatten(), lines)
