import math
from datetime import date

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from pdwatch.validation.drift import Window, expected_accuracy, judge_drift
from pdwatch.validation.policy import Policy
from tests.validation.cohorts import sound_book


def window(year, value, expected=0.7, std_error=0.01, defaults=100):
    return Window(date(year, 1, 31), date(year, 12, 31), value, std_error, expected, defaults)


def test_the_expected_ratio_counts_each_firm_as_a_default_by_its_shifted_pd():
    pds = sound_book()[0]
    shifted = ndtr(ndtri(pds) + 0.5)
    outcomes, weights = np.repeat([1, 0], len(pds)), np.append(shifted, 1 - shifted)
    expected = 2 * roc_auc_score(outcomes, np.tile(pds, 2), sample_weight=weights) - 1
    assert expected_accuracy(pds, round(shifted.sum())) == pytest.approx(expected, abs=3e-4)


def test_drift_has_both_variances_and_the_economys():
    finding = judge_drift(window(2022, 0.55, 0.66, 0.03), window(2020, 0.72, 0.71, 0.04), Policy())
    spread = math.sqrt(0.03**2 + 0.04**2 + 0.035**2)
    assert (finding.value, finding.p_value) == pytest.approx((-0.12, norm.cdf(-0.12 / spread)))
    assert (finding.low, finding.high) == pytest.approx(norm.interval(0.95, -0.12, spread))
    assert (finding.status, finding.expected) == ("amber", 0.72)
    assert "-17 points, less the -5 expected from the PDs themselves, is -12 points" in finding.message


def test_a_stated_ratio_is_tested_plainly():
    finding = judge_drift(window(2022, 0.55, 0.55, 0.03), 0.75, Policy())
    assert (finding.status, finding.p_value) == ("red", pytest.approx(norm.cdf(-0.2 / math.sqrt(0.0009 + 0.00405))))


@pytest.mark.parametrize(
    ("now", "status"),
    [
        (window(2022, 0.59), "red"),
        (window(2022, 0.61), "amber"),
        (window(2022, 0.66), "green"),
        (window(2022, 0.55, std_error=0.1), "green"),
        (window(2022, 0.62, expected=0.62), "green"),
        (window(2022, 0.2, defaults=9), "not_evaluated"),
        (window(2020, 0.2), "not_evaluated"),
    ],
    ids=["11 points", "9 points", "4 points", "within chance", "a bad year", "few defaults", "overlap"],
)
def test_a_fall_must_be_both_large_and_significant(now, status):
    assert judge_drift(now, window(2020, 0.7), Policy()).status == status


@pytest.mark.parametrize("baseline", [None, window(2020, 0.7, defaults=9)])
def test_no_baseline_or_a_thin_one_is_not_green(baseline):
    assert judge_drift(window(2022, 0.7), baseline, Policy()).status == "not_evaluated"


def test_pds_that_have_narrowed_by_ten_points_are_amber():
    narrowed, same = (judge_drift(window(2022, ar, ar), window(2020, 0.7), Policy()) for ar in (0.59, 0.61))
    assert ("check the inputs" in narrowed.message, "check the inputs" in same.message) == (True, False)
    assert (narrowed.status, same.status) == ("amber", "green")
    assert judge_drift(window(2022, 0.3, 0.5), window(2020, 0.7), Policy()).status == "red"
