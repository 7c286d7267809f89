"""A plane grid read at many loose points, as on star-shaped domains that differ per instance.

The grid becomes a uniform cubic B-spline. Its 4 x 4 weights are positive, so pairs of them merge into
linear interpolations, and a value costs four bilinear look-ups by `grid_sample`.
"""

from functools import lru_cache

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from torch import Tensor
from torch.nn.functional import grid_sample

from sno.inputs.interpolation.axis import SampleAxis

FEWEST_CELLS, MOST_CELLS = 40, 512
GHOSTS = 2  # coefficients beyond each end, which carry the spline one cell past it
BLOCK_SITES = 32_768  # temporaries of this size stay in the cache


def read_lattice(axes: list[SampleAxis], block: Tensor, points: Tensor, second: bool) -> Tensor:
    """Read (1 or rows, n0, n1) values on two axes at (1 or rows, q, 2) points, as (rows, q)."""
    lattices = []
    fixed = points.detach().cpu()
    extremes = torch.cat([fixed.amin(0), fixed.amax(0)])
    for column, axis in enumerate(axes):
        axis.check_covers((fixed if len(axis.holes) else extremes)[..., column].numpy().ravel())
        lattices.append(_lattice(axis, second))
    step = max(1, BLOCK_SITES // points.shape[1])
    shared = _coefficients(axes, lattices, block, second) if len(block) == 1 else None
    parts = []
    for start in range(0, max(len(block), len(points)), step):
        rows = slice(start, start + step)
        coefficients = _coefficients(axes, lattices, block[rows], second) if shared is None else shared
        parts.append(_evaluate(coefficients, lattices, points[rows] if len(points) > 1 else points))
    return torch.cat(parts).to(block.dtype)


def _lattice(axis: SampleAxis, second: bool) -> np.ndarray:
    """Uniform nodes, fine enough that a cubic loses little against the axis's own spline."""
    nodes, gaps = axis.nodes, np.diff(axis.nodes)
    uniform = np.ptp(gaps) < 1e-5 * gaps[0]
    if uniform and len(gaps) >= FEWEST_CELLS and not second:
        return nodes
    start, end = nodes[0] - axis.margins[0], nodes[-1] + axis.margins[1]
    cells = int(np.clip((end - start) / gaps.min(), 2 * FEWEST_CELLS, max(MOST_CELLS, len(gaps))))
    # Half the spacing has a sixteenth of the cubic's error, so the two readings differ by the first one's.
    return np.linspace(start, end, (2 * cells if second else cells) + 1)


def _coefficients(axes: list[SampleAxis], lattices: list[np.ndarray], block: Tensor, second: bool) -> Tensor:
    """In float32, which halves the time: its rounding is below the cubic's own error."""
    for dim, (axis, lattice) in enumerate(zip(axes, lattices, strict=True)):
        if lattice is not axis.nodes:
            inside = slice(*np.searchsorted(lattice, axis.nodes[[0, -1]]).tolist())
            lines = axis.whole().contract(block.unsqueeze(1 + 2 * dim), lattice, second, judged=inside)
            block = lines.squeeze(1 + 2 * dim)
        # One product per instance, so that its rounding does not depend on the rest of the batch.
        matrix = _prefilter(len(lattice), block.device).expand(len(block), -1, -1)
        block = block.float().bmm(matrix.mT) if dim else matrix.bmm(block.float())
    return block


@lru_cache(maxsize=8)
def _prefilter(count: int, device: torch.device) -> Tensor:
    """(count + 2 GHOSTS, count): values to B-spline coefficients, c = s - s'' / 6 at unit spacing."""
    spline = make_interp_spline(np.arange(count), np.eye(count), k=3)
    places = np.arange(-GHOSTS, count + GHOSTS)
    weights = spline(places) - spline(places, 2) / 6
    weights[np.abs(weights) < 1e-18] = 0  # subnormal products are slow
    with torch.inference_mode(False):
        return torch.tensor(np.ascontiguousarray(weights), dtype=torch.float32, device=device)


def _evaluate(coefficients: Tensor, lattices: list[np.ndarray], points: Tensor) -> Tensor:
    shares: list[Tensor] = []
    places: list[Tensor] = []
    for column, lattice in enumerate(lattices):
        spacing = (lattice[-1] - lattice[0]) / (len(lattice) - 1)
        position = ((points[..., column] - lattice[0]) * (1 / spacing)).to(coefficients.dtype)
        cell = position.detach().floor().clamp_(1 - GHOSTS, len(lattice) + GHOSTS - 3)
        offset = position - cell
        square, rest = offset * offset, 1 - offset
        cube = square * offset
        # Six times the weights: rest^3 and cube on the outer nodes, `upper` on the last two together.
        upper = (offset + square).mul_(3).sub_(cube, alpha=2).add_(1)
        scale = 2 / (len(lattice) + 2 * GHOSTS - 1)  # to grid_sample's [-1, 1]
        base = cell.mul_(scale).add_(GHOSTS * scale - 1)
        low = torch.addcdiv(base, rest * rest * rest, upper - 6, value=scale)
        places = [low, torch.addcdiv(base + scale, cube, upper, value=scale), *places]
        shares.append(upper * (1 / 6))
    rows = max(len(coefficients), len(points))
    image = coefficients[:, None].expand(rows, -1, -1, -1)

    stacked = torch.stack(places, 1)[:, None].mT.expand(rows, -1, -1, -1)  # the second axis comes first

    def look_up(down: int, across: int) -> Tensor:
        grid = stacked[
            ..., across : 3 + down : 2 + down - across
        ]  # a view of entries `across` and 2 + `down`
        return grid_sample(image, grid, padding_mode="border", align_corners=True)[:, 0, 0]

    low, high = (look_up(down, 0).lerp(look_up(down, 1), shares[1]) for down in (0, 1))
    return torch.lerp(low, high, shares[0])
