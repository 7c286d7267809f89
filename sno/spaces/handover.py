"""Starting one window in time from the state that the one before has reached."""

from dataclasses import replace

from torch import Tensor

from sno.problem.domain import START
from sno.problem.expressions import evaluate
from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import Table, along


def hand_over(space: Space, u: Tensor, before: Instance, after: Instance, elapsed: float) -> Instance:
    """`after`, started from the state of u, the solution of `before`, `elapsed` into its window."""
    axis = space.axis_of(START)
    moment = Table(space.axes[axis].interpolation(space.axes[axis].nodes[:1] + elapsed)).like(u)
    before = before.to(u.dtype)
    whole = space.lookup(None, space.state(u, before.shape), before.given, before.shape, u)

    def then(name: str) -> Tensor:
        values = whole(name)
        return along(values, moment, axis) if values.shape[axis + 1] > 1 else values

    data = [
        evaluate(relation.expression, then) if relation.face == START else values
        for relation, values in zip(space.relations, after.data, strict=True)
    ]
    return replace(after, data=data)  # type: ignore[arg-type]
