"""Reads the conditions: one relation for each place and each entry of `gives`."""

from collections.abc import Collection, Sequence
from typing import Any

import sympy

from sno.errors import SnoError
from sno.problem import keys
from sno.problem.domain import Place
from sno.problem.equations import check_sources, with_side
from sno.problem.names import Names
from sno.problem.pairing import multipliers_of, paired
from sno.problem.part import BOUNDARY, Part
from sno.problem.places import Places
from sno.problem.relation import Relation, separate

KEY = "problem.conditions"
_EXAMPLE = "{at: boundary, gives: u}"


def entries_of(block: object, taken: Collection[str]) -> dict[str, dict[str, Any]]:
    """With `gives`, and `equals` if it is there, as lists of one length."""
    entries = {}
    for name, value in keys.mapping(block, KEY, f"{{ends: {_EXAMPLE}}}").items():
        key = f"{KEY}.{name}"
        keys.input_name(name, key, taken)
        entry = keys.mapping(value, key, _EXAMPLE, ("at", "gives", "equals"), required=("at", "gives"))
        gives = entry["gives"] = keys.listed(entry["gives"])
        if "=" in str(gives):
            raise SnoError(
                f"{key}.gives holds an '='. Put the value under 'equals': {{gives: u, equals: 1}}."
            )
        if "equals" in entry:
            equals = entry["equals"]
            entry["equals"] = list(equals) if isinstance(equals, list | tuple) else [equals] * len(gives)
            if len(entry["equals"]) != len(gives) or not gives:
                raise SnoError(
                    f"{key} gives {len(gives)} expression(s) and equals {len(entry['equals'])} value(s). "
                    "Write one value for all, or one each."
                )
        elif len(gives) != 1:
            raise SnoError(
                f"{key}: a list in 'gives' needs an 'equals'. An input takes a condition of its own."
            )
        entries[name] = entry
    return entries


class Conditions:
    """`relations` are in the config's order, and `fixed` holds each plain number in `equals`."""

    def __init__(
        self, names: Names, places: Places, equations: Sequence[Relation], entries: dict[str, dict[str, Any]]
    ) -> None:
        self._names, self._places, self._equations, self._entries = names, places, equations, entries
        self._unknowns = equations[0].unknowns
        self.fixed: dict[str, float] = {}
        found: dict[str, list[Relation]] = {}
        for name, entry in entries.items():
            if entry["at"] != "rest":
                faces = places.named[name] = places.of_condition(entry["at"], f"{KEY}.{name}.at")
                found[name] = self._read(name, faces)
        stated = [relation for relations in found.values() for relation in relations]
        for name in [name for name in entries if name not in found]:
            found[name] = self._rest(name, stated)
            places.named[name] = list(dict.fromkeys(r.face for r in found[name] if r.face))
        self.relations = [relation for name in entries for relation in found[name]]

    def _read(self, name: str, faces: Sequence[Place]) -> list[Relation]:
        names, entry, key = self._names, self._entries[name], f"{KEY}.{name}"
        gives = [names.read(text, f"{key}.gives") for text in entry["gives"]]
        equals = [names.read(text, f"{key}.equals") for text in entry.get("equals", ())]
        if not equals:
            keys.new_name(name, key, self._unknowns)
        elif len(gives) == 1 and equals[0].is_number and name not in self._unknowns:
            self.fixed[name] = float(equals.pop())
        return [
            self._relation(name, face, given, equals[index] if equals else None)
            for face in faces
            for index, given in enumerate(gives)
        ]

    def _relation(self, name: str, face: Place, gives: sympy.Expr, equals: sympy.Expr | None) -> Relation:
        names, key = self._names, f"{KEY}.{name}"
        gives = names.on(gives, face, f"{key}.gives")
        relation = Relation(name, face, gives, names.derivatives, names.coordinates, self._unknowns)
        if equals is not None:
            equals = names.on(equals, face, f"{key}.equals")
            terms = [term for term, (function, _) in names.derivatives.items() if function in self._unknowns]
            side, rest = separate(equals, terms)
            relation = with_side(names, relation, gives - rest, side)
        check_sources(names, relation.expression, key)
        if not relation.terms:
            first = self._unknowns[0]
            raise SnoError(
                f"{key}.gives does not hold {' or '.join(self._unknowns)} at {names.domain.describe(face)}. "
                f"It says what is known there, such as {first} or {first}_n; the value is an input, "
                "or goes under 'equals'."
            )
        return relation

    def _rest(self, name: str, stated: Sequence[Relation]) -> list[Relation]:
        """Each entry holds on the faces where no other condition holds its unknowns."""
        domain, key = self._names.domain, f"{KEY}.{name}.at"
        candidates = self._read(name, self._places.of_condition("boundary", key))
        if domain.geometry:
            return [self._read(name, [self._open(one, stated)])[i] for i, one in enumerate(candidates)]
        own = {owner for relation in candidates for owner in relation.owners.values()}
        # A condition on a pressure takes the place of one on a velocity.
        orders = [max(e.order(domain.space, j) for e in self._equations) for j in range(len(self._unknowns))]
        related = own | {j for j, order in enumerate(orders) if order == 1}

        def others(relation: Relation, owners: Collection[int]) -> list[Relation]:
            return [r for r in stated if r.face == relation.face and set(owners) & set(r.owners.values())]

        count = len(self._entries[name]["gives"])
        rest = [
            r
            for r in candidates
            if not others(r, r.owners.values()) and not (others(r, own) and len(others(r, related)) >= count)
        ]
        # A plate or a stream function has two conditions on each face, which differ in their order.
        rest = rest or [
            r
            for r in candidates
            if all(other.order(domain.space) != r.order(domain.space) for other in others(r, own))
        ]
        if not rest:
            raise SnoError(f"{key}: the other conditions leave no rest of the boundary. Remove this one.")
        return rest

    def _open(self, relation: Relation, stated: Sequence[Relation]) -> Part:
        """On a shape, the same as one part. A condition on a pressure stands in for one on a velocity."""
        own, pairing = set(relation.owners.values()), paired(self._equations)
        for unknown in multipliers_of(self._equations):
            own |= {unknown} if own & set(self._equations[pairing.index(unknown)].owners.values()) else set()
        taken = (one.face for one in stated if own & set(one.owners.values()) and isinstance(one.face, Part))
        return Part.joined("and", [BOUNDARY, *(~part for part in dict.fromkeys(taken))], "rest")
