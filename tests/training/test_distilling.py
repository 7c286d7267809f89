"""Compact models of a family of numbers, against exact answers."""

import json
import os
import signal

import numpy as np
import onnxruntime
import pytest
import safetensors.torch
import torch
import yaml

import sno
from sno import SnoError
from sno.evaluation.blind.judge import quick_model
from sno.training.distilling import Distiller

RUN = {
    "distill": True,
    "wandb": {"enabled": False},
    "trainer": {"accelerator": "cpu", "limit_val_batches": 1},
}
DECAY = RUN | yaml.safe_load("""
problem:
  equation: [a_t = -k*a^2, b_t = k*a^2]
  domain: {t: [0, 2]}
  parameters: {k: [0.5, 4], start: [1, 2]}
  conditions:
    full: {at: t = 0, gives: a, equals: start}
    empty: {at: t = 0, gives: b, equals: 0}
  outputs: {left: {value: a, at: t = 2}}
tolerance: 1.0e-4
""")
RING = yaml.safe_load("""
problem:
  equation: lap(T) = 0
  domain: {shape: {add: {wall: {circle: [0, 0], radius: 2}}, cut: {bore: {circle: [0, 0], radius: a}}}}
  parameters: {a: [0.6, 1], rise: [10, 80]}
  conditions:
    hot: {at: bore, gives: T, equals: 300 + rise}
    cold: {at: wall, gives: T, equals: 300}
  outputs: {heat: {integral: T_n, over: bore}}
tolerance: 1.0e-3
distill: true
steps: {operator: 0}
""")
TIMES = np.linspace(0, 2, 9)
K, START = np.random.default_rng(5).uniform([[0.5], [1]], [[4], [2]], (2, 30))


def decayed(k, start, times=TIMES):
    a = np.reshape(start, (-1, 1)) / (1 + np.reshape(k * start, (-1, 1)) * times)
    return np.stack([a, np.reshape(start, (-1, 1)) - a], -1)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    run_dir = tmp_path_factory.mktemp("distilled")
    sno.fit(DECAY, run_dir)
    return run_dir


def test_fields_outputs_and_gradients_come_from_it_without_a_solve(run, monkeypatch):
    model, results = sno.load(run), json.loads((run / "results.json").read_text())
    assert results["operator/steps"] == 0 and results["distilling/error"] <= 1e-4
    monkeypatch.delattr(sno.Model, "coefficients")
    solution = model.solve(k=K, start=START, finetune=False)
    np.testing.assert_allclose(solution(TIMES), decayed(K, START), atol=3e-4)
    np.testing.assert_allclose(solution.outputs["left"], decayed(K, START)[:, -1, 0], rtol=3e-4)
    k = torch.tensor(1.5, requires_grad=True)
    (slope,) = torch.autograd.grad(model.solve(k=k, start=1.0, finetune=False).outputs["left"], k)
    assert float(slope) == pytest.approx(-2 / 16, rel=3e-3)


def test_it_is_trusted_only_within_its_ranges_and_finetunes_anywhere(run):
    model, k = sno.load(run), np.array([2, 4.2, 30])
    solution = model.solve(k=k, start=1.5, finetune=False)
    assert solution.trusted.tolist() == [True, False, False] and "leaves its trained range" in str(
        solution.warnings
    )
    np.testing.assert_allclose(model.solve(k=k[:2], start=1.5)(TIMES), decayed(k[:2], 1.5), atol=1e-5)


def test_what_it_never_saw_goes_the_usual_way(run):
    model = sno.load(run)
    np.testing.assert_allclose(
        model.solve(k=2, start=1, empty=0.5)(TIMES), decayed(2, 1)[0] + [0, 0.5], atol=1e-5
    )
    assert model.solve(k=2, start=1, empty=0.5, finetune=False)([0])[0, 1] == pytest.approx(0.5, abs=1e-3)
    np.testing.assert_allclose(
        model.solve(k=2, start=1, until=6)(3 * TIMES), decayed(2, 1, 3 * TIMES)[0], atol=1e-5
    )


def test_it_is_prepared_and_exported_with_its_outputs(run, tmp_path):
    fast = sno.load(run).prepare([*TIMES, 0.5], start=1.25)
    found = fast.named(k=[2, 5])
    np.testing.assert_allclose(found["a_b"][0, :-1], decayed(2, 1.25)[0], atol=3e-4)
    assert found["left"][0] == pytest.approx(1.25 / 6, rel=3e-4) and found["in_range"].tolist() == [1, 0]
    fast.export(tmp_path / "decay.onnx")
    (values,) = onnxruntime.InferenceSession(tmp_path / "decay.onnx").run(
        ["a_b"], {"k": K.astype(np.float32)}
    )
    np.testing.assert_allclose(values[:, :-1], decayed(K, 1.25), atol=3e-4)


def test_fixed_points_stay_put_while_the_shape_moves_over_them():
    radii, (a, rise) = (
        np.linspace(0.41, 2.2, 60),
        np.random.default_rng(0).uniform([[0.6], [10]], [[1], [80]], (2, 20)),
    )
    points = np.c_[radii * np.cos(9 * radii), radii * np.sin(9 * radii)]
    fast = quick_model(RING).prepare(points)
    found, depth = fast.named(a=a, rise=rise), np.minimum(radii - a[:, None], 2 - radii)
    assert not fast.obstacle and np.isnan(found["T"][depth < -0.02]).all()
    exact = np.log(2 / radii) / np.log(2 / a[:, None])
    gaps = np.where(depth > 0, (found["T"] - 300) / rise[:, None] - exact, 0)
    assert (np.linalg.norm(gaps, axis=1) < 1e-3 * np.linalg.norm(exact * (depth > 0), axis=1)).all()
    np.testing.assert_allclose(found["heat"], 2 * np.pi * rise / np.log(2 / a), rtol=1e-3)
    radius = torch.tensor(0.8, requires_grad=True)
    (slope,) = torch.autograd.grad(fast(a=radius, rise=50)[35], radius)
    assert float(slope) == pytest.approx(50 * np.log(2 / radii[35]) / np.log(2.5) ** 2 / 0.8, rel=1e-2)


def test_a_stop_loses_no_draw(run, tmp_path, monkeypatch):
    solve, numbers = Distiller._solve, []

    def interrupted(distiller, guide, number):
        numbers.append(number)
        if number == 10:
            os.kill(os.getpid(), signal.SIGTERM)
        return solve(distiller, guide, number)

    monkeypatch.setattr(Distiller, "_solve", interrupted)
    with pytest.raises(SystemExit, match="143"):
        sno.fit(DECAY, tmp_path)
    resumed = sno.fit(DECAY, tmp_path)
    assert numbers == list(range(len(numbers))) and len(numbers) > 11
    inputs = {"k": K, "start": START, "finetune": False}
    np.testing.assert_allclose(
        resumed.solve(**inputs)(TIMES), sno.load(run).solve(**inputs)(TIMES), atol=1e-5
    )


def test_two_ranks_share_the_draws(run, tmp_path):
    model = sno.fit(DECAY, tmp_path, trainer={"devices": 2})
    assert len(model.distilled.centres) == len(sno.load(run).distilled.centres)
    np.testing.assert_allclose(
        model.solve(k=K, start=START, finetune=False)(TIMES), decayed(K, START), atol=3e-4
    )


def test_a_finished_run_can_be_distilled_later(tmp_path):
    assert sno.fit(DECAY, tmp_path, distill=False, steps={"operator": 2}).distilled is None
    assert sno.fit(DECAY, tmp_path, steps={"operator": 2}).distilled is not None
    with pytest.raises(SnoError, match="distill was True and is now None"):
        sno.fit(DECAY, tmp_path, distill=False, steps={"operator": 2})


def test_a_tolerance_that_is_missed_is_said(run, monkeypatch):
    monkeypatch.setattr("sno.training.distilling._MOST_DRAWS", 36)
    assert "does NOT meet the tolerance of 1e-06" in Distiller(sno.load(run).operator, 1e-6).run().summary


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"conditions": DECAY["problem"]["conditions"] | {"empty": {"at": "t = 0", "gives": "b"}}},
            "empty is not",
        ),
        ({"parameters": {"k": 1, "start": 1}}, "one answer only"),
    ],
)
def test_only_numbers_with_ranges_are_distilled(change, message, tmp_path):
    with pytest.raises(SnoError, match=message):
        sno.fit(DECAY | {"problem": DECAY["problem"] | change}, tmp_path)


def test_a_file_with_the_wrong_modes_is_refused(run, tmp_path):
    with safetensors.safe_open(run / "model.safetensors", "pt") as file:
        metadata, tensors = file.metadata(), safetensors.torch.load_file(run / "model.safetensors")
    tensors["distilled.modes"] = tensors["distilled.modes"][:, 1:].contiguous()
    safetensors.torch.save_file(tensors, tmp_path / "cut.safetensors", metadata)
    with pytest.raises(SnoError, match="damaged"):
        sno.load(tmp_path / "cut.safetensors")
