"""Continuous polynomials on a mesh, as one axis of a grid. Its nodes are the cells' quadrature points."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from sno.problem.relation import Orders
from sno.spaces.axis import Axis
from sno.spaces.mesh.mesh import Mesh
from sno.spaces.mesh.simplex import faces_of, quadrature, simplex
from sno.spaces.tensors import Table, once_each

DEGREES = {2: 4, 3: 3}


class Elements(Axis):
    """A function's `size` coefficients are its values at Lagrange's nodes. `numbers` has each cell's.

    The cells are as curved as those functions, so a rigid motion is one of them. The methods on tensors take
    this axis last.
    """

    symmetric = False

    def __init__(self, names: Sequence[str], mesh: Mesh, degree: int) -> None:
        self.names, self.mesh, self.degree, d = tuple(names), mesh, degree, mesh.dimension
        element = self.element = simplex(d, degree)
        self.numbers = element.numbered(mesh.cells)
        self.shapes = mesh.positions(element.nodes)  # (monomials, cells, nodes of a cell, d)
        self.nodes = (element.table @ self.shapes[0]).reshape(-1, d)
        tangents = np.einsum("aqn,end->eqda", element.slopes, self.shapes[0], optimize=True)
        self.signed = np.linalg.det(tangents)
        self.inverses = np.linalg.inv(tangents)  # (cells, points, along an edge, along a coordinate)
        self.measures = np.abs(self.signed) * element.weights / math.factorial(d)
        self.weights = self.measures.ravel() / self.measures.sum()
        self.shares = np.bincount(self.numbers.ravel())  # the cells at each node
        self.roughness = np.zeros(len(self.shares))
        self._numbers, self._shares = Table(self.numbers), Table(self.shares.astype(float))
        self._analysis, self._synthesis = Table(element.analysis.T), Table(element.table.T)
        self._slopes = Table(np.hstack([(slopes @ element.analysis).T for slopes in element.slopes]))
        self.turns = [Table(self.inverses[..., column].swapaxes(1, 2)) for column in range(d)]

    def features(self, points: Tensor, orders: Orders | None = None) -> Tensor:
        raise NotImplementedError("a table of all the functions would be far too large; use `Locator`")

    def contains(self, points: Tensor) -> Tensor:
        raise NotImplementedError("that depends on the shape's ranges; use `Locator`")

    @once_each
    def refined(self, factor: float) -> "Elements":
        """With one more degree."""
        return Elements(self.names, self.mesh, self.degree + 1) if factor > 1 else self

    def by_cell(self, values: Tensor) -> Tensor:
        return values.unflatten(-1, (len(self.mesh), -1))

    def summed(self, local: Tensor) -> Tensor:
        """(..., cells, nodes of a cell) -> (..., size)."""
        total = local.new_zeros(*local.shape[:-2], self.size)
        return total.index_add(-1, self._numbers.like(local).flatten(), local.flatten(-2))

    def gathered(self, coefficients: Tensor) -> Tensor:
        return self.by_cell(coefficients.index_select(-1, self._numbers.like(coefficients).flatten()))

    def analysed(self, values: Tensor) -> Tensor:
        """Values -> coefficients: each cell's best fit, averaged where cells meet."""
        return self.summed(self.by_cell(values) @ self._analysis.like(values)) / self._shares.like(values)

    def synthesised(self, coefficients: Tensor) -> Tensor:
        return (self.gathered(coefficients) @ self._synthesis.like(coefficients)).flatten(-2)

    def along_edges(self, values: Tensor) -> Tensor:
        """(..., cells, d, points): the derivatives in each cell's own frame."""
        return (self.by_cell(values) @ self._slopes.like(values)).unflatten(-1, (len(self.names), -1))

    def turned(self, along_edges: Tensor, column: int) -> Tensor:
        return (along_edges * self.turns[column].like(along_edges)).sum(-2).flatten(-2)

    def transfer(self, values: Tensor, other: Axis, index: int) -> Tensor:
        """To the same mesh at another degree, or to its refinement."""
        assert isinstance(other, Elements)
        values, new, old = values.movedim(index + 1, -1), other.mesh, self.mesh
        parents = np.arange(len(old)) if new is old or new.parents is None else new.parents
        nodes = other.element.nodes @ new.corners @ np.linalg.inv(old.corners[parents])
        local = (self.by_cell(values) @ self._analysis.like(values))[..., parents, :]
        local = torch.einsum(
            "...en,emn->...em", local, torch.from_numpy(self.element.values(nodes)).to(values)
        )
        return other.synthesised(other.summed(local) / other._shares.like(values)).movedim(-1, index + 1)

    @functools.cached_property
    def lower(self) -> scipy.sparse.csr_array:
        """(size, fewer): the functions of one degree less, which a pressure takes."""
        element = simplex(len(self.names), self.degree - 1)
        table = np.broadcast_to(element.values(self.element.nodes), (*self.numbers.shape, element.size))
        rows, columns = np.broadcast_arrays(
            self.numbers[:, :, None], element.numbered(self.mesh.cells)[:, None]
        )
        kept = np.abs(table) > 1e-12
        return scipy.sparse.csr_array((table[kept] / self.shares[rows[kept]], (rows[kept], columns[kept])))


class Trace:
    """Points in some cells: the quadrature points of some faces, or one point. Each array is by point."""

    def __init__(self, elements: Elements, cells: np.ndarray, local: np.ndarray) -> None:
        """`local` is (cells, points in each, d + 1)."""
        self.elements, self.cells, self.local, element = elements, cells, local, elements.element
        self.table = element.values(local)
        self.table[np.abs(self.table) < 1e-13] = 0
        self.reading = self.table @ element.analysis  # from the cell's quadrature points
        self.count, self.measures = local[..., 0].size, np.ones(local[..., 0].size)
        self.normals = np.zeros((self.count, element.dimension))
        self._cells, self._reading = Table(cells), Table(self.reading)

    @classmethod
    def on_faces(cls, elements: Elements, cells: np.ndarray, faces: np.ndarray) -> "Trace":
        d = len(elements.names)
        points, weights = quadrature(d - 1, elements.degree + 1)
        trace = cls(elements, cells, (points @ np.eye(d + 1)[faces_of(d)])[faces])
        tangents = np.einsum(
            "afqn,fnd->fqda", elements.element.gradients(trace.local), elements.shapes[0, cells]
        )
        inward = np.vstack([-np.ones(d), np.eye(d)])[faces]  # the gradient of the opposite vertex's share
        normals = -np.einsum("fa,fqad->fqd", inward, np.linalg.inv(tangents))
        sizes = np.linalg.norm(normals, axis=2)
        trace.normals = (normals / sizes[..., None]).reshape(-1, d)
        trace.measures = (sizes * np.abs(np.linalg.det(tangents)) * weights).ravel() / math.factorial(d - 1)
        return trace

    @functools.cached_property
    def touched(self) -> scipy.sparse.csr_array:
        """(points, size): the squares of the functions that live on the faces."""
        return self.matrix(None).power(2)

    def restrict(self, values: Tensor) -> Tensor:
        own = self.elements.by_cell(values).index_select(-2, self._cells.like(values))
        return torch.einsum("...fq,fpq->...fp", own, self._reading.like(values)).flatten(-2)

    @once_each
    def matrix(self, column: int | None) -> scipy.sparse.csr_array:
        """(points, size): the functions there, or a derivative of them."""
        elements, table = self.elements, self.table
        if column is not None:
            turns = elements.inverses[self.cells, :, :, column]
            table = self.reading @ np.einsum("fqa,aqn->fqn", turns, elements.element.slopes)
        rows = np.arange(self.count).repeat(table.shape[2])
        columns = np.broadcast_to(elements.numbers[self.cells, None], table.shape).ravel()
        matrix = scipy.sparse.csr_array((table.ravel(), (rows, columns)), (self.count, elements.size))
        matrix.eliminate_zeros()
        return matrix
