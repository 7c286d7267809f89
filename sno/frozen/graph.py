"""A straight-line program over a few tensor operations."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

Tensors = Mapping[str, Tensor]
Function = Callable[[Tensors], Tensors]  # every tensor has the batch as its first axis

_ANGULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh")
UNARY = (*_ANGULAR, "neg", "abs", "sign", "sqrt", "reciprocal", "exp", "log", "erf", "sigmoid", "relu")
COMPARISONS = ("eq", "lt", "le", "gt", "ge", "logical_and", "logical_or")
BINARY = ("add", "sub", "mul", "div", "pow", "minimum", "maximum", *COMPARISONS)

_OPERATIONS: dict[str, Callable[..., Tensor]] = {
    **{name: getattr(torch, name) for name in (*UNARY, *BINARY, "isnan", "logical_not", "matmul", "where")},
    **{name: getattr(torch, name) for name in ("permute", "clamp", "softmax")},
    "cast": Tensor.to,
    "cat": lambda *parts: torch.cat(parts[:-1], parts[-1]),
    "slice": lambda x, dim, start, stop, step: x[(slice(None),) * dim + (slice(start, stop, step),)],
    "take": lambda x, index, dim: x.index_select(dim, index) if index.ndim else x.select(dim, int(index)),
    "normalise": lambda x, eps: torch.nn.functional.rms_norm(x, x.shape[-1:], eps=eps),
    "sum": lambda x, dims: x.sum(dims, keepdim=True),
    "amax": lambda x, dims: x.amax(dims, keepdim=True),
    "convolution": lambda x, kernel, stride, padding, dilation, groups: torch.convolution(
        x, kernel, None, stride, padding, dilation, False, [0] * len(stride), groups
    ),
}
_MOVES = {"reshape", "permute", "cast", "cat", "slice", "take", "sum", "expand", "tile", "neg", "add", "sub"}
_OVERHEAD, _PER_VALUE = 8000, 6  # of an operation, in multiplications of a matrix product


class Unfreezable(Exception):
    """The function is no fixed graph. The message completes "It cannot be frozen, since ..."."""


@dataclass(frozen=True, eq=False)
class Node:
    """In `shape`, -k stands for k times the batch size. A constant has its value as its one option."""

    operation: str
    operands: tuple["Node", ...]
    options: tuple[Any, ...]
    shape: tuple[int, ...]
    dtype: torch.dtype

    @property
    def size(self) -> int:
        """For one instance."""
        return abs(math.prod(self.shape))

    @property
    def fixed(self) -> bool:
        return self.operation in ("constant", "tile")


def constant(values: Tensor) -> Node:
    with torch.inference_mode(False):
        own = values.clone(memory_format=torch.contiguous_format)
    return Node("constant", (), (own,), tuple(own.shape), own.dtype)


class Graph:
    """`nodes` holds what the outputs need, each after its operands."""

    def __init__(self, inputs: Mapping[str, Node], outputs: Mapping[str, Node]) -> None:
        self.nodes = in_order(list(outputs.values()))  # first, so that pickle need not recurse through them
        self.inputs, self.outputs = dict(inputs), dict(outputs)
        last = {operand: node for node in self.nodes for operand in node.operands}
        self._spent = {  # freed as the run goes
            node: [x for x in dict.fromkeys(node.operands) if last[x] is node and x not in outputs.values()]
            for node in self.nodes
        }

    def __call__(self, inputs: Tensors) -> dict[str, Tensor]:
        """In torch, with gradients."""
        values = {node: inputs[name] for name, node in self.inputs.items()}
        batch = len(next(iter(values.values())))
        for node in self.nodes:
            operation, operands = node.operation, [values[operand] for operand in node.operands]
            if operation in _OPERATIONS:
                values[node] = _OPERATIONS[operation](*operands, *node.options)
            elif operation == "constant":
                values[node] = node.options[0]
            elif operation == "reshape":
                values[node] = operands[0].reshape([max(n, -1) for n in node.shape])
            elif operation == "tile":
                values[node] = operands[0].repeat([batch if n < 0 else 1 for n in node.shape])
            elif operation == "expand":
                values[node] = operands[0].expand([-n * batch if n < 0 else n for n in node.shape])
            for operand in self._spent[node]:
                del values[operand]
        return {name: values[node] for name, node in self.outputs.items()}

    @property
    def affine(self) -> bool:
        def keeps(node: Node) -> bool:
            moving = [not operand.fixed for operand in node.operands]
            if node.operation in ("mul", "matmul", "convolution"):
                return not all(moving)
            if node.operation == "div":
                return not moving[1]
            return node.operation in _MOVES or not any(moving)

        return all(map(keeps, self.nodes))

    @property
    def cost(self) -> float:
        """Roughly, of one instance alone, in multiplications."""

        def own(node: Node) -> float:
            if node.operation == "constant":  # it has to come from memory
                return 2 * node.size
            if node.operation == "matmul":
                return _OVERHEAD + node.size * node.operands[0].shape[-1]
            return _OVERHEAD + _PER_VALUE * node.size * (node.operation != "reshape")

        return sum(map(own, self.nodes))


def in_order(outputs: Sequence[Node]) -> list[Node]:
    done: dict[Node, None] = {}
    waiting = list(outputs)
    while waiting:  # a network is too deep for recursion
        if lacking := [operand for operand in waiting[-1].operands if operand not in done]:
            waiting += lacking
        else:
            done[waiting.pop()] = None
    return list(done)
