"""The shipped job scripts under a real one-node SLURM, whose daemons listen on loopback alone."""

import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from sno.formats.config import shipped_configs

SCRIPTS = Path(__file__).parents[2] / "slurm"
DAEMON_PATH = os.environ["PATH"] + ":/usr/sbin"
HOST = socket.gethostname().partition(".")[0]
CONFIGURATION = """\
ClusterName=local
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
SlurmdUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.sock,cred_expire=10
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=ordinary Nodes={host} Default=YES PriorityTier=1
PartitionName=urgent Nodes={host} PriorityTier=2
"""


def wait_for(condition, explain, seconds=400):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.2)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def slurm(environment):
    """Starts the daemons and gives a function that runs a SLURM command against them."""
    if not all(shutil.which(name, path=DAEMON_PATH) for name in ("munged", "slurmctld", "slurmd", "sbatch")):
        pytest.skip("SLURM is not installed; .ci/slurm installs it")
    if os.geteuid() != 0:
        pytest.skip("slurmd needs root")
    if not socket.gethostbyname(HOST).startswith("127."):
        pytest.skip("the daemons listen on the host name's address, which is not loopback here")
    with ExitStack() as cleanup:
        home = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))  # short, for the sockets' paths
        for name in ("state", "spool"):
            (home / name).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(host=HOST, home=home, ports=[free_port(), free_port()])
        )
        variables = environment | {"SLURM_CONF": str(home / "slurm.conf"), "MASTER_PORT": str(free_port())}
        variables["WANDB_MODE"] = "offline"
        log = cleanup.enter_context(open(home / "daemons.log", "w"))

        def start(name, *options):
            program = shutil.which(name, path=DAEMON_PATH)
            daemon = subprocess.Popen([program, *options], env=variables, stdout=log, stderr=log, cwd=home)
            cleanup.callback(daemon.wait, 60)
            cleanup.callback(daemon.terminate)

        def command(*words):
            words = [str(word) for word in words]
            done = subprocess.run(words, env=variables, capture_output=True, text=True, timeout=120)
            return done.stdout.strip() if done.returncode == 0 else f"failed: {done.stderr}"

        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        start("munged", "--foreground", "--force", f"--socket={home}/munge.sock", *files)
        wait_for((home / "munge.sock").exists, (home / "daemons.log").read_text, 60)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_for(lambda: command("sinfo", "-h", "-o", "%T") == "idle", (home / "daemons.log").read_text, 90)
        yield command
        command("scancel", "--user", "root")
        wait_for(lambda: command("squeue", "-h") == "", lambda: command("squeue"), 90)


def test_a_two_task_job_survives_its_time_limit_and_preemption(
    slurm, tiny, run_fit, differing_weights, tmp_path
):
    run_dir, output = tmp_path / "run", tmp_path / "job.out"
    flags = ["--steps.operator", 300]
    job = slurm(
        *["sbatch", "--parsable", f"--output={output}", SCRIPTS / "one_node.sbatch"],
        *["--config", tiny, "--run_dir", run_dir, *flags, "--wandb.enabled", "true"],
        *["--trainer.callbacks+=probes.Dawdle", "--trainer.callbacks+=probes.Linger"],
    )
    assert job.isdigit(), job

    def report():
        return slurm("scontrol", "show", "job", job) + (output.read_text() if output.exists() else "")

    def interrupt(attempt, *command):
        marker = run_dir / "operator" / f"attempt{attempt}"
        wait_for(lambda: marker.exists() or "JobState=FAILED" in report(), report)
        assert marker.exists(), report()
        assert not slurm(*command).startswith("failed")

    interrupt(0, "scancel", "--signal=USR1", job)  # what SLURM sends to the tasks before the time limit
    interrupt(1, "sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
    wait_for(lambda: "JobState=COMPLETED" in report() or "JobState=FAILED" in report(), report)

    assert "JobState=COMPLETED" in report() and "Restarts=2" in report(), report()
    assert "Stopped by SIGUSR1" in report() and "Stopped by SIGTERM" in report(), report()
    assert report().count("Training on cpu: 2 ranks on 1 node.") == report().count("W&B: offline") == 3
    assert "W&B failed" in report(), "the preemption ends W&B's service too"
    assert "error: the run folder" not in report() and "Traceback" not in report(), report()
    results = json.loads((run_dir / "results.json").read_text())
    assert results["operator/zero_shot"] < 0.5 * results["operator/linear"]
    assert run_fit(tmp_path / "calm", *flags, "--trainer.devices", 2).returncode == 0
    assert differing_weights(run_dir, tmp_path / "calm") == []


def test_the_array_covers_the_papers_cases():
    script = (SCRIPTS / "paper_array.sbatch").read_text()
    cases = re.search(r"cases=\((.*)\)", script)[1].split()
    assert {f"paper/{case}" for case in cases} <= shipped_configs().keys()
    assert f"--array=0-{len(cases) - 1}\n" in script and len(set(cases)) == 6
