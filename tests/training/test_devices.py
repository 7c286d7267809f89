"""Mistakes that only a GPU would show, made visible on the `meta` device and under bfloat16."""

import json
from itertools import islice

import pytest
import torch
from lightning.pytorch import Callback
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from sno.formats.config import read_config
from sno.models.defaults import complete
from sno.models.encoder import FunctionEncoder
from sno.models.operator import OperatorTransformer
from sno.problem.statement import Problem
from sno.sampling.data import SamplerDataModule
from sno.sampling.sampler import Sampler
from sno.settings import Settings
from sno.solving.finetune import validate

META = torch.device("meta")
CASES = [
    "reaction_diffusion_robin",
    "sine_gordon",
    "poisson",
    "parabolic_5d",
    "viv",
    *(f"gallery/{name}" for name in ("burgers", "darcy", "heat")),
]


class HostWork(TorchDispatchMode):
    """Lists the operations that touch a CPU tensor other than a scalar, which a kernel takes by value.

    A meta tensor has no values, so any attempt to read one on the host raises by itself.
    """

    def __init__(self):
        super().__init__()
        self.operations = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        tensors = [leaf for leaf in tree_leaves((args, kwargs, result)) if isinstance(leaf, torch.Tensor)]
        if any(tensor.device.type == "cpu" and tensor.dim() for tensor in tensors):
            self.operations.append(str(operation))
        return result


def modules(block, **settings):
    problem = Problem.from_dict(block)
    settings = complete(problem, Settings.from_dict(settings))
    encoder = FunctionEncoder(problem, settings)
    return encoder, settings


def steps_on_meta(block, **settings):
    """The host's work in a draw and a training step of each stage, once the constants are on the device."""
    encoder, settings = modules(block, **(settings or {"encoder": {"size": 16}, "steps": {"operator": 1}}))
    anchor = torch.zeros((), device=META, requires_grad=True)  # the frozen encoder's loss has no gradient
    operator = OperatorTransformer(encoder, settings).to(META)
    sampler, host = Sampler(encoder.space), HostWork()

    def step():
        batch = sampler.draw(2, torch.Generator(), META)
        assert all(tensor.is_meta for tensor in (batch.u, *batch.instance.tensors()))
        for module in (encoder, operator):
            module.log = lambda *_, **options: (
                options.get("prog_bar") and pytest.fail("a bar reads the value")
            )
            (module.training_step(batch, 0) + anchor).backward()

    step()
    with host:
        step()
    unused = [
        name for name, value in operator.named_parameters() if value.requires_grad and value.grad is None
    ]
    assert not unused, "DDP refuses parameters that get no gradient"
    return host.operations


@pytest.mark.parametrize("name", CASES)
def test_a_step_stays_on_its_device_and_never_waits_for_it(name):
    assert steps_on_meta(read_config(name)[1]["problem"]) == []


def test_so_does_the_separable_path():
    config = read_config("sine_gordon")[1]
    assert steps_on_meta(config.pop("problem"), **config) == []


def test_so_does_the_autograd_sampler(tiny):
    block = read_config(tiny)[1]["problem"]
    assert steps_on_meta(block | {"prior": {"activation": "tanh", "depth": 2}}) == []


def test_the_watch_notices_a_copy_from_the_host_and_a_read():
    with HostWork() as host:
        values = torch.ones(3).to(META)
    assert host.operations
    with pytest.raises(RuntimeError, match="meta"):
        values.sum().item()


def test_the_loop_reads_values_only_when_it_logs_polls_or_validates(fit_here, tmp_path, monkeypatch):
    reading_steps = set()

    class Reads(TorchDispatchMode, Callback):
        trainer = None

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            if operation is torch.ops.aten._local_scalar_dense.default:
                reading_steps.add((self.trainer.datamodule.stage, self.trainer.global_step))
            return operation(*args, **(kwargs or {}))

        def on_train_start(self, trainer, _):
            self.trainer = trainer
            self.__enter__()

        def on_train_end(self, *_):
            self.__exit__(None, None, None)

    monkeypatch.setattr("sno.training.stages.Pictures", lambda _: Reads())
    fit_here(tmp_path, steps={"encoder": 30, "operator": 30})
    assert reading_steps == {(stage, step) for stage in ("encoder", "operator") for step in (1, 10, 20, 30)}


def test_autocast_leaves_the_sampler_the_basis_and_finetuning_exact(tiny):
    encoder, settings = modules(read_config(tiny)[1]["problem"])
    dataset = SamplerDataModule(Sampler(encoder.space), 16, 0, "operator").dataset("training")
    encoder.finish()
    operator = OperatorTransformer(encoder, settings)
    operator.calibrate(islice(dataset, 2))

    def physics():
        batch = next(iter(dataset))
        exact = [batch.u, *batch.instance.data, encoder.decode(encoder.encode(batch.u))]
        return [*exact, operator.linear(batch.instance)], validate(operator, batch)["finetuned"]

    plain, finetuned = physics()
    with torch.autocast("cpu", torch.bfloat16):
        mixed, mixed_finetuned = physics()
    assert all(torch.equal(a, b) for a, b in zip(plain, mixed, strict=True))
    torch.testing.assert_close(mixed_finetuned, finetuned, atol=1e-5, rtol=0)


def test_bf16_mixed_trains_on_the_same_batches_about_as_well(fit_here, undisturbed, as_accurate, tmp_path):
    fit_here(tmp_path, trainer={"precision": "bf16-mixed", "callbacks": [{"class_path": "probes.Witness"}]})
    runs = (tmp_path, undisturbed[0])
    mixed, plain = (json.loads((run / "operator" / "rank0.json").read_text()) for run in runs)
    assert mixed["low_precision"] and not plain["low_precision"]
    assert mixed["batches"] == plain["batches"]
    mixed, plain = (json.loads((run / "results.json").read_text()) for run in runs)
    assert mixed["operator/linear"] == plain["operator/linear"]
    as_accurate(*runs)
    assert mixed["operator/finetuned"] < 1e-5
