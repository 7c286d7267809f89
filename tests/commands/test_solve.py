import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import loadmat

import sno
from sno.cli import main
from sno.formats.read import read_field

HEAT = ["--set", "D=0.1", "--set", "f=0", "--set", "left=0", "--set", "right=0"]
SINE = ["--set", "u0=sin(pi*x)"]
SQUARE = {"t": (0.0, 1.0), "x": (0.0, 1.0)}


def decay(t, x):
    return np.exp(-0.1 * np.pi**2 * t) * np.sin(np.pi * x)


@pytest.fixture
def solve(trained, tmp_path, monkeypatch, capsys):
    """Runs the command in a scratch folder, checks its exit status and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(model, *arguments, status=0):
        path = str(trained(model))
        capsys.readouterr()
        code = main(["solve", path, *arguments])
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.err if status else printed.out + printed.err

    return command


def test_every_format_holds_the_solution(solve):
    names = ["u.npz", "u.csv", "u.mat", "new/u.vtu", "u.npy"]
    printed = solve(
        "heat", *HEAT, *SINE, "--grid", "9", "17", "--plot", "u.png", *(f"--out={n}" for n in names)
    )
    assert "error estimate" in printed and "trusted: yes" in printed and "warning" not in printed.lower()
    for name in names:
        points, values = read_field(name, "u", SQUARE, {})
        assert len(values) == 9 * 17
        np.testing.assert_allclose(values, decay(*points.T), atol=2e-3)
    assert np.load("u.npz")["trusted"] and loadmat("u.mat")["error_estimate"] < 0.01
    assert imread("u.png").std() > 0.05


def test_a_batch_from_a_spreadsheet_at_given_points(solve, tmp_path):
    rows = [f"{-2 * decay(0, x):.8f};{x:.8f};{decay(0, x):.8f}" for x in np.linspace(1, 0, 41)]
    text = "\r\n".join(["Start", "u0_2;X;u0_1", *rows]).replace(".", ",")
    (tmp_path / "start.csv").write_bytes(text.encode("utf-16"))
    (tmp_path / "sensors.csv").write_text("x,t\n0.5,1\n0.25,0.5\n2,0.5\n")
    printed = solve("heat", *HEAT, "--set", "u0=start.csv", "--points", "sensors.csv", "--out", "u.npz")
    exact = [decay(1, 0.5), decay(0.5, 0.25), np.nan]
    np.testing.assert_allclose(np.load("u.npz")["u"], np.outer([1, -2], exact), atol=2e-3)
    assert "2 instances" in printed and "1 of the 3 points lie outside" in printed
    assert [line for line in printed.splitlines() if line.startswith("Read")] == [
        "Read 3 points from sensors.csv: t from 0.5 to 1, x from 0.25 to 2",
        "Read u0 from start.csv: 'u0_1', 'u0_2' from -2 to 1, 2 instances, 41 points, x from 0 to 1 ('X')",
    ]


def test_until_extends_the_grid_and_a_source_without_time(solve, tmp_path):
    x = np.linspace(0, 1, 41)
    np.savez("source.npz", x=x, q=0.1 * np.pi**2 * np.sin(np.pi * x))
    steady = [argument.replace("f=0", "f=source.npz") for argument in HEAT]
    solve("heat", *steady, *SINE, "--until", "2.5", "--out", "u.npz")
    saved = np.load("u.npz")
    assert saved["t"][-1] == 2.5
    np.testing.assert_allclose(saved["u"], decay(0 * saved["t"][:, None], saved["x"]), atol=2e-3)


def test_no_finetune_gives_the_zero_shot_prediction(solve, trained):
    assert "zero-shot" in solve("heat", *HEAT, *SINE, "--no-finetune", "--grid", "5", "--out", "u.npy")
    solution = sno.load(trained("heat")).solve(finetune=False, D=0.1, f=0, left=0, right=0, u0="sin(pi*x)")
    axis = np.linspace(0, 1, 5)
    np.testing.assert_allclose(np.load("u.npy"), solution.on_grid(t=axis, x=axis), atol=1e-6)


def test_an_untrusted_answer_comes_with_its_reason(solve):
    printed = solve("heat", *HEAT, "--set", "u0=sin(60*pi*x)")
    assert "trusted: NO" in printed and "warning:" in printed and "Nothing was saved" in printed


def test_samples_in_other_units_are_written_with_a_loud_warning(solve):
    x = np.linspace(0, 1, 21)
    np.savetxt("start.txt", np.column_stack([1000 * x, x * (1 - x)]), header="x_mm u0")
    last = solve("heat", *HEAT, "--set", "u0=start.txt", "--out", "u.npz").splitlines()[-1]
    assert last.startswith("WARNING: DO NOT TRUST the answer in u.npz") and "units of x" in last


def test_a_long_axis_is_evaluated_in_slabs(solve):
    solve("heat", *HEAT, *SINE, "--grid", "3", "45001", "--device", "cpu", "--out", "u.npz")
    saved = np.load("u.npz")
    np.testing.assert_allclose(saved["u"], decay(saved["t"][:, None], saved["x"]), atol=2e-3)


def test_an_oversized_default_grid_is_refused_before_solving(solve):
    assert "default grid up to t = 5000" in solve(
        "sine_gordon", "--until", "5000", "--out", "u.npz", status=2
    )


def test_a_shape_from_a_file(solve):
    angles = np.linspace(0, 2 * np.pi, 201)
    np.savetxt("disk.txt", np.column_stack([3 + 2 * np.cos(angles), 2 * np.sin(angles)]))
    inputs = ["--set", "f=0", "--set", "boundary=x*y", "--set", "geometry=disk.txt"]
    solve("poisson", *inputs, "--grid", "21", "--out", "u.npz", "--plot", "u.png")
    saved = np.load("u.npz")
    x, y = np.meshgrid(saved["x"], saved["y"], indexing="ij")
    radius = np.hypot(x - 3, y)
    np.testing.assert_allclose(saved["u"][radius < 1.99], (x * y)[radius < 1.99], atol=0.02)
    assert np.isnan(saved["u"][radius > 2.01]).all() and saved["outline"].shape == (200, 2)


def test_measurements_are_replayed(solve):
    t, x = np.linspace(0, 2, 41), np.linspace(0, 1, 21)
    u = np.cos(t[:, None] + 2 * x)
    np.savetxt("m.csv", np.column_stack([t, u]), delimiter=",", header=",".join(["t", *map(str, x)]))
    printed = solve(
        "heat",
        "--measured",
        "m.csv",
        "--set",
        "D=0.1",
        "--smooth",
        "t=0.25",
        "--grid",
        "41",
        "21",
        "--out",
        "u.npy",
        "--plot",
        "u.png",
    )
    np.testing.assert_allclose(np.load("u.npy"), u, atol=2e-3)
    assert float(printed.partition("m.csv (relative L2): ")[2].split()[0]) < 0.2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "missing input: u0"),
        (["--set", "u0"], "NAME=VALUE"),
        (["--set", "u00=0"], "Did you mean 'u0'"),
        ([*SINE, *SINE], "twice"),
        ([*SINE, "--set", "until=3"], "not an input"),
        (["--set", "u0=gone.csv"], "gone.csv: no such file"),
        (["--set", "u0=half.csv"], "half.csv"),
        (["--set", "u0=half.csv:u0", "--out", "./half.csv"], "also an input"),
        ([*SINE, "--points", "half.csv", "--out", "link.csv"], "also an input"),
        ([*SINE, "--out", "u.xlsx"], "suffix"),
        ([*SINE, "--out", "u.npz", "--plot", "u.doc"], "suffix"),
        ([*SINE, "--device", "cuda:99"], "cuda:99"),
        ([*SINE, "--grid", "1"], "at least 2"),
        ([*SINE, "--grid", "3", "3", "3"], "one for each of t, x"),
        ([*SINE, "--grid", "1000000"], "limit"),
        ([*SINE, "--grid", "10000", "--plot", "u.png"], "10,000 x 10,000 points"),
        ([*SINE, "--grid", "9" * 400], "limit"),
        (["--measured", "half.csv", "--until", "2"], "Leave out --until"),
    ],
)
def test_a_refusal_names_the_cause_and_writes_nothing(solve, tmp_path, arguments, cause):
    text = "x,u0\n" + "".join(f"{x},1\n" for x in np.linspace(0, 0.5, 20))
    (tmp_path / "half.csv").write_text(text)
    (tmp_path / "link.csv").symlink_to("half.csv")
    assert cause in solve("heat", *HEAT, *arguments, status=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["half.csv", "link.csv"]
    assert (tmp_path / "half.csv").read_text() == text


def test_help_needs_no_heavy_library():
    script = "import sys, sno.commands.solve; print({'torch', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
