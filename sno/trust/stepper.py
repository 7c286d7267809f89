"""Steps a small linear system of any order in time by the implicit midpoint rule."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize
import torch
from numpy.polynomial import legendre
from torch import Tensor

_GRADED = 9  # a piece's first step is cut so often, by thirds, for stiff modes to die as they should
_LAG = 0.2  # a piece's steps times this, over the square of their parts, is about the lag in radians
_SHIFT = 1.37  # any that is no exponent
_NULL = 1e-9
_TINY = 1e-300


class Stepper:
    """Galerkin's method, in the combinations `free` of some modes that meet the conditions on the sides.

    A matrix has a column for each mode of each unknown. `equations` and each of `starts` stack one for each
    order in time, and `steps` is (pieces, steps). With `damped`, one whose fast modes all decay gives zero.
    """

    def __init__(
        self,
        equations: Tensor,
        starts: Sequence[Tensor],
        sides: Sequence[Tensor],
        steps: np.ndarray,
        unknowns: int,
        damped: bool,
    ) -> None:
        self.unknowns, self.order = unknowns, len(equations) - 1
        self.free = _null_space([*sides, equations.new_zeros(1, equations.shape[2])])
        self.timed = equations[1:].abs().sum((0, 1)).reshape(unknowns, -1).sum(1) > 0
        self.tests = self._tests(equations, 2 / steps.sum())
        self.matrices = self.tests @ equations @ self.free
        decays = not self.free.shape[1] or self._decays(1 / steps.sum(1).max())
        self.idle = not self.free.shape[1] or (damped and decays)
        if self.idle:
            return
        # The rule lags a fast wave, which would then miss its resonance with the residual.
        parts = 1 if decays else math.ceil(math.sqrt(_LAG * steps.shape[1]))
        self.reading, steps = _reading(steps.shape[1], parts), np.repeat(steps / parts, parts, 1)
        scales = torch.cat([one.abs().max().clamp(min=_TINY).expand(one.shape[1]) for one in starts])
        start = (torch.cat(list(starts), 1) @ self.free).movedim(0, 1).flatten(1)
        self.start = torch.linalg.pinv(start / scales[:, None], rtol=1e-8) / scales
        self.steps = np.hstack(
            [steps[:, :1] * np.diff(np.r_[0, 3.0 ** np.arange(-_GRADED, 1)]), steps[:, 1:]]
        )
        self.sources = np.r_[np.zeros(_GRADED, int), np.arange(steps.shape[1])]
        # Pieces of one length, and the two halves of each, share their factors.
        _, firsts, kinds = np.unique(np.log(self.steps).round(9), return_index=True, return_inverse=True)
        self.kinds, rates = kinds.reshape(self.steps.shape), torch.from_numpy(2 / self.steps.ravel()[firsts])
        systems = torch.tensordot(rates[:, None] ** torch.arange(len(equations)), self.matrices, 1)
        ridge = 1e-12 * systems.abs().sum(2).clamp(min=_TINY)  # a pressure has modes that nothing fixes
        self.inverses = torch.linalg.inv_ex(systems + torch.diag_embed(ridge))[0]

    def _decays(self, rate: float) -> bool:
        """Whether every mode faster than `rate` decays faster than it turns."""
        if self.order > 1:
            return False
        system = self.matrices[0] + _SHIFT * rate * self.matrices[1]
        inverse = torch.linalg.inv_ex(system + torch.diag(1e-12 * system.abs().sum(1).clamp(min=_TINY)))[0]
        if not inverse.isfinite().all():
            return False
        values = torch.linalg.eigvals(rate * inverse @ self.matrices[1])  # 1 / (shift - exponent / rate)
        exponents = _SHIFT - 1 / values[values.abs() > 1e-9]
        return bool(((exponents.abs() < 3) | (exponents.real < -exponents.imag.abs())).all())

    def _tests(self, equations: Tensor, rate: float) -> Tensor:
        """Each equation tests with the functions of the unknown that it determines, at one scale."""
        sizes = equations.abs() * rate ** torch.arange(len(equations))[:, None, None]
        sizes = sizes.unflatten(1, (self.unknowns, -1)).unflatten(3, (self.unknowns, -1))
        merits = sizes.diagonal(dim1=2, dim2=4).mean(3)  # (order, equation, unknown)
        merits = (merits / merits.amax((0, 2), keepdim=True).clamp(min=_TINY))[0] + 2 * (merits[1:] > 0).any(
            0
        )
        pairing = scipy.optimize.linear_sum_assignment(merits.numpy(), maximize=True)[1]
        scales = sizes.amax((0, 2, 3, 4)).clamp(min=_TINY)
        return (self.free.unflatten(0, (self.unknowns, -1))[pairing] / scales[:, None, None]).flatten(0, 1).T

    def run(
        self, sources: Tensor, start: Tensor, falls: Tensor, carried: Tensor, until: float
    ) -> tuple[Tensor, Tensor]:
        """The solution's root mean square (batch, unknowns), and its state `until` after the start.

        `sources` is (batch, steps, tests), and `start` (batch, tests of the initial conditions). `carried`
        (batch, order, modes) is added at the start, and `falls` (batch, cuts, order, modes) at the cuts.
        The state has two parts, (2, batch, order, modes): what comes from `carried`, and the rest.
        """
        count = len(sources)
        if self.idle:
            return sources.new_zeros(count, self.unknowns), carried.new_zeros(2, *carried.shape)

        def beside_zeros(values: Tensor) -> Tensor:
            return torch.cat([torch.zeros_like(values), values], -1)

        own = (self.start @ start.T).unflatten(0, (self.order, -1))
        state = handed = torch.cat(
            [(carried @ self.free).permute(1, 2, 0), own], 2
        )  # the solution and its rates
        forcing = self.reading @ (sources @ self.tests.T).unflatten(1, (len(self.steps), -1))
        forcing = beside_zeros(forcing.permute(1, 2, 3, 0))
        added, ends, time = beside_zeros((falls @ self.free).permute(1, 2, 3, 0)), [], 0.0
        for piece, steps in enumerate(self.steps.tolist()):
            state = state + added[piece - 1] if piece else state
            for step, source, kind in zip(steps, self.sources, self.kinds[piece], strict=True):
                # At the middle, rate k is s^k e - known_k.
                s, known, side = 2 / step, [torch.zeros_like(state[0])], forcing[piece, source]
                for rate, matrix in zip(state, self.matrices[1:], strict=True):
                    known.append(s * (known[-1] + rate))
                    side = torch.addmm(side, matrix, known[-1])
                middle = self.inverses[kind] @ side
                state = 2 * torch.stack([s**k * middle - known[k] for k in range(self.order)]) - state
                ends.append(state[0])
                handed, time = state if time + step / 2 < until else handed, time + step
        whole = self.free @ torch.stack(ends).unflatten(2, (2, count)).sum(2)
        squares = whole.unflatten(1, (self.unknowns, -1)).square().sum(2)
        squares = torch.where(self.timed[:, None], squares, 0)  # an unknown with no rate follows the others
        mean = torch.tensordot(torch.from_numpy(self.steps.ravel() / self.steps.sum()), squares, 1)
        handed = (self.free @ handed).permute(2, 0, 1).unflatten(0, (2, count))
        return mean.sqrt().T.nan_to_num(nan=math.inf, posinf=math.inf), handed


@functools.cache
def _reading(count: int, parts: int) -> Tensor:
    """From Gauss' nodes to the middles of some equal parts of each one's step."""
    nodes, weights = legendre.leggauss(count)
    lengths = np.repeat(weights / parts, parts)
    middles = np.cumsum(lengths) - lengths / 2 - 1 if parts > 1 else nodes
    return torch.from_numpy(
        legendre.legvander(middles, count - 1) @ np.linalg.inv(legendre.legvander(nodes, count - 1))
    )


def _null_space(conditions: Sequence[Tensor]) -> Tensor:
    rows = torch.cat([rows / rows.norm(dim=1).max().clamp(min=_TINY) for rows in conditions])
    _, values, vectors = torch.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return vectors[int((values > _NULL).sum()) :].T
