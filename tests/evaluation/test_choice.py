from pathlib import Path

import numpy as np
import pytest
import yaml

from sno.evaluation.rows import Figures, Settings
from sno.evaluation.suites.choice import SUITES, suite_name
from sno.problem.statement import Problem

CONFIGS = Path(__file__).parents[2] / "configs"


def block(name):
    (path,) = [*CONFIGS.glob(f"{name}.yaml"), *CONFIGS.glob(f"gallery/{name}.yaml")]
    return yaml.safe_load(path.read_text())["problem"]


def chosen(problem):
    return suite_name(Problem.from_dict(problem))


@pytest.mark.parametrize("name", SUITES)
def test_shipped_problems_get_their_suites(name):
    paths = [*CONFIGS.rglob(f"{name}.yaml")]
    assert {chosen(yaml.safe_load(path.read_text())["problem"]) for path in paths} == {name}


def test_the_prior_and_the_spelling_do_not_matter():
    changes = {"equation": "D*u_xx-u**3=f", "parameters": {"D": "1/10"}, "prior": {"scales": [3]}}
    assert chosen(block("reaction_diffusion") | changes) == "reaction_diffusion"


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("reaction_diffusion", {"equation": "D * u_xx - u^5 = f"}),
        ("reaction_diffusion", {"parameters": {"D": 0.11}}),
        ("reaction_diffusion", {"conditions": {"ends": {"at": "boundary", "gives": "u"}}}),
        ("heat", {"parameters": {"D": [0.02, 0.1]}}),
        ("soliton", {"define": {"density": "2*(u^2 + v^2)"}}),
        ("darcy", {"fields": {"a": {"range": [1, 2]}}}),
        ("helmholtz", {"domain": {"x": [0, 2], "y": [0, 1]}}),
        ("helmholtz", {"domain": {"y": [0, 1], "x": [0, 1]}}),
    ],
)
def test_a_changed_problem_never_gets_the_old_reference(name, changes):
    assert chosen(block(name) | changes) == "manufactured"


# These take too long to refine here; their solvers and exact rows have tests of their own.
SLOW = ("poisson", "sine_gordon", "gray_scott", "cavity_lid", "torus_flow", "post", "heat_sink", "bracket")
NGSOLVE = ("nafems_le1", "two_materials", "holed_plate")
# Published to four digits, and to three.
ROUNDED = {("heated_cavity", Figures): 5e-4, ("nafems_le1", Figures): 6e-4}


@pytest.mark.parametrize("name", [name for name in SUITES if name not in SLOW])
def test_suites_give_the_problems_inputs_and_an_accurate_reference(name):
    if name in NGSOLVE:
        pytest.importorskip("ngsolve")
    for row in SUITES[name](Settings(count=2)).rows:
        instances = row.take(slice(row.count - 1, row.count))
        assert set(instances.inputs) == set(Problem.from_dict(block(name)).inputs)
        assert len(instances.reference) == 1
        assert np.isfinite(instances.reference).all()
        assert row.reference_error < ROUNDED.get((name, type(instances)), 2e-5)
