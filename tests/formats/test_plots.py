import numpy as np
import pytest
from matplotlib.image import imread

from sno.errors import SnoError
from sno.formats.plots import Region, plot_field, plot_fields, plot_prior, save_figure

BALL = tuple(f"x{i}" for i in range(1, 6))
TRIANGLE = np.array([[2.0, 2.0], [4.0, 2.0], [2.0, 5.0]])


def first(points):
    return points[:, 0]


def images(figure):
    return [panel.images[0] for panel in figure.axes if panel.images]


def test_curves_show_prediction_reference_and_error():
    figure = plot_field(Region({"x": (0, 2)}), lambda p: first(p) + 0.5, first)
    (prediction, reference), (error,) = (panel.lines for panel in figure.axes)
    np.testing.assert_allclose(prediction.get_ydata(), reference.get_xdata() + 0.5)
    np.testing.assert_allclose(error.get_ydata(), 0.5)


def test_time_runs_to_the_right_whatever_the_order_of_the_coordinates():
    (image,) = images(plot_field(Region({"x": (0, 2), "t": (0, 1)}), first))
    assert (image.axes.get_xlabel(), image.axes.get_ylabel(), image.origin) == ("t", "x", "lower")
    np.testing.assert_allclose(image.get_array()[[0, -1]], [[0] * 128, [2] * 128])


def test_a_shape_is_drawn_where_it_lies_and_asked_only_inside():
    def inside_only(points):
        assert (points >= 2).all() and ((points - 2) @ [1 / 2, 1 / 3] <= 1).all()
        return first(points)

    drawn = images(plot_field(Region({"x": (-1, 1), "y": (-1, 1)}, outline=TRIANGLE), inside_only, first))
    assert [image.axes.get_title() for image in drawn] == ["prediction", "reference", "error"]
    assert drawn[0].axes.get_ylim() == (2, 5) and drawn[0].get_clim() == drawn[1].get_clim()


def test_a_thin_shape_keeps_its_proportions_and_a_dollar_is_text(tmp_path):
    region = Region({"x": (-1, 1), "y": (-1, 1)}, outline=TRIANGLE * [1, 0.02])
    figure = plot_field(region, first, title="run_$a_$b", name="$^$")
    save_figure(figure, tmp_path / "u.png", dpi=40)
    assert images(figure)[0].axes.get_aspect() == 1 and imread(tmp_path / "u.png").std() > 0.05


def test_each_field_of_a_long_shape_has_a_row():
    region = Region({"x": (-1, 1), "y": (-1, 1)}, outline=TRIANGLE * [1, 0.1])
    flow = {"x": first, "y": first}
    figure = plot_fields(region, flow, velocity=flow)
    assert [image.axes.get_subplotspec().get_geometry()[:2] for image in images(figure)] == [(3, 1)] * 3
    assert images(figure)[0].axes.get_ylim() == pytest.approx((0.2, 0.5))


def test_a_ball_in_five_dimensions_is_sliced(tmp_path):
    figure = plot_field(Region({"t": (0, 1)} | dict.fromkeys(BALL, (-1, 1)), ball=BALL), first)
    np.testing.assert_allclose([image.get_array().mean() for image in images(figure)], [0.2, 0.6, 1])
    assert images(figure)[1].axes.get_title() == "u, t = 0.6, x3 = x4 = x5 = 0"
    save_figure(figure, tmp_path / "u.png", dpi=40)
    assert imread(tmp_path / "u.png").std() > 0.05
    with pytest.raises(SnoError, match="suffix"):
        save_figure(figure, tmp_path / "u.npz")


def test_the_correlation_of_the_draws_follows_the_kernel():
    rng = np.random.default_rng(0)
    frequencies, phases = 4 * rng.normal(size=(4000, 1)), rng.uniform(0, 2 * np.pi, (4000, 1))
    figure = plot_prior(
        Region({"x": (0, 1)}),
        lambda p: np.cos(frequencies * first(p) + phases),
        lambda r: np.exp(-8 * first(r) ** 2),
    )
    measured, kernel = figure.axes[1].lines
    np.testing.assert_allclose(measured.get_ydata(), kernel.get_ydata(), atol=0.05)
