"""The stages, each of which starts afresh, resumes, or finds that it has already ended."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger

from sno.models.build import build_encoder, build_operator
from sno.models.distilled import Distilled
from sno.models.trainable import FunctionEncoder, OperatorTransformer
from sno.sampling.data import SamplerDataModule
from sno.settings import derived
from sno.training.callbacks import Calibration, FinetuningCallback, Throughput
from sno.training.checkpoints import Checkpointer, largest_over_ranks, read_checkpoint, write_checkpoint
from sno.training.cli import FitCLI
from sno.training.distilling import Chunk, Distiller
from sno.training.folder import RunFolder
from sno.training.loggers import guarded
from sno.training.options import Plan
from sno.training.pictures import Pictures
from sno.training.ranks import announce, gathered, on_every_rank, on_rank_zero, patiently_on_rank_zero
from sno.training.signals import Stopped, StopRequest
from sno.training.sizing.search import DEFAULT_TOLERANCE, Search

_LARGE = 5000  # values on the grid, past which a model without a network is not finetuned in validation


class Stages:
    def __init__(
        self, cli: FitCLI, plan: Plan, folder: RunFolder, loggers: Sequence[Logger], request: StopRequest
    ) -> None:
        self.cli = cli
        self.plan = plan
        self.folder = folder
        self.loggers = loggers
        self.request = request
        self.results: dict[str, Any] = {}  # each stage's steps, seconds and closing errors

    def sized(self) -> Search | None:
        """Rank 0 solves the examples, and saves after each grid. The others read what it has reached."""
        plan, path, trainer = self.plan, self.folder.sizing, self.cli.trainer
        if plan.search is None:
            return None
        search = plan.search(
            plan.problem, plan.settings, plan.examples, plan.tolerance, plan.seed, partial(announce, trainer)
        )

        def advance() -> bool:
            if not search.progress.ended:
                search.advance()
                write_checkpoint(search.state_dict(), path)
            return search.progress.ended

        began = time.monotonic()
        on_rank_zero(
            trainer, lambda: search.load_state_dict(read_checkpoint(path)) if path.exists() else None
        )
        patiently = patiently_on_rank_zero(trainer)
        while not patiently(advance):
            self._stop_if_asked(f"during sizing, which is saved in {path}")
        on_every_rank(trainer, lambda: search.load_state_dict(read_checkpoint(path)))
        self.plan = replace(plan, settings=search.settings)
        on_rank_zero(trainer, lambda: self.folder.record_sized(self.plan.settings))
        self.results |= {"sizing/steps": search.progress.level, "sizing/seconds": time.monotonic() - began}
        self.results["sizing/summary"] = search.progress.summary
        if self.plan.settings.steps.operator or plan.distill:  # else the closing table follows at once
            announce(trainer, search.progress.summary)
        return search

    def encoder(self) -> FunctionEncoder:
        search = self.sized()
        plan, path = self.plan, self.folder.trained_encoder
        torch.manual_seed(plan.seed)
        encoder = build_encoder(plan.problem, plan.settings)
        if search is not None:
            search.fill(encoder)
        if on_rank_zero(self.cli.trainer, path.exists):
            trained = on_every_rank(self.cli.trainer, lambda: read_checkpoint(path))
            encoder.load_state_dict(trained["state_dict"])
            self.results |= trained["results"]
            return encoder
        data = SamplerDataModule(
            encoder.sampler(), derived(plan.settings.encoder.batch_size), plan.seed, "encoder"
        )
        trainer, checkpointer = self._train(encoder, data, derived(plan.settings.steps.encoder), [])
        encoder.finish()
        self._close(trainer, checkpointer, encoder, data)
        trained = {"state_dict": encoder.state_dict(), "results": self.results}
        on_rank_zero(trainer, lambda: write_checkpoint(trained, path))
        return encoder

    def operator(self, encoder: FunctionEncoder) -> OperatorTransformer:
        plan = self.plan
        torch.manual_seed(plan.seed)
        operator = build_operator(encoder, plan.settings)
        batch_size = derived(plan.settings.operator.batch_size)
        data = SamplerDataModule(encoder.sampler(), batch_size, plan.seed, "operator")
        callbacks: list[Callback] = [Calibration(data)]
        # Sizing has measured the finetuned error on real cases, and a draw can hold Newton up for long.
        quick = not plan.settings.steps.operator and encoder.space.size * encoder.space.unknowns > _LARGE
        if not (plan.examples or quick):
            callbacks.append(FinetuningCallback(data))
        trainer, checkpointer = self._train(operator, data, derived(plan.settings.steps.operator), callbacks)
        operator.finish(islice(data.dataset("validation"), int(trainer.limit_val_batches)))
        self._close(trainer, checkpointer, operator, data)
        return operator

    def distilled(self, operator: OperatorTransformer) -> Distilled | None:
        if not self.plan.distill:
            return None
        trainer, began = self.cli.trainer, time.monotonic()
        distiller = Distiller(operator, self.plan.tolerance or DEFAULT_TOLERANCE, self.plan.seed)
        found = distiller.run(self._shared_out, partial(on_rank_zero, trainer), partial(announce, trainer))
        self.results |= {"distilling/steps": found.draws, "distilling/seconds": time.monotonic() - began}
        self.results |= {"distilling/error": found.error, "distilling/summary": found.summary}
        return found.distilled

    def _shared_out(self, numbers: Sequence[int], solve: Callable[[int], Chunk]) -> list[Chunk]:
        """Each rank solves one chunk at a time, and rank 0 saves them."""
        trainer, paths = (
            self.cli.trainer,
            {number: self.folder.draws / f"{number}.ckpt" for number in numbers},
        )

        def saved() -> dict[int, Chunk]:
            self.folder.draws.mkdir(exist_ok=True)
            return {number: read_checkpoint(path) for number, path in paths.items() if path.exists()}

        def take(group: Sequence[int]) -> None:
            own = group[trainer.global_rank :][:1]
            mine = on_every_rank(trainer, lambda: {number: solve(number) for number in own})
            found.update(pair for one in gathered(trainer, mine) for pair in one.items())
            for number in group:
                on_rank_zero(trainer, partial(write_checkpoint, found[number], paths[number]))

        found = on_rank_zero(trainer, saved)
        while missing := [number for number in numbers if number not in found]:
            self._stop_if_asked(f"during distilling, whose draws are saved in {self.folder.draws}")
            take(missing[: trainer.world_size])
        return [found[number] for number in numbers]

    def _train(
        self, module: LightningModule, data: SamplerDataModule, steps: int, callbacks: Sequence[Callback]
    ) -> tuple[Trainer, Checkpointer]:
        self._stop_if_asked(f"before the {data.stage}'s next step")
        path = self.folder.checkpoint(data.stage)
        checkpointer = Checkpointer(path, self.plan.checkpoint_seconds, self.request)
        pictures = [Pictures(data)] if self.plan.settings.steps.operator else []
        callbacks = [*callbacks, Throughput(data), *pictures, checkpointer]
        trainer = self.cli.stage_trainer(steps, path.parent, callbacks, self.loggers)
        users = trainer.loggers[len(self.loggers) :]
        trainer.loggers = [*self.loggers, *(kept for logger in users for kept in guarded(logger))]
        resume = on_rank_zero(trainer, path.exists)
        trainer.fit(module, datamodule=data, ckpt_path=path if resume else None, weights_only=True)
        module.to(trainer.strategy.root_device)  # the Trainer leaves it on the CPU
        return trainer, checkpointer

    def _stop_if_asked(self, moment: str) -> None:
        (signal_number,) = largest_over_ranks(self.cli.trainer, self.request.signal_number)
        if signal_number:
            raise Stopped(signal_number, moment)

    def _close(
        self, trainer: Trainer, checkpointer: Checkpointer, module: LightningModule, data: SamplerDataModule
    ) -> None:
        """Validate what the stage hands on."""
        if self.plan.settings.steps.operator or not self.plan.examples:  # else the examples say it all
            self.results |= trainer.validate(module, datamodule=data, verbose=False)[0]
        self.results[f"{data.stage}/steps"] = trainer.global_step
        self.results[f"{data.stage}/seconds"] = checkpointer.seconds
