"""Counts the verdicts on generated problems, and lists the wrong ones."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sno.evaluation.measure import NEGLIGIBLE_ERROR, within_factor_3
from sno.evaluation.report import WAYS, aligned, percent
from sno.evaluation.stress.verdicts import FINETUNING, WRONG

RIGHT = 0.005  # an answer this close should be trusted
Record = dict[str, Any]
COLUMNS = {
    "problems": "problems",
    "answers": "answers",
    "wrong": f"over {percent(WRONG)}",
    "wrong_trusted": "trusted",
    "right": f"under {percent(RIGHT)}",
    "right_distrusted": "distrusted",
}


def tally(rows: Sequence[Record], ways: Sequence[str] = tuple(FINETUNING)) -> Record:
    answers = [answer for row in rows for answer in row["answers"] if answer["way"] in ways]
    estimates, errors = (np.array([_figure(one, key) for one in answers]) for key in ("estimate", "error"))
    return {
        "problems": len(rows),
        "answers": len(answers),
        "wrong": sum(_figure(answer, "off") > WRONG for answer in answers),
        "wrong_trusted": sum(map(_wrong_trusted, answers)),
        "right": sum(_figure(answer, "off") < RIGHT for answer in answers),
        "right_distrusted": sum(map(_right_distrusted, answers)),
        "estimate_within_3": float(within_factor_3(estimates, errors).mean()) if answers else None,
    }


def format_blind(rows: Sequence[Record]) -> str:
    families = dict.fromkeys(row["family"] for row in rows)
    groups = {name: tally([row for row in rows if row["family"] == name]) for name in families}
    groups |= {WAYS[way]: tally(rows, [way]) for way in FINETUNING} | {"all": tally(rows)}
    table = [
        [name, *(str(counts[key]) for key in COLUMNS), _shown(counts["estimate_within_3"])]
        for name, counts in groups.items()
    ]
    refusals = [f"  {_title(row, way)}: {reason}" for row in rows for way, reason in row["refused"].items()]
    lines = [
        f"Generated problems, seeds {rows[0]['seed']} to {rows[-1]['seed']}",
        "",
        *aligned([["family", *COLUMNS.values(), "estimate ok"], *table]),
        "",
        "An answer is off by its L2 error over the reference's variation about its mean.",
        f"estimate ok: within a factor 3 of the relative L2 error, or both under {NEGLIGIBLE_ERROR:g}.",
    ]
    if left_out := sum(row["without_reference"] for row in rows):
        lines.append(f"Instances left out, as their references did not converge: {left_out}.")
    for title, entries in {
        "Refused": refusals,
        f"Distrusted although under {percent(RIGHT)} off": _offenders(rows, _right_distrusted),
        f"TRUSTED although over {percent(WRONG)} off": _offenders(rows, _wrong_trusted),
    }.items():
        if entries:
            lines += ["", f"{title}:", *entries]
    return "\n".join(lines)


def _figure(answer: Record, key: str) -> float:
    return math.inf if answer[key] is None else answer[key]


def _wrong_trusted(answer: Record) -> bool:
    return answer["trusted"] and _figure(answer, "off") > WRONG


def _right_distrusted(answer: Record) -> bool:
    return not answer["trusted"] and _figure(answer, "off") < RIGHT


def _offenders(rows: Sequence[Record], offends: Callable[[Record], bool]) -> list[str]:
    lines = []
    for row in rows:
        for way, warnings in row["warnings"].items():
            found = [
                f"    instance {one['instance']}: {_shown(one['off'])} off, "
                f"estimate {_shown(one['estimate'])}"
                for one in row["answers"]
                if one["way"] == way and offends(one)
            ]
            if found:
                lines += [f"  {_title(row, way)}", *found, *(f"    warning: {text}" for text in warnings)]
    return lines


def _title(row: Record, way: str) -> str:
    return f"{row['family']}, seed {row['seed']}, {WAYS[way]}"


def _shown(fraction: float | None) -> str:
    return "-" if fraction is None else percent(fraction)
