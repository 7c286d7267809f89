"""A linearised problem on a box as a square sparse system in the values at the nodes.

The equations hold at the nodes, except where the conditions and the seams between pieces take their rows.
Along a `uniform` axis it splits: by harmonics on a period, by the modes of the second derivative on an
interval, and by the Schur form of the derivative in time.
"""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from sno.models.factored.layout import Layout, Slot, layout_of
from sno.models.factored.scheme import Factors, Scheme, Slopes
from sno.models.factored.sweep import Factorisation, Sweep, dissection
from sno.problem.domain import TIME, Face, Mean, Place
from sno.spaces.pieces import Pieces
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along, once_each

Sparse: TypeAlias = scipy.sparse.csr_array

_ROUNDING = 1e-10  # of the terms in a product: what is left between modes that do not couple


class Rows(NamedTuple):
    """Each of the system's `rows` gets a relation's value at one of its `nodes`, times `signs`."""

    rows: np.ndarray
    nodes: np.ndarray
    signs: np.ndarray | float = 1.0


def uniform_axes(space: Space) -> list[int]:
    """The axes along which one factorisation can serve: no fixed coefficient changes along them."""
    layout = layout_of(space.problem)
    assert layout is not None
    swept = [TIME] if layout.starts and len(space.axes) > 2 else []  # else the whole is sparse enough
    whole = [axis.names[0] for axis in space.axes if isinstance(axis, Pieces) and axis.pieces == 1]
    names = {*space.problem.domain.periodic, *swept, *set(layout.diagonal) & set(whole)} - layout.changing
    return [index for index, axis in enumerate(space.axes) if axis.names[0] in names]


class Collocation(Scheme):
    """`shape` is that of one system: the grid's, less a swept time."""

    def __init__(self, space: Space, uniform: Collection[int]) -> None:
        layout = layout_of(space.problem)
        assert layout is not None
        super().__init__(space, uniform)
        self.layout: Layout = layout
        # Per axis that is solved in modes: the matrices from values to them, and back.
        self.modal = {index: self._modes(index) for index in uniform if index != self.swept}
        self.shape = tuple(1 if index == self.swept else length for index, length in enumerate(space.shape))
        self.nodes = math.prod(self.shape)
        self._numbers = np.arange(space.unknowns * self.nodes).reshape(-1, *self.shape)
        self._free = np.ones(self._numbers.shape, bool)
        self.rows: dict[int, Rows] = {}  # by relation
        self._seams = self._take_rows()
        self._columns = self._add_borders()
        counts = [getattr(axis, "count", 0) for axis in space.axes]
        order = dissection(np.moveaxis(self._numbers, 0, -1), counts, list(self.modal))
        self.order = np.r_[order, len(order) : self.size]  # in which the system is eliminated
        self.ranks = self.order.argsort()

    # Matrices

    def _modes(self, axis: int) -> tuple[Table, Table]:
        """On an interval, the ends keep their places, and the modes between meet the conditions at zero."""
        own = self.space.axes[axis]
        if own.period:
            return own.analysis, Table(own.table())

        def derivative(order: int) -> np.ndarray:
            return own.differentiation((order,))[0].array

        ends = np.zeros((2, own.size))
        for index, slot in self.layout.slots.items():
            relation, end = self.space.relations[index], -slot.face.upper
            for term, slope in (
                relation.constant_slopes.items() if slot.face.coordinate == own.names[0] else ()
            ):
                ends[end] += slope * derivative(relation.terms[term][axis])[end]
        extension = np.eye(own.size)[:, 1:-1]
        extension[[0, -1]] = -np.linalg.solve(ends[:, [0, -1]], ends[:, 1:-1])
        values, vectors = np.linalg.eig(derivative(2)[1:-1] @ extension)
        vectors = np.where(values.imag < 0, vectors.imag, vectors.real)  # a complex pair stays a small block
        reading, writing = np.eye(own.size), np.eye(own.size)
        reading[1:-1, 1:-1], writing[:, 1:-1] = np.linalg.inv(vectors), extension @ vectors
        return Table(reading), Table(writing)

    def _derivative(self, axis: int, order: int) -> np.ndarray:
        own = self.space.axes[axis]
        if axis == self.swept or not (order or axis in self.modal):
            return np.eye(self.shape[axis])
        if axis == self.time:
            return np.linalg.matrix_power(self.in_time, order)
        matrix = own.differentiation((order,))[0].array
        if axis not in self.modal:
            return matrix
        reading, writing = (table.array for table in self.modal[axis])
        noise = _ROUNDING * np.abs(reading) @ np.abs(matrix) @ np.abs(writing)
        matrix = reading @ matrix @ writing
        return matrix * (np.abs(matrix) > noise)

    def _picking(self, place: Place | None) -> dict[int, np.ndarray]:
        """Per axis across the place: the row that evaluates there."""
        if isinstance(place, Face):
            axis, nodes, _ = self.space.face(place)
            return {axis: np.eye(self.shape[axis])[nodes]}
        rows = {axis: row.array for axis, row in self.space.collapsing(place).items()} if place else {}
        for axis in rows.keys() & self.modal:
            row = rows[axis] @ self.modal[axis][1].array
            rows[axis] = row * (np.abs(row) > 1e-12)
        return rows

    def _product(self, factors: Mapping[int, np.ndarray]) -> Sparse:
        lines = (
            Sparse(factors[axis]) if axis in factors else scipy.sparse.eye_array(length)
            for axis, length in enumerate(self.shape)
        )
        return Sparse(functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), lines))

    def _placed(self, matrix: Sparse, rows: np.ndarray, unknown: int) -> scipy.sparse.coo_array:
        """A matrix on one unknown's nodes, as some rows of the whole system."""
        own = matrix.tocoo()
        entries = own.data * self.space.units[unknown], (rows[own.row], own.col + unknown * self.nodes)
        return scipy.sparse.coo_array(entries, shape=(self.size, self.size))

    @once_each
    def _term(self, index: int, term: str) -> tuple[scipy.sparse.coo_array, np.ndarray]:
        """A term's entries at unit slope, and the node of the place at which each takes its slope."""
        relation, (rows, nodes, signs) = self.space.relations[index], self.rows[index]
        factors = {axis: self._derivative(axis, order) for axis, order in enumerate(relation.terms[term])}
        factors |= {axis: row @ factors[axis] for axis, row in self._picking(relation.face).items()}
        for axis in self.modal if relation.face is None else ():
            if not self.space.axes[
                axis
            ].period:  # the conditions have those rows, which would only swell the product
                factors[axis][[0, -1]] = 0
        matrix = scipy.sparse.diags_array(signs * np.ones(len(nodes))) @ self._product(factors)[nodes]
        return self._placed(matrix, rows, relation.owners[term]), nodes[matrix.tocoo().row]

    # Rows

    def _take(self, equation: int, axis: int, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a plane of nodes that nothing has taken yet, and their places in the plane."""
        plane: tuple[int | slice, ...] = (equation, *[slice(None)] * axis, slice(node, node + 1))
        places = np.flatnonzero(self._free[plane])
        self._free[plane] = False
        return self._numbers[plane].ravel()[places], places

    def _node(self, slot: Slot, piece: int) -> int:
        count = self.pieces(self.space.axis_of(slot.face)).count
        return piece * count + (count - 1 - slot.depth if slot.face.upper else slot.depth)

    def _take_rows(self) -> list[tuple[Slot, int, int | None, tuple[np.ndarray, np.ndarray]]]:
        """The rows inside: their slot, their piece, and the order of the derivative that they join."""
        space, layout, inner = self.space, self.layout, []
        # At a corner, a condition on a value comes before one on a derivative.
        for index in sorted(layout.slots, key=lambda i: max(map(sum, space.relations[i].terms.values()))):
            slot = layout.slots[index]
            axis = space.axis_of(slot.face)
            last = self.pieces(axis).pieces - 1
            self.rows[index] = Rows(
                *self._take(slot.equation, axis, self._node(slot, last * slot.face.upper))
            )
        for name in layout.lines:
            axis = space.axis_along(name)
            pieces = range(self.pieces(axis).pieces)
            claims: list[tuple[Slot, int, int | None]] = [
                (slot, piece, None)
                for slot in layout.extrapolated
                if slot.face.coordinate == name
                for piece in pieces
            ]
            for equation in range(space.unknowns):
                slots = layout.seams(equation, name)
                if (
                    flux := layout.fluxes.get((equation, name))
                ) is not None:  # in place of the last derivative
                    self.rows[flux], slots = self._take_for_flux(slots[-1]), slots[:-1]
                for order, slot in enumerate(slots):
                    claims += [(slot, piece - slot.face.upper, order) for piece in pieces[1:]]
            inner += [
                (*claim, self._take(claim[0].equation, axis, self._node(*claim[:2]))) for claim in claims
            ]
        for equation in range(space.unknowns):
            nodes = np.flatnonzero(self._free[equation])
            self.rows[equation] = Rows(nodes + equation * self.nodes, nodes)
        return inner

    def _take_for_flux(self, slot: Slot) -> Rows:
        axis, parts = self.space.axis_of(slot.face), []
        for piece in range(1, (line := self.pieces(axis)).pieces):
            rows, places = self._take(slot.equation, axis, self._node(slot, piece - slot.face.upper))
            for node, sign in ((piece * line.count, 1.0), (piece * line.count - 1, -1.0)):
                parts.append(
                    (rows, self._numbers[0].take(node, axis).ravel()[places], np.full(len(rows), sign))
                )
        return Rows(*(np.concatenate([part[i] for part in parts] or [np.zeros(0, int)]) for i in range(3)))

    def _add_borders(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The entries of the free sources. One that the data does not need comes out as zero."""
        space, columns = self.space, []
        self.size = self._numbers.size
        for number, (index, equation) in enumerate(self.layout.borders.items()):
            place, lacking = space.relations[index].face, self.layout.lacks_row(index)
            profiles = {}
            for axis in self._picking(place):
                own, line = space.axes[axis], np.linspace(-1, 1, self.shape[axis])
                if lacking:  # the equation gives way at a node next to an end
                    profile = (
                        np.arange(len(line)) == np.flatnonzero(self._free_along(equation, axis))[-1 - number]
                    )
                elif axis in self.modal:
                    profile = np.arange(len(line)) == 0
                else:  # tilted differently for each, as they may hold a rotation too
                    tilt = (
                        0 if isinstance(place, Mean) else math.sin(1 + 2 * number + 5 * axis * (number + 1))
                    )
                    profile = 1 + tilt * (own.nodes[:, 0] - np.mean(own.bounds)) / np.ptp(own.bounds)
                profiles[axis] = profile[:, None].astype(float)
            sources = self._product(profiles).tocoo()
            kept, count = self._free[equation].ravel()[sources.row], sources.shape[1]
            columns.append(
                (sources.data[kept], sources.row[kept] + equation * self.nodes, sources.col[kept] + self.size)
            )
            self.rows[index] = Rows(self.size + np.arange(count), np.arange(count))
            self.size += count
        return columns

    def _free_along(self, equation: int, axis: int) -> np.ndarray:
        return np.moveaxis(self._free[equation], axis, 0).reshape(self.shape[axis], -1).any(1)

    @functools.cached_property
    def _joins(self) -> list[tuple[tuple[int, str, str] | None, scipy.sparse.coo_array]]:
        """The rows inside. A part that names (equation, term, term) is scaled by their slopes' ratio."""
        space = self.space
        parts: list[tuple[tuple[int, str, str] | None, scipy.sparse.coo_array]] = []
        for slot, piece, order, (rows, nodes) in self._seams:
            axis, unknown = space.axis_of(slot.face), self.layout.pairing[slot.equation]

            def rows_of(
                line: np.ndarray, owner: int, axis: int = axis, at: tuple = (rows, nodes)
            ) -> scipy.sparse.coo_array:
                return self._placed(self._product({axis: line[None]})[at[1]], at[0], owner)

            if order is None:
                parts.append((None, rows_of(self._extrapolation(slot, piece), unknown)))
                continue
            after = (piece + slot.face.upper) * self.pieces(axis).count
            derivative, identity = self._derivative(axis, order), np.eye(self.shape[axis])
            parts.append((None, rows_of(derivative[after] - derivative[after - 1], unknown)))
            # A multiplier may jump, and it is the whole flux that is continuous.
            equation = space.equations[slot.equation]
            pure = {
                (equation.owners[name], o[axis]): name
                for name, o in equation.terms.items()
                if sum(o) == o[axis]
            }
            for multiplier in self.layout.multipliers if order == 1 else ():
                if (multiplier, 1) in pure and (unknown, 2) in pure:
                    ratio = slot.equation, pure[multiplier, 1], pure[unknown, 2]
                    parts.append((ratio, rows_of(identity[after] - identity[after - 1], multiplier)))
        return parts

    def _extrapolation(self, slot: Slot, piece: int) -> np.ndarray:
        """The row that says that a piece's end lies on the polynomial through its inner nodes."""
        axis = self.pieces(self.space.axis_of(slot.face))
        table, end = axis.unit.table()[:, :-2], -1 if slot.face.upper else 0
        row = np.zeros((axis.pieces, axis.count))
        row[piece, 1:-1], row[piece, end] = -np.linalg.solve(table[1:-1].T, table[end]), 1
        return row.ravel()

    # Factoring

    def factor(self, slopes: Slopes) -> Factors:
        space, slopes = self.space, self.averaged(slopes)
        joins = [
            one
            * (
                1
                if ratio is None
                else float(slopes[ratio[0]][ratio[1]].mean() / slopes[ratio[0]][ratio[2]].mean())
            )
            for ratio, one in self._joins
        ]
        entries = {0: [*self._columns, *((one.data, one.row, one.col) for one in joins)]}
        for index in self.rows:
            relation = space.relations[index]
            across = space.across(relation.face)
            shape = [1 if axis in across else length for axis, length in enumerate(self.shape)]
            for term, orders in relation.terms.items():
                matrix, nodes = self._term(index, term)
                values = matrix.data * np.broadcast_to(slopes[index][term].numpy()[0], shape).ravel()[nodes]
                power = 0 if self.swept is None else orders[self.swept]
                entries.setdefault(power, []).append((values, matrix.row, matrix.col))
        matrices = [
            self._assembled(entries.get(power, []))[self.order][:, self.order]
            for power in range(max(entries) + 1)
        ]
        inner = self._assembled([(one.data, one.row, one.col) for one in joins])
        ordered = all(space.axes[axis].period for axis in self.modal)
        sweep = Sweep(matrices, self.schur, functools.partial(Factorisation, ordered=ordered))
        return _Collocated(self, slopes, sweep, inner)

    def _assembled(self, entries: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Sparse:
        if not entries:
            return Sparse((self.size, self.size))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = Sparse((values, (rows, columns)), shape=(self.size, self.size))
        matrix.eliminate_zeros()
        return matrix


class _Collocated(Factors):
    def __init__(self, collocation: Collocation, slopes: Slopes, sweep: Sweep, joins: Sparse) -> None:
        super().__init__(collocation, slopes)
        self.collocation, self.sweep, self.joins = collocation, sweep, joins

    def _solved(self, sides: Mapping[int, Tensor], mend: Tensor | None) -> Tensor:
        own, space = self.collocation, self.space
        like = max(sides.values(), key=len)
        whole = like.new_zeros(len(like), len(own.schur[0]), own.size)
        for index in sorted(sides.keys() & own.rows.keys()):
            rows, nodes, signs = own.rows[index]
            values = sides[index].expand(len(like), *space.shape_of(space.relations[index].face))
            whole.index_add_(
                2,
                like.new_tensor(rows, dtype=torch.long),
                self._packed(values)[..., nodes] * like.new_tensor(signs),
            )
        if mend is not None and self.joins.nnz:
            packed = torch.cat([self._packed(values) for values in mend.detach().unbind(1)], 2).cpu()
            gaps = self.joins[:, : packed.shape[2]] @ packed.flatten(0, 1).numpy().T
            whole = whole - torch.from_numpy(gaps.T).reshape(whole.shape).to(whole)
        found = self.sweep(whole[..., own.order])[..., own.ranks[: space.unknowns * own.nodes]].unflatten(
            2, (-1, own.nodes)
        )
        found = found.transpose(1, 2).reshape(-1, len(own.schur[0]), *own.shape)
        found = found[:, 0] if own.swept is None else found.squeeze(own.swept + 2).movedim(1, own.swept + 1)
        for axis, (_, writing) in own.modal.items():
            found = along(found, writing.like(found), axis)
        return found.unflatten(0, (len(like), -1))

    def _packed(self, values: Tensor) -> Tensor:
        """(batch, *a place's shape) -> (batch, swept nodes in time, the nodes of one system)."""
        own = self.collocation
        for axis, (reading, _) in own.modal.items():
            if values.shape[axis + 1] > 1:
                values = along(values, reading.like(values), axis)
        values = values[:, None] if own.swept is None else values.movedim(own.swept + 1, 1)
        return values.reshape(*values.shape[:2], -1)
