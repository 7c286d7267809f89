"""Prediction, reference and error for the first instance of a row."""

from pathlib import Path
from typing import TYPE_CHECKING

from sno.evaluation.report import WAYS, percent
from sno.evaluation.rows import Figures, Instances, Row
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
        errors, reference, name = instances.errors(values)[:, 0], instances.reference, "u"
        if instances.parts:
            worst = errors.argmax()
            values, reference, name = values[..., worst], reference[..., worst], instances.parts[worst]
        title = f"{model.name}, {row.name}: {WAYS[way]}, error {percent(errors.max())}"
        if isinstance(instances, Figures):
            name = instances.pictured
            shown, known = solution[name], None
        elif instances.anywhere:
            shown, known = solution, instances.anywhere
        else:
            # Both are interpolated alike, so that the error shown is the one measured.
            shown, known = instances.interpolant(values[0]), instances.interpolant(reference[0])
        save_figure(plot_field(region, shown, known, title=title, name=name), path)


def _region(model: "Model", instances: Instances, until: float | None) -> Region:
    domain = model.problem.domain
    bounds = domain.bounds | ({"t": (domain.bounds["t"][0], until)} if until else {})
    return Region(bounds, domain.ball, instances.outline(), long=bool(until))
