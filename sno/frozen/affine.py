"""An affine function as its own graph or as matrices, whichever is the cheaper."""

from collections.abc import Callable

import torch
from torch import Tensor

from sno.frozen.graph import Graph, Tensors, Unfreezable
from sno.frozen.record import record

Affine = Callable[[Tensors], Tensor]

MOST_ENTRIES = 120_000_000  # 480 MB; an ONNX file ends at 2 GB
_PROBE_VALUES = 1_000_000
_ENTRY_COST = 3  # in `Graph.cost`: one multiplication, and its way from memory
_ROUNDING = 2e-7  # of a matrix's norm: what single precision leaves of it anyway
_COMPRESSED = 200_000, 1500  # from so many entries, and up to so short a side, a lower rank is sought


def frozen(function: Affine, examples: Tensors, adaptive: bool = False) -> Affine:
    """An `adaptive` function chooses its weights by the values, and keeps those of the first example."""
    try:
        graph = record(lambda inputs: {"": function(inputs)}, examples)
    except Unfreezable:
        return Matrices(function, examples, adaptive)
    return cheapest(graph, examples)


def cheapest(graph: Graph, examples: Tensors) -> Affine:
    """For an affine graph with one output."""
    ((name, output),) = graph.outputs.items()
    entries = output.size * sum(node.size for node in graph.inputs.values())

    def function(inputs: Tensors) -> Tensor:
        return graph(inputs)[name]

    if entries > MOST_ENTRIES or graph.cost < _ENTRY_COST * entries:
        return function
    return Matrices(function, examples)


class Matrices:
    """Found by probing, forwards or by gradients, so the function may call SciPy."""

    def __init__(self, function: Affine, examples: Tensors, adaptive: bool = False) -> None:
        base = {name: x[:1].detach() * adaptive for name, x in examples.items()}
        with torch.no_grad():
            there = function(base)
        self.shape, self.dtype = there.shape[1:], next(iter(base.values())).dtype
        self.offset = (there * (not adaptive)).flatten(1).to(self.dtype)  # NaN where there is no answer
        count = sum(x.numel() for x in base.values())
        if count * there.numel() > MOST_ENTRIES:
            raise Unfreezable(
                f"one of its steps would be a matrix of {count:,} by {there.numel():,}, and the limit is "
                f"{MOST_ENTRIES:,} entries. Use fewer points, or train with a coarser grid"
            )
        step = max(1, min(_PROBE_VALUES // max(count, there.numel()), 256))
        if adaptive or count > there.numel():
            found = _by_gradients(function, base, there.numel(), step)
        else:
            found = {name: _forwards(function, examples, name, there, step) for name in base}
        self.factors = {name: _factors(matrix.nan_to_num_()) for name, matrix in found.items()}

    def __call__(self, inputs: Tensors) -> Tensor:
        total = self.offset
        for name, (rows, matrices) in self.factors.items():
            values = inputs[name].reshape(len(inputs[name]), -1).index_select(1, rows)
            for matrix in matrices:
                values = values @ matrix.to(values.dtype)
            total = values + total
        return total.reshape(-1, *self.shape)


def _forwards(function: Affine, examples: Tensors, name: str, offset: Tensor, step: int) -> Tensor:
    """At the examples' size, beside which the offset's rounding is small."""
    example = examples[name].detach()
    matrix, size = example.new_empty(example[0].numel(), offset.numel()), float(example.abs().max()) or 1.0
    for rows in torch.arange(len(matrix)).split(step):
        probes = {key: x.new_zeros(len(rows), *x.shape[1:]) for key, x in examples.items()}
        scale = size * len(matrix)  # as much in all as the example has
        probes[name].view(len(rows), -1)[torch.arange(len(rows)), rows] = scale
        with torch.no_grad():
            matrix[rows] = ((function(probes) - offset) / scale).reshape(len(rows), -1).to(matrix)
    return matrix


@torch.inference_mode(False)
@torch.enable_grad()
def _by_gradients(function: Affine, base: Tensors, outputs: int, step: int) -> dict[str, Tensor]:
    found = {name: x.new_zeros(outputs, x.numel()) for name, x in base.items()}
    for columns in torch.arange(outputs).split(step):
        probes = {name: x[[0] * len(columns)].requires_grad_() for name, x in base.items()}
        picked = function(probes).reshape(len(columns), -1)[torch.arange(len(columns)), columns]
        if not picked.requires_grad:
            raise Unfreezable("one of its steps has no gradient")
        slopes = torch.autograd.grad(picked.sum(), list(probes.values()), materialize_grads=True)
        for matrix, slope in zip(found.values(), slopes, strict=True):
            matrix[columns] = slope.reshape(len(columns), -1)
    return {name: matrix.T for name, matrix in found.items()}


def _factors(matrix: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The rows that matter, and one or two matrices whose product they are."""
    # Outputs may differ in units, so each is judged by its own size.
    sizes = matrix.norm(dim=0).clamp(min=1e-30)
    scaled = matrix / sizes
    scaled[scaled.abs() < 1e-18] = 0  # subnormal products are slow
    rows = (scaled.abs().amax(1) > _ROUNDING).nonzero()[:, 0]
    rows = rows if 0 < len(rows) < 0.8 * len(matrix) else torch.arange(len(matrix))
    scaled = scaled[rows]
    if scaled.numel() > _COMPRESSED[0] and min(scaled.shape) <= _COMPRESSED[1]:
        wide = scaled.double() if len(scaled) < scaled.shape[1] else scaled.double().T
        squares, vectors = torch.linalg.eigh(wide @ wide.T)
        vectors = vectors[:, squares.cumsum(0) > (5 * _ROUNDING) ** 2 * squares.sum()]
        if 0 < vectors.shape[1] * sum(scaled.shape) < 0.7 * scaled.numel():
            left, right = vectors, vectors.T @ wide
            left, right = (left, right) if len(scaled) < scaled.shape[1] else (right.T, left.T)
            return rows, [x.to(matrix).contiguous() for x in (left, right * sizes)]
    return rows, [scaled.mul_(sizes).contiguous()]
