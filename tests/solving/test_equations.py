"""One engine, many equations: each is solved against an exact solution, with no training of the network."""

import numpy as np
import pytest
import sympy
import yaml

from sno.solving.model import Model

ANGLES = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
ELLIPSE = np.c_[0.6 * np.cos(ANGLES), 0.45 * np.sin(ANGLES)]
t, x, y, z = sympy.symbols("t x y z")
d = sympy.diff

# name: (problem, exact u, inputs from u, tolerance, encoder)
CASES = {
    "ode": (
        """{equation: u_tt + 0.3*u_t + sin(u) = f, domain: {t: [0, 10]},
            conditions: {u0: {at: t = 0, gives: u}, v0: {at: t = 0, gives: u_t}}}""",
        sympy.cos(t) * sympy.exp(-t / 9),
        lambda u: {"f": d(u, t, 2) + 0.3 * d(u, t) + sympy.sin(u), "u0": u, "v0": d(u, t)},
        1e-5,
    ),
    "tiny units": (
        """{equation: u_t - 1e-6*u_xx = f, domain: {t: [0, 2], x: [0, 0.002]},
            conditions: {u0: {at: t = 0, gives: u}, flux: {at: boundary, gives: u + 1e-4*u_x}}}""",
        300 + 20 * sympy.exp(-t) * sympy.cos(1000 * x),
        lambda u: {"f": 0, "u0": u, "flux": u + 1e-4 * d(u, x)},
        1e-5,
    ),
    "huge units, clamped": (
        """{equation: 1e11*u_xxxx + u = f, domain: {x: [0, 5000]},
            conditions: {w: {at: boundary, gives: u}, slope: {at: boundary, gives: u_x}}}""",
        sympy.sin(x / 700) + x / 5000,
        lambda u: {"f": 1e11 * d(u, x, 4) + u, "w": u, "slope": d(u, x)},
        1e-5,
    ),
    "source on the left, fixed value": (
        """{equation: (1 + x^2)*u_xx - exp(u) + x = f, domain: {x: [0, 1]},
            conditions: {left: {at: x = 0, gives: u, equals: 1},
                         right: {at: x = 1, gives: u_x, equals: 0}}}""",
        sympy.cos(sympy.pi * x),
        lambda u: {"f": (1 + x**2) * d(u, x, 2) - sympy.exp(u) + x},
        1e-5,
    ),
    "radiating end with a range": (
        """{equation: u_xx = f, domain: {x: [0, 1]}, parameters: {h: [0.5, 2]},
            conditions: {left: {at: x = 0, gives: u}, right: {at: x = 1, gives: u_n + h*u^3}}}""",
        sympy.exp(x / 3),
        lambda u: {"f": d(u, x, 2), "left": u, "right": d(u, x) + 1.5 * u**3, "h": 1.5},
        1e-5,
    ),
    "transport": (
        """{equation: u_t + u_x = 0, domain: {t: [0, 1], x: [0, 1]},
            conditions: {u0: {at: t = 0, gives: u}, inflow: {at: x = 0, gives: u}}}""",
        sympy.sin(5 * (x - t)),
        lambda u: {"u0": u, "inflow": u},
        1e-4,
    ),
    "korteweg-de vries": (
        """{equation: u_t + u*u_x + 0.001*u_xxx = f, domain: {t: [0, 0.5], x: [0, 2], periodic: [x]},
            conditions: {u0: {at: t = 0, gives: u}}}""",
        0.3 * sympy.cos(sympy.pi * x - t),
        lambda u: {"f": d(u, t) + u * d(u, x) + 0.001 * d(u, x, 3), "u0": u},
        1e-4,
        {"grid": {"t": 16, "x": 33}},
    ),
    "field and mixed derivative": (
        """{equation: -a*u_xx - a_x*u_x - u_yy + 0.5*u_xy = f, domain: {x: [0, 1], y: [0, 2]},
            fields: {a: {range: [0.5, 2]}}, conditions: {edge: {at: boundary, gives: u}}}""",
        sympy.sin(2 * x + y) + x * y,
        lambda u: {
            "f": -d((1 + x * y / 3) * d(u, x), x) - d(u, y, 2) + 0.5 * d(u, x, y),
            "edge": u,
            "a": 1 + x * y / 3,
        },
        1e-4,
        {"grid": {"x": 20, "y": 20}},
    ),
    "nonlinear star with a normal derivative": (
        """{equation: -u_xx - u_yy + x*u_y + u + u^3 = f, domain: {star: [x, y]},
            conditions: {rim: {at: boundary, gives: u + u_n}}}""",
        sympy.sin(2 * x + y) + 0.5,
        lambda u: {
            "f": -d(u, x, 2) - d(u, y, 2) + x * d(u, y) + u + u**3,
            "rim": u
            + (x / 0.36 * d(u, x) + y / 0.2025 * d(u, y)) / sympy.sqrt((x / 0.36) ** 2 + (y / 0.2025) ** 2),
            "geometry": ELLIPSE,
        },
        2e-4,
        {"grid": {"radius": 10, "angle": 45}},
    ),
    "heat on a star": (
        """{equation: u_t - 0.1*(u_xx + u_yy) = 0, domain: {t: [0, 1], star: [x, y]},
            conditions: {u0: {at: t = 0, gives: u}, rim: {at: boundary, gives: u}}}""",
        sympy.exp(-0.5 * t) * sympy.cos(2 * x + y),
        lambda u: {"u0": u, "rim": u, "geometry": ELLIPSE},
        1e-3,
        {"grid": {"t": 9, "radius": 8, "angle": 21}},
    ),
    "ball": (
        """{equation: -u_xx - u_yy - u_zz = f, domain: {ball: [x, y, z]},
            conditions: {rim: {at: boundary, gives: u}}}""",
        sympy.sin(x + y) * sympy.exp(z / 2),
        lambda u: {"f": 1.75 * u, "rim": u},
        1e-3,
        {"grid": {"degree": 9}},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_finetuning_reaches_the_exact_solution(name, quick):
    text, exact, inputs_of, tolerance, *encoder = CASES[name]
    model = Model(quick(yaml.safe_load(text), *encoder))
    symbols = sympy.symbols(model.problem.coordinates)
    inputs = {
        key: sympy.lambdify(symbols, value) if isinstance(value, sympy.Expr) else value
        for key, value in inputs_of(exact).items()
    }
    low, high = np.array(list(model.problem.domain.bounds.values())).T
    points = np.random.default_rng(0).uniform(low, high, (1000, len(low)))
    values = model.solve(**inputs)(points)
    inside = np.isfinite(values)
    reference = sympy.lambdify(symbols, exact)(*points[inside].T)
    assert inside.sum() > 150
    assert np.linalg.norm(values[inside] - reference) < tolerance * np.linalg.norm(reference)
