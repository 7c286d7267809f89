"""Samples on a star's boundary, read along it: by cubics where it is smooth, one-sidedly at corners."""

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.interpolation.axis import find_holes
from sno.inputs.interpolation.repeats import CONFLICT
from sno.spaces.outline import SAME_VERTEX, Outline

CORNER, SMOOTH = 0.87, 0.94  # cosines of the turn at a sample: 30 and 20 degrees


def lies_on(outline: Outline, points: Tensor) -> Tensor:
    """For each instance, whether all of the (1 or batch, n, 2) points are on its outline."""
    points = points.detach()
    if (on := _are_vertices(outline, points)).all():
        return on
    rays = points - outline.centre[:, None]
    with torch.no_grad():
        radii = outline.radii(torch.atan2(rays[..., 1], rays[..., 0]))
    # Samples of a smooth curve miss the polygon that stands for it by a fraction of their spacing.
    slack = float(np.clip(0.6 / points.shape[1], 0.005, 0.02)) * radii.mean(1)
    return on | ((rays.norm(dim=2) - radii).abs().amax(1) <= slack)


def read_curve(outline: Outline, points: Tensor, values: Tensor, sites: Tensor, second: bool) -> Tensor:
    """Read (rows, n) values at (rows, n, 2) points at (rows, q, 2) sites. Any `rows` may be 1."""
    rows = max(len(outline), len(points), len(values), len(sites))
    centre = outline.centre[:, None]
    x, y = (points - centre).expand(rows, -1, -1).permute(2, 0, 1).contiguous()
    site_x, site_y = (sites - centre).expand(rows, -1, -1).permute(2, 0, 1).contiguous()
    angles, order = torch.atan2(y.detach(), x.detach()).sort(1)
    x, y, heights = (array.gather(1, order) for array in (x, y, values.double().expand(rows, -1)))
    angles, x, y, heights, counts = _without_repeats(angles, x, y, heights)

    # Sample i starts piece i, and the arrays below describe the pieces.
    index = torch.arange(x.shape[1], device=x.device)
    following, previous = (index + 1) % counts, (index - 1) % counts
    step_x, step_y = x.gather(1, following) - x, y.gather(1, following) - y
    lengths = (step_x**2 + step_y**2).clamp_min(1e-300).sqrt()
    _check_covers(outline, points, angles, lengths.detach(), counts)
    slopes = (heights.gather(1, following) - heights) / lengths
    before = lengths.gather(1, previous)
    bends = (slopes - slopes.gather(1, previous)) / (lengths + before)  # second divided differences
    cosines = (step_x * step_x.gather(1, previous) + step_y * step_y.gather(1, previous)) / (lengths * before)
    balance = torch.minimum(lengths, before) / torch.maximum(lengths, before)
    # A bend is no guide across a corner, nor beside a near-duplicate, whose slope is mostly noise.
    trust = ((cosines - CORNER) / (SMOOTH - CORNER)).clamp(0, 1) * (50 * balance - 0.5).clamp(0, 1)

    piece = (torch.searchsorted(angles, torch.atan2(site_y.detach(), site_x.detach())) - 1) % counts
    end = following.gather(1, piece)

    def at(array: Tensor, places: Tensor = piece) -> Tensor:
        return array.gather(1, places)

    length, back, ahead = at(lengths), at(before), at(lengths, end)
    along = ((site_x - at(x)) * at(step_x) + (site_y - at(y)) * at(step_y)) / length
    # The cubic through four samples is a mix of the parabolas through the first and the last three.
    mix = (along + back) / (back + length + ahead)
    start_trust, end_trust = at(trust), at(trust, end)
    bend = start_trust * (1 - mix * end_trust) * at(bends)
    bend = bend + end_trust * (1 - (1 - mix) * start_trust) * at(bends, end)
    if second:
        # Add the quartic term; between two corners, the bend that the first reading would not trust.
        spans = before + lengths + at(lengths, following)
        thirds = (at(bends, following) - bends) / spans
        fourths = (thirds - at(thirds, previous)) / (spans + at(before, previous))
        fourths = fourths * trust * at(trust, previous) * at(trust, following)
        bend = bend + 0.75 * (at(fourths) + at(fourths, end)) * (along + back) * (along - length - ahead)
        unknown = (1 - start_trust) * (1 - end_trust)
        # Samples say nothing of the slope across the curve, which the chord between them cuts short.
        curvature = (2 - 2 * cosines).clamp_min(1e-30).sqrt() / (lengths + before)
        bend = bend + at(curvature * trust * slopes.abs())
        bend = bend + unknown * torch.lerp(at(bends), at(bends, end), mix)
    return (at(heights) + along * (at(slopes) + (along - length) * bend)).to(values.dtype)


def _are_vertices(outline: Outline, points: Tensor) -> Tensor:
    vertices = outline.vertices.detach()
    if points.shape[1] != vertices.shape[1]:
        return torch.zeros(max(len(points), len(vertices)), dtype=torch.bool, device=points.device)
    if points.shape == vertices.shape and torch.equal(points, vertices):
        return torch.ones(len(points), dtype=torch.bool, device=points.device)
    return (points == vertices).flatten(1).all(1) | (points == vertices.flip(1)).flatten(1).all(1)


def _without_repeats(angles: Tensor, x: Tensor, y: Tensor, heights: Tensor) -> tuple[Tensor, ...]:
    """Move repeated samples behind the others, with infinite angles, and count the others as (rows, 1)."""
    repeated = angles.diff(dim=1, append=angles[:, :1] + 2 * torch.pi) < SAME_VERTEX
    counts = angles.shape[1] - repeated.sum(1, keepdim=True)
    if repeated.any():
        jumps = (heights.roll(-1, 1) - heights).abs() > CONFLICT * heights.abs().amax(1, keepdim=True)
        if (repeated & jumps).any():
            row, place = (repeated & jumps).nonzero()[0].tolist()
            raise SnoError(
                f"give two values, {heights[row, place].item():.6g} and "
                f"{heights[row].roll(-1)[place].item():.6g}, for one point of the boundary. Keep one of them."
            )
        angles, order = angles.masked_fill(repeated, torch.inf).sort(1)
        x, y, heights = (array.gather(1, order) for array in (x, y, heights))
    return angles, x, y, heights, counts


def _check_covers(outline: Outline, points: Tensor, angles: Tensor, lengths: Tensor, counts: Tensor) -> None:
    """Refuse a long stretch without samples, unless it is one edge with samples at both ends."""
    for row in (~_are_vertices(outline, points.detach()).expand(len(angles))).nonzero()[:, 0].tolist():
        count = int(counts[row])
        gaps, bearings = lengths[row, :count].cpu().numpy(), angles[row, :count].cpu().numpy()
        turns = np.diff(bearings, append=bearings[0] + 2 * np.pi)
        corners = outline.bearings[row % len(outline)].cpu().numpy()
        for hole in (*np.flatnonzero(turns >= 0.999 * np.pi), *find_holes(gaps, gaps.sum())):
            beyond = (corners - bearings[hole] + 1e-3) % (2 * np.pi) - 1e-3
            inside = (beyond > 1e-3) & (beyond < turns[hole] - 1e-3)
            ends = (np.abs(beyond) < 1e-3).any() and (np.abs(beyond - turns[hole]) < 1e-3).any()
            if inside.any() or not ends or count > 2 * len(corners):
                start, end = np.degrees([bearings[hole], bearings[hole] + turns[hole]])
                raise SnoError(
                    f"do not cover the boundary: seen from its centre, there are none from {start:.0f} to "
                    f"{end:.0f} degrees. Add samples there."
                )
