"""Newton's method with each instance's own Jacobian, for what the mean linearisation cannot reach.

It marches through the pieces in time, and finds its way to a hard case by continuation.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor

from sno.models.factored.path import scheme_for
from sno.models.factored.scheme import Factors, Slopes, linearised, slopes_at
from sno.models.factored.sweep import Singular
from sno.problem.domain import START, TIME
from sno.problem.expressions import evaluate
from sno.problem.pairing import starts_of
from sno.solving.krylov import gmres, inverted, transposed
from sno.spaces.handover import hand_over
from sno.spaces.instance import Instance
from sno.spaces.pieces import Pieces
from sno.spaces.space import Space
from sno.spaces.tensors import spread

_EXACT_SIZE = 2500  # unknown values up to which a period's harmonics stay coupled
_CHEAP_SIZE = 1200  # up to which factoring again costs less than iterating
_STEPS = 12
_LEAST_DAMPING = 0.2
_KRYLOV_STEPS = 60
_STALE = 12  # Krylov steps after which the factors are renewed
_ROUNDING = 1e-7  # a step that no longer shrinks has converged, if it is this small
_STAGES = 40
_ON_THE_WAY = 1e-3
_OTHER_STARTS = (1.0, 30.0, 1000.0)  # in the unknowns' units, which may be far off at first


class Newton:
    """One instance at a time on one space. Factors are kept for as long as they precondition well."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.size = space.freedoms * space.unknowns
        exact = self.size <= _EXACT_SIZE and any(relation.varying for relation in space.relations)
        self.scheme = scheme_for(space, exact)
        self.factors: Factors | None = None
        self._roots = torch.from_numpy(space.weight_table.array).sqrt()

    def solve(self, instance: Instance, guess: Tensor, tolerance: float) -> tuple[Tensor, float]:
        """The unknowns (1, unknowns, *shape), and the relative size of the last step."""
        found, step = self.iterate(instance, guess, tolerance)
        return (
            (found, step) if step <= max(tolerance, _ROUNDING) else self.continued(instance, guess, tolerance)
        )

    def continued(self, instance: Instance, start: Tensor, tolerance: float) -> tuple[Tensor, float]:
        """Takes away the residual of `start` in steps: from rest, that raises the data to its full size."""
        first, reached, stride = self.residuals(instance, start), 0.0, 0.25
        here, slope = start, torch.zeros_like(start)
        for _ in range(0 if self.space.problem.linear else _STAGES):
            goal = min(reached + stride, 1.0)
            left = {index: (1 - goal) * values for index, values in first.items()}
            enough = max(tolerance, _ROUNDING) if goal == 1 else _ON_THE_WAY
            guess = here + (goal - reached) * slope
            found, step = self.iterate(instance, guess, tolerance if goal == 1 else enough, left)
            if step <= enough and goal == 1:
                return found, step
            if step <= enough:
                here, slope, reached, stride = (
                    found,
                    (found - here) / (goal - reached),
                    goal,
                    2 * (goal - reached),
                )
            elif (stride := (goal - reached) / 4) < 1e-6 + 1e-3 * reached:
                break
        return here, max(1 - reached, 0.01)

    def iterate(
        self, instance: Instance, u: Tensor, tolerance: float, left: Mapping[int, Tensor] | None = None
    ) -> tuple[Tensor, float]:
        """Damped until the next step, by the same factors, is shorter (Deuflhard's test)."""

        def defect(at: Tensor) -> Tensor:
            assert self.factors is not None
            sides = {i: x - left[i] if left else x for i, x in self.residuals(instance, at).items()}
            return self.factors.solve(sides, mend=at)

        relative = float("inf")
        for _ in range(_STEPS):
            try:
                fresh, same = self._prepare(slopes := slopes_at(self.space, u, instance.given))
            except Singular:
                break
            first = defect(u)
            step, stale = (first, False) if same else self._krylov(slopes, first)
            relative = self._norm(step) / max(self._norm(u + step), 1e-300)
            if relative <= tolerance and not (stale and not fresh):
                return u + step, relative
            damping = 1.0
            while damping >= _LEAST_DAMPING and not (
                self._norm(defect(u + damping * step)) < (1 - damping / 4) * self._norm(first)
            ):
                damping /= 2
            if damping >= _LEAST_DAMPING:
                u = u + damping * step
            elif fresh or relative <= _ROUNDING:
                break
            if stale or damping < _LEAST_DAMPING:
                self.factors = None
        if not relative <= _ROUNDING:
            self.factors = None
        return u, relative if relative == relative else float("inf")

    def sensitivity(self, instance: Instance, root: Tensor) -> Tensor:
        """Zero, with the gradients that the implicit function theorem gives the root."""
        slopes = slopes_at(self.space, root, instance.map(Tensor.detach).given)
        factors = self.scheme.factor(slopes)

        def departure(direction: Tensor) -> Tensor:  # J = 1 + M (the slopes less their averages)
            rest = [
                {name: own[name] - kept[name] for name in own}
                for own, kept in zip(slopes, factors.slopes, strict=True)
            ]
            return direction + factors.solve(
                linearised(self.space, rest, direction.reshape(root.shape))
            ).flatten(1)

        defect = factors.solve(self.residuals(instance, root)).flatten(1)
        return inverted(defect, lambda: transposed(departure, root.flatten(1))).reshape(root.shape)

    def residuals(self, instance: Instance, u: Tensor) -> dict[int, Tensor]:
        space, state = self.space, self.space.state(u, {})
        return {
            index: values - evaluate(one.expression, space.lookup(one.face, state, instance.given, {}, u))
            for index, (one, values) in enumerate(zip(space.relations, instance.data, strict=True))
        }

    def _prepare(self, slopes: Slopes) -> tuple[bool, bool]:
        """Whether the factors are new, and whether they are those of exactly these slopes."""

        def same() -> bool:
            pairs = zip(slopes, self.factors.slopes, strict=True) if self.factors else ()
            return bool(pairs) and all(
                torch.allclose(new[name], old[name], 1e-12, 0) for new, old in pairs for name in new
            )

        if same():
            return True, True
        if fresh := self.factors is None or (self.size <= _CHEAP_SIZE and not self.scheme.uniform):
            self.factors = None  # frees them first
            self.factors = self.scheme.factor(slopes)
        return fresh, fresh and same()

    def _krylov(self, slopes: Slopes, first: Tensor) -> tuple[Tensor, bool]:
        """The Newton step, and whether it took many iterations."""
        space, factors, count = self.space, self.factors, 0
        assert factors is not None

        def apply(vector: Tensor) -> Tensor:
            nonlocal count
            count += 1
            direction = vector.reshape(first.shape) / self._roots
            sides = linearised(space, slopes, direction)
            return (factors.solve(sides, mend=-direction) * self._roots).flatten(1)

        target = (first * self._roots).flatten(1)
        found = gmres(apply, target, 1e-3 * target.norm(), _KRYLOV_STEPS)
        return found.reshape(first.shape) / self._roots, count > _STALE

    def _norm(self, u: Tensor) -> float:
        return float((u * self._roots).norm())


class Direct:
    """Solves instances on a space, on the CPU in float64."""

    def __init__(self, space: Space) -> None:
        self.space, self.starts = space, starts_of(space.problem.domain, space.relations)
        self.time = space.axis_of(START) if self.starts else None

    @functools.cached_property
    def whole(self) -> Newton:
        return Newton(self.space)

    @functools.cached_property
    def _slabs(self) -> list[Newton]:
        """One for each piece in time; those of one length are the same, as t is given to them."""
        assert self.time is not None
        space, axis, known = self.space, self.space.axes[self.time], {}
        assert isinstance(axis, Pieces)
        keys = [f"{half:.9e}" for half in axis.halves]
        for piece, key in enumerate(keys):
            if key not in known:
                own = Pieces(TIME, axis.edges[piece : piece + 2].tolist(), axis.count)
                known[key] = Newton(space.with_axes([own if one is axis else one for one in space.axes]))
        return [known[key] for key in keys]

    @torch.no_grad()
    def solve(self, instance: Instance, guess: Tensor | None, tolerance: float) -> tuple[Tensor, Tensor]:
        """The unknowns, and the size of the last step in each piece in time, (batch, pieces).

        After a piece that has not converged, the rest are not tried.
        """
        instance = instance.map(lambda values: values.to("cpu", torch.float64))
        rows = [slice(row, row + 1) for row in range(len(instance))]
        guesses = [None if guess is None else guess[row].to("cpu", torch.float64) for row in rows]
        solve = self._steady if self.time is None else self._marched
        found, steps = zip(
            *map(solve, [instance[row] for row in rows], guesses, [tolerance] * len(rows)), strict=True
        )
        return torch.cat(found), torch.tensor(steps, dtype=torch.float64)

    def _steady(
        self, instance: Instance, guess: Tensor | None, tolerance: float
    ) -> tuple[Tensor, list[float]]:
        if guess is not None:
            found, step = self.whole.iterate(instance, guess, tolerance)
            if step <= max(tolerance, _ROUNDING):
                return found, [step]
        best = self.whole.solve(instance, (rests := self._rests(instance))[0], tolerance)
        for rest in rests[1:]:
            best = (
                best if best[1] <= max(tolerance, _ROUNDING) else self.whole.solve(instance, rest, tolerance)
            )
        return best[0], [best[1]]

    def _rests(self, instance: Instance) -> list[Tensor]:
        """Constant states to start from: zero or the mean of the values that conditions give, then others."""
        space = self.space
        given: list[list[Tensor]] = [[] for _ in range(space.unknowns)]
        for relation, values in zip(space.relations, instance.data, strict=True):
            slopes = relation.constant_slopes
            plain = [name for name in slopes if not any(relation.terms[name])]
            if relation.face is not None and len(plain) == 1:
                owner = relation.owners[plain[0]]
                given[owner].append(values.mean() / (slopes[plain[0]] * space.units[owner]))
        levels = torch.stack([torch.stack(own or [torch.zeros(()).double()]).mean() for own in given])
        # Far from zero, as in kelvin, zero would be no start. Near it, a flow is best started from rest.
        spreads = torch.stack([torch.stack(own or [levels[0]]).abs().min() for own in given])
        first = torch.where(spreads > 0.1 * levels.abs(), levels, 0)
        others = _OTHER_STARTS if (levels == 0).any() else _OTHER_STARTS[:1]  # else all give one state
        return [
            spread(level[None], 0, 1 + len(space.axes)).expand(1, -1, *space.shape)
            for level in (first, *(torch.where(levels == 0, other, levels) for other in others))
        ]

    def _marched(
        self, instance: Instance, guess: Tensor | None, tolerance: float
    ) -> tuple[Tensor, list[float]]:
        assert self.time is not None
        time, parts, steps = self.time, list[Tensor](), list[float]()
        count = self._slabs[0].space.shape[time]
        instance = replace(
            instance, given={TIME: self.space.coordinates({}, instance.data[0])[TIME]} | instance.given
        )
        before: tuple[Newton, Instance] | None = None
        for piece, slab in enumerate(self._slabs):
            own = instance.map(functools.partial(_part, time + 1, piece * count, count))
            if before is not None:
                previous = before[0].space
                length = previous.axes[time].bounds[1] - previous.axes[time].bounds[0]
                own = hand_over(previous, parts[-1], replace(before[1], data=[]), own, length)
            found, step = self._held(slab.space, own, parts), float("inf")
            if max(steps, default=0) <= max(tolerance, _ROUNDING):
                held = found
                if guess is not None:
                    found, step = slab.iterate(own, guess.narrow(time + 2, piece * count, count), tolerance)
                if step > max(tolerance, _ROUNDING):
                    found, step = slab.solve(own, held, tolerance)
            parts.append(found)
            steps.append(step)
            before = slab, own
        return torch.cat(parts, time + 2), steps

    def _held(self, space: Space, instance: Instance, earlier: list[Tensor]) -> Tensor:
        """The state at a piece's start, held for its whole length."""
        assert self.time is not None
        if earlier:
            return earlier[-1].narrow(self.time + 2, -1, 1).expand(1, -1, *space.shape)
        held = torch.zeros(1, space.unknowns, *space.shape, dtype=torch.float64)
        for (unknown, order), index in self.starts.items():
            (factor,) = space.relations[index].constant_slopes.values()
            held[:, unknown] += 0 if order else instance.data[index] / (factor * space.units[unknown])
        return space.conforming(held)


def _part(dimension: int, start: int, count: int, values: Tensor) -> Tensor:
    return values.narrow(dimension, start, count) if values.shape[dimension] > 1 else values


def direct_for(space: Space) -> Direct:
    """The space's own, which keeps its matrices from one solve to the next."""
    if "direct" not in space.kept:
        space.kept["direct"] = Direct(space)
    return space.kept["direct"]
