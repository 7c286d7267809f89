"""The zero-shot path for fixed sample and query points, as a function that can be frozen.

Its three linear parts, which are reading the samples, the linear path and evaluating, are frozen one by
one. Everything between them is the code that `solve` runs.
"""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.formats.objects import is_labelled
from sno.frozen.affine import Affine, Matrices, frozen
from sno.frozen.graph import Tensors, Unfreezable
from sno.frozen.prepared import Prepared
from sno.frozen.record import agree
from sno.inputs.examples import Free, free_and_fixed
from sno.inputs.given import Inputs
from sno.inputs.labels import in_order
from sno.inputs.readers import Request, as_tensor, reader_of
from sno.models.linear import LinearPath
from sno.problem.domain import TIME
from sno.problem.statement import Problem
from sno.solving.answer import Answer
from sno.solving.compact import Compact
from sno.solving.contraction import contract
from sno.solving.series import grid_points

if TYPE_CHECKING:
    from sno.solving.model import Model

_LARGE = 4_000_000  # entries, beyond which loose points are evaluated axis by axis
_AGREEMENT = 2e-3  # with `solve`, which may read the samples at another degree


def prepare(model: "Model", points: Any, given: Mapping[str, Any], network: bool) -> Prepared:
    problem = model.problem
    for name in given.keys() & {"until", "finetune"}:
        raise SnoError(f"prepare takes no `{name}`: it freezes the zero-shot pass within the trained window.")
    free, fixed = free_and_fixed(problem, given)
    where, shape = query_points(points, problem)
    examples = {name: one.examples() for name, one in free.items()}
    inputs = Inputs(model.operator.space, fixed | {x: one.given(examples[x][0]) for x, one in free.items()})
    if len(inputs) > 1:
        raise SnoError(f"prepare: the inputs that it fixes have {len(inputs)} instances. Give one of each.")
    output = problem.unknowns[0] if len(problem.unknowns) == 1 else "_".join(problem.unknowns)
    shape += (len(problem.unknowns),) * (len(problem.unknowns) > 1)
    notes = {"model": model.name, "equation": str(problem.to_dict()["equation"])}

    def unfrozen(values: Tensors) -> Tensors:
        varied = {name: one.given(values[name]) for name, one in free.items()}
        solution = model.solve(finetune=False, **fixed, **varied)
        return {output: solution(where).reshape(-1, *shape)}

    def distilled(compact: Compact, values: Tensors) -> Tensors:
        found, named = compact(values)
        own = {name + "_" * (name in (output, *free)): x for name, x in named.items()}
        return {output: found.reshape(-1, *shape), **own}

    with torch.no_grad():
        expected = unfrozen(examples)[output]
    outside = expected.isnan().all(0).reshape(len(where), -1).all(1)
    if outside.all():
        raise SnoError("points: none lies in the domain. Check their units and the order of the columns.")
    if model.is_distilled_for(given):
        try:
            compact = Compact(model, where, {name: inputs.number(name).detach() for name in fixed})
        except Unfreezable as reason:
            return Prepared(unfrozen, examples, notes, str(reason))
        return Prepared(functools.partial(distilled, compact), examples, notes)
    if moving := [name for name in problem.shape_ranges if name in free]:
        remedy = f"Fix {', '.join(moving)}, or train with `distill: true`"
        return Prepared(unfrozen, examples, notes, f"its shape moves with the inputs. {remedy}")
    gaps = torch.zeros(len(where), 1).masked_fill(outside[:, None], math.nan)
    try:
        # A NaN inside the path would reach the other points' gradients, so it is added last.
        inside = torch.where(outside[:, None], where[~outside][0], where)
        path = ZeroShot(model, inputs, free, inside, examples, network)
        prepared = Prepared(lambda x: {output: (path(x) + gaps).reshape(-1, *shape)}, examples, notes)
        if not agree(prepared(**examples), expected, _AGREEMENT):
            raise Unfreezable(
                "its graph does not give what solve gives, as where single precision is too little"
            )
    except Unfreezable as reason:
        return Prepared(unfrozen, examples, notes, str(reason))
    return prepared


def query_points(points: Any, problem: Problem) -> tuple[Tensor, tuple[int, ...]]:
    """(n, d), and the shape of the values there. A mapping gives the lines of a grid."""
    names, shape = problem.coordinates, None
    if isinstance(points, Mapping) and not is_labelled(points):
        if set(points) != set(names):
            raise SnoError(f"points: a grid takes one array per coordinate: {', '.join(names)}.")
        lines = [as_tensor(points[name], name).double().flatten() for name in names]
        points, shape = grid_points(lines)[0], tuple(map(len, lines))
    where = as_tensor(in_order(points, names, "points"), "points").double().detach()
    if where.ndim < 2 and (len(names) == 1 or where.numel() == len(names)):
        where = where.reshape(-1, len(names))
    if where.ndim != 2 or where.shape[1] != len(names) or not len(where):
        raise SnoError(
            f"points: expected shape (n, {len(names)}) with the columns {', '.join(names)}, "
            f"got {tuple(where.shape)}."
        )
    if TIME in problem.domain.intervals:
        (start, end), last = problem.domain.bounds[TIME], float(where[:, names.index(TIME)].max())
        if last > end + 1e-6 * (end - start):
            raise SnoError(
                f"points: they reach t = {last:g}, and prepare stays within the trained window, which ends "
                f"at {end:g}. Use solve with `until`, or train on a longer window."
            )
    return where, shape or (len(where),)


class ZeroShot:
    """The free inputs -> the unknowns at the points, (batch, points, unknowns)."""

    def __init__(
        self,
        model: "Model",
        inputs: Inputs,
        free: Mapping[str, Free],
        points: Tensor,
        examples: Tensors,
        network: bool,
    ) -> None:
        operator = model.operator
        if operator.device.type != "cpu":
            operator = copy.deepcopy(operator).cpu()
        self.inputs, self.readers = (
            copy.copy(inputs),
            {x: _Reader(one, examples[x]) for x, one in free.items()},
        )
        self.inputs.readers = inputs.readers | self.readers
        evaluate = _evaluation(Answer(operator.basis, inputs, [0.0], torch.zeros(())), points)
        # Without a network, the linear path need only answer at the points.
        self.responses = _Responses(operator.linear, (lambda x: x) if network else evaluate)
        linear = copy.copy(operator.linear)
        vars(linear)["_regress"] = self.responses
        self.steps: list[Callable[[Any], Tensor]] = [linear]
        if network:
            whole = copy.copy(operator)
            vars(whole)["_modules"] = operator._modules | {"linear": linear}
            coefficients = torch.randn(4, operator.basis.total, generator=torch.Generator().manual_seed(0))
            at_points = frozen(lambda x: evaluate(x[""]), {"": coefficients})
            self.steps = [whole, lambda found: at_points({"": found})]
        with torch.inference_mode(False), torch.enable_grad():  # which shows what depends on the inputs
            self({name: values.clone().requires_grad_() for name, values in examples.items()})

    def __call__(self, values: Tensors) -> Tensor:
        self.inputs.batch, self.responses.calls = len(next(iter(values.values()))), itertools.count()
        for name, reader in self.readers.items():
            reader.values = values[name]
        instance = self.inputs.read(slice(None))
        instance.shape = self.inputs.shape  # one for all, so that what follows from it is constant
        found: Any = instance.to(torch.float32)
        for step in self.steps:
            found = step(found)
        return found


class _Reader:
    """Reads the `values` of the current call."""

    batch: int | None = None
    tensor = True

    def __init__(self, free: Free, examples: Tensor) -> None:
        self.free, self.examples, self.values = free, examples, examples
        self._maps: dict[tuple, Affine] = {}
        self._layouts: dict[int, Any] = {}

    def read(self, request: Request) -> Tensor:
        if self.free.points is None:
            return self.values.reshape(-1, 1)
        if request.key not in self._maps:
            sites = request.sites(slice(1))

            def read(values: Tensors) -> Tensor:
                reader: Any = reader_of(self.free.given(values[""]), self.free.name, self.free.problem)
                reader.field.layouts = self._layouts  # with their factors, which are slow to find
                return reader.field.read(sites)

            self._maps[request.key] = frozen(read, {"": self.examples}, adaptive=True)
        return self._maps[request.key]({"": self.values})


class _Responses:
    """Stands for a linear path's regression. The first pass freezes each call that it gets."""

    def __init__(self, linear: LinearPath, finish: Callable[[Tensor], Tensor]) -> None:
        self.linear, self.finish, self.calls = linear, finish, itertools.count()
        self._parts: list[
            list[tuple[list[int], Affine]]
        ] = []  # per call: the maps of some sides, to be summed
        self._shared: dict[tuple, Affine] = {}

    def __call__(self, sides: Mapping[int, Tensor]) -> Tensor:
        if (call := next(self.calls)) == len(self._parts):
            self._parts.append(self._freeze(sides))
        found = [part({str(index): sides[index] for index in own}) for own, part in self._parts[call]]
        return functools.reduce(torch.add, found).expand(max(map(len, sides.values())), *found[0].shape[1:])

    def _freeze(self, sides: Mapping[int, Tensor]) -> list[tuple[list[int], Affine]]:
        """An exact path calls SciPy, so it gets a matrix for each side that varies."""
        moving = [index for index, values in sides.items() if values.requires_grad]
        fixed = {index: values[:1] for index, values in sides.items() if index not in moving}
        if moving and not self.linear.exact:
            return [(moving, self._map({index: sides[index] for index in moving}, fixed))]
        parts = [([index], self._map({index: sides[index]}, {})) for index in moving]
        if fixed:
            constant = self.finish(self.linear._regress(fixed))
            parts.append(([], lambda _: constant))
        return parts

    def _map(self, moving: Mapping[int, Tensor], fixed: Mapping[int, Tensor]) -> Affine:
        def respond(values: Tensors) -> Tensor:
            count = len(next(iter(values.values())))
            sides = {int(index): x for index, x in values.items()}
            sides |= {index: x.expand(count, *x.shape[1:]) for index, x in fixed.items()}
            return self.finish(self.linear._regress(dict(sorted(sides.items()))))

        key = tuple((index, x.shape[1:]) for index, x in moving.items()), len(self._parts) if fixed else None
        if key not in self._shared:
            examples = {str(index): values.detach() for index, values in moving.items()}
            self._shared[key] = (Matrices if self.linear.exact else frozen)(respond, examples)
        return self._shared[key]


def _evaluation(answer: Answer, points: Tensor) -> Callable[[Tensor], Tensor]:
    """(batch, coefficients) -> (batch, points, unknowns)."""
    basis, inputs = answer.basis, answer.inputs
    space = basis.space
    lines, places = zip(*(column.unique(return_inverse=True) for column in points.T), strict=True)
    lengths = [len(line) for line in lines]
    on_grid = space.lines(None) is not None and math.prod(lengths) <= 2 * len(points)
    unknowns = [space.problem.names.resolve(name) for name in space.problem.unknowns]

    def public(coefficients: Tensor) -> Tensor:
        own = replace(answer, coefficients=coefficients[:, None])
        return torch.stack([own.at(unknown, points[None]) for unknown in unknowns], -1)

    in_cells = space.located(points[None], inputs.shape, {})[0].shape[-1] > points.shape[-1]
    if not on_grid and (in_cells or len(space.axes) == 1 or basis.size * len(points) < _LARGE):
        return public
    # `Answer` goes through a batch in chunks, which no graph can hold.
    if on_grid:
        picks = torch.from_numpy(np.ravel_multi_index([place.numpy() for place in places], lengths))
        tables = [axis.features(line[:, None]) for axis, line in zip(space.axes, lines, strict=True)]
    else:
        tables = space.features_at(points[None], inputs.shape, inputs.outline, torch.float32)[0]

    def by_axes(coefficients: Tensor) -> Tensor:
        each = coefficients.reshape(-1, basis.size)
        if on_grid:
            values = basis.on_lines(each, tables).flatten(1).index_select(1, picks)
        else:
            values = contract(basis.features(each), tables)
        return values.reshape(len(coefficients), space.unknowns, -1).mT * each.new_tensor(space.units)

    return by_axes
