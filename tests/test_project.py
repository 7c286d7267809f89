"""The manual's code runs, its links lead somewhere, and imports point one way."""

import ast
import re
import shlex
from pathlib import Path

import pytest
import yaml

from sno.cli import main
from sno.formats.config import read_config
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


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", page.read_text(), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python", "console")], ids=lambda page: page.name
)
def test_samples_run(page, tmp_path, monkeypatch):
    """In a page's order, in one folder. They share their variables, and assert their own results."""
    monkeypatch.chdir(tmp_path)
    variables = {}
    for language, text in blocks(page, "yaml", "python", "console"):
        if language == "python":
            exec(compile(text, page.name, "exec"), variables)
        elif language == "console":
            for line in text.splitlines():
                assert main(shlex.split(line)[1:]) == 0, line
        elif name := re.match(r"# (\w+\.yaml)\n", text):
            Path(name[1]).write_text(text)


def test_config_samples_are_well_posed():
    configs = [yaml.safe_load(text) for page in PAGES for _, text in blocks(page, "yaml")]
    assert [Problem.from_dict(config["problem"]) for config in configs if "problem" in config]


def test_the_readme_shows_the_shipped_flow():
    shown, shipped = yaml.safe_load(blocks(PAGES[0], "yaml")[0][1]), read_config("post")[1]
    assert shown["problem"].pop("outputs").items() <= shipped["problem"].pop("outputs").items()
    assert shown.items() <= shipped.items()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"\s]+)', prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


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
