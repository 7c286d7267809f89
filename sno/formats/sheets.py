"""Excel workbooks, through pandas. A sheet becomes text, so that it is understood as any table is."""

import warnings
import zipfile
from pathlib import Path

from sno.errors import SnoError
from sno.formats.extras import import_extra
from sno.formats.names import listing
from sno.formats.text import MAX_TEXT_BYTES

SHEET_SUFFIXES = (".xlsx", ".xlsm")


def sheet_text(path: Path, key: str) -> tuple[str, str]:
    """The sheet that the key begins with, or the only one, as tab-separated text; and the rest of the key."""
    pandas = import_extra("pandas", path)
    import_extra("openpyxl", path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
                raise SnoError(f"{path} unpacks to more than {MAX_TEXT_BYTES / 1e6:g} MB. Save it as .npz.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            sheets = pandas.read_excel(
                path, sheet_name=None, header=None, dtype=object, keep_default_na=False, engine="openpyxl"
            )
    except SnoError:
        raise
    except Exception as error:
        raise SnoError(
            f"{path} is not a workbook, is damaged or has a password ({error}). Save it again as .xlsx."
        ) from None
    name, _, rest = key.partition("/")
    if name not in sheets:
        filled = [name for name, sheet in sheets.items() if sheet.size] or list(sheets)[:1]
        if len(filled) != 1:
            raise SnoError(f"{path} has the sheets {listing(filled)}. Pick one with {path}:SHEET")
        name, rest = filled[0], key
    cells = sheets[name].map(lambda cell: " ".join(str(cell).split()))
    return cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n"), rest
