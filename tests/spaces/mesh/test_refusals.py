"""Bad shapes and bad places get a message with the cause."""

import pytest
import yaml

from sno import limits
from sno.errors import SnoError

PLATE = {"plate": {"rectangle": [[0, 0], [2, 1]]}}
HOLE = {"hole": {"circle": [1, 0.5], "radius": 0.2}}
HELD = {"held": {"at": "boundary", "gives": "u", "equals": 0}}


def held(**places):
    return {"conditions": {name: {"at": at, "gives": "u", "equals": 0} for name, at in places.items()}}


def shape(add=PLATE, cut=HOLE, **more):
    return {"domain": {"shape": {"add": add, "cut": cut}, **more}}


def hole(centre, radius, **parameters):
    return shape(cut={"hole": {"circle": centre, "radius": radius}}) | {"parameters": parameters}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (held(a="x = 2.5", b="rest"), "'x = 2.5' matches nothing on the boundary .* 0 < x < 2"),
        (held(a="hol", b="rest"), "'hol' names no place.*hole"),
        (held(a="y = x/2", b="rest"), "'x/2' cannot hold a coordinate"),
        (held(a="y < 2*x", b="rest"), "'2\\*x' cannot hold a coordinate"),
        (
            {"parameters": {"k": {"plate": [1, 5]}}, "equation": "div(k*grad(u)) = 1"},
            r"k.plate: a range needs a name of its own.* k_plate: \[1, 5\]",
        ),
        (held(a="boundary", b="rest"), "'rest' matches nothing"),
        (held(a="plate"), "boundary of hole within 0.8 < x < 1.2 .* has no condition on u"),
        (
            held(a=["hole", "x = 0", "y = 0", "y = 1", "x = 2 and y < 0.3"]),
            "x = 2 and 0.3 < y < 1 has no cond",
        ),
        (
            held(a="boundary", b="x = 2"),
            "x = 2 and 0 < y < 1 has one condition too many on u, from 'a' and 'b'",
        ),
        (held(a="boundary", b=[5, 5]), "x = 5 and y = 5 lies outside the shape"),
        (
            {"outputs": {"q": {"integral": "u", "over": "y = 0.5"}}},
            "outputs.q.over: 'y = 0.5' matches nothing",
        ),
        ({"outputs": {"q": {"value": "u", "at": [1, 0.5]}}}, "outputs.q.at lies outside the shape"),
        (shape(PLATE | {"far": {"circle": [5, 0], "radius": 1}}), "2 parts that do not touch.*far"),
        (shape(PLATE | {"tip": {"rectangle": [[2, 1], [3, 2]]}}), "do not touch along a side"),
        (
            shape({"inner": {"circle": [0.4, 0.5], "radius": 0.1}} | PLATE),
            "add.inner: .* leave nothing of it",
        ),
        (shape({"bow": {"polygon": [[0, 0], [2, 1], [2, 0], [0, 2]]}}), "crosses or touches itself"),
        (shape(PLATE | {"ball": {"sphere": [0, 0, 0], "radius": 1}}), "2-D and 3-D pieces do not mix"),
        (shape({"plate": {"rectangle": [0, 0, 2, 1]}}), r"expected \[\[x, y\], \[x, y\]\]"),
        (shape({"plate": {"rectangle": [[0, 0], [2, 0]]}}), "no thickness"),
        (shape({"plate": {"circle": [0, 0]}}), "radius is missing"),
        (shape({"part": {"file": "nowhere.step"}}, {}), "nowhere.step"),
        (shape({"part": {"file": __file__}}, {}), "no STEP file"),
        (shape(z=[0, 1]), "combines only with t"),
        (hole([7, 7], 0.2), "cut.hole cuts nothing"),
        (hole([1, 0.5], "r", r=[-0.1, 0.2]), "radius positive at r = -0.1"),
        (hole([1, 0.5], "r", r=[0.1, 0.6]), "changes its topology.*r = 0.6"),
        (hole(["c", 0.5], 0.05, c=[0.06, 1.94]), "folds at c = "),
        ({"equation": "lap(lap(u)) = 1"}, "Split the equation"),
        ({"equation": "(1 + u_x^2)*lap(u) = 1"}, "divergence of a flux"),
        (
            {"parameters": {"k": {"plat": 1, "rest": 2}}, "equation": "div(k*grad(u)) = 1"},
            "unknown key 'plat'",
        ),
        (
            shape(PLATE | {"core": {"circle": [0.4, 0.5], "radius": 0.1}})
            | {"parameters": {"k": {"core": 1, "rest": 2}}, "equation": "k*lap(u) = 1"},
            "not clear which flux is continuous",
        ),
        (
            shape(PLATE | {"core": {"circle": [0.4, 0.5], "radius": 0.1}})
            | {"parameters": {"k": {"core": 1}}, "equation": "div(k*grad(u)) = 1"},
            "k has no value outside core",
        ),
        (shape(t=[0, 1]) | {"equation": "u_t = lap(u)"}, "t = 0"),
        (
            {
                "conditions": {"a": {"at": "x = 0", "gives": "u_y", "equals": 0}}
                | held(b="rest")["conditions"]
            },
            "'a' gives no derivative across",
        ),
    ],
)
def test_a_refusal_names_its_cause(sized, change, message):
    problem = {"equation": "lap(u) = 1", **shape(), "conditions": HELD} | change
    with pytest.raises(SnoError, match=message):
        sized(yaml.safe_dump(problem, sort_keys=False))


def test_a_mesh_past_the_limit_is_refused(sized, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 10)
    with pytest.raises(SnoError, match="number of cells is .* above the limit of 10"):
        sized("nafems_t4")
