"""Reads places on a shape: names, planes and their sides, and points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from sno.errors import SnoError, suggestion
from sno.problem.domain import START, TIME, Domain, Pins, Place
from sno.problem.expressions import value_of
from sno.problem.geometry import GeometryReader
from sno.problem.part import BOUNDARY, Part
from sno.problem.places import CONJUNCTION, UNEQUAL, Places, Site, inequalities
from sno.problem.syntax import words


class ShapePlaces(Places):
    """Whether a part matches anything is known only once there is a mesh."""

    def __init__(self, domain: Domain, constants: Mapping[str, float], reader: GeometryReader) -> None:
        super().__init__(domain, constants)
        assert domain.geometry is not None
        self.geometry, self.reader = domain.geometry, reader

    def of_condition(self, place: object, key: str) -> tuple[Place, ...]:
        found: list[Place] = []
        middles = {name: float(np.mean(ends)) for name, ends in self.reader.ranges.items()}
        for site in self.sites(place, key):
            if TIME in site.pins and site.pins == self.domain.pins(START) and not site.part:
                found.append(START)
            elif TIME in site.pins:
                raise SnoError(
                    f"{key}: on a shape, a condition holds at all times, or on all of it at the start. "
                    f"Write '{self.domain.describe(START)}' alone, or leave t out."
                )
            else:
                point = ((x, value_of(sympy.S(at), middles.__getitem__)) for x, at in site.pins.items())
                found.append(site.part or Pins(tuple(point)))
        return tuple(found)

    def sites(self, place: object, key: str) -> list[Site]:
        """Parts at one time are one part, since they may overlap."""
        found, parts = [], dict[tuple, list[Part]]()
        for site in super().sites(place, key):
            if site.part:
                parts.setdefault(tuple(site.pins.items()), []).append(site.part)
            else:
                found.append(site)
        return found + [Site(False, dict(pins), Part.joined("or", own)) for pins, own in parts.items()]

    def _is_point(self, place: object) -> bool:
        if isinstance(place, str) and place.isidentifier() and place not in self._names:
            return place in self.reader.ranges or super()._is_point(place)
        return place not in self._names and super()._is_point(place)

    @property
    def _names(self) -> list[str]:
        return [*self.geometry.places, *self.geometry.regions, *self.named, "boundary"]

    def _meeting(self, text: str, key: str) -> list[Site]:
        pins, parts = {}, list[Part]()
        for word in map(str.strip, CONJUNCTION.split(text)):
            name, equals, value = (x.strip() for x in word.replace("==", "=").partition("="))
            if UNEQUAL.search(word):
                for x, sense, level in inequalities(word, self.domain.space, key):
                    parts.append(Part("<" if sense == "<" else ">", word, x, self._level(level, key)))
            elif equals and name not in pins:
                pins[name] = self._position(name, value, key)
            elif equals:
                raise SnoError(f"{key}: no point has '{text}'. For several, write a list: [x = 0, x = 1].")
            else:
                parts.append(self._named(word, key))
        if not parts and pins.keys() >= set(self.domain.space):
            return [self._site(False, pins, key)]
        planes = {name: pins.pop(name) for name in self.domain.space if name in pins}
        parts += [Part("=", f"{name} = {sympy.N(at, 6)}", name, sympy.S(at)) for name, at in planes.items()]
        self._check_inside(pins, key, later=True)
        return [Site(False, pins, Part.joined("and", parts, text) if parts else None)]

    def _named(self, name: str, key: str) -> Part:
        """The shape's own names win over those of the conditions."""
        if name in (*self.geometry.places, *self.geometry.regions):
            return Part("name", name, name)
        if parts := [place for place in self.named.get(name, ()) if isinstance(place, Part)]:
            return Part.joined("and", [BOUNDARY, Part.joined("or", parts)], name)
        if name != "boundary":
            raise SnoError(
                f"{key}: '{name}' names no place of this shape. {suggestion(name, self._names)} "
                "Or write a plane, such as 'x = 1', or a part of one: 'x = 1 and y < 0.5'."
            )
        return BOUNDARY

    def _position(self, name: str, value: object, key: str) -> Any:
        if name not in self.domain.space:
            return super()._position(name, value, key)
        level = self._level(value, key)
        return float(level) if level.is_number else level

    def _level(self, value: object, key: str) -> sympy.Expr:
        if set(words(value)) & set(self.domain.coordinates):
            raise SnoError(
                f"{key}: a plane or a bound lies along the axes, so '{value}' cannot hold a coordinate. Name "
                "a slanted or curved side by its piece, or by bounds that hold it alone: 'x < 1 and y > 0'."
            )
        return self.reader.formula(value, key)

    def _site(self, rim: bool, pins: Mapping[str, Any], key: str) -> Site:
        if 0 < len(pins.keys() & self.domain.space) < len(self.domain.space):
            raise SnoError(f"{key}: a point needs a value for each of {', '.join(self.domain.space)}.")
        return super()._site(rim, pins, key)
