"""pandas and xarray objects, as the labelled arrays that a file is read into. Neither is imported."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.names import spellings, with_bracketed_unit
from sno.formats.source import Source, table_source
from sno.formats.table import TextTable


def is_labelled(value: Any) -> bool:
    """Whether it is a Series, a DataFrame, a DataArray or a Dataset."""
    return hasattr(type(value), "iloc") or hasattr(type(value), "isel")


def object_source(value: Any, name: str, coordinates: Sequence[str]) -> Source:
    """`value`, which was given for the input `name`."""
    title = Path(f"the {type(value).__name__} given for {name}")
    if hasattr(type(value), "iloc"):
        table = _table(value.to_frame(name) if value.ndim == 1 else value, title, [*coordinates, name])
        source = table_source(title, table)
    else:
        members = value.variables if hasattr(type(value), "data_vars") else {**value.coords, name: value}
        for label, member in members.items():
            _refuse_dates(title, str(label), member, coordinates)
        numeric = {str(label): one for label, one in members.items() if one.dtype.kind in "biufc"}
        source = Source(title, {label: one.values for label, one in numeric.items()}, "", None, None)
        source.dims = {label: tuple(map(str, one.dims)) for label, one in numeric.items()}
    if not source.arrays or not all(array.size for array in source.arrays.values()):
        raise source.error("it holds no numbers. Give real values.")
    source.is_file = False
    return source


def _table(frame: Any, title: Path, expected: Sequence[str]) -> TextTable:
    if frame.index.dtype.kind == "O" and any(spellings(name, map(str, frame.index)) for name in expected):
        frame = frame.T
    swept = f"{frame.columns.name}=" if frame.columns.name and frame.columns.dtype.kind in "iuf" else ""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns = [(str(level.name or ""), level) for level in levels if level.name not in list(frame.columns)]
    columns += [(f"{swept}{label}", column) for label, column in frame.items()]
    names = [with_bracketed_unit(label, expected) for label, _ in columns]
    values = np.full((len(frame), len(columns)), np.nan)
    for place, (label, (_, column)) in enumerate(zip(names, columns, strict=True)):
        _refuse_dates(title, label, column, expected)
        if column.dtype.kind == "c" or (label and names.count(label) > 1):
            raise SnoError(f"{title}: '{label}' is complex, or names two columns. Give one real column.")
        if column.infer_objects().dtype.kind in "biuf":
            values[:, place] = column.to_numpy(float, na_value=np.nan)
    return TextTable(names, values, [], [])


def _refuse_dates(title: Path, label: str, array: Any, coordinates: Sequence[str]) -> None:
    is_time = not label or (spellings("t", [label]) and array.ndim)
    if array.dtype.kind in "mM" and is_time and "t" in coordinates:
        raise SnoError(
            f"{title}: {label or 'its index'} holds dates or durations. Give t as numbers, in the unit of "
            "the problem."
        )
