"""The PI-sampler: draws u, and differentiates it to get the inputs that it solves."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from sno.problem.domain import TIME, Face
from sno.problem.expressions import evaluate
from sno.problem.prior import Scales
from sno.problem.relation import Relation
from sno.sampling.family import SHARES, Family
from sno.sampling.networks import AutogradNetwork, FourierFeatures, Terms
from sno.spaces.axis import summed
from sno.spaces.instance import Instance
from sno.spaces.space import Shape, Space, State
from sno.spaces.tensors import Table, full_precision

Network = FourierFeatures | AutogradNetwork


@dataclass
class Batch:
    instance: Instance
    u: Tensor  # (batch, unknowns, *space.shape), each unknown in its unit


class Draws:
    """Random numbers on a generator's device."""

    def __init__(self, generator: torch.Generator, like: Tensor) -> None:
        self.generator, self.like = generator, like

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, dtype=self.like.dtype, device=self.like.device)

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator, dtype=self.like.dtype, device=self.like.device)

    def choice(self, options: Table, count: int) -> Tensor:
        index = torch.randint(len(options.array), (count,), generator=self.generator, device=self.like.device)
        return options.like(self.like)[index]


class Sampler(nn.Module):
    def __init__(
        self,
        space: Space,
        autograd: bool = False,
        dtype: torch.dtype = torch.float32,
        family: Family | None = None,
    ) -> None:
        """`autograd` forces the general path, with the same draws, where the closed form would do."""
        super().__init__()
        self.space, self.problem, self.prior, self.dtype = space, space.problem, space.problem.prior, dtype
        self.family = family
        self.fourier = self.prior.activation == "sin" and self.prior.depth == 1
        self.autograd = autograd or not self.fourier
        self._tables: dict[tuple[float, ...], Table] = {}

    @full_precision
    @torch.no_grad()
    def draw(
        self,
        count: int,
        generator: torch.Generator,
        device: torch.device | None = None,
        shape: Shape | None = None,
    ) -> Batch:
        """`count` exact pairs on `device`, by default the generator's; on `shape`, or on random ones."""
        draws = Draws(generator, torch.zeros((), dtype=self.dtype, device=device or generator.device))
        space, (networks, instance) = self.space, self.draw_parts(count, draws, shape)
        u = [space.constrain(network.derivative) for network in networks]
        if self.family is not None:
            base, instance.given = self.family.draw(count, generator, draws.like)
            u = [summed(*parts) for parts in zip(u, space.state(base, instance.shape), strict=True)]
        plain = u[0] == networks[0].derivative
        # Terms with constant coefficients collapse into one amplitude vector per unknown.
        slopes = [one.constant_slopes if plain and len(one.terms) > 1 else {} for one in space.relations]
        sources = [self._sources(relation, networks) if plain else networks for relation in space.relations]
        for unknown, network in enumerate(networks):
            if isinstance(network, FourierFeatures):
                network.prepare(self._combinations(unknown, slopes, [own is networks for own in sources]))
        for relation, collapsed, own in zip(space.relations, slopes, sources, strict=True):
            state = u if own is networks else [network.derivative for network in own]
            values = self._right_side(relation, collapsed, own, state, instance, draws.like)
            instance.data.append(values.expand(count, *space.shape_of(relation.face)))
        drawn = [unknown(space.zero) for unknown in u]
        batch = Batch(instance, torch.stack(drawn, 1) if len(drawn) > 1 else drawn[0][:, None])
        return batch if self.family is None else _finite(batch)

    def draw_parts(
        self, count: int, draws: Draws, shape: Shape | None = None
    ) -> tuple[list[Network], Instance]:
        """The network behind each unknown, and the geometry, parameters and fields that go with them."""
        shape, prior = shape or self.space.draw_shape(count, draws.generator, draws.like), self.prior
        amplitudes = self._table(prior.amplitudes) if self.family is None else SHARES
        networks = [
            self._network(draws.choice(amplitudes, count), prior.scales, prior.isotropic, shape, draws)
            for _ in self.problem.unknowns
        ]
        ones = (1,) * len(self.space.axes)
        given = {
            name: shape.get(name, _within(ends, draws.uniform(count, *ones)))
            for name, ends in self.problem.ranges.items()
        }
        for name, field in self.problem.fields.items():
            g = self._network(0.2 + draws.uniform(count), field.scales, True, shape, draws).derivative(
                self.space.zero
            )
            given[name] = _within(field.range, torch.sigmoid(2 * g + draws.normal(count, *ones)))
        return networks, Instance([], given, shape)

    def _sources(self, relation: Relation, networks: list[Network]) -> list[Network]:
        """The networks on the relation's face alone, where that saves a derivative on the whole grid."""
        space, face = self.space, relation.face
        derived = any(map(any, relation.terms.values()))
        if not (derived and isinstance(face, Face) and len(space.axes) > 1):
            return networks
        able = [one for one in networks if isinstance(one, FourierFeatures) and one.symmetric]
        return [one.on_face(*space.face(face)[:2]) for one in able] or networks

    def _combinations(
        self, unknown: int, slopes: Sequence[Mapping[str, float]], chosen: Sequence[bool]
    ) -> list[Terms]:
        """What `_right_side` will ask of an unknown's network for the chosen relations."""
        wanted: list[Terms] = [{self.space.zero: 1.0}]
        for relation, collapsed in itertools.compress(zip(self.space.relations, slopes, strict=True), chosen):
            apart = (name for name in relation.terms if name not in collapsed)
            wanted += [{relation.terms[name]: 1.0} for name in apart if relation.owners[name] == unknown]
            wanted += filter(None, [self._collapse(relation, collapsed, unknown)])
        return wanted

    def _collapse(self, relation: Relation, slopes: Mapping[str, float], unknown: int) -> Terms:
        unit = self.space.units[unknown]
        own = (name for name in slopes if relation.owners[name] == unknown)
        return {relation.terms[name]: slopes[name] * unit for name in own}

    def _right_side(
        self,
        relation: Relation,
        collapsed: Mapping[str, float],
        networks: Sequence[Network],
        u: State,
        instance: Instance,
        like: Tensor,
    ) -> Tensor:
        space = self.space
        lookup = space.lookup(relation.face, u, instance.given, instance.shape, like)
        values = evaluate(relation.without(tuple(collapsed)), lookup)
        for unknown, network in enumerate(networks):
            if terms := self._collapse(relation, collapsed, unknown):
                values = space.restrict(network.combination(terms), relation.face) + values
        return values if isinstance(values, Tensor) else like + values

    def _table(self, options: tuple[float, ...]) -> Table:
        if options not in self._tables:
            self._tables[options] = Table(np.array(options, float))
        return self._tables[options]

    def _network(
        self, amplitudes: Tensor, scales: Scales, isotropic: bool, shape: Shape, draws: Draws
    ) -> Network:
        count, width, domain = len(amplitudes), self.prior.width, self.problem.domain
        picks: dict[object, Tensor] = {}
        rows = []
        for name in domain.coordinates:
            group = (scales[name], name == TIME and not isotropic)
            if group not in picks:
                picks[group] = draws.choice(self._table(scales[name]), count)[:, None]
            rows.append(picks[group] * draws.normal(count, width))
            if name in domain.periodic:
                fundamental = math.pi / domain.half_length(name)
                if self.fourier:
                    rows[-1] = (rows[-1] / fundamental).round() * fundamental
                else:  # the network sees the axis as a circle
                    rows.append(picks[group] * draws.normal(count, width))
        frequencies = torch.stack(rows, 1)
        hidden = [draws.normal(count, width, width) / math.sqrt(width) for _ in range(self.prior.depth - 1)]
        weights = amplitudes[:, None] * draws.normal(count, width) / math.sqrt(width)
        if not self.autograd:
            phases, space = torch.full_like(weights, math.pi / 4), self.space
            blocks = space.blocks(shape, draws.like)
            return FourierFeatures(frequencies, math.sqrt(2) * weights, phases, blocks, space.shape)
        points = self.space.locations(shape, draws.like)
        layers = [frequencies, *hidden, weights[..., None]]
        return AutogradNetwork(layers, self.prior.activation, points, self.space.shape, self._warp)

    def _warp(self, points: Tensor) -> Tensor:
        """Centres the coordinates, as the networks have no biases, and bends periodic ones into circles."""
        if self.fourier:
            return points
        domain, columns = self.problem.domain, []
        for name, x in zip(domain.coordinates, points.unbind(-1), strict=True):
            radius = domain.half_length(name) / math.pi
            circle = name in domain.periodic
            columns += (
                [radius * (x / radius).cos(), radius * (x / radius).sin()]
                if circle
                else [x - sum(domain.bounds[name]) / 2]
            )
        return torch.stack(columns, -1)


def _finite(batch: Batch) -> Batch:
    """A draw about the examples may leave the equation's domain, as of a root. Others take its place."""
    finite = torch.stack([values.isfinite().flatten(1).all(1) for values in batch.instance.data]).all(0)
    if finite.all() or not finite.any():
        return batch
    rows = finite.nonzero()[:, 0].repeat(len(finite))[: len(finite)]
    return Batch(batch.instance[rows], batch.u[rows])


def _within(ends: tuple[float, float], fraction: Tensor) -> Tensor:
    """A positive range is covered evenly in the logarithm."""
    low, high = ends
    return low * (high / low) ** fraction if low > 0 else low + (high - low) * fraction
