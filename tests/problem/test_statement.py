import re

import pytest
import yaml

from sno import SnoError
from sno.formats.config import read_config
from sno.models.defaults import complete
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.spaces.build import default_grid

ENDS = {"ends": {"at": "boundary", "gives": "u"}}
START = {"u0": {"at": "t = 0", "gives": "u"}}
STRIP = {"t": [0, 1], "x": [0, 1]}


def line(**changes):
    return {"equation": "u_xx = f", "domain": {"x": [0, 1]}, "conditions": ENDS, **changes}


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("reaction_diffusion", {"f", "left", "right"}),
        ("sine_gordon", {"f", "boundary", "u0", "v0"}),
        ("poisson", {"f", "boundary", "geometry"}),
        ("parabolic_5d", {"f"}),
        ("viv", {"f", "u0", "v0", "left", "right"}),
        ("burgers", {"u0"}),
        ("heat", {"f", "u0", "left", "right", "D"}),
    ],
)
def test_shipped_problems_take_their_inputs(name, inputs):
    assert set(Problem.from_dict(read_config(name)[1]["problem"]).inputs) == inputs


def test_terms_may_stand_on_either_side():
    moved = Problem.from_dict(line(equation="u_t = 0.5*u_xx + 2*f", domain=STRIP, conditions=ENDS | START))
    assert moved.equation.constant_slopes == {"u_t": 0.5, "u_xx": -0.25}


def test_parameters_build_on_earlier_ones_and_reach_the_domain():
    problem = Problem.from_dict(line(parameters={"a": "1e-3", "L": "2*a"}, domain={"x": [0, "L"]}))
    assert problem.domain.bounds == {"x": (0, 0.002)}


def test_the_normal_derivative_points_outward():
    problem = Problem.from_dict(
        line(equation="u_xx - u = f", conditions={"g": {"at": "boundary", "gives": "u_n"}})
    )
    assert [condition.constant_slopes for condition in problem.conditions] == [{"u_x": -1}, {"u_x": 1}]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equatoin": "u = f"}, "Did you mean 'equation'"),
        ({"equation": "u_xx"}, "problem.equation: expected one '='"),
        ({"equation": "u_yy = f"}, "problem.equation: 'u_yy' is not a derivative"),
        ({"equation": "u_xxxxxxx = f"}, "order of u_xxxxxxx"),
        ({"equation": "D*u_xx = f"}, "problem.equation: unknown name 'D'"),
        ({"equation": "u_xx = u*f"}, "f must be a term of its own"),
        ({"equation": "uxx = f"}, "Did you mean 'u_xx'"),
        ({"equation": "u_t + 1e-3*u_xx = f", "domain": STRIP, "conditions": ENDS | START}, "ill-posed"),
        ({"conditions": {"a": {"at": "boundary", "gives": "u = 80"}}}, "under 'equals'"),
        ({"equation": "u_n = f"}, "boundary condition"),
        ({"domain": {"x": [1, 0]}}, "problem.domain.x.*lower end first"),
        ({"domain": {"x": 1}}, r"problem.domain.x: expected \[low, high\]"),
        ({"domain": {"star": ["x"]}}, "two coordinates"),
        ({"domain": {"x": [0, 1], "periodic": ["y"]}}, "'y' has no interval"),
        ({"domain": {"x": [0, 1], "periodic": ["x"]}}, "no boundary in space"),
        ({"conditions": {"a": {"at": "x = 1.5", "gives": "u"}}}, "problem.conditions.a.at.*not an end"),
        ({"conditions": {"a": {"at": "boundary"}}}, "problem.conditions.a.gives is missing"),
        ({"conditions": {"a": {"at": "boundary", "gives": 0}}}, "does not hold u"),
        ({"conditions": {"f": ENDS["ends"]}}, "already in use"),
        ({"conditions": ENDS | {"a": {"at": "x = 0", "gives": "2*u"}}}, "same quantity"),
        ({"conditions": ENDS | {"a": {"at": "x = 0", "gives": "u_x"}}}, "too many"),
        ({"parameters": {"D": [1, 2]}}, "problem.parameters.D is in no equation"),
        ({"parameters": {"D": [1, 2], "E": [0, "2*D"]}}, "depends on a range"),
        ({"parameters": {"x": 1}}, "already in use"),
        ({"prior": {"scales": [-1]}}, "problem.prior.scales: expected positive"),
        ({"prior": {"scales": {"y": [1]}}}, "unknown key 'y'"),
        ({"prior": {"activation": "tan"}}, "Did you mean 'tanh'"),
        (
            {
                "equation": "u_t + u_x = f",
                "domain": STRIP,
                "conditions": START | {"a": {"at": "x = 1", "gives": "u"}},
            },
            "outflow side. Move it to x = 0",
        ),
    ],
)
def test_a_wrong_problem_names_the_key_and_the_remedy(changes, message):
    with pytest.raises(SnoError, match=message):
        Problem.from_dict(line(**changes))


@pytest.mark.parametrize(
    ("block", "place", "gives"),
    [
        (line(equation="u_tt - u_xx = f", domain=STRIP, conditions=ENDS | START), "t = 0", "u_t"),
        (line(equation="u_t - u_xx = f", domain=STRIP), "t = 0", "u"),
        (line(conditions={"left": {"at": "x = 0", "gives": "u"}}), "x = 1", "u"),
        (line(equation="u_xx + u_yy = f", domain={"star": ["x", "y"]}, conditions={}), "boundary", "u"),
    ],
)
def test_a_missing_condition_comes_with_the_line_that_mends_it(block, place, gives):
    with pytest.raises(SnoError) as refusal:
        Problem.from_dict(block)
    added = yaml.safe_load(re.search(r"Add the line\n(.*)", str(refusal.value))[1])
    assert list(added.values()) == [{"at": place, "gives": gives}]
    assert set(added) < set(Problem.from_dict(block | {"conditions": block["conditions"] | added}).inputs)


def test_derived_sizes_do_not_depend_on_units():
    def heat(length, time):
        equation = f"u_t - {0.05 * length**2 / time} * u_xx = f"
        return Problem.from_dict(
            line(equation=equation, domain={"t": [0, time], "x": [0, length]}, conditions=ENDS | START)
        )

    unit, small, large = heat(1, 1), heat(0.002, 0.2), heat(5000, 3e7)
    assert default_grid(unit) == default_grid(small) == default_grid(large)
    assert [scale * 0.002 for scale in small.prior.scales["x"]] == pytest.approx(unit.prior.scales["x"])


def test_the_grid_follows_the_equations_own_layers_and_waves():
    plain = default_grid(Problem.from_dict(line()))["x"]
    for equation in ("1e-7*u_xx - u = f", "u_xx + 1e5*u = f"):
        assert default_grid(Problem.from_dict(line(equation=equation)))["x"] > 1.5 * plain


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"encoder": {"grid": {"x": 10**9}}}, "encoder.grid.x.*above the limit"),
        ({"encoder": {"grid": {"t": 1000, "x": 1000}}}, "number of nodes.*above the limit"),
        ({"encoder": {"grid": {"y": 10}}}, "unknown key 'y'"),
        ({"encoder": {"size": 10**7}}, "encoder.size.*above the limit"),
        ({"encoder": {"size": 5000}}, "holds at most"),
        ({"steps": {"operator": -1}}, "steps.operator: expected a positive"),
        ({"operator": {"width": 50, "heads": 4}}, "multiple of operator.heads"),
    ],
)
def test_sizes_past_the_limits_are_refused(entries, message):
    problem = Problem.from_dict(read_config("heat")[1]["problem"])
    with pytest.raises(SnoError, match=message):
        complete(problem, Settings.from_dict(entries))
