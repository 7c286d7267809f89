"""A picture of a shape with its named places and regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

_VIEWS = ((25, -60), (-25, 120))  # elevation and azimuth: from above, and from below and behind


@dataclass(frozen=True)
class Drawing:
    """Straight pieces, each (corners, d). A group has a flag for each face or for each cell."""

    coordinates: Sequence[str]
    faces: np.ndarray  # of the boundary
    cells: np.ndarray  # in 3-D the faces again, each for the cell behind it
    places: Mapping[str, Mapping[str, np.ndarray]]  # by the title of a panel, and then by name
    regions: Mapping[str, np.ndarray]


def plot_shape(drawing: Drawing, title: str) -> Figure:
    """A panel for each set of places, and one for the regions."""
    corners = drawing.faces.reshape(-1, len(drawing.coordinates))
    panels = [(name, drawing.faces, groups) for name, groups in drawing.places.items() if groups]
    panels += [("regions", drawing.cells, drawing.regions)] * (len(drawing.regions) > 1)
    sides, solid = np.ptp(corners, axis=0), len(drawing.coordinates) == 3
    height = 3.6 if solid else np.clip(6 * sides[1] / sides[0], 1, 3.2) + 0.8
    figure = Figure(figsize=(9.5, height * len(panels) + 0.4), layout="constrained")
    for row, (name, pieces, groups) in enumerate(panels):
        labels, colours = _coloured(groups, len(pieces), pale=name == "regions")
        for column, view in enumerate(_VIEWS if solid else _VIEWS[:1]):
            place = len(panels), 1 + solid, (1 + solid) * row + column + 1
            panel: Any = figure.add_subplot(*place, projection="3d" if solid else None)
            if solid:
                panel.add_collection3d(
                    Poly3DCollection(pieces, facecolors=colours, shade=True, antialiased=False)
                )
                panel.set(
                    **dict(zip(("xlim", "ylim", "zlim"), np.c_[corners.min(0), corners.max(0)], strict=True))
                )
                panel.set(box_aspect=sides, zlabel=drawing.coordinates[2])
                panel.view_init(*view)
            else:
                filled = colours if pieces is drawing.cells else "0.93"
                panel.add_collection(PolyCollection([*drawing.cells], facecolors=filled, edgecolors="face"))
                lines = (
                    {"colors": "0.2", "linewidths": 1}
                    if pieces is drawing.cells
                    else {"colors": colours, "linewidths": 3.5}
                )
                panel.add_collection(LineCollection(drawing.faces, capstyle="round", **lines))  # type: ignore[arg-type]
                panel.autoscale()
                panel.set_aspect("equal")
            panel.set(xlabel=drawing.coordinates[0], ylabel=drawing.coordinates[1], title=name * (not column))
            panel.locator_params(nbins=4)
        handles = [Patch(color=colour, label=label.replace("$", r"\$")) for label, colour in labels.items()]
        panel.legend(
            handles=handles, loc="center left", bbox_to_anchor=(1.15 if solid else 1.01, 0.5), frameon=False
        )
    figure.suptitle(title.replace("$", r"\$"))
    return figure


def _coloured(groups: Mapping[str, np.ndarray], count: int, pale: bool) -> tuple[dict[str, Any], np.ndarray]:
    """Pieces in the same groups share a colour, and its label names them all."""
    kinds, which = np.unique(np.reshape(list(groups.values()), (-1, count)).T, axis=0, return_inverse=True)
    palette = matplotlib.colormaps[
        "Pastel1" if pale and len(kinds) < 9 else "tab10" if len(kinds) < 11 else "tab20"
    ]
    colours = np.array(
        [
            palette((len(kinds) - 1 - n) % palette.N) if own.any() else (0.8, 0.8, 0.8, 1)
            for n, own in enumerate(kinds)
        ]
    )
    names = (
        ", ".join(name for name, held in zip(groups, own, strict=True) if held) or "none" for own in kinds
    )
    return dict(list(zip(names, colours, strict=True))[::-1]), colours[which.ravel()]
