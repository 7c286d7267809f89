"""Reference points: physical coordinates, except that a star is the unit disk."""

import numpy as np
from torch import Tensor

from sno.problem.domain import STAR_RADIUS, Domain, Face
from sno.spaces.space import Space


def grid_points(space: Space, like: Tensor) -> Tensor:
    """(nodes, coordinates): the model's grid as reference points."""
    domain = space.problem.domain
    radii = like.new_tensor([STAR_RADIUS if name in domain.star else 1 for name in domain.coordinates])
    return space.locations(space.mean_shape(like), like)[0] / radii


def scattered(domain: Domain, count: int) -> np.ndarray:
    random = np.random.RandomState(0)  # model files rely on these points, and this stream never changes
    points = np.stack([random.uniform(*bounds, count) for bounds in domain.bounds.values()], 1)
    if columns := [domain.coordinates.index(name) for name in domain.curved]:
        directions = random.normal(size=(count, len(columns)))
        radii = random.uniform(size=(count, 1)) ** (1 / len(columns))
        points[:, columns] = radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return points


def on_axes(domain: Domain, points: np.ndarray) -> np.ndarray:
    """A star's axes are the radius and the angle."""
    points = points.copy()
    if columns := [domain.coordinates.index(name) for name in domain.star]:
        x, y = points[:, columns].T
        points[:, columns] = np.stack([np.hypot(x, y), np.arctan2(y, x)], 1)
    return points


def distance(domain: Domain, face: Face, points: Tensor) -> Tensor:
    """(n, coordinates) -> (n,): a smooth function that vanishes on the face, and is 1 in the middle."""
    x = dict(zip(domain.coordinates, points.unbind(-1), strict=True))
    if face.coordinate is None:
        return 1 - sum((x[name] ** 2 for name in domain.curved), points.new_zeros(()))
    return (x[face.coordinate] - domain.bounds[face.coordinate][face.upper]).abs() / domain.half_length(
        face.coordinate
    )
