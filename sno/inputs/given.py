"""A user's inputs, read onto a grid one chunk of instances at a time."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sno.errors import SnoError, suggestion
from sno.inputs.files import read_vertices, resolved
from sno.inputs.interpolation.field import Sites
from sno.inputs.labels import in_order
from sno.inputs.places import places_of
from sno.inputs.readers import Formula, Function, Request, Sampled, as_tensor, reader_of
from sno.inputs.sparse import Doubt, sample_doubts
from sno.problem.domain import START, TIME, Place
from sno.problem.expressions import evaluate
from sno.problem.relation import NORMAL, Relation, names_in
from sno.spaces.extent import Extent
from sno.spaces.instance import Instance
from sno.spaces.outline import Outline
from sno.spaces.space import Space
from sno.spaces.tensors import once_each

_DOUBLE = torch.zeros((), dtype=torch.float64)


class Inputs:
    """`batch` is None where no input is batched."""

    def __init__(self, space: Space, given: Mapping[str, Any], until: float | None = None) -> None:
        self.space, self.problem, self.until = space, space.problem, until
        held = (name for relation in space.relations for name in relation.functions)
        defaults = {name: self.problem.fixed[name] for name in held if name in self.problem.fixed}
        self._check_names(given, defaults)
        given = {**defaults, **given}
        self.outline: Outline | None = None
        batches: dict[str, int | None] = {}
        self.tensor = isinstance(given.get("geometry"), Tensor)
        if "geometry" in self.problem.inputs:
            geometry = given.pop("geometry")
            if isinstance(geometry, str | Path):
                geometry = read_vertices(geometry, self.problem)
            geometry = in_order(geometry, Extent(self.problem.domain).plane, "geometry")
            if isinstance(geometry, list | tuple) and len({np.shape(part) for part in geometry}) > 1:
                raise SnoError(
                    "geometry: the outlines differ in length. Pad the shorter by repeating a vertex."
                )
            vertices = as_tensor(geometry, "geometry").double()
            self.outline = Outline.from_vertices(vertices)
            batches["geometry"] = len(vertices) if vertices.ndim == 3 else None
        self.shape = space.shape_from(self.outline)
        self.readers = {
            name: reader_of(resolved(value, name, self.problem, until, self.outline), name, self.problem)
            for name, value in given.items()
        }
        for name in self.problem.shape_ranges:
            self.shape[name] = self.number(name).reshape(-1, *(1,) * len(space.axes))
        _batch_of({name: self.readers[name].batch for name in self.problem.shape_ranges})
        for name, reader in self.readers.items():
            if isinstance(reader, Function):  # only its answer tells its batch
                reader.read(self._request(space, places_of(name, self.problem)[0], slice(None), 0.0, False))
            batches[name] = reader.batch
            self.tensor |= reader.tensor
        self.batch = _batch_of(batches)

    def _check_names(self, given: Mapping[str, Any], defaults: Mapping[str, float]) -> None:
        problem = self.problem
        for name in given:
            if name in problem.inputs or name in defaults:
                continue
            if name in problem.fixed or name in problem.constants:
                raise SnoError(
                    f"'{name}' is fixed in this model. To vary it, train with a range for a parameter, "
                    "or without 'equals' for a condition."
                )
            advice = suggestion(name, problem.inputs) if problem.inputs else "This model takes none."
            raise SnoError(f"unknown input '{name}'. {advice}")
        if missing := [name for name in problem.inputs if given.get(name) is None]:
            raise SnoError(
                f"missing input: {', '.join(missing)}. This model takes {', '.join(problem.inputs)}."
            )

    def __len__(self) -> int:
        return self.batch or 1

    def number(self, name: str) -> Tensor:
        """(1 or batch,): a ranged parameter."""
        numbers = self.readers[name].read(self._request(self.space, None, slice(None), 0.0, False))
        return _finite(numbers.double(), name).flatten()

    def outline_of(self, rows: slice) -> Outline | None:
        return self.outline if self.outline is None or len(self.outline) == 1 else self.outline[rows]

    def shape_of(self, rows: slice, space: Space | None = None) -> dict[str, Tensor]:
        if space is not None and space is not self.space and self.outline is not None:
            return space.shape_from(self.outline_of(rows))
        return {name: values if len(values) == 1 else values[rows] for name, values in self.shape.items()}

    def read(self, rows: slice, shift: float = 0.0, finer: tuple[Space, Space] | None = None) -> Instance:
        """Some instances, in the window that starts `shift` later.

        `finer` asks for a second reading, on one grid for the domain and another for its faces. After the
        first window the initial conditions are left at zero, for the rollout to fill in.
        """
        inner, outer = finer or (self.space, self.space)
        count = len(range(len(self))[rows])

        def values(name: str, face: Place | None) -> Tensor:
            space = outer if face else inner
            shape = space.shape_of(face)
            if name not in self.readers:  # the model's own basis has it built in
                return (_DOUBLE + self.problem.fixed[name]).expand(count, *shape)
            found = self.readers[name].read(self._request(space, face, rows, shift, finer is not None))
            ones = name in self.problem.ranges or found.shape[1] == 1
            found = _finite(found, name).reshape(-1, *((1,) * len(shape) if ones else shape))
            return found.expand(count, *(found.shape[1:] if name in self.problem.ranges else shape))

        def given(space: Space) -> dict[str, Tensor]:
            found = {name: values(name, None) for name in self.problem.ranges}
            if shift and any(TIME in one.names + names_in(one.side) for one in space.relations):
                times = space.coordinates(self.shape_of(rows, space), _DOUBLE)[TIME] + shift
                found[TIME] = times.expand(count, *times.shape[1:])
            return found

        def side(relation: Relation) -> Tensor:
            face, space = relation.face, outer if relation.face else inner
            if shift and face == START:
                return _DOUBLE.expand(count, *space.shape_of(face))
            if relation.side.is_Symbol and relation.side.name in relation.functions:
                return values(relation.side.name, face)
            known = given(space) | {
                name: self._field(name, space, rows, shift) for name in self.problem.fields
            }
            stated = space.lookup(face, None, known, self.shape_of(rows, space), _DOUBLE)
            found = evaluate(
                relation.side, lambda n: values(n, face) if n in relation.functions else stated(n)
            )
            return _finite(_DOUBLE + found, relation.input).expand(count, *space.shape_of(face))

        return Instance(
            [side(relation) for relation in inner.relations],
            given(inner) | {name: values(name, None) for name in self.problem.fields},
            {name: part.expand(count, *part.shape[1:]) for name, part in self.shape_of(rows, inner).items()},
        )

    def _field(self, name: str, space: Space, rows: slice, shift: float) -> Tensor:
        found = self.readers[name].read(self._request(space, None, rows, shift, False))
        return found.expand(-1, space.size).reshape(-1, *space.shape)

    def at(self, name: str, points: Tensor, inside: Tensor) -> Tensor:
        """An input at points (1 or batch, n, d), of which only those `inside` count."""
        if name not in self.readers:
            raise SnoError(f"'{name.replace(NORMAL, 'n_')}' has a value only in an integral over a boundary.")
        if not inside.all():  # samples need not reach the others
            whole = points.expand(len(inside), -1, -1)
            first = whole[torch.arange(len(inside)), inside.int().argmax(1)]
            points = torch.where(inside[..., None], whole, first[:, None])
        return self.readers[name].read(Request((name, object()), Sites(points).instances, slice(None)))

    def doubts(self) -> list[Doubt]:
        """Reasons for distrust that the samples alone show: a flag for each instance, and the warning."""
        return [
            (np.broadcast_to(rows, len(self)).copy(), warning)
            for name, reader in self.readers.items()
            if isinstance(reader, Sampled)
            for rows, warning in sample_doubts(reader.field, name, self.problem, self.until, self.outline)
            if rows.any()
        ] + [(np.ones(len(self), bool), warning) for warning in self._overlooked()]

    def _overlooked(self) -> Iterator[str]:
        """A formula's narrow spot, where no two nodes lie."""
        problem, space = self.problem, self.space
        given = {name: [one.expression] for name, one in self.readers.items() if isinstance(one, Formula)}
        for name, formulas in {"problem": None, **given}.items():
            for spot in problem.spots(formulas, self.until):
                (low, high), centre = problem.domain.bounds[spot.coordinate], dict(spot.place)
                if spot.centre > high:  # in a later window; the last of which ends at `until`
                    last = (self.until or high) - (high - low)
                    whole = low + (spot.centre - low) // (high - low) * (high - low)
                    centre[spot.coordinate] = low + spot.centre - min(whole, last)
                if not space.resolves(spot.coordinate, centre, spot.width):
                    yield (
                        f"{name}: a formula has a feature about {2 * spot.width:.2g} wide at "
                        f"{spot.coordinate} = {spot.centre:.6g}, which falls between the nodes. Train with "
                        "it under `examples` and within the first window, or widen it."
                    )

    def forget(self) -> None:
        """Drops the functions' answers, which can be large."""
        for reader in self.readers.values():
            if isinstance(reader, Function):
                reader.answers.clear()

    def _request(self, space: Space, face: Place | None, rows: slice, shift: float, second: bool) -> Request:
        return Request((face, shift, space), functools.partial(self._sites, space, face, shift), rows, second)

    def _sites(self, space: Space, face: Place | None, shift: float, rows: slice) -> Sites:
        coordinates = self.problem.coordinates
        if self.shape:
            points, lines = space.locations(self.shape_of(rows, space), _DOUBLE, face), None
        else:
            points, lines = _fixed_nodes(space, face)
        if shift:
            offsets = [shift * (name == TIME) for name in coordinates]
            points = points + points.new_tensor(offsets)
            lines = lines and tuple(line + offset for line, offset in zip(lines, offsets, strict=True))
        extent = Extent(self.problem.domain)
        plane, outline = extent.plane_columns, self.outline_of(rows) if extent.is_closed(face) else None
        return Sites(points, lines, outline, (plane[0], plane[1]) if plane else None)


def _batch_of(batches: Mapping[str, int | None]) -> int | None:
    sizes = {name: size for name, size in batches.items() if size is not None}
    if len(set(sizes.values()) - {1}) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise SnoError(
            f"the inputs' batches differ: {listed}. Give each the same number of instances, or one."
        )
    return max(sizes.values(), default=None)


def _finite(values: Tensor, name: str) -> Tensor:
    if not values.detach().sum().isfinite():
        raise SnoError(f"{name} is NaN or infinite somewhere in the domain. Give finite values everywhere.")
    return values


@once_each
def _fixed_nodes(space: Space, face: Place | None) -> tuple[Tensor, tuple[np.ndarray, ...] | None]:
    with torch.inference_mode(False):
        return space.locations({}, _DOUBLE, face), space.lines(face)
