"""Matching the labels in a file to the names of coordinates and inputs."""

import re
from collections.abc import Iterable

_UNIT = re.compile(r"\s*[(\[{].*[)\]}]")
_PARAVIEW_AXES = {"x": "0", "y": "1", "z": "2"}


def plain(label: str) -> str:
    """A label without its unit and its group: `grid/x (m)` is `x`."""
    return _UNIT.sub("", label).rpartition("/")[2].strip()


def matches(name: str, labels: Iterable[str]) -> list[str]:
    """The labels that spell `name` best. The exact case wins, since `T` beside `t` is a temperature."""
    labels = list(labels)
    return (
        [label for label in labels if label == name]
        or [label for label in labels if plain(label) == name]
        or [label for label in labels if plain(label).casefold() == name.casefold()]
    )


def spellings(coordinate: str, labels: Iterable[str]) -> list[str]:
    """Every label that may mean the coordinate: `X`, `xx`, `xs`, `x_grid`, `x-coordinate`, `time`."""
    name = re.escape(coordinate)
    forms = [rf"{name}(?:{name}|s|[-_ ]?(?:grid|coords?|coordinates?|pos|position))?"]
    if coordinate == "t":
        forms.append("times?")
    if coordinate in _PARAVIEW_AXES:
        forms.append(f"points[:_]{_PARAVIEW_AXES[coordinate]}")
    pattern = re.compile("|".join(forms), re.IGNORECASE)
    return [label for label in labels if pattern.fullmatch(plain(label))]


def numbered(labels: list[str]) -> list[str]:
    """The labels in numerical order if they are one series such as `u_0, u_1, ...`, or else none."""
    parts = [part for label in labels if (part := re.fullmatch(r"([^\W\d].*?)[_ ]?(\d+)", plain(label)))]
    if len(parts) < len(labels) or len({part[1].casefold() for part in parts}) != 1:
        return []
    return [label for _, label in sorted(zip((int(part[2]) for part in parts), labels, strict=True))]


def listing(labels: Iterable[str], most: int = 12) -> str:
    """The labels as they appear in a message."""
    labels = [f"'{label}'" for label in labels]
    return ", ".join(labels[:most]) + (", ..." if len(labels) > most else "")
