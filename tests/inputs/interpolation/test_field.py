import numpy as np
import pytest
import torch

from sno.errors import SnoError
from sno.inputs.interpolation.axis import SampleAxis
from sno.inputs.interpolation.field import SampledField, Sites
from sno.inputs.interpolation.sites import Coordinate
from sno.inputs.samples import Samples
from sno.spaces.outline import Outline

NODES = -np.cos(np.linspace(0, np.pi, 24))
SQUARE = np.array([[1.0, 1], [-1, 1], [-1, -1], [1, -1]])


def even(count):
    return np.linspace(-1, 1, count)


def product(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes)).astype(float)


def scattered(count, dimension, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, dimension))


def wave(points, frequency=3.0):
    return np.sin(frequency * points @ np.array([1, 0.6, -0.4, 0.3, 0.2, 0.1])[: points.shape[-1]] + 0.3)


def grid_sites(*axes):
    return Sites(torch.tensor(product(*axes))[None], tuple(np.array(axis, float) for axis in axes))


def field_of(samples, names, periods=None):
    return SampledField(samples, "f", tuple(names), [2.0] * len(names), periods or [None] * len(names))


def read(points, values, sites, periods=None, **options):
    names = "xyzabc"[: sites.points.shape[2]]
    return field_of(Samples(points, values, "f.csv"), names, periods).read(sites, **options).numpy()


def errors(points, sites, function=wave, noise=0.0, periods=None):
    """The true and the estimated root-mean-square error."""
    values = function(points) + noise * np.random.default_rng(1).normal(size=points.shape[:-1])
    field = field_of(Samples(points, values), "xyzabc"[: points.shape[-1]], periods)
    first, second = (field.read(sites, second=flag).numpy() for flag in (False, True))
    exact = function(sites.points.numpy())
    return np.sqrt(np.mean((first - exact) ** 2)), np.sqrt(np.mean((first - second) ** 2))


def ring(count, lobes=3, size=1.0):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return (
        size * (0.7 + 0.1 * np.cos(lobes * angles))[:, None] * np.stack([np.cos(angles), np.sin(angles)], 1)
    )


def star_sites(vertices, depths=None):
    outline = Outline.from_vertices(torch.as_tensor(vertices))
    angles = torch.linspace(0.01, 6.2, 95, dtype=torch.float64)
    rays = outline.radii(angles)[..., None] * torch.stack([angles.cos(), angles.sin()], 1)
    points = torch.cat([outline.centre[:, None] + depth * rays for depth in depths or [1]], 1)
    return Sites(points, None, None if depths else outline, (0, 1))


def in_time(points, times):
    return np.concatenate([np.insert(points, 0, time, axis=-1) for time in times], -2)


def box_sides(count):
    sides = [product([side], even(count)) for side in (-1, 1)]
    return np.concatenate(sides + [side[:, ::-1] for side in sides])


def square_rim(count):
    return np.unique(box_sides(count), axis=0)


VOLUME = [0.1, 0.5, 0.8, 1.0]
SMOOTH = {
    "41 even": (product(even(41)), grid_sites(NODES), 1e-8),
    "11 even": (product(even(11)), grid_sites(NODES), 1e-3),
    "60 random": (scattered(60, 1), grid_sites(NODES), 1e-6),
    "cell centres": (product(even(81)[1::2]), grid_sites(NODES), 1e-6),
    "grid": (product(even(21), NODES[::-1], even(12)), grid_sites(NODES, even(9), NODES), 1e-5),
    "grid at loose sites": (product(even(21), even(17)), Sites(torch.tensor(scattered(99, 2))[None]), 1e-5),
    "300 in 2-D": (scattered(300, 2), grid_sites(NODES, NODES), 1e-4),
    "3000 in 2-D": (scattered(3000, 2), grid_sites(NODES, NODES), 1e-5),
    "2000 in 3-D": (scattered(2000, 3), grid_sites(NODES, even(9), even(9)), 1e-3),
    "times by scattered": (in_time(scattered(200, 2), even(21)), grid_sites(even(8), NODES, NODES), 1e-4),
    "face of scattered": (scattered(300, 2), grid_sites([1], NODES), 1e-4),
    "sides of a box": (box_sides(21), grid_sites(NODES, [-1]), 1e-5),
    "sides in time": (in_time(box_sides(21), even(21)), grid_sites(NODES, [1], NODES), 1e-5),
    "grid round a star": (product(even(48), even(48)), star_sites(ring(64), VOLUME), 1e-6),
    "coarse grid round a star": (product(even(14), NODES), star_sites(ring(64), VOLUME), 1e-4),
    "mesh in a star": (
        np.concatenate([ring(6 * layer, size=layer / 9) for layer in range(1, 10)]),
        star_sites(ring(54), VOLUME),
        1e-5,
    ),
    "sides of a polygon": (square_rim(21), star_sites(SQUARE), 1e-3),
}


@pytest.mark.parametrize("case", SMOOTH)
def test_smooth_data_is_read_accurately_and_the_error_is_known(case):
    points, sites, tolerance = SMOOTH[case]
    error, estimate = errors(points, sites)
    assert error < tolerance
    assert error / 5 < estimate < max(5 * error, 1e-5)


@pytest.mark.parametrize("points", [product(even(9)), scattered(12, 1), scattered(30, 2)])
def test_too_few_samples_show_in_the_second_reading(points):
    error, estimate = errors(points, grid_sites(*[NODES] * points.shape[1]), lambda at: wave(at, 9))
    assert error > 0.05 and estimate > error / 3


@pytest.mark.parametrize("points", [product(even(41)), scattered(60, 1), scattered(300, 2)])
@pytest.mark.parametrize("twins", [False, True])
def test_noise_and_kinks_are_not_amplified(points, twins):
    points = np.concatenate([points, points[::2] + 1e-9]) if twins else points
    sites = grid_sites(*[NODES] * points.shape[1])
    assert errors(points, sites, noise=0.01)[0] < 0.05
    assert errors(points, sites, lambda at: np.abs(at[..., 0] - 0.13))[0] < 0.02


def test_order_rounding_and_repeats_do_not_change_a_grid():
    points, sites = product(even(15), NODES), grid_sites(NODES, even(7))
    random = np.random.default_rng(0)
    order = random.permutation(np.r_[: len(points), :40])
    jittered = points[order] + 1e-8 * random.normal(size=(len(order), 2))
    clean = read(points, wave(points), sites)
    np.testing.assert_allclose(read(jittered, wave(points)[order], sites), clean, atol=1e-6)
    for step in (1, -1):
        named = Samples.on_grid(wave(points).reshape(15, -1).T[::step], y=NODES[::step], x=even(15))
        np.testing.assert_allclose(field_of(named, "xy").read(sites), clean, atol=1e-7)


@pytest.mark.parametrize(
    "points", [product(even(17)), product(even(17)[:-1]), product(even(17) + 1), scattered(300, 2)]
)
def test_periodic_axes(points):
    periods = [2.0, None][: points.shape[1]]
    sites = grid_sites(*[NODES] * points.shape[1])
    assert errors(points, sites, lambda at: wave(at, np.pi), periods=periods)[0] < 1e-4


def test_a_window_of_a_long_record_uses_only_the_nodes_near_it():
    times = np.linspace(0, 800, 16_001)
    points = product(even(9), times)
    assert errors(points, grid_sites(even(9), 500 + NODES))[0] < 1e-8
    assert len(SampleAxis(times, Coordinate("t", 2.0, None), 0).near(500 + NODES).kept) < 100


def test_very_dense_samples():
    assert errors(product(even(200_001)), grid_sites(NODES))[0] < 1e-9


def test_six_dimensions():
    sites = Sites(torch.tensor(0.9 * scattered(200, 6, seed=1))[None])
    assert errors(scattered(1000, 6), sites, lambda at: wave(at, 1.0))[0] < 5e-3


@pytest.mark.parametrize("case", ["60 random", "grid", "300 in 2-D", "coarse grid round a star"])
def test_instances_do_not_affect_each_other(case):
    points, sites, _ = SMOOTH[case]
    values = np.stack([wave(points), 1e6 * np.sign(wave(points)), 0 * wave(points), wave(points, 6)])
    together = read(points, values, sites)
    for row, own in enumerate(values):
        np.testing.assert_allclose(together[row], read(points, own, sites)[0], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(read(points, values, sites, rows=slice(3, 4)), together[3:], atol=1e-7)
    assert read(points, values.astype(np.float32), sites).dtype == np.float32


@pytest.mark.parametrize("case", ["41 even", "grid", "300 in 2-D", "times by scattered", "grid round a star"])
def test_gradients_reach_the_values_and_the_sites(case):
    points, sites, _ = SMOOTH[case]
    values = torch.tensor(wave(points), requires_grad=True)
    moving = sites.points[:, ::7].clone().requires_grad_()
    result = field_of(Samples(points, values), "xyz"[: points.shape[1]]).read(
        Sites(moving, plane=sites.plane)
    )
    result.sum().backward()
    # A reading is linear in the values, so their gradient reproduces it.
    assert (values.grad @ values).item() == pytest.approx(result.sum().item(), abs=1e-5)
    fixed, steps = moving.detach().numpy(), 1e-6 * np.eye(points.shape[1])
    slopes = np.stack([(wave(fixed + step) - wave(fixed - step)) / 2e-6 for step in steps], -1)
    np.testing.assert_allclose(moving.grad, slopes, atol=1e-2)


def test_values_at_the_vertices_of_each_instance():
    vertices = np.stack([ring(128, 2), ring(128, 3)[::-1], ring(128, 4) + 5])
    sites = star_sites(vertices)
    assert errors(vertices, sites)[0] < 2e-3
    padded = vertices[:, np.r_[:128, 0, 0, 0]]
    np.testing.assert_allclose(
        read(padded, wave(padded), star_sites(padded)), read(vertices, wave(vertices), sites), atol=1e-12
    )


def test_values_at_the_corners_of_a_polygon_are_joined_by_lines():
    vertices = np.array([[0.0, 0], [3, 0], [2, 2], [1, 2.5], [-1, 1]])
    assert errors(vertices, star_sites(vertices), lambda at: 2 * at[..., 0] - at[..., 1])[0] < 1e-12


@pytest.mark.parametrize("size", [1e-7, 5000])
def test_stars_of_any_size_with_their_own_points(size):
    sites = star_sites(np.stack([ring(64, 2, size), ring(64, 3, size)]), VOLUME)
    points = size * np.stack([scattered(200, 2), product(even(10), even(20))])
    assert errors(points, sites, lambda at: wave(at / size))[0] < 1e-3


@pytest.mark.parametrize("space, depths", [(product(even(20), even(20)), VOLUME), (ring(128), None)])
def test_a_star_in_time(space, depths):
    flat = star_sites(np.stack([ring(128)] * 2), depths)
    sites = Sites(torch.tensor(in_time(flat.points.numpy(), NODES[::4])), None, flat.outline, (1, 2))
    assert errors(in_time(space, even(21)), sites)[0] < 2e-3


CLOUD = scattered(1000, 2)


@pytest.mark.parametrize(
    "points, sites, cause",
    [
        (product(even(41) * 0.8), grid_sites(NODES), "x from -0.8 to 0.8.*x from -1 to 1"),
        (product(even(41)[np.r_[:12, 30:41]]), grid_sites(NODES), "none between x = -0.45 and x = 0.5"),
        (product([0.5], even(9)), grid_sites([-1], NODES), "have x = 0.5.*needed for x = -1"),
        (CLOUD * [1, 0.8], grid_sites(NODES, NODES), "none near"),
        (CLOUD[np.hypot(*CLOUD.T) > 0.5], grid_sites(NODES, NODES), "none near"),
        (box_sides(9), grid_sites(NODES, NODES), "only on the sides"),
        (box_sides(9)[:27], grid_sites(NODES, [1]), "the side y = 1"),
        (box_sides(9)[:18], grid_sites(NODES, [1]), "only on x = -1 and x = 1"),
        (ring(64)[:40], star_sites(ring(64)), "do not cover the boundary"),
        (square_rim(21)[:-19], star_sites(SQUARE), "do not cover the boundary"),
        (ring(128), star_sites(ring(128), VOLUME), "none near"),
        (product(even(48), even(48)), star_sites(ring(64) + 0.5, VOLUME), "x from -1 to 1"),
        (np.stack([CLOUD[:99], CLOUD[:99] + 1]), grid_sites(NODES, NODES), "instance 1"),
        (CLOUD, grid_sites(NODES), "2 columns"),
    ],
)
def test_samples_that_do_not_cover_the_sites_are_refused(points, sites, cause):
    with pytest.raises(SnoError, match=f"'f' in f.csv.*{cause}"):
        read(points, wave(points), sites)


@pytest.mark.parametrize(
    "points, sites, periods",
    [
        (product([-1, 0, 0, 1]), grid_sites(NODES), None),
        (product(even(9)), grid_sites(NODES), [2.0]),
        (ring(16)[np.r_[:16, 0]], star_sites(ring(16)), None),
    ],
)
def test_two_values_for_one_point_are_refused(points, sites, periods):
    with pytest.raises(SnoError, match="'f' in f.csv give two values"):
        read(points, np.arange(len(points)), sites, periods)


def test_boundary_values_follow_moving_vertices():
    padding = np.r_[:24, 23, 0]

    def reading(vertices, values):
        field = field_of(Samples(vertices[padding], values[padding]), "xy")
        return field.read(star_sites(vertices[padding]))

    vertices = torch.tensor(ring(24), requires_grad=True)
    values = torch.tensor(wave(ring(24)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda given: reading(vertices, given), values, fast_mode=True)
    # Scaling the shape with its samples changes no reading.
    slopes = torch.autograd.grad(reading(vertices, values).square().sum(), vertices)[0]
    assert slopes.abs().max() > 0.1 and (slopes * vertices).sum().abs() < 1e-9


@pytest.mark.parametrize("second", [False, True])
def test_the_ends_of_an_interval(second):
    for points, values in [([1], [[3], [4]]), ([-1, 1], [[0, 3], [9, 4]])]:
        np.testing.assert_allclose(read(points, values, grid_sites([1]), second=second), [[3], [4]])


def test_an_initial_field_on_each_instance_of_a_star():
    flat = star_sites(np.stack([ring(64, 2), ring(64, 3)]), VOLUME)
    sites = Sites(torch.tensor(in_time(flat.points.numpy(), [0])), None, None, (1, 2))
    assert errors(product([0], even(30), even(30)), sites)[0] < 1e-5
