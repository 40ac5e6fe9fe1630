import numpy as np
import pandas as pd
import pytest
from riskvalidation.validation.calibration import pd_binomial_vasicek

from pdwatch.validation import calibration_findings as levels
from pdwatch.validation.calibration import equal_groups, level_test, rates_by_group, total_of
from pdwatch.validation.calibration_findings import judge_level
from pdwatch.validation.findings import Scorer
from pdwatch.validation.plan import tested_rows as rows_tested
from pdwatch.validation.policy import Policy
from tests.validation.cohorts import START, cohort, day_in, panel_of, pooled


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


def test_the_chance_of_so_many_agrees_with_riskvalidation():
    theirs = pd_binomial_vasicek(800, 31, 0.015, 0.08).p_value
    assert level_test(np.full(800, 0.015), 31, 0.08).p_more == pytest.approx(theirs, rel=1e-6)


def test_a_green_finding_says_what_would_have_been_red():
    assert (
        "The red threshold is 35 defaults." in judge_level(level_test(np.full(1000, 0.01), 10, 0.05), Policy()).message
    )


def test_the_total_of_five_cohorts_matches_the_check_values():
    total = total_of([level_test(np.full(1000, 0.02), 20, 0.08)] * 5)
    assert [total.quantile(share) for share in (0.05, 0.5, 0.95, 0.99)] == [52, 95, 164, 202]


def yearly(defaults, **more):
    """A thousand new firms each January, at a PD of 2%."""
    firm = np.arange(1000 * len(defaults))
    month = START + firm // 1000 * 12
    events = [(one, day_in(month[one] + 3)) for one in firm[firm % 1000 < np.repeat(defaults, 1000)]]
    return panel_of(month, firm, 0.02, events, **more)


def test_five_poorish_years_are_red_together_though_each_is_green():
    found = pooled(yearly([42] * 5, hindsight=np.arange(5000) // 1000 == 2), "level")
    assert [(one.test, one.status, one.defaults, one.in_sample) for one in found] == [
        ("level", "red", 210, True),
        ("level_latest", "green", 42, False),
        ("level_years", "red", 210, True),
    ]


def test_one_terrible_year_is_red_though_the_total_is_green():
    assert [one.status for one in pooled(yearly([5, 5, 5, 5, 100]), "level")] == ["red", "red", "green"]


def test_firms_scored_on_their_own_dates_make_one_cohort_a_year():
    panel = panel_of(START + np.arange(240) // 20, np.arange(240), 0.05, [(firm, "2020-12-01") for firm in range(9)])
    found = pooled(panel, "level", "brier", scorer=Scorer("vendor", None, "outside"))
    assert (found[1].n, found[1].defaults, found[-1].n) == (240, 9, 240)


def test_a_six_month_pd_has_a_constant_hazard_and_is_provisional():
    finding = levels.level_finding(cohort([0.19] * 100, range(10)), 6, Policy())
    assert (finding.expected, finding.value, finding.provisional) == (pytest.approx(0.1), 0.1, True)


def test_the_policy_can_leave_out_small_firms_and_capped_pds():
    panel = cohort([0.1] * 4, total_assets=[5, 50, 50, np.nan], at_cap=[False, True, False, False])
    policy = Policy(level_min_assets=10.0, level_without_capped=True)
    assert rows_tested(panel, 12, policy)["firm"].tolist() == [2]


def test_an_agencys_rating_decides_speculative_grade_before_the_implied_one():
    panel = cohort([0.0001, 0.0001, 0.2, 0.2], agency_notch=[10, np.nan, 9, np.nan])
    assert levels.speculative(panel)["firm"].tolist() == [0, 3]


def test_groups_are_equal_but_keep_ties_together():
    assert np.bincount(equal_groups(np.linspace(0.3, 0.01, 100), 20)).tolist() == [5] * 20
    assert equal_groups(np.array([0.01] * 7 + [0.02, 0.03, 0.04]), 5).tolist() == [0] * 7 + [1, 2, 2]


def test_a_default_in_several_rows_of_a_group_is_one_default():
    pds, events = np.array([0.3, 0.1, 0.3, 0.3]), np.array([-1, -1, 5, 5])
    table = pd.DataFrame(rates_by_group(4, pds, events >= 0, events))
    assert table[["number", "n", "defaulted", "defaults"]].to_numpy().tolist() == [[1, 1, 0, 0], [2, 3, 2, 1]]
    assert table["mean_pd"].tolist() == pytest.approx([0.1, 0.3])


def test_twenty_years_of_sp_defaults_are_never_red_at_their_own_long_run_rates(real_data):
    counts = pd.read_csv(real_data / "sp_default_counts" / "counts.csv")
    totals = counts.groupby("rating")[["obligors", "defaults"]].transform("sum")
    counts["pd"] = totals["defaults"] / totals["obligors"]

    def tests(correlation, factor=1.0):
        return [
            level_test(factor * np.repeat(year["pd"], year["obligors"]).to_numpy(), year["defaults"].sum(), correlation)
            for _, year in counts.groupby("year")
        ]

    def reds(some):
        return sum(judge_level(test, Policy()).status == "red" for test in some)

    def log_likelihood(correlation):
        return sum(np.log(test.distribution[test.defaults]) for test in tests(correlation))

    assert reds(tests(0.08)) == 0
    assert reds(tests(0)) >= 2
    assert reds([total_of(tests(0.08, 0.5))]) == 1
    assert max((0, 0.055, 0.08), key=log_likelihood) == 0.055
