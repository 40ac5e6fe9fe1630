import numpy as np
import pytest

from pdwatch.models.ratings import Scale
from pdwatch.validation.cohorts import NEVER
from pdwatch.validation.policy import Policy
from pdwatch.validation.watchlist import back_test, watch
from tests.validation.cohorts import START, cohort, day_in, monthly

pytestmark = pytest.mark.filterwarnings("error")

A, B, C, D = 0.001, 0.01, 0.1, 0.5
SCALE = Scale(tuple("ABCD"), (A, B, C, D), 1)


def test_high_is_within_the_sector_and_in_a_small_one_within_the_cohort():
    pds = [*np.linspace(0.001, 0.01, 10), *np.linspace(0.1, 0.19, 10), 0.05, 0.5]
    panel = cohort(pds, sector=["safe"] * 10 + ["risky"] * 10 + ["small", None])
    watched = watch(panel, panel, SCALE, Policy())
    assert np.flatnonzero(watched.high).tolist() == [8, 9, 18, 19, 21]
    assert watched.percentile[[9, 18, 21]].tolist() == pytest.approx([0.9, 0.8, 21 / 22])


def test_with_all_scores_tied_nobody_is_high():
    assert not watch(cohort([B] * 20), cohort([B] * 20), SCALE, Policy()).high.any()


def test_rising_takes_two_notches_and_a_rating_a_year_ago():
    watched = watch(cohort([B, C, A, D], month=START + 12), cohort([A, A, C]), SCALE, Policy())
    assert watched.notches.tolist() == pytest.approx([1, 2, -2, np.nan], nan_ok=True)
    assert watched.rising.tolist() == [False, True, False, False]


def test_a_new_version_that_moves_everyone_lists_only_those_that_moved_further():
    watched = watch(cohort([B, B, B, C, D], month=START + 12), cohort([A] * 5), SCALE, Policy(), same_version=False)
    assert np.flatnonzero(watched.rising).tolist() == [4]


def back_tested(months):
    # Firm 0 is high until it defaults in month 2. Firm 1 is high from then on, and survives. Firm 2 is rising from
    # month 12, and defaults in month 15. Firm 3 defaults in month 14, and was never listed.
    pds = [[0.6, 0.3, A if month < 12 else C, A, A] for month in range(months)]
    panel = monthly(pds, [(0, day_in(START + 2)), (2, day_in(START + 15)), (3, day_in(START + 14))])
    table = back_test(panel, watch(panel, panel, SCALE, Policy()), panel["wait"] < NEVER, START + 12)
    return table.set_index("rule")[["listed", "defaults", "caught", "notice", "false_alarms"]]


def test_the_back_test_counts_catches_notice_and_false_alarms():
    table = back_tested(14)
    assert table.loc["high"].tolist() == pytest.approx([14 / 58, 3, 1, 2, 11 / 13])
    assert table.loc["high or rising"].tolist() == pytest.approx([16 / 58, 3, 2, 2.5, 11 / 14])
    assert table.loc["rising"].tolist() == pytest.approx([2 / 8, 2, 1, 3, 0])


def test_rising_misses_nothing_in_cohorts_where_no_firm_could_rise():
    assert back_tested(12)["defaults"].to_dict() == {"high or rising": 3, "high": 3, "rising": 0, "severe": 0}
