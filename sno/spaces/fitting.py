"""Least-squares fits, on a space's own nodes, of values on a finer grid."""

import numpy as np
from torch import Tensor

from sno.spaces.instance import Instance
from sno.spaces.space import Space
from sno.spaces.tensors import Table, once_each, transform


def fitted(space: Space, instance: Instance, inner: Space, outer: Space) -> Instance:
    """`instance` has its conditions on the grid `outer`, and all else on `inner`."""

    def down(values: Tensor, source: Space) -> Tensor:
        tables = zip(values.shape[1:], fitting(space, source), strict=True)
        return transform(values, [table if n == table.array.shape[1] else None for n, table in tables])

    return Instance(
        [
            down(x, outer if one.face else inner)
            for one, x in zip(space.relations, instance.data, strict=True)
        ],
        {name: down(values, inner) for name, values in instance.given.items()},
        {name: down(values, inner) for name, values in instance.shape.items()},
    )


@once_each
def fitting(space: Space, source: Space) -> list[Table]:
    tables = []
    for own, free, fine in zip(space.axes, space.refined(1).axes, source.axes, strict=True):
        values, table = own.fit_functions(free, fine.nodes)
        weighted = values.T * fine.weights
        tables.append(Table(table @ np.linalg.pinv(weighted @ values, 1e-10, hermitian=True) @ weighted))
    return tables
