"""The sampler as an endless, reproducible stream of batches."""

from collections.abc import Iterator
from itertools import count
from typing import Literal

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, IterableDataset

from sno.sampling.sampler import Batch, Sampler

Stage = Literal["encoder", "operator"]
Split = Literal["training", "validation", "calibration"]


def batch_seed(seed: int, stage: Stage, split: Split, rank: int, index: int) -> int:
    """The seed of one batch. It depends on nothing else, so a resumed run draws what it would have drawn."""
    stream = int.from_bytes(f"{stage}/{split}".encode(), "big")
    bits = int(np.random.SeedSequence([seed, stream, rank, index]).generate_state(1, np.uint64)[0])
    # The CPU generator keeps only the low 32 bits, so two of them are set aside to rule out collisions:
    # bit 31 keeps clear of the test sets' small seeds, and bit 0 keeps validation apart from training.
    return (bits | 1 << 31) & ~1 | (split == "validation")


class SamplerDataset(IterableDataset[Batch]):
    """Batches number `start`, `start + 1`, ... of one rank's stream, drawn on `device`."""

    def __init__(
        self,
        sampler: Sampler,
        batch_size: int,
        stream: tuple[int, Stage, Split, int],  # (seed, stage, split, rank)
        device: torch.device,
        start: int = 0,
    ) -> None:
        self.sampler = sampler
        self.batch_size = batch_size
        self.stream = stream
        self.device = device
        self.start = start

    def __iter__(self) -> Iterator[Batch]:
        for index in count(self.start):
            generator = torch.Generator(self.device).manual_seed(batch_seed(*self.stream, index))
            yield self.sampler.draw(self.batch_size, generator)


class SamplerDataModule(LightningDataModule):
    """One stage's streams. `batch_size` is per rank; the Trainer's `limit_val_batches` ends validation."""

    def __init__(self, sampler: Sampler, batch_size: int, seed: int, stage: Stage) -> None:
        super().__init__()
        self.sampler = sampler
        self.batch_size = batch_size
        self.seed = seed
        self.stage = stage

    def dataset(self, split: Split, start: int = 0, batch_size: int | None = None) -> SamplerDataset:
        trainer = self.trainer
        device = trainer.strategy.root_device if trainer else torch.device("cpu")
        stream = (self.seed, self.stage, split, trainer.global_rank if trainer else 0)
        return SamplerDataset(self.sampler, batch_size or self.batch_size, stream, device, start)

    def train_dataloader(self) -> DataLoader[Batch]:
        # Lightning prefetches, so a saved count of the batches drawn would skip one on resuming.
        start = self.trainer.global_step * self.trainer.accumulate_grad_batches if self.trainer else 0
        return DataLoader(self.dataset("training", start), batch_size=None)

    def val_dataloader(self) -> DataLoader[Batch]:
        return DataLoader(self.dataset("validation"), batch_size=None)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        """Batches are born on the device; Lightning's own transfer would copy each one."""
        return batch
