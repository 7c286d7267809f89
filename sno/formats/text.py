"""Text files, however they were saved."""

import codecs
from pathlib import Path

from sno.errors import SnoError

MAX_TEXT_BYTES = 500_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def require_file(path: str | Path) -> Path:
    """The path of a readable file, or an error that says what is there instead."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise SnoError(f"{path} is a folder. Give the path of a file.")
        path.stat()
        if path.is_file():  # opening a pipe to try it would use it up
            path.open("rb").close()
    except FileNotFoundError:
        raise SnoError(f"{path}: no such file. Check the name and the working folder.") from None
    except OSError as error:
        raise SnoError(f"{path} cannot be read: {error.strerror}.") from None
    return path


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with `\\n` line ends and no byte-order mark."""
    path = require_file(path)
    with path.open("rb") as file:
        size = path.stat().st_size
        data = b"" if size > max_bytes else file.read(max_bytes + 1)
    if max(size, len(data)) > max_bytes:
        raise SnoError(
            f"{path} is larger than the limit of {max_bytes / 1e6:g} MB for this kind of text file."
        )
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise SnoError(f"{path} is cut short or is not valid {error.encoding}. Save it as UTF-8.") from None
    if "\0" in text:
        raise SnoError(f"{path} is not a text file. Check that its suffix matches its format.")
    # Old DOS programs end a file with Ctrl-Z, and joined files keep their marks.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # Unmarked UTF-16 of mostly ASCII text has a zero in every second byte.
    head = data[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 32:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    # Code pages agree on digits and ASCII names, so a wrong guess garbles only comments and units.
    text = data.decode("utf-8", errors="surrogateescape")
    return text if text.isascii() else text.translate(_STRAY_BYTES)
