"""Abaqus and CalculiX input files. meshio lacks most plane and thermal elements, surfaces and instances."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sno.errors import SnoError
from sno.formats.elements import KINDS, Block, Kind, Listing
from sno.formats.text import read_text

Label = tuple[str, int]  # a node or an element: its instance, and its number there

# The start of an element's type, by its dimension. Its number of nodes follows.
_TYPES = {
    3: r"(?:DCC|DC|AC|C)3D(\d+)",
    2: r"(?:CPS|CPEG|CPE|CGAX|CAX|DCAX|DCC2D|DC2D|AC2D|M3D|R3D|SFM3D|STRI|DS|S)(\d)",
    1: r"(?:T[23]D|DC1D|R2D)(\d)",
}
_UNREAD = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "INCLUDE")
_FACE_KINDS = {2: KINDS["line"], 3: KINDS["triangle"], 4: KINDS["quad"]}


@dataclass
class _Card:
    line: int
    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


def abaqus_listing(path: Path) -> Listing:
    deck, card = _Deck(), None
    try:
        for scope, card in _placed(_cards(read_text(path))):
            deck.read(scope, card)
        card = None
        return deck.listing()
    except (ValueError, KeyError, IndexError, OverflowError) as error:
        if isinstance(error, SnoError) and card is None:
            raise
        where = f"{path}, *{card.keyword} on line {card.line}" if card else str(path)
        if isinstance(error, SnoError):
            raise SnoError(f"{where}: {error}") from None
        missing = isinstance(error, KeyError)
        cause = "refers to something that is not defined" if missing else "has a line that cannot be read"
        raise SnoError(f"{where} {cause} ({error}). Export the mesh again.") from None


def _cards(text: str) -> list[_Card]:
    cards: list[_Card] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [word.strip().strip('"') for word in line.strip().rstrip(", \t").split(",")]
        if words == [""] or words[0].startswith("**"):
            continue
        if words[0].startswith("*"):
            pairs = (word.partition("=") for word in words[1:])
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            cards.append(_Card(number, " ".join(words[0][1:].upper().split()), options))
        elif cards:
            cards[-1].rows.append(words)
    return cards


def _placed(cards: list[_Card]) -> Iterator[tuple[str, _Card]]:
    """Each card with its instance, which repeats its part's cards. A part stands alone if there is none."""
    parts: dict[str, list[_Card]] = defaultdict(list)
    has_instances = any(card.keyword == "INSTANCE" for card in cards)
    part, scope, instance = "", "", None
    for card in cards:
        if card.keyword in ("PART", "END PART"):
            part = card.options.get("NAME", "").upper()
        elif part and has_instances:
            parts[part].append(card)
        elif card.keyword == "INSTANCE":
            scope, instance = card.options.get("NAME", "").upper(), card
            yield from ((scope, own) for own in parts[card.options.get("PART", "").upper()])
        elif card.keyword == "END INSTANCE" and instance:
            yield scope, instance
            scope = ""
        else:
            yield part or scope, card


class _Deck:
    def __init__(self) -> None:
        self.nodes: dict[Label, list[float]] = {}
        self.elements: dict[Label, tuple[Kind, list[Label]]] = {}
        # By NSET or ELSET, instance, and name in capitals, as Abaqus ignores case.
        self.sets: dict[tuple[str, str, str], list[Label]] = {}
        self.shown: dict[tuple[str, str, str], str] = {}  # the names of those that the user made
        self.faces: list[tuple[str, Kind, list[Label]]] = []

    def read(self, scope: str, card: _Card) -> None:
        if card.keyword in _UNREAD and card.rows or card.keyword == "INCLUDE" or "INPUT" in card.options:
            raise SnoError("sno does not read this. Write one file that lists every node and element.")
        if card.keyword == "NODE":
            rows = {(scope, int(row[0])): [*row[1:4], "", "", ""][:3] for row in card.rows}
            self.nodes |= {label: list(map(_number, row)) for label, row in rows.items()}
            self._add("NSET", scope, card, list(rows))
        elif card.keyword == "ELEMENT":
            self._add("ELSET", scope, card, self._elements(scope, card))
        elif card.keyword in ("NSET", "ELSET"):
            self._add(card.keyword, scope, card, self._set(card.options.get("INSTANCE", scope).upper(), card))
        elif card.keyword == "SURFACE":
            self._surface(scope, card)
        elif card.keyword == "INSTANCE" and card.rows:
            self._move(scope, [list(map(_number, row)) for row in card.rows])

    def listing(self) -> Listing:
        index = {label: place for place, label in enumerate(self.nodes)}
        names: dict[Label, list[str]] = defaultdict(list)
        node_sets: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(index), dtype=bool))
        # Gmsh makes a set of each curve, surface and volume, beside the user's groups.
        own = {
            key: name
            for key, name in self.shown.items()
            if not re.fullmatch(r"(Line|Surface|Volume)\d+", name)
        }
        for key, name in (own or self.shown).items():
            if key[0] == "NSET":
                node_sets[name][[index[label] for label in self.sets[key] if label in index]] = True
            else:
                for label in self.sets[key]:
                    names[label].append(name)
        cells = [(tuple(names[label]), *element) for label, element in self.elements.items()]
        alike = defaultdict(list)
        for groups, kind, nodes in [*cells, *(((name,), kind, nodes) for name, kind, nodes in self.faces)]:
            alike[groups, kind, len(nodes)].append([index[node] for node in nodes])
        blocks = [
            Block(kind, np.array(rows), {name: np.ones(len(rows), dtype=bool) for name in groups})
            for (groups, kind, _), rows in alike.items()
        ]
        return Listing(np.reshape(list(self.nodes.values()), (-1, 3)), blocks, dict(node_sets))

    def _add(self, sort: str, scope: str, card: _Card, labels: list[Label], option: str = "") -> None:
        if name := card.options.get(option or sort):
            self.sets.setdefault((sort, scope, name.upper()), []).extend(labels)
            if "INTERNAL" not in card.options:
                self.shown.setdefault((sort, scope, name.upper()), name)

    def _elements(self, scope: str, card: _Card) -> list[Label]:
        name = card.options.get("TYPE", "").upper()
        found = [(d, int(match[1])) for d, pattern in _TYPES.items() if (match := re.match(pattern, name))]
        if not found and re.match(r"B[23]|MASS|ROTARYI|SPRING|DASHPOT|CONN", name):
            return []  # these fill no area
        kinds = [
            (kind, n) for d, n in found for kind in KINDS.values() if kind.dimension == d and n in kind.counts
        ]
        if not kinds:
            raise SnoError(
                f"sno does not know elements of the type '{name}'. Use plane or solid ones, such as CPS6."
            )
        (kind, count), labels = kinds[0], []
        numbers = [int(word) for row in card.rows for word in row]
        if len(numbers) % (count + 1):
            raise SnoError(
                f"an element of the type {name} needs its number and {count} nodes. Export it again."
            )
        for start in range(0, len(numbers), count + 1):
            label, *nodes = ((scope, number) for number in numbers[start : start + count + 1])
            # A line of three nodes lists its middle second.
            self.elements[label] = kind, [nodes[0], nodes[-1]] if kind.dimension == 1 else nodes
            labels.append(label)
        return labels

    def _set(self, scope: str, card: _Card) -> list[Label]:
        if card.keyword == "NSET" and "ELSET" in card.options:
            elements = self._members("ELSET", scope, card.options["ELSET"])
            return [node for label in elements for node in self.elements[label][1]]
        if "GENERATE" not in card.options:
            words = [word for row in card.rows for word in row if word]
            return [label for word in words for label in self._members(card.keyword, scope, word)]
        spans = [range(int(row[0]), int(row[1]) + 1, int([*row, "1"][2])) for row in card.rows]
        known = self.nodes if card.keyword == "NSET" else self.elements
        return [label for span in spans for label in known if label[0] == scope and label[1] in span]

    def _members(self, sort: str, scope: str, word: str) -> list[Label]:
        """A number or a set, perhaps after the name of its instance and a dot."""
        word = word.upper()
        if (sort, scope, word) not in self.sets and "." in word:
            scope, _, word = word.rpartition(".")
        return [(scope, int(word))] if word.isdigit() else self.sets[sort, scope, word]

    def _surface(self, scope: str, card: _Card) -> None:
        sort = card.options.get("TYPE", "ELEMENT").upper()
        if sort == "NODE":
            nodes = [label for row in card.rows for label in self._members("NSET", scope, row[0])]
            self._add("NSET", scope, card, nodes, "NAME")
        for row in card.rows if sort == "ELEMENT" and "INTERNAL" not in card.options else ():
            side = re.fullmatch(r"[SE](\d)", row[-1].upper()) if len(row) > 1 else None
            elements = [self.elements[label] for label in self._members("ELSET", scope, row[0])]
            if len(row) == 1:  # all of their free faces
                corners = [node for _, nodes in elements for node in nodes]
                self._add("NSET", scope, card, corners, "NAME")
            for kind, nodes in elements if side else ():
                face = kind.faces[int(row[-1][1]) - 1]
                self.faces.append((card.options["NAME"], _FACE_KINDS[len(face)], [nodes[k] for k in face]))

    def _move(self, scope: str, rows: list[list[float]]) -> None:
        """A shift, and then perhaps a turn: two points on its axis, and degrees."""
        labels = [label for label in self.nodes if label[0] == scope]
        points = np.reshape([self.nodes[label] for label in labels], (-1, 3))
        for row in rows:
            if len(row) == 7:
                start, axis = np.array(row[:3]), np.subtract(row[3:6], row[:3])
                turn = Rotation.from_rotvec(row[6] * axis / np.linalg.norm(axis), degrees=True)
                points = start + turn.apply(points - start)
            else:
                points = points + [*row, 0, 0][:3]
        self.nodes |= dict(zip(labels, points.tolist(), strict=True))


def _number(word: str) -> float:
    return float(word.upper().replace("D", "E") or 0)
