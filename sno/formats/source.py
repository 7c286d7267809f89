"""A data file of any format as labelled arrays, and the `path:key[axes]` notation that points into it."""

import itertools
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sno.errors import SnoError, suggestion
from sno.formats.arrays import ARRAY_SUFFIXES, Dims, read_with_dims
from sno.formats.mesh import MESH_SUFFIXES, mesh_arrays
from sno.formats.names import counts_rows, listing, matches, numbered, plain, spellings, with_bracketed_unit
from sno.formats.numbers import parse_number
from sno.formats.sheets import SHEET_SUFFIXES, sheet_text
from sno.formats.table import TextTable, read_table
from sno.formats.text import require_file

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xy", ".xyz", ".asc", ".prn")
FOREIGN_SUFFIXES = (".xls", ".ods", ".json", ".parquet", ".pkl", ".pt", ".pth", ".gz", ".zip")
KNOWN_SUFFIXES = TABLE_SUFFIXES + SHEET_SUFFIXES + ARRAY_SUFFIXES + MESH_SUFFIXES + FOREIGN_SUFFIXES


def split_spec(spec: str | Path) -> tuple[Path, str]:
    """`data.mat:u` as the path and the key, which may be empty. A path may hold colons of its own."""
    text = os.path.expanduser(str(spec).strip())
    if not os.path.isfile(text):
        for colon in re.finditer(":", text):
            path = text[: colon.start()]
            if path.lower().endswith(KNOWN_SUFFIXES) or os.path.isfile(path):
                return Path(path), text[colon.end() :].strip()
    return Path(text), ""


@dataclass
class Source:
    path: Path
    arrays: dict[str, np.ndarray]  # a table's columns count as arrays; a table without a header is one array
    key: str  # what the user picked, or ""
    axes: list[str] | None  # the names of the values' axes, where the user or the file states them
    table: TextTable | None
    dims: dict[str, Dims] = field(default_factory=dict)  # of the arrays whose axes have names
    unnamed: list[np.ndarray] = field(default_factory=list)  # index columns, which may be coordinates
    roles: dict[str, str] = field(default_factory=dict)  # where each coordinate was found, for the summary
    is_file: bool = True  # or else an object, of which `path` is a description

    @property
    def has_columns(self) -> bool:
        return self.table is not None and "" not in self.arrays

    def pick(self, label: str) -> str:
        """How the user would pick `label`."""
        return f"{self.path}:{label}" if self.is_file else f"data['{label}']"

    def state_axes(self, label: str, names: Sequence[str]) -> str:
        """The remedy where nothing shows the axes' order. It gives no order, since a wrong one would read."""
        if not self.is_file:
            return f"Name them {', '.join(sorted(names))}, each as it is meant."
        slots = ",".join(["?"] * len(names))
        return (
            f"State their order with {self.path}:{label}[{slots}], each ? one of {', '.join(sorted(names))}."
        )

    def error(self, cause: str) -> SnoError:
        return SnoError(f"{self.path}: {cause}")

    def numbers(self, label: str) -> np.ndarray:
        array = self.arrays[label]
        if np.iscomplexobj(array) and np.abs(array.imag).max() > 1e-10 * np.abs(array.real).max():
            raise self.error(f"'{label}' is complex. Save its real or its imaginary part.")
        return np.array(array.real, dtype=float)

    def coordinate(self, name: str, among: Iterable[str], near: str = "") -> str | None:
        """The label of a coordinate. Of several, the one in the same group as `near`."""
        labels = spellings(name, among)
        beside = [label for label in labels if label.rpartition("/")[0] == near.rpartition("/")[0]]
        labels = beside or labels
        labels = matches(name, labels) or labels
        if len(labels) > 1:
            raise self.error(f"{listing(labels)} could each be the coordinate {name}. Keep one.")
        return labels[0] if labels else None

    def coordinate_of(self, dim: str | None, near: str) -> str | None:
        """The label of the vector that is named after a dimension, in the group nearest to `near`."""
        groups = near.split("/")[:-1]
        labels = ["/".join([*groups[:depth], dim or ""]) for depth in range(len(groups), -1, -1)]
        return next((label for label in labels if dim and label in self.arrays), None)

    def series(self, name: str) -> list[str]:
        """The label that spells `name`, or those that number it (`f_0, f_1`) or sweep it (`f @ t=0.1`)."""
        spelled = [label for label in self.arrays if re.fullmatch(rf"{re.escape(name)}(_\d+)?", plain(label))]
        if spelled and name not in map(plain, spelled):  # T_0, T_1 win over t, and over t_0
            return numbered(spelled)
        labels = matches(name, self.arrays) or matches(name.replace(".", "/"), self.arrays)
        if len(labels) > 1 and not all("@" in label for label in labels):
            raise self.error(f"{listing(labels)} all match '{name}'. Pick one, as in {self.pick(labels[0])}")
        swept = [label for label in self.arrays if "@" in label and matches(name, [label.partition("@")[0]])]
        pattern = re.compile(
            re.escape(name) + (r"[_ ]\d+" if name[-1].isdigit() else r"[_ ]?\d+"), re.IGNORECASE
        )
        return (
            labels or swept or numbered([label for label in self.arrays if pattern.fullmatch(plain(label))])
        )

    def picked(self) -> list[str]:
        """The labels that the user's key selects."""
        labels = self.series(self.key.lstrip("/") or self.key)
        if labels:
            return labels
        if "" in self.arrays:
            raise self.error(f"its numbers have no names, so leave out ':{self.key}'.")
        raise self.error(f"nothing in it is called '{self.key}'. {suggestion(self.key, self.arrays)}")

    def not_a_number(self, labels: Sequence[str], row: int | None, place: str = "") -> SnoError:
        """The error for a gap in one of `labels`, with its line if the file is a table."""
        remedy = "Fill it in, or leave that point out."
        if self.table and self.is_file and row is not None:
            names = self.table.names or [""] * self.table.values.shape[1]
            for column, (label, cell) in enumerate(zip(names, self.table.cells[row], strict=True)):
                if (label in labels or not self.has_columns) and not np.isfinite(
                    self.table.values[row, column]
                ):
                    where = f"{self.path}, {self.table.place(row, column)}"
                    found = f"'{cell[:40]}'" if cell else "an empty cell"
                    return SnoError(f"{where}: {found} where a finite number is needed. {remedy}")
        subject = f"'{labels[0]}'" if labels[0] else "the index" if self.unnamed else "the array"
        return self.error(f"{subject} is NaN or infinite{place}. {remedy}")


def open_source(spec: str | Path, expected: Sequence[str]) -> Source:
    """Load a file. `expected` holds the names that its columns are likely to have."""
    path, key = split_spec(spec)
    suffix = require_file(path).suffix.lower()
    if suffix in FOREIGN_SUFFIXES:
        raise SnoError(
            f"{path}: sno does not read {suffix} files. Save the data as CSV, .xlsx, .npz or .mat."
        )
    whole_key, axes, table = key, None, None
    unnamed: list[np.ndarray] = []
    if stated := re.fullmatch(r"(.*)\[(.*)\]", key):
        key, axes = stated[1].strip(), stated[2]

    dims: dict[str, Dims] = {}
    if suffix in MESH_SUFFIXES:
        arrays = mesh_arrays(path)
    elif suffix in ARRAY_SUFFIXES:
        arrays, dims = read_with_dims(path)
    else:
        text = None
        if suffix in SHEET_SUFFIXES:
            text, key = sheet_text(path, key)
        table = read_table(path, [*expected, key] if key else expected, text)
        arrays, unnamed = _columns(table)
        key = with_bracketed_unit(key, expected) if key not in arrays else key
    if whole_key in arrays:  # the brackets held a unit
        key, axes = whole_key, None
    if axes is None and "axes" in arrays and arrays["axes"].dtype.kind in "SU":
        axes = ",".join(arrays["axes"].astype(str).flat)
    arrays = {label: array for label, array in arrays.items() if array.dtype.kind not in "SU"}
    if not arrays:
        raise SnoError(f"{path} holds no arrays of numbers. Save the data as plain arrays.")
    stated_axes = None if axes is None else axes.replace(",", " ").split()
    return Source(path, arrays, key, stated_axes, table, dims, unnamed)


def table_source(title: Path, table: TextTable) -> Source:
    arrays, unnamed = _columns(table)
    return Source(title, arrays, "", None, table, unnamed=unnamed)


def _columns(table: TextTable) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
    """The named columns, and those of an index without a name, unless it only counts the rows."""
    if table.names is None:
        # Columns of text are labels and leading empty ones are a margin. Any other gap is missing data.
        is_blank = np.isnan(table.values).all(axis=0)
        is_text = [bool(cell) and parse_number(cell) is None for cell in table.cells[0]]
        is_margin = np.logical_and.accumulate([not cell for cell in table.cells[0]])
        is_data = ~(is_blank & (is_margin | is_text))
        return {"": table.values[:, is_data].squeeze()}, []
    columns = list(zip(table.names, table.values.T, strict=True))
    index = [column for _, column in itertools.takewhile(lambda pair: pair[0] in ("", "index"), columns)]
    index = [column for column in index if not np.isnan(column).all() and not counts_rows(column)]
    named = {name: column for name, column in columns if name}
    defaults = [str(place) for place in range(len(named))], [f"V{place + 1}" for place in range(len(named))]
    if named and not index and not table.names[0] and list(named) in defaults:  # those of pandas and of R
        return {"": np.column_stack(list(named.values())).squeeze()}, []
    return named, index
