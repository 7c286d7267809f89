"""The paper's function encoder: u and f as coefficient networks' outputs times one neural basis."""

from typing import Any, Literal

import torch
from torch import Tensor, nn

from sno.errors import SnoError
from sno.models.distributed import from_first_rank, mean_over_ranks
from sno.models.encoder import Encoder
from sno.models.metrics import relative_l2
from sno.models.optimizers import scheduled
from sno.models.paper.basis import NeuralBasis
from sno.models.paper.coefficients import PooledSet, coefficient_network
from sno.models.paper.orthonormal import each_unknown
from sno.models.paper.sensors import Sensors
from sno.problem.statement import Problem
from sno.sampling.sampler import Batch
from sno.settings import Settings, derived
from sno.spaces.reference import grid_points
from sno.spaces.tensors import full_precision

Function = Literal["u", "f"]

_FUNCTIONS: tuple[Function, ...] = ("u", "f")
_RIDGE = 1e-8  # of the mean eigenvalue: a learnt basis can be nearly dependent
_POINTS_AT_ONCE = 4096


class PaperEncoder(Encoder):
    """It also learns the Karhunen-Loeve `basis`, in which the rest of the engine takes its functions.

    A system's unknowns share the neural basis and one network, and so do its equations' sources.
    """

    units: Tensor  # the root mean squares of u, and of each equation's f, in the first batch
    has_units: Tensor
    projection: Tensor  # (functions, basis size): u's neural basis in terms of `basis`
    fitting: Tensor  # (nodes, functions): f on the grid -> its least-squares coefficients

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        own = settings.encoder
        self.anchor.requires_grad_(False)
        self.sensors = Sensors(self.space, derived(own.sensors))
        self.neural_basis = NeuralBasis(self.space, own)
        functions = self.neural_basis.size
        self.size = functions * self.space.unknowns
        features = self.neural_basis.expansion.size
        self.networks = nn.ModuleDict(
            {function: coefficient_network(own, self.sensors.shape, features) for function in _FUNCTIONS}
        )
        self.fits_source = own.source_coefficients == "fitted"
        self.register_buffer("units", torch.ones(1 + self.space.unknowns))
        self.register_buffer("has_units", torch.tensor(False))
        self.register_buffer("projection", torch.zeros(functions, self.basis.size))
        self.register_buffer("fitting", torch.zeros(self.space.size * self.fits_source, functions))

    @full_precision
    def encode(self, values: Tensor) -> Tensor:
        samples = self.sensors.read(values.reshape(-1, *self.space.shape), "u")
        return self._from_network(samples, self.sensors.points.like(values), "u").reshape(len(values), -1)

    @full_precision
    def encode_source(self, values: Tensor, equation: int = 0) -> Tensor:
        values = self._as_first_source(values, equation)
        if self.fits_source:
            return values.expand(-1, *self.space.shape).flatten(1) @ self.fitting
        return self._from_network(self.sensors.read(values, "f"), self.sensors.points.like(values), "f")

    @full_precision
    def encode_samples(self, points: Tensor, values: Tensor, function: Function = "f") -> Tensor:
        """One function's coefficients from `values` (batch, n) at any reference `points` (n, coordinates).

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
        """(n, coordinates) -> (n, functions): the basis of u or of f, in that function's units."""
        shared = torch.cat([self.neural_basis(part) for part in points.split(_POINTS_AT_ONCE)])
        return shared * self._multiplier(points, function)

    def on_grid(self, function: Function) -> Tensor:
        """(functions, *grid): the basis of u or of f."""
        points = grid_points(self.space, self.units)
        return self.functions_at(points, function).T.reshape(-1, *self.space.shape)

    @full_precision
    def to_basis(self, coefficients: Tensor) -> Tensor:
        return each_unknown(coefficients, self.projection.to(coefficients))

    def loss(self, batch: Batch) -> Tensor:
        self.basis.accumulate(batch.u)
        points = self.sensors.points.like(batch.u)
        u = self.sensors.read(batch.u.flatten(0, 1), "u")
        sources = [self.sensors.read(values, "f") for values in batch.instance.data[: self.space.unknowns]]
        sizes = mean_over_ranks(torch.stack([values.square().mean() for values in (u, *sources)])).sqrt()
        self.units.copy_(torch.where(self.has_units, self.units, sizes))
        self.has_units.fill_(True)
        samples = [u, torch.cat([self._as_first_source(f, index) for index, f in enumerate(sources)])]
        shared, errors = self.neural_basis(points), []
        for function, values, unit in zip(_FUNCTIONS, samples, self.units[:2], strict=True):
            functions = shared * self._multiplier(points, function)
            rebuilt = full_precision(torch.matmul)(self._from_network(values, points, function), functions.T)
            if self.settings.encoder.loss == "relative":
                errors.append(relative_l2(rebuilt, values).mean())
            else:
                errors.append(((rebuilt - values) / unit).square().mean())
        return torch.stack(errors).sum()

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

    def _as_first_source(self, values: Tensor, equation: int) -> Tensor:
        return values * (self.units[1] / self.units[1 + equation]) if equation else values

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
