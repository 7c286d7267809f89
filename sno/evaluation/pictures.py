"""Prediction, reference and error for the first instance of a row."""

from pathlib import Path
from typing import TYPE_CHECKING

from sno.evaluation.report import WAYS, percent
from sno.evaluation.rows import Instances, Row, relative_errors
from sno.formats.plots import Region, plot_field, save_figure

if TYPE_CHECKING:
    from sno.solving.model import Model


def picture_paths(folder: Path, name: str) -> dict[str, Path]:
    return {way: folder / f"{name}_{way}.png" for way in ("zero_shot", "finetuned")}


def draw_pictures(model: "Model", row: Row, paths: dict[str, Path]) -> None:
    instances = row.take(slice(0, 1))
    region = _region(model, instances, row.until)
    for way, path in paths.items():
        solution = instances.solve(model, way == "finetuned", row.until)
        values = instances.values_of(solution)
        error = relative_errors(values, instances.reference, instances.weights)[0]
        if instances.anywhere:
            fields = solution, instances.anywhere
        else:
            # Both are interpolated alike, so that the error shown is the one measured.
            fields = instances.interpolant(values[0]), instances.interpolant(instances.reference[0])
        title = f"{model.name}, {row.name}: {WAYS[way]}, error {percent(error)}"
        save_figure(plot_field(region, *fields, title=title), path)


def _region(model: "Model", instances: Instances, until: float | None) -> Region:
    domain = model.problem.domain
    bounds = domain.bounds | ({"t": (domain.bounds["t"][0], until)} if until else {})
    return Region(bounds, domain.ball, instances.outline(), long=bool(until))
