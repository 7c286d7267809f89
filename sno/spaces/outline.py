"""A user's boundary polygon, as the radius r(angle) about a centre that sees all of it.

Points of the plane are complex numbers here: conj(a) * b holds the dot product of a and b in its real
part and their cross product in its imaginary part.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import linprog
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn import functional

from sno.errors import SnoError

# A centre's "view" is the sine of the smallest angle between a ray and the edge that it meets.
HEALTHY_VIEW = 0.25  # |d log r / d angle| < 3.9 everywhere
POOR_VIEW = 0.05
BLIND_VIEW = 1e-6
SAME_VERTEX = 1e-6  # of the outline's size; covers a closing vertex rounded to float32
BLOCK_VERTICES = 16_384  # temporaries of this size stay in the cache
_CROWDED = 4  # vertices in one bin of angles


@dataclass(frozen=True)
class Outline:
    """A batch of star-shaped polygons. Build it with `from_vertices`."""

    vertices: Tensor  # (batch, n, 2), counter-clockwise
    centre: Tensor  # (batch, 2), detached
    bearings: Tensor  # (batch, n), the vertices' angles about the centre, ascending over one turn

    @classmethod
    def from_vertices(cls, vertices: Tensor) -> "Outline":
        """Check (n, 2) or (batch, n, 2) vertices, in either direction, and find each polygon's centre."""
        vertices = _checked(vertices)
        corners = vertices.detach().cpu().contiguous().numpy().view(np.complex128)[..., 0]
        step = max(1, BLOCK_VERTICES // corners.shape[1])
        blocks = [_survey(corners[start : start + step]) for start in range(0, len(corners), step)]
        clockwise, centre, bearings, valid = (np.concatenate(part) for part in zip(*blocks, strict=True))
        if not valid.all():
            index = int(np.argmin(valid))
            raise SnoError(f"{_name(index, len(corners))} {_fault(corners[index])}")
        if clockwise.any():
            flipped = torch.as_tensor(clockwise, device=vertices.device)
            vertices = vertices.index_put((flipped,), vertices[flipped].flip(1))
        return cls(
            vertices,
            torch.view_as_real(torch.from_numpy(centre)).to(vertices.device),
            torch.from_numpy(bearings).to(vertices.device),
        )

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, rows: slice) -> "Outline":
        return Outline(self.vertices[rows], self.centre[rows], self.bearings[rows])

    def radii(self, angles: Tensor) -> Tensor:
        """The distance from the centre to the polygon at (q,) or (batch, q) angles, as (batch, q)."""
        angles = torch.as_tensor(angles).to(self.vertices)
        cross, step_x, step_y = self._edges_at(angles.detach())
        return cross / (angles.cos() * step_y - angles.sin() * step_x)

    @torch.no_grad()
    def contains(self, x: Tensor, y: Tensor, angles: Tensor, tolerance: float) -> Tensor:
        """For (batch, q) offsets from the centre, and their angles. `tolerance` is a share of the radius."""
        cross, step_x, step_y = self._edges_at(angles.to(self.vertices))
        return (x * step_y).addcmul_(y, step_x, value=-1) <= cross.mul_(1 + tolerance)

    def _edges_at(self, angles: Tensor) -> tuple[Tensor, ...]:
        """The edge in each direction: its cross product with the ray to its start, and its two steps."""
        first = self.bearings[:, :1]
        turns = (angles - first).mul_(1 / (2 * torch.pi))
        edge = _places((self.bearings[:, 1:] - first) * (1 / (2 * torch.pi)), turns.sub_(turns.floor()))
        x, y = (self.vertices[..., column] - self.centre[:, column, None] for column in (0, 1))
        step_x, step_y = x.roll(-1, 1) - x, y.roll(-1, 1) - y
        # An edge between two copies of one vertex has no direction; the tangent of a circle stands in.
        repeated = step_x**2 + step_y**2 < SAME_VERTEX**2 * (x**2 + y**2)
        if repeated.any():
            step_x, step_y = (
                torch.where(repeated, -y.detach(), step_x),
                torch.where(repeated, x.detach(), step_y),
            )
        parts = x * step_y - y * step_x, step_x, step_y
        return tuple(values.expand(len(edge), -1).gather(1, edge) for values in parts)


def _places(ends: Tensor, fractions: Tensor) -> Tensor:
    """How many of (1 or batch, n) ascending `ends` lie at or below each of (batch, q) fractions of 1."""
    bins = 2 * ends.shape[1]
    if fractions.shape[1] > bins:  # evenly spread ends are found faster by their bin than by bisection
        own = (ends * bins).long().clamp_(max=bins)
        counts = own.new_zeros(len(ends), bins + 1).scatter_add_(1, own, torch.ones_like(own))
        if (most := int(counts.max())) <= _CROWDED:
            earlier = (counts.cumsum(1) - counts).expand(len(fractions), -1)
            places = earlier.gather(1, (fractions.nan_to_num() * bins).long())
            padded = functional.pad(ends, (0, 1), value=torch.inf).expand(len(fractions), -1)
            for _ in range(most):
                places += padded.gather(1, places) <= fractions
            return places
    return torch.searchsorted(ends[0] if len(ends) == 1 else ends, fractions, right=True)


def _name(index: int, count: int) -> str:
    return "The geometry" if count == 1 else f"The geometry of instance {index}"


def _checked(vertices: Tensor) -> Tensor:
    vertices = torch.as_tensor(vertices)
    if vertices.ndim not in (2, 3) or vertices.shape[-1] != 2 or vertices.is_complex() or not len(vertices):
        raise SnoError(
            f"The geometry has shape {tuple(vertices.shape)}. Give the boundary's vertices in order, "
            "as real numbers of shape (n, 2) or (batch, n, 2)."
        )
    if vertices.shape[-2] < 3:
        raise SnoError(f"The geometry has {vertices.shape[-2]} vertices. Give at least 3.")
    vertices = vertices.double().reshape(-1, *vertices.shape[-2:])
    if not vertices.sum().isfinite():
        index, vertex, _ = vertices.nan_to_num(torch.inf, torch.inf, torch.inf).isinf().nonzero()[0].tolist()
        raise SnoError(
            f"{_name(index, len(vertices))} has NaN or infinity at vertex {vertex}. "
            "Remove it; to pad a batch, repeat the last vertex."
        )
    return vertices


def _survey(corners: np.ndarray) -> tuple[np.ndarray, ...]:
    """Per polygon: whether it runs clockwise, its centre, its bearings, and whether it is a star."""
    origin = corners.mean(1, keepdims=True)
    corners = corners - origin
    size = np.maximum(np.abs(corners.view(np.float64)).max(1, keepdims=True), 1e-300)
    corners *= 1 / size
    following = np.roll(corners, -1, 1)
    cross = (corners.conj() * following).imag
    area = cross.sum(1) / 2
    flat = np.abs(area) < 1e-9
    centre = ((corners + following) * cross).sum(1) / (6 * np.where(flat, 1, area))
    clockwise = area < 0
    corners[clockwise] = corners[clockwise, ::-1]

    edges = _Edges.of(corners)
    view = edges.sines(centre)[0].min(1)
    if (weak := (view < HEALTHY_VIEW) & ~flat).any():
        centre[weak], view[weak] = _improve(edges[weak], centre[weak])
    for row in np.flatnonzero((view < POOR_VIEW) & ~flat):
        centre[row], view[row] = _kernel_centre(edges[row : row + 1], centre[row], view[row])
        if view[row] < BLIND_VIEW:
            break  # the first fault is the one reported

    rays = corners - centre[:, None]
    turns = np.angle(rays.conj() * np.roll(rays, -1, 1))
    once_round = np.abs(turns.sum(1) - 2 * np.pi) < 1
    bearings = np.concatenate([np.angle(rays[:, :1]), turns[:, :-1]], 1).cumsum(1)
    valid = ~flat & (view >= BLIND_VIEW) & once_round
    return clockwise, origin[:, 0] + size[:, 0] * centre, np.maximum.accumulate(bearings, 1), valid


@dataclass(frozen=True)
class _Edges:
    """The edges of counter-clockwise polygons of size about 1; every array is (batch, n)."""

    starts: np.ndarray
    inward: np.ndarray  # unit normals
    lengths: np.ndarray

    @classmethod
    def of(cls, corners: np.ndarray) -> "_Edges":
        along = np.roll(corners, -1, 1) - corners
        lengths = np.abs(along)
        return cls(corners, along * (1 / np.maximum(lengths, SAME_VERTEX)) * 1j, lengths)

    def __getitem__(self, rows: slice | np.ndarray) -> "_Edges":
        return _Edges(self.starts[rows], self.inward[rows], self.lengths[rows])

    def sines(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The view of each edge from the centre, negative from behind, and the distance of its far end."""
        rays = centre[:, None] - self.starts
        distance = np.abs(rays)
        reach = np.maximum(distance, np.roll(distance, -1, 1)) + 1e-300
        sines = (rays.conj() * self.inward).real / reach
        sines[self.lengths < SAME_VERTEX] = 1
        return sines, reach


def _improve(edges: _Edges, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton steps on sum(length * exp(-sharpness * sine)), a soft minimum of the edges' views."""
    best, best_view = centre.copy(), np.full(len(centre), -np.inf)
    for sharpness in (6, 10, 16, 24, 32, None):
        sines, reach = edges.sines(centre)
        view = sines.min(1)
        best, best_view = np.where(view > best_view, centre, best), np.maximum(view, best_view)
        if sharpness is None:
            break
        weights = edges.lengths * np.exp(sharpness * (view[:, None] - sines))
        slopes = edges.inward * (1 / reach)
        pulls = weights * slopes
        # The 2 x 2 Hessian acts on a step s as (trace * s + skew * conj(s)) / 2.
        pull, skew, trace = pulls.sum(1), (pulls * slopes).sum(1), 1.01 * (weights / reach**2).sum(1)
        centre = centre + 2 / sharpness * (trace * pull - skew * pull.conj()) / (trace**2 - abs(skew) ** 2)
    return best, best_view


def _kernel_centre(edges: _Edges, centre: complex, view: float) -> tuple[complex, float]:
    """Maximise one polygon's view by linear programmes, each with the edges' distances held fixed."""
    proper = edges.lengths[0] >= SAME_VERTEX
    inward, starts = edges.inward[0, proper], edges.starts[0, proper]
    reach = np.ones(len(starts))
    for _ in range(2):
        rows = np.stack([-inward.real, -inward.imag, reach], 1)
        result = linprog([0, 0, -1], A_ub=rows, b_ub=-(inward.conj() * starts).real, bounds=(-2, 2))
        if not result.success or result.x[2] <= 0:
            break
        candidate = complex(*result.x[:2])
        sines, reaches = edges.sines(np.array([candidate]))
        reach = reaches[0, proper]
        if sines.min() > view:
            centre, view = candidate, sines.min()
    return centre, view


def _fault(corners: np.ndarray) -> str:
    """Why a polygon is no star, as the end of a sentence."""
    size = np.abs(corners - corners.mean()).max()
    corners = corners[np.abs(np.roll(corners, -1) - corners) > SAME_VERTEX * size]
    if len(corners) < 3:
        return "has fewer than 3 distinct vertices. Give at least 3."
    centred = (corners - corners.mean()).view(np.float64).reshape(-1, 2)
    if np.linalg.svd(centred, compute_uv=False)[1] < 1e-8 * size * len(corners) ** 0.5:
        return "has zero area: its vertices lie on one line. Give the boundary of a region."
    if (place := _crossing(corners)) is not None:
        return (
            f"crosses itself near ({place.real:.6g}, {place.imag:.6g}), or winds round more than once. "
            "List the vertices in order, once round the boundary."
        )
    return (
        "is not star-shaped: no point inside sees the whole boundary. "
        "Fill in its pockets, or check the order of the vertices."
    )


def _crossing(corners: np.ndarray) -> complex | None:
    """A point where two edges that are not neighbours meet."""
    count = len(corners)
    along = np.roll(corners, -1) - corners
    middles = (corners + along / 2).view(np.float64).reshape(-1, 2)
    tree = KDTree(middles)
    for block in np.array_split(np.arange(count), count // 128 + 1):
        # Edges that meet have their middles within the longer one's length.
        near = tree.query_ball_point(middles[block], 1.001 * np.abs(along[block]))
        one, other = np.repeat(block, [len(found) for found in near]), np.concatenate(near)
        offset = (corners[other] - corners[one]).conj()
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (offset * along[[other, one]]).imag / (along[one].conj() * along[other]).imag
        meet = (np.abs(shares - 0.5) <= 0.5 + 1e-9).all(0) & ((one - other + 1) % count > 2)
        if meet.any():
            return complex(corners[one[meet][0]] + shares[0, meet][0] * along[one[meet][0]])
    return None
