import math

import numpy as np
import pytest
from scipy.stats import binom

from pdwatch.validation import gates
from pdwatch.validation.calibration import level_test
from pdwatch.validation.findings import Finding


def compared(difference, p_value, defaults=50):
    return Finding("accuracy_comparison", "green", "", difference, expected=0.7, p_value=p_value, defaults=defaults)


@pytest.mark.parametrize(
    ("comparisons", "status"),
    [
        ([compared(-0.05, 0.09)], "failed"),
        ([compared(-0.05, 0.11)], "passed"),
        ([compared(0.05, 0.001)], "passed"),
        ([compared(0.0, 1.0)], "passed"),
        ([compared(0.2, 0.0001), compared(-0.2, 0.5), compared(-0.03, 0.02)], "failed"),
        ([compared(0.2, 0.001, defaults=9)], "not_evaluated"),
        ([compared(0.2, math.nan)], "not_evaluated"),
        ([], "not_evaluated"),
        (None, "not_evaluated"),
    ],
)
def test_a_candidate_fails_when_any_benchmark_is_better_one_sided(comparisons, status):
    assert gates.accuracy_gate(comparisons, 0.05, 10).status == status


def test_only_a_red_level_fails_and_an_untested_one_does_not_pass():
    levels = [*(Finding("level", status, "") for status in ("green", "amber", "red", "not_evaluated")), None]
    assert [gates.level_gate(one).status for one in levels] == ["passed", "passed", "failed", *["not_evaluated"] * 2]


def test_a_level_may_pass_on_cohorts_that_it_has_seen_and_a_red_one_is_not_told_to_recalibrate():
    green, red = (Finding("level", status, "So recalibrate them.", in_sample=True) for status in ("green", "red"))
    assert gates.level_gate(green).status == "passed"
    assert "recalibrate" not in gates.level_gate(red).seen


@pytest.mark.parametrize(
    ("value", "error", "defaults", "status"),
    [(0.08, 0.1, 50, "failed"), (0.3, 0.099, 50, "failed"), (0.3, 0.11, 50, "passed"), (0.8, 0.1, 9, "not_evaluated")],
)
def test_a_ranking_fails_when_its_whole_interval_is_under_the_floor(value, error, defaults, status):
    judged = "not_evaluated" if defaults < 10 else "amber"
    accuracy = Finding("accuracy_ratio", judged, "", value, value - error, value + error, defaults=defaults)
    assert gates.floor_gate(accuracy, 0.4).status == status


def years_of(count, pd, defaults, firms=1000):
    return [level_test(np.full(firms, pd), defaults, 0.0)] * count


@pytest.mark.parametrize(
    ("pd", "defaults"), [(0.003, 8), (0.079, 100), (0.081, 100), (0.0007, 1), (0.002, 3), (0.02, 8)]
)
def test_the_long_run_fails_a_shortfall_of_over_a_fifth_that_is_beyond_chance(pd, defaults):
    fails = pd < 0.8 * defaults / 1000 and binom.sf(5 * defaults - 1, 5000, pd) <= 0.05
    assert gates.long_run_gate(years_of(5, pd, defaults), 0.2).status == ("failed" if fails else "passed")


def test_four_years_are_no_long_run():
    assert gates.long_run_gate(years_of(4, 0.003, 80), 0.2) is None


def test_no_gate_on_outcomes_passes_without_any():
    untested = [gates.kept_ranking_gate(None), gates.floor_gate(None, 0.0), gates.long_run_gate([], 0.2)]
    assert {gate.status for gate in untested} == {"not_evaluated"}


def test_the_limits_themselves_pass():
    assert [gates.collinearity_gate(vif, 10).status for vif in (10, 10.1, math.nan)] == ["passed", "failed", "failed"]
    assert [gates.evidence_gate(count, "default", 30).status for count in (30, 29)] == ["passed", "failed"]
