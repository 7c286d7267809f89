"""The region on which a problem is stated, and the faces of its boundary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from sno import limits
from sno.errors import SnoError, suggestion
from sno.problem import keys
from sno.problem.expressions import number
from sno.problem.geometry import AXES, Geometry, GeometryReader
from sno.problem.part import Part

TIME = "t"
STAR_RADIUS = 0.55  # of the mean training shape


@dataclass(frozen=True)
class Face:
    """One end of an interval, or (with `coordinate` None) the rim of a ball or a star."""

    coordinate: str | None
    upper: bool = True


@dataclass(frozen=True)
class Pins:
    """Where some coordinates have these values, in the domain's order. The others stay free."""

    values: tuple[tuple[str, float], ...]
    coordinate: ClassVar[None] = None


@dataclass(frozen=True)
class Mean:
    """The average over these coordinates."""

    coordinates: tuple[str, ...]
    coordinate: ClassVar[None] = None


@dataclass(frozen=True)
class Seams:
    """Wherever the interval `along` is cut: a relation there says that its expression does not jump."""

    along: str
    coordinate: ClassVar[None] = None


Place = Face | Pins | Mean | Seams | Part

RIM = Face(None)
START = Face(TIME, upper=False)


@dataclass(frozen=True)
class Domain:
    """A product of intervals and at most one ball, star or `geometry`. `bounds` is in the config's order."""

    bounds: dict[str, tuple[float, float]]
    periodic: tuple[str, ...] = ()
    ball: tuple[str, ...] = ()
    star: tuple[str, ...] = ()
    geometry: Geometry | None = None  # which fills all the coordinates of space

    @classmethod
    def from_dict(
        cls, block: object, constants: Mapping[str, float], reader: GeometryReader | None = None
    ) -> "Domain":
        entries = keys.mapping(block, "problem.domain", "{t: [0, 1], x: [-1, 1]}")
        bounds: dict[str, tuple[float, float]] = {}
        groups: dict[str, tuple[str, ...]] = {}
        geometry = None
        for name, value in entries.items():
            key = f"problem.domain.{name}"
            if reader and name in ("shape", "mesh", "contents") and not isinstance(value, list | tuple):
                if others := entries.keys() - {name, TIME, "contents"} if name != "contents" else ():
                    raise SnoError(
                        f"{key} fills all of space, and combines only with t. Remove {min(others)}."
                    )
                if name != "contents":
                    geometry = reader.shape(value) if name == "shape" else reader.mesh(value)
                    bounds |= dict(zip(AXES, geometry.box, strict=False))
                continue
            if name not in ("periodic", "ball", "star"):
                bounds[keys.new_name(name, key, bounds)] = keys.interval(value, constants, key)
                continue
            if not isinstance(value, list | tuple) or not all(isinstance(member, str) for member in value):
                raise SnoError(f"{key}: expected a list of coordinates such as [x, y], got {value!r}.")
            groups[name] = tuple(value)
            for member in value if name != "periodic" else ():
                bounds[keys.new_name(member, key, bounds)] = (-1.0, 1.0)
        domain = cls(bounds, geometry=geometry, **groups)
        domain._check()
        return domain

    def as_shape(self) -> "Domain":
        """A box that is to be meshed, so that its sides can be divided. Any other domain stays."""
        if self.curved or self.periodic or len(self.space) not in (2, 3) or TIME in self.coordinates[1:-1]:
            return self
        return replace(self, geometry=Geometry(tuple(self.bounds[name] for name in self.space)))

    def _check(self) -> None:
        limits.check(
            len(self.bounds), limits.COORDINATES, "problem.domain: the number of coordinates", "Use fewer."
        )
        if not self.bounds:
            raise SnoError("problem.domain has no coordinate. Add one, as in x: [-1, 1].")
        if self.ball and self.star:
            raise SnoError("problem.domain has both a ball and a star. Keep one.")
        if len(self.star) not in (0, 2):
            raise SnoError(
                "problem.domain.star: a star is a plane region. Name two coordinates, as in [x, y]."
            )
        if len(self.ball) == 1:
            raise SnoError(f"problem.domain.ball has one coordinate. Write {self.ball[0]}: [-1, 1] instead.")
        if TIME in self.curved:
            raise SnoError("problem.domain: t is time. Give it an interval of its own, as in t: [0, 1].")
        for name in self.periodic:
            if name not in self.bounds or name in self.curved:
                raise SnoError(
                    f"problem.domain.periodic: '{name}' has no interval. Add {name}: [0, 1] beside it."
                )

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(self.bounds)

    @property
    def curved(self) -> tuple[str, ...]:
        return self.space if self.geometry else self.ball or self.star

    @property
    def intervals(self) -> tuple[str, ...]:
        """The coordinates that have two ends."""
        return tuple(name for name in self.bounds if name not in self.curved + self.periodic)

    @property
    def space(self) -> tuple[str, ...]:
        return tuple(name for name in self.bounds if name != TIME)

    @property
    def boundary(self) -> tuple[Face, ...]:
        """Every face in space."""
        ends = [Face(name, upper) for name in self.intervals if name != TIME for upper in (False, True)]
        return (*ends, RIM) if self.curved else tuple(ends)

    def half_length(self, name: str) -> float:
        low, high = self.bounds[name]
        return STAR_RADIUS if name in self.star else (high - low) / 2

    def describe(self, face: Place) -> str:
        if isinstance(face, Part):
            return face.text
        if isinstance(face, Mean):
            return f"the mean over {', '.join(face.coordinates)}"
        return " and ".join(f"{name} = {value:g}" for name, value in self.pins(face).items()) or "boundary"

    def pins(self, face: Place | None) -> dict[str, float]:
        """The coordinates that are constant on a place."""
        if isinstance(face, Face) and face.coordinate is not None:
            return {face.coordinate: self.bounds[face.coordinate][face.upper]}
        if isinstance(face, Part):
            return face.planes()
        return dict(face.values) if isinstance(face, Pins) else {}

    def ends(self, pins: Mapping[str, float]) -> tuple[Face, ...]:
        """The ends of intervals on which these values lie."""
        faces = (Face(name, upper) for name in self.intervals if name in pins for upper in (False, True))
        return tuple(face for face in faces if self.pins(face).items() <= pins.items())

    def position(self, name: str, text: object, constants: Mapping[str, float], key: str) -> float:
        """A coordinate's value. One that was rounded from an end is that end."""
        if name not in self.bounds:
            raise SnoError(f"{key}: '{name}' is not a coordinate. {suggestion(name, self.bounds)}")
        low, high = self.bounds[name]
        value = number(text, constants, key)
        near = (
            end for end in (low, high) if math.isclose(value, end, rel_tol=0, abs_tol=1e-5 * (high - low))
        )
        return value if name in self.curved else next(near, value)

    def faces(self, place: object, constants: Mapping[str, float], key: str) -> tuple[Face, ...]:
        """The whole faces that `boundary`, `x = 1`, or a list of such names."""
        if isinstance(place, list | tuple) and place:
            return tuple(face for part in place for face in self.faces(part, constants, key))
        if place == "boundary":
            if not self.boundary:
                raise SnoError(f"{key}: this domain has no boundary in space. Remove the condition.")
            return self.boundary
        name, _, value = (part.strip() for part in str(place).replace("==", "=").partition("="))
        if not (faces := self.ends({name: self.position(name, value, constants, key)})):
            raise SnoError(f"{key}: {place} is not an end. Write 'boundary' or an end of an interval.")
        return faces
