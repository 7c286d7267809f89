import json

import numpy as np
import pytest
import safetensors
import safetensors.torch
import torch

import sno
from sno import SnoError
from sno.models import file

SHIPPED = ["poisson", "post", "reaction_diffusion", "reaction_diffusion_robin", "viv"]


def test_the_shipped_models_are_small_and_carry_their_command():
    assert sorted(path.stem for path in file.SHIPPED.iterdir()) == SHIPPED
    assert sum(path.stat().st_size for path in file.SHIPPED.iterdir()) < 20e6
    for name in SHIPPED:
        folder = "configs/gallery" if name == "post" else "configs"
        assert sno.load(name).command == f"sno fit --config {folder}/{name}.yaml"


def test_a_saved_model_gives_the_same_answers(tmp_path):
    model = sno.load("reaction_diffusion")
    file.save(model.operator, tmp_path / "model.safetensors")
    inputs, x = {"f": "sin(3*x)", "left": 1, "right": 0, "finetune": False}, np.linspace(-1, 1, 9)
    assert np.array_equal(sno.load(tmp_path).solve(**inputs)(x), model.solve(**inputs)(x))


def test_loading_leaves_the_random_stream_alone():
    before = torch.get_rng_state()
    sno.load("viv")
    assert torch.equal(before, torch.get_rng_state())


def rewritten(path, change=lambda description, tensors: None):
    source = file.locate("reaction_diffusion")
    with safetensors.safe_open(source, "pt") as opened:
        description = json.loads(opened.metadata()["sno"])
    tensors = safetensors.torch.load_file(source)
    change(description, tensors)
    safetensors.torch.save_file(tensors, path, {"sno": json.dumps(description)})


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes(file.locate("viv").read_bytes()[:-1000]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: torch.save({"weights": torch.ones(3)}, path), "not a model file"),
        (lambda path: safetensors.torch.save_file({"weights": torch.ones(3)}, path), "not written by sno"),
        (lambda path: rewritten(path, lambda about, _: about.update(format=file.FORMAT + 1)), "Upgrade sno"),
        (lambda path: rewritten(path, lambda _, tensors: tensors.pop("linear.matrix")), "damaged"),
        (
            lambda path: rewritten(path, lambda _, tensors: tensors["linear.matrix"].fill_(torch.nan)),
            "not finite",
        ),
        (
            lambda path: rewritten(path, lambda about, _: about["settings"]["encoder"].update(size=10**9)),
            "limit",
        ),
        (lambda path: path.mkdir(), "holds no model.safetensors"),
        (lambda path: None, "no model at"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, write, message):
    write(tmp_path / "bad")
    with pytest.raises(SnoError, match=message) as refusal:
        sno.load(tmp_path / "bad")
    assert str(tmp_path / "bad") in str(refusal.value)
