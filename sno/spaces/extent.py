"""The part of space and time that some instances cover, for those who read inputs or draw answers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch

from sno.problem.domain import RIM, TIME, Domain, Place
from sno.problem.part import Part
from sno.spaces.outline import Outline

if TYPE_CHECKING:
    from sno.formats.views import Region

_WELL_WITHIN = 0.99
_LONG = 3  # windows


@dataclass(frozen=True)
class Extent:
    domain: Domain
    until: float | None = None
    outline: Outline | None = None

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """In time at least the trained window, which inputs have to cover."""
        bounds = dict(self.domain.bounds)
        if self.until is not None and TIME in bounds:
            bounds[TIME] = (bounds[TIME][0], max(self.until, bounds[TIME][1]))
        return bounds

    @property
    def fills_box(self) -> bool:
        """Whether a grid over `bounds` lies in the domain."""
        return not self.domain.curved

    @property
    def plane(self) -> tuple[str, ...]:
        """The coordinates whose range is that of an instance's outline."""
        return self.domain.star

    @property
    def plane_columns(self) -> list[int]:
        return [self.domain.coordinates.index(name) for name in self.plane]

    def is_closed(self, place: Place | None) -> bool:
        """Whether the place is a closed curve or surface, and so no slice of a grid."""
        return place == RIM or (isinstance(place, Part) and not place.planes())

    def boxes(self) -> np.ndarray:
        """The lower and upper corners of the domain or of each shape: (2, 1 or batch, d)."""
        boxes = np.array(list(self.bounds.values()), float).T[:, None]
        if self.outline is not None:
            vertices = self.outline.vertices.detach().numpy()
            boxes = boxes.repeat(len(vertices), 1)
            boxes[..., self.plane_columns] = vertices.min(1), vertices.max(1)
        return boxes

    def well_within(self, points: np.ndarray) -> np.ndarray:
        """Which of the (n, d) points are clear of a curved boundary, on the inside of any instance's."""
        if self.domain.geometry:  # only its mesh knows, and a gap then counts against the samples' density
            return np.zeros(len(points), bool)
        own = torch.from_numpy(points[:, [self.domain.coordinates.index(x) for x in self.domain.curved]])
        if self.outline is None:
            return (own.norm(dim=1) < _WELL_WITHIN).numpy()
        x, y = (own - self.outline.centre.detach()[:, None]).unbind(-1)
        radii = self.outline.radii(torch.atan2(y, x) % (2 * torch.pi))
        return (x.hypot(y) < _WELL_WITHIN * radii).any(0).numpy()

    def region(self, vertices: np.ndarray | None = None) -> "Region":
        """What a picture of one instance shows. `vertices` is its outline, (n, 2)."""
        from sno.formats.views import Region  # matplotlib is slow to import

        bounds, long = dict(self.domain.bounds), False
        if self.until is not None and TIME in bounds:
            start, end = bounds[TIME]
            bounds[TIME], long = (start, self.until), self.until - start > _LONG * (end - start)
        return Region(bounds, self.domain.ball, vertices, long, self.plane)
