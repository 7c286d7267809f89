"""Gives back what YAML took from formulas: names read as booleans, such as NO, and commas in lists."""

from collections.abc import Mapping, Sequence
from typing import Any

from sno.problem.syntax import words

_BOOLEANS = {
    "yes": True,
    "on": True,
    "true": True,
    "no": False,
    "off": False,
    "false": False,
    "y": True,
    "n": False,
}
_NAMING = (
    "name",
    "unknowns",
    "sources",
    "periodic",
    "gives",
    "value",
    "integral",
)  # where a name may stand alone


def respelled(block: Mapping[str, Any]) -> dict[str, Any]:
    """A copy. A boolean becomes the word that the formulas use for it, if they use exactly one."""
    defined = block.get("define")
    formulas = [block.get("equation"), *(defined.values() if isinstance(defined, Mapping) else ())]
    stems = {
        word.partition("_")[0] for text in formulas if not isinstance(text, bool) for word in words(text)
    }
    spellings = {}
    for value in (True, False):
        fitting = {stem for stem in stems if _BOOLEANS.get(stem.lower()) is value}
        # Few readers of YAML take y and n for booleans.
        if len(found := {stem for stem in fitting if len(stem) > 1} or fitting) == 1:
            spellings[value] = found.pop()

    def restored(value: Any, key: object = None) -> Any:
        if isinstance(value, Mapping):
            return {restored(name, "name"): restored(part, name) for name, part in value.items()}
        if isinstance(value, list | tuple):
            return (list if isinstance(value, list) else tuple)(
                restored(part, key) for part in _rejoined(value)
            )
        return spellings.get(value, value) if isinstance(value, bool) and key in _NAMING else value

    return restored(block)


def _rejoined(parts: Sequence[Any]) -> list[Any]:
    """YAML cuts [diff(u, x), v] into three."""
    joined: list[Any] = []
    for part in parts:
        if joined and isinstance(joined[-1], str) and joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += f", {part}"
        else:
            joined.append(part)
    return joined
