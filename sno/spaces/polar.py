"""Single-precision values at many loose points of a star, from a table over the angle.

Summing every harmonic at every point would take most of a solve. The table holds the angle's series as
a cubic B-spline, so a point costs four look-ups. It changes a solution by under 1e-5 of its size.
"""

import math

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor
from torch.nn import functional

from sno.spaces.axis import Axis, chebyshev
from sno.spaces.interval import Interval
from sno.spaces.outline import Outline
from sno.spaces.shapes import REACH, TOLERANCE
from sno.spaces.space import Shape
from sno.spaces.tensors import Table, product

_CELLS_PER_NODE = 3
# Powers of the offset within a cell -> the weights of its four coefficients.
_WEIGHTS = Table(np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6)


class PolarTable:
    """The harmonics as B-splines, from a cell before -pi, and the radial factors as Chebyshev series."""

    def __init__(self, radial: Interval, circle: Axis, rotation: np.ndarray) -> None:
        cells = _CELLS_PER_NODE * len(circle.nodes)
        angles = 2 * math.pi * np.arange(-1, cells + 3) / cells - math.pi
        harmonics = (np.arange(circle.size) + 1) // 2
        spline = circle.features(torch.from_numpy(angles)[:, None]).numpy() / np.sinc(harmonics / cells) ** 4
        self.circle, self.spline = circle, Table(spline)
        self.factors = Table(block_diag(radial.chebyshev_coefficients().array @ rotation, 1))

    def serves(self, modes: Tensor, points: Tensor, outline: Outline | None) -> bool:
        """The table has neither double precision nor gradients."""
        if outline is None or modes.dtype != torch.float32:
            return False
        return not any(values.requires_grad for values in (modes, points, outline.vertices))

    def values(self, modes: Tensor, points: Tensor, shape: Shape, outline: Outline) -> Tensor:
        """(batch, radial factors, harmonics) at (1 or batch, n, 2) points -> (batch, n), with NaN outside."""
        circle, count = self.circle, len(modes)
        # In units of the shape's size, which single precision may not hold.
        radii = shape["star radii"].flatten(1)
        x, y = (((points[..., i] - outline.centre[:, i, None]) / radii[:, :1]).float() for i in range(2))
        alpha = torch.atan2(y, x).nan_to_num_()
        inside = outline.contains(x * radii[:, :1], y * radii[:, :1], alpha, TOLERANCE)

        spline, factors = self.spline.like(modes), self.factors.like(modes)
        rim = (radii / radii[:, :1]).float() @ circle.analysis.like(modes).T
        series = torch.cat([modes, rim.expand(count, -1)[:, None]], 1)
        table = product(spline, series.mT).flatten(0, 1)  # (batch * cells, radial factors + 1)

        cells = len(spline) - 4
        position = (alpha + math.pi).mul_(cells / (2 * math.pi)).clamp_(0, cells).expand(count, -1).flatten()
        cell = position.floor()
        offset = position - cell
        square = offset * offset
        weights = torch.stack([torch.ones_like(offset), offset, square, square * offset]).T @ _WEIGHTS.like(
            offset
        )
        first = cell.int().reshape(count, -1) + len(spline) * torch.arange(count, dtype=torch.int32)[:, None]
        rows = torch.stack([first + step for step in range(4)], -1).reshape(-1, 4)
        found = functional.embedding_bag(rows, table, mode="sum", per_sample_weights=weights)
        found = factors @ found.T  # Chebyshev coefficients in the radius, then the rim's radius

        rho = (x.hypot(y).expand(count, -1).flatten() / found[-1]).clamp_(0, REACH)
        values = found[:-1].mul_(chebyshev(2 * rho - 1, len(found) - 1).T).sum(0)
        return values.reshape(count, -1).masked_fill_(~inside, math.nan)
