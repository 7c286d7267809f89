import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sno.errors import SnoError
from sno.formats.read import read_field, read_outline
from sno.formats.table import read_table

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
SQUARE = {"x": (0.0, 1.0), "y": (0.0, 1.0)}
NUMBERS = st.floats(-1e6, 1e6, allow_subnormal=False)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "data.csv"


@st.composite
def saved(draw, rows):
    """The bytes of the table (x, y, f) in one of the ways that programs and people save it."""
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "    ", "|"]))
    decimal = "." if "," in delimiter else draw(st.sampled_from(".,"))
    exponent = draw(st.sampled_from("eED"))
    quote = draw(st.sampled_from(["", '"']))
    ending = draw(st.sampled_from(["", delimiter]))
    order = draw(st.permutations(range(3)))
    names = draw(st.sampled_from([["x", "y", "f"], ["X", "Y", "F"], ["x (m)", "y [m]", "load (N/m^2)"]]))

    def line(cells):
        return delimiter.join(quote + cells[column] + quote for column in order) + ending

    def spell(number):
        return (
            number
            if isinstance(number, str)
            else f"{number:.16e}".replace(".", decimal).replace("e", exponent)
        )

    lines = [line([spell(number) for number in row]) for row in draw(st.permutations(rows))]
    for filler in draw(st.lists(st.sampled_from(["", "  ", "# 1, 2, 3", delimiter * 2]), max_size=3)):
        lines.insert(draw(st.integers(0, len(lines))), filler)
    titles = draw(
        st.lists(st.sampled_from(["Mesure n° 3", "% Nodes: 25", "Run 7, 2 May; final", ""]), max_size=2)
    )
    header = draw(st.sampled_from(["", "# ", "% "])) + line(names)
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join([*titles, header, *lines])
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])))


ROWS = st.lists(
    st.tuples(st.floats(0, 1), st.floats(0, 1), NUMBERS), min_size=2, max_size=6, unique_by=lambda r: r[:2]
)


@SEEDED
@given(ROWS, st.data())
def test_every_way_of_saving_gives_the_same_samples(path, rows, data):
    path.write_bytes(data.draw(saved(rows)))
    points, values = read_field(path, "f", SQUARE, {})
    np.testing.assert_array_equal(np.column_stack([points, values]), sorted(rows))


@SEEDED
@given(ROWS, st.integers(0, 2), st.sampled_from(["NaN", "", "oops", "#N/A", "inf", "1.2.3"]), st.data())
def test_a_damaged_cell_is_never_passed_over(path, rows, column, damage, data):
    rows[0] = (*rows[0][:column], damage, *rows[0][column + 1 :])
    path.write_bytes(data.draw(saved(rows)))
    with pytest.raises(SnoError, match=r"data.csv, line \d+"):
        read_field(path, "f", SQUARE, {})


@settings(SEEDED, max_examples=400)
@given(
    st.lists(st.sampled_from([*'xyf012.,;-e"#@=( \t\n\n', "nan", "0.5", "x,y,f\n", "1,2,3\n"])).map("".join)
)
def test_any_text_gives_finite_numbers_or_a_message_that_names_the_file(path, text):
    path.write_text(text)
    for read in (lambda: read_field(path, "f", SQUARE, {})[1], lambda: read_outline(path, ("x", "y"))):
        try:
            assert np.isfinite(read()).all()
        except SnoError as error:
            assert "data.csv" in str(error)


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("0,0\n1,0\n1,1\n", None, [[0, 0], [1, 0], [1, 1]]),
        ("f\n0,05\n1,5\n", ["f"], [[0.05], [1.5]]),
        ("0,5 1,25\n1 2\n", None, [[0.5, 1.25], [1, 2]]),
        ("sep=;\nx;f\n0;1.234,5\n1;1,234\n", ["x", "f"], [[0, 1234.5], [1, 1.234]]),
        ('x,f\n0,"1,234.5"\n1,\u22122\n', ["x", "f"], [[0, 1234.5], [1, -2]]),
        ("x,f\nm,N\n0,1\n1,2\nEnd of data\n", ["x", "f"], [[0, 1], [1, 2]]),
        ("Samples,2\nx,f\n0,1\nx,f\n1,2  # last\n", ["x", "f"], [[0, 1], [1, 2]]),
        ("a\tx\nno 1\t0\nno 2\t1\n", ["a", "x"], [[np.nan, 0], [np.nan, 1]]),
        ("2\n0 1\n1 2\n", None, [[0, 1], [1, 2]]),
        ("# my data\n0 1\n1 2\n", None, [[0, 1], [1, 2]]),
        ('VARIABLES = "f", "x"\nZONE I=2\n0 1\n1 2\n', ["f", "x"], [[0, 1], [1, 2]]),
        ("x\t\tf\n0\t\t1\n0.12345678\t2\n", ["x", "f"], [[0, 1], [0.12345678, 2]]),
    ],
)
def test_tables_from_the_wild(path, text, names, values):
    path.write_text(text, encoding="utf-8")
    table = read_table(path, ["x", "f"])
    assert table.names == names
    np.testing.assert_array_equal(table.values, values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        ("x,f\n", "no rows of numbers"),
        ('x,f\n0.5,"1,234"\n', "line 2.*'1,234'.*thousands"),
        ("x;f\n0,5;1.234\n", "line 2.*'1.234'.*thousands"),
        ("f\n1,5\n2,5\n", "one number or two"),
        ("x,f\n0,1\n0.5\n1,2\n", "line 3 has 1 columns"),
        ("x,f\n0,1\n0,5,2\n1,2\n", "line 3 has 3 columns"),
        ("x,f\n0,0,1\n1,1,2\n", "names 2 columns"),
        ("name,x,f\na,0,1\nb,1,2\nTotal,1,3\n", "line 4 is a 'Total' row"),
        ("x,f,f\n0,1,2\n", "two columns are called 'f'"),
        ("0,1\n0.0,2.0\n1.0,3.0\n", "number the columns"),
        ("% Dimension: 1\n% Grid\n0 1\n% Data\n2 3\n", "Spreadsheet format"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(path, text, cause):
    path.write_text(text)
    with pytest.raises(SnoError, match=f"data.csv.*{cause}"):
        read_table(path, ["x", "f"])
