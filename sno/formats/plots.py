"""Pictures of fields and of the prior. Figures are built directly: no display, no pyplot state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from sno.errors import SnoError
from sno.formats.views import Region, View, interpolant, views_of
from sno.formats.write import atomic_path, check_writable

__all__ = ["Region", "check_picture", "interpolant", "plot_field", "plot_prior", "save_figure"]

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_THINNEST = 2.5  # a thinner shape gets margins, which leave room for the ticks and the colour bar

Function = Callable[[np.ndarray], np.ndarray]  # points (n, d) -> values (n,) or (batch, n)


def plot_field(
    region: Region,
    prediction: Function,
    reference: Function | None = None,
    title: str = "",
    name: str = "u",
    reference_name: str = "reference",
) -> Figure:
    """The prediction, alone or beside the reference and the error, in the view that suits the region.

    Of a batch, the first few curves or the first field are drawn. NaN is left blank.
    """
    views, name, reference_name = views_of(region), _literal(name), _literal(reference_name)
    predicted = [view.evaluate(prediction) for view in views]
    exact = [view.evaluate(reference) for view in views] if reference else None
    if len(views[0].axes) == 1:
        figure = _curves(views[0], predicted[0], exact[0] if exact else None, name, reference_name)
    else:
        figure = _maps(
            views, [values[0] for values in predicted], exact and [v[0] for v in exact], name, reference_name
        )
    if title:
        figure.suptitle(_literal(title))
    return figure


def plot_prior(region: Region, draws: Function, kernel: Function | None = None, title: str = "") -> Figure:
    """A few draws of the prior, and their correlation along each coordinate.

    `draws` gives the same (batch, n) functions on every call; a few hundred make a smooth estimate.
    `kernel` maps offsets (n, d) to the covariance (n,) that the prior should have.
    """
    view = views_of(region)[-1]
    values = view.evaluate(draws)
    if len(view.axes) == 1:
        figure, panels = _panels(1, 2, (4.6, 3.2))
        panels[0, 0].plot(view.vectors[0], values.T, linewidth=1.4)
        _style_curves(panels[0, 0], view.axes[0], "u", "draws")
    else:
        shown = values[:3]
        figure, panels = _panels(1, len(shown) + 1, (3.5, 3.1))
        for index, (panel, draw) in enumerate(zip(panels[0], shown, strict=False)):
            _colour_bar(figure, _map(panel, view, draw, _scale([draw]), f"draw {index + 1}"), [panel])
    _correlations(panels[0, -1], region, draws, kernel)
    if title:
        figure.suptitle(_literal(title))
    return figure


def check_picture(path: str | Path) -> None:
    """Refuse, before any work is done, a path that `save_figure` could not write."""
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise SnoError(
            f"{path}: the suffix chooses the picture's format. Use one of {', '.join(PICTURE_SUFFIXES)}."
        )
    check_writable(path)


def save_figure(figure: Figure, path: str | Path, dpi: int = 130) -> None:
    check_picture(path)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=dpi, bbox_inches="tight")


def _literal(text: str) -> str:
    """Matplotlib would parse what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _curves(
    view: View, predicted: np.ndarray, exact: np.ndarray | None, name: str, exact_name: str
) -> Figure:
    figure, panels = _panels(1, 1, (6.0, 3.6)) if exact is None else _panels(1, 2, (4.8, 3.2))
    (axis,), (x,) = view.axes, view.vectors
    for index, curve in enumerate(predicted):
        label = str(index) if exact is None else "prediction" if index == 0 else None
        panels[0, 0].plot(x, curve, linewidth=2.2, label=label)
    _style_curves(panels[0, 0], axis, name, "")
    if exact is not None:
        for index, curve in enumerate(exact):
            panels[0, 0].plot(x, curve, "k--", linewidth=1, label=None if index else exact_name)
        panels[0, 0].legend(frameon=False)
        panels[0, 1].plot(x, (predicted - exact).T, linewidth=1.2)
        _style_curves(panels[0, 1], axis, "", f"prediction − {exact_name}")
    elif len(predicted) > 1:
        figure.legend(title="instance", frameon=False, loc="outside right center")
    return figure


def _style_curves(panel: Axes, x_label: str, y_label: str, title: str) -> None:
    panel.set(xlabel=x_label, ylabel=y_label)
    panel.set_title(title, fontsize=11)
    panel.margins(x=0)
    panel.locator_params(nbins=5)
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)
    panel.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)


def _maps(
    views: list[View], predicted: list[np.ndarray], exact: list[np.ndarray] | None, name: str, exact_name: str
) -> Figure:
    scale = _scale(predicted + (exact or []))
    quantities = [(name if exact is None else "prediction", predicted, scale)]
    if exact:
        errors = [ours - theirs for ours, theirs in zip(predicted, exact, strict=True)]
        quantities += [(exact_name, exact, scale), ("error", errors, _scale(errors, "PuOr_r"))]

    # Slices run along a row, and so do the quantities of a single view, unless it is a long strip.
    if views[0].is_strip:
        figure, panels = _panels(len(quantities), len(views), (10.0, 2.0 if exact else 2.8))
    elif len(views) > 1:
        figure, panels = _panels(len(quantities), len(views), (3.3, 2.7))
    else:
        figure, panels = _panels(1, len(quantities), (3.9, 3.0) if exact else (5.4, 4.2))
        panels = panels.T
    for row, (label, fields, scale) in zip(panels, quantities, strict=True):
        for panel, view, values in zip(row, views, fields, strict=True):
            image = _map(panel, view, values, scale, label)
        _colour_bar(figure, image, row)
    return figure


@dataclass(frozen=True)
class _Scale:
    colours: str
    norm: Normalize


def _scale(fields: Sequence[np.ndarray], diverging: str | None = None) -> _Scale:
    """Centred on zero where the sign changes, so that white is zero."""
    values = np.concatenate([values[np.isfinite(values)] for values in fields])
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(-low, high)
    if diverging or min(-low, high) >= 0.1 * size:
        return _Scale(diverging or "RdBu_r", Normalize(-size or -1.0, size or 1.0))
    margin = 0.05 * size if high - low < 1e-9 * size else 0.0
    return _Scale("viridis", Normalize(low - margin, high + margin))


def _map(panel: Axes, view: View, values: np.ndarray, scale: _Scale, label: str) -> ScalarMappable:
    x, y = view.vectors
    half_x, half_y = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    image = panel.imshow(
        view.extended(values).T,
        cmap=scale.colours,
        norm=scale.norm,
        origin="lower",
        extent=(x[0] - half_x, x[-1] + half_x, y[0] - half_y, y[-1] + half_y),
        aspect="equal" if view.is_to_scale else "auto",
        interpolation="bilinear",
    )
    panel.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=view.axes[0], ylabel=view.axes[1])
    if view.outline is not None:
        for limits, own, other in ((panel.set_xlim, x, y), (panel.set_ylim, y, x)):
            if (margin := (np.ptp(other) / _THINNEST - np.ptp(own)) / 2) > 0:
                limits(own[0] - margin, own[-1] + margin)
        border = Polygon(view.outline, fill=False, edgecolor="0.15", linewidth=1, clip_on=False)
        image.set_clip_path(panel.add_patch(border))
        panel.spines[["top", "right"]].set_visible(False)
        panel.spines[["left", "bottom"]].set_position(("outward", 6))
    panel.set_title(
        ", ".join(filter(None, [label, view.caption])), fontsize=11 if len(view.caption) < 20 else 9
    )
    panel.xaxis.set_major_locator(MaxNLocator(8 if view.is_strip else 4, steps=[1, 2, 5, 10]))
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return image


def _colour_bar(figure: Figure, image: ScalarMappable, panels: Sequence[Axes]) -> None:
    last = panels[-1]
    bar = figure.colorbar(
        image, cax=last.inset_axes((1.015, 0, 0.015, 1) if _is_wide(last) else (1.05, 0, 0.05, 1))
    )
    bar.ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.tick_params(labelsize=9)


def _is_wide(panel: Axes) -> bool:
    return panel.bbox.width > 2.5 * panel.bbox.height


def _correlations(panel: Axes, region: Region, draws: Function, kernel: Function | None) -> None:
    """The correlation of u at the centre with u further along each axis."""
    low, high = np.array(list(region.extent().values())).T
    fraction = np.linspace(0, 0.49, 50)
    for axis, name in enumerate(region.bounds):
        offsets = np.outer(fraction, np.eye(len(low))[axis] * (high - low))
        values = np.atleast_2d(draws((low + high) / 2 + offsets))
        with np.errstate(invalid="ignore"):
            correlation = (values[:, :1] * values).mean(0) / np.sqrt(
                (values[:, 0] ** 2).mean() * (values**2).mean(0)
            )
        panel.plot(fraction, correlation, linewidth=2, label=f"draws, along {name}")
        if kernel:
            covariance = kernel(offsets)
            label = "kernel" if axis == len(low) - 1 else None
            panel.plot(fraction, covariance / covariance[0], "k--", linewidth=1, label=label)
    _style_curves(panel, "distance / side of the domain", "", "correlation")
    panel.legend(frameon=False, fontsize=8)
