import json
import struct

import pytest
from wandb.proto.wandb_internal_pb2 import Record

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
    flags = ["--wandb.enabled", "true", "--wandb.project", "trial"]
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
