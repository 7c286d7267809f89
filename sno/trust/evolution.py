"""The error that a window's residual and its jump at the start cause, without that window's grid in time.

An answer can meet its equation at its own nodes and still lack a vibration that they cannot hold. So the
residual is taken at other times, and the error's own linear equation is stepped through them by the
implicit midpoint rule, which keeps an oscillation's energy however fast it is.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.optimize
import scipy.special
import torch
from torch import Tensor

from sno.problem.domain import START, TIME
from sno.problem.expressions import evaluate
from sno.problem.relation import Orders, Relation
from sno.spaces.axis import Axis
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along, spread

_DENSITY = 2.3  # steps per node in time
_MODES = 192  # in space, of all unknowns together: the smoothest, since the rest are the basis' error
_GRADED = 9  # the first step is cut so often, by thirds, for stiff modes to die as they should
_NULL = 1e-9


class _Moments(Axis):
    """Gauss nodes in each piece of an axis, whose weights are the steps, between its two ends."""

    symmetric = False

    def __init__(self, axis: Axis) -> None:
        self.free, self.names, self.bounds = axis.refined(1), axis.names, axis.bounds
        edges = np.array(getattr(axis, "edges", axis.bounds))
        unit, shares = scipy.special.roots_sh_legendre(
            math.ceil(_DENSITY * len(axis.nodes) / (len(edges) - 1))
        )
        self.steps, self.roughness = np.outer(np.diff(edges), shares).ravel(), self.free.roughness
        self.nodes = np.r_[edges[0], (edges[:-1, None] + np.outer(np.diff(edges), unit)).ravel(), edges[-1]][
            :, None
        ]
        self.weights = np.pad(self.steps / self.steps.sum(), 1)

    def features(self, points: Tensor, orders: Orders | None = None) -> Tensor:
        return self.free.features(points, orders)

    def contains(self, points: Tensor) -> Tensor:
        return self.free.contains(points)

    def refined(self, factor: float) -> Axis:
        return self


def evolves(space: Space) -> bool:
    """Whether the problem is one of initial values."""
    problem = space.problem
    if TIME not in problem.domain.intervals or not problem.order([TIME]):
        return False
    return all(one.face == START or TIME not in problem.domain.pins(one.face) for one in problem.conditions)


class Evolution:
    """`moments` is the space on which to read the inputs. All is on the CPU, in float64."""

    def __init__(self, space: Space) -> None:
        self.space, self.time = space, space.axis_of(START)
        self.clock = _Moments(space.axes[self.time])
        self.moments = space.with_axes([self.clock if one.names == (TIME,) else one for one in space.axes])
        self.order = space.problem.order([TIME])
        self._moving = Table(self.clock.free.interpolation(self.clock.nodes))
        self.weights = torch.from_numpy(space.weight_table.array).sum(self.time).flatten()
        self.modes = self._smooth_modes()
        self.tests = self.modes.flatten(1) * self.weights
        self._shared: _Stepper | None = None

    def error(self, u: Tensor, instance: Instance) -> Tensor:
        """(batch, unknowns): the error's root mean square. `instance` holds this window's true start."""
        space, moments, instance = self.space, self.moments, instance.map(self._at_moments)
        state = [
            lambda orders, own=own: self._at_moments(own(orders)) for own in space.state(u, instance.shape)
        ]
        lookups = {
            one: moments.lookup(one.face, state, instance.given, instance.shape, u)
            for one in space.problem.relations
        }
        sides = dict(zip(space.relations, instance.data, strict=True))

        def residual(relation: Relation) -> Tensor:
            values = sides.get(relation, 0) - evaluate(relation.expression, lookups[relation])
            values = values.expand(len(u), *moments.shape_of(relation.face))
            return values.movedim(self.time + 1, 1).flatten(1).unflatten(1, (-1, len(self.weights)))

        sources = torch.cat([residual(one)[:, 1:-1] @ self.tests.T for one in space.equations], 2)
        jumps = torch.cat([residual(one)[:, 0] @ self.tests.T for one in self._starts], 1)
        if not any(map(space.varying, space.problem.relations)):
            self._shared = self._shared or self._stepper(lookups, instance, 0)
            return self._shared.run(sources, jumps)
        rows = range(len(u))
        return torch.cat(
            [self._stepper(lookups, instance, i).run(sources[i : i + 1], jumps[i : i + 1]) for i in rows]
        )

    @functools.cached_property
    def _starts(self) -> list[Relation]:
        return [condition for condition in self.space.problem.conditions if condition.face == START]

    def _at_moments(self, values: Tensor) -> Tensor:
        known = values.shape[self.time + 1] == self.space.shape[self.time]
        return along(values, self._moving.like(values), self.time) if known else values

    def _smooth_modes(self) -> Tensor:
        """(modes, *shape) with one node in time, orthonormal."""
        space, most = self.space, _MODES // self.space.unknowns
        lines = [np.ones((1, 1)) if one.names == (TIME,) else one.smooth(most) for one in space.axes]
        ranks = [
            (np.arange(line.shape[1]) + 1.0) ** (1 / len(one.names))
            for line, one in zip(lines, space.axes, strict=True)
        ]
        chosen = np.argsort(
            functools.reduce(np.add.outer, [rank**2 for rank in ranks]).ravel(), kind="stable"
        )[:most]
        picks = zip(lines, np.unravel_index(chosen, [len(rank) for rank in ranks]), strict=True)
        factors = (
            spread(torch.tensor(line.T[pick]), axis, len(lines)) for axis, (line, pick) in enumerate(picks)
        )
        return functools.reduce(torch.mul, factors)

    def _stepper(
        self, lookups: dict[Relation, Callable[[str], Tensor]], instance: Instance, row: int
    ) -> "_Stepper":
        """For one instance's slopes, averaged over the window."""
        space, count = self.space, len(self.modes)
        shape = {name: values[row : row + 1] for name, values in instance.shape.items()}
        modes, column = space.derivatives(self.modes, shape), space.problem.coordinates.index(TIME)
        averaging = torch.from_numpy(self.clock.weights[None])

        def matrices(relation: Relation) -> Tensor:
            """(order in time, nodes of the place or test functions, the modes of each unknown)."""
            inside, parts = relation.face in (None, START), {}
            for name, orders in relation.terms.items():
                slope = self.modes.new_zeros([1] * self.modes.ndim) + evaluate(
                    relation.slopes[name], lookups[relation]
                )
                slope = slope[row : row + 1] if len(slope) > 1 else slope
                slope = along(slope, averaging, self.time) if slope.shape[self.time + 1] > 1 else slope
                values = modes((*orders[:column], 0, *orders[column + 1 :]))
                values = (slope * (values if inside else space.restrict(values, relation.face))).flatten(1)
                key = min(orders[column], self.order), relation.owners[name]
                parts[key] = (
                    parts.get(key, 0) + (self.tests @ values.T if inside else values.T) * space.units[key[1]]
                )
            whole = self.modes.new_zeros(
                self.order + 1, len(next(iter(parts.values()))), space.unknowns, count
            )
            for (order, unknown), part in parts.items():
                whole[order, :, unknown] = part
            return whole.flatten(2).nan_to_num(0, 0, 0)

        sides = [
            matrices(one) for one in space.problem.conditions if one in space.relations and one.face != START
        ]
        # A condition with a rate in it is one more equation; holding that rate at zero stands in for it.
        rows = torch.cat(
            [next(x for x in one.flip(0) if x.any()) for one in sides if one.any()]
            or [self.modes.new_zeros(1, space.unknowns * count)]
        )
        equations = torch.cat([matrices(equation) for equation in space.equations], 1)
        starts = torch.cat([matrices(condition)[:-1] for condition in self._starts], 1)
        return _Stepper(equations, starts, _null_space(rows), self.clock.steps, space.unknowns)


def _null_space(rows: Tensor) -> Tensor:
    _, values, vectors = torch.linalg.svd(rows / rows.norm(dim=1, keepdim=True).clamp(min=1e-300))
    return vectors[int((values > _NULL).sum()) :].T


class _Stepper:
    """Galerkin's method in the combinations `free` of the modes that meet the conditions on the sides."""

    def __init__(
        self, equations: Tensor, starts: Tensor, free: Tensor, steps: np.ndarray, unknowns: int
    ) -> None:
        self.free, self.unknowns = free, unknowns
        cuts = steps[0] * np.diff(np.r_[0, 3.0 ** np.arange(-_GRADED, 1)])
        self.steps = torch.from_numpy(np.r_[cuts, steps[1:]])
        self.sources = np.r_[np.zeros(_GRADED, int), np.arange(len(steps))]
        # Each equation tests with the functions of the unknown that it determines, at one scale.
        rate = 2 / steps.sum()
        leading = next(one for one in equations.flip(0) if one.any())
        whole = sum(one.abs() * rate**order for order, one in enumerate(equations))
        blocks = (leading.abs() * 1e6 * rate ** (len(equations) - 1) + whole).unflatten(0, (unknowns, -1))
        blocks = blocks.unflatten(2, (unknowns, -1)).diagonal(dim1=1, dim2=3).mean(2)
        self.timed = equations[1:].abs().sum((0, 1)).reshape(unknowns, -1).sum(1) > 0
        pairing = scipy.optimize.linear_sum_assignment(
            (blocks / blocks.amax(1, True).clamp(min=1e-300)).numpy(), True
        )[1]
        sizes = whole.unflatten(0, (unknowns, -1)).amax((1, 2)).clamp(min=1e-300)
        self.tests = (free.unflatten(0, (unknowns, -1))[pairing] / sizes[:, None, None]).flatten(0, 1).T
        self.matrices = self.tests @ equations @ free
        start = (starts @ free).movedim(0, 1).flatten(1)
        scales = start.norm(dim=1).clamp(min=1e-300)
        self.start = torch.linalg.pinv(start / scales[:, None], rtol=1e-8) / scales
        powers = (2 / self.steps[:, None]) ** torch.arange(len(equations))
        systems = torch.tensordot(powers, self.matrices, 1)
        ridge = 1e-12 * systems.abs().amax(2).clamp(min=1e-300)  # a pressure has modes that nothing fixes
        self.factors = torch.linalg.lu_factor_ex(systems + torch.diag_embed(ridge))[:2]

    def run(self, sources: Tensor, jumps: Tensor) -> Tensor:
        """(batch, steps, tests) and (batch, tests of the initial conditions) -> (batch, unknowns)."""
        if not self.free.shape[1]:
            return sources.new_zeros(len(sources), self.unknowns)
        state: Sequence[Tensor] = (self.start @ jumps.T).chunk(
            len(self.matrices) - 1
        )  # the error and its rates
        forcing, ends = (sources @ self.tests.T).permute(1, 2, 0), []
        for step, source, lu, pivots in zip(self.steps.tolist(), self.sources, *self.factors, strict=True):
            # At the middle, rate k is s^k e - known_k, with s = 2 / step.
            known = list(
                itertools.accumulate(state, lambda sum_, rate, s=2 / step: s * (sum_ + rate), initial=0)
            )  # type: ignore[misc, arg-type]
            side = forcing[source] + sum(
                matrix @ part for matrix, part in zip(self.matrices[1:], known[1:], strict=True)
            )
            middle = torch.linalg.lu_solve(lu, pivots, side)
            state = [2 * ((2 / step) ** k * middle - known[k]) - rate for k, rate in enumerate(state)]
            ends.append(state[0])
        squares = (self.free @ torch.stack(ends)).unflatten(1, (self.unknowns, -1)).square().sum(2)
        squares = torch.where(self.timed[:, None], squares, 0)  # an unknown with no rate follows the others
        return (
            torch.tensordot(self.steps / self.steps.sum(), squares, 1)
            .sqrt()
            .T.nan_to_num(nan=math.inf, posinf=math.inf)
        )
