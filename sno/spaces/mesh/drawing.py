"""A mesh in the forms that pictures and files take."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from sno.problem.part import Part
from sno.spaces.mesh.locate import Locator
from sno.spaces.mesh.parts import Parts
from sno.spaces.mesh.simplex import faces_of, simplex

if TYPE_CHECKING:
    from sno.formats.shape_plot import Drawing
    from sno.formats.views import Region


def subdivided(locator: Locator, monomials: Tensor) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """Lagrange's nodes (batch, n, d), the straight cells between them, and where each node is located."""
    elements, element = locator.elements, locator.element
    cells, own = np.divmod(np.unique(elements.numbers, return_index=True)[1], element.size)
    points = locator.shapes(monomials)[:, cells, own]
    pieces = elements.numbers[:, element.pieces].reshape(-1, element.dimension + 1)
    ends = points[0].numpy()[pieces]
    flipped = np.linalg.det(ends[:, 1:] - ends[:, :1]) < 0
    pieces[flipped, :2] = pieces[flipped, 1::-1]
    return points, pieces, np.c_[cells, element.nodes[own]]


def drawn_region(
    locator: Locator, monomials: Tensor, bounds: dict[str, tuple[float, float]], long: bool
) -> "Region":
    from sno.formats.views import Region  # matplotlib is slow to import

    def contains(points: np.ndarray) -> np.ndarray:
        return locator.locate(torch.from_numpy(points)[None], monomials)[0, :, 0].numpy() >= 0

    loops = _loops(locator, monomials) if locator.element.dimension == 2 else ()
    return Region(bounds, long=long, contains=contains, loops=loops)


def _loops(locator: Locator, monomials: Tensor) -> tuple[np.ndarray, ...]:
    """The boundary's closed lines, each with the shape on its left."""
    elements, loops = locator.elements, []
    cells, faces = elements.mesh.faces_in(elements.mesh.outer)
    nodes = np.array([locator.element.on(tuple(face)) for face in faces_of(2)])[faces]
    backward = (faces == 1) == (elements.signed[cells, 0] > 0)
    nodes[backward] = nodes[backward, ::-1]
    numbers, points = (
        elements.numbers[cells[:, None], nodes],
        locator.shapes(monomials)[0].numpy()[cells[:, None], nodes],
    )
    following: dict[int, list[int]] = {}
    for edge, start in enumerate(numbers[:, 0].tolist()):
        following.setdefault(start, []).append(edge)
    for start in following:
        edges, at = [], start
        while following[at]:
            edges.append(following[at].pop())
            at = numbers[edges[-1], -1]
        loops += [points[edges, :-1].reshape(-1, 2)] * bool(edges)
    return tuple(loops)


def drawing_of(parts: Parts) -> "Drawing":
    """The roots, with the shape's own places and those of the conditions."""
    from sno.formats.shape_plot import Drawing

    mesh, problem, geometry, d = parts.mesh, parts.problem, parts.geometry, parts.mesh.dimension
    pieces = simplex(d - 1, mesh.element.degree).pieces
    faces = mesh.face_nodes[mesh.outer][:, pieces].reshape(-1, d, d)
    roots = np.nonzero(mesh.outer)[0].repeat(len(pieces))
    if d == 3:  # facing outward, for the shading
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
        inward = (normals * (faces.mean(1) - mesh.nodes[0].mean(1)[roots])).sum(1) < 0
        faces[inward] = faces[inward, ::-1]
    named = {name: own & mesh.outer for name, own in zip(geometry.places, mesh.places, strict=True)}
    stated: dict[str, np.ndarray] = {}
    for one in problem.conditions:
        if isinstance(one.face, Part):
            stated[one.input] = parts.select(one.face, False) | stated.get(one.input, False)
    places = {
        title: {
            name: own[mesh.outer].repeat(len(pieces)) for name, own in groups.items() if own[mesh.outer].any()
        }
        for title, groups in (("conditions", stated), ("named places", named))
    }
    cells = mesh.nodes[0][:, mesh.element.pieces].reshape(-1, 3, 2) if d == 2 else faces
    roots = np.arange(len(mesh.vertices)).repeat(len(mesh.element.pieces)) if d == 2 else roots
    return Drawing(
        problem.domain.space,
        faces,
        cells,
        places,
        dict(zip(geometry.regions, mesh.regions[:, roots], strict=True)),
    )
