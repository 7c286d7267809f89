"""Poisson's equation on a star by NGSolve, with curved elements of high order."""

import numpy as np
from scipy.interpolate import CubicSpline

from sno.evaluation.bench.case import resampling
from sno.evaluation.references.ngsolve_tools import load_ngsolve

_FINER = 3  # NGSolve interpolates samples linearly, so it gets them on a finer grid


class StarElements:
    """The mesh, the factors and the points' places in the mesh, which serve any data on one shape."""

    def __init__(self, vertices: np.ndarray, points: np.ndarray, order: int, arcs: int) -> None:
        """`vertices` lie at evenly spaced angles from 0. Netgen sizes the elements by the arcs."""
        ngsolve = load_ngsolve()[0]
        from netgen.geom2d import SplineGeometry

        closed = np.vstack([vertices, vertices[:1]])
        lengths = np.linalg.norm(np.diff(closed, axis=0), axis=1)
        bends = np.linalg.norm(np.diff(closed, 2, axis=0, prepend=vertices[-1:]), axis=1)
        # Arcs are shorter where the boundary bends.
        shares = np.r_[0, np.cumsum(lengths / lengths.sum() + np.sqrt(bends) / np.sqrt(bends).sum())]
        places = np.interp(np.linspace(0, shares[-1], arcs + 1), shares, np.arange(len(closed)))
        curve = CubicSpline(np.arange(len(closed)), closed, bc_type="periodic")
        ends, middles = curve(places), curve((places[1:] + places[:-1]) / 2)
        geometry = SplineGeometry()
        corners = [geometry.AppendPoint(*end) for end in ends[:-1]]
        for i, control in enumerate(2 * middles - (ends[1:] + ends[:-1]) / 2):
            geometry.Append(
                ["spline3", corners[i], geometry.AppendPoint(*control), corners[(i + 1) % arcs]], bc="rim"
            )
        self.mesh = ngsolve.Mesh(geometry.GenerateMesh(grading=0.9, curvaturesafety=0.5, optsteps2d=1))
        self.mesh.Curve(2)
        self.space = ngsolve.H1(self.mesh, order=order, dirichlet="rim")
        trial, test = self.space.TnT()
        self.matrix = ngsolve.BilinearForm(
            ngsolve.grad(trial) * ngsolve.grad(test) * ngsolve.dx, symmetric=True
        )
        self.inverse = self.matrix.Assemble().mat.Inverse(self.space.FreeDofs(), "sparsecholesky")
        self.u, self.test = ngsolve.GridFunction(self.space), test
        self.places = self.mesh(*points.T)
        for share in 1 - 1e-4 * 2.0 ** np.arange(14):  # the arcs can cut a point off
            if not (lost := self.places["nr"] < 0).any():
                break
            self.places[lost] = self.mesh(*(share * points[lost]).T)

    def solve(self, f: np.ndarray, boundary: np.ndarray) -> np.ndarray:
        """`f` is on an even grid of [-1, 1]^2, and `boundary` at the vertices."""
        ngsolve, finer = load_ngsolve()[0], resampling(len(f), _FINER * len(f))
        source = ngsolve.VoxelCoefficient((-1, -1), (1, 1), finer @ f.T @ finer.T, linear=True)
        around = np.fft.irfft(np.fft.rfft(boundary), 2 * _FINER * len(boundary)) * (2 * _FINER)
        angle = ngsolve.atan2(-ngsolve.y, -ngsolve.x)  # less pi
        data = ngsolve.VoxelCoefficient(
            (-np.pi, 0),
            (np.pi, 1),
            np.tile(np.r_[around, around[0]], (2, 1)),
            trafocf=ngsolve.CF((angle, 0.5)),
        )
        self.u.Set(data, ngsolve.BND)
        load = ngsolve.LinearForm(source * self.test * ngsolve.dx).Assemble()
        self.u.vec.data += self.inverse * (load.vec - self.matrix.mat * self.u.vec)
        return self.u(self.places).ravel()
