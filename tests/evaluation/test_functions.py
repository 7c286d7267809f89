import numpy as np
import pytest

from sno.evaluation.functions.base import in_turn, random_stream
from sno.evaluation.functions.series import gaussian_process
from sno.evaluation.functions.waves import paper_prior

DRAWS = {
    "series": lambda lengths: gaussian_process(random_stream(0, "test"), lengths, [2] * lengths.shape[1]),
    "waves": lambda lengths: paper_prior(random_stream(0, "test"), 1 / lengths),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_each_instance_has_the_squared_exponential_kernel_of_its_length(kind):
    x = np.array([-1, -0.95, -0.8, -0.5, 1])
    values = DRAWS[kind](in_turn([[0.1], [0.5]], 8000))(x)
    for draws, length in ((values[0::2], 0.1), (values[1::2], 0.5)):
        kernel = np.exp(-0.5 * (np.subtract.outer(x, x) / length) ** 2)
        assert draws.T @ draws / len(draws) == pytest.approx(kernel, abs=0.07)


@pytest.mark.parametrize("kind", DRAWS)
def test_grids_flattened_grids_and_scattered_points_agree(kind):
    u = DRAWS[kind](np.full((2, 3), 0.4))
    axes = [np.linspace(-1, 1, n) for n in (30, 31, 32)]
    flat = np.array([values.ravel() for values in np.meshgrid(*axes, indexing="ij")])
    expected = u.on_grid(*axes).reshape(2, -1)
    scattered = np.random.default_rng(0).choice(flat.shape[1], 40)
    assert np.allclose(u(*flat[:, ::-1]), expected[:, ::-1])
    assert np.allclose(u(*flat[:, scattered]), expected[:, scattered])


@pytest.mark.parametrize("kind", DRAWS)
def test_derivatives_match_differences(kind):
    u = DRAWS[kind](np.full((2, 2), 0.3))
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    assert np.allclose(u.derivative(1)(x, y), (u(x, y + 1e-6) - u(x, y - 1e-6)) / 2e-6, atol=1e-6)


def test_each_instance_may_have_its_own_points():
    u = DRAWS["series"](np.full((3, 2), 0.3))
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 3, 50))
    assert np.allclose(u(x, y)[2], u(x[2], y[2])[2])


def test_streams_differ_by_seed_and_by_label():
    firsts = [random_stream(*key).random() for key in [(0, "a"), (1, "a"), (0, "b"), (0, "a")]]
    assert len(set(firsts)) == 3
    assert firsts[0] == firsts[3]
