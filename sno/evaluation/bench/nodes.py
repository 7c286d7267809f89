"""How the factored linear path's cost grows with the number of nodes."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from sno.evaluation.bench.results import Result
from sno.evaluation.bench.timing import Stopwatch
from sno.models.defaults import complete
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.solving.model import Model
from sno.training.calibration import without_trainer

MOST = 20  # times the time, for ten times the nodes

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


def node_rows(watch: Stopwatch) -> Iterator[Result]:
    """From the text to an answer: building, factoring and one solve. All the new nodes are in space."""
    for label, problem, encoders in (
        ("2-D heat with time, 40² to 127² nodes", _HEAT, (_encoder(40, (1, 1)), _encoder(127, (1, 1)))),
        ("a coupled pair with time, 40² to 100 x 160", _PAIR, (_encoder(10, (4, 4)), _encoder(10, (10, 16)))),
    ):
        (small, _), (large, _) = watch.compare(*(functools.partial(_solve, problem, one) for one in encoders))
        yield Result(label, "a tenth of the nodes", large, small, large.seconds / small.seconds, at_most=MOST)
