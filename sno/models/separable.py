"""The linear path as one small regression in time per spatial mode.

On a box, a second derivative with its conditions has orthogonal modes. In their products the mean
linearisation couples no two modes, so the regression splits, and its cost is that of a few transforms.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
import torch
from torch import Tensor, nn

from sno.errors import SnoError
from sno.models.basis import Basis
from sno.models.distributed import from_first_rank
from sno.models.linear import LinearPath
from sno.models.stability import spurious_spatial_modes
from sno.problem.domain import START, TIME, Face
from sno.problem.names import names_in
from sno.sampling.sampler import Batch
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along, once_each, product


def check_separable(space: Space) -> None:
    coordinates = space.problem.coordinates

    def refuse(reason: str) -> SnoError:
        return SnoError(f"operator.linear_path: 'separable' {reason}. Use 'dense'.")

    if space.unknowns > 1 or not all(isinstance(one.face, Face | None) for one in space.relations):
        raise refuse("takes one unknown, with conditions on faces")
    if space.lines(None) is None or TIME not in space.problem.domain.intervals or len(coordinates) < 2:
        raise refuse("needs a box with time and space")
    for relation in space.relations:
        if relation.face is not None and relation.face.coordinate == TIME and relation.face != START:
            raise refuse("takes no condition at the end time")
        for term, orders in relation.terms.items():
            used = {name: order for name, order in zip(coordinates, orders, strict=True) if order}
            if set(names_in(relation.slopes[term])) & set(coordinates):
                raise refuse(f"needs coefficients without coordinates, and that of {term} has one")
            if relation.face is not None and set(used) - {relation.face.coordinate}:
                raise refuse(f"takes no derivative along a face, such as {term} in '{relation.input}'")
            if relation.face is None and set(used) - {TIME} and list(used.values()) != [2]:
                raise refuse(f"takes only unmixed second derivatives in space, and not {term}")


class _Modes(nn.Module):
    """One spatial axis: the modes that meet its conditions at zero, and a lifting for each condition."""

    reading: Tensor  # (modes, nodes): values -> the modes' amplitudes
    writing: Tensor  # (basis factors, modes)
    liftings: Tensor  # (conditions, basis factors): orthogonal to the modes, and 1 in their own condition
    couplings: Tensor  # (conditions, modes): the second derivative's effect of each lifting on the modes

    def __init__(self, nodes: int, factors: int, conditions: int) -> None:
        super().__init__()
        modes = factors - conditions
        shapes = (modes, nodes), (factors, modes), (conditions, factors), (conditions, modes)
        for name, shape in zip(("reading", "writing", "liftings", "couplings"), shapes, strict=True):
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    def fit(self, analysis: np.ndarray, operator: np.ndarray, conditions: np.ndarray) -> np.ndarray:
        """Returns the modes' eigenvalues. Integration by parts shows that the operator is symmetric."""
        free = scipy.linalg.null_space(conditions) if len(conditions) else np.eye(len(operator))
        if free.shape[1] != len(self.reading):
            raise SnoError(
                "operator.linear_path: the conditions on one axis are not independent. Use 'dense'."
            )
        eigenvalues, vectors = np.linalg.eigh(free.T @ operator @ free)
        modes, liftings = free @ vectors, np.linalg.pinv(conditions)
        found = modes.T @ analysis, modes, liftings.T, (modes.T @ operator @ liftings).T
        for buffer, values in zip(self.buffers(), found, strict=True):
            buffer.copy_(torch.from_numpy(values))
        return eigenvalues


class SeparablePath(LinearPath):
    regressions: (
        Tensor  # (spatial modes, inputs, factors in time): the source's coefficients, then the starts
    )

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        space = self.space
        self.time = space.axis_of(START)
        self.faces: list[list[int]] = [[] for _ in space.axes]  # per axis: its conditions' relations
        for index, relation in enumerate(space.relations):
            if isinstance(relation.face, Face):
                self.faces[space.axis_of(relation.face)].append(index)
        self.modes = {
            index: _Modes(len(axis.nodes), axis.size, len(self.faces[index]))
            for index, axis in enumerate(space.axes)
            if index != self.time
        }
        self.spatial = nn.ModuleList(self.modes.values())
        self.counts = [len(modes.reading) for modes in self.modes.values()]
        time = space.axes[self.time]
        self.kept = time.size - time.spare  # of the source's coefficients in time
        inputs = self.kept + len(self.faces[self.time])
        self.register_buffer("regressions", torch.zeros(math.prod(self.counts), inputs, time.size))

    @torch.no_grad()
    def fit(self, batches: Sequence[Batch]) -> None:
        """In float64 on the CPU."""
        self.linearisation.fit(batches)
        eigenvalues = functools.reduce(
            np.add.outer, [modes.fit(*self._line(axis)) for axis, modes in self.modes.items()]
        ).ravel()
        _, operator, starts = self._line(self.time)
        equations = (operator + eigenvalues[:, None, None] * np.eye(len(operator)))[:, : self.kept]
        variances = self.basis.variances.cpu().numpy().reshape(self.basis.modal_shape)
        deviations = np.sqrt(variances.sum(tuple(self.modes)))
        inputs = np.hstack([equations, np.broadcast_to(starts, (len(equations), *starts.shape))]) * deviations
        sizes = np.linalg.norm(inputs, axis=2, keepdims=True).clip(1e-150)
        weights = np.linalg.pinv(inputs / sizes, 1e-13).swapaxes(1, 2)
        self.regressions.copy_(torch.from_numpy(weights * deviations / sizes))
        for buffer in self.buffers():
            from_first_rank(buffer)

    def _line(self, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On one axis' basis factors: the projection, the equation's terms, and a row per condition."""
        space, analysis = self.space, self.basis.analyses[axis].array
        conditions = [
            self.along_axis(index, axis)[space.face(face)[1]]
            for index in self.faces[axis]
            if isinstance(face := space.relations[index].face, Face)
        ]
        return analysis, analysis @ self.along_axis(0, axis), np.reshape(conditions, (-1, len(analysis)))

    def along_axis(self, index: int, axis: int) -> np.ndarray:
        """(nodes, basis factors): a relation's terms along one axis. The equation's u counts for time."""
        relation, own = self.space.relations[index], self.space.axes[axis]
        total = np.zeros_like(own.table())
        for term, orders in relation.terms.items():
            if orders[axis] or not (any(orders) or (index == 0 and axis != self.time)):
                total += self.linearisation.constant_slope(index, term) * own.table((orders[axis],))
        return total @ self.basis.rotations[axis]

    def _regress(self, sides: Mapping[int, Tensor]) -> Tensor:
        like, time = next(iter(sides.values())), self.time
        in_time = self.basis.analyses[time].like(like)

        def zeros(length: int) -> Tensor:
            return like.new_zeros(len(like), *self.counts[:time], length, *self.counts[time:])

        source = self._read(along(sides[0], in_time[: self.kept], time)) if 0 in sides else zeros(self.kept)
        lifted = []
        for axis, modes in self.modes.items():
            if not any(index in sides for index in self.faces[axis]):
                continue
            blank = like.new_zeros(len(like), *self.space.shape[:axis], 1, *self.space.shape[axis + 1 :])
            data = along(torch.cat([sides.get(i, blank) for i in self.faces[axis]], axis + 1), in_time, time)
            amplitudes = self._read(data.narrow(time + 1, 0, self.kept), skip=axis)
            source = source - along(amplitudes, modes.couplings.T.to(like), axis)
            for other, own in self.modes.items():  # where faces meet, the first axis' data count
                if other != axis:
                    whole = self.basis.analyses[other].like(like)
                    data = along(data, (own.writing @ own.reading).to(like) if other < axis else whole, other)
            lifted.append(along(data, modes.liftings.T.to(like), axis))
        starts = [self._read(sides[index]) if index in sides else zeros(1) for index in self.faces[time]]
        inputs = torch.cat([source, *starts], time + 1).movedim(time + 1, 1).flatten(0, 1).flatten(1)
        found = product(inputs.T.contiguous().unflatten(1, (len(like), -1)), self.regressions.to(like))
        amplitudes = found.flatten(1).T.contiguous().reshape(len(like), -1, *self.counts).movedim(1, time + 1)
        return sum(lifted, self._write(amplitudes)).reshape(len(like), -1)

    @once_each
    def _projectors(self) -> Table:
        ends = np.array([self.along_axis(index, self.time)[-1] for index in self.faces[self.time]])
        return spurious_spatial_modes(self, self.regressions[:, self.kept :].double().cpu().numpy(), ends)

    def stabilised(self, coefficients: Tensor) -> Tensor:
        """Takes out of each spatial mode what its (factors in time, factors in time) projector finds."""
        amplitudes, projectors = self.basis.modes(coefficients), self._projectors().like(coefficients)
        for axis, modes in self.modes.items():
            amplitudes = along(amplitudes, modes.writing.T.to(amplitudes), axis)
        found = torch.einsum("btm,mts->bsm", amplitudes.movedim(self.time + 1, 1).flatten(2), projectors)
        return coefficients - self._write(found.unflatten(2, self.counts).movedim(1, self.time + 1)).flatten(
            1
        )

    def _read(self, values: Tensor, skip: int | None = None) -> Tensor:
        for axis, modes in self.modes.items():
            values = values if axis == skip else along(values, modes.reading.to(values), axis)
        return values

    def _write(self, amplitudes: Tensor) -> Tensor:
        for axis, modes in self.modes.items():
            amplitudes = along(amplitudes, modes.writing.to(amplitudes), axis)
        return amplitudes
