"""Where samples are read, and the coordinates that they are given in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sno.spaces.outline import Outline

SAME_PLANE = 2e-4  # of a coordinate's length; pi written as 3.142 is still on the face
JITTER = 1e-6  # of a coordinate's length; covers float32


@dataclass(frozen=True)
class Coordinate:
    name: str
    length: float
    period: float | None


@dataclass(frozen=True)
class Sites:
    points: Tensor  # (1 or batch, q, d) float64, physical coordinates in the domain's order
    axes: tuple[np.ndarray, ...] | None = None  # set when `points` is the C-order grid of these d axes
    outline: Outline | None = None  # set when the sites lie on a star's boundary
    plane: tuple[int, int] | None = None  # the columns of a star's two coordinates

    def column(self, index: int) -> np.ndarray:
        """The values that one coordinate takes."""
        if self.axes is not None:
            return np.asarray(self.axes[index], np.float64)
        return self.points[..., index].detach().cpu().numpy().ravel()

    def instances(self, rows: slice) -> "Sites":
        """The sites of some instances; shared sites serve them all."""
        points = self.points[rows] if len(self.points) > 1 else self.points
        outline = self.outline[rows] if self.outline is not None and len(self.outline) > 1 else self.outline
        return replace(self, points=points, outline=outline)

    def project(self, columns: Sequence[int]) -> "Sites":
        """The sites in some coordinates only. A grid shrinks to the grid of those axes."""
        columns = list(columns)
        if self.axes is not None:
            axes = tuple(self.column(index) for index in columns)
            nodes = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(1, -1, len(axes))
            return Sites(torch.from_numpy(nodes).to(self.points.device), axes)
        if self.plane is None or not set(self.plane) <= set(columns):
            return Sites(self.points[..., columns])
        plane = columns.index(self.plane[0]), columns.index(self.plane[1])
        return Sites(self.points[..., columns], None, self.outline, plane)


def describe(coordinates: Sequence[Coordinate], point: np.ndarray) -> str:
    return ", ".join(f"{one.name} = {value:.6g}" for one, value in zip(coordinates, point, strict=True))
