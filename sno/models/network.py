"""The learnt correction to the linear path. It sees the inputs and its own estimate, never the equation."""

import os
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sno.models.blocks import Block, Pointwise
from sno.models.distributed import mean_over_ranks
from sno.models.linear import LinearPath
from sno.models.tokens import build_tokens
from sno.problem.grids.space import Space
from sno.problem.grids.tensors import full_precision
from sno.problem.instance import Instance
from sno.problem.relation import NORMAL, Relation, names_in
from sno.sampling.sampler import Batch
from sno.settings import OperatorSettings, derived

V = os.environ.get("V", "")


class Features(nn.Module):
    """What the network sees of one relation, in units of the sampler's draws.

    The channels are derivatives of the current estimate. The context is all that the relation's slopes
    depend on: parameters, fields, geometry and, if the relation is nonlinear, the channels.
    """

    channel_scales: Tensor
    context_means: Tensor
    context_scales: Tensor
    source_scale: Tensor

    def __init__(self, space: Space, relation: Relation) -> None:
        super().__init__()
        self.space, self.relation, self.nonlinear = space, relation, bool(relation.nonlinear)
        names = {name for term in space.varying(relation) for name in names_in(relation.slopes[term])}
        self.names = sorted(
            name for name in names - relation.terms.keys() if not (space.deforms and NORMAL in name)
        )
        u, instance = blank(space)
        self.channel_count = len(space.channels(relation, u, instance.shape))
        self.context_count = len(self._raw_context(instance, u))
        self.register_buffer("channel_scales", torch.ones(self.channel_count))
        self.register_buffer("context_means", torch.zeros(self.context_count))
        self.register_buffer("context_scales", torch.ones(self.context_count))
        self.register_buffer("source_scale", torch.ones(()))

    def _raw_context(self, instance: Instance, like: Tensor) -> list[Tensor]:
        lookup = self.space.lookup(self.relation.face, None, instance.given, instance.shape, like)
        return [lookup(name) for name in self.names] + self.space.shape_context(instance.shape)

    @full_precision
    def context(self, instance: Instance, like: Tensor) -> list[Tensor]:
        raw = self._raw_context(instance, like)
        return [
            (x - mean) / scale
            for x, mean, scale in zip(raw, self.context_means, self.context_scales, strict=True)
        ]

    @full_precision
    def channels(self, u: Tensor, instance: Instance) -> list[Tensor]:
        raw = self.space.channels(self.relation, u, instance.shape)
        return [values / scale for values, scale in zip(raw, self.channel_scales, strict=True)]

    def fit(self, batches: Sequence[Batch], sources: Sequence[Tensor]) -> None:
        weights = self.space.weight_table.like(sources[0]) * self.space.size if self.relation.face is None else 1.0
        channels = [self.space.channels(self.relation, batch.u, batch.instance.shape) for batch in batches]
        for scale, values in zip(self.channel_scales, zip(*channels, strict=True), strict=True):
            scale.copy_(typical_size(values, weights))
        context = [self._raw_context(batch.instance, batch.u) for batch in batches]
        for mean, scale, values in zip(
            self.context_means, self.context_scales, zip(*context, strict=True), strict=True
        ):
            mean.copy_(mean_over_ranks(torch.stack([x.mean() for x in values]).mean()))
            scale.copy_(typical_size([x - mean for x in values]))
        self.source_scale.copy_(typical_size(sources, weights))


class Correction(nn.Module):
    """Learns the extra right-hand sides under which the linear path gives the true solution.

    In each block, a pointwise network proposes them from the current estimate, and a Transformer block
    reads the linear path's response to the proposal, in patches, and amends it. Since every correction
    passes through the linear path, linear conditions stay met.
    """

    u_scale: Tensor

    def __init__(self, linear: LinearPath, settings: OperatorSettings) -> None:
        super().__init__()
        space, width, blocks = linear.space, derived(settings.width), derived(settings.blocks)
        self.varying = linear.linearisation.varying
        self.tokens = build_tokens(linear.basis, derived(settings.tokens))
        self.features = [Features(space, space.relations[index]) for index in sorted({0, *self.varying})]
        self.scales = nn.ModuleList(self.features)
        self.features_of = dict(zip(sorted({0, *self.varying}), self.features, strict=True))
        hidden = derived(settings.pointwise_width)
        self.pointwise = nn.ModuleDict()
        for index in self.varying:
            features = self.features_of[index]
            inputs = features.context_count + features.nonlinear * features.channel_count
            outputs = features.channel_count + blocks
            if "own" in V:
                outputs += features.channel_count * blocks
            self.pointwise[str(index)] = Pointwise(inputs, hidden, 1 if hidden <= 8 else 2, outputs)
        self.places = nn.Parameter(0.5 * torch.randn(int(self.tokens.places.array.max()) + 1, width))
        u, instance = blank(space)
        equation = self.features[0]
        self.embed_context = self._embedding(equation.context(instance, u), width)
        self.embed_estimate = nn.ModuleList(
            nn.Linear(self.tokens.size * (1 + len(equation.channels(u, instance))), width, bias=False)
            for _ in range(blocks * equation.nonlinear)
        )
        self.blocks = nn.ModuleList(Block(self.tokens, width, settings.heads) for _ in range(blocks))
        # Nothing reads the last context, and DDP refuses a parameter that gets no gradient.
        self.blocks[-1].get_submodule("contract").requires_grad_(False)
        self.register_buffer("u_scale", torch.ones(()))

    def _embedding(self, fields: list[Tensor], width: int) -> nn.Linear | None:
        return nn.Linear(self._split(fields).shape[-1], width, bias=False) if fields else None

    def _split(self, fields: list[Tensor]) -> Tensor:
        parts = [self.tokens.split(field) for field in fields]
        return torch.cat([part.expand(max(map(len, parts)), -1, -1) for part in parts], -1)

    @torch.no_grad()
    def fit(self, linear: LinearPath, batches: Sequence[Batch]) -> None:
        """Sets the units of what the network reads and writes."""
        departures = [linear.linearisation.departures(batch.u, batch.instance) for batch in batches]
        for index, features in self.features_of.items():
            sources = [
                found.get(index, 1e-3 * batch.instance.data[0])
                for found, batch in zip(departures, batches, strict=True)
            ]
            features.fit(batches, sources)
        self.u_scale.copy_(typical_size([batch.u for batch in batches]))

    def forward(self, linear: LinearPath, instance: Instance, coefficients: Tensor) -> Tensor:
        basis, equation = linear.basis, self.features[0]
        contexts = {
            index: features.context(instance, coefficients) for index, features in self.features_of.items()
        }
        tokens = self.places[self.tokens.places.like(coefficients)][None]
        if self.embed_context is not None:
            tokens = tokens + self.embed_context(self._split([x.asinh() for x in contexts[0]]))
        added: dict[int, Tensor | float] = dict.fromkeys(self.features_of, 0.0)
        gates: dict[int, Tensor] = {}
        self.trace = []
        memory = 0.0
        first = coefficients
        for depth, block in enumerate([] if "P" in V and "notr" not in V else self.blocks):
            u = basis.values(coefficients)
            response = coefficients * 0 if self.varying else coefficients
            for index in self.varying:
                features = self.features_of[index]
                channels = features.channels(u, instance)
                seen = [squash(x) for x in channels] if features.nonlinear else []
                if seen or not depth:
                    gates[index] = self.pointwise[str(index)](contexts[index] + seen).unbind(0)
                proposal = sum(gate * channel for gate, channel in zip(gates[index], channels, strict=False))
                step = (proposal - added[index]) * (2 * torch.sigmoid(gates[index][len(channels) + depth]))
                if "own" in V:
                    own = gates[index][len(channels) * (1 + depth) + len(self.blocks) :]
                    step = step + sum(gate * channel for gate, channel in zip(own, channels, strict=False))
                added[index] = added[index] + step
                response = response + linear.respond(index, step * features.source_scale)
                if not index and seen and "notr" not in V:
                    tokens = tokens + self.embed_estimate[depth](self._split([*seen, squash(added[0])]))
            if "notr" in V:
                coefficients = coefficients + response
                continue
            seen = basis.values(response) / self.u_scale
            if "first" in V and not depth:
                seen = seen + 0.2 * u
            tokens, amendment, memory = block(tokens, self.tokens.split(seen), memory if "mem" in V else 0.0)
            step = self.tokens.join(amendment.to(u.dtype)) * float(os.environ.get("GAIN", 1))
            added[0] = added[0] + step
            coefficients = coefficients + linear.respond(0, step * equation.source_scale)
            if self.varying:
                coefficients = coefficients + response
            self.trace.append(coefficients)
        if "P" in V:
            u = basis.values(coefficients)
            d = basis.values(response) if "notr" in V else u
            if equation.nonlinear:
                tokens = tokens + self.embed_estimate[0](self._split([squash(x) for x in [*equation.channels(u, instance), d / self.u_scale]]))
            data = self.tokens.split(d)
            out = 0
            for block in self.blocks:
                tokens, amendment, memory = block(tokens, data, memory)
                out = out + amendment
            return coefficients + basis.project(self.tokens.join(out))
        return coefficients


def squash(values: Tensor) -> Tensor:
    """Nearly the identity on the sampler's range, and bounded: a first estimate can be far too large."""
    return 4 * torch.tanh(values / 4)


def typical_size(values: Sequence[Tensor], weights: Tensor | float = 1.0) -> Tensor:
    size = mean_over_ranks(torch.stack([(weights * x.double().square()).mean() for x in values]).mean()).sqrt()
    return torch.where(size > 0, size, 1)


def blank(space: Space) -> tuple[Tensor, Instance]:
    """A function and an instance of the right shapes, to size the layers by."""
    u = torch.ones(1, *space.shape)
    given = dict.fromkeys(space.problem.ranges, torch.ones(1, *(1,) * len(space.axes)))
    return u, Instance([u], given | dict.fromkeys(space.problem.fields, u), space.mean_shape(u))
