"""Numbers as tables spell them: `1.5`, `1,5`, `1.0D-3`, `1 234,5`, `NaN`."""

import re

import numpy as np

_MISSING = {"na", "n/a", "#n/a", "null", "none", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
_DECIMAL = re.compile(r"[-+]?(?:\d+[.,]\d+|\d+\.?|[.,]\d+)(?:[eEdD][-+]?\d+)?|[-+]?(?i:nan|inf|infinity)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,'’ ])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TO_PYTHON = str.maketrans(",dD", ".ee")


def parse_number(cell: str) -> float | None:
    """The cell's value, NaN for a marker of missing data, or None for text. A lone comma is decimal."""
    if _DECIMAL.fullmatch(cell):
        return float(cell.translate(_TO_PYTHON))
    if grouped := _GROUPED.fullmatch(cell):
        return float(cell.replace(grouped["mark"], "").translate(_TO_PYTHON))
    return np.nan if cell.casefold() in _MISSING else None


def parse_column(cells: list[str]) -> np.ndarray:
    """The cells' values, with NaN wherever there is no number."""
    try:
        if not any("_" in cell for cell in cells):  # Python would read the label 1_2 as twelve
            return np.array(cells, dtype=float)
    except ValueError:
        pass
    return np.array([parse_number(cell) for cell in cells], dtype=float)


def ambiguous_number(cells: list[str], delimiter: str) -> str | None:
    """A cell such as `1,234` or `1.234` whose mark, for all the other cells show, may group thousands."""
    with_comma = [cell for cell in cells if "," in cell and parse_number(cell) is not None]
    if not with_comma:
        return None
    with_point = [cell for cell in cells if "." in cell and parse_number(cell) is not None]
    decimal_marks = {
        max(",.", key=cell.rfind) for cell in with_comma + with_point if not _TWO_READINGS.fullmatch(cell)
    }
    if not with_point and delimiter == ";":
        decimal_marks = {","}
    doubtful = {frozenset(","): with_point, frozenset(",."): with_comma + with_point}
    return next(filter(_TWO_READINGS.fullmatch, doubtful.get(frozenset(decimal_marks), with_comma)), None)
