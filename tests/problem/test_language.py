import math
from pathlib import Path

import pytest
import sympy
import yaml

from sno import SnoError
from sno.problem.dispersion import value_of
from sno.problem.domain import Face, Mean, Pins
from sno.problem.expressions import symbol
from sno.problem.statement import Problem

TEXTBOOK = yaml.safe_load((Path(__file__).parent / "textbook.yaml").read_text(encoding="utf-8"))
PLATE = {
    "equation": "T_t = lap(T) + f",
    "domain": {"t": [0, 1], "x": [0, 2], "y": [0, 1]},
    "parameters": {"h": [1, 2]},
    "conditions": {
        "start": {"at": "t = 0", "gives": "T"},
        "hot": {"at": "x = 0", "gives": "T", "equals": "2e2"},
        "air": {"at": "rest", "gives": "-T_n", "equals": "h*(T - 20*y)"},
    },
}


def textbook(name, **changes):
    return Problem({key: value for key, value in (TEXTBOOK[name] | changes).items() if key != "expect"})


def rod(equation, **changes):
    ends = {"ends": {"at": "boundary", "gives": "u"}}
    return Problem({"equation": equation, "domain": {"x": [0, 1]}, "conditions": ends} | changes)


def assert_same(expression, text):
    """Against SymPy's own reading of a text that the test wrote."""
    expected = sympy.sympify(text, {name: sympy.Symbol(name) for name in ("E", "I", "S", "N")})
    names = sorted({str(name) for name in expression.free_symbols | expected.free_symbols})
    values = {name: 0.3 + math.sqrt(index + 2) / 7 for index, name in enumerate(names)}
    assert value_of(expression, values.__getitem__) == pytest.approx(float(expected.subs(values)))


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_problems_are_read_as_written(name):
    problem = textbook(name)
    found = {key: list(getattr(problem, key)) for key in ("unknowns", "floating", "inputs")}
    assert found == {"floating": [], "inputs": []} | TEXTBOOK[name]["expect"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("div((1 + T^2)*grad(T))", "(1 + T**2)*(T_xx + T_yy) + 2*T*(T_x**2 + T_y**2)"),
        ("div(grad(T)/h - x*grad(T^2))", "(T_xx + T_yy)*(1/h - 2*x*T) - 2*T*T_x - 2*x*(T_x**2 + T_y**2)"),
        ("dot(grad(T), grad(x*y))", "y*T_x + x*T_y"),
        ("lap(lap(T))", "T_xxxx + 2*T_xxyy + T_yyyy"),
        ("(x*T)_xx + diff(sin(T), y, t)", "2*T_x + x*T_xx + cos(T)*T_ty - sin(T)*T_t*T_y"),
        ("diff(T_yx, x, 4)", "T_xxxxxy"),
        ("(e^(x*T))_x + (x^T)_x", "exp(x*T)*(T + x*T_x) + x**T*(T/x + log(x)*T_x)"),
        ("(abs(sqrt(x) - 5)*T)_x", "(5 - sqrt(x))*T_x - T/(2*sqrt(x))"),
        ("(max(x, 7*x^2) + min(x, 9) + atan2(y, x))_x", "14*x + 1 - y/(x**2 + y**2)"),
        ("((x + 1)*step(x + 1) + step(y)*T)_x", "1 + T_x"),
        ("T_{xx} + f", "T_xx + f"),
    ],
)
def test_derivatives_follow_the_chain_rule(text, expected):
    assert_same(Problem(PLATE).expression(text, "key"), expected)


def test_a_declared_name_wins_over_a_built_in_one():
    parameters = {"pi": 3, "e": [1, 2], "step": 5, "lap": "2*e", "f": 7, "µ": 11, "ϕ": 13, "φ": 17}
    problem = rod("u_xx = pi + e^2 + step + lap + f + µ*ϕ - φ", parameters=parameters)
    assert_same(problem.equation.expression, "u_xx - (3 + e**2 + 5 + 2*e + 7 + 143 - 17)")
    assert problem.equation.side == 0 and problem.inputs == ("ends", "e") and not problem.fixed


def test_a_derivative_is_not_taken_for_a_name_that_is_spelled_like_it():
    problem = rod("diff(u, x, 2) + diff(u, x) = u_x", parameters={"u_x": [1, 2]})
    assert sorted(problem.equation.terms.values()) == [(1,), (2,)]
    assert problem.equation.offset == -symbol("u_x")


def test_a_formula_that_yaml_cut_at_its_commas_is_whole_again():
    problem = rod(yaml.safe_load("[diff(u, x, 2) = max(x, 0.5)]"))
    assert_same(problem.equation.expression, "u_xx - Max(x, 0.5)")


def test_sources_keep_their_factors():
    problem = rod(["u_xx = (q + v)/(2 + x) + 1", "v = u - 3*q*g"], unknowns=["u", "v"], sources=["g", "q"])
    first, second = problem.equations
    assert_same(first.expression, "u_xx - v/(2 + x) - 1")
    assert_same(first.side, "q/(2 + x)")
    assert_same(second.side, "-3*q*g")
    assert (first.owners, second.input, second.functions) == ({"u_xx": 0, "v": 1}, "equation 2", ("g", "q"))
    assert problem.inputs == ("g", "q", "ends") and not problem.homogeneous(first)


def test_unknowns_in_equals_move_to_the_expression():
    problem = Problem(PLATE)
    _, hot, *air = problem.conditions
    assert hot.side == symbol("hot") and problem.fixed == {"hot": 200}
    assert [condition.face for condition in air] == [Face("x"), Face("y", False), Face("y")]
    assert_same(air[1].expression, "T_y - h*T")
    assert_same(air[1].side, "-20*h*y")


def test_rest_is_what_each_unknown_has_left():
    def faces(problem, name):
        return [
            (str(c.expression), problem.domain.describe(c.face))
            for c in problem.conditions
            if c.input == name
        ]

    assert faces(textbook("heated_cavity"), "insulated") == [("-T_y", "y = 0"), ("T_y", "y = 1")]
    assert faces(textbook("stream_function"), "no_slip") == [
        ("-psi_x", "x = 0"),
        ("psi_x", "x = 1"),
        ("-psi_y", "y = 0"),
    ]
    assert faces(textbook("pinned_pressure"), "walls")[-2:] == [("v", "y = 0"), ("v", "y = 1")]
    outlet = {"outlet": {"at": "x = 1", "gives": ["p", "v"], "equals": 0}}
    problem = textbook("cavity", conditions=TEXTBOOK["cavity"]["conditions"] | outlet)
    assert {place for _, place in faces(problem, "walls")} == {"x = 0", "y = 0"}


def test_a_free_constant_gets_zero_mean_unless_a_point_fixes_it():
    problem = textbook("torus")
    mean = problem.conditions[-1]
    assert (mean.face, mean.expression, problem.homogeneous(mean)) == (Mean(("x", "y")), symbol("ψ"), True)
    assert textbook("pinned_pressure").conditions[-1].face == Pins((("x", 0), ("y", 0)))
    flux = {"flux": {"at": "boundary", "gives": "u_n"}}
    assert rod("u_xx = f", conditions=flux).floating == ("u",)
    assert not rod("u_xx = f", conditions=flux | {"level": {"at": "x = 0.5", "gives": "u"}}).floating
    cycle = rod("u_t = u_xx + f", conditions=flux, domain={"t": [0, 1], "x": [0, 1], "periodic": ["t"]})
    assert cycle.conditions[-1].face == Mean(("t", "x"))


@pytest.mark.parametrize(
    ("equation", "expression", "side"),
    [
        ("u_xx + u_x/x = -4", "x*u_xx + u_x + 4*x", "x*f"),
        ("(x^2*u_x)_x/x^2 = f", "x*u_xx + 2*u_x", "x*f"),
        ("u_xx + u_x/x - u/x^2 = f/x", "x**2*u_xx + x*u_x - u", "x*f"),
        ("u_xx + u_x/(x + x*u^2) = f", "x*u_xx + u_x/(1 + u**2)", "x*f"),
        ("u_xx + u_x/tan(x) = f", "sin(x)*u_xx + cos(x)*u_x", "sin(x)*f"),
    ],
)
def test_an_axis_is_cleared_by_the_least_factor(equation, expression, side):
    problem = rod(equation, conditions={"wall": {"at": "x = 1", "gives": "u"}})
    assert_same(problem.equation.expression, expression)
    assert_same(problem.equation.side, side)
    assert math.isfinite(value_of(problem.equation.expression, lambda name: float(name != "x")))
    assert problem.singular == (Face("x", False),)


def test_a_denominator_that_does_not_vanish_stays():
    problem = rod("u_xx + u_x/(x + 1e-10) = f")
    assert problem.equation.side == symbol("f") and not problem.singular


def test_integrands_have_their_faces_normals():
    problem = Problem(PLATE)

    def parts(text, over):
        return [(str(part.expression), part.site.pins) for part in problem.integrands(text, over)]

    assert parts("T", None) == [("T", {})]
    assert parts("(x*T)_n", "hot") == [("-T - T_x*x", {"x": 0})]
    assert parts("T", ["x = 0.5", "t = 7", "x = 1/2"]) == [("T", {"x": 0.5}), ("T", {"t": 7})]
    assert parts("n_y", "air and t = 1") == [
        ("0", {"t": 1, "x": 2}),
        ("-1", {"t": 1, "y": 0}),
        ("1", {"t": 1, "y": 1}),
    ]
    assert parts("T_n", [1, 2, 0.5]) == [("T_x", {"t": 1, "x": 2, "y": 0.5})]
    (rim,) = textbook("chemotaxis").integrands("c_n", "closed and t = 1")
    assert rim.site.rim and rim.site.pins == {"t": 1} and rim.expression.has(symbol("normal:x"))


def test_a_range_may_appear_in_an_output_alone():
    problem = rod("u_xx = f", parameters={"k": [1, 2]}, outputs={"flux": {"value": "k*u_n", "at": [0]}})
    assert problem.outputs["flux"][0].expression == -symbol("k") * symbol("u_x")


def test_a_systems_waves_are_those_of_the_equation_that_it_splits():
    system = rod(["u_x = v", "v_x = -1e4*u"])
    assert system.typical.wavenumbers("x") == pytest.approx((50, 0), abs=1e-9)
    assert system.prior.scales["x"] == pytest.approx(rod("u_xx + 1e4*u = f").prior.scales["x"])


SWELLING = {"a0": "sin(T)", **{f"a{i + 1}": f"sin(a{i})*cos(a{i})" for i in range(40)}}


def condition(**entry):
    return {"conditions": PLATE["conditions"] | {"hot": {"at": "x = 0", "gives": "T"} | entry}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation": "T_t = div((1 + step(x - t))*grad(T))"}, "lands on the jump"),
        ({"equation": "T_t = lap(T) + lap(abs(x - 1))"}, "lands on the jump"),
        ({"equation": "T_t = div(k*grad(T))"}, "unknown name 'k'"),
        ({"equation": "T_t = lap(T) + f_x"}, "f is differentiated. Declare it under 'fields'"),
        ({"equation": "T_t = lap(T) + q*T", "sources": ["q"]}, "under 'fields'"),
        ({"equation": "T_t = grad(T)"}, "a vector stands"),
        ({"equation": "T_t = div(T)"}, "expected a vector of 2"),
        ({"equation": "T_t = diff(T, h)"}, "diff takes"),
        ({"equation": "T_t = diff(T_xx, x, 5)"}, "above the limit"),
        ({"equation": "T_t = h(x)*lap(T)"}, r"write h\*"),
        ({"equation": "T_t = lap(T) + (T)_x.real"}, "not allowed"),
        ({"equation": "T_t = lap(T) + w_x"}, r"1 equation\(s\) for 2 unknown\(s\) \(T, w\)"),
        ({"equation": "T_t = lap(T)", "domain": {"t": [0, 1], "r": [0, 1]}}, "Cartesian"),
        ({"define": SWELLING}, "size when written out"),
        ({"define": {"a": "b", "b": "2*a"}}, "defined by itself"),
        ({"define": {"h": 1}}, "already in use"),
        ({"sources": ["f", "q"]}, "sources.q is in no equation"),
        ({"unknowns": ["until"]}, "argument of solve"),
        ({"parameters": {"h": {"core": 1, "rest": 2}}}, "per region"),
        ({"parameters": {"h": 1, False: 2}}, "in quotes"),
        ({"domain": {"mesh": "plate.msh"}}, "plate.msh: no such file"),
        ({"domain": {"x": [0, "h"]}}, "depends on a range"),
        (condition(at="x = 0 and x = 2"), "write a list"),
        (condition(**yaml.safe_load("{equals: max(y, 0)}")), "cut a formula .* in quotes"),
        (condition(at="lft"), "cannot read 'lft'"),
        (condition(gives=["T", "T_x"]), "needs an 'equals'"),
        (condition(equals=[1, 2]), "one value for all"),
        (condition(gives="T/x"), "divides by zero at x = 0"),
        ({"outputs": {"a": {"value": "T", "at": "x = 1"}}}, "Give every coordinate"),
        ({"outputs": {"a": {"value": "T_n", "at": [1, 0, 0]}}}, "only on one face"),
        ({"outputs": {"a": {"integral": "T", "over": "x = 3"}}}, "outside the domain"),
    ],
)
def test_a_wrong_statement_names_the_cause(changes, message):
    with pytest.raises(SnoError, match=message):
        Problem(PLATE | changes)
