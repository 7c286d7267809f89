"""Numbers that are asked of an answer: integrals and values at points."""

from dataclasses import dataclass

import sympy

from sno.errors import SnoError
from sno.problem import keys
from sno.problem.domain import RIM, Pins
from sno.problem.names import Names
from sno.problem.places import Places, Site

_EXAMPLE = "{integral: u^2, over: boundary} or {value: u, at: x = 0.5}"


@dataclass(frozen=True)
class Integrand:
    expression: sympy.Expr
    site: Site


def read_integrands(
    names: Names, places: Places, text: object, over: object, key: str
) -> tuple[Integrand, ...]:
    expression = names.read(text, key)
    return tuple(
        Integrand(
            names.on(expression, site.part or (RIM if site.rim else Pins(tuple(site.pins.items()))), key),
            site,
        )
        for site in ([Site()] if over is None else places.sites(over, key))
    )


def read_outputs(names: Names, places: Places, block: object) -> dict[str, tuple[Integrand, ...]]:
    outputs = {}
    for name, value in keys.mapping(block, "problem.outputs", "{heat: {integral: u}}").items():
        key = f"problem.outputs.{name}"
        keys.new_name(name if not isinstance(name, str) else "output", key, ())
        point = "value" in keys.mapping(value, key, _EXAMPLE, ("integral", "over", "value", "at"))
        what, where = ("value", "at") if point else ("integral", "over")
        entry = keys.mapping(
            value, key, _EXAMPLE, (what, where), required=(what, where) if point else (what,)
        )
        parts = outputs[name] = read_integrands(names, places, entry[what], entry.get(where), key)
        if point and (len(parts) > 1 or len(parts[0].site.pins) < len(names.coordinates)):
            example = " and ".join(f"{x} = {high:g}" for x, (_, high) in names.domain.bounds.items())
            raise SnoError(f"{key}.at is not one point. Give every coordinate, as in '{example}'.")
    return outputs
