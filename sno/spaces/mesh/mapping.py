"""The map from the unmoved mesh to the one that a shape's ranges give."""

import torch
from torch import Tensor

from sno.spaces.mesh.elements import Elements, Trace
from sno.spaces.tensors import Table, once_each


def mapping(elements: Elements, trace: Trace | None, monomials: Tensor) -> dict[str, Tensor]:
    """(1 or batch, points) for each name that describes it, at the nodes or on a trace."""
    d, like = len(elements.names), monomials
    points, slopes = (torch.tensordot(monomials, one.like(like), 1) for one in modes(elements, trace))
    rows = slopes.unbind(1)  # of dx/dX
    if d == 2:
        cofactors = [rows[1 - i].flip(1) * like.new_tensor([[1], [-1]]) * (-1) ** i for i in range(2)]
    else:
        cofactors = [torch.linalg.cross(rows[i - 2], rows[i - 1], dim=1) for i in range(3)]
    volume = (rows[0] * cofactors[0]).sum(1)
    found = {"volume": volume} | {f"point {i}": points[:, i] for i in range(d)}
    found |= {f"turn {j} {i}": cofactors[i][:, j] / volume for i in range(d) for j in range(d)}
    if trace is not None:
        normals = torch.stack([(own * _normals(trace).like(like)).sum(1) for own in cofactors])
        found["area"] = normals.square().sum(0).sqrt()
        found |= {f"normal {i}": normals[i] / found["area"] for i in range(d)}
    return found


@once_each
def _normals(trace: Trace) -> Table:
    return Table(trace.normals.T)


@once_each
def modes(elements: Elements, trace: Trace | None) -> tuple[Table, Table]:
    """Per monomial, at the nodes or on a trace: the points (d, n), and their slopes dx/dX (d, d, n)."""
    points = torch.from_numpy(elements.element.table @ elements.shapes).flatten(1, 2).mT
    along_edges = elements.along_edges(points)
    slopes = torch.stack([elements.turned(along_edges, column) for column in range(points.shape[1])], 2)
    points, slopes = (trace.restrict(values) if trace else values for values in (points, slopes))
    return Table(points.numpy()), Table(slopes.numpy())
