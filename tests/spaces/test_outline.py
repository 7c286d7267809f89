import numpy as np
import pytest
import torch

from sno.errors import SnoError
from sno.spaces.outline import Outline

SQUARE = [[1, 1], [-1, 1], [-1, -1], [1, -1]]
ANGLES = torch.arange(-40, 80, dtype=torch.float64) * torch.pi / 20


def outline_of(vertices):
    return Outline.from_vertices(torch.tensor(np.array(vertices), dtype=torch.float64))


def polar(radii, angles):
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], -1)


def wiggly(count, size, seed=0):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, size, endpoint=False)
    phases = 3 * random.normal(size=(count, 50, 2)) @ polar(1, angles).T + np.pi / 4
    field = (random.normal(size=(count, 1, 50)) @ np.sin(phases))[:, 0] / 5
    return polar(0.45 * np.tanh(0.3 * field) + 0.55, angles)


def views(outline):
    rays = torch.view_as_complex(outline.vertices - outline.centre[:, None])
    along = rays.roll(-1, 1) - rays
    return ((rays.conj() * along).imag / rays.abs() / along.abs()).amin(1)


@pytest.mark.parametrize("size, offset", [(1, 0), (1e-6, 0), (5000, -3e6)])
@pytest.mark.parametrize(
    "order", [[0, 1, 2, 3], [3, 2, 1, 0], [0, 1, 2, 3, 0], [2, 2, 1, 0, 0, 3, 3, 3], [0, 1, 2, 3, 0, 0]]
)
def test_a_square_has_its_exact_radii(order, size, offset):
    outline = outline_of(np.array(SQUARE)[order] * size + offset)
    exact = size / torch.maximum(ANGLES.cos().abs(), ANGLES.sin().abs())
    torch.testing.assert_close(outline.radii(ANGLES)[0], exact, rtol=1e-11, atol=0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_large_circle_closed_up_to_rounding(dtype):
    outline = outline_of(polar(1, np.linspace(0, 2 * np.pi, 100_001).astype(dtype)))
    assert (outline.radii(ANGLES) - 1).abs().max() < 1e-6


def test_radii_reach_the_vertices_of_wiggly_outlines_whatever_the_batch():
    vertices = wiggly(200, 128)
    vertices[::3] = vertices[::3, ::-1]
    outline = outline_of(vertices)
    rays = torch.view_as_complex(torch.tensor(vertices) - outline.centre[:, None])
    torch.testing.assert_close(outline.radii(rays.angle()), rays.abs())
    assert views(outline).min() > 0.1
    assert len(outline[5:9]) == 4
    torch.testing.assert_close(outline[50:90].radii(ANGLES), outline_of(vertices[50:90]).radii(ANGLES))


@pytest.mark.parametrize("arm", [3, 10, 300])
def test_the_centre_of_an_l_shape_is_in_its_corner(arm):
    outline = outline_of([[0, 0], [arm, 0], [arm, 1], [1, 1], [1, arm], [0, arm]])
    assert ((outline.centre > 0.2) & (outline.centre < 0.8)).all()


def test_the_boundary_points_are_differentiable_in_the_vertices():
    vertices = torch.tensor(SQUARE[::-1], dtype=torch.float64, requires_grad=True)
    Outline.from_vertices(vertices).radii(torch.zeros(1)).sum().backward()
    assert vertices.grad.tolist() == [[0.5, 0], [0, 0], [0, 0], [0.5, 0]]


@pytest.mark.parametrize(
    "vertices, cause",
    [
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "crosses itself near .0.5, 0.5"),
        (polar(1, np.arange(5) * 4 * np.pi / 5), "crosses itself"),
        (SQUARE * 2, "more than once"),
        ([[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]], "not star-shaped"),
        ([[0, 0], [1, 1]], "at least 3"),
        ([[1, 1]] * 4, "3 distinct"),
        ([[0, 0], [1, 1], [2, 2]], "zero area"),
        ([[0, 0], [1, np.nan], [2, 2]], "NaN or infinity at vertex 1"),
        (np.ones((2, 5)), r"shape \(2, 5\)"),
        ([SQUARE, SQUARE, [[0, 0], [2, 1], [2, 0], [0, 3]]], "instance 2 crosses"),
    ],
)
def test_faults_are_named(vertices, cause):
    with pytest.raises(SnoError, match=cause):
        outline_of(vertices)


@pytest.mark.parametrize("vertices", [wiggly(3, 60), [SQUARE], [[*SQUARE, *[SQUARE[-1]] * 9]]])
def test_many_angles_at_once_find_the_same_edges_as_a_few(vertices):
    outline = outline_of(vertices)
    angles = torch.cat([outline.bearings, 20 * torch.randn(len(outline), 500).double()], 1)
    few = torch.cat([outline.radii(some) for some in angles.split(4, 1)], 1)
    torch.testing.assert_close(outline.radii(angles), few)
    for factor, inside in ((0.99, True), (1.01, False)):
        x, y = factor * few * angles.cos(), factor * few * angles.sin()
        assert (outline.contains(x, y, angles, 1e-3) == inside).all()
