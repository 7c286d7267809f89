import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

import sno
from sno.cli import main
from sno.training.quick import calibrated

RELEASE = Path(__file__).parent.parent / "release" / "format1"
X = np.linspace(-1, 1, 129)
ANGLES = np.linspace(0, 2 * np.pi, 90, endpoint=False)
OUTLINE = (0.6 + 0.1 * np.cos(3 * ANGLES))[:, None] * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
ENDS = {"left": {"at": "x = 0", "gives": "u"}, "right": {"at": "x = 1", "gives": "u", "equals": "k^2"}}


def scattered(model, count, seed=0):
    low, high = np.array(list(model.problem.domain.bounds.values())).T
    return np.random.default_rng(seed).uniform(low, high, (count, len(low)))


def lines(model, count):
    return {name: np.linspace(*ends, count) for name, ends in model.problem.domain.bounds.items()}


def assert_as_solve(model, points, where, fixed=None, tolerance=2e-5):
    """On five instances, whose values are unlike those that the graph was recorded on."""
    fast, random = model.prepare(points, **where, **(fixed or {})), np.random.default_rng(1)
    problem, values, given = model.problem, {}, {}
    for name, shape in fast.shapes.items():
        ends = problem.fields[name].range if name in problem.fields else problem.ranges.get(name, (-1, 1))
        share = random.random(5)
        if isinstance(own := where.get(name), dict):
            own = np.stack(np.meshgrid(*own.values(), indexing="ij"), -1)
        if own is not None:
            own = own.reshape(np.prod(shape), -1)
            share = 0.5 + 0.4 * np.sin(2 * np.pi * own / np.ptp(own, axis=0) + 6 * share[:, None, None]).mean(
                2
            )
        flat = ends[0] + (ends[1] - ends[0]) * share
        values[name], given[name] = flat.reshape(5, *shape), flat if own is None else sno.Samples(own, flat)
    solution = model.solve(finetune=False, **given, **(fixed or {}))
    expected = solution.on_grid(**points) if isinstance(points, dict) else solution(points)
    assert not fast.obstacle
    np.testing.assert_allclose(fast(**values), expected, rtol=0, atol=tolerance * np.nanmax(abs(expected)))
    one = fast(**{name: x[2] for name, x in values.items()})
    np.testing.assert_allclose(one, expected[2], rtol=0, atol=tolerance * np.nanmax(abs(expected)))
    return expected


@pytest.mark.parametrize("name", ["line", "paper", "periodic", "separable", "ball", "star"])
def test_every_kind_of_domain_and_network_gives_what_solve_gives(name):
    model = sno.load(RELEASE / f"{name}.safetensors")
    grid, x = lines(model, 15 if name == "ball" else 48), lines(model, 65)["x"]
    where = {
        "line": {"f": x, "a": x},
        "paper": {"f": x},
        "periodic": {"u0": x},
        "separable": {"f": grid, "u0": x},
        "ball": {"f": grid},
        "star": {"f": grid, "boundary": OUTLINE},
    }[name]
    fixed = {"geometry": OUTLINE} if name == "star" else {}
    expected = assert_as_solve(model, scattered(model, 60), where, fixed, 1e-3 if name == "ball" else 2e-5)
    assert np.isnan(expected).any() == (name in ("ball", "star"))


def test_a_grid_of_answers_scattered_samples_and_a_fixed_formula():
    model = sno.load(RELEASE / "separable.safetensors")
    assert_as_solve(model, lines(model, 9), {"f": scattered(model, 400)}, {"u0": "sin(x)", "v0": 0}, 1e-3)


def test_large_steps_go_axis_by_axis_and_the_linear_path_alone_is_kept(monkeypatch):
    monkeypatch.setattr("sno.solving.freezing._LARGE", 0)
    model = sno.load(RELEASE / "periodic.safetensors")
    for one in (model, model.linear_only()):
        assert_as_solve(one, scattered(model, 300), {"u0": lines(model, 65)["x"]})


@pytest.fixture(scope="module")
def factored(quick):
    conditions = ENDS | {"ends": {"at": "boundary", "gives": "v", "equals": 1}}
    problem = {"equation": ["u_xx - k*u*v = f", "v_xx + u = 0"], "domain": {"x": [0, 1]}}
    problem |= {"parameters": {"k": [1, 2]}, "conditions": conditions}
    return sno.Model(quick(problem, {"grid": {"x": 20}}, 3, linear_path="factored"))


def test_a_system_on_the_factored_path(factored):
    for model in (factored, factored.linear_only()):
        assert assert_as_solve(model, (X + 1) / 2, {"f": (X + 1) / 2}).shape == (5, 129, 2)


def test_a_network_on_a_mesh_and_a_shape_that_moves(quick):
    pytest.importorskip("netgen")
    shape = {
        "add": {"plate": {"rectangle": [[0, 0], [1, 1]]}},
        "cut": {"hole": {"circle": [0.5, 0.5], "radius": "r"}},
    }
    problem = {"equation": "lap(u) - k*u^3 + 1 = 0", "parameters": {"k": [1, 2], "r": [0.18, 0.22]}}
    problem |= {
        "domain": {"shape": shape},
        "conditions": {"sides": {"at": "boundary", "gives": "u", "equals": 1}},
    }
    config = {"problem": problem, "steps": {"operator": 1}, "tolerance": 0.03}
    model = sno.Model(calibrated(config).requires_grad_(False))
    assert np.isnan(assert_as_solve(model, scattered(model, 60), {}, {"r": 0.19})).any()
    assert "shape moves" in model.prepare([0.1, 0.1]).obstacle


def test_a_model_too_large_to_freeze_still_answers(factored, monkeypatch, tmp_path):
    monkeypatch.setattr("sno.frozen.affine.MOST_ENTRIES", 10)
    slow = factored.prepare([0.3, 0.6], f=0)
    expected = factored.solve(f=0, left=[1, 2], k=1.5, finetune=False)([0.3, 0.6])
    np.testing.assert_allclose(slow(left=[1, 2], k=1.5), expected, rtol=1e-5)
    with pytest.raises(sno.SnoError, match="the limit is 10 entries"):
        slow.export(tmp_path / "x.onnx")


def test_the_file_solves_the_equation_without_sno_or_torch(tmp_path):
    pickle.loads(pickle.dumps(sno.load("reaction_diffusion").prepare(X, f=X))).export(tmp_path / "rod.onnx")
    script = """
import sys
sys.modules.update(sno=None, torch=None, onnx=None)
import numpy as np, onnxruntime
session = onnxruntime.InferenceSession("rod.onnx")
for count in (1, 6):
    u = np.linspace(0.5, 1, count)[:, None] * np.sin(3 * np.linspace(-1, 1, 129) + 1)
    inputs = {"f": -0.9 * u - u**3, "left": u[:, 0], "right": u[:, -1]}
    (found,) = session.run(["u"], {name: x.astype(np.float32) for name, x in inputs.items()})
    assert found.shape == u.shape and abs(found - u).max() < 2e-3
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_command_exports_a_given_shape(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("shape.csv", OUTLINE, delimiter=",", header="x,y", comments="")
    path = str(RELEASE / "star.safetensors")
    command = ["export", path, "--samples", "f=12x14", "--grid", "5", "--out", "u.onnx"]
    assert main(command) == 2 and "--set geometry" in capsys.readouterr().err
    assert main([*command, "--set", "geometry=shape.csv"]) == 0
    assert "input f (batch, 12, 14)" in capsys.readouterr().out
    inputs = {"f": np.ones((1, 12, 14), np.float32), "boundary": np.float32([2])}
    (found,) = onnxruntime.InferenceSession("u.onnx").run(None, inputs)
    solution = sno.load(path).solve(f=1, boundary=2, geometry=OUTLINE, finetune=False)
    expected = solution.on_grid(**{name: np.linspace(*ends, 5) for name, ends in solution.bounds.items()})
    np.testing.assert_allclose(found[0], expected, rtol=1e-4)


@pytest.mark.parametrize(
    "name, points, inputs, message",
    [
        ("line", [0.5], {"g": X}, "unknown input 'g'"),
        ("line", [0.5], {"f": [0.4, 0.41, 0.42]}, "do not cover"),
        ("line", [0.5], {"k": [1, 2]}, "k is a parameter"),
        ("line", [0.5], {"f": [[1], [1, 2]]}, "rectangular"),
        ("line", [50.0], {}, "none lies in the domain"),
        ("line", [[0.5, 0.5]], {}, "expected shape"),
        ("paper", [0.5], {"f": 0, "left": 0, "right": 0}, "no input is left"),
        ("periodic", [[99, 0]], {}, "within the trained window"),
        ("periodic", [[0, 0]], {"until": 9}, "within the trained window"),
        ("star", [[0, 0]], {}, "geometry=vertices"),
        ("star", [[0, 0]], {"geometry": [OUTLINE, OUTLINE]}, "2 instances"),
    ],
)
def test_bad_requests_are_explained(name, points, inputs, message):
    with pytest.raises(sno.SnoError, match=message):
        sno.load(RELEASE / f"{name}.safetensors").prepare(points, **inputs)
