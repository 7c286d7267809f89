"""Sizes that would hang or exhaust the memory are refused, in a process that has little to spare."""

import json
import subprocess
import sys

import pytest
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from sno.formats.config import read_config, shipped_configs
from sno.models.build import build_encoder, build_operator
from sno.models.checks import weights
from sno.models.defaults import complete
from sno.models.file import locate
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.training.keys import merged

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")

CAPPED = """
import json, resource, sys
import numpy as np
import sno, sno.solving.model, sno.training.fit

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
line = lambda count: np.linspace(0, 1, count)
square = [[0, 0], [1, 0], [1, 1], [0, 1]]
messages = {}
for call in json.load(sys.stdin):
    try:
        eval(call)
    except sno.SnoError as error:
        messages[call] = str(error)
print(json.dumps(messages))
"""
MILLION = 10**6
PAPER = {"encoder.architecture": "paper", "operator.architecture": "paper"}
OPERATOR = ["blocks", "width", "heads", "tokens", "pointwise_width", "batch_size"]
ENCODER = ["functions", "frequencies", "basis_width", "basis_depth", "coefficient_width", "coefficient_depth"]
ALONE = [
    *(f"operator.{name}" for name in [*OPERATOR, "point_tokens", "feedforward_width"]),
    *(f"encoder.{name}" for name in [*ENCODER, "sensors", "size", "batch_size"]),
    "finetune.steps",
]
SIZES = [
    ({"operator.blocks": MILLION}, "operator.blocks is 1,000,000, above the limit"),
    ({"operator.width": 10**400}, "operator.width is over 1e30"),
    *((PAPER | {key: MILLION}, key) for key in ALONE),
    ({"operator.width": 4096, "operator.blocks": 100}, "operator: the number of weights"),
    (PAPER | {"operator.width": 4096, "operator.blocks": 100}, "operator: the number of weights"),
    (PAPER | {"encoder.basis_width": 12000, "encoder.basis_depth": 100}, "encoder: the number of weights"),
    (
        PAPER | {"encoder.sensors": 250_000, "encoder.coefficient_width": 12000},
        "encoder: the number of weights",
    ),
    ({"operator.batch_size": 100_000, "operator.width": 1024}, "Lower operator.batch_size"),
    (
        PAPER
        | {"encoder.coefficient_network": "set", "encoder.sensors": 100_000, "encoder.batch_size": 1000},
        "Lower encoder.batch_size",
    ),
]
SOLVED = "sno.load('reaction_diffusion').solve(f=1, left={}, right=0, finetune=False)"
GRIDS = [
    SOLVED.format(0) + ".on_grid(x=line(10**7))",
    SOLVED.format("line(5000)") + ".on_grid(x=line(10**6))",
    "sno.load('poisson').solve(f=1, boundary=0, geometry=square, finetune=False)"
    ".on_grid(x=line(10**5), y=line(10**5))",
]


@pytest.fixture(scope="module")
def refusals(environment):
    def run(calls):
        options = {"env": environment, "capture_output": True, "text": True, "timeout": 600}
        done = subprocess.run([sys.executable, "-c", CAPPED], input=json.dumps(calls), **options)
        assert done.returncode == 0, done.stderr
        messages = json.loads(done.stdout.splitlines()[-1])
        return {call: messages.get(call, "accepted") for call in calls}

    return run


def model_file(path, changes):
    source = locate("reaction_diffusion")
    with safe_open(source, "pt") as file:
        description = json.loads(file.metadata()["sno"])
    description["settings"] = merged(description["settings"], changes)
    save_file(load_file(source), path, {"sno": json.dumps(description)})
    return f"sno.load({str(path)!r})"


def test_configs_model_files_and_grids_are_refused(refusals, tiny, tmp_path):
    def fit(changes):
        return f"sno.fit({str(tiny)!r}, {str(tmp_path / 'run')!r}, **{changes!r})"

    expected = dict.fromkeys(GRIDS, "on_grid: the number of values")
    for number, (changes, message) in enumerate(SIZES):
        expected[fit(changes)] = expected[model_file(tmp_path / f"{number}", changes)] = message
    expected[model_file(tmp_path / "text", {"operator.blocks": "1000000"})] = "a positive whole number"
    expected[model_file(tmp_path / "wide", {"operator.width": 3000})] = "weights, but it holds"
    expected[SOLVED.format("line(1000)") + ".on_grid(x=line(500_000))"] = "not enough memory"
    found = refusals(list(expected))
    assert {call: message for call, message in found.items() if expected[call] not in message} == {}
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", [name for name in shipped_configs() if name.startswith("paper/")])
def test_the_papers_sizes_are_allowed(name):
    config = read_config(name)[1]
    settings = complete(Problem.from_dict(config["problem"]), Settings.from_dict(config))
    assert settings.operator.width == config["operator"]["width"]


@pytest.mark.parametrize(
    "changes",
    [
        {"operator.width": 128},
        *(
            PAPER | {"encoder.coefficient_network": kind, "encoder.coefficient_depth": 4}
            for kind in ("mlp", "cnn", "set")
        ),
    ],
)
def test_the_count_of_weights_is_near_the_networks_own(tiny, changes):
    config = merged(read_config(tiny)[1], changes)
    problem = Problem.from_dict(config["problem"])
    settings = complete(problem, Settings.from_dict(config))
    encoder = build_encoder(problem, settings)
    networks = {"encoder": encoder, "operator": build_operator(encoder, settings).network}
    for stage, count in weights(encoder.space, settings).items():
        actual = sum(weight.numel() for weight in networks[stage].parameters())
        assert count == pytest.approx(actual, rel=0.3, abs=1)
