"""The references on shapes meet published values, exact solutions and balances that they do not use."""

import sys

import numpy as np
import pytest

from sno.errors import SnoError
from sno.evaluation.references import conduction, elasticity
from sno.evaluation.references.post_flow import solve_post
from sno.evaluation.rows import Settings
from sno.evaluation.suites import shapes
from sno.formats.config import read_config


@pytest.fixture
def ngsolve():
    return pytest.importorskip("ngsolve")


def gauss(low, high, count=6):
    """Points and weights in a box, which may be flat along some axes."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    rules = [
        (a + (b - a) * (nodes + 1) / 2, (b - a) * weights / 2) if b > a else ([a], [1])
        for a, b in zip(low, high, strict=True)
    ]
    points, weights = (
        np.stack(np.meshgrid(*own), -1).reshape(-1, len(low)) for own in zip(*rules, strict=True)
    )
    return points, weights.prod(1)


@pytest.mark.parametrize("name", shapes.SUITES)
def test_the_configs_choose_no_sizes(name):
    config = read_config(f"gallery/{name}")[1]
    assert (
        set(config) - {"examples", "distill"} == {"problem", "tolerance"} and "prior" not in config["problem"]
    )


def test_a_missing_ngsolve_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "ngsolve", None)
    with pytest.raises(SnoError, match="pip install ngsolve"):
        shapes.nafems_le1(Settings())


def test_the_series_gives_nafems_t4():
    assert conduction.cooled_plate(np.array([[0.6, 0.2], [0.3, 0]])) == pytest.approx(
        [18.2538, 100], rel=3e-6
    )


def test_the_l_shapes_answer_is_the_configs_formula():
    instances = shapes.l_shape(Settings()).rows[0].take(slice(0, 1))
    x, y = instances.points.T
    assert instances.reference[0] == pytest.approx(
        np.cbrt(x**2 + y**2) * np.cos(2 * np.arctan2(y - x, x + y) / 3)
    )


def test_the_membrane_gives_nafems_le1(ngsolve):
    assert elasticity.solve_membrane(np.array([[2.0, 0]]), fineness=1)[0, 2] == pytest.approx(
        92.7e6, abs=0.05e6
    )


def test_the_flow_gives_schaefer_and_tureks_figures(ngsolve):
    flow = solve_post(**shapes.SCHAEFER_TUREK, order=6, size=0.06)
    front, back = flow.pressure(np.array([[0.15, 0.2], [0.25, 0.2]]))
    assert 500 * flow.drag == pytest.approx(5.57954, rel=1e-5)
    assert [500 * flow.lift, front - back] == pytest.approx([0.010619, 0.11752], rel=1e-3)


def test_the_holed_plate_meets_a_manufactured_solution(ngsolve):
    def exact(x, y, library):
        return 3 * ((x - 0.5) * (x - 0.5) + (y - 0.5) * (y - 0.5) - 0.04) * library.cos(x - 2 * y)

    def source(x, y, library):
        T = exact(x, y, library)
        return -sum(((1 + T * T) * T.Diff(along)).Diff(along) for along in (x, y))

    points = gauss((0, 0), (1, 0.29))[0]
    values = conduction.solve_holed_plate(0.2, source, exact, points, order=5, size=0.08)
    assert values == pytest.approx(exact(*points.T, np), abs=1e-5)


def test_the_two_materials_keep_the_heat_that_the_water_gives_and_the_air_leaves(ngsolve):
    turns = np.exp(2j * np.pi * np.arange(32) / 32)
    pipe, bolt = (
        np.column_stack([z.real, z.imag]) for z in (0.04 + 0.04j + 0.015 * turns, 0.13 + 0.06j + 0.02 * turns)
    )
    ends = [((0, 0), (0, 0.1)), ((0.2, 0), (0.2, 0.1))]
    sides = [
        gauss(*side)
        for side in ends + [((a, y), (b, y)) for a, b in ((0, 0.08), (0.08, 0.2)) for y in (0, 0.1)]
    ]
    outside, lengths = map(np.concatenate, zip(*sides, (bolt, np.full(32, 0.04 * np.pi / 32)), strict=True))
    cells = 0.001 * (np.array(list(np.ndindex(200, 100))) + 0.5)
    cells = cells[shapes._clear((0.04, 0.04), 0.015, *cells.T) & shapes._clear((0.13, 0.06), 0.02, *cells.T)]
    rise = conduction.solve_two_materials(np.concatenate([pipe, outside, cells]), 30, 5, fineness=1)
    gain = 2000 * 0.03 * np.pi * (70 - rise[:, :32].mean(1)) - 100 * rise[:, 32 : -len(cells)] @ lengths
    heat = 1e-6 * rise[:, -len(cells) :] @ np.where(cells[:, 0] < 0.08, 3.45e6, 3.8e6)
    assert heat[4] - heat[0] == pytest.approx(10 * gain @ [1, 4, 2, 4, 1], rel=3e-3)


def test_the_heat_sink_sheds_its_40_watts(ngsolve):
    """Over a quarter's surface, in millimetres."""
    levels = [((8, 0, 3), (20, 15, 3)), ((0, 8, 3), (8, 15, 3))]
    levels += [((x, 0, z), (x + 4, 15, z)) for x, z in ((0, 7), (4, 27), (8, 7), (12, 7), (16, 27))]
    walls = [((x, 0, 7), (x, 15, 27)) for x in (4, 8, 16, 20)] + [
        ((8, 0, 0), (8, 8, 3)),
        ((20, 0, 3), (20, 15, 7)),
    ]
    ends = [((x, 15, 7), (x + 4, 15, 27)) for x in (4, 16)] + [
        ((0, 8, 0), (8, 8, 3)),
        ((0, 15, 3), (20, 15, 7)),
    ]
    points, areas = map(np.concatenate, zip(*(gauss(*face) for face in levels + walls + ends), strict=True))
    assert 4 * 150e-6 * conduction.solve_heat_sink(points / 1000, fineness=1) @ areas == pytest.approx(
        40, rel=1e-4
    )


def test_the_bracket_bends_about_as_two_beams_do(ngsolve):
    points = np.array([[0.07, 0, 0.006], [0.02, 0.015, 0.012], [0.02, -0.015, 0.012]])
    end, near, far = elasticity.solve_bracket(points, fineness=0)
    arm, leg, stiffness = 0.064, 0.039, 210e9 * 0.03 * 0.012**3 / 12
    assert -end[2] == pytest.approx(500 * (arm**3 / 3 + leg * arm**2) / stiffness, rel=0.05)
    assert near[1] < 0 and far == pytest.approx(near * [1, -1, 1])  # the stretched top narrows


def test_a_vector_and_an_output_each_count_against_their_own_size():
    instances = shapes.Vectors(
        {}, shapes.Vectors.packed(np.array([[[3.0, 4]]]), [10]), parts="ab", components="uv"
    )
    errors = instances.errors(shapes.Vectors.packed(np.array([[[3.0, 4.5]]]), [12]))
    assert errors[:, 0] == pytest.approx([0.1, 0.2])
