"""Random star-shaped regions, as radii r(alpha)."""

import functools
import math

import torch
from torch import Tensor

_NETWORK_SHARE = 0.5  # the paper's shapes as they are
_POLYGON_SHARE = 0.3  # the rest are smoother networks; both kinds are stretched
_STRETCH = 2.5  # largest ratio of the axes
_MOST_CORNERS = 12
_WIDTH = 100

TOLERANCE = 1e-3  # a curved boundary bulges past the polygon that samples it
REACH = 1.02  # a corner reaches a little past the smooth curve through the nodes


def draw_radii(angles: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """(1, n) -> (count, n)."""
    uniform = functools.partial(torch.rand, generator=generator, dtype=angles.dtype, device=angles.device)
    kind, stretch, direction, scale = uniform(4, count, 1)
    plain = kind < _NETWORK_SHARE
    # The ray at alpha meets the stretched shape where its preimage meets the original.
    factor = torch.where(plain, 1, _STRETCH ** (stretch**2 / 2))
    turned = angles - 2 * math.pi * direction
    x, y = turned.cos() / factor, turned.sin() * factor
    before = torch.atan2(y, x)
    smooth = network_radii(before, torch.where(plain, 3, 0.3 + 2 * scale), generator)
    return torch.where(kind > 1 - _POLYGON_SHARE, polygon_radii(before, generator), smooth) / x.hypot(y)


def network_radii(angles: Tensor, scale: Tensor, generator: torch.Generator) -> Tensor:
    """r = 0.45 tanh(0.3 g) + 0.55, with g a random-feature network of (cos alpha, sin alpha)."""
    weights = torch.randn(
        len(angles), 3, _WIDTH, generator=generator, dtype=angles.dtype, device=angles.device
    )
    phases = torch.stack([angles.cos(), angles.sin()], -1) @ (weights[:, :2] * scale[..., None])
    g = (phases + math.pi / 4).sin() @ weights[:, 2, :, None] * math.sqrt(2 / _WIDTH)
    return 0.45 * torch.tanh(0.3 * g[..., 0]) + 0.55


def polygon_radii(angles: Tensor, generator: torch.Generator) -> Tensor:
    """Polygons with 3 or 6 to 12 corners. The quadrilateral and the pentagon are kept for the tests."""
    uniform = functools.partial(torch.rand, generator=generator, dtype=angles.dtype, device=angles.device)
    pick, turn, unevenness = uniform(3, len(angles), 1)
    corners = 5 + (pick**2 * (_MOST_CORNERS - 4)).floor()
    corners = torch.where(corners == 5, 3, corners)
    index = torch.arange(_MOST_CORNERS + 1, device=angles.device).expand(len(angles), -1)
    jitter, sizes = (
        draw.gather(1, index % corners.long()) - 0.5 for draw in uniform(2, len(angles), _MOST_CORNERS)
    )
    places = 2 * math.pi * (index + 0.3 * (jitter - jitter[:, :1])) / corners
    radii = 0.65 * (0.8 * unevenness * sizes).exp()
    angles = (angles + 2 * math.pi * turn) % (2 * math.pi)
    edge = ((angles[..., None] >= places[:, None]).sum(-1) - 1).clamp(0, _MOST_CORNERS - 1)
    first, second = radii.gather(1, edge), radii.gather(1, edge + 1)
    start, end = places.gather(1, edge), places.gather(1, edge + 1)
    return (
        first
        * second
        * (end - start).sin()
        / (first * (angles - start).sin() + second * (end - angles).sin())
    )
