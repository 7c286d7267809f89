"""Configs that state only physics, sized by solving and held to exact answers."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_bvp

import sno
from sno.evaluation.rows import Settings as SuiteSettings
from sno.evaluation.suites.choice import build_suite, suite_name
from sno.formats.config import read_config
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.solving.model import Model
from sno.training.quick import calibrated
from sno.training.sizing.choice import caveats
from sno.training.sizing.pieces import PieceSearch

X = np.linspace(0, 1, 41)


def sized(text, **more):
    config = yaml.safe_load(text) if "\n" in text else read_config(text)[1]
    return Model(calibrated(config | {"steps": {"operator": 0}} | more).requires_grad_(False))


def relative(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("name", "required"),
    [
        *dict.fromkeys(["cooled_wall", "plucked", "ode_pair", "pipe"], 1e-6).items(),
        *{"steel_rod": 5e-3, "plate": 1e-4, "soliton": 1e-4, "sir": 1e-5}.items(),
        *{"two_layers": 1e-8, "quench": 5e-4, "stiff_string": 1e-3}.items(),
    ],
)
def test_a_gallery_config_meets_its_independent_reference(name, required):
    model = sized(name)
    assert suite_name(model.problem) == name
    for row in build_suite(name, model, SuiteSettings(seed=1, count=1)).rows:
        case = row.take(slice(1))
        solution = case.solve(model, True, row.until)
        assert case.errors(case.values_of(solution)).max() < required
        assert np.all(solution.trusted)


def test_kovasznays_flow_has_no_spurious_pressure_across_pieces():
    rate = 20 - np.sqrt(400 + 4 * np.pi**2)
    model = sized(
        f"""problem:
          equation: [u*u_x + v*u_y + p_x = lap(u)/40, u*v_x + v*v_y + p_y = lap(v)/40, u_x + v_y = 0]
          domain: {{x: [0, 1], y: [0, 1]}}
          parameters: {{l: {rate}}}
          conditions:
            sides:
              at: boundary
              gives: [u, v]
              equals: [1 - exp(l*x)*cos(2*pi*y), l/(2*pi)*exp(l*x)*sin(2*pi*y)]
        """,
        encoder={"grid": {"x": 10, "y": 14}, "cuts": {"x": [0.4], "y": [0.55]}},
    )
    pressure = -np.exp(2 * rate * X[:, None]) / 2 + np.expm1(2 * rate) / (4 * rate) + 0 * X
    assert relative(model.solve()["p"].on_grid(x=X, y=X), pressure) < 1e-7


def test_the_whole_flux_is_continuous_between_two_elastic_layers():
    """Squeezed along the layers, which then thicken by different amounts at one stress across them."""
    solution = sized("""problem:
      define:
        E: 1 + 4*step(x - 0.3)
        c: 0.2 + 1.3*step(x - 0.3)
        sxx: E*u_x + c*v_y
        syy: E*v_y + c*u_x
        sxy: (E - c)/2*(u_y + v_x)
      unknowns: [u, v]
      equation: ["(sxx)_x + (sxy)_y = 0", "(sxy)_x + (syy)_y = 0"]
      domain: {x: [0, 1], y: [0, 1]}
      conditions:
        held: {at: x = 0, gives: [u, sxy], equals: 0}
        free: {at: x = 1, gives: [sxx, sxy], equals: 0}
        ends: {at: [y = 0, y = 1], gives: [v, sxy], equals: [-0.01*y, 0]}
    """).solve()
    assert solution["u"]([1, 0.5]) == pytest.approx(0.01 * (0.3 * 0.2 + 0.7 * 1.5 / 5), rel=1e-8)


def test_five_coordinates_are_sized_in_the_modes_of_each():
    solution = sized("""problem:
      equation: T_t = lap(T)
      domain: {t: [0, 0.1], a: [0, 1], b: [0, 1], c: [0, 1], d: [0, 1]}
      conditions:
        cold: {at: [a = 0, a = 1, b = 0, b = 1], gives: T, equals: 0}
        sealed: {at: rest, gives: T_n, equals: 0}
        start: {at: t = 0, gives: T, equals: sin(pi*a)*sin(pi*b)*cos(pi*c)}
    """).solve()
    assert solution([0.1, 0.5, 0.5, 0, 0.3]) == pytest.approx(np.exp(-0.3 * np.pi**2), rel=1e-3)


def test_a_coefficient_of_time_and_a_condition_inside():
    growth = sized("""problem:
      equation: y_t = cos(t)*y
      domain: {t: [0, 40]}
      conditions: {start: {at: t = 0, gives: y, equals: 2}}
    """).solve()
    assert relative(growth(40 * X), 2 * np.exp(np.sin(40 * X))) < 1e-6
    pinned = sized("""problem:
      equation: y_xx + y = 0
      domain: {x: [0, 1]}
      conditions: {end: {at: x = 0, gives: y, equals: 0}, inside: {at: x = 0.5, gives: y, equals: 1}}
    """).solve()
    assert relative(pinned(X), np.sin(X) / np.sin(0.5)) < 1e-9


def test_continuation_reaches_a_thin_layer():
    solution = sized("""problem:
      equation: 0.002*u_xx = u*u_x
      domain: {x: [0, 1]}
      conditions: {middle: {at: x = 0, gives: u, equals: 0}, far: {at: x = 1, gives: u, equals: -1}}
    """).solve()
    assert relative(solution(X**3), -np.tanh(X**3 / 0.004)) < 1e-5


def test_a_limit_that_stops_the_search_is_named():
    config = yaml.safe_load("""
      equation: u_tt + 1e10*u = 0
      domain: {t: [0, 1]}
      conditions: {start: {at: t = 0, gives: [u, u_t], equals: [1, 0]}}
    """)
    settings = Settings.from_dict({"encoder": {"grid": {"t": 12}}})
    summary = PieceSearch(Problem(config), settings, [{}]).run().progress.summary
    assert "does NOT meet the tolerance of 0.001: encoder.grid is set" in summary


def test_a_trimmed_grid_is_announced():
    problem = Problem(read_config("stiff_string")[1]["problem"])
    (warning,) = caveats(problem, Settings(), stated=False)
    assert "100 nodes along t" in warning and "`examples` of f" in warning
    assert caveats(Problem(read_config("heat")[1]["problem"]), Settings(), stated=False) == []


def test_the_regression_is_refined_to_its_tolerance():
    config = """problem:
      equation: -u_xx = f
      domain: {x: [-1, 1]}
      conditions: {ends: {at: boundary, gives: u, equals: 0}}
    """
    source = "(2400 - 2400^2*x^2)*exp(-1200*x^2)"
    model = sized(config, examples=[{"f": source}], tolerance=1e-4, operator={"linear_path": "dense"})
    assert model.operator.settings.encoder.grid["x"] > 150
    assert relative(model.solve(f=source)(X / 5), np.exp(-48 * X**2)) < 1e-4


def test_a_star_is_sized_on_its_examples():
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ellipse = np.c_[0.7 * np.cos(angles), 0.5 * np.sin(angles)].tolist()
    example = {"f": 0, "boundary": "exp(x)*sin(y)", "geometry": ellipse}
    model = sized("poisson", examples=[example], tolerance=1e-3, encoder={"grid": {"angle": 41}})
    assert model.solve(**example)([0.3, 0.2]) == pytest.approx(np.exp(0.3) * np.sin(0.2), rel=1e-3)


def test_a_narrow_source_is_found_or_else_distrusted():
    rod = """problem:
      equation: T_xx + exp(-((x - 0.37)/3e-4)^2)/(3e-4*sqrt(pi)) = 0
      domain: {x: [0, 1]}
      conditions: {ends: {at: boundary, gives: T, equals: 0}}
    """
    assert sized(rod).solve()([0.2])[0] == pytest.approx(0.2 * 0.63, rel=1e-7)
    blind = sized(rod, encoder={"grid": {"x": 24}}).solve()
    assert not blind.trusted and "between the nodes" in " ".join(blind.warnings)


def test_a_model_with_a_jump_opens_again(tmp_path):
    sno.fit("two_layers", tmp_path, wandb={"enabled": False})
    assert sno.load(tmp_path).solve()([0.1])[0] == pytest.approx(20 - 25 * 2.5 / 2.55, rel=1e-10)


@pytest.mark.parametrize(
    ("example", "message"),
    [
        ({"q": [1, 2]}, r"examples\[0\].q is a batch"),
        ({"q": "sin(y)"}, r"examples\[0\].q: unknown name 'y'"),
        ({"q": True}, "expected a number"),
        ({}, r"examples\[0\].q is missing"),
    ],
)
def test_a_mistake_names_its_example(example, message):
    with pytest.raises(sno.SnoError, match=message):
        sized("radiating_rod", examples=[example])


def test_a_network_trained_about_the_examples_needs_no_rewriting_of_kelvin(tmp_path):
    config = read_config("radiating_rod")[1]
    config["problem"]["parameters"]["k"] = 30  # no longer the gallery's, so that the general suite applies
    model = sno.fit(config, tmp_path, steps={"operator": 150}, wandb={"enabled": False})

    def heating(x):
        return 1e6 + 3e6 * np.exp(-(((x - 0.13) / 0.055) ** 2))

    def slopes(x, y):
        return np.vstack([y[1], (2 * 0.8 * 5.67e-8 / 0.005 * (y[0] ** 4 - 300.0**4) - heating(x)) / 30])

    x = 0.3 * X
    exact = solve_bvp(
        slopes, lambda a, b: [a[0] - 300, b[0] - 300], x, 300 + np.zeros((2, 41)), tol=1e-8
    ).sol(x)[0]
    errors = [
        relative(one.solve(q=heating, finetune=finetune)(x) - 300, exact - 300)
        for one, finetune in ((model.linear_only(), False), (model, False), (model, True))
    ]
    assert errors[2] < 1e-6 and errors[1] < min(0.01, errors[0] / 2)

    like, _ = build_suite(suite_name(model.problem), model, SuiteSettings(seed=1, count=3)).rows
    case = like.take(slice(3))
    assert case.errors(case.values_of(case.solve(model, True, None))).max() < 1e-8 and "examples" in like.name
    assert (Path(tmp_path) / "model.safetensors").stat().st_size < 1e6
