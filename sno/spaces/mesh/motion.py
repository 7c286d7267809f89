"""One mesh for all values of a shape's ranges.

The corners follow the surfaces that meet in them. Edges, faces and the inside follow in turn, each by a
harmonic extension that is then put back onto its surfaces. A polynomial of the ranges is fitted to that.
"""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from sno.errors import SnoError
from sno.problem.expressions import value_of
from sno.problem.statement import Problem
from sno.spaces.mesh.mesh import Mesh
from sno.spaces.mesh.simplex import faces_of, labelled, simplex
from sno.spaces.mesh.surfaces import Surface, Values, flat, surfaces_of

_FIT = 1e-7  # of the shape's size
_ROUGHEST_FIT = 1e-4
_MONOMIALS = 130
_BENDING = 30
_THINNEST = 0.02  # of a cell's volume in the middle of the ranges


class Motion:
    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.mesh, self.ranges, d = problem, mesh, problem.shape_ranges, mesh.dimension
        self.middle = self._values(np.zeros(len(self.ranges)))
        self.numbers = mesh.element.numbered(mesh.vertices)
        self.points = np.empty((self.numbers.max() + 1, d))
        self.points[self.numbers] = mesh.nodes[0]
        self.size = float(np.ptp(self.points, axis=0).max())
        self.surfaces, self.held = self._surfaces()
        # How many directions the surfaces take from each node. A plane that touches a curve takes one more.
        ranks = np.linalg.matrix_rank(self._normals(self.points, self.middle)[0], 1e-3, hermitian=True)
        kinds = np.zeros((2, len(self.points)), int)
        for surface, nodes in self.surfaces:
            kinds[int(surface.frame is None), nodes] = 1
        self.ranks = np.where(self.held, d, np.maximum(ranks, kinds.sum(0)))
        self.levels = [self._level(k) for k in range(1, d + 1)]

    def fitted(self) -> Mesh:
        from scipy.stats import qmc  # slow to import

        count, misfit = len(self.ranges), math.inf
        corners = np.array(list(itertools.product([-1.0, 1.0], repeat=count)))
        draws = np.cos(math.pi * qmc.Halton(count, seed=0).random(2 * _MONOMIALS + 8))
        moved = functools.cache(lambda shares: self._moved(self._values(np.array(shares))))
        for degree in itertools.takewhile(lambda n: math.comb(n + count, n) <= _MONOMIALS, range(1, 13)):
            powers = np.array(
                [x for x in itertools.product(range(degree + 1), repeat=count) if sum(x) <= degree]
            )
            shares = np.vstack([corners, draws[: 2 * len(powers) + 8]])
            shifts = np.stack([(moved(tuple(own)) - self.points).ravel() for own in shares])
            table = (shares[:, None] ** powers[1:]).prod(2)
            modes = np.linalg.lstsq(table, shifts)[0]
            if (misfit := np.abs(table @ modes - shifts).max() / self.size) < _FIT:
                break
        if not misfit < _ROUGHEST_FIT:
            raise self._refusal("does not change smoothly", None)
        modes = np.concatenate([self.points[None], modes.reshape(-1, *self.points.shape)])
        return replace(self.mesh, nodes=modes[:, self.numbers], powers=powers)

    def _values(self, shares: np.ndarray) -> dict[str, float]:
        pairs = zip(self.ranges.items(), shares.tolist(), strict=True)
        return {name: (low + high + share * (high - low)) / 2 for (name, (low, high)), share in pairs}

    def _refusal(self, fault: str, values: Values | None) -> SnoError:
        where = (
            f"at {', '.join(f'{name} = {x:.4g}' for name, x in values.items())}" if values else "with them"
        )
        return SnoError(
            f"problem.domain.shape: one mesh serves all the ranges, and it {fault} {where}. Narrow the "
            f"range of {' or '.join(self.ranges)}, or train a model for each part of it."
        )

    def _surfaces(self) -> tuple[list[tuple[Surface, np.ndarray]], np.ndarray]:
        """Each with its nodes, and the nodes on curved faces that belong to no piece that can move."""
        mesh, problem, d = self.mesh, self.problem, self.mesh.dimension
        kinds = (
            labelled(np.where(mesh.regions.T, np.arange(len(mesh.regions)), -1)) if len(mesh.regions) else 0
        )
        kinds = np.broadcast_to(np.reshape(kinds, (-1, 1)), mesh.root_faces.shape)
        means = np.bincount(mesh.root_faces.ravel(), kinds.ravel()) / np.bincount(mesh.root_faces.ravel())
        chosen = mesh.outer | (means[mesh.root_faces] != kinds)
        faces = self.numbers[:, [mesh.element.on(tuple(face)) for face in faces_of(d)]][chosen]
        points, found, left = self.points[faces], [], np.ones(len(faces), bool)
        close = 1e-3 * np.ptp(points, axis=1).max(1, keepdims=True)
        assert problem.domain.geometry is not None
        for surface in (
            one for piece in problem.domain.geometry.pieces for one in surfaces_of(piece, self.middle)
        ):
            assert surface.reach is not None
            on = (
                np.maximum(abs(surface.level(points, self.middle)), surface.reach(points, self.middle))
                < close
            ).all(1)
            found += [(surface, np.unique(faces[on]))] * bool(on.any())
            left &= ~on
        held = np.zeros(len(self.points), bool)
        while left.any():  # a file's faces stay, and nodes slide along its flat ones
            first = left.argmax()
            plane = points[first, 0], np.linalg.svd(points[first] - points[first].mean(0))[2][-1]
            surface = flat(lambda _, plane=plane: plane)  # type: ignore[misc]
            on = left & (abs(surface.level(points, {})) < 1e-7 * self.size).all(1)
            found += [(surface, np.unique(faces[on]))] * bool(on[first])
            held[faces[first]] |= not on[first]
            left[on], left[first] = False, False
        outer = np.unique(faces[mesh.outer[chosen]])
        for leaf in {leaf for part in problem.parts for leaf in part.leaves() if leaf.kind in "<=>"}:
            axis = np.eye(d)[problem.domain.space.index(leaf.name)]
            surface = flat(lambda x, axis=axis, at=leaf.level: (axis * value_of(at, x.__getitem__), axis))  # type: ignore[misc]
            found.append(
                (surface, outer[abs(surface.level(self.points[outer], self.middle)) < 1e-7 * self.size])
            )
        return found, held

    def _normals(self, points: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per node: the sums over its surfaces of n n^T, of n times the gap, and of the gap's size."""
        squares, pulls = np.zeros((*points.shape, points.shape[1])), np.zeros(points.shape)
        sizes = np.zeros(len(points))
        for surface, nodes in self.surfaces:
            normals = surface.normal(points[nodes], values, 1e-7 * self.size)
            gaps = surface.level(points[nodes], values) - surface.level(self.points[nodes], self.middle)
            squares[nodes] += normals[:, :, None] * normals[:, None]
            pulls[nodes] += normals * gaps[:, None]
            sizes[nodes] += abs(gaps)
        return squares, pulls, sizes

    def _level(self, k: int) -> tuple:
        """The simplices of dimension k on which nodes are free in k directions, and their Laplacian."""
        mesh, d = self.mesh, self.mesh.dimension
        element, subsets = simplex(k, mesh.element.degree), itertools.combinations(range(d + 1), k + 1)
        own = np.vstack([self.numbers[:, mesh.element.on(subset)] for subset in subsets])
        own = own[np.unique(labelled(own), return_index=True)[1]]
        own = own[(self.ranks[own] >= d - k).all(1)]
        ends = self.points[own[:, element.counts.argmax(0)]]
        edges = ends[:, 1:] - ends[:, :1]
        metric = edges @ edges.mT
        # Inside, small cells are the stiffest, so that they keep their shapes.
        metric = np.linalg.inv(metric) * np.linalg.det(metric)[:, None, None] ** (0.5 * (k < d))
        local = np.tensordot(
            metric, np.einsum("aqi,q,bqj->abij", element.slopes, element.weights, element.slopes)
        )
        # A harmonic map is singular at a re-entrant corner, so cells resist bending.
        bends = np.eye(element.size) - element.nodes @ np.eye(element.size)[element.counts.argmax(0)]
        local += _BENDING * bends.T @ local @ bends
        local += 1e-10 * np.einsum(
            "eii,jk->ejk", local, element.mass
        )  # a closed curve has no corner to hold it
        rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None])
        matrix = scipy.sparse.csr_array(
            (local.ravel(), (rows.ravel(), columns.ravel())), (len(self.points),) * 2
        )
        free = np.intersect1d(own, np.flatnonzero(self.ranks == d - k))
        curved = [(one, np.isin(own, nodes).all(1)) for one, nodes in self.surfaces if one.frame and k < d]
        factors = (
            scipy.sparse.linalg.splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0) if len(free) else None
        )
        return own, local, matrix, free, factors, curved

    def _moved(self, values: Values) -> np.ndarray:
        points = self.points.copy()
        for surface, nodes in self.surfaces:
            if surface.frame:
                points[nodes] = surface.carried(self.points[nodes], self.middle, values)
        points = self._projected(points, self.ranks == self.mesh.dimension, values)
        for k, (own, local, matrix, free, factors, curved) in enumerate(self.levels, 1):
            if factors is None:
                continue
            base, loads = self.points[own], np.zeros(points.shape)
            for surface, rows in curved:
                base[rows] = surface.carried(self.points[own[rows]], self.middle, values)
            np.add.at(loads, own, local @ base)
            points[free] += factors.solve((loads - matrix @ points)[free])
            if k < self.mesh.dimension:
                points = self._projected(points, free, values)
        if self._normals(points, values)[2].max() > 1e-6 * self.size:
            raise self._refusal("cannot follow the pieces or places, which part", values)
        slopes = self.mesh.element.gradients(self.mesh.element.nodes)
        new, old = (
            np.linalg.det(np.einsum("aqn,end->eqad", slopes, x[self.numbers])) for x in (points, self.points)
        )
        if not (new / old).min() > _THINNEST:
            raise self._refusal("folds", values)
        return points

    def _projected(self, points: np.ndarray, nodes: np.ndarray, values: Values) -> np.ndarray:
        for _ in range(12):
            squares, pulls, _ = self._normals(points, values)
            steps = (np.linalg.pinv(squares[nodes], 1e-6, hermitian=True) @ pulls[nodes, :, None])[..., 0]
            points[nodes] -= steps
            if np.abs(steps).max(initial=0) < 1e-11 * self.size:
                break
        points[self.held] = self.points[self.held]
        return points
