"""Problems on shapes, held to exact answers and published values."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import j0, jn_zeros

import sno

MESHES = Path(__file__).parents[2] / "formats" / "meshes"
STRESSES = """
  define: {sxx: E/(1 - nu^2)*(u_x + nu*v_y), syy: E/(1 - nu^2)*(v_y + nu*u_x), sxy: E/(2 + 2*nu)*(u_y + v_x)}
  equation: [sxx_x + sxy_y = 0, sxy_x + syy_y = 0]
"""
RING = """
  equation: div(k*grad(T)) = 0
  domain: {shape: {add: {plate: {circle: [0, 0], radius: 2}}, cut: {bore: {circle: [0, 0], radius: a}}}}
  parameters: {a: [0.6, 1.1], k: 3}
  conditions:
    inner: {at: bore, gives: T}
    outer: {at: plate, gives: T, equals: 0}
  outputs:
    heat: {integral: k*T_n, over: bore}
    rim: {value: T_x, at: [a, 0]}
    area: {integral: 1}
"""


def ring(low, high, count=200, angles=(0, 2 * np.pi)):
    """Points that include both circles, and their radii."""
    random = np.random.default_rng(0)
    radii, turns = np.r_[low, high, random.uniform(low, high, count)], random.uniform(*angles, count + 2)
    return np.c_[radii * np.cos(turns), radii * np.sin(turns)], radii


def relative(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


def test_the_nafems_benchmarks(sized):
    assert sized("nafems_t4").solve().outputs["probe"] == pytest.approx(18.2538, rel=5e-4)
    assert sized("nafems_le1").solve().outputs["stress"] == pytest.approx(92.7e6, rel=5e-3)


def test_a_corner_is_refined_until_the_estimate_and_the_error_meet_the_tolerance(sized):
    solution = sized("l_shape").solve()
    x, y = np.meshgrid(*[np.linspace(-1, 1, 200)] * 2, indexing="ij")
    values, inside = solution.on_grid(x=x[:, 0], y=y[0]), (x > 0) | (y > 0)
    exact = np.hypot(x, y) ** (2 / 3) * np.cos(2 / 3 * np.arctan2(y - x, x + y))
    error = relative(values[inside], exact[inside])
    assert (np.isfinite(values) == inside).all() and solution.trusted
    assert error < 3e-5 and error / 3 < solution.error_estimate < 3 * error


@pytest.mark.parametrize("file", ["ring.msh", "ring.inp"])
def test_a_mesh_from_gmsh_keeps_the_flux_continuous_between_its_materials(sized, file):
    solution = sized(f"""
      equation: div(k*grad(T)) = 0
      domain: {{mesh: {MESHES / file}}}
      parameters: {{k: {{core: 10, shell: 1}}}}
      conditions:
        hot: {{at: inner, gives: T, equals: 1}}
        cold: {{at: outer, gives: T, equals: 0}}
    """).solve()
    (points, r), flow = ring(1, 2), 1 / (np.log(1.5) / 10 + np.log(2 / 1.5))
    exact = np.where(r < 1.5, 1 - flow * np.log(r) / 10, flow * np.log(2 / r))
    assert relative(solution(points), exact) < 1e-3
    assert solution.integral("k*T_n", over="inner") == pytest.approx(2 * np.pi * flow, rel=2e-3)
    assert solution.integral("k", over="core") == pytest.approx(10 * np.pi * 1.25, rel=2e-3)
    assert solution["k"]([[1.2, 0], [0, 1.9]]) == pytest.approx([10, 1])


@pytest.fixture(scope="module")
def bored(sized):
    return sized(RING, examples=[{"inner": 1}], tolerance=1e-4)


def test_a_ranged_radius_moves_the_mesh_the_points_and_the_outputs(bored):
    radii = np.array([0.6, 0.8, 1.1])
    solution, (points, r) = bored.solve(a=radii, inner=1), ring(0.8, 2)
    assert relative(solution(points)[1], np.log(2 / r) / np.log(2.5)) < 1e-4 and solution.trusted.all()
    assert np.isnan(solution([[0.9, 0]])[:, 0]).tolist() == [False, False, True]
    assert solution.outputs["heat"] == pytest.approx(6 * np.pi / np.log(2 / radii), rel=2e-4)
    assert solution.outputs["rim"] == pytest.approx(-1 / radii / np.log(2 / radii), rel=2e-4)
    assert solution.outputs["area"] == pytest.approx(np.pi * (4 - radii**2), rel=1e-6)
    assert "leaves its trained range" in bored.solve(a=1.3, inner=1).warnings[0]


def test_gradients_reach_the_shape_and_the_points(bored):
    a, point = torch.tensor(0.7, dtype=torch.float64, requires_grad=True), torch.tensor([[0.9, 1.2]]).double()
    solution = bored.solve(a=a, inner="x")

    def exact(a, point):  # x on the bore
        return point[0, 0] * (4 / point.square().sum() - 1) / (4 / a**2 - 1)

    point.requires_grad_()
    found, true = (torch.autograd.grad(x, [a, point]) for x in (solution(point)[0], exact(a, point)))
    assert float(found[0]) == pytest.approx(float(true[0]), rel=2e-3)
    assert found[1].numpy() == pytest.approx(true[1].numpy(), rel=2e-3)
    (slope,) = torch.autograd.grad(bored.solve(a=a, inner=1).outputs["heat"], a)
    assert float(slope) == pytest.approx(6 * np.pi / 0.7 / np.log(2 / 0.7) ** 2, rel=1e-3)


def test_samples_on_a_curved_boundary_are_an_input(bored):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    circle, (points, r) = 0.8 * np.c_[np.cos(angles), np.sin(angles)], ring(0.8, 2)
    solution = bored.solve(a=0.8, inner=sno.Samples(circle, circle[:, 0]))
    assert relative(solution(points), points[:, 0] * (4 / r**2 - 1) / (4 / 0.64 - 1)) < 1e-3
    assert solution.trusted


def test_a_quarter_tube_slides_on_rollers_while_its_bore_varies(sized):
    model = sized(f"""{STRESSES}
  domain:
    shape:
      add: {{tube: {{circle: [0, 0], radius: 0.02}}}}
      cut:
        bore: {{circle: [0, 0], radius: a}}
        left: {{rectangle: [[-1, -1], [0, 1]]}}
        below: {{rectangle: [[-1, -1], [1, 0]]}}
  parameters: {{E: 70e9, nu: 0.3, a: [0.008, 0.013]}}
  conditions:
    rollers: {{at: [left, below], gives: [u*n_x + v*n_y, sxy], equals: 0}}
    pressure: {{at: bore, gives: [sxx*n_x + sxy*n_y, sxy*n_x + syy*n_y], equals: [-1e7*n_x, -1e7*n_y]}}
    free: {{at: rest, gives: [sxx*n_x + sxy*n_y, sxy*n_x + syy*n_y], equals: 0}}
    """)
    points, r = ring(0.012, 0.02, angles=(0, np.pi / 2))
    outward = 1e7 * 0.012**2 / (0.02**2 - 0.012**2) / 70e9 * (0.7 * r + 1.3 * 0.02**2 / r)
    assert relative(model.solve(a=0.012)(points), points * (outward / r)[:, None]) < 1e-3


def test_an_enclosed_flow_slips_along_a_curved_wall_and_its_pressure_has_zero_mean(sized):
    solution = sized("""
      unknowns: [u, v, p]
      define: {shear: 2*(v_y - u_x)*n_x*n_y + (u_y + v_x)*(n_x^2 - n_y^2)}
      equation: [u*u_x + v*u_y + p_x = 0.1*lap(u), u*v_x + v*v_y + p_y = 0.1*lap(v), u_x + v_y = 0]
      domain: {shape: {add: {drum: {circle: [0, 0], radius: 2}}, cut: {shaft: {circle: [0, 0], radius: 1}}}}
      conditions:
        turning: {at: shaft, gives: [u, v], equals: [-y, x]}
        smooth: {at: drum, gives: [u*n_x + v*n_y, shear], equals: 0}
    """).solve()
    points, r = ring(1, 2)  # all of it turns as one body
    assert relative(solution(points), np.c_[-points[:, 1], points[:, 0], r**2 / 2 - 1.25]) < 1e-3
    assert solution.trusted


@pytest.mark.parametrize(
    "ends",
    [
        "in: {at: x = 0, gives: [p, v], equals: [8, 0]}, out: {at: x = 2, gives: [p, v], equals: 0}",
        "in: {at: x = 0, gives: [u, v], equals: [4*y*(1 - y), 0]}, "
        "out: {at: x = 2, gives: [u_x, v_x, p], equals: 0}",
    ],
)
def test_a_channel_takes_its_ends_as_people_write_them(sized, ends):
    solution = sized(f"""
      unknowns: [u, v, p]
      equation: [p_x = 0.5*lap(u), p_y = 0.5*lap(v), u_x + v_y = 0]
      domain: {{shape: {{add: {{channel: {{rectangle: [[0, 0], [2, 1]]}}}}}}}}
      conditions: {{{ends}, walls: {{at: rest, gives: [u, v], equals: 0}}}}
    """).solve()
    assert solution([[0.5, 0.25]])[0] == pytest.approx([0.75, 0, 6], abs=1e-8) and solution.trusted


def test_a_clamped_plate_is_split_into_two_equations(sized):
    solution = sized("""
      equation: [lap(u) = w, lap(w) = 64]
      domain: {shape: {add: {disk: {circle: [0, 0], radius: 1}}}}
      conditions: {clamped: {at: boundary, gives: [u, u_n], equals: 0}}
    """).solve()
    points, r = ring(0, 1)
    assert relative(solution["u"](points), (1 - r**2) ** 2) < 1e-4


def test_radiation_and_a_conductivity_that_varies_need_no_natural_form(sized):
    model = sized(
        """
      equation: div(T/300*grad(T)) + q = 0
      sources: [q]
      domain: {shape: {add: {rod: {circle: [0, 0], radius: 0.1}}}}
      conditions: {glow: {at: boundary, gives: T_n, equals: -300/T*5.67e-8*(T^4 - 300^4)}}
    """,
        examples=[{"q": 1e5}],
    )
    (points, r), rim = ring(0, 0.1), (300**4 + 8e4 * 0.05 / 5.67e-8) ** 0.25
    assert relative(model.solve(q=8e4)(points), np.sqrt(rim**2 + 150 * 8e4 * (0.01 - r**2))) < 1e-5


def test_a_drum_rings_past_its_window(sized):
    root = jn_zeros(0, 1)[0]
    model = sized(
        """
      equation: u_tt = lap(u)
      domain: {shape: {add: {skin: {circle: [0, 0], radius: 1}}}, t: [0, 1]}
      conditions:
        u0: {at: t = 0, gives: u}
        still: {at: t = 0, gives: u_t, equals: 0}
        rim: {at: boundary, gives: u, equals: 0}
    """,
        examples=[{"u0": lambda x, y: j0(root * np.hypot(x, y))}],
    )
    solution, (points, r) = model.solve(u0=lambda x, y: j0(root * np.hypot(x, y)), until=3.5), ring(0, 1)
    times = np.linspace(0, 3.5, len(r))
    assert relative(solution(np.c_[points, times]), j0(root * r) * np.cos(root * times)) < 1e-3
    assert relative(solution["u_t"](np.c_[points, times]), -root * j0(root * r) * np.sin(root * times)) < 3e-3
    assert solution.trusted and solution.integral("1") == pytest.approx(3.5 * np.pi, rel=1e-5)


def test_a_vibration_that_the_steps_in_time_lose_is_not_trusted(sized):
    text = """
      equation: u_tt = 1e4*lap(u) + 1e4*sin(pi*x)*sin(pi*y)*sin(3*t) + 1e3*sin(pi*x)*sin(pi*y)
      domain: {t: [0, 1], shape: {add: {skin: {rectangle: [[0, 0], [1, 1]]}}}}
      conditions:
        rest: {at: t = 0, gives: [u, u_t], equals: 0}
        rim: {at: boundary, gives: u, equals: 0}
    """
    solution = sized(text, encoder={"cuts": {"t": [0.5]}}, tolerance=0.9).solve()
    assert not solution.trusted and "grid in time" in " ".join(solution.warnings)


def test_part_of_a_side_of_a_box_needs_no_mesher(sized):
    solution = sized("""
      equation: lap(u) = 0
      define: {exact: sqrt((sqrt((a - 1)^2 + z^2) + a - 1)/2 + 1e-30)}
      domain: {a: [0, 2], z: [0, 1]}
      conditions:
        held: {at: z = 0 and a < 1, gives: u, equals: 0}
        sealed: {at: z = 0 and 1 <= a, gives: u_n, equals: 0}
        others: {at: rest, gives: u, equals: exact}
    """).solve()
    points = np.random.default_rng(0).uniform((0, 0), (2, 1), (500, 2))
    assert relative(solution(points), np.sqrt(points @ [1, 1j] - 1).real) < 1e-3
    assert solution.integral("u", over="z = 0 and a > 1") == pytest.approx(2 / 3, rel=2e-3)


def test_a_step_file_and_a_sphere_in_three_dimensions(sized):
    block = sized(
        f"""
      equation: lap(u) = 6
      domain: {{shape: {{add: {{block: {{file: {MESHES / "block.step"}}}}}}}}}
      conditions:
        foot: {{at: z = 0, gives: u, equals: x^2 + y^2}}
        others: {{at: rest, gives: u_n, equals: 2*(x*n_x + y*n_y + z*n_z)}}
    """,
        tolerance=0.05,
    ).solve()
    assert block([[3, 4, 5], [24, 10, 10]]) == pytest.approx([50, 776], rel=1e-3) and np.isnan(
        block([20, 10, 5])
    )
    assert block.integral("1") == pytest.approx(8000 - 160 * np.pi, rel=1e-4)
    ball = sized(
        """
      equation: lap(u) = -6
      domain: {shape: {add: {ball: {sphere: [0, 0, 0], radius: r}}}}
      parameters: {r: [1, 2]}
      conditions: {skin: {at: ball, gives: u, equals: 0}}
    """,
        tolerance=0.05,
    ).solve(r=1.2)
    assert ball([[0, 0, 0], [0.6, 0, 0.8], [0, 1.2, 0]]) == pytest.approx([1.44, 0.44, 0], abs=2e-3)


def test_loads_that_do_not_balance_are_not_trusted(sized):
    model = sized(
        """
      equation: lap(u) = f
      domain: {shape: {add: {disk: {circle: [0, 0], radius: 1}}}}
      conditions: {flux: {at: boundary, gives: u_n, equals: 2}}
    """,
        examples=[{"f": 4}],
    )
    balanced, other = model.solve(f=4), model.solve(f=4.5)
    assert balanced([[0.6, 0]])[0] == pytest.approx(0.36 - 0.5, rel=1e-4) and balanced.trusted
    assert not other.trusted and "do not balance" in other.warnings[0]


def test_a_narrow_source_is_found_or_else_distrusted(sized):
    text = """
      equation: -lap(u) = f
      domain: {shape: {add: {disk: {circle: [0, 0], radius: 1}}}}
      conditions: {rim: {at: boundary, gives: u, equals: 0}}
    """
    source = "exp(-((x - 0.3)^2 + (y - 0.2)^2)/1e-6)/(pi*1e-6)"
    found = sized(text, examples=[{"f": source}]).solve(f=source)
    assert found([[0, 0]])[0] == pytest.approx(-np.log(0.13) / (4 * np.pi), rel=1e-3) and found.trusted
    assert "between the nodes" in " ".join(sized(text).solve(f=source).warnings)


def test_re_entrant_corners_move_without_folding_the_mesh(sized):
    model = sized("""
      equation: lap(T) = 4
      domain:
        shape:
          add: {plate: {rectangle: [[0, 0], [L, 1]]}}
          cut: {slot: {rectangle: [[0.4, 0.4], [0.4 + w, 0.6]]}}
      parameters: {L: [1.2, 1.6], w: [0.2, 0.35]}
      conditions: {edges: {at: boundary, gives: T, equals: x^2 + y^2}}
    """)
    solution = model.solve(L=1.2, w=0.35)
    assert solution([[0.75, 0.6], [1, 0.5]]) == pytest.approx([0.9225, 1.25], rel=1e-4)
    assert solution.integral("1") == pytest.approx(1.2 - 0.07, rel=1e-6)
