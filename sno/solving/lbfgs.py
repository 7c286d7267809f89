"""The paper's finetuning: L-BFGS on the strong form, over the encoder's coefficients.

The loss is the mean squared residual of the equation plus the mean squared mismatch of each condition.
"""

import functools

import torch
from torch import Tensor

from sno.errors import SnoError
from sno.models.encoder import FunctionEncoder
from sno.problem.expressions import evaluate
from sno.problem.relation import Orders
from sno.settings import FinetuneSettings, derived
from sno.spaces.axis import Derivatives
from sno.spaces.instance import Instance
from sno.spaces.tensors import full_precision

_TABLE_VALUES = 500_000  # per derivative; past it, differentiating axis by axis is faster
_PROBES = 8


class StrongForm:
    """The residuals of u = guess + change, with `change` in the encoder's coefficients. In float64."""

    def __init__(self, encoder: FunctionEncoder, like: Tensor) -> None:
        self.encoder, self.space = encoder, encoder.space
        self.tables: Derivatives | None = None
        if not self.space.deforms and encoder.size * self.space.size <= _TABLE_VALUES:
            functions = encoder.decode(torch.eye(encoder.size, dtype=like.dtype, device=like.device))
            self.tables = self.space.derivatives(functions, {})

    def residuals(self, instance: Instance, guess: Derivatives, change: Tensor) -> Tensor:
        """A vector whose squared norm is one instance's loss."""
        space, changed, parts = self.space, self._derivatives(change, instance), []

        @functools.cache
        def u(orders: Orders) -> Tensor:
            return guess(orders) + changed(orders)

        for relation, values in zip(space.relations, instance.data, strict=True):
            lookup = space.lookup(relation.face, u, instance.given, instance.shape, change)
            residual = evaluate(relation.expression, lookup) - values
            weights = space.weight_table.like(change) if relation.face is None else 1 / residual.numel()
            parts.append((residual * weights**0.5).flatten())
        return torch.cat(parts)

    def _derivatives(self, change: Tensor, instance: Instance) -> Derivatives:
        if (tables := self.tables) is None:
            return self.space.derivatives(self.encoder.decode(change), instance.shape)
        return lambda orders: torch.tensordot(change, tables(orders), 1)


@full_precision
def lbfgs(encoder: FunctionEncoder, instance: Instance, guess: Tensor, settings: FinetuneSettings) -> Tensor:
    """Refines `guess`, coefficients of `encoder.basis`, for each instance alone."""
    if torch.is_grad_enabled() and any(values.requires_grad for values in instance.tensors()):
        raise SnoError(
            "an input requires gradients, and L-BFGS finetuning has none: it stops short of a minimum. "
            "Solve with finetune=False, detach the input, or use a model with finetune.method: newton."
        )
    with torch.inference_mode(False), torch.enable_grad():
        instance = instance.map(lambda values: values.detach().to(torch.float64, copy=True))
        guess = guess.detach().to(torch.float64, copy=True)
        form = StrongForm(encoder, guess)
        changes = [
            _minimise(form, instance[row : row + 1], guess[row : row + 1], settings)
            for row in range(len(guess))
        ]
        return guess + encoder.to_basis(torch.cat(changes))


def _minimise(form: StrongForm, instance: Instance, guess: Tensor, settings: FinetuneSettings) -> Tensor:
    start = form.space.derivatives(form.encoder.basis.values(guess), instance.shape)
    variables = guess.new_zeros(1, form.encoder.size, requires_grad=True)
    first = form.residuals(instance, start, variables)
    size = first.detach().norm()
    if not 0 < size < torch.inf:
        return torch.zeros_like(variables)
    # In these units the loss starts at 1 and is about equally steep along every variable.
    units = size / _steepness(first, variables)
    optimizer = torch.optim.LBFGS(
        [variables],
        max_iter=derived(settings.steps),
        tolerance_grad=0.0,
        tolerance_change=derived(settings.tolerance) ** 2,
        line_search_fn="strong_wolfe",
    )
    best = (1.0, torch.zeros_like(variables))

    def closure() -> Tensor:
        nonlocal best
        loss = (form.residuals(instance, start, variables * units) / size).square().sum()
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
