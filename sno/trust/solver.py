"""What an assessment asks of the code that it judges."""

from collections.abc import Callable, Sequence
from typing import Protocol

from torch import Tensor

from sno.models.operator import Operator
from sno.spaces.instance import Instance
from sno.spaces.space import Space


class Solver(Protocol):
    operator: Operator

    def chunks(self, count: int) -> list[slice]:
        """The groups of instances that are solved at once."""

    def converge(self, instance: Instance, guess: Tensor) -> tuple[Tensor, Tensor]:
        """The finetuned coefficients, and each instance's relative defect."""

    def solve_on(
        self, space: Space, instance: Instance, guess: Tensor, tolerance: float
    ) -> tuple[Tensor, Tensor]:
        """On another grid, where the path is exact: the unknowns, and each instance's relative defect."""

    def march(
        self,
        count: int,
        shifts: Sequence[float],
        read: Callable[[slice, float], Instance],
        solve: Callable[[Instance, slice, int], Tensor],
    ) -> Tensor:
        """(count, windows, coefficients). `solve` gets the instance, its rows and the window's number."""
