"""Finds the unknowns of a problem that does not list them."""

import ast
from collections.abc import Collection, Iterator, Mapping, Sequence

from sno.problem.calculus import OPERATORS, split_suffix
from sno.problem.domain import TIME
from sno.problem.expressions import CONSTANTS, FUNCTIONS
from sno.problem.syntax import Along, Name, tree_of

Text = tuple[object, str]  # a formula and its key

# How strongly a use marks a name as an unknown: as u_x or lap(u), in `gives`, inside a derivative, or not.
_DIFFERENTIATED, _GIVEN, _INSIDE, _PLAIN = range(4)


def find_unknowns(
    equations: Sequence[Sequence[Text]],
    gives: Sequence[Text],
    definitions: Mapping[str, Text],
    declared: Collection[str],
    coordinates: Sequence[str],
) -> tuple[str, ...]:
    """In order of first appearance. Weaker marks count only while there are too few.

    So a parameter that was forgotten, as k in div(k*grad(T)), is reported as such.
    """

    def marks(texts: Sequence[Text]) -> dict[str, int]:
        found: dict[str, int] = {}
        seen: set[tuple[str, int]] = set()
        pending = [use for text in texts for use in _uses(tree_of(*text))][::-1]
        while pending:
            name, mark = pending.pop()
            if name not in declared and (stem := _stem(name, declared, coordinates)):
                normal = stem == "n" and name[2:] in coordinates and name[2:] != TIME
                name, mark = stem, min(mark, _INSIDE) if normal else _DIFFERENTIATED
            if name in definitions and (name, mark) not in seen:
                seen.add((name, mark))
                text, key = definitions[name]
                by_region = text.values() if isinstance(text, Mapping) else [text]
                uses = [use for one in by_region for use in _uses(tree_of(one, key))]
                pending += [(inner, min(own, max(mark, _INSIDE))) for inner, own in uses][::-1]
            elif name not in declared:
                found[name] = min(mark, found.get(name, _PLAIN))
        return found

    held, given = marks([side for sides in equations for side in sides]), marks(gives)
    for name in held.keys() & given.keys():
        held[name] = min(held[name], _GIVEN)
    chosen: list[str] = []
    for weakest in (_DIFFERENTIATED, _GIVEN, _INSIDE):
        chosen = [
            name for name, mark in held.items() if mark <= (_DIFFERENTIATED if name in CONSTANTS else weakest)
        ]
        if len(chosen) > len(equations) and "f" in chosen:
            chosen.remove("f")
        if len(chosen) >= len(equations):
            break
    return tuple(chosen or list(given)[: len(equations)] or ["u"])


def _stem(name: str, declared: Collection[str], coordinates: Sequence[str]) -> str | None:
    """'c_A' for 'c_A_t'."""
    cuts = (index for index, letter in enumerate(name) if letter == "_" and index)
    stems = [name[:index] for index in cuts if split_suffix(name[index + 1 :], coordinates)]
    # In v_x_t the unknown is v_x, a component.
    return next((stem for stem in stems if stem in declared), stems[-1] if stems else None)


def _uses(tree: ast.AST) -> Iterator[tuple[str, int]]:
    """The names in a formula from left to right, each with its mark."""
    pending = [(tree, _PLAIN)]
    while pending:
        node, mark = pending.pop()
        children = list(ast.iter_child_nodes(node))
        differentiates = isinstance(node, Along)
        if isinstance(node, Name):
            yield node.id, mark
        elif isinstance(node, ast.Call) and isinstance(node.func, Name):
            if node.func.id in OPERATORS:
                differentiates = node.func.id != "dot"
            elif node.func.id not in FUNCTIONS:
                yield node.func.id, mark
            children = list(node.args)
        pending += [
            (child, _DIFFERENTIATED if differentiates else max(mark, _INSIDE)) for child in children[::-1]
        ]
