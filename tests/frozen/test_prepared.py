import pickle

import numpy as np
import onnx
import pytest
import torch
from torch import nn

import sno


class Kernels(nn.Module):
    """Numbers in; values and a number out."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.centres, self.weights = torch.rand(20, 2).double(), torch.randn(20, 6).double()
        self.layers = nn.Sequential(nn.Linear(6, 8), nn.LayerNorm(8), nn.GELU(), nn.Linear(8, 10), nn.Tanh())

    def forward(self, inputs):
        place = torch.stack([inputs["a"].log(), torch.atan2(inputs["b"], inputs["a"] - 1)], 1).double()
        modes = (torch.exp(-torch.cdist(place, self.centres).square()) @ self.weights).cos().float()
        drag = torch.where(inputs["a"] > 1, modes @ torch.ones(6), modes.amax(1)) + modes.new_ones(len(modes))
        return {"values": self.layers(modes).reshape(len(modes), 5, 2), "drag": drag}


def numbers(count, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return {"a": 0.5 + torch.rand(count, generator=generator), "b": torch.randn(count, generator=generator)}


@pytest.fixture(scope="module")
def fast():
    return sno.Prepared(Kernels(), numbers(4))


@pytest.mark.parametrize("count", [1, 7, 5000])
def test_any_module_is_frozen_for_any_batch(fast, count):
    inputs = numbers(count, 1)
    found = fast.named(**{name: x.numpy() for name, x in inputs.items()})
    assert not fast.obstacle and fast.output_shapes == {"values": (5, 2), "drag": ()}
    for name, expected in Kernels()(inputs).items():
        np.testing.assert_allclose(found[name], expected.detach(), atol=1e-5)


def test_a_number_serves_a_batch_and_a_copy_works_without_onnx(fast, monkeypatch):
    batch = fast(a=[0.7, 1.2], b=1)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    copy = pickle.loads(pickle.dumps(fast))
    np.testing.assert_allclose(copy(a=1.2, b=1), batch[1], atol=1e-6)
    with pytest.raises(sno.SnoError, match=r"\[export\]"):
        copy.export("x.onnx")


def test_tensors_keep_their_gradients(fast):
    inputs = {name: x.requires_grad_() for name, x in numbers(3, 2).items()}
    found = torch.autograd.grad(fast(**inputs).sum(), inputs["a"])
    torch.testing.assert_close(found, torch.autograd.grad(Kernels()(inputs)["values"].sum(), inputs["a"]))


def test_the_file_is_valid_and_names_its_axes(fast, tmp_path):
    fast.export(tmp_path / "k.onnx")
    onnx.checker.check_model(graph := onnx.load(tmp_path / "k.onnx"), full_check=True)
    for end, name in zip(
        [*graph.graph.input, *graph.graph.output], ["a", "b", "values", "drag"], strict=True
    ):
        kind = end.type.tensor_type
        assert (end.name, kind.elem_type, kind.shape.dim[0].dim_param) == (
            name,
            onnx.TensorProto.FLOAT,
            "batch",
        )


@pytest.mark.parametrize(
    "function, reason",
    [
        (lambda a: torch.from_numpy(np.sin(a.detach().numpy())), "outside torch"),
        (lambda a: a * float(a.max()), "uses torch's"),
        (lambda a: a * len(a), "size of the batch"),
        (lambda a: a.erfc(), "erfc"),
    ],
)
def test_what_no_graph_holds_is_called_as_it_is(function, reason, tmp_path):
    slow = sno.Prepared(lambda inputs: {"u": function(inputs["a"])}, {"a": numbers(4)["a"]})
    a = numbers(6, 3)["a"]
    np.testing.assert_allclose(slow(a=a.numpy()), function(a))
    with pytest.raises(sno.SnoError, match=reason):
        slow.export(tmp_path / "x.onnx")


@pytest.mark.parametrize(
    "inputs, message",
    [
        ({"a": 1}, "missing input: b"),
        ({"a": 1, "b": 1, "c": 1}, "'c' is not an input"),
        ({"a": [1, 1], "b": [1, 1, 1]}, "batches differ"),
        ({"a": [[1, 1]], "b": 1}, "expected a number"),
        ({"a": [], "b": 1}, "expected a number"),
        ({"a": "x", "b": 1}, "expected real numbers"),
    ],
)
def test_bad_calls_are_explained(fast, inputs, message):
    with pytest.raises(sno.SnoError, match=message):
        fast(**inputs)
