import numpy as np
import pytest
import torch

from sno.formats.config import read_config
from sno.problem.statement import Problem
from sno.sampling.sampler import Sampler
from sno.spaces.build import build_space
from sno.spaces.shapes import network_radii, polygon_radii

SMALL_BALL = {"t": 6, "degree": 3}


def space_of(name, grid=None, **prior):
    block = read_config(name)[1]["problem"]
    return build_space(Problem.from_dict(block | {"prior": block.get("prior", {}) | prior}), grid)


def draw(space, count=3, **options):
    return Sampler(space, dtype=torch.float64, **options).draw(count, torch.Generator().manual_seed(0))


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("reaction_diffusion_robin", None),
        ("sine_gordon", {"t": 7, "x": 8, "y": 9}),
        ("sine_gordon", {"t": 8, "x": 9, "y": 7}),
        ("helmholtz", None),
        ("poisson", None),
        ("parabolic_5d", SMALL_BALL),
        ("burgers", None),
        ("beam", None),
        ("darcy", None),
    ],
)
def test_the_closed_form_equals_autograd(name, grid):
    space = space_of(name, grid)
    closed, automatic = draw(space), draw(space, autograd=True)
    for left, right in zip(
        [closed.u, *closed.instance.data], [automatic.u, *automatic.instance.data], strict=True
    ):
        assert (left - right).abs().max() < 1e-10 * right.abs().max()


@pytest.mark.parametrize("name", ["reaction_diffusion", "sine_gordon"])
def test_single_precision_draws_equal_autograd(name):
    space = space_of(name, {"t": 7, "x": 8, "y": 9} if name == "sine_gordon" else None)
    closed, automatic = (
        Sampler(space, autograd).draw(3, torch.Generator().manual_seed(0)) for autograd in (False, True)
    )
    for left, right in zip(closed.instance.data, automatic.instance.data, strict=True):
        assert (left - right).abs().max() < 3e-5 * right.abs().max()


@pytest.mark.parametrize("scale", [2, 8])
def test_the_covariance_is_the_squared_exponential_kernel(scale):
    space = space_of("reaction_diffusion", {"x": 16}, scales=[scale], amplitudes=[1])
    u, x = draw(space, 20_000).u[:, 0].numpy(), space.axes[0].nodes
    assert np.abs(u.T @ u / len(u) - np.exp(-((scale * (x - x.T)) ** 2) / 2)).max() < 0.04


@pytest.mark.parametrize(("activation", "depth"), [("sin", 1), ("tanh", 1), ("gelu", 2), ("sin", 2)])
def test_pairs_satisfy_the_equation_and_the_conditions(activation, depth):
    space = space_of("reaction_diffusion_robin", {"x": 96}, scales=[1], activation=activation, depth=depth)
    batch, x = draw(space), space.axes[0].nodes[:, 0]
    for u, f, left, right in zip(
        batch.u[:, 0].numpy(), *(values.numpy() for values in batch.instance.data), strict=True
    ):
        curve = np.polynomial.Chebyshev.fit(x, u, 60)
        assert 0.1 * curve.deriv(2)(x) - u**3 == pytest.approx(f, abs=1e-6)
        assert [u[0], u[-1] + curve.deriv()(1)] == pytest.approx([left[0], right[0]], abs=1e-8)


def test_fixed_conditions_hold_in_every_draw():
    space = space_of("beam", scales=[2])
    u, z = draw(space).u[:, 0].numpy(), space.axes[1].nodes[:, 0]
    curve = np.polynomial.Chebyshev.fit(z, u[0, 5], 20)
    assert np.abs(u[..., [0, -1]]).max() < 1e-12 < np.abs(u).mean()
    assert curve.deriv(2)(np.array([0.0, 1.0])) == pytest.approx(0, abs=1e-7)
    assert np.abs(draw(space_of("parabolic_5d", SMALL_BALL)).u[:, 0, 0].numpy()).max() < 1e-12


@pytest.mark.parametrize("activation", ["sin", "tanh"])
def test_draws_on_a_periodic_axis_are_periodic(activation):
    u = draw(space_of("burgers", scales=[4], activation=activation)).u[:, 0].numpy()
    spectrum = np.abs(np.fft.rfft(u))
    assert spectrum[..., 45:].max() < 1e-8 * spectrum.max()


def test_parameters_and_fields_fill_their_ranges():
    for name, key, low, high in (("heat", "D", 0.02, 0.2), ("darcy", "a", 0.5, 2)):
        values = draw(space_of(name), 400).instance.given[key]
        assert low <= values.min() < 1.1 * low and 0.9 * high < values.max() <= high


def test_network_shapes_stay_within_the_papers_radii_and_close():
    angles = torch.linspace(0, 2 * np.pi, 200, dtype=torch.float64).expand(50, -1)
    radii = network_radii(angles, torch.full((50, 1), 3.0), torch.Generator().manual_seed(0))
    assert radii.min() > 0.1 and radii.max() < 1 and 0.1 < radii.std() < 0.15
    assert torch.allclose(radii[:, 0], radii[:, -1])


def test_no_training_polygon_has_four_or_five_corners():
    angles = torch.arange(2000, dtype=torch.float64).expand(200, -1) * 2 * np.pi / 2000
    inverse = 1 / polygon_radii(angles, torch.Generator().manual_seed(0))
    # Along a straight edge 1/r is a sinusoid, which this combination annihilates.
    bends = (inverse.roll(1, 1) + inverse.roll(-1, 1) - 2 * np.cos(2 * np.pi / 2000) * inverse).abs() > 1e-10
    assert set((bends & ~bends.roll(1, 1)).sum(1).tolist()) == {3, 6, 7, 8, 9, 10, 11, 12}
