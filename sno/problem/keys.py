"""Checks on the shape of a config's entries."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from sno.errors import SnoError, suggestion
from sno.problem.expressions import number

RESERVED = {"geometry", "finetune", "until", "self"}  # the arguments of `solve`


def mapping(
    value: object,
    key: str,
    example: str,
    allowed: Collection[str] | None = None,
    required: Collection[str] = (),
) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise SnoError(f"{key}: expected a mapping such as {example}, got {value!r}.")
    for name in value:
        if str(name).count(")") > str(name).count("(") and value[name] is None:
            raise SnoError(f"{key}: YAML cut a formula at the comma before '{name}'. Put it in quotes.")
    for name in value:
        if allowed is not None and name not in allowed:
            raise SnoError(f"{key}: unknown key '{name}'. {suggestion(name, allowed)}")
    for name in required:
        if value.get(name) is None:
            raise SnoError(f"{key}.{name} is missing. Add it, as in {example}.")
    return dict(value)


def new_name(name: object, key: str, taken: Collection[str]) -> str:
    if isinstance(name, bool):
        raise SnoError(f"{key}: YAML reads a name such as on, off, yes or no as {name}. Put it in quotes.")
    if not isinstance(name, str) or not name.isidentifier():
        raise SnoError(f"{key}: {name!r} is not a name. Use letters, digits and _, starting with a letter.")
    if name in taken:
        raise SnoError(f"{key}: the name '{name}' is already in use. Choose another.")
    return name


def input_name(name: object, key: str, taken: Collection[str]) -> str:
    """A name that may be passed to `solve`."""
    if (checked := new_name(name, key, taken)) in RESERVED:
        raise SnoError(
            f"{key}: the name '{name}' is already in use, as an argument of solve. Choose another."
        )
    return checked


def listed(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def names(value: object, key: str, taken: Collection[str]) -> tuple[str, ...]:
    found: list[str] = []
    for name in re.split(r"[,\s]+", value.strip()) if isinstance(value, str) else listed(value):
        found.append(input_name(name, key, [*taken, *found]))
    return tuple(found)


def interval(value: object, constants: Mapping[str, float], key: str) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise SnoError(f"{key}: expected [low, high], got {value!r}.")
    low, high = (number(end, constants, key) for end in value)
    if not low < high:
        raise SnoError(f"{key}: [{low:g}, {high:g}] is empty. Put the lower end first.")
    return low, high


def positives(value: object, constants: Mapping[str, float], key: str) -> tuple[float, ...]:
    numbers = tuple(number(x, constants, key) for x in listed(value))
    if not numbers or min(numbers) <= 0:
        raise SnoError(f"{key}: expected positive numbers such as [1, 2, 4], got {value!r}.")
    return numbers


def count(value: object, key: str) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise SnoError(f"{key}: expected a positive whole number, got {value!r}.")
    return value
