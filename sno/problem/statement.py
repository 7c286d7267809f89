"""A problem as the config states it, parsed and checked."""

import copy
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from sno.errors import SnoError
from sno.problem import keys
from sno.problem.domain import Domain
from sno.problem.expressions import number, parse, symbol
from sno.problem.posedness import check_conditions
from sno.problem.prior import Prior, Scales, read_scales
from sno.problem.relation import Names, Relation, names_in
from sno.problem.scales import Typical

_KEYS = ("equation", "domain", "conditions", "parameters", "fields", "prior")
_EXAMPLE = "{equation: u_xx = f, domain: {x: [0, 1]}, conditions: {ends: {at: boundary, gives: u}}}"


@dataclass(frozen=True)
class Field:
    """A coefficient function that is an input."""

    range: tuple[float, float]
    scales: Scales


class Problem:
    """`relations[0]` is the equation; the others are the conditions, one per face.

    `fixed` holds the values that the config fixes: `equals` of a condition, and f after `= 0`.
    """

    def __init__(self, block: Mapping[str, Any]) -> None:
        block = keys.mapping(block, "problem", _EXAMPLE, _KEYS, required=("equation", "domain"))
        self._block = copy.deepcopy(block)
        self.constants: dict[str, float] = {}
        self.ranges: dict[str, tuple[float, float]] = {}
        self.fixed: dict[str, float] = {}
        self._read_parameters(block.get("parameters") or {})
        self.domain = Domain.from_dict(block["domain"], self.constants)
        self.coordinates = self.domain.coordinates
        for name in (*self.constants, *self.ranges):
            keys.new_name(name, f"problem.parameters.{name}", self.coordinates)
        self.fields = self._read_fields(block.get("fields") or {})
        self.names = Names(self.domain, self.constants, self.ranges, self.fields)
        self.equation = self._read_equation(block["equation"])
        self.conditions = self._read_conditions(block.get("conditions") or {})
        self.relations = (self.equation, *self.conditions)
        self._check_use()
        check_conditions(self.domain, self.equation, self.conditions)
        self.linear = not any(relation.nonlinear for relation in self.relations)
        middles = {**self.ranges, **{name: field.range for name, field in self.fields.items()}}
        self.prior = Prior.from_dict(block.get("prior") or {}, self.domain, self.constants, self.linear)
        self.typical = Typical(self.domain, self.equation, middles, max(self.prior.amplitudes))
        self.prior = self.prior.completed(self.typical.scales())

    @classmethod
    def from_dict(cls, block: Mapping[str, Any]) -> "Problem":
        return cls(block)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._block)

    @functools.cached_property
    def inputs(self) -> tuple[str, ...]:
        """What `solve` must be given."""
        data = dict.fromkeys(
            relation.input for relation in self.relations if relation.input not in self.fixed
        )
        return (*data, *self.ranges, *self.fields, *(["geometry"] if self.domain.star else []))

    def _read_parameters(self, block: object) -> None:
        for name, value in keys.mapping(block, "problem.parameters", "{D: 0.1}").items():
            key = f"problem.parameters.{name}"
            keys.new_name(name, key, ())
            try:
                if isinstance(value, list | tuple):
                    self.ranges[name] = keys.interval(value, self.constants, key)
                else:
                    self.constants[name] = number(value, self.constants, key)
            except SnoError as error:
                if any(f"unknown name '{other}'" in str(error) for other in self.ranges):
                    raise SnoError(f"{key} depends on a range. Write its formula in the equation.") from None
                raise

    def _read_fields(self, block: object) -> dict[str, Field]:
        fields = {}
        example = "{range: [0.5, 2], scales: [1, 3]}"
        for name, value in keys.mapping(block, "problem.fields", f"{{a: {example}}}").items():
            key = f"problem.fields.{name}"
            keys.new_name(name, key, (*self.coordinates, *self.constants, *self.ranges))
            entry = keys.mapping(value, key, example, ("range", "scales"), required=("range",))
            scales = {axis: (0.5 / self.domain.half_length(axis), 1.5 / self.domain.half_length(axis))
                      for axis in self.coordinates}  # fmt: skip
            given = read_scales(entry.get("scales"), self.domain, self.constants, f"{key}.scales")
            fields[name] = Field(
                keys.interval(entry["range"], self.constants, f"{key}.range"), scales | given
            )
        return fields

    def _read_equation(self, text: object) -> Relation:
        key, source = "problem.equation", symbol("f")
        sides = str(text).replace("==", "=").split("=")
        if len(sides) != 2:
            raise SnoError(f"{key}: expected one '=', as in 'u_t - u_xx = f', got {text!r}.")
        left, right = (
            parse(side, lambda name: source if name == "f" else self.names.resolve(name), key)
            for side in sides
        )
        difference = left - right
        if not difference.has(source):
            self.fixed["f"] = 0.0
        elif (weight := difference.diff(source)).is_number and not weight.is_zero:
            difference = -difference.xreplace({source: sympy.S.Zero}) / weight
        else:
            raise SnoError(f"{key}: f must be a term of its own. Write the equation as '<expression> = f'.")
        equation = Relation("f", None, difference, self.names.derivatives, self.coordinates)
        if not equation.terms or not equation.order(self.coordinates):
            raise SnoError(
                f"{key} holds no derivative of u. The unknown is u, with derivatives such as u_xx."
            )
        return equation

    def _read_conditions(self, block: object) -> tuple[Relation, ...]:
        conditions = []
        example = "{at: boundary, gives: u}"
        for name, value in keys.mapping(block, "problem.conditions", f"{{ends: {example}}}").items():
            key = f"problem.conditions.{name}"
            keys.new_name(name, key, (*self.ranges, *self.fields))
            entry = keys.mapping(value, key, example, ("at", "gives", "equals"), required=("at", "gives"))
            if "equals" in entry:
                self.fixed[name] = number(entry["equals"], self.constants, f"{key}.equals")
            if "=" in str(entry["gives"]):
                raise SnoError(
                    f"{key}.gives holds an '='. Put the value under 'equals': {{gives: u, equals: 1}}."
                )
            for face in self.domain.faces(entry["at"], self.constants, f"{key}.at"):
                gives = parse(
                    entry["gives"], functools.partial(self.names.resolve, face=face), f"{key}.gives"
                )
                conditions.append(Relation(name, face, gives, self.names.derivatives, self.coordinates))
                if not conditions[-1].terms:
                    raise SnoError(
                        f"{key}.gives does not hold u. It says what is known there, such as u or u_n; "
                        "the value is an input, or goes under 'equals'."
                    )
        return tuple(conditions)

    def _check_use(self) -> None:
        """An input that nothing reads would be accepted and silently ignored."""
        names = {name for relation in self.relations for name in names_in(relation.expression)}
        used = names | {self.names.derivatives[name][0] for name in names if name in self.names.derivatives}
        for group, members in (("parameters", self.ranges), ("fields", self.fields)):
            for name in members:
                if name not in used:
                    raise SnoError(
                        f"problem.{group}.{name} is in no equation or condition. Use or remove it."
                    )
