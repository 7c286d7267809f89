"""A linearised weak form as a square sparse system in the values at Lagrange's nodes."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from sno.models.factored.scheme import Factors, Scheme, Slopes
from sno.models.factored.sweep import Factorisation, Sweep
from sno.problem.domain import Pins
from sno.problem.expressions import evaluate
from sno.problem.pairing import multipliers_of
from sno.problem.part import Part
from sno.problem.relation import Relation
from sno.problem.weak import Tested
from sno.spaces.mesh.elements import Trace
from sno.spaces.mesh.groups import elimination_order
from sno.spaces.mesh.space import MeshSpace
from sno.spaces.space import Space
from sno.spaces.tensors import Table, once_each

Sparse: TypeAlias = scipy.sparse.csr_array

_KINK = 0.03  # 1 - cos of the angle between two fixed directions, past which they are two


class Rows:
    """How loads become the system's rows, and its solution the nodes' values. Both are in elimination order.

    A load is an integral against each node's function. There is a channel of them for each unknown's
    equation and for each mean, and `inside` takes them all. `traces` takes a relation's values on its place.
    """

    def __init__(self, space: MeshSpace) -> None:
        self.space, elements, count = space, space.elements, space.unknowns
        self.tested = {i: one for i, one in enumerate(space.relations) if isinstance(one, Tested)}
        lower = multipliers_of(space.problem.equations)
        trial = [
            elements.lower if j in lower else scipy.sparse.eye_array(elements.size) for j in range(count)
        ]
        functions = Sparse(scipy.sparse.block_diag(trial))
        borders = [i for i, one in self.tested.items() if one.fixes and not isinstance(one.face, Part)]
        means = [i for i in borders if self.tested[i].face is None]
        self.channels = {i: one.unknown or 0 for i, one in self.tested.items() if one.face is None}
        self.channels |= {i: count + number for number, i in enumerate(means)}
        self.borders, size = len(borders), functions.shape[1] + len(borders)
        late = np.concatenate([np.full(own.shape[1], j in lower) for j, own in enumerate(trial)])
        order = np.r_[elimination_order(elements, trial, late), len(late) : size]
        functions.resize((count * elements.size, size))
        self.functions = functions[:, order]
        self.ends = {
            i: Sparse(([1.0], ([size - len(borders) + n], [0])), (size, 1)) for n, i in enumerate(borders)
        }
        turn, fixed, directions = self._frames()
        free, held = (
            Sparse(self.functions.T @ scipy.sparse.diags_array(1.0 * x) @ turn) for x in (~fixed, fixed)
        )
        sums = (self.ends[i] @ Sparse(np.ones((1, elements.size))) for i in means)
        self.inside, self.traces = Sparse(scipy.sparse.hstack([free, *sums])), dict[int, Sparse]()
        self.sources = Sparse((size, size))  # the free one that each border brings
        for index, relation in self.tested.items():
            own = free[:, (relation.unknown or 0) * elements.size :][:, : elements.size]
            if isinstance(relation.face, Part):
                trace = space.trace(relation.face)
                own = (
                    held @ scipy.sparse.vstack(list(map(scipy.sparse.diags_array, directions[index])))
                    if relation.fixes
                    else own
                )
                self.traces[index] = Sparse(
                    own @ trace.matrix(None).T @ scipy.sparse.diags_array(trace.measures)
                )
            elif index in self.ends:
                source = np.bincount(
                    elements.numbers.ravel(), (elements.measures @ elements.element.table).ravel()
                )
                if isinstance(relation.face, Pins):
                    self.traces[index] = self.ends[index]
                    source = (
                        source
                        if relation.unknown in lower
                        else space.trace(relation.face).matrix(None).toarray()[0]
                    )
                column = own @ source
                self.sources += Sparse(column[:, None] / max(abs(column).max(), 1e-300)) @ self.ends[index].T

    def _frames(self) -> tuple[Sparse, np.ndarray, dict[int, np.ndarray]]:
        """Each node's combinations of the equations, the fixed ones, and each condition's direction."""
        count, size = self.space.unknowns, self.space.elements.size
        fixing = {i: one for i, one in self.tested.items() if one.fixes and isinstance(one.face, Part)}
        directions = {index: self._direction(relation) for index, relation in fixing.items()}
        mixed = sorted({j for one in fixing.values() if one.unknown is None for j in one.owners.values()})
        weights = sum((own**2 for own in directions.values()), np.zeros((count, size)))
        turn = scipy.sparse.lil_array(scipy.sparse.eye_array(count * size))
        if mixed:
            squares = sum(np.einsum("in,jn->nij", own[mixed], own[mixed]) for own in directions.values())
            oblique = np.flatnonzero(np.abs(np.triu(squares, 1)).max((1, 2)) > 1e-9)
            values, vectors = np.linalg.eigh(np.asarray(squares)[oblique])
            rows = np.array(mixed) * size + oblique[:, None]
            turn[np.repeat(rows, len(mixed), 1).ravel(), np.tile(rows, len(mixed)).ravel()] = (
                vectors.mT.ravel()
            )
            weights.ravel()[rows] = values
        return Sparse(turn), weights.ravel() > _KINK, directions

    def _direction(self, relation: Tested) -> np.ndarray:
        """(unknowns, nodes): the combination that a condition on values fixes, and zero off its part."""
        assert isinstance(relation.face, Part)
        space, trace = self.space, self.space.trace(relation.face)
        slopes = np.zeros((space.unknowns, trace.count))
        if relation.unknown is None:
            u = torch.ones(1, space.unknowns, *space.shape, dtype=torch.float64)
            given = dict.fromkeys(space.problem.fields, u[:, 0]) | {
                name: u.new_full((1,) * (u.ndim - 1), sum(ends) / 2)
                for name, ends in space.problem.ranges.items()
            }
            lookup = space.lookup(relation.face, space.state(u, {}), given, {}, u)
            for term, slope in relation.slopes.items():
                values = (u.new_zeros(1, *space.shape_of(relation.face)) + evaluate(slope, lookup)).numpy()
                slopes[relation.owners[term]] += np.moveaxis(values, space.index + 1, -1).reshape(
                    -1, trace.count
                )[0]
        else:
            slopes[relation.unknown] = 1
        found = slopes * trace.measures @ trace.touched
        return found / np.linalg.norm(found, axis=0).clip(1e-300)


@once_each
def _rows_by_relations(elements: object) -> dict[tuple[Relation, ...], Rows]:
    """The pieces in time share them."""
    return {}


class Galerkin(Scheme):
    """Time is always swept."""

    def __init__(self, space: Space) -> None:
        assert isinstance(space, MeshSpace)
        super().__init__(space, [1 - space.index] * (len(space.axes) > 1))
        self.meshed, self.elements, known = space, space.elements, _rows_by_relations(space.elements)
        self.rows = known.get(space.relations) or known.setdefault(space.relations, Rows(space))
        element = self.elements.element
        self.tables = np.concatenate([element.table[None], element.slopes])  # values, then along each edge
        self.measures, self.tests = (
            Table(self.elements.measures),
            Table(self.tables.reshape(-1, element.size)),
        )

    def factor(self, slopes: Slopes) -> Factors:
        slopes, rows, space = self.averaged(slopes), self.rows, self.meshed
        # By order in time, channel and unknown: the slopes, by what is tested and by the term's derivative.
        inside: dict[tuple[int, int, int], dict[tuple[int | None, int | None], np.ndarray]] = {}
        parts: dict[int, list[Sparse]] = {0: []}
        for index, relation in rows.tested.items():
            for term, orders in relation.terms.items():
                across, owner = orders[space.own], relation.owners[term]
                column, power = across.index(1) if any(across) else None, sum(orders) - sum(across)
                slope = slopes[index][term].numpy().ravel() * space.units[owner]
                if relation.face is None:
                    own = inside.setdefault((power, rows.channels[index], owner), {})
                    own[relation.along, column] = own.get((relation.along, column), 0) + slope
                else:
                    assert isinstance(relation.face, Part | Pins)
                    values = _on_trace(space.trace(relation.face), slope, column)
                    parts.setdefault(power, []).append(self._placed(rows.traces[index] @ values, owner))
        for (power, channel, owner), own in inside.items():
            taken = rows.inside[:, channel * self.elements.size :][:, : self.elements.size]
            parts.setdefault(power, []).append(self._placed(taken @ self._block(own), owner))
        empty = Sparse((len(rows.sources.indptr) - 1, rows.functions.shape[0]))
        matrices = [
            Sparse(sum(parts.pop(power, ()), empty) @ rows.functions) for power in range(max(parts) + 1)
        ]
        matrices[0] += rows.sources
        factor = functools.partial(Factorisation, ordered=True, borders=rows.borders)
        return _Tested(self, slopes, Sweep(matrices, self.schur, factor))

    def _placed(self, matrix: Sparse, unknown: int) -> Sparse:
        """Its columns as those of one unknown's nodes."""
        matrix, size = Sparse(matrix), self.elements.size
        entries = matrix.data, matrix.indices + unknown * size, matrix.indptr
        return Sparse(entries, (matrix.shape[0], self.space.unknowns * size))

    def _block(self, slopes: Mapping[tuple[int | None, int | None], np.ndarray]) -> Sparse:
        """(nodes, nodes), cell by cell in each cell's own frame."""
        elements, weights = self.elements, dict[tuple[int, int], Any]()

        def frame(column: int | None) -> Sequence[tuple[int, Any]]:
            return (
                [(0, 1)]
                if column is None
                else list(enumerate(elements.turns[column].array.swapaxes(0, 1), 1))
            )

        for (tested, tried), slope in slopes.items():
            scaled = elements.measures * (slope.reshape(elements.measures.shape) if len(slope) > 1 else slope)
            for (a, first), (b, second) in itertools.product(frame(tested), frame(tried)):
                weights[a, b] = weights.get((a, b), 0) + scaled * first * second
        local = sum(
            own @ (self.tables[a][:, :, None] * self.tables[b][:, None]).reshape(own.shape[1], -1)
            for (a, b), own in weights.items()
        )
        rows, columns = np.broadcast_arrays(elements.numbers[:, :, None], elements.numbers[:, None])
        return Sparse((np.ravel(local), (rows.ravel(), columns.ravel())), (elements.size,) * 2)


def _on_trace(trace: Trace, slope: np.ndarray, column: int | None) -> Sparse:
    return scipy.sparse.diags_array(slope * np.ones(trace.count)) @ trace.matrix(column)


class _Tested(Factors):
    def __init__(self, scheme: Galerkin, slopes: Slopes, sweep: Sweep) -> None:
        super().__init__(scheme, slopes)
        self.galerkin, self.sweep = scheme, sweep

    def _solved(self, sides: Mapping[int, Tensor], mend: Tensor | None) -> Tensor:
        own, space, rows = self.galerkin, self.galerkin.meshed, self.galerkin.rows
        elements, like, times = (
            own.elements,
            max(sides.values(), key=len),
            space.size // space.shape[space.index],
        )
        local: dict[int, Tensor] = {}
        whole = like.new_zeros(len(like), times, rows.inside.shape[0])
        tests = own.tests.like(like).tensor_split([len(elements.element.weights)])
        for index in sorted(sides.keys() & rows.tested.keys()):
            relation = rows.tested[index]
            values = (
                sides[index].expand(len(like), *space.shape_of(relation.face)).movedim(space.index + 1, -1)
            )
            values = values.reshape(len(like), times, -1)
            if relation.face is not None:
                whole = whole + _Product.apply(values, rows.traces[index])
                continue
            values = elements.by_cell(values) * own.measures.like(like)
            if relation.along is not None:
                values = (values[..., None, :] * elements.turns[relation.along].like(like)).flatten(-2)
            load, channel = values @ tests[relation.along is not None], rows.channels[index]
            local[channel] = local[channel] + load if channel in local else load
        if local:
            nothing = like.new_zeros(len(like), times, elements.size)
            channels = range(rows.inside.shape[1] // elements.size)
            loads = [elements.summed(local[channel]) if channel in local else nothing for channel in channels]
            whole = whole + _Product.apply(torch.cat(loads, 2), rows.inside)
        found = self.sweep(whole if own.swept is not None else whole.flatten(0, 1)[:, None]).reshape(
            whole.shape
        )
        u = elements.synthesised(_Product.apply(found, rows.functions).unflatten(2, (space.unknowns, -1)))
        return u[:, 0] if len(space.axes) == 1 else u.transpose(1, 2).movedim(-1, space.index + 2)


class _Product(torch.autograd.Function):
    """A sparse matrix along the last axis."""

    @staticmethod
    def forward(context: Any, values: Tensor, matrix: Sparse) -> Tensor:
        context.matrix = matrix
        found = matrix @ values.detach().cpu().reshape(-1, values.shape[-1]).numpy().T
        return torch.from_numpy(found.T.reshape(*values.shape[:-1], -1)).to(values)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _Product.apply(gradient, context.matrix.T), None
