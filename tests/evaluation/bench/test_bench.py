import json

import numpy as np
import pytest
import torch

import sno
from sno.cli import main
from sno.evaluation.bench.case import Case, Peer, Search
from sno.evaluation.bench.channel import Channel
from sno.evaluation.bench.line import Line
from sno.evaluation.bench.plane import GivenPlane, Plane, probe
from sno.evaluation.bench.results import format_results
from sno.evaluation.bench.riser import Riser
from sno.evaluation.bench.solves import solve_row
from sno.evaluation.bench.timing import Stopwatch
from sno.evaluation.bench.wave import Wave
from sno.evaluation.references.star_mesh import Fan
from sno.formats.config import read_config
from sno.problem.statement import Problem
from sno.sampling.pairs import equispaced_space
from sno.sampling.sampler import Sampler


@pytest.mark.parametrize(
    "build, place, coarse, fine, gain",
    [
        (Line, 1, {"nodes": 65}, {"nodes": 129}, 12),
        (Plane, 0, {"rings": 6}, {"rings": 12}, 4),
        (Plane, 0, {"rings": 16}, {"rings": 26}, 2.5),
        (Plane, 2, {"nodes": 48, "modes": 24}, {"nodes": 128, "modes": 32}, 5),
        (Wave, 0, {"points": 24, "refinement": 1}, {"points": 47, "refinement": 1}, 3),
        (Riser, 0, {"modes": 16, "refinement": 2}, {"modes": 16, "refinement": 4}, 3.5),
    ],
)
def test_peers_converge_to_the_reference(build, place, coarse, fine, gain):
    case = build(1)
    errors = [case.error(case.peers[place].solve(1, **setting)) for setting in (coarse, fine)]
    assert gain * errors[1] < errors[0] < 0.1


def test_ngsolve_and_the_prepared_model_agree_with_the_reference_on_a_given_shape():
    pytest.importorskip("ngsolve")
    case = GivenPlane(1)
    coarse, fine = (case.error(case.peers[0].solve(1, order=4, arcs=arcs)) for arcs in (20, 64))
    assert 5 * fine < coarse < 0.1 and fine < 1e-3
    assert case.error(case.prepared(sno.load("poisson"))(1)) < 0.01


def test_ngsolve_and_the_shipped_flow_agree_with_the_reference():
    pytest.importorskip("ngsolve")
    case = Channel(1)
    coarse, fine = (case.error(case.peers[0].solve(1, order=4, size=size)) for size in (0.4, 0.07))
    assert 5 * fine < coarse < 0.1 and case.error(case.prepared(sno.load("post"))(1)) < 1e-3


def test_the_search_stops_at_the_coarsest_sufficient_setting():
    case = Line(4)
    peer = case.peers[1]
    (ladder,) = peer.ladders
    rung = ladder.index(Search(case, peer, Stopwatch()).cheapest(1e-4))
    assert case.error(peer.solve(4, **ladder[rung])) <= 1e-4 < case.error(peer.solve(4, **ladder[rung - 1]))


class Levelling(Case):
    """A solver whose time is its `cells`, and whose error falls as their square towards `floor`."""

    label = "levelling"

    def __init__(self, floor):
        super().__init__(1, 1)
        self.floor, self.time = floor, 0
        self.peers = [Peer("peer", self.refine, [[{"cells": 2**power} for power in range(1, 9)]])]

    def refine(self, count, cells):
        self.time += cells
        return self.reference() + self.floor + cells**-2.0

    def solve(self, model, count, finetune):
        self.time += 1
        return self.reference() + 1e-3

    def reference(self):
        return np.ones((1, 3))


@pytest.mark.parametrize("floor, ratio", [(0, 32), (0.98e-3, None), (1.01e-3, None), (np.nan, None)])
def test_a_peer_that_has_stopped_converging_gets_no_ratio(floor, ratio):
    case = Levelling(floor)
    search = Search(case, case.peers[0], Stopwatch(1, clock=lambda: case.time))
    rows = list(solve_row(search, None, True, 2, None))
    assert {row.figure for row in rows} == {ratio}
    assert ("no ratio" in format_results(rows)) == (ratio is None)


def test_the_clock_is_read_after_the_device_has_finished(monkeypatch):
    queued, done = [], []
    monkeypatch.setattr(torch.cuda, "synchronize", lambda device: queued and done.append(queued.pop()))
    assert Stopwatch(clock=lambda: sum(done), device=torch.device("cuda")).once(lambda: queued.append(5)) == 5


def test_probing_a_curved_mesh_finds_the_right_cells():
    case = Plane(1)
    fan, points = Fan(case.vertices[0], 12), case.points[0]
    nodes = fan.mesh().doflocs.T
    assert np.abs(probe(fan, nodes, np.sin(3 * nodes[:, 0]), points) - np.sin(3 * points[:, 0])).max() < 2e-3


def test_medians_leave_out_the_warm_up():
    ticks = iter([0, 1, 0, 3, 0, 2])
    side, result = Stopwatch(3, 100, lambda: next(ticks)).measure(lambda: "answer")
    assert (side.seconds, result) == (2, "answer")


def test_the_command_reports_every_row_of_a_case(tmp_path, trained, capsys, monkeypatch):
    monkeypatch.setattr("sno.evaluation.bench.startup.run", lambda *_, **__: None)
    name, out = "reaction_diffusion", tmp_path / "bench.json"
    flags = ["--model", f"{name}={trained(name)}", "--training-seconds", f"{name}=60", "--json", str(out)]
    assert main(["bench", "--only", name, "--count", "2", "--repeats", "1", *flags]) == 0
    rows = {(row["work"], row["against"]): row for row in json.loads(out.read_text())["rows"]}
    assert len(rows) == 21 and all(row["figure"] > 0 for row in rows.values())
    for peer in ("solve_bvp", "banded Newton"):
        row = rows["2 finetuned solves, 1-D", peer]
        assert row["peer"]["error"] <= row["ours"]["error"] < 1e-4
        assert "60 s of training" in row["note"]
    assert "10 times the batch" in capsys.readouterr().out


def test_a_missing_model_skips_its_rows_with_the_remedy(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["bench", "--only", "solve,sine_gordon"]) == 0
    assert "sno fit --config sine_gordon" in capsys.readouterr().out


def test_a_model_of_another_problem_is_refused(trained, capsys):
    assert main(["bench", "--model", f"poisson={trained('reaction_diffusion')}"]) == 2
    assert "another problem" in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--only", "solves"], "'solve'"),
        (["--model", "a"], "CASE=VALUE"),
        (["--seconds", "9"], "--only fno"),
        (["--device", "cuda:99"], "cuda:99 is not available"),
        (["--device", "cuda", "--cpu-time"], "CPU alone"),
    ],
)
def test_bad_flags_are_explained(flags, message, capsys):
    assert main(["bench", *flags]) == 2
    assert message in capsys.readouterr().err


def test_the_fno_learns_from_the_sampler():
    pytest.importorskip("neuralop")
    from sno.evaluation.bench.fno import Recipe, fno_error

    space = equispaced_space(Problem.from_dict(read_config("reaction_diffusion")[1]["problem"]), 64)
    test = Sampler(space).draw(64, torch.Generator().manual_seed(0))
    ticks = iter(range(1000))  # a clock that counts steps
    assert fno_error(space, Recipe(16, 16, 2, 16), 100, test, lambda: next(ticks)) < 0.7
