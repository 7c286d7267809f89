"""Fewer steps for the same result. On one small instance, a step's overhead is most of its time."""

from collections import Counter
from dataclasses import replace

import torch
from torch import Tensor

from sno.frozen.graph import BINARY, UNARY, Graph, Node, constant

_SMALL = 15_000  # multiplications that take about as long as one more step
_PASSES = 8
_POINTWISE = {*BINARY, *UNARY, "clamp"}


def simplified(graph: Graph) -> Graph:
    for _ in range(_PASSES):
        before, graph = len(graph.nodes), _Pass(graph).result()
        if len(graph.nodes) == before:
            break
    return graph


class _Pass:
    """Each rule gives a node in place of the one that it is shown, or None."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.known = graph, dict[tuple, Node]()
        self.uses = Counter([*(x for node in graph.nodes for x in node.operands), *graph.outputs.values()])
        self.rules = (
            _idle,
            _layout,
            _power,
            _untiled,
            self._scaled,
            self._chained,
            self._moved,
        )

    def result(self) -> Graph:
        new: dict[Node, Node] = {}
        for node in self.graph.nodes:
            new[node] = (
                self.settled(replace(node, operands=tuple(new[x] for x in node.operands)))
                if node.operands
                else node
            )
            self.uses[new[node]] += self.uses[node] * (new[node] is not node)
        return Graph(self.graph.inputs, {name: new[node] for name, node in self.graph.outputs.items()})

    def settled(self, node: Node) -> Node:
        for rule in self.rules:
            if (better := rule(node)) is not None:
                return better if better in self.uses or not better.operands else self.settled(better)
        key = node.operation, node.operands, repr(node.options), node.shape
        return self.known.setdefault(key, node)  # equal steps are taken once

    def _alone(self, node: Node) -> bool:
        return self.uses[node] <= 1

    def _scaled(self, node: Node) -> Node | None:
        """A number goes into the constant of the product before or after it."""
        if (own := _factor(node)) is not None and self._alone(own[0]):
            (inner, factor), scaled = own, None
        elif node.operation in ("matmul", "mul") and (side := _constant_side(node)) is not None:
            if (own := _factor(node.operands[1 - side])) is None or node.operands[side].size > 4 * _SMALL:
                return None
            inner, factor, scaled = node, own[1], own[0]
        else:
            return None
        if inner.operation not in ("matmul", "mul") or (side := _constant_side(inner)) is None:
            return None
        if inner.operands[side].size > 4 * _SMALL:  # a copy of a large one would cost more
            return None
        pair = constant(inner.operands[side].options[0] * factor), scaled or inner.operands[1 - side]
        return replace(inner, operands=pair[::-1] if side else pair)

    def _chained(self, node: Node) -> Node | None:
        """Two constant matrices on the last axis as one."""
        if not node.operands or (second := _matrix(node)) is None:
            return None
        inner = node.operands[0]
        if inner.operation != node.operation and "matmul" not in (inner.operation, node.operation):
            return None
        if (first := _matrix(inner)) is None:
            return None
        rows = node.size // node.shape[-1]
        before = _work(node) + (_work(inner) + _SMALL) * self._alone(inner)
        if rows * len(first) * second.shape[1] > before + (0 if self._alone(inner) else _SMALL / 2):
            return None
        both = constant((first.double() @ second.double()).to(node.dtype))
        return Node("matmul", (inner.operands[0], both), (), node.shape, node.dtype)

    def _moved(self, node: Node) -> Node | None:
        """A step between two changes of layout that undo each other needs neither."""
        if node.operation == "softmax" and node.operands[0].operation == "permute" and node.size < 2000:
            turned = node.operands[0]
            source, options = turned.operands[0], (turned.options[0][node.options[0]],)
            inner = self.settled(Node("softmax", (source,), options, source.shape, node.dtype))
            return replace(turned, operands=(inner,))
        if node.operation not in (*_POINTWISE, "matmul", "softmax", "permute") or 1 not in node.shape[1:-2]:
            return None
        # An axis of length 1, as of a single head, is taken out and put back after the step.
        back = len(node.shape) - node.shape.index(1, 1)
        dim, options = len(node.shape) - back, node.options
        if node.operation == "permute":
            if options[0][dim] != dim:
                return None
            options = (tuple(axis - (axis > dim) for axis in options[0] if axis != dim),)
        elif node.operation == "softmax":
            if options[0] == dim:
                return None
            options = (options[0] - (options[0] > dim),)
        if not all(x.fixed or x.operation == "reshape" for x in node.operands):
            return None
        operands = [self._reshaped(x, _without(x.shape, back)) for x in node.operands]
        inner = Node(node.operation, tuple(operands), options, _without(node.shape, back), node.dtype)
        return _reshape(self.settled(inner), node.shape)

    def _reshaped(self, node: Node, shape: tuple[int, ...]) -> Node:
        if node.operation == "constant":
            return constant(node.options[0].reshape(shape))
        return self.settled(_reshape(node, shape))


def _without(shape: tuple[int, ...], back: int) -> tuple[int, ...]:
    return shape if len(shape) < back else (*shape[:-back], *shape[len(shape) - back + 1 :])


def _reshape(node: Node, shape: tuple[int, ...]) -> Node:
    return Node("reshape", (node,), (), shape, node.dtype)


def _constant_side(node: Node) -> int | None:
    return next((side for side, x in enumerate(node.operands) if x.operation == "constant"), None)


def _factor(node: Node) -> tuple[Node, float] | None:
    """For a node that is another times a number."""
    if node.operation not in ("mul", "div") or (side := _constant_side(node)) is None:
        return None
    number, other = node.operands[side], node.operands[1 - side]
    if number.size != 1 or other.shape != node.shape or not node.dtype.is_floating_point:
        return None
    value = float(number.options[0])
    if node.operation == "div" and not (side and value):
        return None
    return other, value if node.operation == "mul" else 1 / value


def _work(node: Node) -> int:
    return node.size * node.operands[0].shape[-1] * (node.operation == "matmul")


def _matrix(node: Node) -> Tensor | None:
    """For a node that is its first operand times a small matrix."""
    if node.operation not in ("matmul", "take") or _constant_side(node) != 1 or node.shape[-1] < 0:
        return None
    length, values = node.operands[0].shape[-1], node.operands[1].options[0]
    if not (0 < length * node.shape[-1] < 4 * _SMALL and node.dtype.is_floating_point):
        return None
    if node.operation == "matmul":
        return values if values.ndim == 2 else None
    return torch.eye(length, dtype=node.dtype)[:, values] if node.options[0] == len(node.shape) - 1 else None


def _idle(node: Node) -> Node | None:
    if node.operation not in ("add", "sub", "mul", "div"):
        return None
    neutral = node.operation in ("mul", "div")
    for kept, idle in (node.operands, node.operands[::-1])[: 1 + (node.operation in ("add", "mul"))]:
        if idle.operation == "constant" and kept.shape == node.shape and (idle.options[0] == neutral).all():
            return kept
    return None


def _layout(node: Node) -> Node | None:
    first = node.operands[0]
    if node.operation == "permute":
        (order,) = node.options
        if first.operation == "permute":
            return replace(
                node, operands=first.operands, options=(tuple(first.options[0][x] for x in order),)
            )
        moved = [dim for dim in order if first.shape[dim] != 1]
        return _reshape(first, node.shape) if moved == sorted(moved) else None
    if node.operation == "reshape" and first.operation == "reshape":
        return replace(node, operands=first.operands)
    if node.operation == "reshape" and first.operation == "slice" and first.shape[0] == 1:
        # One of several channels, each of which holds all the instances.
        source, (dim, start, *_) = first.operands[0], first.options
        if dim == 0 and source.shape[0] > 1:
            channels = _reshape(source, (source.shape[0], *node.shape))
            return Node(
                "take",
                (_layout(channels) or channels, constant(torch.tensor(start))),
                (0,),
                node.shape,
                node.dtype,
            )
    return first if node.operation == "reshape" and first.shape == node.shape else None


def _power(node: Node) -> Node | None:
    """A general power takes a logarithm."""
    if node.operation != "pow" or _constant_side(node) != 1 or node.operands[1].shape:
        return None
    base, power = node.operands[0], float(node.operands[1].options[0])
    square = replace(node, operation="mul", operands=(base, base))
    return {2.0: square, 3.0: replace(square, operands=(square, base))}.get(power)


def _untiled(node: Node) -> Node | None:
    """A constant that is repeated for each instance, where the other operand brings the batch anyway."""
    for side, operand in enumerate(node.operands if node.operation in (*BINARY, "matmul") else ()):
        if operand.operation == "tile" and -1 in operand.shape:
            back, other = len(operand.shape) - operand.shape.index(-1), node.operands[1 - side]
            if len(other.shape) >= back > 2 * (node.operation == "matmul") and other.shape[-back] == -1:
                return replace(node, operands=(other, *operand.operands)[:: 1 if side else -1])
    return None
