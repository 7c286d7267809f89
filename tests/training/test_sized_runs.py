"""Fits that size their grid on examples, and fits without a network."""

import json
import os
import signal

import numpy as np
import pytest
import torch
import yaml

import sno
from sno import SnoError
from sno.cli import main
from sno.training.sizing.search import Search

DECAY = {  # a = 1 / (1 + k t), and b is what a has lost
    "problem": {
        "equation": ["a_t = -k*a^2", "b_t = k*a^2"],
        "domain": {"t": [0, 2]},
        "parameters": {"k": [1, 4]},
        "conditions": {"start": {"at": "t = 0", "gives": ["a", "b"], "equals": [1, 0]}},
    },
    "wandb": {"enabled": False},
    "trainer": {"accelerator": "cpu", "limit_val_batches": 1},
}
TIMES = np.linspace(0, 2, 9)


def assert_decays(model):
    a = 1 / (1 + 3 * TIMES)
    np.testing.assert_allclose(model.solve(k=3)(TIMES), np.stack([a, 1 - a], 1), atol=1e-7)


def steps_of(run_dir):
    return json.loads((run_dir / "results.json").read_text())["operator/steps"]


@pytest.fixture(scope="module")
def unstopped(tmp_path_factory):
    run_dir = tmp_path_factory.mktemp("sized")
    sno.fit(DECAY, run_dir, steps={"operator": 0})
    return run_dir


def test_without_a_network_zero_shot_is_the_linear_path(unstopped):
    model = sno.load(unstopped)
    assert_decays(model)
    zero_shot, linear = (one.solve(k=3, finetune=False)(TIMES) for one in (model, model.linear_only()))
    assert np.array_equal(zero_shot, linear) and steps_of(unstopped) == 0


def test_steps_rise_from_none_to_a_network_and_never_fall(tmp_path):
    few = len(sno.fit(DECAY, tmp_path, steps={"operator": 0}).operator.encoder.family.u)
    model = sno.fit(DECAY, tmp_path, steps={"operator": 3})
    assert len(model.operator.encoder.family.u) > few and steps_of(tmp_path) == 3
    assert (tmp_path / "earlier" / "steps-4-0" / "model.safetensors").exists()
    assert_decays(sno.fit(DECAY, tmp_path, steps={"encoder": 4, "operator": 5}))  # 4 is what it had derived
    assert steps_of(tmp_path) == 5
    with pytest.raises(SnoError, match="steps.encoder was 4 and is now 2"):
        sno.fit(DECAY, tmp_path, steps={"encoder": 2, "operator": 5})


def test_a_reused_encoder_brings_its_sizing(unstopped, tmp_path, monkeypatch):
    monkeypatch.delattr(Search, "advance")
    assert_decays(sno.fit(DECAY, tmp_path, steps={"operator": 2}, reuse_encoder=unstopped))
    with pytest.raises(SnoError, match="tolerance was None and is now 1e-05"):
        sno.fit(DECAY, tmp_path / "other", tolerance=1e-5, reuse_encoder=unstopped)


def test_sizing_resumes_after_a_signal(unstopped, differing_weights, tmp_path, monkeypatch):
    advance, levels = Search.advance, []

    def interrupted(search):
        levels.append(search.progress.level)
        advance(search)
        if len(levels) == 1:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(Search, "advance", interrupted)
    with pytest.raises(SystemExit, match="143"):
        sno.fit(DECAY, tmp_path, steps={"operator": 0})
    assert levels == [0] and not (tmp_path / "encoder" / "last.ckpt").exists()
    sno.fit(DECAY, tmp_path, steps={"operator": 0})
    assert levels == list(range(len(levels))) and len(levels) > 1
    assert differing_weights(tmp_path, unstopped) == []


def test_two_ranks_size_as_one_does(unstopped, tmp_path, capfd):
    model = sno.fit(DECAY, tmp_path, steps={"operator": 0}, trainer={"devices": 2})
    assert (tmp_path / "sized.yaml").read_text() == (unstopped / "sized.yaml").read_text()
    assert torch.equal(model.operator.encoder.family.u, sno.load(unstopped).operator.encoder.family.u)
    lines = [line for line in capfd.readouterr().out.splitlines() if line.startswith("sizing:")]
    assert lines and len(lines) == len(set(lines))
    assert_decays(model)


def test_examples_and_tolerance_come_from_flags_or_from_python(tmp_path, capsys):
    ends = {"ends": {"at": "boundary", "gives": "u", "equals": 0}}
    config = DECAY | {"problem": {"equation": "-u_xx = f", "domain": {"x": [0, 1]}, "conditions": ends}}
    (tmp_path / "rod.yaml").write_text(yaml.safe_dump(config))
    flags = ["--examples", "[{f: sin(40*pi*x)}]", "--tolerance", "1e-6", "--run_dir", str(tmp_path / "flags")]
    assert main(["fit", "-c", str(tmp_path / "rod.yaml"), *flags]) == 0
    assert "within the tolerance of 1e-06" in capsys.readouterr().out
    examples = [{"f": lambda x: np.sin(40 * np.pi * x)}]
    x = np.linspace(0, 1, 333)
    for model in (sno.load(tmp_path / "flags"), sno.fit(config, tmp_path / "python", examples=examples)):
        u = model.solve(f="sin(40*pi*x)")(x)
        np.testing.assert_allclose(u * (40 * np.pi) ** 2, np.sin(40 * np.pi * x), atol=1e-5)


def test_draws_that_leave_the_equations_domain_do_not_fail_a_fit(tmp_path):
    start = {"full": {"at": "t = 0", "gives": "h", "equals": 1}}
    tank = {"equation": "h_t = -k*sqrt(h)", "domain": {"t": [0, 1]}, "parameters": {"k": [1, 1.8]}}
    model = sno.fit(DECAY | {"problem": tank | {"conditions": start}}, tmp_path, steps={"operator": 10})
    np.testing.assert_allclose(model.solve(k=1.5)(TIMES / 2), (1 - 0.375 * TIMES) ** 2, atol=1e-7)


def test_an_ordinary_config_fits_without_a_network_and_then_with_one(fit_here, tmp_path):
    inputs = {"f": "-0.1*sin(x) - sin(x)^3", "left": -np.sin(1), "right": np.sin(1)}
    model = fit_here(tmp_path, steps={"encoder": 4, "operator": 0})
    assert not model.operator.uses_network
    np.testing.assert_allclose(model.solve(**inputs)(TIMES - 1), np.sin(TIMES - 1), atol=1e-5)
    fit_here(tmp_path, steps={"encoder": 4, "operator": 3})
    assert steps_of(tmp_path) == 3


def test_a_dense_run_stays_dense_where_a_new_one_is_sized(tmp_path, monkeypatch):
    """The release knew no other default."""
    monkeypatch.chdir(tmp_path)
    start = {"start": {"at": "t = 0", "gives": "u", "equals": 1}}
    config = DECAY | {"problem": {"equation": "u_t = -u", "domain": {"t": [0, 1]}, "conditions": start}}
    sno.fit(config, steps={"encoder": 2, "operator": 1}, operator={"linear_path": "dense"})
    paths = [
        sno.fit(config, run_dir, steps={"encoder": 2, "operator": 2}).operator.settings.operator.linear_path
        for run_dir in (None, "elsewhere")
    ]
    assert paths == ["dense", "factored"]
