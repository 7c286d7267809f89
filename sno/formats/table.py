"""Text tables: CSV, TSV, whitespace and COMSOL's spreadsheet export."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sno.errors import SnoError
from sno.formats.names import counts_rows, matches, spellings, with_bracketed_unit
from sno.formats.numbers import ambiguous_number, parse_column, parse_number
from sno.formats.text import read_text

_DELIMITERS = (";", "\t", "|", ",", " ")
_COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?)|%|!|//)+\s*""")
_TRAILING_COMMENT = re.compile(r"\s+[#%!]\s.*")
_BLANK = re.compile(r"""(?:[\s,;|"]*|[-=\s|+:]{3,}|"?sep=."?)""")
_SUMMARY = re.compile(r"(?:(?:grand )?total|sum|mean|average):?", re.IGNORECASE)
_CAPTION = re.compile(r"^\s*(?:columns?|variables|fields)(?:\s*[:=]| are:?)\s*", re.IGNORECASE)
# In a whitespace header one name may hold spaces: `u (m/s) @ t=0.1`.
_SPACED_NAME = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[]\S*[)\]])?(?:\s*@\s*\S+=\S+(?:(?<=,)\s\S+=\S+)*)?')
_TYPOGRAPHY = str.maketrans("\u2212\u2013\xa0\u202f\u2009", "--   ", "\u200b")

Line = tuple[int, str]  # number, text


@dataclass(frozen=True)
class TextTable:
    names: list[str] | None  # None without a header
    values: np.ndarray  # (rows, columns), NaN where a cell holds no number
    lines: list[int]  # each row's line in the file
    cells: list[list[str]]
    transposed: bool = False  # then `lines` has each column's line

    def place(self, row: int, column: int) -> str:
        if self.transposed:
            return f"line {self.lines[column]}, column {row + 2}"
        return f"line {self.lines[row]}, column {self.names and self.names[column] or column + 1}"


def read_table(path: Path, expected: Sequence[str] = (), text: str | None = None) -> TextTable:
    """Read a table. The `expected` column names tell the header from titles, comments and units."""
    content, comments = _lines(path, read_text(path) if text is None else text)
    delimiter = _delimiter(path, content)
    rows = [(number, _split(text, delimiter)) for number, text in content]
    sample = [cells for _, cells in rows[-200:] if _numbers(cells)]
    if not sample:
        raise SnoError(
            f"{path} holds no rows of numbers. Separate columns by commas, semicolons, tabs or spaces."
        )
    # Of equally common widths the later one wins, because titles come first.
    width = Counter(_filled(cells) for cells in reversed(sample)).most_common(1)[0][0]
    most = max(_numbers(cells) for cells in sample if _filled(cells) == width)
    first = next(number for number, cells in rows if _numbers(cells) >= most)

    if transposed := _has_named_rows(rows, expected):
        body = _body(path, [row for row in rows if _numbers(row[1])], None, width, 0)
        header, *cells = map(list, zip(*(row for _, row in body), strict=True))
        names: list[str] | None = _distinct(
            path, body[0][0], [with_bracketed_unit(h, expected) for h in header]
        )
    else:
        preamble, above = ([line for line in part if line[0] < first] for part in (content, comments))
        # R writes no name above its row names, which it quotes.
        row_names = (
            all(text.lstrip().startswith('"') for _, text in content[-200:]) and content[-1][1][-1] != '"'
        )
        row_names |= delimiter != "," and counts_rows(parse_column([c[0] for n, c in rows if n >= first]))
        header_line, names = _header(path, preamble, above, delimiter, width, expected, row_names)
        names = _with_index_name(names, next((row for line, row in rows if line > header_line), []), expected)
        width = len(names) if names else width
        body = _body(path, [row for row in rows if row[0] > header_line], names, width, first)
        cells = [row for _, row in body]
    lines = [number for number, _ in body]

    if doubtful := ambiguous_number([cell for row in cells for cell in row], delimiter):
        line = next(number for number, row in body if doubtful in row)
        raise SnoError(
            f"{path}, line {line}: the mark in '{doubtful}' may be decimal or may group thousands. "
            "Save the numbers with decimal points and no grouping."
        )
    if names is None and _starts_with_column_numbers(cells):
        raise SnoError(
            f"{path}, line {lines[0]} seems to number the columns. Delete it, or write names there."
        )
    values = np.column_stack([parse_column(list(column)) for column in zip(*cells, strict=True)])
    return TextTable(names, values, lines, cells, transposed)


def _known(names: list[str], expected: Sequence[str]) -> int:
    return sum(bool(matches(name, names) or spellings(name, names)) for name in expected)


def _has_named_rows(rows: list[tuple[int, list[str]]], expected: Sequence[str]) -> bool:
    """Whether the names run down the first column, and no header has them."""
    labels = []
    for _, cells in rows:
        if not _numbers(cells):
            if _known(cells, expected):
                return False
        elif _numbers(cells[:1]):
            return False
        else:
            labels.append(with_bracketed_unit(cells[0], expected))
    return all(labels[1:]) and len(set(labels)) > 1 and _known(labels, expected) > 0


def _with_index_name(names: list[str] | None, below: list[str], expected: Sequence[str]) -> list[str] | None:
    """A pivot table has `x, 0, 0.5` above `y,,`: there x names the header, and y the first column."""
    if not names or _numbers(names) != len(names) - 1 or _filled(below) != 1 or not _known(below, expected):
        return names
    return [below[0], *(f"{names[0]}={position}" if names[0] else position for position in names[1:])]


def _hints_at_another_order(names: list[str], expected: Sequence[str]) -> bool:
    """`y_node x_node value` is no mere comment: to pass over it would swap the columns."""
    words = [re.findall(r"[a-z]+", name.lower()) for name in names]
    places = [[place for place, name in enumerate(expected) if name.lower() in own] for own in words]
    order = [own[0] for own in places if len(own) == 1]
    return order != sorted(order)


def _lines(path: Path, text: str) -> tuple[list[Line], list[Line]]:
    """The lines with content, and the comments without their marks."""
    content, comments = [], []
    for number, line in enumerate((text if text.isascii() else text.translate(_TYPOGRAPHY)).split("\n"), 1):
        if mark := _COMMENT.match(line):
            comments.append((number, line[mark.end() :]))
        elif not _BLANK.fullmatch(line):
            content.append((number, _TRAILING_COMMENT.sub("", line)))
    sections = {text.split(" ")[0] for _, text in comments}
    if {"Dimension:", "Data"} <= sections:
        raise SnoError(f"{path} is a COMSOL grid or sectionwise export. Export it in the Spreadsheet format.")
    return content, comments


def _split(text: str, delimiter: str) -> list[str]:
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    else:
        try:
            text = " ".join(text.split()) if delimiter == " " else text
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    return [cell.strip(" \t'") for cell in cells]


def _numbers(cells: list[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _filled(cells: list[str]) -> int:
    """The row's width without the empty cells that spreadsheets add at its end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _delimiter(path: Path, content: list[Line]) -> str:
    """The delimiter under which the most digits belong to numbers."""
    sample = [text for _, text in content[-200:] if re.search(r"\d", text)]

    def merit(delimiter: str) -> tuple[int, bool]:
        rows = [_split(text, delimiter) for text in sample]
        numbers = "".join(cell for row in rows for cell in row if parse_number(cell) is not None)
        widths = {len(row) for row in rows if _numbers(row) > 1}
        return sum(map(str.isdigit, numbers)), len(widths) == 1

    is_ragged = len({text.count("\t") for text in sample}) != 1

    def is_used(mark: str) -> bool:
        if mark == " ":  # between tabs, spaces are part of a cell unless they separate numbers
            words = [cell.split() for text in sample for cell in text.split("\t")]
            return (
                not all("\t" in text for text in sample)
                or any(1 < len(w) == _numbers(w) for w in words)
                or is_ragged
            )
        in_most = 2 * sum(mark in text for text in sample) > len(sample)
        return in_most or any(_numbers(_split(text, mark)) > 1 for text in sample)

    delimiter = max(filter(is_used, _DELIMITERS), key=merit)
    if delimiter != "," or not all(
        re.fullmatch(r"\s*[-+]?\d+(,\d+([eEdD][-+]?\d+)?)?\s*", s) for s in sample
    ):
        return delimiter
    # Rows such as `1,25` are two integers or one number with a decimal comma.
    titles = [text for _, text in content if text not in sample][:10]
    if any("," in text for text in titles):
        return ","
    if any(re.search(r",0\d|-0,", text) or "," not in text for text in sample):
        return ";"
    if titles:
        raise SnoError(
            f"{path}: '{sample[0].strip()}' may be one number or two. "
            "Use decimal points, or name both columns."
        )
    return ","


def _header(
    path: Path,
    preamble: list[Line],
    comments: list[Line],
    delimiter: str,
    width: int,
    expected: Sequence[str],
    row_names: bool,
) -> tuple[int, list[str] | None]:
    """The header's line and names, or (0, None)."""
    candidates, misfits = [], []
    for line in preamble + comments:
        is_comment = line not in preamble
        for names in _readings(line[1], delimiter):
            names = ["" if name == "Unnamed: 0" else with_bracketed_unit(name, expected) for name in names]
            known = _known(names, expected) or _hints_at_another_order(names, expected)
            if row_names and len(names) == width - 1 and not is_comment and (known or line[1][0] == '"'):
                names = ["", *names]
            fits = len(names) == width or (len(names) > width and delimiter != " " and known > 0)
            is_units = all(re.fullmatch(r"[(\[].*[)\]]|-?", name) for name in names)
            # pandas leaves the corner above its index empty, and may write numbers beside it.
            is_matrix = names[:1] == [""] and (_numbers(names) == width - 1 or set(names) == {"", "0"})
            if fits and (known or not (is_comment or is_units or (_numbers(names) and not is_matrix))):
                candidates.append(((known, not is_comment, len(names) == width, line[0]), names))
            elif known and not is_comment:
                misfits.append((line[0], len(names)))
    if not candidates and misfits:
        raise SnoError(
            f"{path}, line {misfits[-1][0]} names {misfits[-1][1]} columns, but the rows have {width}."
        )
    if not candidates:
        return 0, None
    (*_, number), names = max(candidates, key=lambda candidate: candidate[0])
    return number, _distinct(path, number, names)


def _distinct(path: Path, number: int, names: list[str]) -> list[str]:
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise SnoError(f"{path}, line {number}: two columns are called '{repeated[0]}'. Rename one.")
    return names


def _readings(text: str, delimiter: str) -> list[list[str]]:
    """The ways to split a header, which is not always delimited as the rows are."""
    text = _CAPTION.sub("", text)
    if delimiter != " " and delimiter in text:
        readings = [_split(text, delimiter)]
    else:
        spaced = [re.split(r"\s{2,}|\t", text.strip()), _SPACED_NAME.findall(text)]
        readings = spaced if "," not in text or "@" in text else [_split(text, ","), *spaced[:1]]
    readings = [[name.strip('"') for name in names[: _filled(names)]] for names in readings]
    for names in readings:
        if len(names) > 1 and _numbers(names[1:]) == len(names) - 1:
            names[0] = re.split(r"[\\/]", names[0])[0].strip()  # the corner `t\x` of a matrix
    return readings


def _body(
    path: Path, rows: list[tuple[int, list[str]]], names: list[str] | None, width: int, first: int
) -> list[tuple[int, list[str]]]:
    """The rows of data. A damaged row is kept or refused, never skipped as if it were a title."""
    last = next(number for number, cells in reversed(rows) if _numbers(cells))
    body = []
    for number, cells in rows:
        if number < first:
            is_count = cells == [str(sum(line >= first for line, _ in rows))]
            is_title = not names and len(cells) != width and cells[0] and not _numbers(cells[:1])
            if not _numbers(cells) or is_count or is_title:
                continue
        elif cells[:width] == names or (number > last and _filled(cells) < width):
            continue
        if number == last and _SUMMARY.fullmatch(cells[0]):
            raise SnoError(f"{path}, line {number} is a '{cells[0]}' row, not a point. Delete it.")
        if len(cells) < width or any(cells[width:]):
            raise SnoError(
                f"{path}, line {number} has {_filled(cells)} columns where {width} are expected. "
                "Mend the line, or start it with # if it is a comment."
            )
        body.append((number, cells[:width]))
    return body


def _starts_with_column_numbers(cells: list[list[str]]) -> bool:
    """pandas writes `0,1,2` above the floats of an unnamed array."""
    is_numbering = cells[0] == [str(column) for column in range(len(cells[0]))]
    return (
        is_numbering and len(cells) > 1 and all("." in cell or "e" in cell for r in cells[1:] for cell in r)
    )


Table = TextTable  # its name in release 0.1
