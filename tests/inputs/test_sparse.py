import numpy as np
import pytest

from sno import Samples
from sno.formats.config import read_config
from sno.inputs.given import Inputs
from sno.problem.statement import Problem
from sno.spaces.build import build_space

SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])


def doubts(config, until=None, **given):
    space = build_space(Problem.from_dict(read_config(config)[1]["problem"]))
    found = Inputs(space, dict.fromkeys(space.problem.inputs, 1.0) | given, until).doubts()
    return [(rows.tolist(), warning) for rows, warning in found]


@pytest.mark.parametrize(
    ("unit", "count", "inside"), [(1000, 21, "1 of 21"), (100, 2001, "21 of 2001"), (1, 3, "3 of 3")]
)
def test_few_samples_in_the_domain_are_doubted_unless_they_are_all_equal(unit, count, inside):
    x = np.linspace(-1, 1, count)
    ((rows, warning),) = doubts("reaction_diffusion", f=Samples(unit * x, [x, 0 * x + 2]))
    assert rows == [True, False] and inside in warning and ("units" in warning) == (unit > 1)


def test_each_shape_is_judged_by_the_samples_within_it():
    x = np.linspace(-2, 2, 21)
    f = Samples.on_grid(x[:, None] + 0 * x, x=x, y=x)
    ((rows, warning),) = doubts("poisson", f=f, geometry=[SQUARE, SQUARE / 4])
    assert rows == [False, True] and "values of x" in warning


def test_what_is_well_sampled_is_not_doubted():
    x, t = np.linspace(0, 1, 21), np.linspace(0, 100, 2001)
    assert not doubts("gallery/heat", u0=Samples(x, x), left=Samples(t, t))
    assert not doubts("gallery/heat", f=Samples.on_grid([x, x], t=[0, 1], x=x))
    assert not doubts("gallery/burgers", u0=Samples(x + 5, np.sin(2 * np.pi * x)))
    assert not doubts("poisson", geometry=SQUARE, boundary=Samples(SQUARE, SQUARE[:, 0]))


def test_a_jump_between_samples_is_doubted():
    x = np.linspace(-1, 1, 11)
    ((rows, warning),) = doubts("reaction_diffusion", f=Samples(x, [x > 0, x]))
    assert rows == [True, False] and "too few samples" in warning
