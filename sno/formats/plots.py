"""Pictures of fields and of the prior. Figures are built directly: no display, no pyplot state."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib.path
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.ticker import MaxNLocator

from sno.errors import SnoError
from sno.formats.views import Region, View, interpolant, views_of
from sno.formats.write import atomic_path, check_writable

__all__ = ["Region", "check_picture", "interpolant", "plot_field", "plot_fields", "plot_prior", "save_figure"]

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_COLUMNS = 3
_PEAK = 4  # values that span so many times the range of nearly all the others are cut off
_THINNEST = 2.5  # a thinner shape gets margins, which leave room for the ticks and the colour bar
_THINNEST_ROW = 8  # the same for a long one that has a row to itself

Function = Callable[[np.ndarray], np.ndarray]  # points (n, d) -> values (n,) or (batch, n)


def plot_field(
    region: Region,
    prediction: Function,
    reference: Function | None = None,
    title: str = "",
    name: str = "u",
    reference_name: str = "reference",
) -> Figure:
    """The prediction, alone or beside the reference and the error."""
    references = {name: reference} if reference else None
    return plot_fields(region, {name: prediction}, references, title, reference_name)


def plot_fields(
    region: Region,
    predictions: Mapping[str, Function],
    references: Mapping[str, Function] | None = None,
    title: str = "",
    reference_name: str = "reference",
    notes: Mapping[str, str] | None = None,
    velocity: Mapping[str, Function] | None = None,
) -> Figure:
    """The same for several fields, in the view that suits the region.

    Of a batch, the first few curves or the first field are drawn. NaN is left blank. A field's note goes
    under its name. `velocity` has a flow's component along each coordinate, for streamlines.
    """
    views = views_of(region)
    shown = [
        _Shown(
            _literal(name),
            (notes or {}).get(name, ""),
            [view.evaluate(prediction) for view in views],
            [view.evaluate(references[name]) for view in views] if references else [],
        )
        for name, prediction in predictions.items()
    ]
    if len(views[0].axes) == 1:
        figure = _curves(views[0], shown, _literal(reference_name))
    else:
        figure = _maps(views, shown, _literal(reference_name), velocity or {})
    if title:
        figure.suptitle(_literal(title))
    return figure


def plot_prior(
    region: Region, draws: Function, kernel: Function | None = None, title: str = "", name: str = "u"
) -> Figure:
    """A few draws of the prior, and their correlation along each coordinate.

    `draws` gives the same (batch, n) functions on every call; a few hundred make a smooth estimate.
    `kernel` maps offsets (n, d) to the covariance (n,) that the prior should have.
    """
    view = views_of(region)[-1]
    values = view.evaluate(draws)
    if len(view.axes) == 1:
        figure, panels = _panels(1, 2, (4.6, 3.2))
        panels[0, 0].plot(view.vectors[0], values.T, linewidth=1.4)
        _style_curves(panels[0, 0], view.axes[0], name, "draws")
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


def _wrapped(count: int, size: tuple[float, float]) -> tuple[Figure, np.ndarray]:
    """Panels (count, 1), in rows of about equal length."""
    rows = math.ceil(count / _COLUMNS)
    figure, panels = _panels(rows, math.ceil(count / rows), size)
    for unused in panels.ravel()[count:]:
        unused.remove()
    return figure, panels.reshape(-1, 1)[:count]


@dataclass(frozen=True)
class _Shown:
    name: str
    note: str
    predicted: list[np.ndarray]  # per view, (batch, *pixels)
    exact: list[np.ndarray]  # the same, or none


def _curves(view: View, shown: list[_Shown], exact_name: str) -> Figure:
    count, (axis,), (x,) = len(shown), view.axes, view.vectors
    alone = (6.0, 3.6) if count == 1 else (4.2, 3.2)
    figure, panels = _panels(count, 2, (4.8, 3.2)) if shown[0].exact else _wrapped(count, alone)
    for row, one in zip(panels, shown, strict=True):
        for index, curve in enumerate(one.predicted[0]):
            label = str(index) if not one.exact else "prediction" if index == 0 else None
            row[0].plot(x, curve, linewidth=2.2, label=label)
        _style_curves(row[0], axis, one.name, one.note)
        if one.exact:
            for index, curve in enumerate(one.exact[0]):
                row[0].plot(x, curve, "k--", linewidth=1, label=None if index else exact_name)
            row[0].legend(frameon=False)
            row[1].plot(x, (one.predicted[0] - one.exact[0]).T, linewidth=1.2)
            _style_curves(row[1], axis, "", f"prediction − {exact_name}")
    if not shown[0].exact and len(lines := list(panels[0, 0].lines)) > 1:
        figure.legend(handles=lines, title="instance", frameon=False, loc="outside right center")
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
    views: list[View], shown: list[_Shown], exact_name: str, velocity: Mapping[str, Function]
) -> Figure:
    quantities, compared = [], bool(shown[0].exact)
    for one in shown:
        predicted, exact = ([values[0] for values in batches] for batches in (one.predicted, one.exact))
        scale, prefix = _scale(predicted + exact), f"{one.name}: " * (len(shown) > 1)
        quantities.append((f"{prefix}prediction" if compared else one.name, one.note, predicted, scale))
        if compared:
            errors = [ours - theirs for ours, theirs in zip(predicted, exact, strict=True)]
            quantities.append((prefix + exact_name, "", exact, scale))
            quantities.append((f"{prefix}error", "", errors, _scale(errors, "PuOr_r")))
    flows = []
    if not compared and set(views[0].axes) <= velocity.keys():
        flows = [np.array([view.evaluate(velocity[axis])[0] for axis in view.axes]) for view in views]
        speeds = [np.hypot(*flow) for flow in flows]
        quantities.append(("speed and streamlines", "", speeds, _scale(speeds)))

    # Slices run along a row, and so do the quantities of a single view, unless that is long.
    length = float(np.divide(*map(np.ptp, views[0].vectors))) if views[0].loops else 1.0
    thinnest = _THINNEST_ROW if len(views) == 1 and length > _THINNEST else _THINNEST
    if thinnest == _THINNEST_ROW:
        figure, panels = _panels(len(quantities), 1, (8.5, 7 / min(length, thinnest) + 1.1))
    elif views[0].is_strip:
        figure, panels = _panels(len(quantities), len(views), (10.0, 2.0 if compared else 2.8))
    elif len(views) > 1:
        figure, panels = _panels(len(quantities), len(views), (3.3, 2.7))
    else:
        figure, panels = _wrapped(len(quantities), (4.1, 3.2) if len(quantities) > 1 else (5.4, 4.2))
    for row, (label, note, fields, scale) in zip(panels, quantities, strict=True):
        for panel, view, values in zip(row, views, fields, strict=True):
            image = _map(panel, view, values, scale, label, note if panel is row[0] else "", thinnest)
        _colour_bar(figure, image, row)
    for panel, view, flow in zip(panels[-1], views, flows, strict=False):
        if np.nan_to_num(flow).any():
            density = np.clip([2 * length, 2 / length], 0.3, 1)  # fewer lines across a thin shape
            panel.streamplot(
                *view.vectors, *flow.transpose(0, 2, 1), density, color="w", linewidth=0.7, arrowsize=0.7
            )
    return figure


@dataclass(frozen=True)
class _Scale:
    colours: str
    norm: Normalize


def _scale(fields: Sequence[np.ndarray], diverging: str | None = None) -> _Scale:
    """Centred on zero where the sign changes, so that white is zero."""
    values = np.concatenate([values[np.isfinite(values)] for values in fields])
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    if values.size and not diverging:  # such as a pressure in a corner, which would leave one flat colour
        most = np.quantile(values, [0.005, 0.995])
        low, high = most if 0.01 * (high - low) < _PEAK * np.ptp(most) < high - low else (low, high)
    size = max(-low, high)
    if diverging or min(-low, high) >= 0.1 * size:
        return _Scale(diverging or "RdBu_r", Normalize(-size or -1.0, size or 1.0))
    margin = 0.05 * size if high - low < 1e-9 * size else 0.0
    return _Scale("viridis", Normalize(low - margin, high + margin))


def _map(
    panel: Axes,
    view: View,
    values: np.ndarray,
    scale: _Scale,
    label: str,
    note: str = "",
    thinnest: float = _THINNEST,
) -> ScalarMappable:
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
    if view.loops:
        for limits, own, other in ((panel.set_xlim, x, y), (panel.set_ylim, y, x)):
            if (margin := (np.ptp(other) / thinnest - np.ptp(own)) / 2) > 0:
                limits(own[0] - margin, own[-1] + margin)
        lines = (matplotlib.path.Path(np.vstack([loop, loop[:1]]), closed=True) for loop in view.loops)
        border = PathPatch(
            matplotlib.path.Path.make_compound_path(*lines),
            fill=False,
            edgecolor="0.15",
            linewidth=1,
            clip_on=False,
        )
        image.set_clip_path(panel.add_patch(border))
        panel.spines[["top", "right"]].set_visible(False)
        panel.spines[["left", "bottom"]].set_position(("outward", 6))
    heading = ", ".join(filter(None, [label, view.caption]))
    panel.set_title("\n".join(filter(None, [heading, note])), fontsize=11 if len(view.caption) < 20 else 9)
    panel.xaxis.set_major_locator(MaxNLocator(8 if view.is_strip else 4, steps=[1, 2, 5, 10]))
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return image


def _colour_bar(figure: Figure, image: ScalarMappable, panels: Sequence[Axes]) -> None:
    last, (low, high) = panels[-1], image.get_clim()
    drawn = np.ma.masked_invalid(np.hstack([np.ravel(np.asarray(x.images[0].get_array())) for x in panels]))
    is_cut = drawn.count() and (drawn.min() < low or drawn.max() > high)
    bar = figure.colorbar(
        image,
        extend="both" if is_cut else "neither",
        cax=last.inset_axes((1.015, 0, 0.015, 1) if _is_wide(last) else (1.05, 0, 0.05, 1)),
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
