"""Runs a solver over chunks of instances and over time windows, so that working memory stays bounded."""

import sys
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor
from tqdm.auto import tqdm

from sno.models.operator import Operator
from sno.solving.direct import direct_for
from sno.solving.finetune import finetune
from sno.spaces.handover import hand_over
from sno.spaces.instance import Instance
from sno.spaces.space import Space

_CHUNK_VALUES = 200_000  # per field, so that a chunk's fields stay in the cache
_MOST_ROWS = 1024  # on a small grid the network's tokens outweigh the fields
_GPU_BYTES = 2**31  # a GPU takes one such chunk for each of these in its memory
_READ_ROWS = 128  # reading has a high fixed cost


class Marcher:
    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def chunks(self, count: int, fewest: int = 1) -> list[slice]:
        operator = self.operator
        rows = min(_CHUNK_VALUES // (operator.space.size * operator.space.unknowns), _MOST_ROWS)
        if operator.device.type == "cuda":  # by all its memory, since every window needs the same chunks
            memory = torch.cuda.get_device_properties(operator.device).total_memory
            rows = max(rows, 1) * max(memory // _GPU_BYTES, 1)
        rows = max(fewest, operator.linear.fewest_rows, rows)
        rows = -(-count // -(-count // rows))  # evenly
        return [slice(start, min(start + rows, count)) for start in range(0, count, rows)]

    def converge(self, instance: Instance, guess: Tensor) -> tuple[Tensor, Tensor]:
        result = finetune(self.operator.linear, instance, guess, self.operator.settings.finetune)
        return result.coefficients, result.defect

    def solve_on(
        self, space: Space, instance: Instance, guess: Tensor, tolerance: float
    ) -> tuple[Tensor, Tensor]:
        u, steps = direct_for(space).solve(instance, guess, tolerance)
        return u, steps.amax(1)

    def march(
        self,
        count: int,
        shifts: Sequence[float],
        read: Callable[[slice, float], Instance],
        solve: Callable[[Instance, slice, int], Tensor],
    ) -> Tensor:
        """(count, windows, coefficients). `solve` gets the instance, its rows and the window's number."""
        operator = self.operator
        latest: dict[int, tuple[Instance, Tensor]] = {}
        windows = []
        for window, shift in _progress(shifts):
            parts = []
            for rows, instance in self._instances(count, read, shift):
                if window:
                    before, coefficients = latest[rows.start]
                    u = operator.basis.unknowns(operator.linear.stabilised(coefficients.double()))
                    instance = hand_over(operator.space, u, before, instance, shift - shifts[window - 1])
                parts.append(solve(instance, rows, window))
                if len(shifts) > 1:
                    latest[rows.start] = Instance([], instance.given, instance.shape), parts[-1]
            windows.append(torch.cat(parts).cpu())
        return torch.stack(windows, 1)

    def _instances(
        self, count: int, read: Callable[[slice, float], Instance], shift: float
    ) -> Iterator[tuple[slice, Instance]]:
        for group in self.chunks(count, _READ_ROWS):
            instances = read(group, shift)
            for rows in self.chunks(len(instances)):
                yield (
                    slice(group.start + rows.start, group.start + rows.stop),
                    instances[rows].to(self.operator.device),
                )


def _progress(shifts: Sequence[float]) -> Iterator[tuple[int, float]]:
    if len(shifts) == 1:
        return enumerate(shifts)
    pause = 0.5 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10.0  # a log keeps every update
    return enumerate(tqdm(shifts, desc="rollout", unit="window", delay=pause, mininterval=pause, leave=False))
