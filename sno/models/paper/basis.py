"""The neural basis: a feature expansion, then a tanh network with a residual connection."""

import math

import torch
from torch import Tensor, nn

from sno.problem.domain import Face
from sno.problem.statement import Problem
from sno.settings import EncoderSettings, derived
from sno.spaces.reference import distance
from sno.spaces.space import Space
from sno.spaces.tensors import full_precision

_REACH = 4.5  # the highest frequency, in units of the prior's roughest scale; f reaches further than u


class Expansion(nn.Module):
    """x -> (x, sin Wx, cos Wx). W is fixed: random directions, and evenly spaced lengths."""

    frequencies: Tensor

    def __init__(self, problem: Problem, count: int) -> None:
        super().__init__()
        self.domain = domain = problem.domain
        scales = []
        for name in domain.coordinates:
            scale = max(problem.prior.scales[name]) * domain.half_length(name)
            scales += [scale / math.pi] * 2 if name in domain.periodic else [scale]
        directions = nn.functional.normalize(torch.randn(len(scales), count), dim=0)
        lengths = _REACH * torch.arange(1, count + 1) / count
        self.register_buffer("frequencies", torch.tensor(scales)[:, None] * directions * lengths)
        self.size = len(scales) + 2 * count

    @full_precision
    def forward(self, points: Tensor) -> Tensor:
        columns = []
        for (name, (low, high)), x in zip(self.domain.bounds.items(), points.unbind(-1), strict=True):
            x = (2 * x - low - high) / (high - low)
            columns += [(math.pi * x).cos(), (math.pi * x).sin()] if name in self.domain.periodic else [x]
        unit = torch.stack(columns, -1)
        phases = unit @ self.frequencies
        return torch.cat([unit, phases.sin(), phases.cos()], -1)


class NeuralBasis(nn.Module):
    """phi(x) = network(F(x)) + A F(x), shared by u and f. The basis of u also carries `factor`."""

    def __init__(self, space: Space, settings: EncoderSettings) -> None:
        super().__init__()
        self.space, self.size = space, derived(settings.functions)
        self.expansion = Expansion(space.problem, derived(settings.frequencies))
        width = derived(settings.basis_width)
        layers: list[nn.Module] = []
        for inputs in [self.expansion.size] + [width] * (derived(settings.basis_depth) - 1):
            layers += [nn.Linear(inputs, width), nn.Tanh()]
        self.network = nn.Sequential(*layers, nn.Linear(width, self.size))
        self.residual = nn.Linear(self.expansion.size, self.size, bias=False)
        nn.init.orthogonal_(self.residual.weight)

    def forward(self, points: Tensor) -> Tensor:
        """(n, coordinates) -> (n, size), scaled so that coefficients of size 1 give a function of size 1."""
        features = self.expansion(points)
        return (self.network(features).float() + self.residual(features).float()) / math.sqrt(self.size)

    def factor(self, points: Tensor) -> Tensor:
        """(n, coordinates) -> (n,): vanishes on a face as fast as its built-in conditions say that u does."""
        problem, domain = self.space.problem, self.space.problem.domain
        vanishing = {
            (condition.face, sum(*condition.terms.values()))
            for condition in problem.conditions
            if condition not in self.space.relations and len(condition.terms) == 1
        }
        factor = torch.ones_like(points[..., 0])
        for face in dict.fromkeys(one.face for one in problem.conditions if isinstance(one.face, Face)):
            order = 0
            while (face, order) in vanishing:
                order += 1
            factor = factor * distance(domain, face, points) ** order
        return factor
