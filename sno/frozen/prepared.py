"""A frozen function as users call and export it."""

import functools
import importlib.util
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError, suggestion
from sno.formats.write import atomic_path, check_writable
from sno.frozen.affine import cheapest
from sno.frozen.graph import Function, Graph, Tensors, Unfreezable
from sno.frozen.record import record

_CHUNK_VALUES = 600_000  # in the largest intermediate result, so that a chunk stays in the cache
_MOST_ROWS = 128  # beyond a chunk, where large matrices would be read too often


class Prepared:
    """Any function, such as a torch module, from a mapping of named tensors to another.

    `examples` are a few instances that differ, in float32 and with the batch first. They give each input's
    shape, and the graph is checked on them. A call returns the first output, and `named` all of them.
    A function that cannot be frozen is called as it is, and `obstacle` says why.
    """

    def __init__(
        self,
        function: Function,
        examples: Tensors,
        notes: Mapping[str, str] | None = None,
        obstacle: str = "",
    ) -> None:
        self.shapes = {name: tuple(values.shape[1:]) for name, values in examples.items()}
        self.obstacle, self._function, self._notes = obstacle, function, dict(notes or {})
        self._example = {name: values[:1] for name, values in examples.items()}
        if not obstacle:
            try:
                self._function = _graph_of(function, examples)
            except Unfreezable as reason:
                self.obstacle = str(reason)

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of one instance, as `shapes` has the inputs'."""
        return {name: tuple(values.shape[1:]) for name, values in self._function(self._example).items()}

    def __repr__(self) -> str:
        inputs = ", ".join(f"{name}{list(shape) or ''}" for name, shape in self.shapes.items())
        return f"<sno.Prepared: inputs {inputs}{'; not frozen' * bool(self.obstacle)}>"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_runtime"}

    def __call__(self, /, **inputs: Any) -> Any:
        """The values at the points, for one instance or a batch. Tensors give tensors, with gradients."""
        return next(iter(self.named(**inputs).values()))

    def named(self, /, **inputs: Any) -> dict[str, Any]:
        """Every output, by name."""
        if inputs.keys() != self.shapes.keys():
            raise self._wrong_names(inputs)
        tensors = [value for value in inputs.values() if isinstance(value, Tensor)]
        arrays, batch = self._batched(inputs)
        if not tensors and self._runtime is not None:
            found: dict[str, Any] = self._runtime(arrays)
        else:
            found = dict(
                self._function(
                    {x: y if isinstance(y, Tensor) else torch.tensor(y) for x, y in arrays.items()}
                )
            )
            found = {x: y.to(tensors[0].device) if tensors else y.detach().numpy() for x, y in found.items()}
        return found if batch else {name: values[0] for name, values in found.items()}

    def export(self, path: str | Path) -> None:
        """Writes ONNX, with float32 inputs under their names, each with a leading batch axis."""
        check_export(path)
        if not isinstance(self._function, Graph):
            raise SnoError(f"this model cannot be exported, since {self.obstacle}.")
        from sno.frozen.onnx_file import to_onnx

        with atomic_path(path) as draft:
            draft.write_bytes(to_onnx(self._function, self._notes))

    def _wrong_names(self, inputs: Mapping[str, Any]) -> SnoError:
        for name in inputs.keys() - self.shapes.keys():
            return SnoError(f"'{name}' is not an input that was left free. {suggestion(name, self.shapes)}")
        missing = [name for name in self.shapes if name not in inputs]
        return SnoError(f"missing input: {', '.join(missing)}. This takes {', '.join(self.shapes)}.")

    def _batched(self, inputs: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
        """Each as (instances, *shape), and the size of the batch, or 0 if no input has one."""
        arrays, batch = {}, 0
        for name, shape in self.shapes.items():
            values = _single(inputs[name], name)
            if values.shape == shape:
                values = values[None]
            elif values.shape[1:] == shape and len(values):
                batch = max(batch, len(values))
            else:
                one = f"shape {shape}" if shape else "a number"
                raise SnoError(
                    f"{name}: expected {one}, or a batch of those, and got shape {tuple(values.shape)}."
                    + f" For samples, give their points: prepare(..., {name}=points)." * (not shape)
                )
            arrays[name] = values
        for name, values in arrays.items() if batch > 1 else ():
            if len(values) not in (1, batch):
                listed = ", ".join(f"{name} has {len(values)}" for name, values in arrays.items())
                raise SnoError(f"the inputs' batches differ: {listed}. Give each the same number, or one.")
            arrays[name] = values if len(values) == batch else values[[0] * batch]
        return arrays, batch

    @functools.cached_property
    def _runtime(self) -> Callable[[Mapping[str, np.ndarray]], dict[str, np.ndarray]] | None:
        graph = self._function
        if not isinstance(graph, Graph) or not all(map(importlib.util.find_spec, ("onnx", "onnxruntime"))):
            return None
        import onnxruntime

        from sno.frozen.onnx_file import to_onnx

        options, names = onnxruntime.SessionOptions(), list(graph.outputs)
        options.intra_op_num_threads, options.log_severity_level = torch.get_num_threads(), 3
        session = onnxruntime.InferenceSession(to_onnx(graph), options, ["CPUExecutionProvider"])
        moving, fixed = ([x.size for x in graph.nodes if x.fixed == kind] for kind in (False, True))
        step = max(1, _CHUNK_VALUES // max(moving, default=1))
        step = max(step, min(_MOST_ROWS, sum(fixed) // max(moving, default=1) // 8))

        def run(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            count = len(next(iter(arrays.values())))
            if count <= step:
                return dict(zip(names, session.run(names, arrays), strict=True))
            found = [np.empty((count, *node.shape[1:]), np.float32) for node in graph.outputs.values()]
            for start in range(0, count, step):
                rows = slice(start, start + step)
                parts = session.run(names, {name: values[rows] for name, values in arrays.items()})
                for whole, part in zip(found, parts, strict=True):
                    whole[rows] = part
            return dict(zip(names, found, strict=True))

        return run


def check_export(path: str | Path) -> None:
    """Refuses, before any work is done, what `export` would refuse."""
    if Path(path).suffix.lower() != ".onnx":
        raise SnoError(f"{path}: the file is written as ONNX. Give a name that ends in .onnx.")
    check_writable(path)
    if importlib.util.find_spec("onnx") is None:
        raise SnoError(
            f"{path} needs onnx, part of sno's `export` extra. Run: pip install onnx onnxruntime, "
            'or, in the folder of sno: pip install ".[export]"'
        )


def _graph_of(function: Function, examples: Tensors) -> Graph:
    graph = record(lambda inputs: {name: x.float() for name, x in function(inputs).items()}, examples)
    if not graph.affine or len(graph.outputs) > 1:
        return graph
    (name,), whole = graph.outputs, cheapest(graph, examples)
    return record(lambda inputs: {name: whole(inputs)}, examples)


def _single(value: Any, name: str) -> Any:
    if isinstance(value, Tensor) and not value.is_complex():
        return value.to("cpu", torch.float32)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise SnoError(
            f"{name}: expected real numbers, got {type(value).__name__}. A formula, a file or Samples goes "
            "to prepare, which fixes it."
        )
    return array.astype(np.float32, "C", copy=False)
