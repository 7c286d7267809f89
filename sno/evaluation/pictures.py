"""Prediction, reference and error for the first instance of a row."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import NdBSpline, RBFInterpolator, make_interp_spline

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
        solution = model.solve(finetune=way == "finetuned", until=row.until, **instances.inputs)
        values = instances.values_of(solution)
        error = relative_errors(values, instances.reference, instances.weights)[0]
        if instances.anywhere:
            fields = solution, instances.anywhere
        else:
            # Both are interpolated alike, so that the error shown is the one measured.
            fields = _interpolant(instances, values[0]), _interpolant(instances, instances.reference[0])
        title = f"{model.name}, {row.name}: {WAYS[way]}, error {percent(error)}"
        save_figure(plot_field(region, *fields, title=title), path)


def _region(model: "Model", instances: Instances, until: float | None) -> Region:
    domain, geometry = model.problem.domain, instances.inputs.get("geometry")
    bounds = domain.bounds | ({"t": (domain.bounds["t"][0], until)} if until else {})
    outline = None if geometry is None else np.reshape(geometry, (-1, 2))
    return Region(bounds, domain.ball, outline, long=bool(until))


def _interpolant(instances: Instances, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    if not np.isfinite(values).all():
        return lambda points: np.full(len(points), np.nan)
    if instances.grid is None:
        return RBFInterpolator(np.reshape(instances.points, (len(values), -1)), values)
    knots = []
    for axis, nodes in enumerate(instances.grid.values()):
        spline = make_interp_spline(nodes, values, axis=axis)
        values = np.moveaxis(spline.c, 0, axis)
        knots.append(spline.t)
    return NdBSpline(tuple(knots), values, 3)
