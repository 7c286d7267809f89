"""Turns a function into a graph by watching it run.

Whatever does not depend on the inputs becomes a constant, and so does whatever is detached from them. Runs
at two batch sizes show which lengths grow with the batch; torch's own tracers fix it at each `len(x)`.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from sno.frozen.graph import BINARY, COMPARISONS, UNARY, Function, Graph, Node, Tensors, Unfreezable
from sno.frozen.merge import merged
from sno.frozen.rewrites import REWRITES
from sno.frozen.simplify import simplified

_RESHAPES = {"view", "reshape", "_unsafe_view", "squeeze", "unsqueeze", "flatten", "unflatten"}
_COPIES = {"clone", "contiguous", "alias", "to", "_to_copy", "type_as", "resolve_conj", "resolve_neg"}
_FACTORIES = {f"new_{x}" for x in ("zeros", "ones", "full", "empty")} | {"detach", "lift_fresh"}
_FACTORIES |= {f"{x}_like" for x in ("zeros", "ones", "full", "empty")}
_TOLERANCE = 1e-3  # of an output's size: a lost dependence shows far above it, and rounding far below


def record(function: Function, examples: Tensors) -> Graph:
    """`examples` has a few instances that differ. The graph is checked on them. Raises `Unfreezable`."""
    with torch.no_grad():
        expected = function(examples)  # which also fills the function's caches with ordinary tensors
    runs = [_watched(function, {name: x[[0] * count] for name, x in examples.items()}) for count in (2, 3)]
    graph = simplified(merged(*runs))
    for rows in (slice(None), slice(-1, None)):
        with torch.no_grad():
            found = graph({name: x[rows] for name, x in examples.items()})
        if not all(agree(found[name], values[rows]) for name, values in expected.items()):
            raise Unfreezable("a part of it is computed outside torch, or depends on the values")
    return graph


def agree(found: Tensor, expected: Tensor, tolerance: float = _TOLERANCE) -> bool:
    if found.shape != expected.shape or not torch.equal(found.isnan(), expected.isnan()):
        return False
    gap, size = ((x.double().nan_to_num()).norm() for x in (found.double() - expected.double(), expected))
    return bool(gap <= tolerance * size)


def _watched(function: Function, inputs: Tensors) -> Graph:
    recorder = _Recorder()
    nodes = {name: recorder.bind(x, _node("input", (), (name,), x)) for name, x in inputs.items()}
    # In inference mode, a product or a norm arrives whole and not in its parts.
    with torch.inference_mode(), recorder:
        outputs = function(inputs)
    return Graph(nodes, {name: recorder.operand(x) for name, x in outputs.items()})


def _node(operation: str, operands: Sequence[Node], options: Sequence[Any], result: Tensor) -> Node:
    return Node(operation, tuple(operands), tuple(options), tuple(result.shape), result.dtype)


def _tensors(values: Any) -> Iterator[Tensor]:
    for value in values if isinstance(values, list | tuple) else [values]:
        yield from (
            [value] if isinstance(value, Tensor) else _tensors(value) if isinstance(value, list) else ()
        )


class _Recorder(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self._clock = itertools.count()
        self._bound: dict[int, tuple[Tensor, Node | None, int]] = {}  # by id; None is a constant
        self._written: dict[int, tuple[Tensor, Node, int]] = {}  # by storage

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # torch would import its compiler, which takes seconds

    def bind(self, tensor: Tensor, node: Any) -> Any:
        self._bound[id(tensor)] = tensor, node, next(self._clock)
        return node

    def _find(self, tensor: Tensor) -> Node | None:
        _, node, time = self._bound.get(id(tensor), (None, None, -1))
        view, written, when = self._written.get(tensor.untyped_storage().data_ptr(), (tensor, None, -1))
        if written is None or when < time:
            return node
        same = (view.data_ptr(), view.numel()) == (tensor.data_ptr(), tensor.numel())
        if not (same and view.is_contiguous() and tensor.is_contiguous()):
            raise Unfreezable("it writes into a part of a tensor")
        return _node("reshape", [written], (), tensor)

    def operand(self, value: Any, dtype: torch.dtype | None = None, spread: int = 0) -> Node:
        """An operation that broadcasts the first `spread` axes gets a constant without its repeats."""
        if isinstance(value, Tensor) and (node := self._find(value)) is not None:
            return node if dtype in (None, node.dtype) else Node("cast", (node,), (dtype,), node.shape, dtype)
        value = value.detach() if isinstance(value, Tensor) else torch.tensor(value, dtype=dtype)
        value = value[tuple(slice(None if stride else 1) for stride in value.stride()[:spread])]
        return _node("constant", (), (value := value.to(dtype or value.dtype),), value)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = func.overloadpacket.__name__, kwargs or {}
        moving = [self._find(x) is not None for x in _tensors([*args, *kwargs.values()])]
        if name in _FACTORIES or not any(moving[:1] if name in _COPIES else moving):
            result = func(*args, **kwargs)
            for tensor in _tensors(result):
                if tensor.untyped_storage().data_ptr() in self._written and self._known(tensor) is None:
                    self.bind(tensor, None)
            return result
        if name.endswith("_") and not name.endswith("__"):
            return self._in_place(getattr(torch.ops.aten, name[:-1]), args, kwargs)
        if "out" in kwargs:
            raise Unfreezable("it writes into a given tensor")
        rewritten = self._rewritten(name, args, kwargs, moving)
        if rewritten is not NotImplemented:
            return rewritten
        if (describe := getattr(self, f"_{_KINDS.get(name, '')}", None)) is None:
            with self:
                result = func.decompose(*args, **kwargs)
            if result is NotImplemented:
                raise Unfreezable(f"it uses torch's {name}")
            return result
        result = func(*args, **kwargs)
        if result is not args[0]:
            self.bind(result, describe(name, result, *args, **kwargs))
        return result

    def _known(self, tensor: Tensor) -> Node | None:
        return self._bound.get(id(tensor), (None, None))[1]

    def _in_place(self, functional: Any, args: Any, kwargs: Any) -> Tensor:
        target = args[0]
        before = target if self._find(target) else target.clone()
        with self:
            result = functional(before, *args[1:], **kwargs)
        node = self.operand(result, target.dtype)
        self._written[target.untyped_storage().data_ptr()] = target.copy_(result), node, next(self._clock)
        self.bind(target, node)
        return target

    def _rewritten(self, name: str, args: Any, kwargs: Any, moving: Sequence[bool]) -> Any:
        with self:
            if name in ("add", "sub") and kwargs.get("alpha", 1) != 1:
                return getattr(torch, name)(args[0], args[1] * kwargs["alpha"])
            if name == "rms_norm" and len(args[1]) == 1 and (len(args) < 3 or args[2] is None):
                return NotImplemented  # the graph's own
            if name == "masked_fill" and moving[1]:
                return torch.where(args[1], args[2], args[0])
            if name == "matmul" and 1 in (args[0].ndim, args[1].ndim):
                left, right = args
                return (left @ right[:, None])[..., 0] if right.ndim == 1 else (left[None] @ right)[..., 0, :]
            if name == "convolution" and args[2] is not None:
                bias = args[2].reshape(-1, *[1] * (args[0].ndim - 2))
                return torch.ops.aten.convolution(*args[:2], None, *args[3:]) + bias
            return REWRITES[name](*args, **kwargs) if name in REWRITES else NotImplemented

    # Each of these gives the node for a result.

    def _reshape(self, name: str, result: Tensor, x: Tensor, *_: Any) -> Node:
        return _node("reshape", [self.operand(x)], (), result)

    def _copy(self, name: str, result: Tensor, x: Tensor, *_: Any, **__: Any) -> Node:
        return self.operand(x, result.dtype)

    def _expand(self, name: str, result: Tensor, x: Tensor, *_: Any, **__: Any) -> Node:
        return self._filled(self.operand(x), result)

    def _filled(self, node: Node, result: Tensor) -> Node:
        return node if node.shape == result.shape else _node("expand", [node], (), result)

    def _permute(self, name: str, result: Tensor, x: Tensor, order: Sequence[int]) -> Node:
        return _node(name, [self.operand(x)], [tuple(dim % x.ndim for dim in order)], result)

    def _slice(self, name: str, result: Tensor, x: Tensor, dim: int = 0, *ends: Any) -> Node:
        if result.shape == x.shape:
            return self.operand(x)
        span = slice(*ends, *[None] * (3 - len(ends))).indices(x.shape[dim])
        return _node(name, [self.operand(x)], (dim % x.ndim, *span), result)

    def _cat(self, name: str, result: Tensor, parts: Sequence[Tensor], dim: int = 0) -> Node:
        nodes = [self.operand(part, result.dtype) for part in parts if part.numel()]
        return nodes[0] if len(nodes) == 1 else _node(name, nodes, [dim % result.ndim], result)

    def _take(self, name: str, result: Tensor, x: Tensor, dim: int, index: Tensor) -> Node:
        if self._find(index) is None and len(index):
            first = int(index[0])
            if torch.equal(index, first + torch.arange(len(index))):
                return self._slice("slice", result, x, dim, first, first + len(index))
        return _node("take", [self.operand(x), self.operand(index, torch.int64)], [dim % x.ndim], result)

    def _pointwise(self, name: str, result: Tensor, *values: Any, alpha: int = 1) -> Node:
        dtypes: list[Any] = [torch.result_type(*values) if name in COMPARISONS else result.dtype] * len(
            values
        )
        if name in ("where", "isnan"):
            dtypes[0] = None
        nodes = [self.operand(x, dtype, result.ndim) for x, dtype in zip(values, dtypes, strict=True)]
        shape = tuple(torch.broadcast_tensors(*(torch.empty(()).expand(x.shape) for x in nodes))[0].shape)
        return self._filled(Node(name, tuple(nodes), (), shape, result.dtype), result)

    def _matmul(self, name: str, result: Tensor, left: Tensor, right: Tensor) -> Node:
        nodes = [self.operand(x, None, x.ndim - 2) for x in (left, right)]
        stacks = torch.broadcast_tensors(*(torch.empty(()).expand(x.shape[:-2]) for x in nodes))[0].shape
        return self._filled(Node(name, tuple(nodes), (), (*stacks, *result.shape[-2:]), result.dtype), result)

    def _clamp(self, name: str, result: Tensor, x: Tensor, low: Any = None, high: Any = None) -> Node:
        if isinstance(low, Tensor) or isinstance(high, Tensor):
            raise Unfreezable("it clamps between tensors")
        return _node(name, [self.operand(x)], (low, high), result)

    def _normalise(
        self, name: str, result: Tensor, x: Tensor, _: Any, __: Any = None, eps: Any = None
    ) -> Node:
        return _node(
            "normalise", [self.operand(x)], [torch.finfo(x.dtype).eps if eps is None else eps], result
        )

    def _softmax(self, name: str, result: Tensor, x: Tensor, dim: int, *_: Any) -> Node:
        return _node("softmax", [self.operand(x, result.dtype)], [dim % x.ndim], result)

    def _reduce(self, name: str, result: Tensor, x: Tensor, dims: Any = None, *_: Any, **__: Any) -> Node:
        dims = tuple(sorted(dim % x.ndim for dim in dims or range(x.ndim)))
        shape = tuple(1 if dim in dims else n for dim, n in enumerate(x.shape))
        kept = Node(name, (self.operand(x, result.dtype),), (dims,), shape, result.dtype)
        return _node("reshape", [kept], (), result)

    def _convolution(self, name: str, result: Tensor, x: Tensor, kernel: Tensor, *options: Any) -> Node:
        _, stride, padding, dilation, transposed, _, groups = options
        if transposed:
            raise Unfreezable("it uses a transposed convolution")
        return _node(
            name, [self.operand(x), self.operand(kernel)], (stride, padding, dilation, groups), result
        )


_KINDS = {
    **dict.fromkeys(_RESHAPES, "reshape"),
    **dict.fromkeys(_COPIES, "copy"),
    **dict.fromkeys((*UNARY, *BINARY, "isnan", "logical_not", "where"), "pointwise"),
    **{
        name: name
        for name in ("expand", "permute", "slice", "cat", "matmul", "clamp", "softmax", "convolution")
    },
    **dict.fromkeys(("sum", "amax"), "reduce"),
    "index_select": "take",
    "rms_norm": "normalise",
    "_softmax": "softmax",
}
