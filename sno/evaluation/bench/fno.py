"""Error after equal training time: our own fit, and neuraloperator's FNO on the same sampler's pairs."""

import contextlib
import math
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from neuralop.models import FNO
from torch import Tensor

from sno.evaluation.bench.results import Result
from sno.evaluation.bench.sampling import SEED, step_seconds
from sno.evaluation.bench.timing import Side, Stopwatch
from sno.evaluation.rows import relative_errors
from sno.inputs.samples import Samples
from sno.models.metrics import relative_l2
from sno.problem.statement import Problem
from sno.sampling.pairs import POINTS, equispaced_space, pair_arrays
from sno.sampling.sampler import Batch, Sampler
from sno.solving.model import Model
from sno.spaces.space import Space
from sno.training.fit import fit

_PROBE_STEPS = 10
_TRIAL_SHARE = 0.2  # of the training time, for each run of the search, which is not charged to the FNO
_WARM_UP = 0.05
_OTHER_RATES = (3e-3, 3e-2)


@dataclass(frozen=True)
class Recipe:
    modes: int
    width: int
    layers: int
    batch: int
    learning_rate: float = 1e-2


# By the number of coordinates: the nodes along each, the test pairs, and the sizes to try.
_GRIDS = {
    1: (128, 512, [Recipe(32, 16, 3, 32), Recipe(48, 32, 4, 32), Recipe(64, 64, 4, 32)]),
    3: (24, 32, [Recipe(12, 8, 2, 2), Recipe(12, 12, 3, 2), Recipe(16, 20, 4, 2)]),
}


def fno_row(config: Mapping[str, Any], label: str, seconds: float | None, goal: float) -> Result:
    """`seconds` is the time to aim our fit at; None runs the config's own. The FNO gets what it took."""
    problem = Problem.from_dict(config["problem"])
    nodes, count, sizes = _GRIDS[len(problem.coordinates)]
    space = equispaced_space(problem, nodes)
    test, validation = (Sampler(space).draw(count, torch.Generator().manual_seed(SEED + i)) for i in (1, 2))
    model, spent, steps = _our_fit(config, seconds)
    ours = _our_error(model, space, test)

    trials = {recipe: fno_error(space, recipe, _TRIAL_SHARE * spent, validation) for recipe in sizes}
    best = min(trials, key=trials.__getitem__)
    for recipe in (replace(best, learning_rate=rate) for rate in _OTHER_RATES):
        trials[recipe] = fno_error(space, recipe, _TRIAL_SHARE * spent, validation)
    best = min(trials, key=trials.__getitem__)
    theirs = fno_error(space, best, spent, test)
    chosen = ", ".join(f"{name.replace('_', ' ')} {value:g}" for name, value in asdict(best).items())
    return Result(
        f"zero-shot error after equal training, {label}",
        "FNO",
        Side(spent, error=ours),
        Side(spent, error=theirs),
        theirs / ours,
        at_least=goal,
        note=f"our fit took {steps:,} steps; the best of {len(trials)} shorter FNO runs had {chosen}",
        details={"search": [asdict(recipe) | {"error": error} for recipe, error in trials.items()]},
    )


def fno_error(
    space: Space, recipe: Recipe, seconds: float, test: Batch, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Trains on fresh pairs by Adam, with a warm-up and a cosine decay that follow the clock."""
    start = clock()
    sampler, generator = Sampler(space), torch.Generator().manual_seed(SEED)
    first = sampler.draw(32, generator)
    units = _channels(first).square().transpose(0, 1).flatten(1).mean(1).sqrt()
    units = units.reshape(-1, *(1,) * len(space.shape))
    torch.manual_seed(SEED)
    network = FNO(
        n_modes=(recipe.modes,) * len(space.shape),
        in_channels=len(units),
        out_channels=1,
        hidden_channels=recipe.width,
        n_layers=recipe.layers,
        domain_padding=0.25 if len(space.shape) == 1 else 0.125,  # the problems are not periodic
    )
    optimizer = torch.optim.Adam(network.parameters())
    while (done := (clock() - start) / seconds) < 1:
        rate = min(done / _WARM_UP, 1) * (1 + math.cos(math.pi * done)) / 2
        optimizer.param_groups[0]["lr"] = recipe.learning_rate * rate
        batch = sampler.draw(recipe.batch, generator)
        optimizer.zero_grad()
        relative_l2(network(_channels(batch) / units).flatten(1), batch.u.flatten(1)).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
    with torch.no_grad():
        values = torch.cat([network(part / units)[:, 0] for part in _channels(test).split(recipe.batch)])
    return float(
        np.nan_to_num(relative_errors(values.numpy(), test.u[:, 0].numpy()).mean(), nan=sys.float_info.max)
    )


def _channels(batch: Batch) -> Tensor:
    """The source, and each face's data extended across the grid."""
    return torch.stack([values.expand_as(batch.u[:, 0]) for values in batch.instance.data], 1)


def _our_fit(config: Mapping[str, Any], seconds: float | None) -> tuple[Model, float, int]:
    def timed(**overrides: Any) -> tuple[Model, float, int]:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
            start = time.perf_counter()
            model = fit(
                config,
                Path(folder, "run"),
                wandb={"enabled": False},
                trainer={"accelerator": "cpu"},
                **overrides,
            )
            return model, time.perf_counter() - start, model.operator.settings.steps.operator or 0

    if seconds is None:
        return timed()
    # A few steps show the fixed cost and the cost of a step, and so how many fit into the time.
    probe, fixed, _ = timed(steps={"operator": _PROBE_STEPS})
    more = max(0, seconds - fixed) / step_seconds(probe.operator, Stopwatch())[1]
    return timed(steps={"operator": _PROBE_STEPS + round(more)})


def _our_error(model: Model, space: Space, test: Batch) -> float:
    arrays = pair_arrays(space, test)
    inputs: dict[str, Any] = {
        name: Samples(arrays.get(f"{name}_{POINTS}", arrays[POINTS])[0], arrays[name])
        for name in model.problem.inputs
    }
    values = model.solve(finetune=False, **inputs)(arrays[POINTS][0])
    return float(relative_errors(values, arrays["u"]).mean())
