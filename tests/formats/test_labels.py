"""Files as pandas, R, xarray, Excel and Gmsh write them."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sno.errors import SnoError
from sno.formats.read import read_field, read_outline, read_points

LINE, STRIP = {"x": (-1.0, 1.0)}, {"t": (0.0, 1.0), "x": (-1.0, 1.0)}
PLANE = {"x": (-1.0, 1.0), "y": (-1.0, 1.0)}
X, T = np.array([-1, -0.75, 0, 0.5, 1]), np.array([0, 0.25, 0.5, 0.625, 1])
F = X**3 + 2
TABLE = pd.DataFrame({"x": X, "f": F})
GRID = xr.DataArray(X**3 + 3 * X[:, None], {"y": X, "x": X}, name="f")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="a.csv"):
    Path(name).write_text(text)
    return name


def assert_is_f(spec):
    points, values = read_field(spec, "f", LINE, {})
    assert points[:, 0].tolist() == X.tolist() and values.tolist() == F.tolist()


def assert_is_grid(spec, bounds=PLANE, atol=1e-12):
    points, values = read_field(spec, "f", bounds, {})
    columns = dict(zip(bounds, points.T, strict=True))
    assert len(points) == 25 and set(columns["x"]) == set(X)
    np.testing.assert_allclose(values, columns["x"] ** 3 + 3 * columns.get("y", columns.get("t")), atol=atol)


FRAMES = {
    "columns": TABLE,
    "filtered": TABLE.set_axis([7, 2, 30, 4, 9]),
    "named index": TABLE.set_index("x"),
    "unnamed index": pd.Series(F, X, name="f"),
    "nothing named": pd.Series(F, X),
    "reset index": pd.Series(F, X, name="load").reset_index(),
    "from an array": pd.DataFrame(np.column_stack([X, F])),
    "transposed": TABLE.T,
    "transposed index": TABLE.set_index("x").T,
    "transposed unnamed index": pd.DataFrame({"f": F}, X).T,
    "slash units": pd.DataFrame({"f/N": F, "x/m": X, "g/N": -F}),
    "suffix units": pd.DataFrame({"load_N": F, "x_m": X}),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_what_pandas_writes(frame):
    frame.to_excel("a.xlsx")
    for spec in (saved(frame.to_csv()), saved(frame.to_csv(sep=";", decimal=","), "b.csv"), "a.xlsx"):
        assert_is_f(spec)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"x" "f"', '"{n}" {x} {f}'),
        ("f\tx", "{n}\t{f}\t{x}"),
        ('"","V1","V2"', '"{n}",{x},{f}'),
        ('"f"', '"{x}" {f}'),
    ],
)
def test_what_r_writes(header, row):
    assert_is_f(saved("\n".join([header, *(row.format(n=n + 1, x=X[n], f=F[n]) for n in range(5))])))


def test_a_matrix_with_an_unnamed_index_is_read_only_if_the_ranges_tell():
    matrix = pd.DataFrame(X**3 + 3 * T[:, None], T, X)
    assert_is_grid(saved(matrix.to_csv()), STRIP)
    assert_is_grid(saved(matrix.T.to_csv()), STRIP)
    assert_is_grid(saved(matrix.stack().to_csv()), STRIP)
    with pytest.raises(SnoError, match=r"index has no name.*\[\?,\?\]"):
        assert_is_grid(saved(GRID.to_pandas().rename_axis(None).to_csv()))
    assert_is_grid("a.csv:[y,x]")
    batch = read_field(saved(pd.DataFrame([F, -F], columns=X).to_csv()), "f", LINE, {})[1]
    assert batch.tolist() == [F.tolist(), (-F).tolist()]


def test_a_pivot_table():
    assert_is_grid(saved(GRID.to_dataframe().unstack("x").to_csv()))


def test_a_comment_that_names_the_columns_is_never_passed_over():
    rows = GRID.to_dataframe().reset_index().to_numpy()
    for header in ("y_m x_m value", "pos_y pos_x q", "columns are y, x, value", "Y/mm X/mm F/N"):
        np.savetxt("a.txt", rows, header=header)
        assert_is_grid("a.txt")
    np.savetxt("a.txt", rows, header="y_node x_node value")
    with pytest.raises(SnoError, match="name the coordinates x, y"):
        assert_is_grid("a.txt")


def test_a_gap_in_an_index_or_a_transposed_table_is_placed():
    with pytest.raises(SnoError, match="line 3, column 1: 'oops'"):
        assert_is_f(saved(",f\n-1,1\noops,2\n1,3\n"))
    with pytest.raises(SnoError, match="line 2, column 3: 'oops'"):
        assert_is_f(saved("x,-1,0,1\nf,1,oops,3\n"))


def test_a_workbook_with_several_sheets():
    with pd.ExcelWriter("a.xlsx") as book:
        TABLE.assign(g=F, f=0).to_excel(book, sheet_name="Old run")
        TABLE.to_excel(book, sheet_name="New", startrow=2, startcol=1, index=False)
    assert_is_f("a.xlsx:New"), assert_is_f("a.xlsx:Old run/g")
    with pytest.raises(SnoError, match="sheets 'Old run', 'New'"):
        assert_is_f("a.xlsx")
    with pytest.raises(SnoError, match="not a workbook"):
        assert_is_f(saved("x,f\n0,1\n", "b.xlsx"))


@pytest.mark.parametrize(("name", "engine"), [("a.nc", "scipy"), ("a.nc", "h5netcdf"), ("a.h5", "h5netcdf")])
def test_netcdf_is_unpacked_and_laid_out_by_its_dimensions(name, engine):
    packing = {"f": {"dtype": "int16", "scale_factor": 1e-3, "add_offset": 0.2, "_FillValue": -32767}}
    for array in (GRID, GRID.T, GRID.expand_dims(level=[3.0])):
        array.to_netcdf(name, engine=engine, encoding=packing)
        assert_is_grid(name, atol=1e-3)
    with pytest.raises(SnoError, match=r"dimensions 'level', 'y', 'x', not \[x,y\]"):
        assert_is_grid(f"{name}:f[x,y]")
    GRID.where(GRID.x != 0).to_netcdf(name, engine=engine, encoding=packing)
    with pytest.raises(SnoError, match="NaN or infinite at x = 0"):
        assert_is_grid(name)
    GRID.rename(x="lon", y="lat").to_netcdf(name, engine=engine)
    with pytest.raises(SnoError, match="dimensions 'lat', 'lon'. It needs x, y"):
        assert_is_grid(f"{name}:f")
    assert_is_grid(f"{name}:f[y,x]")
    GRID.stack(node=["x", "y"]).reset_index("node").to_netcdf(name, engine=engine)
    assert_is_grid(name)


def test_axis_labels_of_hdf5_and_query_points_on_a_square_grid():
    with h5py.File("a.h5", "w") as file:
        file.update({"x": X, "y": X, "f": GRID.values})
        file["f"].dims[0].label, file["f"].dims[1].label = "y", "x"
    assert_is_grid("a.h5")
    with h5py.File("a.h5", "r+") as file:
        file["f"].dims[0].label, file["f"].dims[1].label = "row", "column"
    with pytest.raises(SnoError, match="could be swapped"):
        assert_is_grid("a.h5")
    GRID.to_netcdf("a.nc", engine="h5netcdf")
    assert len(np.unique(read_points("a.nc", ("x", "y")), axis=0)) == 25


@pytest.mark.parametrize("title", ["NACA 0012", "CLARK Y", "20-32C AIRFOIL", "E387", "2412"])
def test_airfoils(title):
    selig = [[1, 0.001], [0.5, 0.06], [0, 0], [0.5, -0.04], [1, -0.001]]
    lednicer = [[3, 3], *selig[2::-1], *selig[2:]]
    for rows in (selig, lednicer):
        np.savetxt("a.dat", rows, header=title, comments="")
        assert read_outline("a.dat", ("x", "y")).tolist() == selig


def test_a_gmsh_mesh_with_cells_outside_any_physical_group():
    text = (
        "$MeshFormat;4.1 0 8;$EndMeshFormat;$Entities;1 0 1 0;1 0 0 0 0;1 0 0 0 2 1 0 1 7 0;$EndEntities;"
        "$Nodes;1 3 1 3;2 1 0 3;1;2;3;0 0 0;2 0 0;0 1 0;$EndNodes;"
        "$Elements;2 2 1 2;0 1 15 1;1 1;2 1 2 1;2 1 2 3;$EndElements;"
    )
    outline = read_outline(saved(text.replace(";", "\n"), "a.msh"), ("x", "y"))
    assert outline.tolist() == [[0, 0], [0, 1], [2, 0]]


def test_plain_formats_need_no_extra_and_the_others_name_it():
    TABLE.to_csv("a.csv"), TABLE.to_excel("a.xlsx"), GRID.to_netcdf("a.nc", engine="scipy")
    np.savez("a.npz", x=X, f=F)
    script = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "xarray", "h5py", "openpyxl"]))
import sno.formats.objects, sno.inputs.labels
from sno.formats.read import read_field
for name in ("a.csv", "a.npz", "a.xlsx", "a.nc"):
    try:
        print(read_field(name, "f", {"x": (-1, 1)}, {})[1].sum())
    except sno.SnoError as error:
        print(".[formats]" in str(error))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == [str(F.sum())] * 2 + ["True"] * 2
