import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from sno import SnoError
from sno.problem.expressions import evaluate, number, parse, resolver, symbol

SEEDED = settings(derandomize=True, deadline=None, max_examples=300, database=None)
KNOWN = resolver({name: symbol(name) for name in ("x", "lambda")})


def value_of(text, x=0.7):
    return float(evaluate(parse(text, KNOWN, "key"), lambda name: torch.tensor(x, dtype=torch.float64)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^3 + 1", 2 * 0.7**3 + 1),
        ("-x^2", -0.49),
        ("2^3^2", 512),
        ("1e-3", 1e-3),
        ("x^-1", 1 / 0.7),
        ("  sin(pi*x)\n + 1 ", math.sin(0.7 * math.pi) + 1),
        ("−x² × π", -0.49 * math.pi),
        ("lambda / 2", 0.35),
        ("max(x, 1) + min(x, 1) + step(x) + abs(-x)", 3.4),
        ("4*atan(exp(x)) * sech(x)", 4 * math.atan(math.exp(0.7)) / math.cosh(0.7)),
        ("sqrt(x^2) + log10(100)", 2.7),
        (" + ".join(["x"] * 300), 210),
    ],
)
def test_formulas_have_their_usual_values(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "write products with"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("y", "unknown name 'y'"),
        ("sin(x, x)", "takes 1 argument"),
        ("x.real", "not allowed"),
        ("x[0]", "not allowed"),
        ("'x'", "not allowed"),
        ("x > 0", "not allowed"),
        ("1j", "not allowed"),
        ("open('file')", "unknown function"),
        ("x # + 1", "cannot read"),
        ("x / 0", "not a finite real"),
        ("sqrt(-1)", "not a finite real"),
        ("9^9^9^9", "not a finite real"),
        ("x+" * 3000 + "x", "above the limit"),
        ("sin(" * 60 + "x" + ")" * 60, "above the limit"),
        ("", "cannot read"),
    ],
)
def test_bad_formulas_name_the_key_and_the_cause(text, message):
    with pytest.raises(SnoError, match=f"^key: .*{message}"):
        parse(text, KNOWN, "key")


@pytest.mark.parametrize("value", [True, None, [1], float("nan"), float("inf")])
def test_only_finite_numbers_are_numbers(value):
    with pytest.raises(SnoError, match="^key"):
        number(value, {}, "key")


def combine(parts):
    """Pairs of a formula and its value at x = 0.7, the value computed without the parser."""
    binary = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
    unary = {"sin": math.sin, "tanh": math.tanh, "abs": abs, "-": lambda a: -a}
    return st.one_of(
        st.builds(
            lambda sign, a, b: (f"({a[0]} {sign} {b[0]})", binary[sign](a[1], b[1])),
            st.sampled_from(list(binary)),
            parts,
            parts,
        ),
        st.builds(
            lambda name, a: (f"({name}({a[0]}))", unary[name](a[1])), st.sampled_from(list(unary)), parts
        ),
        st.builds(lambda a, power: (f"({a[0]}{power}2)", a[1] ** 2), parts, st.sampled_from(["^", "**"])),
    )


LEAVES = st.just(("x", 0.7)) | st.integers(0, 20).map(lambda n: (f"{n}e-1", n / 10))


@SEEDED
@given(st.recursive(LEAVES, combine, max_leaves=8))
def test_random_formulas_match_plain_arithmetic(formula):
    assert value_of(formula[0]) == pytest.approx(formula[1], rel=1e-7, abs=1e-9)


PIECES = [
    "x",
    "sin",
    "max",
    "log",
    "(",
    ")",
    "^",
    "*",
    "/",
    "-",
    "+",
    ",",
    ".",
    "0",
    "9",
    "e",
    " ",
    "_",
    "\0",
    "é",
]


@SEEDED
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_is_a_formula_in_known_names_or_a_clear_error(text):
    try:
        expression = parse(text, KNOWN, "key")
    except SnoError as error:
        assert str(error).startswith("key: ")
    else:
        assert expression.free_symbols <= {symbol("x"), symbol("lambda")}
