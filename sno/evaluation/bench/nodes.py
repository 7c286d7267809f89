"""How the factored linear path's cost grows with the number of nodes."""

import functools
import importlib.util
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sno.evaluation.bench.results import Result
from sno.evaluation.bench.timing import Stopwatch
from sno.inputs.given import Inputs
from sno.models.defaults import complete
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.solving.direct import Direct
from sno.solving.model import Model
from sno.spaces.mesh.build import first_mesh, mesh_space
from sno.spaces.mesh.mesh import Mesh
from sno.training.calibration import without_trainer

MOST, MOST_ON_A_MESH = 20, 30  # times the time, for ten times the nodes or cells

_SQUARE = {"t": [0, 1], "x": [0, 1], "y": [0, 1]}
_HEAT = {
    "equation": "T_t = 0.1*lap(T)",
    "domain": _SQUARE,
    "conditions": {
        "start": {"at": "t = 0", "gives": "T", "equals": "sin(pi*x)*sin(pi*y)"},
        "walls": {"at": "boundary", "gives": "T", "equals": 0},
    },
}
_PAIR = {
    "equation": ["a_t = 0.1*lap(a) - a + b", "b_t = 0.2*lap(b) + a - b"],
    "domain": _SQUARE,
    "conditions": {
        "start": {"at": "t = 0", "gives": ["a", "b"], "equals": ["sin(pi*x)*sin(pi*y)", 0]},
        "walls": {"at": "boundary", "gives": ["a", "b"], "equals": 0},
    },
}


_PLATE = {
    "equation": "-div((1 + T^2)*grad(T)) = 20*x",
    "domain": {
        "shape": {
            "add": {"plate": {"rectangle": [[0, 0], [1, 1]]}},
            "cut": {"hole": {"circle": [0.5, 0.5], "radius": 0.2}},
        }
    },
    "conditions": {"edges": {"at": "boundary", "gives": "T", "equals": 0}},
}


def _encoder(nodes: int, pieces: tuple[int, int]) -> dict[str, Any]:
    cuts = {
        name: np.linspace(0, 1, count + 1)[1:-1].tolist() for name, count in zip("xy", pieces, strict=True)
    }
    return {"grid": {"t": 8, "x": nodes, "y": nodes}, "cuts": cuts}


def _solve(block: dict[str, Any], encoder: dict[str, Any]) -> None:
    problem, settings = (
        Problem(block),
        Settings.from_dict({"encoder": encoder, "operator": {"linear_path": "factored"}}),
    )
    Model(without_trainer(problem, complete(problem, settings))).solve()


def _solve_on(problem: Problem, mesh: Mesh) -> None:
    space = mesh_space(problem, replace(mesh), {"degree": 4}, {})  # a copy has none of its matrices yet
    steps = Direct(space).solve(Inputs(space, {}).read(slice(None)), None, 1e-7)[1]
    assert steps.max() < 1e-6, "Newton's method has not converged"


def cell_row(watch: Stopwatch, cells: int = 600) -> Result:
    """From the mesh to the answer of a nonlinear problem."""
    problem = Problem(_PLATE)
    meshes = [mesh := first_mesh(problem)]
    for _ in range(2):
        while len(mesh) < cells:
            mesh = mesh.refined(mesh.widths >= np.quantile(mesh.widths, 0.9))
        meshes, cells = [*meshes, mesh], 10 * len(mesh)
    (small, _), (large, _) = watch.compare(*(functools.partial(_solve_on, problem, x) for x in meshes[1:]))
    label = f"a plate with a hole, {len(meshes[1]):,} to {len(mesh):,} triangles"
    ratio = large.seconds / small.seconds
    return Result(label, "a tenth of the cells", large, small, ratio, at_most=MOST_ON_A_MESH)


def node_rows(watch: Stopwatch) -> Iterator[Result]:
    """From the text to an answer: building, factoring and one solve. All the new nodes are in space."""
    for label, problem, encoders in (
        ("2-D heat with time, 40² to 127² nodes", _HEAT, (_encoder(40, (1, 1)), _encoder(127, (1, 1)))),
        ("a coupled pair with time, 40² to 100 x 160", _PAIR, (_encoder(10, (4, 4)), _encoder(10, (10, 16)))),
    ):
        (small, _), (large, _) = watch.compare(*(functools.partial(_solve, problem, one) for one in encoders))
        yield Result(label, "a tenth of the nodes", large, small, large.seconds / small.seconds, at_most=MOST)
    if importlib.util.find_spec("netgen") is None:
        yield Result(
            "the cells of a mesh", note="it needs sno's `shapes` extra. Run: pip install netgen-mesher"
        )
    else:
        yield cell_row(watch)
