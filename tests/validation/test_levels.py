import numpy as np
import pytest

from pdwatch.validation.level_findings import judge_level
from pdwatch.validation.levels import level_test
from pdwatch.validation.policy import Policy


@pytest.mark.parametrize(("correlation", "count"), [(0, 19), (0.05, 35), (0.1, 49), (0.15, 63), (0.2, 77)])
def test_the_level_turns_red_at_the_published_critical_counts(correlation, count):
    below, at = (judge_level(level_test(np.full(1000, 0.01), n, correlation), Policy()) for n in (count - 1, count))
    assert (below.status, at.status) == ("amber", "red")


def test_the_band_is_the_10_and_90_percent_points():
    finding = judge_level(level_test(np.full(1000, 0.02), 20, 0.19), Policy())
    assert (finding.status, finding.low, finding.high) == ("green", 0.001, 0.049)


def test_too_few_defaults_are_amber():
    assert judge_level(level_test(np.full(5000, 0.05), 0, 0.08), Policy()).status == "amber"


def test_a_cohort_that_could_never_turn_red_is_not_green():
    assert judge_level(level_test(np.array([0.3]), 0, 0.08), Policy()).status == "not_evaluated"
