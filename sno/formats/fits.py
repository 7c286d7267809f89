"""Readings beside the function that was fitted to them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_MOST_CURVES = 10

Fit = tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]  # points, readings, the function


def plot_fit(
    coordinates: Sequence[str], fits: Mapping[str, Fit], noise: Mapping[str, float], title: str
) -> Figure:
    """A row for each quantity: the fit, and its residuals within a band of twice the noise."""
    figure = Figure(figsize=(10, 3.2 * len(fits) + 0.3), layout="constrained")
    figure.suptitle(title)
    rows = figure.subplots(len(fits), 2, squeeze=False)
    for (name, (points, readings, function)), (left, right) in zip(fits.items(), rows, strict=True):
        # Curves run along the coordinate with the most values, one for each value of the others.
        column = int(np.argmax([len(np.unique(line)) for line in points.T]))
        stations, owners = np.unique(np.delete(points, column, 1), axis=0, return_inverse=True)
        fitted, owners = function(points), owners.ravel()
        if len(stations) > min(_MOST_CURVES, len(points) / 2):
            along, label, colours = fitted, f"fitted {name}", ["C0"] * len(points)
            left.axline((fitted[0], fitted[0]), slope=1, color="0.3", linewidth=1)
        else:
            along, label, colours = points[:, column], coordinates[column], [f"C{i}" for i in owners]
            _curves(left, coordinates, column, stations, np.linspace(along.min(), along.max(), 300), function)
        left.scatter(along, readings, 12, colours)
        left.set(xlabel=label, ylabel=name)
        right.axhspan(-2 * noise[name], 2 * noise[name], color="0.92", zorder=0)
        right.axhline(0, color="0.3", linewidth=1)
        right.scatter(along, readings - fitted, 12, colours)
        right.set(xlabel=label, ylabel="measured - fitted")
    return figure


def _curves(
    panel: Axes,
    coordinates: Sequence[str],
    column: int,
    stations: np.ndarray,
    line: np.ndarray,
    function: Callable[[np.ndarray], np.ndarray],
) -> None:
    others = [name for index, name in enumerate(coordinates) if index != column]
    for number, station in enumerate(stations):
        label = ", ".join(f"{name} = {value:.4g}" for name, value in zip(others, station, strict=True))
        points = np.insert(np.tile(station, (len(line), 1)), column, line, axis=1)
        panel.plot(line, function(points), color=f"C{number}", linewidth=1.2, label=label)
    if others:
        panel.legend(fontsize="small", frameon=False)
