"""The basis on a mesh: Lagrange's functions, since a learnt one would be a dense matrix of all the nodes."""

import numpy as np
from torch import Tensor, nn

from sno.models.basis import Basis
from sno.problem.domain import Place
from sno.problem.relation import Orders
from sno.spaces.mesh.space import MeshSpace
from sno.spaces.space import Shape, Space
from sno.spaces.tensors import Table, full_precision


class NodalBasis(Basis):
    """A coefficient is a node's value times the root of its share of the domain, so norms are about right."""

    def __init__(self, space: Space) -> None:
        nn.Module.__init__(self)
        assert isinstance(space, MeshSpace)
        self.space, self.size, self.total = space, space.freedoms, space.freedoms * space.unknowns
        self.meshed, elements = space, space.elements
        shares = np.bincount(
            elements.numbers.ravel(), (elements.measures @ elements.element.table**2).ravel()
        )
        times = space.axes[1 - space.index].weights if len(space.axes) > 1 else np.ones(1)
        self._roots = Table(np.sqrt(np.outer(times, shares / shares.sum())))

    def accumulate(self, u: Tensor) -> None:
        """There is nothing to learn."""

    def finish(self) -> None:
        """Nor to choose."""

    @full_precision
    def project(self, values: Tensor, face: Place | None = None) -> Tensor:
        space = self.meshed
        nodal = space.elements.analysed(values.expand(-1, *space.shape).movedim(space.index + 1, -1))
        return nodal.flatten(1) * self._roots.like(values).flatten()

    def _nodal(self, coefficients: Tensor) -> Tensor:
        """(batch, times, nodes)."""
        roots = self._roots.like(coefficients)
        return coefficients.unflatten(1, roots.shape) / roots

    @full_precision
    def values(self, coefficients: Tensor) -> Tensor:
        space = self.meshed
        values = space.elements.synthesised(self._nodal(coefficients))
        return values[:, 0] if len(space.axes) == 1 else values.movedim(-1, space.index + 1)

    def at(self, coefficients: Tensor, points: Tensor, orders: Orders, shape: Shape) -> Tensor:
        return self.meshed.values_at(self._nodal(coefficients), points, orders, shape)


def basis_for(space: Space, size: int, ranked: bool) -> Basis:
    return NodalBasis(space) if space.weak else Basis(space, size, ranked)
