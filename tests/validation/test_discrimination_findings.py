import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from pdwatch.validation import discrimination_findings as power
from pdwatch.validation.discrimination import AccuracyRatio
from pdwatch.validation.policy import Policy
from pdwatch.validation.segments import segments
from tests.validation.cohorts import cohort, panel_of, pooled, sound_book

PDS, DEFAULTERS = sound_book()


@pytest.mark.parametrize(
    ("figures", "defaults", "status"),
    [
        ((0.41, 0.1, 0.2, 0.6), 10, "green"),
        ((0.39, 0.1, 0.2, 0.6), 10, "amber"),
        ((0.1, 0.05, 0.0, 0.2), 10, "red"),
        ((0.9, 0.05, 0.7, 0.95), 9, "not_evaluated"),
    ],
)
def test_accuracy_is_judged_against_the_floor(figures, defaults, status):
    assert power.judge_accuracy(AccuracyRatio(*figures, 1000, defaults), defaults, Policy()).status == status


@pytest.mark.parametrize(("corrected_p", "status"), [(0.06, "green"), (0.04, "amber"), (0.02, "red")])
def test_a_segment_under_the_floor_is_amber_only_beyond_chance(corrected_p, status):
    assert (
        power.judge_accuracy(AccuracyRatio(0.2, 0.08, 0.04, 0.36, 1000, 20), 20, Policy(), corrected_p).status == status
    )


def test_a_poor_ranking_is_red_at_one_year_and_amber_at_five():
    backwards = cohort(1 - PDS, DEFAULTERS, pd_5y=1 - PDS)
    one, five = (power.accuracy_finding(backwards, horizon, Policy()) for horizon in (12, 60))
    assert (one.status, five.status) == ("red", "amber")
    assert ("redevelop" in one.message, "redevelop" in five.message) == (True, False)


def test_holm_agrees_with_statsmodels_and_passes_over_what_was_not_tested():
    raw = [0.04, 0.001, 0.03, 0.6, 0.03]
    assert_allclose(power.holm([np.nan, *raw]), [np.nan, *multipletests(raw, method="holm")[1]])


def test_a_segment_ranked_backwards_is_red_with_a_corrected_p_value():
    odd = np.arange(len(PDS)) % 2 == 1
    panel = cohort(PDS, DEFAULTERS, risk=np.where(odd, -PDS, PDS), sector=np.where(odd, "Mining", "Trade"))
    mining, trade = power.segment_findings(panel, ["sector", "country"], Policy())
    assert [(one.segment, one.status) for one in (mining, trade)] == [("Mining", "red"), ("Trade", "green")]
    assert mining.p_value / power.accuracy_finding(panel.where(odd), 12, Policy()).p_value == pytest.approx(2)


def test_firms_without_a_size_are_a_segment_of_their_own():
    parts = segments(cohort([0.1] * 4, dollar_assets=[2e10, np.nan, 1e7, 9e6]), "size")
    expected = [("unknown", [1]), ("under $10m", [3]), ("$10m to $100m", [2]), ("over $10bn", [0])]
    assert [(name, part["firm"].tolist()) for name, part in parts] == expected


def test_only_a_benchmark_that_does_better_sets_a_status():
    panel = cohort(PDS, DEFAULTERS, risk=np.cos(np.arange(len(PDS))), z_score=PDS, spread_bp=PDS)
    found = {one.subject: one.status for one in pooled(panel, "accuracy_comparison")}
    assert found == {"Altman's Z''": "amber", "CDS spreads": "not_evaluated"}


def test_without_bailouts_the_rescued_firm_is_neither_default_nor_survivor():
    panel = panel_of(600, range(4), [0.1, 0.2, 0.3, 0.4], [(3, "2020-05-01", None, "bailout"), (2, "2020-05-01")])
    [finding] = power.bailout_findings(panel, Policy())
    assert (finding.value, finding.n, finding.defaults) == (1, 3, 1)
