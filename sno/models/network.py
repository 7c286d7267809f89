"""The learnt correction to the linear path. It sees the inputs and its own estimate, never the equation."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sno.models.blocks import Block, Pointwise, zeroed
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
        self.equations = range(space.unknowns)
        self.tokens = build_tokens(linear.basis, derived(settings.tokens))
        self.features = {
            index: Features(space, space.relations[index], linear.linearisation.family is not None)
            for index in sorted({*self.equations, *linear.linearisation.varying})
        }
        self.units = nn.ModuleList(self.features.values())
        self.register_buffer("u_scale", torch.ones(()))
        self.places = nn.Parameter(0.5 * torch.randn(int(self.tokens.places.array.max()) + 1, width))
        u, instance = blank(space)
        fields = [field for context in self.contexts(instance, u).values() for field in context]
        self.embed_context = nn.Linear(self.split(fields).shape[-1], width, bias=False) if fields else None
        size = self.tokens.size * space.unknowns
        self.embeddings = nn.ModuleList(nn.Linear(size, 2 * width, bias=False) for _ in range(passes))
        self.heads = nn.ModuleList(zeroed(nn.Linear(2 * width, size, bias=False)) for _ in range(passes))
        self.blocks = nn.ModuleList(
            Block(self.tokens, width, derived(settings.heads)) for _ in range(derived(settings.blocks))
        )

    @torch.no_grad()
    def fit(self, linear: LinearPath, batches: Sequence[Batch]) -> None:
        """Sets the units of what the network reads and writes."""
        departures = [linear.linearisation.departures(batch.u, batch.instance) for batch in batches]
        mean: Tensor | float = 0.0
        if (family := linear.linearisation.family) is not None:
            mean, centre = (
                family.u.mean(0, keepdim=True),
                family.instance.map(lambda x: x.mean(0, keepdim=True)),
            )
            for index, departure in linear.linearisation.departures(mean, centre).items():
                self.features[index].centre(mean, centre, departure)
        for index, features in self.features.items():
            pairs = zip(departures, batches, strict=True)
            features.fit(batches, [found.get(index, batch.instance.data[index]) for found, batch in pairs])
        self.u_scale.copy_(typical_size([batch.u - mean for batch in batches]))
        for index in (index for index in self.equations if not linear.space.relations[index].terms):
            response = linear.respond(index, torch.ones_like(batches[0].u[:1, 0]))  # it is all flux
            self.features[index].source_scale.copy_(0.1 * self.u_scale / response.norm().clamp(min=1e-30))

    def contexts(self, instance: Instance, like: Tensor) -> dict[int, list[Tensor]]:
        return {index: features.context(instance, like) for index, features in self.features.items()}

    def split(self, fields: Sequence[Tensor]) -> Tensor:
        parts = [self.tokens.split(field) for field in fields]
        if len(parts) == 1:
            return parts[0]
        return torch.cat([part.expand(max(map(len, parts)), -1, -1) for part in parts], -1)

    def join(self, tokens: Tensor) -> list[Tensor]:
        """One function for each unknown, or for each equation."""
        return [self.tokens.join(part) for part in tokens.chunk(len(self.equations), -1)]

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
            nn.Linear(self.tokens.size * len(self.equations), derived(settings.width), bias=False)
            if nonlinear
            else None
        )
        # With nothing that varies, the linear path is already close to the best possible answer.
        self.gain = 1.0 if linear.linearisation.varying else 1e-3

    def forward(self, linear: LinearPath, instance: Instance, coefficients: Tensor) -> Tensor:
        patches = self.split(linear.basis.unknowns(coefficients).unbind(1))
        context = self.context_tokens(self.contexts(instance, coefficients))
        if self.embed_estimate is not None:
            context = context + self.embed_estimate(_squash(patches / self.u_scale))
        data = self.embeddings[0](patches)
        for block in self.blocks:
            context, change = block(context, data)
            data = data + change
        corrections = self.join(self.heads[0](data).to(coefficients.dtype))
        return coefficients + self.gain * torch.cat([linear.basis.project(one) for one in corrections], 1)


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
        watched = [self.features[index] for index in self.equations if self.features[index].nonlinear]
        seen = self.tokens.size * sum(len(one.terms) + (not self.tokens.coarse) for one in watched)
        self.embed_estimates = nn.ModuleList(
            nn.Linear(seen, width, bias=False) for _ in range(blocks if watched else 0)
        )

    def forward(self, linear: LinearPath, instance: Instance, coefficients: Tensor) -> Tensor:
        contexts = self.contexts(instance, coefficients)
        context = self.context_tokens(contexts)
        # The right-hand sides so far, in each relation's units.
        added: dict[int, Tensor | float] = dict.fromkeys(self.features, 0.0)
        gates: dict[int, Sequence[Tensor]] = {}
        for depth, block in enumerate(self.blocks):
            u, steps = linear.basis.unknowns(coefficients).unbind(1), {}
            watched: list[Tensor] = []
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
                if seen and index in self.equations:
                    own = seen[: len(features.terms)]
                    watched += own if self.tokens.coarse else [*own, _squash(total)]
            if watched:
                context = context + self.embed_estimates[depth](self.split(watched))
            pending: dict[int, Tensor] = {}
            if self.tokens.coarse and min(steps) in self.equations:
                # On a large grid, one response serves both networks.
                pending = {index: steps.pop(index) for index in self.equations if index in steps}
                shown = [pending[index] if index in pending else u[0] * 0 for index in self.equations]
                coefficients = coefficients + self._response(linear, steps) if steps else coefficients
            else:
                response = self._response(linear, steps)
                coefficients = coefficients + response
                shown = list(linear.basis.unknowns(response / self.u_scale).unbind(1))
            context, change = block(context, self.embeddings[depth](self.split(shown)))
            amendments = dict(enumerate(self.join(self.heads[depth](change).to(u[0].dtype))))
            for index, step in amendments.items():
                added[index] = added[index] + step
                pending[index] = pending[index] + step if index in pending else step
            coefficients = coefficients + self._response(linear, pending)
        return coefficients

    def _response(self, linear: LinearPath, steps: dict[int, Tensor]) -> Tensor:
        return linear.respond_all(
            {index: x * self.features[index].source_scale for index, x in steps.items()}
        )


def build_correction(linear: LinearPath, settings: OperatorSettings) -> Correction:
    local = any(map(linear.space.local_terms, linear.space.relations))
    return (Iterated if local else Direct)(linear, settings)


def _squash(values: Tensor) -> Tensor:
    """The identity on the sampler's range, and bounded: a first estimate can be far too large."""
    return values.clamp(-7, 7)
