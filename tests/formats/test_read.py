import sys

import h5py
import meshio
import numpy as np
import pytest
from scipy.io import savemat

from sno.errors import SnoError
from sno.formats.read import is_file_spec, read_field, read_outline, read_points

LINE = {"x": (-1.0, 1.0)}
STRIP = {"t": (0.0, 1.0), "x": (-1.0, 1.0)}
T, X = np.linspace(0, 1, 4), np.linspace(-1, 1, 5)
TT, XX = np.meshgrid(T, X, indexing="ij")
U = 3 * TT + XX**3
X4 = np.linspace(-1, 1, 4)
SQUARE = 3 * T[:, None] + X4**3
PENTAGON = np.array([[0, 0], [2, 0], [2.5, 1], [1, 2], [-0.5, 1]])


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    with open(name, "w") as file:
        file.write(text)
    return name


def assert_is_u(spec, count=20, fixed=None):
    points, values = read_field(spec, "f", STRIP, fixed or {})
    assert points.shape == (count, 2)
    np.testing.assert_allclose(values, 3 * points[:, 0] + points[:, 1] ** 3, atol=1e-12)
    np.testing.assert_array_equal(points, np.unique(points, axis=0))


def test_files_are_told_from_expressions():
    write("x", "1"), write("my.values", "1")
    assert all(map(is_file_spec, ["gone.csv", "a/b.MAT:u[x,t]", "C:\\d\\a.npz:u", "my.values", "./x"]))
    assert not any(map(is_file_spec, ["x", "sin(pi*x)", "1.e3", "x/2", "", "x+" * 5000 + "1", "a\0"]))
    with pytest.raises(SnoError, match="gone.csv: no such file"):
        read_field("gone.csv:u", "f", LINE, {})


@pytest.mark.parametrize(
    "arrays",
    [
        {"t": T, "x": X, "f": U, "other": -U},
        {"tt": T[None], "x": X[:, None], "uu": U.T, "nu": 0.1},
        {"time": T[::-1], "X": X[::-1], "u": U[::-1, ::-1] + 0j},
        {"T": TT.T, "X": XX.T, "u": U.T},
        {"t": T, "x": X, "T": U},
        {"t": TT.ravel(), "x": XX.ravel(), "u": U.ravel()},
        {"points": np.column_stack([TT.ravel(), XX.ravel()]), "values": U.ravel()},
        {"anything": U},
        {"table": np.column_stack([XX.ravel(), TT.ravel(), U.ravel()])},
    ],
    ids=lambda arrays: "-".join(arrays),
)
@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5", "v73.mat"])
def test_layouts_in_every_array_format(name, arrays):
    if name == "a.npz":
        np.savez(name, **arrays)
    elif name == "a.mat":
        savemat(name, {"run": arrays})
    else:
        with h5py.File(name, "w", userblock_size=512 * (name == "v73.mat")) as file:
            for key, array in arrays.items():
                file[f"run/{key}"] = np.atleast_2d(array).T if name == "v73.mat" else array
    assert_is_u(name)


def test_a_key_picks_the_array_and_its_group_picks_the_coordinates():
    with h5py.File("a.h5", "w") as file:
        file.update({"a/t": T, "a/x": X, "a/u": U, "b/t": T, "b/x": -X, "b/u": U[:, ::-1]})
    assert_is_u("a.h5:a/u")
    assert_is_u("a.h5:/b/u")
    with pytest.raises(SnoError, match="'a/u', 'b/u' all match"):
        assert_is_u("a.h5:u")
    with pytest.raises(SnoError, match="Did you mean 'a/u'"):
        assert_is_u("a.h5:a/uu")


def test_a_square_array_is_refused_until_its_axes_are_settled():
    np.save("a.npy", SQUARE.T)
    np.savez("a.npz", t=T, x=X4, u=SQUARE.T)
    for spec, remedy in [("a.npy", r"a.npy:\[\?,\?\]"), ("a.npz", r"a.npz:u\[\?,\?\]")]:
        with pytest.raises(SnoError, match=f"could be swapped.*{remedy}"):
            assert_is_u(spec)
    np.savez("axes.npz", t=T, x=X4, u=SQUARE.T, axes=["x", "t"])
    np.savez("grids.npz", t=T, x=X4, f=SQUARE.T, **dict(zip("TX", np.meshgrid(T, X4), strict=True)))
    for spec in ["a.npy:[x,t]", "a.npz:u[X, T]", "axes.npz", "grids.npz"]:
        assert_is_u(spec, 16)


def test_fixed_coordinates_are_filled_in_or_sliced():
    np.savez("whole.npz", t=T, x=X, u=np.where(TT > 0.5, np.nan, U))
    np.save("bare.npy", U[0])
    write("start.csv", "x,T\n" + "".join(f"{x},{x**3}\n" for x in X))
    for spec in ["whole.npz", "bare.npy", "start.csv"]:
        assert_is_u(spec, 5, {"t": 0.0})
    with pytest.raises(SnoError, match="needed at t = 0.1.*nearest"):
        read_field("whole.npz", "f", STRIP, {"t": 0.1})


def test_batches():
    batch = np.stack([U, 2 * U])
    np.save("a.npy", batch)
    savemat("a.mat", {"t": T, "x": X, "f": batch.T})
    columns = np.column_stack([2 * U.ravel(), TT.ravel(), XX.ravel(), U.ravel()])
    np.savetxt("a.csv", columns, delimiter=",", header="f_10,t,x,f_9")
    for spec in ["a.npy", "a.mat", "a.csv"]:
        np.testing.assert_array_equal(read_field(spec, "f", STRIP, {})[1], batch.reshape(2, -1))


def test_constants():
    write("ends.csv", "left,right\n1,4\n2,5\n3,6\n")
    points, values = read_field("ends.csv", "right", LINE, {"x": 1.0})
    assert points is None and values.tolist() == [4, 5, 6]
    assert read_field(write("d.txt", "0.1\n0.2\n"), "D", {}, {})[1].tolist() == [0.1, 0.2]
    assert read_field(write("u.csv", "x,u\n-1,7\n0,8\n1,9\n"), "right", LINE, {"x": 1.0})[1].tolist() == 9
    points, value = read_field(write("one.txt", "2.5"), "f", STRIP, {}, bare=False)
    assert points is None and value.shape == () and value == 2.5


def test_a_file_without_time_is_steady():
    points, values = read_field(write("a.csv", "x,f\n-1,-2\n1,2\n"), "f", STRIP, {})
    assert (points[0, 0], points[-1, 0]) == (0, 1)
    np.testing.assert_array_equal(values, 2 * points[:, 1])


def test_comsol_exports_and_matrices_with_a_coordinate_along_the_header():
    header = "Model:  rod.mph\nDimension:  1\nNodes:  5\nX            " + " ".join(
        f"u (K) @ t={t}" for t in T
    )
    np.savetxt("comsol.txt", np.column_stack([X, U.T]), header=header, comments="% ")
    assert_is_u("comsol.txt")
    assert_is_u("comsol.txt:u")
    for header in ["t\\x," + ",".join(map(str, X)), "time (s)," + ",".join(f"x={x}" for x in X)]:
        np.savetxt("wide.csv", np.column_stack([T, U]), delimiter=",", header=header, comments="")
        assert_is_u("wide.csv")


def test_columns_that_are_not_needed_may_hold_anything():
    write(
        "a.csv", ",id,x,z,note,load\n0,7,-1,0,left end,5\n1,8,1,0,,6\n2,9,1,0,again,6\n3,10,2,0,beyond,NaN\n"
    )
    points, values = read_field("a.csv", "f", LINE, {})
    assert points.tolist() == [[-1], [1]] and values.tolist() == [5, 6]


def test_nan_is_dropped_only_where_the_input_is_not_needed():
    write("a.csv", "x,f\n-1,nan\n0,1\n0.5,2\n")
    assert read_field("a.csv", "f", LINE, {}, needed=lambda p: p[:, 0] >= 0)[1].tolist() == [1, 2]
    with pytest.raises(SnoError, match="a.csv, line 2, column f: 'nan'"):
        read_field("a.csv", "f", LINE, {})


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"t": T, "x": X, "a": U, "b": U}, "any of 'a', 'b' could be 'f'"),
        ({"t": T, "x": X, "u0": U, "u1": U}, "any of 'u0', 'u1'"),
        ({"t": T, "x": X}, "no values"),
        ({"t": T, "x": X, "f": U[1:]}, r"shape \(3, 5\).*t has 4"),
        ({"tau": T, "x": X, "f": U}, "no column or array for t"),
        ({"tau": T, "r": X, "f": U}, "no column or array for t, x"),
        ({"x": X, "f": U}, "time or a batch"),
        ({"t": T, "x": X, "f": U * 1j}, "complex"),
        ({"t": T, "x": X, "f": np.where(U == 4, np.nan, U)}, "'f' is NaN or infinite at t = 1, x = 1"),
        ({"t": T, "x": np.abs(X), "f": U}, "different values at the same point"),
        ({"f": X}, r"not a grid over \(t, x\)"),
        ({"f": np.column_stack([T, T, T])}, "which one is t"),
        ({"f": np.array([{}])}, "pickled"),
        ({"f": "text"}, "no arrays of numbers"),
    ],
)
def test_refusals_name_the_file_and_the_cause(arrays, cause):
    np.savez("a.npz", **arrays)
    with pytest.raises(SnoError, match=f"a.npz.*{cause}"):
        read_field("a.npz", "f", STRIP, {})


def test_an_empty_column_of_a_bare_grid_is_missing_data():
    assert read_field(write("a.csv", ",1,2,3,4\n,5,6,7,8\n"), "f", STRIP, {})[1].tolist() == list(range(1, 9))
    with pytest.raises(SnoError, match="NaN or infinite at t = 0, x = -0.5"):
        read_field(write("a.csv", "1,,2,3,4\n5,,6,7,8\n"), "f", STRIP, {})


def test_bare_arrays_that_cannot_be_placed():
    np.save("a.npy", np.stack([X, X**2]))
    with pytest.raises(SnoError, match="first row or column may be x"):
        read_field("a.npy", "f", LINE, {})
    assert read_field("a.npy:[batch,x]", "f", LINE, {})[1].shape == (2, 5)
    with pytest.raises(SnoError, match="no natural grid"):
        read_field("a.npy", "f", STRIP, {}, bare=False)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.h5", "a.vtu"])
@pytest.mark.parametrize("part", [0, 0.6])
def test_a_file_cut_short(tmp_path, name, part):
    np.save("a.npy", U), np.savez("a.npz", f=U), savemat("a.mat", {"f": U})
    meshio.write("a.vtu", fan())
    with h5py.File("a.h5", "w") as file:
        file["f"] = U
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(part * len(data))])
    with pytest.raises(SnoError, match=name):
        read_field(name, "f", STRIP, {})


def test_a_huge_array_is_refused_before_it_is_loaded(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("f", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(SnoError, match="limit is 2 GB"):
        read_field("a.h5", "f", STRIP, {})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(SnoError, match="pip install h5py"):
        read_field("a.h5", "f", STRIP, {})


def test_outlines_from_tables_and_arrays():
    closed = np.vstack([PENTAGON, PENTAGON[:1]])
    np.savetxt("named.csv", closed[:, ::-1], delimiter=";", header="Y;X", comments="")
    np.savetxt("flat.xyz", np.column_stack([closed, np.zeros(6)]))
    np.save("rows.npy", closed.T)
    savemat("a.mat", {"x": closed[:, 0], "y": closed[:, 1]})
    np.savez("a.npz", shape=PENTAGON, geometry=np.stack([closed, 2 * closed]))
    for spec in ["named.csv", "flat.xyz", "rows.npy", "a.mat", "a.npz:shape"]:
        np.testing.assert_array_equal(read_outline(spec, ("x", "y")), PENTAGON)
    np.testing.assert_array_equal(read_outline("a.npz", ("x", "y")), [PENTAGON, 2 * PENTAGON])
    with pytest.raises(SnoError, match="three vertices"):
        read_outline(write("a.csv", "x,y\n0,0\n1,1\n0,0\n"), ("x", "y"))


def fan(shift=0.0):
    points = np.column_stack([np.vstack([PENTAGON, [1, 1]]) + shift, np.zeros(6)])
    return meshio.Mesh(points, [("triangle", [[i, (i + 1) % 5, 5] for i in (3, 0, 4, 2, 1)])])


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.msh", "a.stl", "a.obj"])
def test_the_outline_of_a_mesh_is_its_boundary_in_order(name):
    meshio.write(name, fan(), "gmsh22" if name == "a.msh" else None)
    np.testing.assert_array_equal(read_outline(name, ("x", "y")), np.roll(PENTAGON, 1, axis=0))


def test_meshes_without_one_flat_boundary_are_refused():
    one, other = fan(), fan(5.0)
    cells = np.vstack([one.cells[0].data, other.cells[0].data + 6])
    meshio.write("two.vtu", meshio.Mesh(np.vstack([one.points, other.points]), [("triangle", cells)]))
    with pytest.raises(SnoError, match="several pieces"):
        read_outline("two.vtu", ("x", "y"))
    one.points[5, 2] = 1
    meshio.write("tent.vtu", one)
    with pytest.raises(SnoError, match="not a flat mesh"):
        read_outline("tent.vtu", ("x", "y"))


def test_nodal_data_of_a_mesh_is_a_field():
    mesh = fan()
    mesh.point_data = {"load": mesh.points[:, 0] - 2 * mesh.points[:, 1]}
    meshio.write("a.vtu", mesh)
    points, values = read_field("a.vtu", "f", {"x": (-1, 1), "y": (-1, 1)}, {}, bare=False)
    np.testing.assert_array_equal(values, points @ [1, -2])


def test_query_points_keep_their_order():
    write("a.csv", "sensor,X,Time\nA,0.5,1\nB,-1,0\nC,0.5,1\n")
    assert read_points("a.csv", ("t", "x")).tolist() == [[1, 0.5], [0, -1], [1, 0.5]]
    assert read_points(write("a.txt", "0.3\n0.1\n"), ("x",)).tolist() == [[0.3], [0.1]]
    np.savez("grid.npz", t=T, x=X)
    assert read_points("grid.npz", ("t", "x")).shape == (20, 2)
    with pytest.raises(SnoError, match="Name the coordinates x, y"):
        read_points("a.csv", ("x", "y"))
