"""A problem as the config states it, parsed and checked."""

import contextlib
import copy
import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from sno import limits
from sno.errors import SnoError
from sno.problem import keys
from sno.problem.conditions import Conditions, entries_of
from sno.problem.domain import TIME, Domain, Face, Place
from sno.problem.equations import read_equations, sides_of
from sno.problem.expressions import number, parse, resolver, symbol
from sno.problem.floating import zero_means
from sno.problem.geometry import GeometryReader, levels_of, varied
from sno.problem.jumps import breaks
from sno.problem.names import Names, names_in
from sno.problem.outputs import Integrand, read_integrands, read_outputs
from sno.problem.part import Part
from sno.problem.places import UNEQUAL, Places
from sno.problem.poles import cleared, degenerate
from sno.problem.posedness import check_posedness
from sno.problem.prior import Prior, Scales, read_scales
from sno.problem.relation import Relation
from sno.problem.scales import Typical, middle
from sno.problem.shape_places import ShapePlaces
from sno.problem.spelling import respelled
from sno.problem.spots import Spot, spots
from sno.problem.structure import Structure
from sno.problem.syntax import words
from sno.problem.unknowns import Text, find_unknowns

_KEYS = ["equation", "domain", "conditions", "parameters", "fields", "prior"]
_KEYS += ["unknowns", "sources", "define", "outputs"]
_EXAMPLE = "{equation: u_xx = f, domain: {x: [0, 1]}, conditions: {ends: {at: boundary, gives: u}}}"


@dataclass(frozen=True)
class Field:
    """A coefficient function that is an input."""

    range: tuple[float, float]
    scales: Scales


class Problem:
    """`relations` are the equations, one per unknown, and then the conditions, one per place and quantity.

    `fixed` holds the values that the config fixes: a number in a condition's `equals`, and f after `= 0`.
    The unknowns in `floating` have a zero mean as the last conditions. `singular` holds the ends at which a
    denominator was cleared, and those at which an equation degenerates and no condition is stated.
    Last among the relations are the `fluxes`, which stay continuous where a coefficient jumps.
    """

    def __init__(self, block: Mapping[str, Any], check: bool = True) -> None:
        """`check=False` takes the problem as well posed, as a saved model's must be taken."""
        block = keys.mapping(block, "problem", _EXAMPLE, _KEYS, required=("equation", "domain"))
        block = self._block = copy.deepcopy(respelled(block))
        self.constants: dict[str, float] = {}
        self.ranges: dict[str, tuple[float, float]] = {}
        definitions = self._read_parameters(block)
        self.domain = self._read_domain(block, definitions, check)
        self.coordinates = self.domain.coordinates
        for name in (*self.constants, *self.ranges, *definitions):
            keys.new_name(name, f"problem.parameters.{name}", self.coordinates)
        self.fields = self._read_fields(block.get("fields") or {}, definitions)
        equations, conditions = self._read_relations(block, definitions)

        finite = [cleared(self.domain, equation) for equation in equations]
        self.equations = tuple(equation for equation, _ in finite)
        self.equation = self.equations[0]
        conditions = [cleared(self.domain, condition)[0] for condition in conditions]
        means = zero_means(self.names, [*self.equations, *conditions])
        self.floating = tuple(means)
        self.conditions = (*conditions, *means.values())
        self.relations = (*self.equations, *self.conditions, *self.fluxes)
        self.outputs = read_outputs(self.names, self._places, block.get("outputs") or {})
        self._check_use()

        middles = {**self.ranges, **{name: field.range for name, field in self.fields.items()}}
        poles = [face for _, faces in finite for face in faces]
        optional = dict.fromkeys([*poles, *degenerate(self.domain, self.equations)])
        held = {condition.face for condition in conditions}
        self.singular: tuple[Face, ...] = tuple(
            face for face in optional if face in poles or face not in held
        )
        if check:
            check_posedness(Structure(self.domain, self.equations, middles), conditions, optional)
        self.linear = not any(relation.nonlinear for relation in self.relations)
        self.prior = Prior.from_dict(block.get("prior") or {}, self.domain, self.constants, self.linear)
        self.typical = Typical(self.domain, self.equations, middles, max(self.prior.amplitudes))
        self.prior = self.prior.completed(self.typical.scales())

    @classmethod
    def from_dict(cls, block: Mapping[str, Any], check: bool = True) -> "Problem":
        return cls(block, check)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._block)

    @functools.cached_property
    def inputs(self) -> tuple[str, ...]:
        """What `solve` must be given."""
        functions = dict.fromkeys([*self.sources, *(name for r in self.relations for name in r.functions)])
        data = (name for name in functions if name not in self.fixed)
        return (*data, *self.ranges, *self.fields, *(["geometry"] if self.domain.star else []))

    @functools.cached_property
    def parts(self) -> list[Part]:
        """Those of a shape that its conditions and outputs name."""
        places = [one.face for one in self.conditions]
        places += [one.site.part for own in self.outputs.values() for one in own]
        return [place for place in dict.fromkeys(places) if isinstance(place, Part)]

    @functools.cached_property
    def shape_ranges(self) -> dict[str, tuple[float, float]]:
        """The ranges that move a shape, or a place on it."""
        pieces = self.domain.geometry.pieces if self.domain.geometry else ()
        points = [sympy.S(x) for own in self.outputs.values() for one in own for x in one.site.pins.values()]
        return varied(
            self.ranges, [*(x for piece in pieces for x in piece.formulas), *levels_of(self.parts), *points]
        )

    def order(self, coordinates: Collection[str]) -> int:
        """The highest total order of a derivative in these coordinates, over all equations."""
        return max(equation.order(coordinates) for equation in self.equations)

    def breaks(self, coordinate: str, more: Collection[sympy.Expr] = ()) -> list[float]:
        """Where the formulas, and these further ones, jump or kink along an interval, or have a spot."""
        own = [spot for spot in (*self.spots(), *self.spots(more)) if spot.coordinate == coordinate]
        sides = (-8, -3, 0, 3, 8) if len(self.coordinates) == 1 else (-8, 0, 8)  # where pieces cost little
        around = [spot.centre + side * spot.width for spot in own for side in sides]
        return breaks([*self._formulas, *more], coordinate, self.domain.bounds[coordinate], around)

    def spots(self, formulas: Collection[sympy.Expr] | None = None, until: float | None = None) -> list[Spot]:
        """The narrow features along the intervals: of these formulas, or else of the problem's own."""
        skipped = () if self.domain.geometry else self.domain.curved
        bounds = {name: ends for name, ends in self.domain.bounds.items() if name not in skipped}
        if until is not None:
            bounds[TIME] = (bounds[TIME][0], until)
        typical = dict.fromkeys(skipped, 0.0) | {name: middle(*ends) for name, ends in self.ranges.items()}
        return spots(self._formulas if formulas is None else formulas, bounds, typical)

    @property
    def _formulas(self) -> list[sympy.Expr]:
        return [part for relation in self.relations for part in (relation.expression, relation.side)]

    def homogeneous(self, relation: Relation) -> bool:
        """Whether the config makes its side zero for all instances."""
        fixed = {
            symbol(name): sympy.Float(self.fixed[name]) for name in relation.functions if name in self.fixed
        }
        return bool(relation.side.xreplace(fixed).is_zero)

    def expression(self, text: object, key: str, face: Place | None = None) -> sympy.Expr:
        """Any formula of the problem's names. `key` names it in error messages, and normals need a `face`."""
        return self.names.on(self.names.read(text, key), face, key)

    def integrands(self, text: object, over: object = None, key: str = "integral") -> tuple[Integrand, ...]:
        """The parts of an integral, to be summed. Without `over`, it covers everything, time included."""
        return read_integrands(self.names, self._places, text, over, key)

    def _read_parameters(self, block: Mapping[str, Any]) -> dict[str, Text]:
        """Returns the parameters that are formulas of more than the earlier constants."""
        parameters = keys.mapping(block.get("parameters") or {}, "problem.parameters", "{D: 0.1}")
        blocks = (block.get(key) for key in ("parameters", "domain", "fields", "define"))
        declared = {name for entries in blocks if isinstance(entries, Mapping) for name in entries}
        formulas: dict[str, Text] = {}
        for name, value in parameters.items():
            key = f"problem.parameters.{name}"
            keys.new_name(name, key, ())
            for region, own in value.items() if isinstance(value, Mapping) else ():
                if isinstance(own, list | tuple):
                    raise SnoError(
                        f"{key}.{region}: a range needs a name of its own. Add a parameter such as "
                        f"{name}_{region}: {list(own)}, and write that name here."
                    )
            if isinstance(value, list | tuple):
                self._check_constant(value, formulas, key)
                self.ranges[keys.input_name(name, key, ())] = keys.interval(value, self.constants, key)
            elif isinstance(value, Mapping) or (
                isinstance(value, str) and set(words(value)) & (declared - {name, *self.constants})
            ):
                formulas[name] = (value, key)
            else:
                self.constants[name] = number(value, self.constants, key)
        return formulas

    def _check_constant(self, value: object, formulas: Collection[str], key: str) -> None:
        for name in words(value):
            if name in self.ranges or name in formulas:
                raise SnoError(
                    f"{key} depends on a range, or on a later name, through '{name}'. Its ends must be "
                    f"constant: state them for a scaled quantity, and put {name} in the equation."
                )

    def _read_domain(self, block: dict[str, Any], formulas: Mapping[str, Text], fresh: bool) -> Domain:
        """Sets `_places` too, and notes in the block what the domain's files hold."""
        entries = block["domain"] if isinstance(block["domain"], Mapping) else {}
        for name, value in entries.items():
            if isinstance(value, list | tuple) and name not in ("periodic", "ball", "star"):
                self._check_constant(value, formulas, f"problem.domain.{name}")
        known = {name: sympy.Float(x) for name, x in self.constants.items()} | {
            x: symbol(x) for x in self.ranges
        }
        for name, (text, key) in formulas.items():
            with contextlib.suppress(SnoError):  # it holds more than numbers and ranges
                known[name] = parse(text, resolver(known), key)
        contents = entries.get("contents") if {"shape", "mesh"} & entries.keys() else None
        reader = GeometryReader(
            lambda text, key: parse(text, resolver(known), key), self.ranges, contents, fresh
        )
        domain = Domain.from_dict(block["domain"], self.constants, reader)
        conditions = block["conditions"].values() if isinstance(block.get("conditions"), Mapping) else ()
        if any(UNEQUAL.search(str(one.get("at"))) for one in conditions if isinstance(one, Mapping)):
            domain = domain.as_shape()
        if reader.contents:
            block["domain"]["contents"] = reader.contents
        shaped = domain.geometry is not None
        self._places = (
            ShapePlaces(domain, self.constants, reader) if shaped else Places(domain, self.constants)
        )
        return domain

    def _read_fields(self, block: object, formulas: Collection[str]) -> dict[str, Field]:
        fields = {}
        example = "{range: [0.5, 2], scales: [1, 3]}"
        for name, value in keys.mapping(block, "problem.fields", f"{{a: {example}}}").items():
            key = f"problem.fields.{name}"
            keys.input_name(name, key, (*self.coordinates, *self.constants, *self.ranges, *formulas))
            entry = keys.mapping(value, key, example, ("range", "scales"), required=("range",))
            scales = {axis: (0.5 / self.domain.half_length(axis), 1.5 / self.domain.half_length(axis))
                      for axis in self.coordinates}  # fmt: skip
            given = read_scales(entry.get("scales"), self.domain, self.constants, f"{key}.scales")
            fields[name] = Field(
                keys.interval(entry["range"], self.constants, f"{key}.range"), scales | given
            )
        return fields

    def _read_relations(
        self, block: Mapping[str, Any], definitions: dict[str, Text]
    ) -> tuple[list[Relation], list[Relation]]:
        """Sets `unknowns`, `names`, `sources` and `fixed`, and returns the equations and the conditions."""
        taken = [*self.coordinates, *self.constants, *self.ranges, *self.fields, *definitions]
        for name, text in keys.mapping(block.get("define") or {}, "problem.define", "{q: -k*T_x}").items():
            taken.append(keys.new_name(name, f"problem.define.{name}", taken))
            definitions[name] = (text, f"problem.define.{name}")
        stated = keys.names(block.get("sources") or [], "problem.sources", taken)
        taken += stated
        sides = sides_of(block["equation"])
        limits.check(len(sides), limits.UNKNOWNS, "problem.equation: the number of equations", "Use fewer.")
        entries = entries_of(block.get("conditions") or {}, (*self.ranges, *self.fields, *stated))
        gives = [
            (text, f"problem.conditions.{name}.gives") for name in entries for text in entries[name]["gives"]
        ]
        unknowns = block.get("unknowns") or find_unknowns(sides, gives, definitions, taken, self.coordinates)
        self.unknowns = keys.names(unknowns, "problem.unknowns", taken)
        sources = stated if stated or "f" in (*taken, *self.unknowns) else ("f",)
        self.names = Names(
            self.domain, self.constants, self.ranges, self.fields, self.unknowns, sources, definitions
        )
        equations, self.fluxes, sourceless = read_equations(self.names, self.unknowns, sides)
        if len(equations) != len(self.unknowns):
            raise SnoError(
                f"problem.equation: {len(equations)} equation(s) for {len(self.unknowns)} unknown(s) "
                f"({', '.join(self.unknowns)}). Write one equation for each, and list them under 'unknowns'."
            )
        self.sources = stated or tuple(
            name for name in sources if any(name in e.functions for e in equations)
        )
        self.fixed: dict[str, float] = {"f": 0.0} if sourceless else {}
        for name in set(self.sources) & set(entries):
            keys.new_name(name, f"problem.conditions.{name}", self.sources)
        # From here on, an f that no equation holds is a name like any other undeclared one.
        self.names.sources = self.sources
        conditions = Conditions(self.names, self._places, equations, entries)
        for relation in conditions.relations:
            if "f" in relation.functions and "f" in self.fixed:
                raise SnoError(
                    f"problem.conditions.{relation.input} holds f. Drop 'equals' to make it an input."
                )
        self.fixed |= conditions.fixed
        return equations, conditions.relations

    def _check_use(self) -> None:
        """An input that nothing reads would be accepted and silently ignored."""
        formulas = [part for relation in self.relations for part in (relation.expression, relation.side)]
        formulas += [part.expression for parts in self.outputs.values() for part in parts]
        names = {name for formula in formulas for name in names_in(formula)} | self.shape_ranges.keys()
        used = names | {self.names.derivatives[name][0] for name in names if name in self.names.derivatives}
        for group, members in (
            ("parameters", self.ranges),
            ("fields", self.fields),
            ("sources", self.sources),
        ):
            for name in members:
                if name not in used:
                    raise SnoError(
                        f"problem.{group}.{name} is in no equation or condition. Use or remove it."
                    )
