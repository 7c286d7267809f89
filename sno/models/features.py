"""What the network is shown of an instance, and in which units."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sno.models.distributed import mean_over_ranks
from sno.problem.relation import NORMAL, Relation, names_in
from sno.sampling.sampler import Batch
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import full_precision


class Features(nn.Module):
    """What the network sees of one relation, in units of the sampler's draws.

    The channels are derivatives of the current estimate. The context is all that the relation's slopes
    depend on: parameters, fields, geometry and, if the relation is nonlinear, the channels.

    About a family's mean, the channels are those of the deviation from it. The mean's own follow, with
    what the relation departs by there, since the mean linearisation differs from node to node.
    """

    channel_scales: Tensor
    context_means: Tensor
    context_scales: Tensor
    source_scale: Tensor
    means: Tensor  # (terms + 1, 1, *the place's shape), with a family

    def __init__(self, space: Space, relation: Relation, centred: bool = False) -> None:
        super().__init__()
        self.space, self.relation, self.nonlinear = space, relation, bool(relation.nonlinear)
        names = {name for term in space.varying(relation) for name in names_in(relation.slopes[term])}
        self.terms = space.local_terms(relation)
        u, instance = blank(space)
        # What the space says of a geometry includes its normals.
        self.names = sorted(
            name for name in names - relation.terms.keys() if not (instance.shape and NORMAL in name)
        )
        self.centred = centred and bool(self.terms)
        if self.centred:
            self.register_buffer("means", torch.zeros(len(self.terms) + 1, 1, *space.shape_of(relation.face)))
        self.channel_count = len(self._raw_channels(u.unbind(1), instance))
        self.context_count = len(self._raw_context(instance, u))
        self.register_buffer("channel_scales", torch.ones(self.channel_count))
        self.register_buffer("context_means", torch.zeros(self.context_count))
        self.register_buffer("context_scales", torch.ones(self.context_count))
        self.register_buffer("source_scale", torch.ones(()))

    def _raw_context(self, instance: Instance, like: Tensor) -> list[Tensor]:
        lookup = self.space.lookup(self.relation.face, None, instance.given, instance.shape, like)
        return [lookup(name) for name in self.names] + self.space.shape_context(instance.shape)

    def _raw_channels(self, u: Sequence[Tensor], instance: Instance) -> list[Tensor]:
        derivatives = [self.space.derivatives(values, instance.shape) for values in u]
        lookup = self.space.lookup(self.relation.face, derivatives, {}, instance.shape, u[0])
        own = [lookup(name) for name in self.terms]
        if not self.centred:
            return own
        means = self.means.to(u[0])
        return [*map(torch.sub, own, means), *means]

    def centre(self, mean: Tensor, instance: Instance, departure: Tensor) -> None:
        self.means.zero_()
        own = self._raw_channels(mean.unbind(1), instance)[: len(self.terms)]
        self.means.copy_(torch.stack(torch.broadcast_tensors(*own, departure)))

    @full_precision
    def context(self, instance: Instance, like: Tensor) -> list[Tensor]:
        raw = self._raw_context(instance, like)
        return [
            (x - mean) / scale
            for x, mean, scale in zip(raw, self.context_means, self.context_scales, strict=True)
        ]

    @full_precision
    def channels(self, u: Sequence[Tensor], instance: Instance) -> list[Tensor]:
        """`u` has each unknown on the grid."""
        raw = self._raw_channels(u, instance)
        return [values / scale for values, scale in zip(raw, self.channel_scales, strict=True)]

    def fit(self, batches: Sequence[Batch], sources: Sequence[Tensor]) -> None:
        weights = (
            self.space.weight_table.like(sources[0]) * self.space.size if self.relation.face is None else 1.0
        )
        channels = [self._raw_channels(batch.u.unbind(1), batch.instance) for batch in batches]
        for scale, values in zip(self.channel_scales, zip(*channels, strict=True), strict=True):
            scale.copy_(typical_size(values, weights))
        context = [self._raw_context(batch.instance, batch.u) for batch in batches]
        for mean, scale, values in zip(
            self.context_means, self.context_scales, zip(*context, strict=True), strict=True
        ):
            mean.copy_(mean_over_ranks(torch.stack([x.mean() for x in values]).mean()))
            scale.copy_(typical_size([x - mean for x in values]))
        self.source_scale.copy_(typical_size(sources, weights))


def typical_size(values: Sequence[Tensor], weights: Tensor | float = 1.0) -> Tensor:
    size = mean_over_ranks(
        torch.stack([(weights * x.double().square()).mean() for x in values]).mean()
    ).sqrt()
    return torch.where(size > 0, size, 1)


def blank(space: Space) -> tuple[Tensor, Instance]:
    """Unknowns and an instance of the right shapes, to size the layers by."""
    u = torch.ones(1, *space.shape)
    given = dict.fromkeys(space.problem.ranges, torch.ones(1, *(1,) * len(space.axes)))
    unknowns = u[:, None].expand(-1, space.unknowns, *space.shape)
    return unknowns, Instance([u], given | dict.fromkeys(space.problem.fields, u), space.mean_shape(u))
