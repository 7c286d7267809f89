import itertools
import math

import numpy as np
import pytest

from sno.problem.geometry import Geometry
from sno.spaces.mesh.elements import Elements, Trace
from sno.spaces.mesh.mesher import box_mesh
from sno.spaces.mesh.simplex import faces_of, labelled, quadrature, simplex


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_rule_is_exact_and_the_pieces_fill_the_simplex(d):
    points, weights = quadrature(d, 3)
    for powers in (x for x in itertools.product(range(6), repeat=d + 1) if sum(x) == 5):
        exact = math.prod(map(math.factorial, powers)) * math.factorial(d) / math.factorial(5 + d)
        assert weights @ (points**powers).prod(1) == pytest.approx(exact, rel=1e-12)
    element = simplex(d, 3)
    assert np.abs(np.linalg.det(element.nodes[element.pieces])).sum() == pytest.approx(1)


@pytest.mark.parametrize("d", [2, 3])
def test_halving_at_random_leaves_no_hanging_node_and_keeps_the_boundary(d):
    mesh, random = box_mesh(Geometry(((0, 1), (0, 2), (0, 1.5))[:d]), []), np.random.default_rng(0)
    for _ in range(5):
        mesh = mesh.refined(2 * (random.random(len(mesh)) < 0.05))
    shared = np.bincount(labelled(mesh.cells[:, faces_of(d)].reshape(-1, d)))
    elements, outer = Elements("xyz"[:d], mesh, 2), mesh.faces_in(mesh.outer)
    assert len(mesh) > 2 * len(mesh.vertices) and (shared == 1).sum() == len(outer[0]) and shared.max() == 2
    assert elements.measures.sum() == pytest.approx([2, 3][d - 2])
    assert Trace.on_faces(elements, *outer).measures.sum() == pytest.approx([6, 13][d - 2])
