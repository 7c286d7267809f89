"""Reads where a condition holds, and what an integral is taken over."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sno import limits
from sno.errors import SnoError, suggestion
from sno.problem.domain import RIM, TIME, Domain, Pins, Place
from sno.problem.part import Part

CONJUNCTION = re.compile(r" and |&+|,(?![^()]*\))")
UNEQUAL = re.compile("([<>≤≥])=?")


@dataclass(frozen=True)
class Site:
    """The domain, the rim of its ball or star, or a `part` of its shape, with some coordinates held."""

    rim: bool = False
    pins: dict[str, Any] = field(default_factory=dict)  # numbers; on a shape, also formulas of its ranges
    part: Part | None = None
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)  # to which intervals are cut down

    @property
    def key(self) -> tuple:
        return self.rim, self.part, *self.pins.items(), *self.spans.items()


class Places:
    """`named` holds the places of the conditions."""

    def __init__(self, domain: Domain, constants: Mapping[str, float]) -> None:
        self.domain, self.constants = domain, constants
        self.named: dict[str, Sequence[Place]] = {}

    def of_condition(self, place: object, key: str) -> tuple[Place, ...]:
        found: list[Place] = []
        for site in self.sites(place, key):
            if set(site.pins) & set(self.domain.curved) or (site.rim and site.pins):
                raise SnoError(
                    f"{key}: on a star or a ball a condition holds on the whole rim. Write 'at: boundary'. "
                    "An unknown that is fixed only up to a constant needs no point: it gets zero mean."
                )
            if site.spans:
                raise SnoError(
                    f"{key}: a part of a side needs a box with two or three coordinates of space, none of "
                    "them periodic, and cannot end in t. Take the whole side, with a formula that changes "
                    "along it."
                )
            self._check_inside(site.pins, key, later=False)
            ends = self.domain.ends(site.pins) if len(site.pins) == 1 else ()
            found.append(RIM if site.rim else ends[0] if ends else Pins(tuple(site.pins.items())))
        return tuple(found)

    def sites(self, place: object, key: str) -> list[Site]:
        """Each part of a place, once."""
        coordinates = self.domain.coordinates
        if isinstance(place, Mapping) and place:
            found = [self._site(False, {x: self._position(x, value, key) for x, value in place.items()}, key)]
        elif self._is_point(place):
            values = place if isinstance(place, list | tuple) else [place]
            if len(values) != len(coordinates):
                raise SnoError(
                    f"{key}: a point needs a value for each of {', '.join(coordinates)}, in this order."
                )
            found = self.sites(dict(zip(coordinates, values, strict=True)), key)
        elif isinstance(place, list | tuple) and place:
            found = [site for part in place for site in self.sites(part, key)]
        else:
            text = " ".join(str(place).split())
            limits.check(len(text), limits.EXPRESSION_LENGTH, f"{key}: the length", "Shorten it.")
            found = [site for part in text.split(" or ") for site in self._meeting(part, key)]
        return list({site.key: site for site in found}.values())

    def _is_point(self, place: object) -> bool:
        """Whether it is a list of values, and not one of places."""
        if isinstance(place, list | tuple):
            return bool(place) and all(not isinstance(x, list | tuple) and self._is_point(x) for x in place)
        if isinstance(place, str) and place.isidentifier():
            return place not in self.named and place != "boundary" and place in (*self.constants, "pi")
        if isinstance(place, str):
            return not re.search(r"[=<>,]|\b(and|or)\b", place) and bool(re.search(r"[\d*/+-]", place))
        return isinstance(place, int | float)

    def _meeting(self, text: str, key: str) -> list[Site]:
        """What the places joined by `and` have in common."""
        found, spans = [Site()], dict[str, tuple[float, float]]()
        for part in CONJUNCTION.split(text):
            if UNEQUAL.search(part):
                for name, sense, level in inequalities(part, self.domain.coordinates, key):
                    low, high = spans.get(name, self.domain.bounds[name])
                    at = self._position(name, level, key)
                    spans[name] = (low, min(at, high)) if sense == "<" else (max(low, at), high)
                    if name in (TIME, *self.domain.curved):
                        raise SnoError(f"{key}: '{part.strip()}' is not supported. Multiply by step(...).")
                continue
            pairs = itertools.product(found, self._simple(part.strip(), key))
            joined = [
                Site(a.rim or b.rim, a.pins | b.pins)
                for a, b in pairs
                if all(b.pins.get(name, value) == value for name, value in a.pins.items())
            ]
            if not joined:
                raise SnoError(
                    f"{key}: no point has '{text}'. For several places, write a list: [x = 0, x = 1]."
                )
            # Where a whole face is left, the edges of its neighbours are a part of it.
            fewest = min(site.rim + len(site.pins) for site in joined)
            found = [site for site in joined if site.rim + len(site.pins) == fewest]
        if any(low >= high or name in site.pins for name, (low, high) in spans.items() for site in found):
            raise SnoError(f"{key}: '{text}' matches nothing. Check its bounds.")
        return [replace(self._site(site.rim, site.pins, key), spans=spans) for site in found]

    def _simple(self, text: str, key: str) -> list[Site]:
        if text == "boundary" or text in self.named:
            faces = self.domain.faces(text, {}, key) if text == "boundary" else self.named[text]
            return [Site(face == RIM, self.domain.pins(face)) for face in faces]
        name, equals, value = (part.strip() for part in text.replace("==", "=").partition("="))
        if not equals:
            raise SnoError(
                f"{key}: cannot read {text!r}. Write an end such as 'x = 1', a point, or a name. "
                f"{suggestion(text, ['boundary', *self.named])}"
            )
        return [Site(False, {name: self._position(name, value, key)})]

    def _position(self, name: str, value: object, key: str) -> float:
        return self.domain.position(name, value, self.constants, key)

    def _site(self, rim: bool, pins: Mapping[str, float], key: str) -> Site:
        self._check_inside(pins, key, later=True)
        held = [name for name in self.domain.curved if name in pins]
        if held and (rim or len(held) < len(self.domain.curved)):
            raise SnoError(f"{key}: a star or a ball has no end in {held[0]}. Write 'boundary'.")
        if self.domain.ball and sum(pins[name] ** 2 for name in held) > 1 + 1e-5:
            raise SnoError(f"{key}: the point lies outside the unit ball. Move it inside.")
        return Site(rim, {name: pins[name] for name in self.domain.coordinates if name in pins})

    def _check_inside(self, pins: Mapping[str, float], key: str, later: bool) -> None:
        """`later` lets t pass the window's end, to which `until` continues."""
        for name, value in pins.items():
            low, high = self.domain.bounds[name]
            if name not in self.domain.curved and (
                value < low or (value > high and not (later and name == TIME))
            ):
                raise SnoError(
                    f"{key}: {name} = {value:g} is not an end, and lies outside the domain. "
                    f"Write {name} = {low:g}, {name} = {high:g} or a value between."
                )


def inequalities(text: str, coordinates: Sequence[str], key: str) -> list[tuple[str, str, str]]:
    """'0 < x <= a' -> [(x, >, 0), (x, <, a)]."""
    words, found = [word.strip() for word in UNEQUAL.split(text)], []
    for left, sense, right in zip(words[::2], words[1::2], words[2::2], strict=False):
        if (left in coordinates) == (right in coordinates):
            raise SnoError(f"{key}: cannot read '{text.strip()}'. Compare one coordinate, as in x < 0.5.")
        below = (sense in "<≤") == (left in coordinates)
        found.append((left, "><"[below], right) if left in coordinates else (right, "><"[below], left))
    return found
