"""The table that `sno test` prints."""

from typing import Any

from sno.evaluation.measure import MOST_ESTIMATES, NEGLIGIBLE_ERROR

WAYS = {"linear": "linear path", "zero_shot": "zero-shot", "finetuned": "finetuned"}
_ROUNDING = 1e-16
SHARES = {"estimate_within_3": "estimate ok", "untrusted": "untrusted"}


def format_report(report: dict[str, Any]) -> str:
    rows = report["rows"]
    trust = any(row["finetuned"]["untrusted"] is not None for row in rows)
    header = [
        "test set",
        "instances",
        "paper",
        *WAYS.values(),
        "reference",
        *(SHARES.values() if trust else ()),
    ]
    lines = [
        f"{report['model']}: suite {report['suite']}, seed {report['seed']}",
        report["description"],
        "",
        *aligned(
            [header, *(line for row in rows for line in (_cells(row, trust), *_parts(row, len(header))))]
        ),
        "",
        "Mean relative L2 errors. reference: its own, from a few instances at twice the resolution.",
    ]
    if any(len(row["finetuned"]["parts"]) > 1 for row in rows):
        lines.append("An instance's error is the worst of its parts, whose own means are indented.")
    if any(row["paper_finetuned"] for row in rows):
        lines.append("paper: zero-shot / finetuned, where it gives both.")
    if trust:
        lines += [
            f"estimate ok: within a factor 3 of the true error, or both under {NEGLIGIBLE_ERROR:g}.",
            f"The last two columns are zero-shot / finetuned, on at most {MOST_ESTIMATES} instances a row.",
        ]
    if any(row["reference_too_coarse_for"] for row in rows):
        lines.append(
            "* The reference's own error is over a third of this figure, which is therefore only a rough one."
        )
    if any(row[way]["failures"] for row in rows for way in WAYS):
        lines.append("failed: instances whose prediction holds NaN or infinity. Such a row has no mean.")
    return "\n".join(lines)


def percent(fraction: float) -> str:
    """Three digits; fewer, with an exponent, for errors so small that zeros would have to be counted."""
    if fraction < _ROUNDING:
        return f"under {100 * _ROUNDING:.0e} %"
    return f"{100 * fraction:.3g} %" if fraction >= 1e-5 else f"{100 * fraction:.1e} %"


def _cells(row: dict[str, Any], trust: bool) -> list[str]:
    paper = " / ".join(percent(row[key]) for key in ("paper", "paper_finetuned") if row[key])
    cells = [row["name"], str(row["instances"]), paper or "-"]
    for way in WAYS:
        mark = "*" if way in row["reference_too_coarse_for"] else ""
        failures = row[way]["failures"]
        cells.append(f"{failures} failed" if failures else mark + percent(row[way]["mean"]))
    cells.append(percent(row["reference_error"]) if row["reference_error"] else "exact")
    if trust:
        cells += [
            "-"
            if row["finetuned"][key] is None
            else f"{100 * row['zero_shot'][key]:.0f} / {100 * row['finetuned'][key]:.0f} %"
            for key in SHARES
        ]
    return cells


def _parts(row: dict[str, Any], columns: int) -> list[list[str]]:
    """A line for each unknown, where there are several."""
    lines = []
    for name in row["finetuned"]["parts"]:
        means = (row[way]["parts"][name] for way in WAYS)
        cells = [f"  {name}", "", "", *("-" if mean is None else percent(mean) for mean in means)]
        lines.append(cells + [""] * (columns - len(cells)))
    return lines if len(lines) > 1 else []


def aligned(table: list[list[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, others)]).rstrip() for name, *cells in table]
