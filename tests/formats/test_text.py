import pytest

from sno.errors import SnoError
from sno.formats.text import read_text

TEXT = "# température in °C\nx,u\n0,1\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, line_end):
    path = tmp_path / "a.csv"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04\0\0\x08abcdefgh", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"1" * 99, "limit"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, data, cause):
    path = tmp_path / "a.csv"
    path.write_bytes(data)
    with pytest.raises(SnoError, match=f"a.csv.*{cause}"):
        read_text(path, max_bytes=90)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(SnoError, match="no such file"):
        read_text(tmp_path / "gone.csv")
    with pytest.raises(SnoError, match="is a folder"):
        read_text(tmp_path)
