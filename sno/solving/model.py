"""A trained model, as users hold it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.given import Inputs
from sno.models import file
from sno.models.distilled import Distilled, shares_of
from sno.models.operator import Operator
from sno.solving.devices import usable_device
from sno.solving.finetune import refine
from sno.solving.marching import Marcher
from sno.solving.rollout import window_shifts
from sno.solving.solution import Solution
from sno.spaces.instance import Instance

if TYPE_CHECKING:
    from sno.frozen.prepared import Prepared


class Model:
    """A solver for one problem. `problem.inputs` names what `solve` takes, and `command` trained it."""

    def __init__(self, operator: Operator, name: str = "", command: str = "", linear: bool = False) -> None:
        self.operator, self.name, self.command, self._linear = operator, name, command, linear
        self.problem = operator.problem
        self.examples: Sequence[Mapping[str, Any]] = ()  # that it was sized on
        self.distilled: Distilled | None = None

    def __repr__(self) -> str:
        equation = self.problem.to_dict()["equation"]
        return f"<sno.Model {self.name}: {equation}; inputs {', '.join(self.problem.inputs)}>"

    def linear_only(self) -> "Model":
        """The same model with the linear path alone as its zero-shot pass."""
        return Model(self.operator, self.name, self.command, linear=True)

    def solve(self, *, finetune: bool = True, until: float | None = None, **inputs: Any) -> Solution:
        """Solves one instance or a batch.

        Args:
            finetune: Refine the coefficients on the equation. False is one forward pass, of the
                distilled model if there is one.
            until: Continue past the trained window, to this time.
            inputs: By name: a number, a formula, a function of all the coordinates, a file, `Samples`,
                or a 1-D array of constants. `geometry` is the boundary's vertices.
        """
        if not isinstance(finetune, bool):
            raise SnoError(f"finetune: expected True or False, got {finetune!r}.")
        shifts = window_shifts(self.operator.space, until)
        given = Inputs(self.operator.space, inputs, until)

        compact = self._compact(given) if self.is_distilled_for(inputs) else None

        def predict(instance: Instance, rows: slice, window: int) -> Tensor:
            if compact is None or window:  # a later window starts from a state, which is no number
                return self.coefficients(instance, finetune)
            guess = compact[rows].to(self.operator.device)
            return refine(self.operator, instance, guess.detach()) if finetune else guess

        if compact is not None and not finetune and len(shifts) == 1:
            coefficients = compact[:, None]
        else:
            coefficients = Marcher(self.operator).march(len(given), shifts, given.read, predict)
        given.forget()
        return Solution(self.operator, given, shifts, coefficients, finetune)

    def is_distilled_for(self, names: Iterable[str]) -> bool:
        """It knows the ranges alone, and not another value for what a condition `equals`."""
        return self.distilled is not None and set(names) <= self.problem.ranges.keys()

    def _compact(self, given: Inputs) -> Tensor:
        assert self.distilled is not None
        numbers = {name: given.number(name).expand(len(given)) for name in self.problem.ranges}
        return self.distilled(shares_of(self.problem.ranges, numbers))[:, : self.operator.basis.total]

    def prepare(self, points: Any, /, **inputs: Any) -> "Prepared":
        """Freezes the zero-shot pass for fixed points, within the trained window.

        Args:
            points: Where the answers are wanted: (n, d), or the lines of a grid, as {"t": ts, "x": xs}.
            inputs: Per input function, the points of its samples, in the same forms. An input that is left
                out is a number in each call. A number, a formula, a file or `Samples` fixes an input,
                and `geometry` the shape.
        """
        from sno.solving.freezing import prepare

        return prepare(self, points, inputs, self.operator.uses_network and not self._linear)

    def coefficients(self, instance: Instance, finetune: bool) -> Tensor:
        """The basis coefficients of u for inputs that are already on the grid."""
        zero_shot = self.operator.linear if self._linear else self.operator
        if not finetune:
            return zero_shot(instance.to(torch.float32))
        with torch.no_grad():
            guess = zero_shot(instance.to(torch.float32))
        return refine(self.operator, instance, guess)


def load(source: str | Path, device: str | torch.device = "cpu") -> Model:
    """Opens a run folder, a model file, or a shipped model by name."""
    device = usable_device(device)
    stored = file.read(source)
    model = Model(stored.operator.to(device), stored.name, stored.command)
    model.examples, model.distilled = stored.examples, stored.distilled
    return model
