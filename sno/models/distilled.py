"""A compact model of a family of numbers: the principal modes of solved draws, and a map onto them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from sno.errors import SnoError
from sno.models.kernel import kernel, regression
from sno.problem.statement import Problem

_WIDE = 2.0  # a positive range whose ends differ by more is taken in its logarithm
_DROPPED = (0.4, 0.1, 0.02)  # of the tolerance: what the modes that are left out may hold
_LEAST = 1e-3  # of a range's lower end: where the logarithm stops following


def check_distillable(problem: Problem) -> None:
    if others := [name for name in problem.inputs if name not in problem.ranges]:
        raise SnoError(
            f"distill needs inputs that are all numbers with ranges, which {', '.join(others)} "
            f"{'is' if len(others) == 1 else 'are'} not. Write each as a formula of ranged parameters (for a "
            "condition, under `equals`), or leave out distill."
        )
    if not problem.ranges:
        raise SnoError("distill: the problem has one answer only. Give a parameter a range, or leave it out.")


def shares_of(ranges: Mapping[str, tuple[float, float]], values: Mapping[str, Tensor]) -> Tensor:
    """(batch, ranges): each from -1 to 1 over its range."""
    columns = []
    for name, (low, high) in ranges.items():
        own = values[name].double().reshape(-1)
        if low > 0 and high > _WIDE * low:
            own, low, high = own.clamp(min=_LEAST * low).log(), math.log(low), math.log(high)
        columns.append((own - (low + high) / 2) * (2 / (high - low)))
    return torch.stack(columns, 1)


def values_of(ranges: Mapping[str, tuple[float, float]], shares: Tensor) -> dict[str, Tensor]:
    """Undoes `shares_of`."""
    return {
        name: low * (high / low) ** own if low > 0 and high > _WIDE * low else low + (high - low) * own
        for (name, (low, high)), own in zip(ranges.items(), (shares.T + 1) / 2, strict=True)
    }


@dataclass(frozen=True)
class Distilled:
    """A row is an answer's coefficients and then its outputs. The first mode is a base, of amplitude 1."""

    centres: Tensor  # (draws, ranges), over the widths
    widths: Tensor  # (ranges,)
    weights: Tensor  # (draws, modes - 1)
    growth: Tensor  # (ranges, 1): the slopes of the logarithm of the answers' size
    modes: Tensor  # (modes, row), float32
    tolerance: Tensor  # that it was fitted to

    @classmethod
    def fitted(
        cls, shares: Tensor, rows: Tensor, sizes: Tensor, units: Tensor, tolerance: float
    ) -> list["Distilled"]:
        """With ever more modes. Row i should err by under `tolerance`, in units of sizes[i] * units."""
        table = torch.cat([shares, torch.ones_like(shares[:, :1])], 1)
        growth = torch.linalg.pinv(table) @ sizes.log()[:, None]
        # Small answers count as much as large ones, and an offset is left in the base.
        trend = (shares @ growth[:-1]).exp()
        base = (rows / trend**2).sum(0) / (trend**-2).sum()
        scaled = (rows - base) / trend / (units := units * growth[-1].exp())
        squares, vectors = (x.flip(-1) for x in torch.linalg.eigh(scaled @ scaled.T))
        amplitudes = vectors * squares.clamp(min=0).sqrt()
        dropped = amplitudes.square().flip(1).cumsum(1).flip(1).amax(0).sqrt()  # from each mode on
        real = squares > 1e-14 * squares[0]
        ranks = sorted({max(1, int((real & (dropped > share * tolerance)).sum())) for share in _DROPPED})
        modes = vectors[:, : ranks[-1]].T @ scaled / squares[: ranks[-1], None].clamp(min=1e-300).sqrt()
        widths, weights = regression(shares, amplitudes[:, : ranks[-1]])
        modes, goal = torch.cat([base[None], modes * units]).float(), torch.tensor(tolerance)
        return [
            cls(
                shares / widths,
                widths,
                weights[:, :rank].clone(),
                growth[:-1],
                modes[: rank + 1].clone(),
                goal,
            )
            for rank in ranks
        ]

    def to_tensors(self) -> dict[str, Tensor]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def amplitudes(self, shares: Tensor) -> Tensor:
        """(batch, modes), in float64: a flat kernel's weights cancel too much for less."""
        found = kernel(shares / self.widths, self.centres) @ self.weights * (shares @ self.growth).exp()
        return torch.cat([0 * shares[:, :1] + 1, found], 1)

    def __call__(self, shares: Tensor) -> Tensor:
        return self.amplitudes(shares).float() @ self.modes
