"""The textbook suites' references satisfy their configs' text, and each unknown is scored on its own."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.interpolate import make_interp_spline

from sno.evaluation.measure import measure
from sno.evaluation.pictures import draw_pictures
from sno.evaluation.report import format_report
from sno.evaluation.rows import Settings
from sno.evaluation.suites.textbook import EXTREMES, SUITES
from sno.formats.config import read_config
from sno.problem.statement import Problem
from sno.spaces.extent import Extent

FUNCTIONS = {"sin": np.sin, "cos": np.cos, "sech": lambda x: 1 / np.cosh(x), "pi": np.pi}


def reader(problem, instances, stretch=1.0):
    """Evaluates a config's text on the reference, by splines. `stretch` spoils the first coordinate."""
    grid, axes = instances.grid, list(instances.grid)

    def diff(values, *along):
        for name in along:
            axis = axes.index(name)
            values = make_interp_spline(grid[name], values, 9, axis=axis)(grid[name], 1)
            values = values * (stretch if axis == 0 else 1)
        return values

    def read(text):
        text = str(text).replace("^", "**").replace("lambda", "conductivity")
        text = re.sub(r"diff\((\w+), (\w)\)", r"\1_\2", text)
        text = re.sub(r"\b(\w+)_([txyr]+)\b", r"diff(\1, *'\2')", text.replace("_n", "_x"))
        return eval(text, names) + np.zeros(instances.reference.shape[1:-1])

    names = FUNCTIONS | dict(zip(axes, np.meshgrid(*grid.values(), indexing="ij"), strict=True), diff=diff)
    for name, value in problem.get("parameters", {}).items():
        names[name.replace("lambda", "conductivity")] = float(instances.inputs.get(name, [value])[0])
    for part, values in zip(instances.parts, np.moveaxis(instances.reference[0], -1, 0), strict=True):
        name, _, base = part.partition(" - ")
        names[name] = values + float(base or 0)
    for name, text in problem.get("define", {}).items():
        names[name] = read(text)
    return read


def listed(value):
    return value if isinstance(value, list) else [value]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # 1/r on the axis, which is left out
@pytest.mark.parametrize("name", [name for name in SUITES if "cavity" not in name])
def test_references_satisfy_their_configs(name):
    problem, (row,) = read_config(f"gallery/{name}")[1]["problem"], SUITES[name](Settings(count=2)).rows
    instances = row.take(slice(0, 1))
    read, spoilt = reader(problem, instances), reader(problem, instances, 1.1)
    inside = (slice(10, -10),) * len(instances.grid)
    assert row.reference_error < 1e-7
    for equation in listed(problem["equation"]):
        residual = "{} - ({})".format(*equation.split("="))
        assert np.abs(read(residual)[inside]).max() < 1e-4 * np.abs(spoilt(residual)[inside]).max()
    for condition in problem["conditions"].values():
        places = [f"x = {end}" for end in problem["domain"].get("x", ())]
        for place in places if condition["at"] == "boundary" else [condition["at"]]:
            face = np.abs(read(place.replace("=", "-"))) < 1e-12
            if "equals" not in condition or (name, place) == ("steel_rod", "t = 0"):
                continue
            for gives, equals in np.broadcast(listed(condition["gives"]), listed(condition["equals"])):
                assert np.abs(read(gives) - read(equals))[face].max() < 1e-5 * np.abs(read(gives)).max()


class Answering(dict):
    """Stands for a model and for its solution, whose fields are given."""

    name, error_estimate, trusted = "model", 0.02, True

    def linear_only(self):
        return self

    def solve(self, **inputs):
        self.inputs = inputs
        return self


def test_the_worst_unknown_counts_and_is_drawn(tmp_path):
    (row,) = SUITES["sir"](Settings(count=2)).rows

    def field(column, factor):
        def on_grid(t):
            return factor * row.take(slice(len(model.inputs["beta"]))).reference[..., column]

        return SimpleNamespace(on_grid=on_grid)

    model = Answering(S=field(0, 1.001), I=field(1, 1.03), R=field(2, 1))
    result = measure(model, row)
    assert result["finetuned"]["parts"] == pytest.approx({"S": 0.001, "I": 0.03, "R": 0})
    assert (result["finetuned"]["mean"], result["finetuned"]["estimate_within_3"]) == pytest.approx((0.03, 1))
    report = {"model": "", "suite": "", "seed": 0, "description": "", "rows": [result]}
    assert re.search(r"\n  I +3 % +3 % +3 %\n", format_report(report))
    model.problem = Problem.from_dict(read_config("sir")[1]["problem"])
    model.region = Extent(model.problem.domain).region()
    draw_pictures(model, row, {"finetuned": tmp_path / "sir.png"})
    assert imread(tmp_path / "sir.png").std() > 0


def test_published_numbers_are_read_from_the_right_lines():
    least_u, greatest_v, least_v = EXTREMES.values()
    model = Answering(
        u=lambda points: 1.01 * least_u * 2 * points[:, 0] * np.sin(np.pi * points[:, 1]),
        v=lambda points: 2 * points[:, 1] * np.interp(points[:, 0], [0, 1], [greatest_v, least_v]),
    )
    result = measure(model, *SUITES["cavity"](Settings()).rows)
    assert list(result["finetuned"]["parts"].values()) == pytest.approx([0.01, 0, 0])
    report = {"model": "", "suite": "", "seed": 0, "description": "", "rows": [result]}
    assert re.search(r" - +0 / 0 %\n", format_report(report))
    model.outputs = {"nusselt": 4.522}
    assert measure(model, SUITES["heated_cavity"](Settings()).rows[-1])["finetuned"]["mean"] == 0
    assert model.inputs["Ra"] == 1e5
