import re
from pathlib import Path

import pytest
import yaml

from sno import SnoError
from sno.problem.statement import Problem

TEXTBOOK = yaml.safe_load((Path(__file__).parent / "textbook.yaml").read_text(encoding="utf-8"))
STRIP = {"t": [0, 1], "x": [0, 1]}


def stated(equation, *conditions, domain=STRIP, **more):
    """Each condition is 'quantity @ place'."""
    entries = (dict(zip(("gives", "at"), text.split(" @ "), strict=True)) for text in conditions)
    named = {f"c{index}": entry for index, entry in enumerate(entries)}
    return {"equation": equation, "domain": domain, "conditions": named, **more}


def without(name, condition):
    block = {key: value for key, value in TEXTBOOK[name].items() if key not in ("expect", "outputs")}
    return block | {
        "conditions": {key: value for key, value in block["conditions"].items() if key != condition}
    }


def advised(block):
    """The lines that the refusals add, one after another, until the problem is accepted."""
    added = []
    for _ in range(10):
        try:
            Problem(block)
        except SnoError as error:
            line = yaml.safe_load(re.search(r"Add the line\n(.*)", str(error))[1])
            added += [f"{entry['gives']} @ {entry['at']}" for entry in line.values()]
            block = block | {"conditions": block["conditions"] | line}
        else:
            return sorted(added)


@pytest.mark.parametrize(
    ("block", "lines"),
    [
        (stated("h_t + h*h_x + 0.002*h_xxx = 0", "h @ t = 0", "h @ boundary"), ["h_x @ x = 1"]),
        (stated("h_t = 0.002*h_xxx", "h @ t = 0", "h @ boundary"), ["h_x @ x = 0"]),
        (stated("h_t + h_xxxxx = 0", "h @ t = 0", "h @ boundary", "h_x @ boundary"), ["h_xx @ x = 0"]),
        (stated("c_t = c_x", "c @ t = 0"), ["c @ x = 1"]),
        (stated("c_t + c_x = 0", "c @ t = 1"), ["c @ x = 1"]),
        (stated("u_xt + u = f", "u @ t = 0"), ["u @ x = 0"]),
        (stated("u_t = (x - 0.5)*u_x", "u @ t = 0", "u @ boundary"), []),
        (stated("u_t = (0.5 - x)*u_x", "u @ t = 0"), []),
        (stated("u_rr + u_r/r = f", "u_r @ r = 0", domain={"r": [0, 1]}), ["u @ r = 1"]),
        (stated(["a_t = b_x", "b_t = a_x"]), ["a @ t = 0", "a @ x = 0", "b @ t = 0", "b @ x = 1"]),
        (without("black_scholes", "payoff"), ["V @ t = 1"]),
        (without("epidemic", "I"), ["I @ t = 0"]),
        (without("nerve", "n0"), ["n @ t = 0"]),
        (without("nerve", "sealed"), ["V @ x = 0", "V @ x = 50"]),
        (without("counterflow", "cold"), ["Tc @ x = 1"]),
        (without("heated_cavity", "insulated"), ["T @ y = 0", "T @ y = 1"]),
        (without("cavity", "walls"), [f"{w} @ {at}" for w in "uv" for at in ("x = 0", "x = 1", "y = 0")]),
        (without("chemotaxis", "closed"), ["c @ boundary", "n @ boundary"]),
    ],
)
def test_advice_leads_to_a_well_posed_problem(block, lines):
    assert advised(block) == lines


PAIR = ("u @ t = 0", "v @ t = 0", "u @ boundary", "v @ boundary")
AIRY = ("u @ t = 0", "u @ boundary", "u_x @ x = 0")


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (stated("u_t + u*u_x + 0.002*u_xxx = 0", *AIRY), "ill-posed.* takes 2 of the 3 .* Move one to x = 1"),
        (stated("u_t + d*u_xxx = 0", *AIRY, parameters={"d": [1, 2]}), "Move one to x = 1"),
        (stated("u_t = u_xx", "u @ t = 1", "u @ boundary"), "ill-posed"),
        (stated("u_t = u_xx", "u @ t = 0.5", "u @ boundary"), "ill-posed"),
        (stated(["u_t = u_xx + u*v", "v_t = -0.1*v_xx - u*v"], *PAIR), "ill-posed"),
        (stated(["u_t = u_xx + 2*v_xx", "v_t = 2*u_xx + v_xx"], *PAIR), "ill-posed"),
        (stated(["u_t = u_xx + v", "v_t = v_xx"], *PAIR, "u_x @ boundary"), "too many"),
        (stated(["u_t = -v", "v_t = u"], *PAIR[:2], "u @ t = 1", domain={"t": [0, 1]}), "too many"),
        (
            stated(["u_t + u_x = v", "v_t - v_x = u"], *PAIR[:2], "u @ x = 0", "v @ x = 0"),
            "Move one to x = 1",
        ),
        (stated(["u_t = u_xx", "u_t = u"], *PAIR, unknowns=["u", "v"]), "left to determine v"),
        (stated(["u_t + v_t = u_xx", "2*u_t + 2*v_t = 2*u_xx"], *PAIR), "follows from the others"),
        (
            stated("u_xx + u_yy = 0", "u @ x = 0", "u_x @ x = 0", domain={"x": [0, 1], "y": [0, 1]}),
            "both ends",
        ),
        (stated("u_t = u_xx", "u @ t = 0", "u @ x = 0", domain=STRIP | {"periodic": ["x"]}), "no end in x"),
        (stated("lap(u) = f", "u @ x = 0 and y = 0", domain={"ball": ["x", "y"]}), "whole rim"),
        (
            stated(
                ["u_t + p_x = u_xx", "u_x = 0"], "u @ t = 0", "p @ t = 0", domain=STRIP | {"periodic": ["x"]}
            ),
            "p has no derivative in t",
        ),
    ],
)
def test_an_ill_posed_problem_is_told_so(block, message):
    with pytest.raises(SnoError, match=message):
        Problem(block)


def test_a_saved_problem_is_read_without_being_judged():
    assert Problem.from_dict(stated("u_t + u_xxx = 0", *AIRY), check=False).inputs == ("c0", "c1", "c2")
