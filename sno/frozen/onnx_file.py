"""A graph in ONNX's terms. Only this file needs the `export` extra."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from sno import __version__
from sno.frozen.graph import Graph, Node

OPSET, _IR_VERSION = 17, 8  # of 2022, so that older runtimes open the file

_TYPES = {
    torch.float32: onnx.TensorProto.FLOAT,
    torch.float64: onnx.TensorProto.DOUBLE,
    torch.int32: onnx.TensorProto.INT32,
    torch.int64: onnx.TensorProto.INT64,
    torch.bool: onnx.TensorProto.BOOL,
}
_NAMES = {  # the others are capitalised
    "matmul": "MatMul",
    "minimum": "Min",
    "maximum": "Max",
    "isnan": "IsNaN",
    "eq": "Equal",
    "lt": "Less",
    "le": "LessOrEqual",
    "gt": "Greater",
    "ge": "GreaterOrEqual",
    "logical_and": "And",
    "logical_or": "Or",
    "logical_not": "Not",
}
_SINGLE_ONLY = {"cos", "tan", "sinh", "cosh", "asin", "acos", "atan", "asinh", "erf"}  # in ONNX Runtime


def to_onnx(graph: Graph, notes: Mapping[str, str] | None = None) -> bytes:
    writer = _Writer(graph)
    for node in graph.nodes:
        writer.names[node] = writer.write(node)
    for name, node in graph.outputs.items():
        writer.steps.append(helper.make_node("Identity", [writer.names[node]], [name]))
    inputs, outputs = (
        [
            helper.make_tensor_value_info(name, _TYPES[node.dtype], ["batch", *node.shape[1:]])
            for name, node in ends.items()
        ]
        for ends in (graph.inputs, graph.outputs)
    )
    model = helper.make_model(
        helper.make_graph(writer.steps, "sno", inputs, outputs, writer.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=_IR_VERSION,
        producer_name="sno",
        producer_version=__version__,
    )
    helper.set_model_props(model, dict(notes or {}))
    return model.SerializeToString()


class _Writer:
    """Its names start with a slash, as no input's can."""

    def __init__(self, graph: Graph) -> None:
        self.names: dict[Node, str] = {}
        self.steps: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self.batch = self.step("Shape", next(iter(graph.inputs)), end=1)

    def step(self, kind: str, *operands: str, **attributes: Any) -> str:
        name = f"/{len(self.steps)}"  # of the step too, or older runtimes give their fused steps one name
        self.steps.append(helper.make_node(kind, operands, [name], name, **attributes))
        return name

    def constant(self, values: Any, dtype: Any = np.int64) -> str:
        name = f"/constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(values, dtype), name))
        return name

    def lengths(self, shape: Sequence[int]) -> str:
        """With -k as k times the batch size."""
        fixed = self.constant([max(n, 0) for n in shape])
        if min(shape) >= 0:
            return fixed
        return self.step(
            "Add", fixed, self.step("Mul", self.batch, self.constant([max(-n, 0) for n in shape]))
        )

    def write(self, node: Node) -> str:
        operands, options, step = [self.names[x] for x in node.operands], node.options, self.step
        dtype = torch.empty(0, dtype=node.dtype).numpy().dtype
        match node.operation:
            case "input":
                return options[0]
            case "constant":
                return self.constant(options[0].numpy(), None)
            case "tile":
                return step("Tile", *operands, self.lengths([-1 if n < 0 else 1 for n in node.shape]))
            case "expand":
                own = (1,) * (len(node.shape) - len(node.operands[0].shape)) + node.operands[0].shape
                wider = [1 if n == has else n for n, has in zip(node.shape, own, strict=True)]
                return step("Expand", *operands, self.lengths(wider))
            case "reshape":
                return step("Reshape", *operands, self.constant([max(n, -1) for n in node.shape]))
            case "permute":
                return step("Transpose", *operands, perm=options[0])
            case "cast":
                return step("Cast", *operands, to=_TYPES[node.dtype])
            case "cat":
                return step("Concat", *operands, axis=options[0])
            case "slice":
                dim, start, stop, stride = (self.constant([number]) for number in options)
                return step("Slice", *operands, start, stop, dim, stride)
            case "take":
                return step("Gather", *operands, axis=options[0])
            case "sum":
                return step("ReduceSum", *operands, self.constant(options[0]))
            case "amax":
                return step("ReduceMax", *operands, axes=options[0])
            case "softmax":
                return step("Softmax", *operands, axis=options[0])
            case "normalise":  # in the form that ONNX Runtime makes one step of
                mean = step("ReduceMean", step("Pow", *operands, self.constant(2, dtype)), axes=[-1])
                root = step("Sqrt", step("Add", mean, self.constant(options[0], dtype)))
                return step("Mul", step("Div", *operands, root), self.constant([1] * node.shape[-1], dtype))
            case "clamp":
                return step(
                    "Clip", *operands, *("" if x is None else self.constant(x, dtype) for x in options)
                )
            case "convolution":
                stride, padding, dilation, groups = options
                return step(
                    "Conv", *operands, strides=stride, pads=[*padding] * 2, dilations=dilation, group=groups
                )
            case name if name in _SINGLE_ONLY and node.dtype == torch.float64:
                single = step(name.capitalize(), step("Cast", *operands, to=_TYPES[torch.float32]))
                return step("Cast", single, to=_TYPES[node.dtype])
            case name:
                return step(_NAMES.get(name, name.capitalize()), *operands)
