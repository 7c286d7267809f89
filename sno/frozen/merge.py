"""One graph with a free batch size, from its runs on two and on three instances."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from sno.frozen.graph import BINARY, Graph, Node, Unfreezable

_BY_BATCH = "its steps depend on the size of the batch"


def merged(two: Graph, three: Graph) -> Graph:
    if [node.operation for node in two.nodes] != [node.operation for node in three.nodes]:
        raise Unfreezable(_BY_BATCH)
    free = {node: replace(node, shape=(-1, *node.shape[1:])) for node in two.inputs.values()}
    known: dict[Any, Node] = {}  # equal steps are taken once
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
        new = _simplified(replace(node, operands=tuple(free[x] for x in node.operands), shape=shape))
        key = new.operation, new.operands, repr(new.options), new.shape
        free[node] = new if new.fixed or new.operation == "input" else known.setdefault(key, new)
    return Graph(*({name: free[node] for name, node in ends.items()} for ends in (two.inputs, two.outputs)))


def _shape(node: Node, other: Node) -> tuple[int, ...]:
    pairs = list(zip(node.shape, other.shape, strict=False))
    growing = [(a, b) for a, b in pairs if a != b]
    if len(node.shape) != len(other.shape) or len(growing) > 1 or any(3 * a != 2 * b for a, b in growing):
        raise Unfreezable(_BY_BATCH)
    return tuple(a if a == b else -a // 2 for a, b in pairs)


def _constant(two: Tensor, three: Tensor, shape: tuple[int, ...]) -> Node:
    with torch.inference_mode(False):
        one = two[tuple(slice(abs(n)) for n in shape)].clone(memory_format=torch.contiguous_format)
    node = Node("constant", (), (one,), tuple(one.shape), one.dtype)
    if node.shape != shape or two.data_ptr() != three.data_ptr():
        repeated = one.repeat([3 if n < 0 else 1 for n in shape]).double().nan_to_num(0, 0, 0)
        if (repeated - three.double().nan_to_num(0, 0, 0)).norm() > 1e-4 * repeated.norm():
            raise Unfreezable(_BY_BATCH)
    if node.shape == shape:
        return node
    return Node("tile", (node,), (), shape, one.dtype)


def _simplified(node: Node) -> Node:
    first = node.operands[0]
    if node.operation == "permute":
        (order,) = node.options
        if first.operation == "permute":
            order, first = tuple(first.options[0][dim] for dim in order), first.operands[0]
        moved = [dim for dim in order if first.shape[dim] != 1]
        if moved != sorted(moved):
            return replace(node, operands=(first,), options=(order,))
        node = replace(node, operation="reshape")
    if node.operation == "reshape":
        source = first.operands[0] if first.operation == "reshape" else first
        lengths = tuple(max(n, -1) for n in node.shape)
        return source if source.shape == node.shape else replace(node, operands=(source,), options=(lengths,))
    if node.operation in (*BINARY, "matmul"):
        node = replace(node, operands=tuple(_untiled(x, node) for x in node.operands))
    if node.operation in ("add", "sub", "mul", "div"):
        for kept, idle in (node.operands, node.operands[::-1])[: 1 + (node.operation in ("add", "mul"))]:
            neutral = node.operation in ("mul", "div")
            if (
                idle.operation == "constant"
                and kept.shape == node.shape
                and (idle.options[0] == neutral).all()
            ):
                return kept
    if node.operation == "pow" and node.operands[1].operation == "constant" and not node.operands[1].shape:
        power = float(node.operands[1].options[0])
        if power in (2, 3):  # a general power takes a logarithm
            square = replace(node, operation="mul", operands=(first, first))
            return square if power == 2 else replace(square, operands=(square, first))
    return node


def _untiled(operand: Node, user: Node) -> Node:
    """A constant that is repeated for each instance, where the other operand brings the batch anyway."""
    if operand.operation != "tile" or -1 not in operand.shape:
        return operand
    back = len(operand.shape) - operand.shape.index(-1)
    brought = any(not x.fixed and len(x.shape) >= back and x.shape[-back] == -1 for x in user.operands)
    return operand.operands[0] if brought and (user.operation != "matmul" or back > 2) else operand
