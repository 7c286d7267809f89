"""Matching the labels in a file to the names of coordinates and inputs."""

import re
from collections.abc import Iterable

import numpy as np

BATCH_NAMES = ("batch", "instance", "sample", "member", "case")  # of a dimension
_UNIT = re.compile(r"\s*[(\[{].*[)\]}]")
_POSITION = "(?:grid|coords?|coordinates?|pos|position)"
_LENGTHS = "(?:[kcmnuµ]?m|met(?:er|re)s?|ft|feet|inch(?:es)?)"
_DURATIONS = "(?:[mnuµ]?s|sec(?:ond)?s?|min(?:ute)?s?|h|hours?|days?)"
_PARAVIEW_AXES = {"x": "0", "y": "1", "z": "2"}


def plain(label: str) -> str:
    """A label without its unit and its group: `grid/x (m)` is `x`."""
    return _UNIT.sub("", label).rpartition("/")[2].strip()


def with_bracketed_unit(label: str, expected: Iterable[str]) -> str:
    """A column's `x/m` as `x (m)`, where it is the part before the slash that is an expected name."""
    quantity, slash, unit = (part.strip() for part in label.partition("/"))
    if not slash or re.search(r"[(\[{@=]", quantity):
        return label
    before, after = (any(spellings(name, [part]) for name in expected) for part in (quantity, unit))
    return f"{quantity} ({unit})" if before and not after else label


def matches(name: str, labels: Iterable[str]) -> list[str]:
    """The labels that spell `name` best. The exact case wins, since `T` beside `t` is a temperature."""
    labels = list(labels)
    return (
        [label for label in labels if label == name]
        or [label for label in labels if plain(label) == name]
        or [label for label in labels if plain(label).casefold() == name.casefold()]
    )


def spellings(coordinate: str, labels: Iterable[str]) -> list[str]:
    """Every label that may mean the coordinate: `X`, `xx`, `xs`, `x_grid`, `pos_x`, `x_mm`, `time`."""
    name = re.escape(coordinate)
    forms = [rf"{name}(?:{name}|s|[-_ .]?{_POSITION})?", rf"{_POSITION}[-_ .]?{name}"]
    if coordinate == "t":
        forms += ["times?", rf"(?:(?-i:t)|time)(?:[_.]|,? | in ){_DURATIONS}"]  # `T_min` is no time
    else:
        forms.append(rf"(?:{'|'.join(forms)})(?:[_.]|,? | in ){_LENGTHS}")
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


def counts_rows(column: np.ndarray) -> bool:
    """Whether an index is the default of pandas or of R."""
    return any(np.array_equal(column, np.arange(len(column)) + first) for first in (0, 1))


def listing(labels: Iterable[str], most: int = 12) -> str:
    """The labels as they appear in a message."""
    labels = [f"'{label}'" for label in labels]
    return ", ".join(labels[:most]) + (", ..." if len(labels) > most else "")
