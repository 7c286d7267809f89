"""Files that release d086ef5 wrote, from the configs beside them, and the answers that it gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sno
from sno.settings import FinetuneSettings

FOLDER = Path(__file__).parent / "format1"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


def assert_answers(model, name, tolerance, keys=("zero_shot", "finetuned")):
    case = ANSWERS[name]
    for key in keys:
        values = model.solve(finetune=key == "finetuned", **case["inputs"])(case["points"])
        np.testing.assert_allclose(values, case[key], atol=tolerance * np.abs(case[key]).max(), rtol=0)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_model_file_gives_the_answers_that_it_gave(name):
    assert_answers(sno.load(FOLDER / f"{name}.safetensors"), name, 2e-5)


@pytest.mark.parametrize("name", ["line", "paper"])
def test_a_stopped_run_ends_as_the_undisturbed_one_did(name, tmp_path):
    run_dir = shutil.copytree(FOLDER / f"stopped_{name}", tmp_path / "run")
    encoder = (run_dir / "encoder" / "trained.ckpt").read_bytes()
    model = sno.fit(FOLDER / "configs" / f"{name}.yaml", run_dir, wandb={"enabled": False})
    assert (run_dir / "encoder" / "trained.ckpt").read_bytes() == encoder
    # Training repeats bit for bit on one kind of processor only.
    assert_answers(model, name, 1e-3, ["zero_shot"])
    if model.operator.settings.finetune.method == "newton":
        assert_answers(model, name, 1e-3, ["finetuned"])
        return
    # L-BFGS now measures the residual through the linear path, which corrects its answers.
    case = ANSWERS[name]
    corrected = model.solve(**case["inputs"])(case["points"])
    model.operator.settings.finetune.norm = "strong"
    assert_answers(model, name, 1e-3, ["finetuned"])
    model.operator.settings.finetune = FinetuneSettings("newton", 40, 1e-8)
    newton = model.solve(**case["inputs"])(case["points"])
    assert np.linalg.norm(corrected - newton) < np.linalg.norm(case["finetuned"] - newton) / 2


def test_a_module_opens_under_the_path_that_it_had():
    from sno.problem.grids.build import build_space
    from sno.solving.samples import Samples

    from sno.spaces import build

    assert Samples is sno.Samples and build_space is build.build_space
