import json
import struct
import threading

import pytest
import torch
from wandb.proto.wandb_internal_pb2 import Record

from sno import SnoError
from sno.formats.config import read_config
from sno.problem.statement import Problem
from sno.sampling.sampler import Sampler
from sno.spaces.build import build_space
from sno.training.loggers import Background
from sno.training.pictures import comparison

BLOCK, HEADER = 32768, 7


def records(path):
    """A .wandb file is a LevelDB log: blocks of (checksum, length, kind) fragments that join into records."""
    data, position, pending = path.read_bytes(), HEADER, b""
    while position + HEADER <= len(data):
        if (left := BLOCK - position % BLOCK) < HEADER:
            position += left
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        position += HEADER + length
        pending += data[position - length : position]
        if kind in (1, 4):  # a whole record, or its last fragment
            yield Record.FromString(pending)
            pending = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture(scope="module")
def jobs(run_fit, tmp_path_factory):
    """What the real client recorded in two jobs of one run, with no login and no mode asked for."""
    run_dir = tmp_path_factory.mktemp("tracked")
    flags = ["--wandb.enabled", "true", "--wandb.project", "trial", "--name", "$5_$ a^$"]
    assert run_fit(run_dir, *flags, mishap="operator 50 SIGTERM").returncode == 143
    result = run_fit(run_dir, *flags)
    assert result.returncode == 0, result.stderr
    assert "offline" in result.stdout
    return run_dir, [list(records(path)) for path in sorted(run_dir.glob("wandb/offline-run-*/*.wandb"))]


def history(job):
    return [values(record.history.item) for record in job if record.HasField("history")]


def test_a_resumed_job_continues_its_run_with_the_config(jobs):
    first, second = (next(record.run for record in job if record.HasField("run")) for job in jobs[1])
    assert first.run_id == second.run_id and first.project == "trial"
    config = values(first.config.update)
    assert config["problem"]["equation"] == "D * u_xx - u^3 = f" and config["operator"]["width"] == 32
    steps = [row["trainer/global_step"] for job in jobs[1] for row in history(job) if "operator/loss" in row]
    assert steps == list(range(9, 90, 10))


def test_both_stages_log_losses_errors_throughput_and_pictures(jobs):
    run_dir, recorded = jobs
    logged = {key: value for job in recorded for row in history(job) for key, value in row.items()}
    for stage in ("encoder", "operator"):
        assert logged[f"{stage}/loss"] > 0 and logged[f"{stage}/instances_per_second"] > 0
        (picture,) = run_dir.glob(f"wandb/offline-run-*/files/{logged[f'{stage}/prediction.filenames'][0]}")
        assert picture.read_bytes().startswith(b"\x89PNG")
    results = json.loads((run_dir / "results.json").read_text())
    for key in ("encoder/error", "operator/zero_shot", "operator/finetuned"):
        assert logged[key] == pytest.approx(results[key])


def test_the_model_file_is_logged_once_it_exists(jobs):
    run_dir, (stopped, finished) = jobs
    assert not any(record.HasField("artifact") for record in stopped)
    (artifact,) = [record.artifact for record in finished if record.HasField("artifact")]
    (entry,) = artifact.manifest.contents
    assert (artifact.type, entry.path) == ("model", "model.safetensors")
    with open(entry.local_path, "rb") as staged:
        assert staged.read() == (run_dir / "model.safetensors").read_bytes()


def test_a_stopped_job_is_preempted_rather_than_failed(jobs):
    stopped, finished = jobs[1]
    assert [record.exit.exit_code for record in stopped + finished if record.HasField("exit")] == [0, 0]
    assert [any(record.HasField("preempting") for record in job) for job in jobs[1]] == [True, False]


def test_losing_wandb_and_the_output_costs_neither_the_save_nor_the_run(
    run_fit, undisturbed, differing_weights, tmp_path
):
    result = run_fit(tmp_path, "--wandb.enabled", "true", mishap="operator 40 end-job")
    assert result.returncode == 143, result.stderr
    assert torch.load(tmp_path / "operator" / "last.ckpt", weights_only=True)["global_step"] == 40

    result = run_fit(tmp_path, "--wandb.enabled", "true", mishap="operator 60 kill-wandb")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("W&B failed") == 1 and "Traceback" not in result.stderr, result.stderr
    assert differing_weights(tmp_path, undisturbed[0]) == []


def test_nor_does_a_failing_csv_log_or_a_users_logger(fit_here, tmp_path, capsys):
    (tmp_path / "logs").write_text("a file, where the CSV logs need a folder")
    logger = {"class_path": "probes.BrokenLogger", "init_args": {"save_dir": str(tmp_path / "own")}}
    fit_here(tmp_path, steps={"encoder": 2, "operator": 2}, trainer={"logger": logger})
    printed = capsys.readouterr().err
    assert "CSVLogger failed" in printed and "BrokenLogger failed" in printed
    assert (tmp_path / "results.json").exists()


def test_a_stalled_logger_is_not_waited_for(capsys):
    answer, done, background = threading.Event(), [], Background("W&B")
    background(answer.wait)
    background(done.append, "late")
    background.close(0)
    assert not done and "has not answered" in capsys.readouterr().err
    answer.set()


def test_pictures_keep_a_shapes_aspect_and_no_name_can_bring_a_dollar_into_them():
    block = read_config("poisson")[1]["problem"]
    space = build_space(Problem.from_dict(block), {"radius": 6, "angle": 9})
    batch = Sampler(space).draw(1, torch.Generator().manual_seed(0))
    points = space.points(batch.instance)[0].reshape(*space.shape, -1).numpy()
    figure = comparison(space, points, 0.9 * batch.u[:, 0].numpy(), batch.u[:, 0].numpy())
    assert [panel.get_aspect() for panel in figure.axes[:3]] == [1, 1, 1]
    # The coordinates are the only names that are drawn.
    with pytest.raises(SnoError, match="is not a name"):
        Problem.from_dict({"equation": "u = f", "domain": {"$x^$": [0, 1]}, "conditions": {}})
