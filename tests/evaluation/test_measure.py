"""Scoring, checked with a solver whose errors and estimates are known."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from sno.evaluation.measure import measure, within_factor_3
from sno.evaluation.report import format_report
from sno.evaluation.rows import Row, on_grid, relative_errors


class KnownErrors:
    """The answer is 1 + the input `miss`, ten times worse without finetuning and again with `factor`."""

    def __init__(self, factor=1):
        self.factor = factor

    def linear_only(self):
        return KnownErrors(factor=10)

    def solve(self, finetune, until, miss):
        errors = miss * self.factor * (1 if finetune else 10)
        return SimpleNamespace(
            on_grid=lambda x: np.outer(1 + errors, np.ones_like(x)),
            error_estimate=miss,
            trusted=miss < 1.5e-3,
        )


def row(miss, **options):
    take = on_grid({"miss": np.array(miss)}, np.ones((len(miss), 4)), {"x": np.arange(4.0)})
    return Row("known", len(miss), take, **options)


def printed(result):
    return format_report({"model": "m", "suite": "s", "seed": 0, "description": "", "rows": [result]})


def test_errors_cover_every_instance_and_estimates_the_first_hundred():
    result = measure(KnownErrors(), row([1e-3] * 75 + [2e-3] * 25 + [4e-3] * 25, chunk=30, paper=0.0047))
    assert [result[way]["mean"] for way in ("linear", "zero_shot", "finetuned")] == pytest.approx(
        [0.18, 0.018, 0.0018]
    )
    assert result["finetuned"]["worst"] == pytest.approx(4e-3)
    assert result["finetuned"]["estimates"] == 100
    assert printed(result).splitlines()[4].split() == (
        ["known", "125", "0.47", "%", "18", "%", "1.8", "%", "0.18", "%", "exact"]
        + ["0", "/", "100", "%", "25", "/", "25", "%"]
    )


def test_without_trust_no_estimate_is_reported():
    result = measure(KnownErrors(), row([1e-3]), trust=False)
    assert result["finetuned"]["estimate_within_3"] is None
    assert "untrusted" not in printed(result)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_answer_that_is_not_finite_is_a_failure(bad):
    result = json.loads(json.dumps(measure(KnownErrors(), row([1e-3, bad])), allow_nan=False))
    assert (result["finetuned"]["mean"], result["finetuned"]["failures"]) == (None, 1)
    assert result["finetuned"]["estimate_within_3"] == 0.5
    assert "1 failed" in printed(result)


def test_a_reference_too_coarse_for_a_figure_is_flagged():
    result = measure(KnownErrors(), row([1e-3], reference_error=5e-4))
    assert result["reference_too_coarse_for"] == ["finetuned"]
    assert "*0.1 %" in printed(result)
    assert "over a third" in printed(result)


def test_estimates_count_within_a_factor_three_or_when_both_are_negligible():
    estimates = np.array([2.9e-3, 3.1e-3, 3.2e-4, 9e-6, 2e-5, np.nan])
    errors = np.array([1e-3, 1e-3, 1e-3, 1e-9, 1e-9, 1e-9])
    assert within_factor_3(estimates, errors).tolist() == [True, False, False, True, False, False]


def test_weights_enter_the_norm():
    assert relative_errors(np.array([[2.0, 1.0]]), np.ones((1, 2)), np.array([1, 3])) == pytest.approx([0.5])
