"""The PI-sampler: draws u, and differentiates it to get the inputs that it solves."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from sno.problem.domain import TIME
from sno.problem.expressions import evaluate
from sno.problem.prior import Scales
from sno.problem.relation import Relation
from sno.sampling.networks import AutogradNetwork, FourierFeatures, Terms
from sno.spaces.axis import Derivatives
from sno.spaces.instance import Instance
from sno.spaces.space import Shape, Space
from sno.spaces.tensors import Table, full_precision

Network = FourierFeatures | AutogradNetwork


@dataclass
class Batch:
    instance: Instance
    u: Tensor  # (batch, *space.shape)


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
    def __init__(self, space: Space, autograd: bool = False, dtype: torch.dtype = torch.float32) -> None:
        """`autograd` forces the general path, with the same draws, where the closed form would do."""
        super().__init__()
        self.space, self.problem, self.prior, self.dtype = space, space.problem, space.problem.prior, dtype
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
        network, instance = self.draw_parts(count, draws, shape)
        u = self.space.constrain(network.derivative)
        # Terms with constant coefficients collapse into one amplitude vector.
        slopes = [
            relation.constant_slopes if u == network.derivative and len(relation.terms) > 1 else {}
            for relation in self.space.relations
        ]
        sources = [self._source(relation, network, u) for relation in self.space.relations]
        if isinstance(network, FourierFeatures):
            network.prepare(self._combinations(slopes, [source is network for source in sources]))
        for relation, collapsed, source in zip(self.space.relations, slopes, sources, strict=True):
            derivatives = u if source is network else source.derivative
            values = self._right_side(relation, collapsed, source, derivatives, instance, draws.like)
            instance.data.append(values.expand(count, *self.space.shape_of(relation.face)))
        return Batch(instance, u(self.space.zero))

    def draw_parts(self, count: int, draws: Draws, shape: Shape | None = None) -> tuple[Network, Instance]:
        """The network behind u, and the geometry, parameters and fields that go with it."""
        shape = shape or self.space.draw_shape(count, draws.generator, draws.like)
        amplitudes = draws.choice(self._table(self.prior.amplitudes), count)
        network = self._network(amplitudes, self.prior.scales, self.prior.isotropic, shape, draws)
        ones = (1,) * len(self.space.axes)
        given = {
            name: _within(ends, draws.uniform(count, *ones)) for name, ends in self.problem.ranges.items()
        }
        for name, field in self.problem.fields.items():
            g = self._network(0.2 + draws.uniform(count), field.scales, True, shape, draws).derivative(
                self.space.zero
            )
            given[name] = _within(field.range, torch.sigmoid(2 * g + draws.normal(count, *ones)))
        return network, Instance([], given, shape)

    def _source(self, relation: Relation, network: Network, u: Derivatives) -> Network:
        """The network on the relation's face alone, where that saves a derivative on the whole grid."""
        space, plain = self.space, u == network.derivative and isinstance(network, FourierFeatures)
        if not (plain and relation.face and space.mirrored and len(space.axes) > 1):
            return network
        assert isinstance(network, FourierFeatures)
        return network if list(relation.terms) == ["u"] else network.on_face(*space.face(relation.face)[:2])

    def _combinations(self, slopes: Sequence[Mapping[str, float]], chosen: Sequence[bool]) -> list[Terms]:
        """What `_right_side` will ask of the network for the chosen relations."""
        wanted: list[Terms] = [{self.space.zero: 1.0}]
        for relation, collapsed in itertools.compress(zip(self.space.relations, slopes, strict=True), chosen):
            wanted += [{orders: 1.0} for name, orders in relation.terms.items() if name not in collapsed]
            if collapsed:
                wanted.append({relation.terms[name]: slope for name, slope in collapsed.items()})
        return wanted

    def _right_side(
        self,
        relation: Relation,
        collapsed: Mapping[str, float],
        network: Network,
        u: Derivatives,
        instance: Instance,
        like: Tensor,
    ) -> Tensor:
        space = self.space
        lookup = space.lookup(relation.face, u, instance.given, instance.shape, like)
        values = evaluate(relation.without(tuple(collapsed)), lookup)
        if collapsed:
            linear = network.combination({relation.terms[name]: slope for name, slope in collapsed.items()})
            values = space.restrict(linear, relation.face) + values
        assert isinstance(values, Tensor)
        return values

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
            return FourierFeatures(
                frequencies, math.sqrt(2) * weights, phases, blocks, space.shape, space.mirrored
            )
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


def _within(ends: tuple[float, float], fraction: Tensor) -> Tensor:
    """A positive range is covered evenly in the logarithm."""
    low, high = ends
    return low * (high / low) ** fraction if low > 0 else low + (high - low) * fraction
