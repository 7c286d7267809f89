import errno

import meshio
import numpy as np
import pytest

from sno.errors import SnoError
from sno.formats.read import read_field, read_points
from sno.formats.source import open_source
from sno.formats.write import Field, atomic_path, check_output, write_field

BOUNDS = {"t": (0.0, 1.0), "z": (0.0, 3.0)}
AXES = {"t": np.linspace(0, 1, 4), "z": np.linspace(0, 3, 4)}
POINTS = np.stack(np.meshgrid(*AXES.values(), indexing="ij"), axis=-1).reshape(-1, 2)
SUFFIXES = [".npz", ".csv", ".tsv", ".MAT", ".nc", ".vtu", ".vtk"]


@pytest.mark.parametrize("batch", [(), (4,), (16,)])
@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_written_reads_back_exactly(tmp_path, suffix, on_grid, batch):
    values = np.random.default_rng(0).normal(size=(*batch, 16))
    extras = {"error_estimate": np.full(batch, 0.1), "trusted": np.full(batch, True)}
    if on_grid:
        field = Field(AXES, values.reshape(*batch, 4, 4), True, extras=extras)
    else:
        field = Field(dict(zip(BOUNDS, POINTS.T, strict=True)), values, False, extras=extras)
    path = tmp_path / "new" / f"u{suffix}"
    write_field(path, field)
    points, read = read_field(path, "f", BOUNDS, {})
    np.testing.assert_array_equal(points, POINTS)
    np.testing.assert_array_equal(read, values)
    np.testing.assert_array_equal(read_points(path, list(BOUNDS)), POINTS)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_points_outside_the_region_are_marked_and_skipped(tmp_path, suffix):
    values = np.arange(16.0)
    values[3] = np.nan
    write_field(tmp_path / f"u{suffix}", Field(AXES, values.reshape(4, 4), True))
    points, read = read_field(tmp_path / f"u{suffix}", "f", BOUNDS, {}, bare=False)
    np.testing.assert_array_equal(points, np.delete(POINTS, 3, axis=0))
    np.testing.assert_array_equal(read, np.delete(values, 3))


def test_vtk_cells_are_right_handed_with_time_last(tmp_path):
    axes = {"t": np.array([0.0, 3.0]), "x": np.array([0.0, 1.0, 2.0]), "y": np.array([0.0, 2.0])}
    write_field(tmp_path / "u.vtu", Field(axes, np.zeros((2, 3, 2)), True))
    mesh = meshio.read(tmp_path / "u.vtu")
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    np.testing.assert_array_equal(corners[:, [1, 3, 4]] - corners[:, :1], [np.diag([1, 2, 3])] * 2)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "u.csv"
    path.write_text("old")
    with pytest.raises(SnoError, match="u.csv.*No space"), atomic_path(path) as temporary:
        temporary.write_text("ha")
        raise OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("ha")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("u.xlsx", "suffix"),
        ("folder.npz", "is a folder"),
        ("file/u.npz", "not a writable"),
        ("u.vtk", "three axes"),
    ],
)
def test_bad_outputs_are_refused_in_advance(tmp_path, name, cause):
    (tmp_path / "folder.npz").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(SnoError, match=cause):
        check_output(tmp_path / name, ["t", "x", "y", "z"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_name_displaces_another(tmp_path, suffix):
    values, names = np.random.default_rng(0).normal(size=(4, 4, 3)), ("file", "axes", "θ")
    write_field(tmp_path / f"u{suffix}", Field(AXES, values, True, names, outputs={"file": np.array(2.0)}))
    last = "theta" if suffix in (".MAT", ".nc") else "θ"
    path = tmp_path / f"u{suffix}"
    for key, column in {"file": 0, last: 2}.items():
        spec = f"{path}:{key}" + "[t,z]" * (suffix in (".npz", ".MAT"))
        np.testing.assert_array_equal(read_field(spec, "f", BOUNDS, {})[1], values[..., column].ravel())
    assert (open_source(path, BOUNDS).numbers("file_") == 2).all()
