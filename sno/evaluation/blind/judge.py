"""Solves a generated problem as a user would, and sets each answer's error beside the model's verdict."""

import math
import time
from typing import Any

import numpy as np
import torch

from sno.errors import SnoError
from sno.evaluation.blind.families import generate
from sno.evaluation.rows import relative_errors
from sno.evaluation.stress.verdicts import FINETUNING
from sno.solving.model import Model
from sno.training.distilling import Distiller
from sno.training.quick import calibrated


def quick_model(config: dict[str, Any], device: str | torch.device = "cpu") -> Model:
    """A basis and a linear path, and a distilled model if the config asks. The network is untrained."""
    model = Model(calibrated(config).requires_grad_(False).eval().to(device))
    if config.get("distill"):
        model.distilled = Distiller(model.operator, config["tolerance"]).run().distilled
    return model


def errors_of(values: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per instance, for its worst unknown: the relative L2 error, and how far it is off.

    Both arrays are (instances, n[, unknowns]). A reference's variation about its mean is never more than
    its norm, so the error against the variation is the larger of the two.
    """
    values, reference = (np.moveaxis(np.atleast_3d(array), -1, 0) for array in (values, reference))
    means = reference.mean(-1, keepdims=True)
    plain, off = (
        np.max(list(map(relative_errors, values - base, reference - base)), axis=0) for base in (0, means)
    )
    return plain, off


def judge(seed: int, device: str | torch.device = "cpu") -> dict[str, Any]:
    """One problem's figures, ready for JSON. A figure that is not finite is None."""
    began = time.process_time()
    family, trial = generate(seed)
    points = trial.points(np.random.default_rng([seed, 1]))
    reference = trial.answer(*points.T)
    known = np.isfinite(reference).reshape(len(reference), -1).all(1)
    row: dict[str, Any] = {"family": family, "seed": seed, "config": trial.config, "until": trial.until}
    row |= {"without_reference": int((~known).sum()), "answers": [], "warnings": {}, "refused": {}}
    model = None
    for way, finetune in FINETUNING.items():
        try:
            model = model or quick_model(trial.config, device)
            solution = model.solve(finetune=finetune, until=trial.until, **trial.inputs)
            error, off = errors_of(solution(points), reference)
            figures = {"error": error, "off": off, "estimate": solution.error_estimate}
            row["warnings"][way] = solution.warnings
        except SnoError as refusal:
            row["refused"][way] = str(refusal)
            continue
        row["answers"] += [
            {"way": way, "instance": index, "trusted": bool(solution.trusted[index])}
            | {name: _finite(values[index]) for name, values in figures.items()}
            for index in np.flatnonzero(known).tolist()
        ]
    return row | {"cpu_seconds": time.process_time() - began}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
