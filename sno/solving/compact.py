"""A distilled model at fixed points, as a function that can be frozen."""

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import torch
from scipy.spatial import KDTree
from torch import Tensor

from sno.frozen.graph import Tensors, Unfreezable
from sno.inputs.given import Inputs
from sno.models.distilled import shares_of, values_of
from sno.problem.names import NORMAL
from sno.problem.part import BOUNDARY
from sno.problem.places import Site
from sno.solving.series import Series

if TYPE_CHECKING:
    from sno.solving.model import Model

IN_RANGE = "in_range"
_MARGIN = 1.002
_TERMS, _MOST_DEGREE = 36, 10  # of the polynomials in a shape's ranges
_SHAPES, _MORE_SHAPES = 3, 12  # per term, to fit them on; and for a point that only some shapes hold
_RIDGE = 1e-12  # grows with a term's degree, so that a point that is seldom inside gets a plain fit
_DRAWS, _CHECKED = 768, 12
_DROPPED = 0.05  # of the tolerance
_ASTRAY = 0.1  # of the points that the boundary passes over: the most that may fall on its wrong side
_CHUNK_POINTS, _MOST_VALUES = 2000, 400_000_000


class Compact:
    """The free ranges -> the unknowns at the points, (batch, points * unknowns), and the outputs.

    Where the shape moves, each mode's value at a fixed point is a polynomial of the shape's ranges, and so is
    the point's depth below the boundary. Amplitudes times terms span few directions, and those are kept.
    """

    @torch.no_grad()
    def __init__(self, model: "Model", points: Tensor, fixed: Mapping[str, Tensor]) -> None:
        assert model.distilled is not None
        self.distilled, self.basis, self.problem = model.distilled, model.operator.basis, model.problem
        self.ranges, self.fixed, tolerance = model.problem.ranges, fixed, float(model.distilled.tolerance)
        free = self.problem.shape_ranges.keys() - fixed.keys()
        self.moving = [column for column, name in enumerate(self.ranges) if name in free]
        degree = max(n for n in range(_MOST_DEGREE + 1) if math.comb(n + len(free), n) <= _TERMS)
        each = [x for x in itertools.product(range(degree + 1), repeat=len(free)) if sum(x) <= degree]
        self.powers = torch.tensor(each).long().reshape(len(each), len(free))
        if len(each) * len(self.distilled.modes) * len(points) * len(self.problem.unknowns) > _MOST_VALUES:
            raise Unfreezable("it has too many points. Prepare them in parts")
        tables, depths = zip(*(self._fitted(own) for own in points.split(_CHUNK_POINTS)), strict=True)
        self.depths = torch.cat(depths, 1).repeat_interleave(len(self.problem.unknowns), 1).float()
        self.has_gaps = bool(self.depths[1:].any() or (self.depths[0] < 0).any())
        self.factors = [torch.cat(tables, 1).flatten(1)]
        if self.moving:
            self._compress(_DROPPED * tolerance)
            self._check(points, 2 * tolerance)

    def __call__(self, values: Tensors) -> tuple[Tensor, dict[str, Tensor]]:
        zeros = 0 * next(iter(values.values())).double()
        shares = shares_of(self.ranges, {**values, **{name: zeros + x for name, x in self.fixed.items()}})
        amplitudes = self.distilled.amplitudes(shares).float()
        outputs = amplitudes @ self.distilled.modes[:, self.basis.total :]
        named = {name: outputs[:, column] for column, name in enumerate(self.problem.outputs)}
        return self._values(shares, amplitudes), named | {IN_RANGE: (shares.abs().amax(1) <= _MARGIN).float()}

    def _values(self, shares: Tensor, amplitudes: Tensor) -> Tensor:
        found = self._features(amplitudes, terms := self._terms(shares).float())
        for factor in self.factors:
            found = found @ factor
        # A NaN that is added leaves the other points' gradients alone.
        return found + torch.where(terms @ self.depths < 0, math.nan, 0.0) if self.has_gaps else found

    def _terms(self, shares: Tensor) -> Tensor:
        """(batch, terms): products of Chebyshev's polynomials, the first of which is 1."""
        found = 0 * shares[:, :1] + 1
        if not self.moving:
            return found
        own = shares[:, self.moving]
        table = [0 * own + 1, own]
        while len(table) <= self.powers.max():
            table.append(2 * own * table[-1] - table[-2])
        joined = torch.cat(table, 1)
        for column, powers in enumerate(self.powers.T):
            found = found * joined[:, powers * len(self.moving) + column]
        return found

    def _features(self, amplitudes: Tensor, terms: Tensor) -> Tensor:
        return (terms[:, :, None] * amplitudes[:, None]).flatten(1) if self.moving else amplitudes

    def _draws(self, count: int, seed: int) -> Tensor:
        shares = torch.quasirandom.SobolEngine(len(self.ranges), True, seed).draw(count, dtype=torch.float64)
        values = values_of(self.ranges, 2 * shares - 1) | {x: y.expand(count) for x, y in self.fixed.items()}
        return shares_of(self.ranges, values)

    def _shapes(self, per_term: int) -> Tensor:
        """The corners of the ranges, and draws that crowd towards their ends."""
        shares = self._draws(per_term * len(self.powers) if self.moving else 1, 0)
        own = (math.pi / 2 * shares[:, self.moving]).sin()
        corners = list(itertools.product([-1.0, 1.0], repeat=len(self.moving)))[: len(shares) // _SHAPES]
        own[: len(corners)] = own.new_tensor(corners).reshape(len(corners), len(self.moving))
        shares[:, self.moving] = own
        return shares

    def _inputs(self, shares: Tensor) -> Inputs:
        return Inputs(self.basis.space, values_of(self.ranges, shares))

    def _at(self, shares: Tensor, rows: Tensor, points: Tensor) -> Tensor:
        """(rows, points, unknowns), on one shape."""
        space, inputs = self.basis.space, self._inputs(shares)
        each = rows[:, : self.basis.total].reshape(-1, 1, self.basis.size)
        located = space.located(points[None], inputs.shape, {})[0]
        values = Series(self.basis, inputs, [0.0], each, space.zero).at(located)
        return values.unflatten(0, (len(rows), -1)).mT * values.new_tensor(space.units)

    def _modes_at(self, shapes: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
        """(shapes, modes, points, unknowns), with zeros outside; and (shapes, points), whether inside."""
        values = torch.stack([self._at(own, self.distilled.modes, points) for own in shapes.split(1)])
        inside = ~values[:, 0, :, 0].isnan()
        return values.nan_to_num_(0).double(), inside

    def _fitted(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The table (terms * modes, points, unknowns), and the depths (terms, points)."""
        values, inside = self._modes_at(shapes := self._shapes(_SHAPES), points)
        table = torch.tensordot(torch.linalg.pinv(self._terms(shapes)), values, 1)
        depths = torch.zeros(len(table), len(points), dtype=torch.float64)
        depths[0] = 2 * inside[0].double() - 1
        if len(passed := (inside.any(0) & ~inside.all(0)).nonzero()[:, 0]):
            values, inside = self._modes_at(shapes := self._shapes(_MORE_SHAPES), points[passed])
            terms, sides = self._terms(shapes), inside.double()
            table[:, :, passed] = torch.einsum("pts,smpu->tmpu", self._inverses(terms, sides), values)
            distances = self._distances(shapes, points[passed])
            # Only the sign counts, so the fit attends to the shapes whose boundary is near.
            weights = 1 / (distances / distances.amax(0) + 0.02) ** 2
            signed = distances * (2 * sides - 1)
            depths[:, passed] = torch.einsum("pts,sp->tp", self._inverses(terms, weights, 1e8), signed)
        return table.flatten(0, 1).float(), depths

    def _inverses(self, terms: Tensor, weights: Tensor, stiffness: float = 1.0) -> Tensor:
        """(points, terms, shapes): of weighted least squares."""
        weighted = terms.T * weights.T[:, None]
        ridge = torch.diag(stiffness * _RIDGE * 3.0 ** self.powers.sum(1).double())
        return torch.linalg.solve(weighted @ terms + ridge, weighted)

    def _distances(self, shapes: Tensor, points: Tensor) -> Tensor:
        """(shapes, points): along the normal of the boundary's nearest quadrature point."""
        names = self.problem.domain.space
        rule = self.basis.space.rules(self._inputs(shapes).shape, Site(part=BOUNDARY))[names]
        own = points[:, [self.problem.coordinates.index(name) for name in names]]
        places, normals = (
            torch.stack([rule.values[prefix + x] for x in names], 2) for prefix in ("", NORMAL)
        )
        nearest = [KDTree(one.numpy()).query(own.numpy())[1] for one in places]
        return torch.stack(
            [((own - places[s, i]) * normals[s, i]).sum(1).abs() for s, i in enumerate(nearest)]
        )

    def _variations(self, values: Tensor) -> Tensor:
        """(unknowns,): how much each typically varies, among the points and the draws."""
        each = values.reshape(-1, len(self.problem.unknowns)).double()
        spreads = (each - each.nanmean(0)).square().nanmean(0).sqrt()
        spreads, units = (
            spreads.maximum(1e-3 * each.abs().nanmean(0)),
            each.new_tensor(self.basis.space.units),
        )
        return units * self.basis.space.judged((spreads / units).nan_to_num(1).clamp(min=1e-30)[None])[0]

    def _compress(self, goal: float) -> None:
        shares, (table,) = self._draws(_DRAWS, 1), self.factors
        values = (
            self._features(self.distilled.amplitudes(shares).float(), self._terms(shares).float()) @ table
        )
        units = self._variations(values).repeat(table.shape[1] // len(self.problem.unknowns))
        _, sizes, directions = torch.linalg.svd(values / units, full_matrices=False)
        dropped = sizes.square().flip(0).cumsum(0).flip(0) / values.numel()
        kept = directions[: max(1, int((dropped > goal**2).sum()))]
        self.factors = [(table.double() @ (kept / units).T).float(), (kept * units).float()]

    def _check(self, points: Tensor, tolerance: float) -> None:
        """Against the same model on the moved mesh, at other shapes than were fitted."""
        shares = self._draws(_CHECKED, 2)
        expected = torch.cat([self._at(own, self.distilled(own), points) for own in shares.split(1)])
        found = self._values(shares, self.distilled.amplitudes(shares).float()).reshape(expected.shape)
        errors = ((found - expected) / self._variations(expected)).square().nanmean((0, 1)).sqrt()
        passed = self.depths[1:].any(0).sum()
        astray = (found.isnan() != expected.isnan()).sum() / _CHECKED
        if errors.nan_to_num(0).max() > tolerance or astray > _ASTRAY * passed + len(self.problem.unknowns):
            moving = ", ".join(list(self.ranges)[column] for column in self.moving)
            raise Unfreezable(
                f"the values at fixed points change too abruptly as the shape moves. Fix {moving}, or "
                "leave out the points that the boundary passes over"
            )
