"""Splines along one axis of a grid, with the degree chosen from the data.

The readings of degrees 1, 3, 5, 7 and 9 converge fast on smooth data and diverge on noise or kinks.
Each instance takes the degree that the next one changes least, and that change estimates its error.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.interpolation.sites import SAME_PLANE, Coordinate
from sno.spaces.tensors import along, product

DEGREES = (1, 3, 5, 7, 9)
HANDICAPS = (1.0, 3.0, 6.0, 10.0)  # a higher degree must earn the ringing that it brings at a kink
ERROR_PER_CHANGE = (3.0, 2.0, 1.5, 1.2)  # low degrees win on rough data, where one step shows less
REACH = 24  # nodes; a spline's value feels the nodes beyond by less than 1e-6
DENSE_NODES, DENSE_REACH = 4096, 5
PROBE_LINES = 16


class SampleAxis:
    """Ascending nodes of one coordinate."""

    def __init__(self, nodes: np.ndarray, coordinate: Coordinate, column: int) -> None:
        self.coordinate, self.column, self.size = coordinate, column, len(nodes)
        self.period = coordinate.period if len(nodes) > 1 else None
        self.given = nodes  # `nodes` adds copies beyond both ends of a periodic axis
        self.sources = np.arange(len(nodes))
        if self.period is not None:
            turns, self.sources = np.divmod(np.arange(-REACH, len(nodes) + REACH + 1), len(nodes))
            nodes = nodes[self.sources] + turns * self.period
        self.nodes = nodes
        self.spread = _spread(nodes)
        self.holes = find_holes(np.diff(nodes), coordinate.length)
        slack = SAME_PLANE * coordinate.length
        self.margins = [max(slack, _margin(np.diff(end))) for end in (nodes[:33], nodes[-33:])]

    def wrap(self, sites: np.ndarray) -> np.ndarray:
        return sites if self.period is None else self.given[0] + (sites - self.given[0]) % self.period

    def check_covers(self, sites: np.ndarray) -> None:
        name, nodes, sites = self.coordinate.name, self.nodes, self.wrap(sites)
        low, high = sites.min(), sites.max()
        if low < nodes[0] - self.margins[0] or high > nodes[-1] + self.margins[1]:
            raise SnoError(
                f"do not cover the domain: they have {_span(name, nodes[0], nodes[-1])}, and values are "
                f"needed for {_span(name, low, high)}. Check the units and the order of the columns, "
                "or add samples there."
            )
        if len(self.holes):
            cells = np.intersect1d(np.searchsorted(nodes, sites) - 1, self.holes)
            for start, end in zip(nodes[cells], nodes[cells + 1], strict=True):
                if (np.abs(sites - (start + end) / 2) < 0.4 * (end - start)).any():
                    raise SnoError(
                        f"do not cover the domain: there are none between {name} = {start:.6g} and "
                        f"{name} = {end:.6g}. Add samples there."
                    )

    def near(self, sites: np.ndarray) -> "Stretch":
        """The nodes that matter at these sites, so that a window of a long record costs only its share."""
        self.check_covers(sites)
        cells = np.searchsorted(self.nodes, self.wrap(sites))
        kept = np.arange(max(cells.min() - REACH, 0), min(cells.max() + REACH, len(self.nodes)))
        if len(kept) > DENSE_NODES:
            around = np.unique(cells)[:, None] + np.arange(-DENSE_REACH, DENSE_REACH)
            kept = np.unique(around.clip(0, len(self.nodes) - 1))
        return Stretch(self, kept)

    def whole(self) -> "Stretch":
        return Stretch(self, np.arange(len(self.nodes)))


@dataclass(frozen=True)
class Stretch:
    """Some nodes of an axis."""

    axis: SampleAxis
    kept: np.ndarray

    def take(self, block: Tensor, dim: int) -> Tensor:
        """The part of `block` on these nodes, as a view where they are consecutive."""
        sources = self.axis.sources[self.kept]
        if (np.diff(sources) == 1).all():
            return block.narrow(dim, int(sources[0]), len(sources))
        return block.index_select(dim, torch.from_numpy(sources).to(block.device))

    def matrices(self, sites: np.ndarray, like: Tensor, derivative: int = 0) -> Tensor:
        """(degrees, q, nodes): the weight of each node's value at each site."""
        nodes, spread = self.axis.nodes[self.kept], self.axis.spread[self.kept]
        build = _remembered_matrices if len(nodes) * len(sites) < 40_000 else _matrices
        return build(nodes.tobytes(), spread.tobytes(), self.axis.wrap(sites).tobytes(), derivative).to(like)

    def contract(self, lines: Tensor, sites: np.ndarray, second: bool, judged: slice = slice(None)) -> Tensor:
        """(rows, a, nodes, b) to (rows, a, q, b), each row at the best degree for the `judged` sites."""
        if len(self.kept) == 1:
            return lines.expand(-1, -1, len(sites), -1)
        matrices = self.matrices(sites, lines)
        rows, before, nodes, after = lines.shape
        probes = lines.detach().mT
        if before * after > PROBE_LINES:
            spaced = (np.arange(PROBE_LINES) * 0.618034 % 1 * before * after).astype(int)
            probes = probes[:, spaced // after, spaced % after]
        steps = matrices[:, judged].diff(dim=0)
        changes = product(probes.reshape(-1, nodes), steps.flatten(0, 1).T).reshape(
            rows, -1, *steps.shape[:2]
        )
        choice = choose(torch.linalg.vector_norm(changes, dim=3).norm(dim=1).T)
        degrees, choice = choice.unique(return_inverse=True)
        chosen = blend(matrices[:, None].expand(-1, len(degrees), -1, -1), degrees, second)
        if len(degrees) == 1:
            return along(lines, chosen[0], 1)
        if before * after == 1:  # a matrix per row would outweigh the rows
            readings = product(lines.flatten(1), chosen.flatten(0, 1).T)
            return readings.reshape(rows, -1, len(sites))[torch.arange(rows), choice][:, None, :, None]
        if after == 1:
            return product(lines[..., 0], chosen.mT[choice])[..., None]
        return product(chosen[choice, None], lines)

    def combine(self, lines: Tensor, sites: Tensor, second: bool) -> Tensor:
        """Read (rows, nodes, q), which holds one line for each of q sites, as (rows, q)."""
        fixed = sites.detach().cpu().numpy()
        matrices = self.matrices(fixed, lines)
        if sites.requires_grad:
            shift = (sites - sites.detach()).to(lines)  # zero, but it carries the gradient
            matrices = matrices + shift[:, None] * self.matrices(fixed, lines, derivative=1)
        readings = torch.einsum("kqn,rnq->krq", matrices, lines)
        return blend(readings, choose(readings.detach().diff(dim=0).norm(dim=2)), second)


def choose(changes: Tensor) -> Tensor:
    """For the sizes (degrees - 1, rows) of the change to the next degree, the index of each row's degree."""
    scores = changes * changes.new_tensor(HANDICAPS[: len(changes)])[:, None]
    return len(scores) - 1 - scores.flip(0).min(0).indices  # ties go to the higher degree


def blend(readings: Tensor, choice: Tensor, second: bool) -> Tensor:
    """Each row's reading at its degree; for the second reading, moved by its estimated error."""
    rows = torch.arange(len(choice), device=choice.device)
    first = readings[choice, rows]
    if not second:
        return first
    factor = first.new_tensor(ERROR_PER_CHANGE)[choice].reshape(-1, *[1] * (first.ndim - 1))
    return first + factor * (readings[choice + 1, rows] - first)


def find_holes(gaps: np.ndarray, length: float) -> np.ndarray:
    """The gaps too wide to come from random or graded spacing, and too wide for `length` to ignore."""
    if len(gaps) < 3:
        return np.zeros(0, int)
    wide = np.flatnonzero(gaps > 0.05 * length)
    if len(wide):
        usual = np.quantile(gaps, 0.9, method="lower")
        wide = wide[gaps[wide] > np.maximum(5 * usual, 3 * np.maximum(*_widest_beside(gaps))[wide])]
    return wide


def _widest_beside(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The widest of the four gaps before each gap, and of the four after it."""
    widest = sliding_window_view(np.pad(gaps, 4), 4).max(1)
    return widest[:-5], widest[5:]


def _spread(nodes: np.ndarray) -> np.ndarray:
    """False for nodes that nearly repeat the one before: their noise would swing a high degree."""
    gaps = np.diff(nodes)
    if len(gaps) < 3:
        return np.ones(len(nodes), bool)
    before, after = _widest_beside(gaps)
    before[0], after[-1] = after[0], before[-1]
    return np.concatenate([[True], gaps > 0.1 * np.minimum(before, after)])


def _margin(gaps: np.ndarray) -> float:
    """How far past the end to read: one cell of a regular grid, or what chance leaves of a random one."""
    return 1.01 * gaps.max() + 4 * gaps.std() if len(gaps) else 0.0


def _span(name: str, low: float, high: float) -> str:
    return f"{name} = {low:.6g}" if low == high else f"{name} from {low:.6g} to {high:.6g}"


def _matrices(node_bytes: bytes, spread_bytes: bytes, site_bytes: bytes, derivative: int) -> Tensor:
    nodes, sites = np.frombuffer(node_bytes), np.frombuffer(site_bytes)
    spread = np.frombuffer(spread_bytes, bool)
    if len(nodes) == 1:
        return torch.full((2, len(sites), 1), 1.0 - derivative, dtype=torch.float64)
    # Few nodes cap the degree. Two leave only the nearest value as a second opinion.
    degrees = sorted({min(degree, max(int(spread.sum()) - 1, 1)) for degree in DEGREES})
    degrees += [0] * (len(degrees) == 1)
    matrices = np.zeros((len(degrees), len(sites), len(nodes)))
    for matrix, degree in zip(matrices, degrees, strict=True):
        used = spread if degree > 1 else slice(None)
        matrix[:, used] = _spline_matrix(nodes[used], sites, degree, derivative)
    return torch.from_numpy(matrices)


_remembered_matrices = lru_cache(maxsize=64)(_matrices)


def _spline_matrix(nodes: np.ndarray, sites: np.ndarray, degree: int, derivative: int) -> np.ndarray:
    """(q, nodes) weights of the not-a-knot interpolating spline."""
    inner = np.arange(len(nodes) - degree - 1)
    middles = (nodes[inner + (degree + 1) // 2] + nodes[inner + degree // 2 + 1]) / 2
    knots = np.concatenate([[nodes[0]] * (degree + 1), middles, [nodes[-1]] * (degree + 1)])
    if derivative:
        basis = BSpline(knots, np.eye(len(nodes)), degree)(sites, derivative)
    else:
        basis = BSpline.design_matrix(sites.copy(), knots, degree, extrapolate=True).toarray()
    collocation = BSpline.design_matrix(nodes.copy(), knots, degree)
    return splu(collocation.T, permc_spec="NATURAL").solve(basis.T).T


Axis = SampleAxis  # its name in release 0.1
