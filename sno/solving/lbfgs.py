"""The paper's finetuning: L-BFGS over the encoder's coefficients.

The loss is the squared residual through the linear path, which is in the units of u. The paper's own is the
strong form: the equation's mean squared residual plus each condition's mean squared mismatch. That one gives
up the smooth part of u to shrink a rough residual that the basis cannot remove.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from sno.errors import SnoError
from sno.models.encoder import Encoder
from sno.models.paper.encoder import PaperEncoder
from sno.models.paper.orthonormal import orthonormaliser
from sno.problem.expressions import evaluate
from sno.settings import FinetuneSettings, derived
from sno.spaces.axis import Derivatives, summed
from sno.spaces.instance import Instance
from sno.spaces.space import State
from sno.spaces.tensors import full_precision

Residuals = Callable[[Tensor], Tensor]  # its squared norm is one instance's loss

_TABLE_VALUES = 500_000  # per derivative; past it, differentiating axis by axis is faster
_PROBES = 8


class StrongForm:
    """The residuals of u = guess + change, with `change` in the encoder's coefficients. In float64."""

    def __init__(self, encoder: Encoder, like: Tensor) -> None:
        self.encoder, self.space = encoder, encoder.space
        self.tables: State | None = None  # of the functions, where no instance has a shape of its own
        values = encoder.size * self.space.size * self.space.unknowns
        if values <= _TABLE_VALUES and not self.space.mean_shape(like):
            functions = encoder.decode(torch.eye(encoder.size, dtype=like.dtype, device=like.device))
            self.tables = self.space.state(functions, {})

    def residuals(self, instance: Instance, guess: State, change: Tensor) -> Tensor:
        """A vector whose squared norm is one instance's loss."""
        space, parts = self.space, []
        u = [summed(*pair) for pair in zip(guess, self._state(change, instance), strict=True)]
        for relation, values in zip(space.relations, instance.data, strict=True):
            lookup = space.lookup(relation.face, u, instance.given, instance.shape, change)
            residual = evaluate(relation.expression, lookup) - values
            weights = space.weight_table.like(change) if relation.face is None else 1 / residual.numel()
            parts.append((residual * weights**0.5).flatten())
        return torch.cat(parts)

    def _state(self, change: Tensor, instance: Instance) -> State:
        def combined(table: Derivatives) -> Derivatives:
            return lambda orders: torch.tensordot(change, table(orders), 1)

        if self.tables is None:
            return self.space.state(self.encoder.decode(change), instance.shape)
        return list(map(combined, self.tables))


@full_precision
def lbfgs(
    encoder: Encoder,
    instance: Instance,
    guess: Tensor,
    settings: FinetuneSettings,
    defect: Callable[[Instance], Residuals] | None = None,
) -> Tensor:
    """Refines `guess`, coefficients of `encoder.basis`, for each instance alone.

    `defect` gives an instance's residual through the linear path. Without it the loss is the strong form.
    """
    if torch.is_grad_enabled() and any(values.requires_grad for values in instance.tensors()):
        raise SnoError(
            "an input requires gradients, and L-BFGS finetuning has none: it stops short of a minimum. "
            "Solve with finetune=False, detach the input, or use a model with finetune.method: newton."
        )
    with torch.inference_mode(False), torch.enable_grad():
        instance = instance.map(lambda values: values.detach().to(torch.float64, copy=True))
        guess = guess.detach().to(torch.float64, copy=True)
        rows = [(instance[row : row + 1], guess[row : row + 1]) for row in range(len(guess))]
        if defect is None:
            form = StrongForm(encoder, guess)
            changes = [_on_strong_form(form, one, start, settings) for one, start in rows]
            return guess + encoder.to_basis(torch.cat(changes))
        span = None
        if isinstance(encoder, PaperEncoder):
            span = orthonormaliser(encoder.projection.double()) @ encoder.projection.double()
            span = torch.block_diag(*[span] * encoder.space.unknowns)
        return torch.cat([_on_defect(defect(one), span, start, settings) for one, start in rows])


def _on_strong_form(
    form: StrongForm, instance: Instance, guess: Tensor, settings: FinetuneSettings
) -> Tensor:
    """The change, in the encoder's coefficients."""
    start = form.space.state(form.encoder.basis.unknowns(guess), instance.shape)
    residuals = functools.partial(form.residuals, instance, start)
    return _minimise(residuals, guess.new_zeros(1, form.encoder.size), settings, scaled=True)


def _on_defect(defect: Residuals, span: Tensor | None, guess: Tensor, settings: FinetuneSettings) -> Tensor:
    """The refined guess. It moves along the rows of `span`, or else freely.

    The defect's Jacobian is near the identity, so orthonormal directions need no further scaling.
    """

    def moved(change: Tensor) -> Tensor:
        return guess + (change if span is None else change @ span)

    zero = torch.zeros_like(guess) if span is None else guess.new_zeros(1, len(span))
    return moved(_minimise(lambda change: defect(moved(change)), zero, settings, scaled=False))


def _minimise(residuals: Residuals, zero: Tensor, settings: FinetuneSettings, scaled: bool) -> Tensor:
    variables = zero.clone().requires_grad_()
    first = residuals(variables)
    size = first.detach().norm()
    if not 0 < size < torch.inf:
        return zero
    # In these units the loss starts at 1 and is about equally steep along every variable.
    units = size / _steepness(first, variables) if scaled else size
    optimizer = torch.optim.LBFGS(
        [variables],
        max_iter=derived(settings.steps),
        tolerance_grad=0.0,
        tolerance_change=derived(settings.tolerance) ** 2,
        line_search_fn="strong_wolfe",
    )
    best = (1.0, zero)

    def closure() -> Tensor:
        nonlocal best
        loss = (residuals(variables * units) / size).square().sum()
        (variables.grad,) = torch.autograd.grad(loss, variables)
        if loss.item() < best[0]:  # a line search can end where the equation is not finite
            best = (loss.item(), variables.detach() * units)
        return loss.detach()

    optimizer.step(closure)
    return best[1]


def _steepness(residuals: Tensor, variables: Tensor) -> Tensor:
    """The norms of the Jacobian's columns, estimated from its products with random vectors."""
    probes = torch.randn(_PROBES, len(residuals), generator=torch.Generator().manual_seed(0)).to(residuals)
    products = [torch.autograd.grad(residuals, variables, probe, retain_graph=True)[0] for probe in probes]
    norms = torch.stack(products).square().mean(0).sqrt()
    return norms.maximum(1e-8 * norms.max())
