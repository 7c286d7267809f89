"""The error that a window's residual and its jumps cause, without that window's grid in time.

An answer can meet its equation at its own nodes and still lack a vibration that they cannot hold. So the
residual is taken at other times, and the error's own linear equation is stepped through them by the
implicit midpoint rule, which keeps an oscillation's energy however fast it is.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.special
import torch
from torch import Tensor

from sno.problem.domain import START, TIME
from sno.problem.expressions import evaluate
from sno.problem.relation import Orders, Relation
from sno.spaces.axis import Axis, Derivatives
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along, spread
from sno.trust.jumps import Jumps
from sno.trust.stepper import Stepper

_DENSITY = 2.3  # steps per node in time
_MODES = 192  # in space, of all unknowns together: the smoothest, since the rest are the basis' error


class _Moments(Axis):
    """Gauss nodes in each piece of an axis, whose weights are the steps, between its two ends."""

    symmetric = False

    def __init__(self, axis: Axis) -> None:
        self.free, self.names, self.bounds = axis.refined(1), axis.names, axis.bounds
        self.edges, self.roughness = np.array(getattr(axis, "edges", axis.bounds)), self.free.roughness
        lengths = np.diff(self.edges)
        unit, shares = scipy.special.roots_sh_legendre(math.ceil(_DENSITY * len(axis.nodes) / len(lengths)))
        self.steps = np.outer(lengths, shares)  # (pieces, steps)
        inner = self.edges[:-1, None] + np.outer(lengths, unit)
        self.nodes = np.r_[self.edges[0], inner.ravel(), self.edges[-1]][:, None]
        self.weights = np.pad(self.steps.ravel() / lengths.sum(), 1)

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


def check_in_time(space: Space, damped: bool) -> "Evolution | Jumps | None":
    if "check in time" not in space.kept and evolves(space):
        space.kept["check in time"] = Jumps(space) if space.weak else Evolution(space, damped)
    return space.kept.get("check in time")


class Evolution:
    """`moments` is the space on which to read the inputs. All is on the CPU, in float64."""

    def __init__(self, space: Space, damped: bool = False) -> None:
        """`damped` says that the answer's steps let what they cannot follow decay, as it may."""
        self.damped = damped
        self.space, self.time = space, space.axis_of(START)
        self.clock = clock = _Moments(space.axes[self.time])
        self.moments = space.with_axes([clock if one.names == (TIME,) else one for one in space.axes])
        self.order, self.column = space.problem.order([TIME]), space.problem.coordinates.index(TIME)
        # From the values at the nodes to each derivative: at the moments, and its fall at each cut.
        free, pieces = clock.free, len(clock.steps)
        self._rates = [Table(clock.table((order,)) @ free.analysis.array) for order in range(self.order + 1)]
        ends = [
            (free.table((k,)) @ free.analysis.array).reshape(pieces, -1, free.size) for k in range(self.order)
        ]
        self._falls = [torch.from_numpy(own[:-1, -1] - own[1:, 0]) for own in ends]
        self.modes = self._smooth_modes()
        self.tests = (
            self.modes.flatten(1) * torch.from_numpy(space.weight_table.array).sum(self.time).flatten()
        )
        self._starts = [condition for condition in space.problem.conditions if condition.face == START]
        self._shared: Stepper | None = None

    def error(
        self, u: Tensor, instance: Instance, carried: Tensor | None = None, until: float = math.inf
    ) -> tuple[Tensor, Tensor]:
        """The error's root mean square (batch, unknowns), and what the next window has `carried`.

        `instance` holds this window's true start, and the next starts `until` after it. A state at one moment
        can be much further off than the mean. Frozen slopes say little about the long run, so a nonlinear
        problem's error is carried through one window only.
        """
        space, instance = self.space, instance.map(self._at_moments)
        state = [functools.partial(self._derivative, own) for own in space.state(u, instance.shape)]
        lookups = {
            one: self.moments.lookup(one.face, state, instance.given, instance.shape, u)
            for one in space.problem.relations
        }
        sides = dict(zip(space.relations, instance.data, strict=True))

        def residual(relation: Relation) -> Tensor:
            values = sides.get(relation, 0) - evaluate(relation.expression, lookups[relation])
            assert isinstance(values, Tensor)
            return self._tested(values.expand(len(u), *self.moments.shape_of(relation.face)))

        sources = torch.cat([residual(one)[:, 1:-1] for one in space.equations], 2)
        start = torch.cat([residual(one)[:, 0] for one in self._starts], 1)
        amplitudes = torch.cat([self._tested(values) for values in u.unbind(1)], 2)
        falls = torch.stack([fall @ amplitudes for fall in self._falls], 2)
        carried = u.new_zeros(len(u), *falls.shape[2:]) if carried is None else carried
        if not any(map(space.varying, space.problem.relations)):
            self._shared = self._shared or self._stepper(lookups, instance, 0)
            sizes, state_then = self._shared.run(sources, start, falls, carried, until)
        else:
            rows = enumerate(
                zip(*(values.split(1) for values in (sources, start, falls, carried)), strict=True)
            )
            found = [self._stepper(lookups, instance, row).run(*parts, until) for row, parts in rows]  # type: ignore[call-arg]
            sizes, state_then = torch.cat([one[0] for one in found]), torch.cat([one[1] for one in found], 1)
        return sizes, state_then.sum(0) if space.problem.linear else state_then[1]

    def _tested(self, values: Tensor) -> Tensor:
        """(batch, *shape) -> (batch, times, modes)."""
        values = values.movedim(self.time + 1, 1)
        return values.reshape(*values.shape[:2], -1) @ self.tests.T

    def _at_moments(self, values: Tensor, order: int = 0) -> Tensor:
        known = values.shape[self.time + 1] == self.space.shape[self.time]
        return along(values, self._rates[order].like(values), self.time) if known else values

    def _derivative(self, own: Derivatives, orders: Orders) -> Tensor:
        return self._at_moments(own(self._in_space(orders)), min(orders[self.column], self.order))

    def _in_space(self, orders: Orders) -> Orders:
        return (*orders[: self.column], 0, *orders[self.column + 1 :])

    def _smooth_modes(self) -> Tensor:
        """(modes, *shape) with one node in time, orthonormal."""
        axes, most = self.space.axes, _MODES // self.space.unknowns
        lines = [np.ones((1, 1)) if one.names == (TIME,) else one.smooth(most) for one in axes]
        counts = [line.shape[1] for line in lines]
        squares = [
            np.arange(1, count + 1) ** (2 / len(one.names)) for count, one in zip(counts, axes, strict=True)
        ]
        chosen = np.argsort(functools.reduce(np.add.outer, squares).ravel(), kind="stable")[:most]
        picks = enumerate(zip(lines, np.unravel_index(chosen, counts), strict=True))
        factors = (spread(torch.tensor(line.T[pick]), axis, len(axes)) for axis, (line, pick) in picks)
        return functools.reduce(torch.mul, factors)

    def _stepper(
        self, lookups: dict[Relation, Callable[[str], Tensor]], instance: Instance, row: int
    ) -> Stepper:
        """For one instance's slopes, averaged over the window."""
        space, zero = self.space, self.modes.new_zeros([1] * self.modes.ndim)
        modes = space.derivatives(self.modes, {name: x[row : row + 1] for name, x in instance.shape.items()})

        def matrices(relation: Relation) -> Tensor:
            """(order in time, nodes of the place or test functions, the modes of each unknown)."""
            inside = relation.face in (None, START)
            rows = len(self.modes) if inside else space.restrict(self.modes, relation.face)[0].numel()
            whole = zero.new_zeros(self.order + 1, rows, space.unknowns, len(self.modes))
            for name, orders in relation.terms.items():
                slope = zero + evaluate(relation.slopes[name], lookups[relation])
                slope = slope[row : row + 1] if len(slope) > 1 else slope
                if slope.shape[self.time + 1] > 1:
                    slope = along(slope, torch.from_numpy(self.clock.weights[None]), self.time)
                values, owner = modes(self._in_space(orders)), relation.owners[name]
                values = (slope * (values if inside else space.restrict(values, relation.face))).flatten(1)
                part = self.tests @ values.T if inside else values.T
                whole[min(orders[self.column], self.order), :, owner] += part * space.units[owner]
            return whole.flatten(2).nan_to_num(0, 0, 0)

        sides = [
            matrices(one) for one in space.problem.conditions if one in space.relations and one.face != START
        ]
        # A condition with a rate in it is one more equation; holding that rate at zero stands in for it.
        return Stepper(
            torch.cat([matrices(equation) for equation in space.equations], 1),
            [matrices(condition)[:-1] for condition in self._starts],
            [next(x for x in one.flip(0) if x.any()) for one in sides if one.any()],
            self.clock.steps,
            space.unknowns,
            self.damped,
        )
