"""Runs the stress cases, and tabulates each error beside the model's own verdict."""

import math
from collections.abc import Iterable
from typing import Any

from sno.errors import SnoError
from sno.evaluation.report import WAYS, aligned, percent
from sno.evaluation.rows import Instances, relative_errors
from sno.evaluation.stress.cases import CASES, Cases
from sno.solving.model import Model

WRONG = 0.05  # no answer this far off may be trusted
FINETUNING = {"zero_shot": False, "finetuned": True}


def stress_cases(suite: str) -> Cases:
    if suite not in CASES:
        raise SnoError(
            f"this problem has no stress cases. Leave out --stress, or test one of {', '.join(CASES)}."
        )
    return CASES[suite]()


def judge(model: Model, name: str, case: Instances) -> dict[str, Any]:
    """One case's figures, ready for JSON. An error or an estimate that is not finite is None."""
    row: dict[str, Any] = {"name": name}
    for way, finetune in FINETUNING.items():
        solution = model.solve(finetune=finetune, **case.inputs)
        error = float(relative_errors(case.values_of(solution), case.reference, case.weights)[0])
        row[way] = {
            "error": error if math.isfinite(error) else None,
            "estimate": solution.error_estimate if math.isfinite(solution.error_estimate) else None,
            "trusted": solution.trusted,
            "warnings": solution.warnings,
            "wrongly_trusted": solution.trusted and not error <= WRONG,
        }
    return row


def wrongly_trusted(rows: Iterable[dict[str, Any]]) -> list[str]:
    return [
        f"{row['name']} ({WAYS[way]})" for row in rows for way in FINETUNING if row[way]["wrongly_trusted"]
    ]


def format_stress(report: dict[str, Any]) -> str:
    rows = report["rows"]
    header = ["case", *(title for way in FINETUNING for title in (WAYS[way], "estimate", "trusted"))]
    table = [[row["name"], *(cell for way in FINETUNING for cell in _cells(row[way]))] for row in rows]
    faults = len(wrongly_trusted(rows))
    return "\n".join(
        [
            f"{report['model']}: stress cases of suite {report['suite']}",
            "",
            *aligned([header, *table]),
            "",
            "Relative L2 errors against exact solutions or classical solvers.",
            f"Trusted although over {percent(WRONG)} off: {faults} of {len(FINETUNING) * len(rows)} answers.",
        ]
    )


def _cells(answer: dict[str, Any]) -> list[str]:
    figures = ["-" if answer[key] is None else percent(answer[key]) for key in ("error", "estimate")]
    return [*figures, "WRONGLY" if answer["wrongly_trusted"] else "yes" if answer["trusted"] else "no"]
