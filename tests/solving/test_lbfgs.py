from dataclasses import replace

import numpy as np
import pytest
import torch

from sno.errors import SnoError
from sno.sampling.sampler import Sampler
from sno.settings import FinetuneSettings
from sno.solving.finetune import refine
from sno.solving.lbfgs import StrongForm
from sno.solving.model import Model

PROBLEM = {
    "equation": "0.1 * u_xx - u^3 = f",
    "domain": {"x": [-1, 1]},
    "conditions": {"left": {"at": "x = -1", "gives": "u"}, "right": {"at": "x = 1", "gives": "u + u_x"}},
    "prior": {"scales": [1, 2]},
}
INPUTS = {"f": "-0.1 * sin(x) - sin(x)^3", "left": -np.sin(1), "right": np.sin(1) + np.cos(1)}
SETTINGS = FinetuneSettings("lbfgs", steps=100, tolerance=1e-8)


@pytest.fixture(scope="module", params=["linear_path", "strong"])
def operator(quick, request):
    operator = quick(PROBLEM, {"grid": {"x": 20}, "size": 12})
    operator.settings.finetune = replace(SETTINGS, norm=request.param)
    return operator


@pytest.fixture
def instance(operator):
    return Sampler(operator.space).draw(3, torch.Generator().manual_seed(3)).instance


def test_it_reaches_an_exact_solution(operator):
    x = np.linspace(-1, 1, 50)
    zero_shot, finetuned = (
        np.abs(Model(operator).solve(finetune=finetune, **INPUTS)(x[:, None]) - np.sin(x)).max()
        for finetune in (False, True)
    )
    assert finetuned < 1e-4 and zero_shot > 1e-2


def test_each_instance_is_alone_even_beside_one_that_overflows(operator, instance):
    guess = operator(instance)
    alone = refine(operator, instance[2:], guess[2:])
    guess[0] = torch.inf
    assert torch.equal(refine(operator, instance, guess)[2:], alone)


def test_tables_give_the_same_residuals_as_differentiating_on_the_grid(operator, instance):
    one, change = instance[:1].to(torch.float64), torch.randn(1, 12, dtype=torch.float64)
    guess = operator.space.state(operator.basis.unknowns(change.flip(1)), {})
    form = StrongForm(operator.encoder, change)
    assert form.tables is not None
    tabulated, form.tables = form.residuals(one, guess, change), None
    torch.testing.assert_close(form.residuals(one, guess, change), tabulated)


def test_it_works_in_inference_mode(operator):
    with torch.inference_mode():
        value = Model(operator).solve(**INPUTS)(np.array([[0.5]]))
    assert value == pytest.approx(np.sin(0.5), abs=1e-4)


def test_an_input_that_needs_gradients_is_refused(operator):
    inputs = INPUTS | {"left": torch.tensor(0.3, requires_grad=True)}
    with pytest.raises(SnoError, match="finetune=False"):
        Model(operator).solve(**inputs)
