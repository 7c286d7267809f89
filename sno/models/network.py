"""The learnt correction to the linear path. It sees the inputs and its own estimate, never the equation."""

import functools
import itertools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sno.models.blocks import Block, Linear, Pointwise, zeroed
from sno.models.features import Features, blank, typical_size
from sno.models.linear import LinearPath
from sno.models.tokens import build_tokens
from sno.sampling.sampler import Batch
from sno.settings import OperatorSettings, derived
from sno.spaces.instance import Instance


class Correction(nn.Module):
    """A Transformer on patches, whose context stream starts from places, parameters, fields and geometry."""

    u_scale: Tensor

    def __init__(self, linear: LinearPath, settings: OperatorSettings, passes: int) -> None:
        """`passes` is how often patches enter and leave the data stream."""
        super().__init__()
        space, width = linear.space, derived(settings.width)
        self.tokens = build_tokens(linear.basis, derived(settings.tokens))
        self.features = {
            index: Features(space, space.relations[index])
            for index in sorted({0, *linear.linearisation.varying})
        }
        self.units = nn.ModuleList(self.features.values())
        self.register_buffer("u_scale", torch.ones(()))
        self.places = nn.Parameter(0.5 * torch.randn(int(self.tokens.places.array.max()) + 1, width))
        u, instance = blank(space)
        fields = [field for context in self.contexts(instance, u).values() for field in context]
        self.embed_context = Linear(self.split(fields).shape[-1], width, bias=False) if fields else None
        self.embeddings = nn.ModuleList(
            Linear(self.tokens.size, 2 * width, bias=False) for _ in range(passes)
        )
        self.heads = nn.ModuleList(
            zeroed(Linear(2 * width, self.tokens.size, bias=False)) for _ in range(passes)
        )
        self.blocks = nn.ModuleList(
            Block(self.tokens, width, derived(settings.heads)) for _ in range(derived(settings.blocks))
        )

    @torch.no_grad()
    def fit(self, linear: LinearPath, batches: Sequence[Batch]) -> None:
        """Sets the units of what the network reads and writes."""
        departures = [linear.linearisation.departures(batch.u, batch.instance) for batch in batches]
        for index, features in self.features.items():
            pairs = zip(departures, batches, strict=True)
            features.fit(batches, [found.get(index, batch.instance.data[0]) for found, batch in pairs])
        self.u_scale.copy_(typical_size([batch.u for batch in batches]))

    def contexts(self, instance: Instance, like: Tensor) -> dict[int, list[Tensor]]:
        return {index: features.context(instance, like) for index, features in self.features.items()}

    def split(self, fields: Sequence[Tensor]) -> Tensor:
        parts = [self.tokens.split(field) for field in fields]
        return torch.cat([part.expand(max(map(len, parts)), -1, -1) for part in parts], -1)

    def context_tokens(self, contexts: dict[int, list[Tensor]]) -> Tensor:
        tokens = self.places[self.tokens.places.like(self.places)][None]
        if self.embed_context is None:
            return tokens
        return tokens + self.embed_context(
            self.split([x.asinh() for fields in contexts.values() for x in fields])
        )


class Direct(Correction):
    """Reads the linear estimate once and writes a correction to it.

    This suits a varying geometry, whose effect no local rule captures in a few steps.
    """

    def __init__(self, linear: LinearPath, settings: OperatorSettings) -> None:
        super().__init__(linear, settings, passes=1)
        nonlinear = not linear.space.problem.linear
        self.embed_estimate = (
            Linear(self.tokens.size, derived(settings.width), bias=False) if nonlinear else None
        )
        # With nothing that varies, the linear path is already close to the best possible answer.
        self.gain = 1.0 if linear.linearisation.varying else 1e-3

    def forward(self, linear: LinearPath, instance: Instance, coefficients: Tensor) -> Tensor:
        patches = self.tokens.split(linear.basis.values(coefficients))
        context = self.context_tokens(self.contexts(instance, coefficients))
        if self.embed_estimate is not None:
            context = context + self.embed_estimate(_squash(patches / self.u_scale))
        data = self.embeddings[0](patches)
        for block in self.blocks:
            context, change = block(context, data)
            data = data + change
        correction = self.tokens.join(self.heads[0](data).to(coefficients.dtype))
        return coefficients + self.gain * linear.basis.project(correction)


class Iterated(Correction):
    """Learns the extra right-hand sides under which the linear path gives the true solution.

    In each block a pointwise network proposes them from the current estimate, and the Transformer reads
    the linear path's response to the proposal and amends it. Since every correction passes through the
    linear path, linear conditions stay met.
    """

    def __init__(self, linear: LinearPath, settings: OperatorSettings) -> None:
        blocks, width = derived(settings.blocks), derived(settings.width)
        super().__init__(linear, settings, passes=blocks)
        self.pointwise = nn.ModuleDict()
        for index in linear.linearisation.varying:
            features = self.features[index]
            inputs = features.context_count + features.nonlinear * features.channel_count
            self.pointwise[str(index)] = Pointwise(
                inputs, derived(settings.pointwise_width), features.channel_count + blocks
            )
        seen = self.tokens.size * (self.features[0].channel_count + (not self.tokens.coarse))
        self.embed_estimates = nn.ModuleList(
            Linear(seen, width, bias=False) for _ in range(blocks * self.features[0].nonlinear)
        )

    def forward(self, linear: LinearPath, instance: Instance, coefficients: Tensor) -> Tensor:
        contexts = self.contexts(instance, coefficients)
        context = self.context_tokens(contexts)
        # The right-hand sides so far, in each relation's units.
        added: dict[int, Tensor | float] = dict.fromkeys(self.features, 0.0)
        gates: dict[int, Sequence[Tensor]] = {}
        for depth, block in enumerate(self.blocks):
            u, steps = linear.basis.values(coefficients), {}
            for index in linear.linearisation.varying:
                features = self.features[index]
                channels = features.channels(u, instance)
                seen = [_squash(channel) for channel in channels] if features.nonlinear else []
                if seen or not depth:
                    gates[index] = self.pointwise[str(index)](contexts[index] + seen)
                proposal = functools.reduce(torch.add, map(torch.mul, gates[index], channels))
                relaxation = 2 * torch.sigmoid(gates[index][len(channels) + depth])
                steps[index] = relaxation * (proposal - added[index])
                total = added[index] = added[index] + steps[index]
                if seen and not index:
                    fields = seen if self.tokens.coarse else [*seen, _squash(total)]
                    context = context + self.embed_estimates[depth](self.split(fields))
            pending: Tensor | float = 0.0
            if self.tokens.coarse and 0 in steps:  # on a large grid, one response serves both networks
                shown = pending = steps.pop(0)
                coefficients = coefficients + self._response(linear, steps) if steps else coefficients
            else:
                response = self._response(linear, steps)
                coefficients, shown = coefficients + response, linear.basis.values(response / self.u_scale)
            context, change = block(context, self.embeddings[depth](self.tokens.split(shown)))
            step = self.tokens.join(self.heads[depth](change).to(u.dtype))
            added[0] = added[0] + step
            coefficients = coefficients + self._response(linear, {0: step + pending})
        return coefficients

    def _response(self, linear: LinearPath, steps: dict[int, Tensor]) -> Tensor:
        sides = ((index, step * self.features[index].source_scale) for index, step in steps.items())
        return functools.reduce(torch.add, itertools.starmap(linear.respond, sides))


def build_correction(linear: LinearPath, settings: OperatorSettings) -> Correction:
    iterates = linear.linearisation.varying and not linear.space.deforms
    return (Iterated if iterates else Direct)(linear, settings)


def _squash(values: Tensor) -> Tensor:
    """The identity on the sampler's range, and bounded: a first estimate can be far too large."""
    return values.clamp(-7, 7)
