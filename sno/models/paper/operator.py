"""The paper's operator: a Transformer from the source's coefficients and point tokens to u's coefficients."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from sno.models.operator import OperatorTransformer
from sno.models.paper.transformer import Transformer
from sno.problem.domain import RIM, Face
from sno.sampling.sampler import Batch
from sno.spaces.instance import Instance


class PaperOperator(OperatorTransformer):
    """The linear path adds nothing to its prediction. It serves Newton finetuning and the error estimate."""

    network: Transformer

    def _build_network(self) -> nn.Module:
        one = torch.ones(1, *(1,) * len(self.space.axes), device=self.basis.order.device)
        given = dict.fromkeys([*self.problem.ranges, *self.problem.fields], one)
        instance = Instance([one] * len(self.space.relations), given, self.space.mean_shape(one))
        examples = [one.new_ones(1, self.encoder.size, 1), *self._point_inputs(instance)]
        return Transformer(examples, self.encoder.size, self.settings.operator).to(one.device)

    def _fit_network(self, batches: Sequence[Batch]) -> None:
        inputs = zip(*(self._inputs(batch.instance) for batch in batches), strict=True)
        outputs = torch.cat([self.encoder.encode(batch.u) for batch in batches])
        self.network.fit([torch.cat(parts) for parts in inputs], outputs)

    def forward(self, instance: Instance) -> Tensor:
        return self.encoder.to_basis(self.network(self._inputs(instance)))

    def training_step(self, batch: Batch, index: int) -> Tensor:
        difference = self.network(self._inputs(batch.instance)) - self.encoder.encode(batch.u)
        loss = (difference / self.network.unit).square().mean()
        self.log("operator/loss", loss, batch_size=len(batch.u))
        return loss

    def finish(self, batches: Iterable[Batch]) -> None:
        """The Transformer stays on even where the linear path is better: it is what was asked for."""

    def _inputs(self, instance: Instance) -> list[Tensor]:
        """Each (batch, length, columns)."""
        return [self.encoder.encode_source(instance.data[0])[..., None], *self._point_inputs(instance)]

    def _point_inputs(self, instance: Instance) -> list[Tensor]:
        """Rows of (coordinates, value) per condition and field, the rim's points, and the parameters."""
        space, count = self.space, len(instance)

        def rows(values: Tensor, face: Face | None) -> Tensor:
            column = values.expand(count, *space.shape_of(face)).reshape(count, -1, 1)
            return torch.cat([space.points(instance, face).expand(count, -1, -1), column], -1)

        conditions = zip(space.relations[1:], instance.data[1:], strict=True)
        inputs = [rows(values, relation.face) for relation, values in conditions]
        inputs += [rows(instance.given[name], None) for name in self.problem.fields]
        if space.deforms:
            inputs.append(space.points(instance, RIM).expand(count, -1, -1))
        inputs += [instance.given[name].reshape(-1, 1, 1).expand(count, 1, 1) for name in self.problem.ranges]
        return inputs
