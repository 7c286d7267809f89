"""A row of the benchmark, and the tables that `sno bench` prints."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from sno.evaluation.bench.timing import Side
from sno.evaluation.report import percent


@dataclass(frozen=True)
class Result:
    """`figure` is a speed-up or an error ratio (unit "x"), a share ("%") or a time ("s")."""

    work: str
    against: str = ""
    ours: Side | None = None
    peer: Side | None = None
    figure: float | None = None  # None for a row that was skipped
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def met(self) -> bool | None:
        if self.figure is None:
            return None
        if self.at_least is not None:
            return self.figure >= self.at_least
        return None if self.at_most is None else self.figure <= self.at_most

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"met": self.met}


def format_results(results: Sequence[Result]) -> str:
    measured = [result for result in results if result.figure is not None]
    header = ["work", "against", "ours", "error", "memory", "theirs", "error", "memory", "figure", "goal", ""]
    table = [header, *map(_cells, measured)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join([*map(str.ljust, row[:2], widths), *map(str.rjust, row[2:], widths[2:])]).rstrip()
        for row in table
    ]
    notes = [f"{row.work}, against {row.against}: {row.note}" for row in measured if row.note]
    skipped = [f"Skipped {row.work}: {row.note}" for row in results if row.figure is None]
    return "\n\n".join("\n".join(part) for part in (lines if measured else [], notes, skipped) if part)


def _cells(result: Result) -> list[str]:
    assert result.figure is not None
    goal = (
        f">= {result.at_least:g}" if result.at_least else f"<= {result.at_most:g}" if result.at_most else ""
    )
    figure = f"{result.figure:,.0f}" if result.figure >= 100 else f"{result.figure:.3g}"
    return [
        result.work,
        result.against,
        *_side(result.ours),
        *_side(result.peer),
        f"{figure} {result.unit}",
        goal,
        {True: "met", False: "MISSED", None: ""}[result.met],
    ]


def _side(side: Side | None) -> list[str]:
    if side is None:
        return ["", "", ""]
    return [
        f"{side.seconds:.3g} s" if side.seconds >= 0.9995 else f"{1000 * side.seconds:.3g} ms",
        "" if side.error is None else percent(side.error),
        "" if side.peak_bytes is None else f"{side.peak_bytes / 1e6:,.0f} MB",
    ]
