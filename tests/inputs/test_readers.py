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


# q is in the equation and in a condition, g in a condition alone, and `level` is given at a point.
NAMED = {
    "unknowns": ["T"],
    "sources": ["q", "g"],
    "equation": "lap(T) = 2*q",
    "domain": {"x": [0, 1], "y": [0, 1]},
    "conditions": {
        "west": {"at": "x = 0", "gives": "T_n", "equals": "q"},
        "east": {"at": "x = 1", "gives": "T_n", "equals": "3*g"},
        "others": {"at": "rest", "gives": "T_n", "equals": 0},
        "level": {"at": [0.25, 0.5], "gives": "T"},
    },
}
LINE = np.linspace(0, 1, 11)


def table(path, **columns):
    np.savetxt(path, np.column_stack([*columns.values()]), header=" ".join(columns))
    return str(path)


@pytest.mark.parametrize("form", ["formula", "function", "samples", "file"])
def test_sources_and_points_take_every_form(form, tmp_path):
    x, y = (grid.ravel() for grid in np.meshgrid(LINE, LINE))
    given = {
        "formula": {"q": "x + y^2", "g": "x*y", "level": "x + y"},
        "function": {"q": lambda x, y: x + y**2, "g": lambda y: y, "level": lambda x, y: x + y},
        "samples": {
            "q": Samples(np.column_stack([x, y]), x + y**2),
            "g": Samples(LINE, LINE),
            "level": Samples([[0.25, 0.5]], [0.75]),
        },
        "file": {
            "q": table(tmp_path / "q.txt", x=x, y=y, q=x + y**2),
            "g": table(tmp_path / "g.txt", y=LINE, g=LINE),
            "level": table(tmp_path / "level.txt", level=[0.75]),
        },
    }[form]
    space = build_space(Problem(NAMED, check=False), {"x": 8, "y": 8})
    inputs, (x, y) = Inputs(space, given), space.lines(None)
    sides = {
        one.input: values[0] for one, values in zip(space.relations, inputs.read(slice(1)).data, strict=True)
    }
    exact = {"equation": 2 * (x[:, None] + y**2), "west": [y**2], "east": [3 * y], "level": [[0.75]]}
    for name, values in exact.items():
        np.testing.assert_allclose(sides[name], values, atol=1e-9)
    assert inputs.doubts() == []


def test_a_declared_name_is_never_the_built_in_number():
    block = {
        "equation": "u_xx - e*u = f",
        "domain": {"x": [0, 1]},
        "parameters": {"e": [1, 2]},
        "define": {"pi": "3*x"},
        "conditions": {"ends": {"at": "boundary", "gives": "u"}},
    }
    space, given = build_space(Problem(block)), {"f": "pi", "e": 1, "ends": 0}
    np.testing.assert_allclose(Inputs(space, given).read(slice(1)).data[0][0], 3 * space.lines(None)[0])
    for name, text in [("f", "e^x"), ("e", "e/2"), ("e", "pi/2")]:
        with pytest.raises(SnoError, match="is a name of this problem"):
            Inputs(space, given | {name: text})
