"""Prediction, reference and error for the first instance of a row."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sno.evaluation.report import WAYS, percent
from sno.evaluation.rows import Figures, Row
from sno.formats.plots import plot_fields, save_figure
from sno.problem.vectors import velocity_of

if TYPE_CHECKING:
    from sno.solving.model import Model


def picture_paths(folder: Path, name: str) -> dict[str, Path]:
    return {way: folder / f"{name}_{way}.png" for way in ("zero_shot", "finetuned")}


def draw_pictures(model: "Model", row: Row, paths: dict[str, Path]) -> None:
    instances = row.take(slice(0, 1))
    for way, path in paths.items():
        solution = instances.solve(model, way == "finetuned", row.until)
        values = instances.values_of(solution)
        title = f"{model.name}, {row.name}: {WAYS[way]}, error {percent(instances.errors(values).max())}"
        names, known, velocity = instances.parts or (instances.label or model.problem.unknowns[0],), None, {}
        if isinstance(instances, Figures):
            shown = {instances.pictured: solution[instances.pictured]}
            velocity = {x: solution[name] for x, name in velocity_of(model.problem).items()}
        elif instances.anywhere:
            shown, known = {names[0]: solution}, {names[0]: instances.anywhere}
        else:
            # Both are interpolated alike, so that the error shown is the one measured.
            shown, known = (
                dict(
                    zip(
                        names,
                        map(instances.interpolant, np.moveaxis(x, -1, 0) if instances.parts else [x]),
                        strict=True,
                    )
                )
                for x in (values[0], instances.reference[0])
            )
        save_figure(plot_fields(solution.region, shown, known, title, velocity=velocity), path)
