"""`sno test` on real, barely trained models."""

import json

import pytest
from matplotlib.image import imread

from sno.cli import main
from sno.models import file

ENDS = {"ends": {"at": "boundary", "gives": "u"}}
OTHER_PROBLEMS = {
    "interval": {"equation": "u_xx - k * u = f", "domain": {"x": [0, 1]}, "parameters": {"k": [1, 4]}},
    "star": {"equation": "u_xx + u_yy - u = f", "domain": {"star": ["x", "y"]}},
}


def report(model, folder, *options):
    assert main(["test", str(model), "--json", str(folder / "report.json"), *map(str, options)]) == 0
    return json.loads((folder / "report.json").read_text())


def test_the_table_the_json_and_the_pictures(trained, tmp_path, capsys):
    result = report(trained("reaction_diffusion_robin"), tmp_path, "--count", 3, "--plot", tmp_path / "plots")
    assert result["suite"] == "reaction_diffusion_robin"
    assert [row["paper"] for row in result["rows"]] == [0.0045, 0.0045, 0.0121, None]
    for row in result["rows"]:
        assert row["instances"] == row["finetuned"]["estimates"] == 3
        assert row["finetuned"]["mean"] < 1e-4 < row["linear"]["mean"]
    assert "f from a GP, amplitude 10" in capsys.readouterr().out
    assert [imread(path).std() > 0 for path in (tmp_path / "plots").iterdir()] == [True, True]


def test_the_seed_fixes_the_test_set(trained, tmp_path):
    model = trained("reaction_diffusion_robin")
    first, again, other = (
        report(model, tmp_path, "--count", 1, "--no-trust", "--seed", seed)["rows"] for seed in (0, 0, 1)
    )
    assert first == again
    assert all(a["linear"]["mean"] != b["linear"]["mean"] for a, b in zip(first, other, strict=True))


def test_viv_is_followed_over_forty_windows(trained, tmp_path):
    rows = report(trained("viv"), tmp_path, "--count", 1, "--no-trust")["rows"]
    assert max(row["finetuned"]["mean"] for row in rows) < 3e-3


@pytest.mark.parametrize(("name", "bound"), [("interval", 1e-4), ("star", 5e-2)])
def test_any_other_problem_gets_manufactured_solutions(name, bound, quick, tmp_path, capsys):
    grid = {"grid": {"radius": 10, "angle": 48}} if name == "star" else None
    # The name of a shipped problem must not bring its references.
    file.save(
        quick(OTHER_PROBLEMS[name] | {"conditions": ENDS}, grid), tmp_path / "m.safetensors", name="poisson"
    )
    result = report(tmp_path / "m.safetensors", tmp_path, "--count", 3, "--plot", tmp_path)
    assert "no independent reference" in capsys.readouterr().out
    (row,) = result["rows"]
    assert row["finetuned"]["mean"] < min(bound, row["linear"]["mean"])
    assert row["zero_shot"]["estimate_within_3"] == 1
    assert imread(tmp_path / "manufactured_finetuned.png").std() > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--count", "0"], "at least 1"),
        (["--count", "1000000"], "limit"),
        (["--seed", "-1"], "--seed"),
        (["--device", "gpu"], "'gpu' is not a device"),
        (["--json", "."], "folder"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, cause, trained, tmp_path, capsys):
    assert main(["test", str(trained("reaction_diffusion_robin")), *options]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "cache").exists()
