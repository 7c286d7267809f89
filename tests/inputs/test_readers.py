import numpy as np
import pytest

from sno import Samples, SnoError
from sno.formats.config import read_config
from sno.inputs.given import Inputs
from sno.problem.statement import Problem
from sno.spaces.build import build_space


def read(config, name, value):
    """The input on each of its faces of the model's grid."""
    space = build_space(Problem.from_dict(read_config(config)[1]["problem"]))
    instance = Inputs(space, dict.fromkeys(space.problem.inputs, 1.0) | {name: value}).read(slice(None))
    pairs = zip(space.relations, instance.data, strict=True)
    return [values.numpy().ravel() for relation, values in pairs if relation.input == name]


def sides(count):
    line = np.linspace(0, 1, count)
    return [np.insert(line[:, None], axis, end, axis=1) for axis in (0, 1) for end in (0, 1)]


def test_a_normal_derivative_may_differ_between_the_faces_at_a_corner():
    name = next(iter(read_config("gallery/helmholtz")[1]["problem"]["conditions"]))
    points = sides(33)
    values = [face + np.sin(side.sum(1)) for face, side in enumerate(points)]
    found = read("gallery/helmholtz", name, Samples(np.concatenate(points), np.concatenate(values)))
    for face, exact in enumerate(read("gallery/helmholtz", name, "sin(x + y)")):
        assert np.abs(found[face] - face - exact).max() < 1e-6


def test_a_value_may_not():
    points = np.concatenate(sides(33))
    with pytest.raises(SnoError, match="two values"):
        read("gallery/darcy", "boundary", Samples(points, np.repeat(np.arange(4), 33)))


def test_periodic_samples_beyond_one_period_must_repeat_it():
    def start(x):
        return read("gallery/burgers", "u0", Samples.on_grid(np.sin(2 * np.pi * x), t=0, x=x))[0]

    assert np.allclose(start(np.linspace(-0.5, 1.5, 129)), start(np.linspace(0, 1, 65)))
    with pytest.raises(SnoError, match="more than one period"):
        start(np.linspace(0, 2 * np.pi, 200))
