"""The problem's mean linearisation, and how far an instance departs from it."""

from collections.abc import Callable, Collection, Sequence

import torch
from torch import Tensor, nn

from sno.models.distributed import mean_over_ranks
from sno.problem.expressions import evaluate
from sno.problem.relation import Relation
from sno.sampling.family import Family
from sno.sampling.sampler import Batch
from sno.spaces.instance import Instance
from sno.spaces.space import Space, State
from sno.spaces.tensors import along

_PROBES = 256  # per batch


class Linearisation(nn.Module):
    """Each relation with its slopes averaged over the sampler's draws, on the mean shape.

    For Gaussian u this is the relation's best linear approximation (Stein's lemma). About a family of
    examples the slopes are averaged node by node, and the relation keeps a constant term.
    """

    def __init__(self, space: Space) -> None:
        super().__init__()
        self.space = space
        self.uniform: Collection[int] = ()  # axes along which the linear path needs constant slopes
        self._families: tuple[Family, ...] = ()  # the encoder owns it
        self.varying = [index for index, relation in enumerate(space.relations) if space.varying(relation)]
        for index, relation in enumerate(space.relations):
            if relation.varying:
                shape = (len(relation.varying), 1, *space.shape_of(relation.face))
                self.register_buffer(f"slopes{index}", torch.zeros(shape, dtype=torch.float64))

    def centre_on(self, family: Family) -> None:
        self._families = (family,)
        for index in self.varying:
            shape = self.space.shape_of(self.space.relations[index].face)
            self.register_buffer(f"constant{index}", torch.zeros(1, *shape, dtype=torch.float64))

    @property
    def family(self) -> Family | None:
        return self._families[0] if self._families else None

    def constant(self, index: int, like: Tensor) -> Tensor | None:
        """What relation `index` gives on the examples, on average, beyond its linear terms."""
        return (
            self.get_buffer(f"constant{index}").to(like) if self._families and index in self.varying else None
        )

    @torch.no_grad()
    def fit(self, batches: Sequence[Batch]) -> None:
        for index, relation in enumerate(self.space.relations):
            if not relation.varying:
                continue
            found = [self._slopes_about(relation, family) for family in self._families]
            means = torch.stack(found or [self._mean_slopes(relation, batch) for batch in batches]).mean(0)
            for axis in self.uniform:
                if means.shape[axis + 2] > 1:
                    means = along(means, means.new_tensor(self.space.axes[axis].weights[None]), axis + 1)
            self.get_buffer(f"slopes{index}").copy_(mean_over_ranks(means))
        for family in self._families:
            for index, values in self.departures(family.u, family.instance).items():
                self.get_buffer(f"constant{index}").add_(values.mean(0, keepdim=True))

    def _slopes_about(self, relation: Relation, family: Family) -> Tensor:
        space, u = self.space, family.u
        lookup = space.lookup(relation.face, space.state(u, {}), family.given, {}, u)
        zero = u.new_zeros(1, *space.shape_of(relation.face))
        slopes = (evaluate(relation.slopes[name], lookup) + zero for name in relation.varying)
        return torch.stack([slope.mean(0, keepdim=True) for slope in slopes])

    def _mean_slopes(self, relation: Relation, batch: Batch) -> Tensor:
        """Values from scattered nodes stand in at every node, which keeps the mean smooth in space.

        Each draw counts with its negative, so that a slope that is zero by symmetry holds no noise.
        """
        space, u, instance = self.space, batch.u.double(), batch.instance.to(torch.float64)
        shape = (len(u), *space.shape_of(relation.face))
        drawn = space.lookup(relation.face, space.state(u, instance.shape), instance.given, instance.shape, u)
        fixed = space.lookup(relation.face, None, {}, space.mean_shape(u), u)
        spots = (
            (torch.arange(_PROBES, device=u.device) * 0.6180339887 % 1) * u.new_empty(shape).numel()
        ).long()

        def probe(name: str) -> Tensor:
            if relation.is_fixed(name):
                return fixed(name)
            values = drawn(name).expand(shape).flatten()[spots].reshape(-1, *(1,) * len(space.axes))
            return torch.cat([values, -values if name in relation.terms else values])

        slopes = (
            evaluate(relation.slopes[name], probe) + u.new_zeros(1, *shape[1:]) for name in relation.varying
        )
        return torch.stack([slope.mean(0, keepdim=True) for slope in slopes])

    def mean(self, index: int, u: State, like: Tensor, terms: Sequence[str] | None = None) -> Tensor:
        """Relation `index`, or some of its terms, linearised. `u` is differentiated on the mean shape."""
        lookup = self.space.lookup(self.space.relations[index].face, u, {}, self.space.mean_shape(like), like)
        return _combine(self.slopes(index, like, terms), lookup)

    def slopes(
        self, index: int, like: Tensor, terms: Sequence[str] | None = None
    ) -> dict[str, Tensor | float]:
        space, relation = self.space, self.space.relations[index]
        lookup = space.lookup(relation.face, None, {}, space.mean_shape(like), like)
        return {
            name: self.get_buffer(f"slopes{index}")[relation.varying.index(name)].to(like)
            if name in relation.varying
            else evaluate(relation.slopes[name], lookup)
            for name in (relation.terms if terms is None else terms)
        }

    def constant_slope(self, index: int, term: str) -> float:
        """A term's mean slope in relation `index`, where that depends on no coordinate."""
        relation = self.space.relations[index]
        if term not in relation.varying:
            return relation.constant_slopes[term]
        return float(self.get_buffer(f"slopes{index}")[relation.varying.index(term)].mean())

    def departures(self, u: Tensor, instance: Instance) -> dict[int, Tensor]:
        """Per varying relation: what it gives on u, less what its mean linearisation gives."""
        space, (actual, mean) = self.space, self._derivatives(u, instance)
        result = {}
        for index in self.varying:
            relation = space.relations[index]
            terms = space.varying(relation)
            lookup = space.lookup(relation.face, actual, instance.given, instance.shape, u)
            rest = (
                relation.without(tuple(name for name in relation.terms if name not in terms))
                - relation.offset
            )
            weighted = space.weighting(relation, instance.shape) * evaluate(rest, lookup)
            result[index] = weighted - self.mean(index, mean, u, terms)
            if (constant := self.constant(index, u)) is not None:
                result[index] = result[index] - constant
        return result

    def tangent(self, u: Tensor, instance: Instance) -> Callable[[Tensor], dict[int, Tensor]]:
        """The derivative of `departures` at u, as a function of the direction."""
        space, at = self.space, self.space.state(u, instance.shape)
        slopes = {}
        for index in self.varying:
            relation = space.relations[index]
            lookup = space.lookup(relation.face, at, instance.given, instance.shape, u)
            weighting = space.weighting(relation, instance.shape)
            slopes[index] = {
                name: weighting * evaluate(relation.slopes[name], lookup) for name in space.varying(relation)
            }

        def apply(direction: Tensor) -> dict[int, Tensor]:
            actual, mean = self._derivatives(direction, instance)
            return {
                index: _combine(own, space.lookup(space.relations[index].face, actual, {}, instance.shape, u))
                - self.mean(index, mean, u, list(own))
                for index, own in slopes.items()
            }

        return apply

    def _derivatives(self, u: Tensor, instance: Instance) -> tuple[State, State]:
        """On the instance's shape, and on the mean one."""
        actual = self.space.state(u, instance.shape)
        return actual, self.space.state(u, self.space.mean_shape(u)) if instance.shape else actual


def _combine(slopes: dict[str, Tensor | float], lookup: Callable[[str], Tensor]) -> Tensor:
    first, *others = (slope * lookup(name) for name, slope in slopes.items())
    return sum(others, first)
