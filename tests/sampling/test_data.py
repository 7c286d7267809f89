from itertools import islice, product
from types import SimpleNamespace

import pytest
import torch

from sno.formats.config import read_config
from sno.problem.statement import Problem
from sno.sampling.data import SamplerDataModule, batch_seed
from sno.sampling.sampler import Sampler
from sno.spaces.build import build_space


@pytest.fixture(scope="module")
def sampler():
    return Sampler(build_space(Problem.from_dict(read_config("reaction_diffusion")[1]["problem"]), None))


def first(stream, count):
    return torch.stack([batch.u for batch in islice(stream, count)])


def test_no_two_streams_share_a_seed():
    places = product(
        [0, 1], ["encoder", "operator"], ["training", "validation", "calibration"], [0, 1], range(50)
    )
    seeds = {place: batch_seed(*place) % 2**32 for place in places}  # the bits that a CPU generator keeps
    assert len(set(seeds.values())) == len(seeds)
    assert min(seeds.values()) >= 2**31, "small seeds belong to the test sets"
    assert all(seed % 2 == (place[2] == "validation") for place, seed in seeds.items())


def test_the_stream_neither_reads_nor_moves_the_global_generator(sampler):
    dataset = SamplerDataModule(sampler, 4, seed=0, stage="encoder").dataset("training")
    torch.manual_seed(1)
    before = torch.get_rng_state()
    batches = first(dataset, 3)
    assert torch.equal(torch.get_rng_state(), before)
    torch.manual_seed(2)
    assert torch.equal(first(dataset, 3), batches)
    assert batches.shape[:2] == (3, 4) and not torch.equal(batches[0], batches[1])


def test_training_resumes_at_the_next_batch_and_validation_stays_fixed(sampler):
    data = SamplerDataModule(sampler, 4, seed=0, stage="operator")
    training, validation = first(data.train_dataloader(), 8), first(data.val_dataloader(), 2)
    strategy = SimpleNamespace(root_device=torch.device("cpu"))
    data.trainer = SimpleNamespace(global_step=3, accumulate_grad_batches=2, global_rank=0, strategy=strategy)
    assert torch.equal(first(data.train_dataloader(), 2), training[6:])
    assert torch.equal(first(data.val_dataloader(), 2), validation)
    data.trainer.global_rank = 1
    assert not torch.equal(first(data.train_dataloader(), 2), training[6:])
