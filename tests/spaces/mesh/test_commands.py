"""A shape through the commands, as a user goes."""

import json
import shutil
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

import sno
from sno.cli import main

CONFIG = """
problem:
  equation: T_t = div(k*(1 + T^2/10)*grad(T)) + f
  domain: {t: [0, 0.1], mesh: ring.msh}
  parameters: {k: {core: 2, rest: 1}}
  conditions:
    start: {at: t = 0, gives: T, equals: 0}
    sealed: {at: [inner, outer], gives: T_n, equals: 0}
  outputs: {heat: {integral: T, over: t = 0.1}}
examples: [{f: 10 + x}]
tolerance: 0.01
encoder: {grid: {degree: 2, t: 4}}
steps: {operator: 3}
wandb: {enabled: false}
"""


def test_a_users_mesh_goes_from_its_picture_to_paraview_and_needs_its_file_no_more(tmp_path, monkeypatch):
    (tmp_path / "part").mkdir()
    mesh = shutil.copy(Path(__file__).parents[2] / "formats" / "meshes" / "ring.msh", tmp_path / "part")
    (tmp_path / "part" / "ring.yaml").write_text(CONFIG)
    monkeypatch.chdir(tmp_path)
    assert main(["sample", "--config", "part/ring.yaml", "--count", "2"]) == 0
    assert Path("pairs_prior.png").stat().st_size > 10_000
    assert main(["fit", "--config", "part/ring.yaml", "--run_dir", "run"]) == 0
    Path(mesh).unlink()
    monkeypatch.setitem(sys.modules, "netgen.occ", None)
    assert main(["solve", "run", "--set", "f=10", "--out", "T.vtu", "--plot", "T.png"]) == 0
    written = meshio.read("T.vtu")
    ends = written.points[written.cells_dict["triangle"]][..., :2]
    assert np.linalg.det(ends[:, 1:] - ends[:, :1]).sum() / 2 == pytest.approx(3 * np.pi, rel=0.02)
    assert (
        written.point_data["T"] == pytest.approx(1, rel=1e-6)
        and Path("T.pvd").read_text().count(".vtu") == 21
    )
    assert sno.load("run").solve(f=10).outputs["heat"] == pytest.approx(3 * np.pi, rel=2e-3)
    assert main(["test", "run", "--count", "2", "--json", "test.json", "--plot", "pictures"]) == 0
    rows = json.loads(Path("test.json").read_text())["rows"]
    assert len(rows) == 2 and all(row["finetuned"]["mean"] < 0.01 for row in rows)


def test_a_solid_with_unequal_sides_is_drawn_in_slices(tmp_path, monkeypatch):
    problem = {
        "equation": "lap(u) = 0",
        "domain": {"shape": {"add": {"bar": {"box": [[0, 0, 0], [3, 2, 1]]}}}},
        "conditions": {"skin": {"at": "boundary", "gives": "u", "equals": "x + z"}},
    }
    monkeypatch.chdir(tmp_path)
    sno.fit({"problem": problem}, "run", encoder={"grid": {"degree": 2}}, wandb={"enabled": False})
    assert main(["solve", "run", "--plot", "u.png", "--out", "u.vtu"]) == 0
    written = meshio.read("u.vtu")
    assert written.point_data["u"] == pytest.approx(written.points @ [1, 0, 1], abs=1e-4)
    assert Path("u.png").stat().st_size > 10_000
