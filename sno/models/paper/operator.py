"""The paper's operator: a Transformer from the source's coefficients and point tokens to u's coefficients."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from sno.models.distributed import from_first_rank
from sno.models.metrics import relative_l2
from sno.models.operator import Operator
from sno.models.paper.encoder import PaperEncoder
from sno.models.paper.orthonormal import each_unknown, principal
from sno.models.paper.transformer import Transformer
from sno.problem.domain import Place
from sno.sampling.sampler import Batch
from sno.spaces.instance import Instance

_LEAST_SCALE = 0.03  # of an output, beside the first: real solutions are rougher than the prior's draws


class PaperOperator(Operator):
    """The linear path adds nothing to its prediction. It serves Newton finetuning and the error estimate."""

    network: Transformer
    # With orthonormal coefficients, (functions, functions) each, which all unknowns share:
    reading: Tensor  # the encoder's coefficients of f -> what the network reads
    writing: Tensor  # what it writes -> the encoder's coefficients of u

    @property
    def orthonormal(self) -> bool:
        return self.settings.operator.coefficients == "orthonormal"

    def _build_network(self) -> nn.Module:
        one = torch.ones(1, *(1,) * len(self.space.axes), device=self.basis.order.device)
        functions = self.encoder.size // self.space.unknowns
        if self.orthonormal:
            for name in ("reading", "writing"):
                self.register_buffer(name, torch.eye(functions, device=one.device))
        given = dict.fromkeys([*self.problem.ranges, *self.problem.fields], one)
        instance = Instance([one] * len(self.space.relations), given, self.space.mean_shape(one))
        examples = [one.new_ones(1, functions, self.space.unknowns), *self._point_inputs(instance)]
        return Transformer(examples, self.encoder.size, self.settings.operator).to(one.device)

    def _fit_network(self, batches: Sequence[Batch]) -> None:
        outputs = torch.cat([self.encoder.encode(batch.u) for batch in batches])
        if self.orthonormal:
            self._orthonormalise()
            rows = outputs.double().reshape(-1, len(self.writing))
            outputs = torch.linalg.solve(self.writing.double(), rows, left=False)
        inputs = zip(*(self._inputs(batch.instance) for batch in batches), strict=True)
        self.network.fit([torch.cat(parts) for parts in inputs], outputs)

    @torch.no_grad()
    def _orthonormalise(self) -> None:
        """Each learnt function mixes all frequencies, so the large rough part of f hides its smooth part,
        which decides u. In order of smoothness, standardising each coefficient brings that part out.
        """
        assert isinstance(self.encoder, PaperEncoder)
        self.reading.copy_(principal(self.encoder.on_grid("f"), self.basis)[0].inverse())
        mixing, variances = principal(self.encoder.on_grid("u"), self.basis)
        # Halfway between outputs of equal size and outputs that weigh equally in the error.
        scales = ((variances / variances[0]) ** 0.25).clamp(min=_LEAST_SCALE)
        self.writing.copy_(scales[:, None] * mixing)
        from_first_rank(self.reading)
        from_first_rank(self.writing)

    def forward(self, instance: Instance) -> Tensor:
        if not self.uses_network:
            return self.linear(instance)
        return self.encoder.to_basis(self._coefficients(instance))

    def losses(self, batch: Batch) -> tuple[Tensor, Tensor]:
        if self.settings.operator.loss == "relative":
            loss = relative_l2(self(batch.instance), self.basis.coefficients(batch.u)).mean()
        else:
            difference = self._coefficients(batch.instance) - self.encoder.encode(batch.u)
            loss = (difference / self.network.unit).square().mean()
        return loss, loss

    def finish(self, batches: Iterable[Batch]) -> None:
        """The Transformer stays on even where the linear path is better: it is what was asked for."""

    def _coefficients(self, instance: Instance) -> Tensor:
        """Those of u, in the encoder's basis."""
        outputs = self.network(self._inputs(instance))
        return each_unknown(outputs, self.writing) if self.orthonormal else outputs

    def _inputs(self, instance: Instance) -> list[Tensor]:
        """Each (batch, length, columns). The first has a column for each equation's source."""
        sources = [self.encoder.encode_source(instance.data[i], i) for i in range(self.space.unknowns)]
        if self.orthonormal:
            sources = [each_unknown(source, self.reading) for source in sources]
        return [torch.stack(sources, -1), *self._point_inputs(instance)]

    def _point_inputs(self, instance: Instance) -> list[Tensor]:
        """Rows of (coordinates, value) per condition and field, the rim's points, and the parameters."""
        space, count = self.space, len(instance)

        def rows(values: Tensor, face: Place | None) -> Tensor:
            column = values.expand(count, *space.shape_of(face)).reshape(count, -1, 1)
            return torch.cat([space.points(instance, face).expand(count, -1, -1), column], -1)

        conditions = zip(space.relations[space.unknowns :], instance.data[space.unknowns :], strict=True)
        inputs = [rows(values, relation.face) for relation, values in conditions]
        inputs += [rows(instance.given[name], None) for name in self.problem.fields]
        inputs += [space.points(instance, face).expand(count, -1, -1) for face in space.moving_faces]
        inputs += [instance.given[name].reshape(-1, 1, 1).expand(count, 1, 1) for name in self.problem.ranges]
        return inputs
