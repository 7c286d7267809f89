"""Torch's further operations in terms of the graph's own. Arguments are as the dispatcher passes them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from sno.frozen.graph import Unfreezable


def _split(x: Tensor, sizes: int | Sequence[int], dim: int = 0) -> list[Tensor]:
    ends = (
        range(0, x.shape[dim] + sizes, sizes) if isinstance(sizes, int) else [0, *itertools.accumulate(sizes)]
    )
    return [torch.ops.aten.slice(x, dim, start, stop) for start, stop in itertools.pairwise(ends)]


def _transpose(x: Tensor, first: int, second: int) -> Tensor:
    order = list(range(x.ndim))
    order[first], order[second] = order[second], order[first]
    return x.permute(order)


def _index(x: Tensor, indices: Sequence[Tensor | None]) -> Tensor:
    used = [(dim, index) for dim, index in enumerate(indices) if index is not None]
    if [dim for dim, _ in used] == [0, 1] and used[0][1].tolist() == list(range(len(x))):  # a choice per row
        chosen = (used[1][1][:, None] == torch.arange(x.shape[1])).to(x.dtype)
        return (x * chosen.reshape(*chosen.shape, *[1] * (x.ndim - 2))).sum(1)
    if len(used) > 1 or used[0][1].dtype == torch.bool:
        raise Unfreezable("it indexes by a mask or by several arrays")
    dim, index = used[0]
    taken = x.index_select(dim, index.flatten() % x.shape[dim])
    return taken.reshape(*x.shape[:dim], *index.shape, *x.shape[dim + 1 :])


def _gather(x: Tensor, dim: int, index: Tensor, sparse_grad: bool = False) -> Tensor:
    lines = index.movedim(dim, -1).reshape(-1, index.shape[dim])
    if not (lines == lines[0]).all():
        raise Unfreezable("it gathers different places from each line")
    return x.index_select(dim, lines[0])


def _index_copy(x: Tensor, dim: int, index: Tensor, source: Tensor) -> Tensor:
    places = torch.arange(x.shape[dim]).index_copy(0, index, x.shape[dim] + torch.arange(len(index)))
    return torch.cat([x, source], dim).index_select(dim, places)


def _index_add(x: Tensor, dim: int, index: Tensor, source: Tensor, alpha: float = 1) -> Tensor:
    """Each place gathers its terms, padded with zeros to the most that any has."""
    dim, counts = dim % x.ndim, index.bincount(minlength=x.shape[dim])
    slots = torch.arange(int(counts.max()))[:, None]
    terms = index.argsort(stable=True)[(counts.cumsum(0) - counts + slots).clamp(max=len(index) - 1)]
    padded = torch.cat([source, source.new_zeros(*source.shape[:dim], 1, *source.shape[dim + 1 :])], dim)
    return x + alpha * _index(padded, [*[None] * dim, torch.where(slots < counts, terms, len(index))]).sum(
        dim
    )


def _pad(x: Tensor, pads: Sequence[int], value: float = 0) -> Tensor:
    for back, (before, after) in enumerate(zip(pads[::2], pads[1::2], strict=True), 1):
        dim = x.ndim - back
        ends = [x.new_full((*x.shape[:dim], n, *x.shape[dim + 1 :]), value) for n in (before, after)]
        x = torch.cat([ends[0], x, ends[1]], dim) if before or after else x
    return x


def _bags(table: Tensor, rows: Tensor, firsts: Tensor, *options: Any) -> tuple[Tensor, ...]:
    """A sparse product, with each bag padded to the longest."""
    if len(options) < 4 or options[1] or options[3] is None:
        raise Unfreezable("it uses an embedding_bag that is no weighted sum")
    counts = firsts.diff(append=firsts.new_tensor([len(rows)]))
    slots = torch.arange(int(counts.max()))
    places = (firsts[:, None] + slots).clamp(max=len(rows) - 1)
    weights = options[3][places] * (slots < counts[:, None])
    return (table.T[:, rows[places]] * weights).sum(-1).T, firsts, firsts, firsts


def _mean(x: Tensor, dims: list[int] | None = None, keepdim: bool = False, dtype: Any = None) -> Tensor:
    total = x.sum(dims, keepdim)
    return total * (total.numel() / x.numel())


def _normalised(x: Tensor, shape: Sequence[int], weight: Tensor | None = None, eps: Any = None) -> Tensor:
    eps = torch.finfo(x.dtype).eps if eps is None else eps
    squares = (x * x).sum(list(range(-len(shape), 0)), keepdim=True)
    x = x / (squares * (1 / math.prod(shape)) + eps).sqrt()
    return x if weight is None else x * weight


def _layer_norm(
    x: Tensor, shape: Sequence[int], weight: Any = None, bias: Any = None, eps: float = 1e-5, _: bool = True
) -> Tensor:
    x = _normalised(x - x.mean(list(range(-len(shape), 0)), keepdim=True), shape, weight, eps)
    return x if bias is None else x + bias


def _gelu(x: Tensor, approximate: str = "none") -> Tensor:
    rise = (x * 0.5**0.5).erf() if approximate == "none" else (0.79788456 * (x + 0.044715 * x**3)).tanh()
    return 0.5 * x * (1 + rise)


def _attention(queries: Tensor, keys: Tensor, values: Tensor, *options: Any, scale: Any = None) -> Tensor:
    if any(isinstance(option, Tensor) or option for option in options):
        raise Unfreezable("its attention has a mask")
    return (queries @ keys.mT * (scale or queries.shape[-1] ** -0.5)).softmax(-1) @ values


def _atan2(y: Tensor, x: Tensor) -> Tensor:
    return (y / x).atan() + torch.where(x < 0, torch.where(y < 0, -math.pi, math.pi), 0.0)


def _norm(x: Tensor, order: float = 2, dims: Any = None, keepdim: bool = False, dtype: Any = None) -> Tensor:
    return (x.abs() ** order).sum(dims, keepdim) ** (1 / order)


REWRITES: dict[str, Callable[..., Any]] = {
    "split": _split,
    "split_with_sizes": _split,
    "unbind": lambda x, dim=0: [x.select(dim, i) for i in range(x.shape[dim])],
    "select": lambda x, dim, i: x.narrow(dim, i, 1).squeeze(dim),
    "transpose": _transpose,
    "t": lambda x: x.transpose(0, -1),
    "stack": lambda parts, dim=0: torch.cat([part.unsqueeze(dim) for part in parts], dim),
    "flip": lambda x, dims: (
        x.index_select(dims[0], torch.arange(x.shape[dims[0]]).flip(0)).flip(dims[1:]) if dims else x
    ),
    "index": _index,
    "gather": _gather,
    "index_add": _index_add,
    "index_copy": _index_copy,
    "constant_pad_nd": _pad,
    "embedding_bag": _bags,
    "copy": lambda x, source, _=False: source.to(x.dtype).expand(x.shape),
    "masked_fill": lambda x, mask, value: torch.where(mask, value, x) if mask.any() else x,
    "mm": torch.matmul,
    "bmm": torch.matmul,
    "mv": torch.matmul,
    "linear": lambda x, weight, bias=None: x @ weight.T if bias is None else x @ weight.T + bias,
    "addmm": lambda x, left, right, beta=1, alpha=1: left @ right * alpha + x * beta,
    "addcmul": lambda x, left, right, value=1: x + left * right * value,
    "addcdiv": lambda x, left, right, value=1: x + left / right * value,
    "lerp": lambda start, end, weight: start + weight * (end - start),
    "rsub": lambda x, other, alpha=1: x * -alpha + other,
    "ne": lambda x, other: torch.logical_not(x == other),
    "square": lambda x: x * x,
    "rsqrt": lambda x: x.sqrt().reciprocal(),
    "hypot": lambda x, y: (x * x + y * y).sqrt(),
    "atan2": _atan2,
    "clamp_min": lambda x, low: x.clamp(min=low),
    "clamp_max": lambda x, high: x.clamp(max=high),
    "mean": _mean,
    "linalg_vector_norm": _norm,
    "cdist": lambda x, y, p=2, _=None: _norm(x[..., None, :] - y[..., None, :, :], p, [-1]),
    "silu": lambda x: x * x.sigmoid(),
    "gelu": _gelu,
    "rms_norm": _normalised,
    "layer_norm": _layer_norm,
    "scaled_dot_product_attention": _attention,
}
