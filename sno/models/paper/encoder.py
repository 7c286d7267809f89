"""The paper's function encoder: u and f as coefficient networks' outputs times one neural basis."""

from typing import Any, Literal

import torch
from torch import Tensor, nn

from sno.errors import SnoError
from sno.models.distributed import from_first_rank, mean_over_ranks
from sno.models.encoder import FunctionEncoder
from sno.models.metrics import relative_l2
from sno.models.optimizers import scheduled
from sno.models.paper.basis import NeuralBasis
from sno.models.paper.coefficients import PooledSet, coefficient_network
from sno.models.paper.sensors import Sensors, grid_points
from sno.problem.statement import Problem
from sno.sampling.sampler import Batch
from sno.settings import Settings, derived
from sno.spaces.tensors import full_precision

Function = Literal["u", "f"]

_FUNCTIONS: tuple[Function, ...] = ("u", "f")
_RIDGE = 1e-8  # of the mean eigenvalue: a learnt basis can be nearly dependent
_POINTS_AT_ONCE = 4096


class PaperEncoder(FunctionEncoder):
    """It also learns the Karhunen-Loeve `basis`, in which the rest of the engine takes its functions."""

    units: Tensor  # the root mean squares of u and f in the first batch
    has_units: Tensor
    projection: Tensor  # (size, basis size): u's neural basis in terms of `basis`
    fitting: Tensor  # (nodes, size): f on the grid -> its least-squares coefficients

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        own = settings.encoder
        self.anchor.requires_grad_(False)
        self.sensors = Sensors(self.space, derived(own.sensors))
        self.neural_basis = NeuralBasis(self.space, own)
        self.size = self.neural_basis.size
        features = self.neural_basis.expansion.size
        self.networks = nn.ModuleDict(
            {function: coefficient_network(own, self.sensors.shape, features) for function in _FUNCTIONS}
        )
        self.fits_source = own.source_coefficients == "fitted"
        self.register_buffer("units", torch.ones(2))
        self.register_buffer("has_units", torch.tensor(False))
        self.register_buffer("projection", torch.zeros(self.size, self.basis.size))
        self.register_buffer("fitting", torch.zeros(self.space.size * self.fits_source, self.size))

    @full_precision
    def encode(self, values: Tensor) -> Tensor:
        return self._from_network(self.sensors.read(values, "u"), self.sensors.points.like(values), "u")

    @full_precision
    def encode_source(self, values: Tensor) -> Tensor:
        if self.fits_source:
            return values.expand(-1, *self.space.shape).flatten(1) @ self.fitting
        return self._from_network(self.sensors.read(values, "f"), self.sensors.points.like(values), "f")

    @full_precision
    def encode_samples(self, points: Tensor, values: Tensor, function: Function = "f") -> Tensor:
        """Coefficients (batch, size) from `values` (batch, n) at any reference `points` (n, coordinates).

        A set network reads them as they are. Otherwise the coefficients are fitted by least squares.
        """
        if points.shape != (values.shape[-1], len(self.problem.coordinates)):
            raise SnoError(
                f"points has shape {tuple(points.shape)} for {values.shape[-1]} values. "
                f"Give one row of ({', '.join(self.problem.coordinates)}) per value."
            )
        points, values = points.to(self.units), values.to(self.units).reshape(-1, len(points))
        if isinstance(self.networks[function], PooledSet) and not (function == "f" and self.fits_source):
            return self._from_network(values, points, function)
        return values @ _least_squares(self.functions_at(points, function), torch.ones_like(points[:, 0]))

    @full_precision
    def functions_at(self, points: Tensor, function: Function = "u") -> Tensor:
        """(n, coordinates) -> (n, size): the basis of u or of f, in that function's units."""
        shared = torch.cat([self.neural_basis(part) for part in points.split(_POINTS_AT_ONCE)])
        return shared * self._multiplier(points, function)

    def on_grid(self, function: Function) -> Tensor:
        """(size, *grid): the basis of u or of f."""
        points = grid_points(self.space, self.units)
        return self.functions_at(points, function).T.reshape(-1, *self.space.shape)

    @full_precision
    def to_basis(self, coefficients: Tensor) -> Tensor:
        return coefficients @ self.projection.to(coefficients)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        self.basis.accumulate(batch.u)
        points = self.sensors.points.like(batch.u)
        samples = [self.sensors.read(batch.u, "u"), self.sensors.read(batch.instance.data[0], "f")]
        sizes = mean_over_ranks(torch.stack([values.square().mean() for values in samples])).sqrt()
        self.units.copy_(torch.where(self.has_units, self.units, sizes))
        self.has_units.fill_(True)
        shared, errors = self.neural_basis(points), []
        for function, values, unit in zip(_FUNCTIONS, samples, self.units, strict=True):
            functions = shared * self._multiplier(points, function)
            rebuilt = full_precision(torch.matmul)(self._from_network(values, points, function), functions.T)
            if self.settings.encoder.loss == "relative":
                errors.append(relative_l2(rebuilt, values).mean())
            else:
                errors.append(((rebuilt - values) / unit).square().mean())
        loss = torch.stack(errors).sum()
        self.log("encoder/loss", loss, batch_size=len(batch.u))
        return loss

    def configure_optimizers(self) -> Any:
        rate, steps = derived(self.settings.encoder.learning_rate), derived(self.settings.steps.encoder)
        return scheduled("adam", self.parameters(), rate, steps)

    @torch.no_grad()
    def finish(self) -> None:
        """Tabulates the neural basis on the grid, and projects it."""
        super().finish()
        self.projection.copy_(self.basis.project(self.on_grid("u")))
        from_first_rank(self.projection)
        if self.fits_source:
            weights = self.space.weight_table.like(self.units).flatten()
            self.fitting.copy_(_least_squares(self.on_grid("f").flatten(1).T, weights))
            from_first_rank(self.fitting)

    def _multiplier(self, points: Tensor, function: Function) -> Tensor:
        return self.units[0] * self.neural_basis.factor(points)[:, None] if function == "u" else self.units[1]

    def _from_network(self, samples: Tensor, points: Tensor, function: Function) -> Tensor:
        network, samples = self.networks[function], samples / self.units[_FUNCTIONS.index(function)]
        if isinstance(network, PooledSet):
            return network(samples, self.neural_basis.expansion(points)).float()
        return network(samples).float()


def _least_squares(functions: Tensor, weights: Tensor) -> Tensor:
    """(n, size): the matrix that takes samples to the coefficients of least weighted squared error."""
    weighted = functions.double().T * weights
    gram = weighted @ functions.double()
    ridge = _RIDGE * gram.diagonal().mean() * torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    return torch.linalg.solve(gram + ridge, weighted).T.to(functions)
