"""One graph with a free batch size, from its runs on two and on three instances."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from sno.frozen.graph import Graph, Node, Unfreezable, constant

_BY_BATCH = "its steps depend on the size of the batch"


def merged(two: Graph, three: Graph) -> Graph:
    if [node.operation for node in two.nodes] != [node.operation for node in three.nodes]:
        raise Unfreezable(_BY_BATCH)
    free = {node: replace(node, shape=(-1, *node.shape[1:])) for node in two.inputs.values()}
    known: dict[Any, Node] = {}  # each constant is stored once
    for node, other in zip(two.nodes, three.nodes, strict=True):
        if node.operation == "input":
            continue
        shape = _shape(node, other)
        if node.operation == "constant":
            value = node.options[0]
            key: Any = value.item() if not shape else value.data_ptr(), shape, value.stride(), value.dtype
            free[node] = known[key] = known.get(key) or _constant(value, other.options[0], shape)
            continue
        if node.options != other.options:
            raise Unfreezable(_BY_BATCH)
        free[node] = replace(node, operands=tuple(free[x] for x in node.operands), shape=shape)
    return Graph(*({name: free[node] for name, node in ends.items()} for ends in (two.inputs, two.outputs)))


def _shape(node: Node, other: Node) -> tuple[int, ...]:
    pairs = list(zip(node.shape, other.shape, strict=False))
    growing = [(a, b) for a, b in pairs if a != b]
    if len(node.shape) != len(other.shape) or len(growing) > 1 or any(3 * a != 2 * b for a, b in growing):
        raise Unfreezable(_BY_BATCH)
    return tuple(a if a == b else -a // 2 for a, b in pairs)


def _constant(two: Tensor, three: Tensor, shape: tuple[int, ...]) -> Node:
    node = constant(two[tuple(slice(abs(n)) for n in shape)])
    (one,) = node.options
    if node.shape != shape or two.data_ptr() != three.data_ptr():
        repeated = one.repeat([3 if n < 0 else 1 for n in shape]).double().nan_to_num(0, 0, 0)
        if (repeated - three.double().nan_to_num(0, 0, 0)).norm() > 1e-4 * repeated.norm():
            raise Unfreezable(_BY_BATCH)
    if node.shape == shape:
        return node
    return Node("tile", (node,), (), shape, one.dtype)
