"""The manual's code runs, its links lead somewhere, and imports point one way."""

import ast
import re
import shlex
from pathlib import Path

import pytest
import yaml

from sno.cli import main
from sno.problem.statement import Problem

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "errors",
    "moved",
    "limits",
    "settings",
    "formats",
    "problem",
    "frozen",
    "spaces",
    "sampling",
    "models",
    "inputs",
    "trust",
    "solving",
    "training",
    "evaluation",
    "commands",
    "cli",
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_python_samples_run(page, tmp_path, monkeypatch):
    """A page's samples share their variables, and assert their own results."""
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pages_with("console")
def test_command_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "console")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line


def test_config_samples_are_well_posed():
    configs = [yaml.safe_load(block) for page in PAGES for block in blocks(page, "yaml")]
    problems = [Problem.from_dict(config["problem"]) for config in configs if "problem" in config]
    assert problems and all(problem.inputs for problem in problems)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_imports_point_one_way():
    for path in (ROOT / "sno").rglob("*.py"):
        layer = path.relative_to(ROOT / "sno").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if layer in LAYERS and isinstance(node, ast.ImportFrom) and node.module.startswith("sno."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), (
                    f"{path}: {node.module}"
                )


@pytest.mark.parametrize("package", ["sampling", "models", "trust", "solving", "training"])
def test_a_space_answers_for_itself(package):
    kinds = {
        "deforms",
        "interpolates",
        "mirrored",
        "star",
        "ball",
        "curved",
        "RIM",
        "StarSpace",
        "BallSpace",
        "Ball",
    }
    asked = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / "sno" / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if (isinstance(node, ast.Attribute) and node.attr in kinds)
        or (isinstance(node, ast.alias) and node.name in kinds)
    ]
    assert asked == []
