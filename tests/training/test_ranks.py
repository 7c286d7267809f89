import json
import socket
import subprocess
import sys
from itertools import chain, islice

import pytest
import torch

from sno.models.encoder import FunctionEncoder
from sno.models.file import read
from sno.models.operator import OperatorTransformer
from sno.sampling.data import SamplerDataset
from sno.sampling.sampler import Sampler
from sno.training.callbacks import CALIBRATION_BATCHES

TWO_RANKS = ["--trainer.devices", 2, "--encoder.batch_size", 16, "--operator.batch_size", 16]


@pytest.fixture(scope="module")
def two_ranks(run_fit, tmp_path_factory):
    run_dir = tmp_path_factory.mktemp("two_ranks")
    result = run_fit(run_dir, *TWO_RANKS)
    assert result.returncode == 0, result.stderr
    return run_dir, result


def witnesses(run_dir, stage):
    return [json.loads((run_dir / stage / f"rank{rank}.json").read_text()) for rank in (0, 1)]


@pytest.mark.parametrize("stage", ["encoder", "operator"])
def test_ranks_draw_different_data_and_end_identical(two_ranks, stage):
    first, second = witnesses(two_ranks[0], stage)
    assert len(set(first["batches"] + second["batches"])) == 2 * {"encoder": 30, "operator": 90}[stage]
    assert first["state"] == second["state"]
    assert first["metrics"] == second["metrics"]
    assert {"encoder": "encoder/error", "operator": "operator/finetuned"}[stage] in first["metrics"]


def test_one_rank_writes(two_ranks):
    run_dir, result = two_ranks
    assert result.stdout.count("Training on cpu: 2 ranks on 1 node.") == 1
    assert result.stdout.count("The model is in") == 1
    assert [path.name for path in (run_dir / "logs").iterdir()] == ["version_0"]


def stream(operator, stage, split, rank, count, batch_size=16):
    dataset = SamplerDataset(
        Sampler(operator.space), batch_size, (0, stage, split, rank), torch.device("cpu")
    )
    return list(islice(dataset, count))


def test_the_basis_and_the_linear_path_come_from_both_ranks_batches(two_ranks):
    trained = read(two_ranks[0]).operator

    def refit(ranks):
        encoder = FunctionEncoder(trained.problem, trained.settings)
        for step in zip(*(stream(trained, "encoder", "training", rank, 30) for rank in ranks), strict=True):
            encoder.basis.accumulate(torch.cat([batch.u for batch in step]))
        operator = OperatorTransformer(trained.encoder, trained.settings)
        draws = (stream(trained, "operator", "calibration", rank, CALIBRATION_BATCHES) for rank in ranks)
        operator.calibrate(chain(*draws))
        encoder.finish()
        return encoder.basis.variances, operator.linear.matrix

    stored = trained.basis.variances, trained.linear.matrix
    for actual, both, first in zip(stored, refit([0, 1]), refit([0]), strict=True):
        assert (actual - both).norm() < 0.01 * (actual - first).norm()


def test_two_ranks_reach_the_error_of_one_with_twice_the_batch(two_ranks, undisturbed, as_accurate):
    as_accurate(two_ranks[0], undisturbed[0])


def test_a_signal_to_either_rank_stops_both_and_they_resume_exactly(
    run_fit, fit_here, two_ranks, differing_weights, tmp_path, environment, monkeypatch
):
    for mishap, status in [("encoder 13 SIGUSR1 1", 138), ("operator 45 SIGTERM 0", 143)]:
        result = run_fit(tmp_path, *TWO_RANKS, mishap=mishap)
        assert result.returncode == status, result.stderr
        assert result.stderr.count("Stopped by") == 1 and "Traceback" not in result.stderr
    for name in ("OMP_NUM_THREADS", "PYTHONPATH"):
        monkeypatch.setenv(name, environment[name])
    trainer = {"devices": 2, "callbacks": [{"class_path": "probes.Witness"}]}
    model = fit_here(tmp_path, trainer=trainer, encoder={"batch_size": 16}, operator={"batch_size": 16})
    assert model.name == "tiny"
    assert len(witnesses(tmp_path, "operator")[1]["batches"]) == 40
    assert differing_weights(tmp_path, two_ranks[0]) == []


@pytest.fixture
def started_apart(tiny, environment):
    """Runs a rank in each of two folders, as a launcher on two nodes would: (status, stderr) per rank."""

    def run(folders, mishap="- - -"):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        command = [sys.executable, "-m", "sno.cli", "fit", "--config", tiny, "--run_dir", "run"]
        command += ["--trainer.devices=2", "--trainer.callbacks+=probes.Mishap"]
        shared = environment | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "MISHAP": mishap}
        ranks = [
            subprocess.Popen(
                command, cwd=folder, env=shared | {"LOCAL_RANK": str(rank)}, stderr=subprocess.PIPE, text=True
            )
            for rank, folder in enumerate(folders)
        ]
        try:
            printed = [rank.communicate(timeout=600)[1] for rank in ranks]
        finally:
            for rank in ranks:
                rank.kill()
        assert "Traceback" not in "".join(printed), printed
        return [(rank.returncode, text) for rank, text in zip(ranks, printed, strict=True)]

    return run


def test_a_run_folder_that_one_rank_cannot_see_is_refused(started_apart, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (status, printed), _ = started_apart([tmp_path, tmp_path / "elsewhere"])
    assert status == 2 and "error: rank 1: cannot see the run folder" in printed


def test_a_rank_reports_an_error_of_its_own_and_fails(started_apart, tmp_path):
    first, second = started_apart([tmp_path, tmp_path], mishap="encoder 5 refuse 1")
    assert second[0] == 2 and "error: rank 1: a fault of this rank alone." in second[1]
    assert first[0] == 2 and "rank 0 lost touch" in first[1]
