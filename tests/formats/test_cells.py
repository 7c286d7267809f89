"""Users' meshes. Gmsh wrote the files in meshes/, except ring.vtu, which meshio made from ring.msh."""

import math
from itertools import combinations
from pathlib import Path

import meshio
import numpy as np
import pytest

from sno import limits
from sno.errors import SnoError
from sno.formats.cells import read_cells

MESHES = Path(__file__).parent / "meshes"
RINGS = ["ring.msh", "ring_22.msh", "ring_22_binary.msh", "ring_binary_all.msh", "ring.inp", "ring.vtu"]
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
CUBE = [[x, y, z] for z in (0, 1) for x, y in SQUARE]


def volumes(mesh):
    """Of the quadratic cells, by a Gauss rule on the collapsed cube."""
    d, (nodes, weights) = mesh.points.shape[1], np.polynomial.legendre.leggauss(3)
    corners, total = mesh.points[mesh.cells], 0
    for index in np.ndindex(*[3] * d):
        left, weight, shares = 1, 1, []
        for k in index:
            shares.append(left * (nodes[k] + 1) / 2)
            weight, left = weight * left * weights[k] / 2, left - shares[-1]
        shares = np.array([left, *shares])
        slopes = corners * (4 * shares - 1)[:, None]
        for edge, (i, j) in enumerate(combinations(range(d + 1), 2)):
            slopes[:, i] += 4 * shares[j] * mesh.middles[:, edge]
            slopes[:, j] += 4 * shares[i] * mesh.middles[:, edge]
        total += weight * np.linalg.det(slopes[:, 1:] - slopes[:, :1])
    return total


def nodes_on(mesh, place):
    """(faces, nodes, d): the vertices of each face, and then the middles of its edges."""
    edges = list(combinations(range(mesh.cells.shape[1]), 2))
    return np.array(
        [
            [
                *np.delete(mesh.points[mesh.cells[cell]], j, 0),
                *mesh.middles[cell, [j not in e for e in edges]],
            ]
            for cell, j in np.argwhere(mesh.places[place])
        ]
    )


def extent(mesh, place):
    """The length or area of a flat place."""
    corners = nodes_on(mesh, place)[:, : mesh.points.shape[1]]
    sides = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))).sum() / math.factorial(sides.shape[1])


@pytest.fixture
def written(tmp_path):
    def read(points, cells, **data):
        points = np.pad(np.array(points, dtype=float), ((0, 0), (0, 3 - len(points[0]))))
        meshio.Mesh(points, cells, **data).write(tmp_path / "mesh.vtu")
        return read_cells(tmp_path / "mesh.vtu")

    return read


@pytest.mark.parametrize("name", RINGS)
def test_the_ring_is_the_same_in_every_format(name):
    mesh = read_cells(MESHES / name)  # its two surfaces face opposite ways
    assert mesh.points.shape == (61, 2) and mesh.cells.shape == (83, 3)
    areas = {region: volumes(mesh)[cells].sum() for region, cells in mesh.regions.items()}
    assert areas == pytest.approx({"core": 1.25 * np.pi, "shell": 1.75 * np.pi}, rel=1e-4)
    assert {place: faces.sum() for place, faces in mesh.places.items()} == {"inner": 13, "outer": 26}
    for place, radius in (("inner", 1), ("outer", 2)):
        assert np.linalg.norm(nodes_on(mesh, place), axis=2) == pytest.approx(radius)


@pytest.mark.parametrize("name", ["quads.msh", "quads_22.msh"])
def test_groups_may_overlap_and_lack_a_name(name):
    mesh = read_cells(MESHES / name)
    areas = {region: volumes(mesh)[cells].sum() for region, cells in mesh.regions.items()}
    assert areas == pytest.approx({"steel_plate": 2, "group_2": 2})
    assert {place: extent(mesh, place) for place in mesh.places} == pytest.approx(
        {"hot_side": 1, "group_7": 5}
    )


def test_a_solid_keeps_its_named_faces():
    mesh = read_cells(MESHES / "block.msh")
    assert volumes(mesh).sum() == pytest.approx(8000 - 160 * np.pi, rel=1e-4)
    assert extent(mesh, "right") == pytest.approx(200) and nodes_on(mesh, "right")[..., 0] == pytest.approx(
        40
    )
    assert np.linalg.norm(nodes_on(mesh, "bore")[..., :2] - [20, 10], axis=2) == pytest.approx(4)


@pytest.mark.parametrize("name", ["tube.msh", "tube_serendipity.msh"])
def test_curved_hexahedra_wedges_and_pyramids_split_conformingly(name):
    mesh = read_cells(MESHES / name)  # a quarter of a tube, with radii 1 and 2 and a height of 3
    assert volumes(mesh).sum() == pytest.approx(9 * np.pi / 4, rel=1e-4)
    assert np.linalg.norm(nodes_on(mesh, "bore")[..., :2], axis=2) == pytest.approx(1)
    faces = np.sort([np.delete(mesh.cells, j, 1) for j in range(4)]).reshape(-1, 3)
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    x, y, z = np.moveaxis(mesh.points[faces[counts == 1]], 2, 0)
    walls = np.array([x, y, z, z - 3, np.hypot(x, y) - 1, np.hypot(x, y) - 2])
    assert (np.abs(walls).max(2).min(0) < 1e-9).all()


def test_hexahedra_split_conformingly_however_their_nodes_are_numbered(written):
    random = np.random.default_rng(0)
    grid = np.array(list(np.ndindex(4, 4, 4)))
    cells, order = (np.array(list(np.ndindex(3, 3, 3)))[:, None] + CUBE) @ [16, 4, 1], random.permutation(64)
    points = (grid + random.uniform(-0.15, 0.15, (64, 3)) * (grid % 3 > 0))[order]
    mesh = written(points, {"hexahedron": np.argsort(order)[cells]})
    assert len(mesh.cells) == 6 * 27 and volumes(mesh).sum() == pytest.approx(27)


@pytest.mark.parametrize(
    ("points", "cells", "count", "volume"),
    [
        (SQUARE, {"triangle": [[0, 2, 1], [0, 3, 2]]}, 4, 1),
        ([*SQUARE, [1, 1 + 1e-9], [0, 0], [7, 7]], {"triangle": [[0, 1, 2], [5, 4, 3]]}, 4, 1),
        ([[0, 0], [2, 0], [2, 2], [1.5, 0.5]], {"quad": [[0, 1, 2, 3]]}, 4, 1),
        (CUBE, {"hexahedron": [[0, 1, 2, 2, 4, 5, 6, 6]]}, 6, 0.5),
    ],
    ids=["clockwise", "repeated and unused nodes", "not convex", "collapsed"],
)
def test_harmless_oddities(written, points, cells, count, volume):
    mesh = written(points, cells)
    assert len(mesh.points) == count and volumes(mesh).sum() == pytest.approx(volume)


def test_numbers_and_flags_in_a_vtu_are_groups(written):
    data = {"cell_data": {"material": [[0, 4]]}, "point_data": {"bend": [1, 1, 1, 0]}}
    mesh = written(SQUARE, {"triangle": [[0, 1, 2], [0, 2, 3]]}, **data)
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {
        "group_0": [True, False],
        "group_4": [False, True],
    }
    assert extent(mesh, "bend") == pytest.approx(2)  # without the diagonal


DECK = """*Heading
** two instances of a unit cube, the second shifted and then turned into place beside the first
*Part, name=Cube
*Node
{nodes}
*Element, type=DC3D8
7, 10, 11, 12, 13,
14, 15, 16, 17
*Elset, elset=Solid, generate
7, 7, 1
*End Part
*Assembly, name=Assembly
*Instance, name=Cube-1, part=Cube
*End Instance
*Instance, name=Cube-2, part=Cube
2., 0., 0.
2., 0., 0., 2., 0., 1., 90.
*End Instance
*Nset, nset=Cold, instance=Cube-1
10, 13, 14, 17
*Elset, elset=Cold, instance=Cube-1
7,
*Elset, elset=_Lid_S2, internal, instance=Cube-2
7,
*Surface, type=ELEMENT, name=Lid
_LID_S2, S2
Cube-1.Solid, S2
*End Assembly
*Node Output
NT
""".format(nodes="\n".join(f"{10 + k}, {x}., {y}., {z}." for k, (x, y, z) in enumerate(CUBE)))


def test_an_abaqus_assembly_with_its_sets_and_surfaces(tmp_path):
    (tmp_path / "job.inp").write_text(DECK)
    mesh = read_cells(tmp_path / "job.inp")
    assert len(mesh.points) == 12 and mesh.points.max(0) == pytest.approx([2, 1, 1])
    assert {name: volumes(mesh)[cells].sum() for name, cells in mesh.regions.items()} == pytest.approx(
        {"Solid": 2}
    )
    assert {name: extent(mesh, name) for name in mesh.places} == pytest.approx({"Lid": 2, "Cold": 1})
    assert nodes_on(mesh, "Lid")[..., 2] == pytest.approx(1) and not nodes_on(mesh, "Cold")[..., 0].any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DC3D8", "GK3D8", "line 13: sno does not know elements of the type 'GK3D8'"),
        ("14, 15, 16, 17", "14, 15, 16", "needs its number and 8 nodes"),
        ("14, 15, 16, 17", "14, 15, 16, 99", "not defined"),
        ("_LID_S2", "Top", "SURFACE on line 32 refers to something that is not defined"),
        ("10, 0.,", "10, zero,", "NODE on line 4 has a line that cannot be read"),
        ("*Heading", "*Include, input=more.inp", "Write one file"),
    ],
)
def test_a_faulty_deck_is_refused(tmp_path, old, new, message):
    (tmp_path / "job.inp").write_text(DECK.replace(old, new))
    with pytest.raises(SnoError, match=message):
        read_cells(tmp_path / "job.inp")


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, {"line": [[0, 1]]}, "no 2-D or 3-D cells"),
        (CUBE, {"triangle": [[0, 1, 2], [0, 1, 5]]}, "not flat"),
        ([[0, 0], [1, 0], [2, 0]], {"triangle": [[0, 1, 2]]}, r"degenerate.*near \(1, 0\)"),
        (SQUARE, {"quad": [[0, 1, 1, 0]]}, "degenerate"),
        (SQUARE, {"quad": [[0, 1, 3, 2]]}, "inverted"),
        ([*SQUARE, [1.2, 0.5]], {"triangle": [[k, (k + 1) % 4, 4] for k in range(4)]}, "inverted.*fold"),
        (CUBE, {"tetra": [[0, 1, 3, 4], [0, 1, 3, 6]]}, "inverted.*fold"),
        ([[0, 0], [1, 0], [0, 1], [0.5, 0.7], [0.5, 0.5], [0, 0.5]], {"triangle6": [range(6)]}, "curved"),
        ([*SQUARE, [0.3, 0.3]], {"triangle": [[0, 1, 2], [0, 4, 3], [4, 2, 3]]}, "hanging"),
        (
            [*CUBE, [0.3, 0.7, 0], [0, 0, -1]],
            {"tetra": [[0, 1, 3, 4], [0, 1, 8, 9], [0, 8, 3, 9]]},
            "hanging",
        ),
        ([*SQUARE, [0.5, 2]], {"polygon": [[0, 1, 2, 4, 3]]}, "kind polygon"),
    ],
)
def test_a_faulty_mesh_is_refused(written, points, cells, message):
    with pytest.raises(SnoError, match=message):
        written(points, cells)


def test_a_file_that_is_missing_cut_short_or_too_large_is_refused(tmp_path, monkeypatch):
    with pytest.raises(SnoError, match="no such file"):
        read_cells(tmp_path / "ring.msh")
    (tmp_path / "ring.msh").write_bytes((MESHES / "ring.msh").read_bytes()[:9000])
    with pytest.raises(SnoError, match="cannot be read"):
        read_cells(tmp_path / "ring.msh")
    monkeypatch.setattr(limits, "CELLS", 59)
    with pytest.raises(SnoError, match="is 60, above the limit of 59"):
        read_cells(MESHES / "quads.msh")
