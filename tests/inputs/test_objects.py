"""The labels of pandas and xarray objects win over their order, wherever they are accepted."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sno
from sno import Samples, SnoError

X = np.linspace(-1, 1, 21)
SERIES = pd.Series(X**3 + X / 2, pd.Index(X, name="x"))
LINE = SERIES.to_xarray()
PAIR = xr.concat([LINE, 2 * LINE], "batch").T
GRID = xr.DataArray(1 + X + 3 * X[:, None] ** 2, {"y": X, "x": X}, name="load")
LONG = GRID.to_dataframe().reset_index()
ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
ELLIPSE = np.column_stack([0.9 * np.cos(ANGLES), 0.6 * np.sin(ANGLES)])
POINTS = np.array([[0.5, 0.1], [-0.2, 0.4]])


@pytest.fixture(scope="module")
def on_line():
    model = sno.load("reaction_diffusion")
    return lambda f=0, left=0: model.solve(f=f, left=left, right=1, finetune=False)(X)


@pytest.fixture(scope="module")
def on_shape():
    model = sno.load("poisson")
    return lambda f="1 + x + 3*y^2", geometry=ELLIPSE, points=POINTS: model.solve(
        f=f, boundary=0, geometry=geometry, finetune=False
    )(points)


def assert_same(found, expected):
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize(
    "f",
    [
        SERIES,
        SERIES.rename_axis(None)[::-1],
        SERIES.rename("q").reset_index(),
        SERIES.rename("f").reset_index().T,
        LINE,
        LINE.rename(x="X_m").to_dataset(name="q"),
        Samples(X, SERIES[::-1]),
        Samples.on_grid(LINE[::-1], x=X),
        lambda x: LINE.interp(x=x[::-1], method="cubic"),
    ],
)
def test_a_profile(on_line, f):
    assert_same(on_line(f), on_line("x^3 + x/2"))


@pytest.mark.parametrize(
    "f",
    [
        PAIR,
        PAIR.to_pandas().add_prefix("f_"),
        PAIR.T.to_pandas().rename_axis(None),
        Samples(X, PAIR),
        Samples(X, PAIR.to_pandas()),
        Samples.on_grid(PAIR, x=X),
        lambda x: PAIR.interp(x=x, method="cubic"),
    ],
)
def test_a_batch_of_profiles(on_line, f):
    assert_same(on_line(f), on_line(lambda x: np.outer([1, 2], x**3 + x / 2)))


def test_what_has_no_coordinate_stays_a_batch_of_constants(on_line):
    for index in (None, [4, 9], ["a", "b"]):
        assert_same(on_line(pd.Series([1.0, 2.0], index)), on_line([1, 2]))
    assert_same(on_line(xr.DataArray([1, 2], dims="run")), on_line([1, 2]))
    assert_same(on_line(left=pd.Series([1.0, 2.0], [0.1, 0.2])), on_line(left=[1, 2]))
    assert_same(on_line(left=SERIES), on_line(left=-1.5))


@pytest.mark.parametrize(
    "f",
    [
        GRID,
        GRID.to_pandas(),
        GRID.to_series(),
        LONG,
        Samples.on_grid(GRID, x=X, y=X),
        Samples.on_grid(GRID.to_pandas(), x=X, y=X),
        Samples.on_grid(renamed := GRID.rename(x="lon", y="lat"), x=renamed.lon, y=renamed.lat),
        Samples(LONG[["y", "x"]], LONG["load"]),
        Samples(GRID.to_series().index, GRID.to_series()),
        lambda x, y: 1 + xr.DataArray(3 * y**2, {"y": y}) + xr.DataArray(x, {"x": x}),
    ],
)
def test_a_square_field_with_y_first(on_shape, f):
    assert_same(on_shape(f), on_shape())


@pytest.mark.parametrize(
    "label",
    [
        lambda points: pd.DataFrame(points[:, ::-1], columns=["Y (m)", "x_m"]).assign(note="a"),
        lambda points: pd.DataFrame(points, columns=["x", "y"]).set_index("y"),
        lambda points: pd.DataFrame(points),
        lambda points: xr.DataArray(points.T[::-1], {"axis": ["y", "x"]}, ("axis", "point")),
        lambda points: np.rec.fromarrays(points.T[::-1], names="y,x"),
    ],
)
def test_vertices_and_points(on_shape, label):
    assert_same(on_shape(geometry=label(ELLIPSE), points=label(POINTS)), on_shape())


def test_measurements(trained):
    model, t = sno.load(trained("heat")), np.linspace(0, 1, 21)
    u = xr.DataArray(np.cos(t + 2 * t[:, None]), {"x": t, "time": t})
    for given in (u, u.to_pandas()):
        replayed = sno.replay(model, given, D=0.1)
        np.testing.assert_allclose(replayed.prediction, u.T, atol=2e-3)


def test_labels_that_do_not_fit_are_refused(on_line, on_shape, trained):
    heat = sno.load(trained("heat"))
    rest = {"D": 0.1, "f": 0, "u0": 0, "left": 0, "right": 0}
    dated = pd.Series(X, pd.date_range("2020-01-01", periods=21))
    for attempt, cause in [
        (lambda: on_line(SERIES.rename_axis("depth")), "'depth' may be a coordinate"),
        (lambda: on_line(LINE.drop_vars("x")), "'x' has no coordinates"),
        (lambda: on_line(LINE.where(LINE.x != 0)), "NaN or infinite at x = 0"),
        (lambda: on_shape(GRID.rename(x="lon")), "dimensions 'y', 'lon'"),
        (lambda: on_shape(pd.DataFrame(GRID.values, X, X)), "index has no name"),
        (lambda: on_shape(points=pd.DataFrame(POINTS, columns=["y", "z"])), "none of 'y', 'z' is x"),
        (lambda: Samples(LONG["x"][::-1], LONG["load"]), "different orders"),
        (lambda: heat.solve(**rest | {"left": dated}), "dates"),
        (lambda: heat.solve(**rest | {"D": SERIES}), "cannot vary"),
    ]:
        with pytest.raises(SnoError, match=cause):
            attempt()
