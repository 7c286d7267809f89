"""TF32, emulated on the CPU, and the devices that a model is loaded on."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import sno
from sno.sampling.sampler import Sampler
from sno.solving.marching import Marcher
from sno.spaces.tensors import full_precision

CUDA, ONEDNN = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul


class EmulatedTF32(TorchDispatchMode):
    """Keeps ten bits of the mantissa in a product's operands, whenever torch would allow a GPU to."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if operation.overloadpacket.__name__ in ("mm", "bmm", "addmm", "baddbmm") and CUDA.allow_tf32:
            args = [*args[:-2], *map(self.shortened, args[-2:])]
        return operation(*args, **(kwargs or {}))

    @staticmethod
    def shortened(x):
        return (x.view(torch.int32) & -(2**13)).view(x.dtype) if x.dtype == torch.float32 else x


@pytest.fixture(autouse=True)
def default_precision():
    yield
    torch.set_float32_matmul_precision("highest")
    torch.backends.fp32_precision = CUDA.fp32_precision = ONEDNN.fp32_precision = "none"


def test_tf32_changes_no_draw_and_no_answer_of_the_linear_path():
    model = sno.load("viv").linear_only()
    inputs = dict.fromkeys(model.problem.inputs, 0) | {"f": "sin(t) * sin(z)"}
    lines = {name: np.linspace(*ends, 5) for name, ends in model.problem.domain.bounds.items()}
    matrix = torch.rand(8, 8)

    def results():
        batch = Sampler(model.operator.space).draw(2, torch.Generator().manual_seed(0))
        solution = model.solve(**inputs, finetune=False)
        answers = solution.on_grid(**lines), solution(np.stack(list(lines.values()), 1))
        return [matrix @ matrix, batch.u, *batch.instance.data, *answers]

    with EmulatedTF32():
        plain = results()
        torch.set_float32_matmul_precision("high")
        unguarded, *physics = map(np.array_equal, plain, results())
    assert all(physics) and not unguarded


@pytest.mark.parametrize(
    "switch",
    [
        lambda: torch.set_float32_matmul_precision("medium"),
        lambda: setattr(CUDA, "allow_tf32", True),
        lambda: setattr(CUDA, "fp32_precision", "tf32"),
        lambda: setattr(ONEDNN, "fp32_precision", "bf16"),
        lambda: setattr(torch.backends, "fp32_precision", "tf32"),
    ],
)
def test_each_switch_is_off_inside_and_back_afterwards(switch):
    def state():
        try:
            overall = torch.get_float32_matmul_precision()
        except RuntimeError:
            overall = None
        return overall, CUDA.fp32_precision, ONEDNN.fp32_precision

    switch()
    before = state()
    assert full_precision(lambda: [full_precision(state)(), state()])() == [("highest", "ieee", "ieee")] * 2
    with pytest.raises(ZeroDivisionError):
        full_precision(lambda: 1 / 0)()
    assert state() == before


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("gpu", "not a device"),
        ("cuda:99", "not available"),
        ("mps", "not available"),
        ("hpu", "not available"),
    ],
)
def test_an_unavailable_device_is_refused(device, message):
    with pytest.raises(sno.SnoError, match=message):
        sno.load("reaction_diffusion", device)


def test_chunks_grow_with_a_gpus_memory(monkeypatch):
    def rows(device, gigabytes=0):
        memory = SimpleNamespace(total_memory=gigabytes * 2**30)
        monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: memory)
        space, linear = SimpleNamespace(size=2000, unknowns=1), SimpleNamespace(fewest_rows=12)
        operator = SimpleNamespace(device=torch.device(device), space=space, linear=linear)
        return Marcher(operator).chunks(40_000)[0].stop

    assert [rows("cpu"), rows("cuda", 1), rows("cuda", 8), rows("cuda", 80)] == [100, 100, 400, 4000]
