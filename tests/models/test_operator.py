import numpy as np
import pytest
import torch
import yaml

import sno
from sno import SnoError
from sno.evaluation.measure import measure
from sno.evaluation.rows import Settings
from sno.evaluation.suites.choice import build_suite
from sno.formats.config import read_config
from sno.models import linear, linearisation
from sno.models.metrics import RelativeL2
from sno.sampling.sampler import Sampler

# Mean zero-shot and finetuned errors that every row of the suite must stay under.
BOUNDS = {
    "reaction_diffusion": (1e-3, 5e-5),
    "reaction_diffusion_robin": (1e-3, 5e-5),
    "poisson": (1.2e-2, 7e-3),
    "viv": (3e-4, 3e-4),
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def rows_of(model, suite, count):
    return [measure(model, row, trust=False) for row in build_suite(suite, model, Settings(7, count)).rows]


@pytest.mark.parametrize("name", BOUNDS)
def test_the_shipped_models_keep_their_accuracy(name):
    for row in rows_of(sno.load(name), name, 4):
        assert row["zero_shot"]["mean"] < BOUNDS[name][0], row["name"]
        assert row["finetuned"]["mean"] < BOUNDS[name][1], row["name"]


def test_a_short_fit_learns_what_the_linear_path_cannot(tmp_path):
    options = {"steps": {"operator": 250}, "wandb": {"enabled": False}}
    model = sno.fit("reaction_diffusion", run_dir=tmp_path / "run", **options)
    for row in rows_of(model, "reaction_diffusion", 12)[:3]:
        assert row["zero_shot"]["mean"] < 0.03 < 0.15 < row["linear"]["mean"], row["name"]


@pytest.mark.parametrize("name", ["reaction_diffusion", "poisson"])
def test_the_zero_shot_pass_never_evaluates_the_equation(name, monkeypatch):
    operator = sno.load(name).operator
    batch = Sampler(operator.space).draw(8, torch.Generator().manual_seed(0))
    for module in (linear, linearisation):
        monkeypatch.setattr(module, "evaluate", None)
    assert (operator.basis.unknowns(operator(batch.instance)) - batch.u).norm() < 0.02 * batch.u.norm()


def test_a_linear_problem_gets_an_exactly_linear_prediction():
    model, shape = sno.load("poisson"), [[0, 0], [2, 0], [2.5, 1], [1, 2], [0, 1.5]]

    def predicted(f, boundary):
        return model.solve(f=f, boundary=boundary, geometry=shape, finetune=False)([[1, 1], [0.3, 0.4]])

    assert predicted("1e6", "-3e6*sin(x)") == pytest.approx(
        1e6 * (predicted(1, 0) - 3 * predicted(0, "sin(x)")), rel=1e-4
    )


@pytest.mark.parametrize("name", ["reaction_diffusion", "heat", "poisson"])
def test_an_untrained_network_is_the_linear_path_and_is_switched_off(name, quick):
    operator = quick(read_config(name)[1]["problem"])
    batch = Sampler(operator.space).draw(4, torch.Generator().manual_seed(0))
    assert torch.equal(operator(batch.instance), operator.linear(batch.instance))
    operator.finish([batch])
    assert not operator.uses_network


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_uncoupled_harmonics_give_a_sparse_matrix_with_the_same_product(dtype):
    path = sno.load("poisson").operator.linear
    assert path.matrix.count_nonzero() < 0.02 * path.matrix.numel()
    f = torch.randn(3, *path.space.shape, dtype=dtype, requires_grad=True)
    sparse, dense = path.respond(0, f), path.basis.project(f) @ path.matrix[path.rows[0]].to(dtype)
    torch.testing.assert_close(sparse, dense)
    torch.testing.assert_close(*(torch.autograd.grad(c.square().sum(), f)[0] for c in (sparse, dense)))


def test_built_in_conditions_hold_exactly(trained):
    solution = sno.load(trained("parabolic_5d")).solve(f="1 + x1")
    directions = np.random.default_rng(0).normal(size=(20, 5))
    sphere = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert np.abs(solution(np.c_[np.full(20, 0.6), sphere])).max() < 1e-12
    assert np.abs(solution(np.c_[np.zeros(20), sphere / 2])).max() < 1e-12
    assert solution(np.c_[np.full(20, 0.6), sphere / 2]).min() > 0.1


def test_an_equation_that_the_prior_cannot_feed_is_refused(quick):
    text = "{equation: u_xx + sqrt(u) = f, domain: {x: [0, 1]}, conditions: {ends: {at: boundary, gives: u}}}"
    with pytest.raises(SnoError, match="not finite on the prior's draws"):
        quick(yaml.safe_load(text))


def test_the_metric_is_the_mean_over_instances():
    metric = RelativeL2()
    metric.update(torch.tensor([[3.0, 9], [0, 0]]), torch.tensor([[3.0, 4], [1, 0]]))
    metric.update(torch.tensor([[1.4, 9.0]]), torch.tensor([[1.0, 0]]), weights=torch.tensor([1.0, 0]))
    assert metric.compute().item() == pytest.approx(0.8)
