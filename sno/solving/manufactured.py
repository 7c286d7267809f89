"""Errors on the sampler's own exact pairs, for problems that have no independent reference."""

import numpy as np
import torch

from sno.models.metrics import relative_l2
from sno.sampling.sampler import Sampler
from sno.solving.marching import chunks
from sno.solving.model import Model


def manufactured_errors(model: Model, count: int, seed: int) -> dict[str, np.ndarray]:
    """Relative L2 errors per instance on the model's grid: `linear`, `zero_shot` and `finetuned`."""
    operator, generator = model.operator, torch.Generator().manual_seed(seed)
    sampler = Sampler(operator.space, dtype=torch.float64)
    paths = {"linear": (model.linear_only(), False), "zero_shot": (model, False), "finetuned": (model, True)}
    errors: dict[str, list[torch.Tensor]] = {name: [] for name in paths}
    for rows in chunks(operator, count):
        batch = sampler.draw(len(range(count)[rows]), generator)
        for name, (path, finetune) in paths.items():
            values = operator.basis.values(path.coefficients(batch.instance.to(operator.device), finetune))
            errors[name].append(relative_l2(values.cpu().double(), batch.u, operator.space.weights))
    return {name: torch.cat(parts).numpy() for name, parts in errors.items()}
