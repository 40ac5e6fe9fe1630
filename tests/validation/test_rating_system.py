"""The tests of grades, segments, overrides and risk drivers. Grade 0 is Aaa, 1 is Aa1 and 2 is Aa2."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from riskvalidation.engines.low_default import most_prudent_pd
from riskvalidation.validation.calibration import pd_jeffreys
from riskvalidation.validation.discrimination import disc_auc_vs_initial
from riskvalidation.validation.rating_system import rating_hhi
from scipy.stats import beta, fisher_exact
from sklearn.metrics import roc_auc_score

from pdwatch.validation.backtest import backtest, shown_status
from pdwatch.validation.findings import Scorer, as_rows
from pdwatch.validation.grades import chance_of_more, prudent_bounds
from pdwatch.validation.groups import calibration_table, shifted_pds
from pdwatch.validation.policy import Policy
from tests.validation.cohorts import START, cohort, day_in, monthly, panel_of, pooled, sound_book

BANK = Scorer("bank", None, "outside")


def graded(sizes, pds, defaults, **more):
    """One cohort, from each grade's obligors, PD and defaults."""
    starts = np.cumsum([0, *sizes])
    defaulters = [start + place for start, count in zip(starts, defaults, strict=False) for place in range(count)]
    columns = {name: np.repeat(values, sizes) for name, values in {"grade": range(len(sizes)), **more}.items()}
    return cohort(np.repeat(pds, sizes), defaulters, **columns)


def two_years(first, second, defaulters=((), ()), **more):
    """The same firms a year apart, from their grades."""
    firms = len(first)
    events = [(firm, day_in(START + 12 * year + 6)) for year in (0, 1) for firm in defaulters[year]]
    grades = np.concatenate([first, second])
    month, firm = np.repeat([START, START + 12], firms), np.tile(np.arange(firms), 2)
    return panel_of(month, firm, 0.01 * (1 + grades), events, grade=grades, **more)


def test_relative_calibration_matches_the_check_values():
    found = pooled(graded([1000, 500, 200], [0.005, 0.02, 0.08], [6, 30, 26]), "relative_level")
    assert [one.expected for one in found] == pytest.approx([12.4153, 21.2697, 28.3150], abs=5e-5)
    assert found[1].p_value / 3 == pytest.approx(0.015315, abs=5e-7)
    assert [one.status for one in found] == ["green", "amber", "green"]


def test_a_bad_year_is_red_in_calibration_and_green_in_relative_calibration():
    found = pooled(graded([1000, 500, 200], [0.005, 0.02, 0.08], [50, 65, 62]), "level", "relative_level")
    assert {(one.test, one.status) for one in found if one.test != "level_latest"} == {
        ("level", "red"),
        ("relative_level", "green"),
    }


def test_a_sector_is_amber_at_worst_and_a_small_excess_is_never_red():
    labels = {"grade": [0, 0], "segment": ["a", "b"], "sector": ["a", "b"]}
    found = pooled(graded([1000, 1000], [0.02, 0.02], [60, 10], **labels), "relative_level")
    assert [(one.segment_by, one.status) for one in found if one.segment == "a"] == [
        ("segment", "red"),
        ("sector", "amber"),
    ]
    slight, _ = pooled(graded([5000, 5000], [0.1, 0.1], [600, 400]), "relative_level")
    assert (slight.status, slight.p_value < 1e-6) == ("amber", True)


@pytest.mark.parametrize("test", ["relative_level", "grade_order"])
def test_nine_defaults_are_not_evaluated(test):
    [found] = as_rows(pooled(graded([100, 100], [0.01, 0.05], [9, 0]), test))
    assert shown_status(found) == "not_evaluated"


@pytest.mark.parametrize("defaults", range(5))
def test_shifted_pds_add_up_even_with_pds_of_zero_and_one(defaults):
    assert shifted_pds(np.array([0, 0.01, 0.3, 1]), defaults).sum() == pytest.approx(defaults, abs=1e-6)


def test_the_table_by_grade_agrees_with_riskvalidation_and_a_missing_exposure_is_not_zero():
    table = pd.DataFrame(calibration_table([graded([200, 50], [0.02, 0.1], [7, 0], ead=[3.0, np.nan])], "grade"))
    first = table.iloc[0]
    assert (first["n"], first["defaults"], first["ead"], np.isnan(table["ead"][1])) == (200, 7, 600, True)
    assert first["jeffreys"] == pytest.approx(0.0741918, abs=5e-8)
    assert table["jeffreys"][1] == pytest.approx(pd_jeffreys(50, 0, 0.1).p_value)
    assert (first["low"], first["high"]) == pytest.approx(beta.interval(0.95, 7.5, 193.5))


@pytest.mark.parametrize("counts", [(20, 300, 5, 400), (0, 10, 3, 9), (4, 4, 0, 7), (900, 90_000, 800, 90_000)])
def test_fishers_test_agrees_with_scipy(counts):
    a, n, c, m = counts
    assert chance_of_more(*counts) == pytest.approx(fisher_exact([[a, n - a], [c, m - c]], "greater").pvalue)


@pytest.mark.parametrize("defaults", [[0, 0, 0], [0, 2, 1]])
def test_the_prudent_bounds_agree_with_riskvalidation(defaults):
    bounds = prudent_bounds(np.array([100, 400, 300]), np.array(defaults), 0.9)
    assert bounds == pytest.approx(most_prudent_pd([100, 400, 300], defaults, 0.9)["pd"])


@pytest.mark.parametrize(
    ("defaults", "status"), [([2, 10, 30], "green"), ([2, 14, 12], "green"), ([2, 30, 8], "amber")]
)
def test_only_a_clear_reversal_of_grades_is_amber(defaults, status):
    [found] = pooled(graded([500] * 3, [0.01, 0.02, 0.04], defaults), "grade_order")
    assert found.status == status


def test_a_grade_that_differs_by_segment_is_named_and_so_are_neighbours_that_differ():
    book = graded([300] * 3, [0.01, 0.01, 0.2], [20, 1, 60], grade=[0, 0, 1], segment=["a", "b", "a"])
    apart, unlike = pooled(book, "grade_separation", "grade_homogeneity", thorough=True)
    assert (apart.value, apart.n, unlike.value) == (1, 1, 1)
    assert "grade Aaa: " in unlike.message


def test_the_long_run_rate_is_the_mean_of_the_years_and_not_the_pooled_rate():
    book = two_years(np.zeros(100, int), np.zeros(100, int), (range(50), range(50, 55)))
    [found] = pooled(book, "long_run_rate", thorough=True)
    assert found.value == pytest.approx((50 / 100 + 5 / 50) / 2)


def test_the_auc_against_its_initial_value_matches_the_check_value_and_riskvalidation():
    scores, policy = np.array([2, 3, 4, 4, 1, 1, 2, 2, 3, 4]), Policy(min_defaults=2, initial_auc={"bank": 0.85})
    [found] = pooled(cohort(scores / 100, range(4)), "auc_initial", policy=policy, scorer=BANK, thorough=True)
    assert (found.value, found.p_value) == pytest.approx((0.770833, 0.303423), abs=5e-7)
    assert found.p_value == pytest.approx(disc_auc_vs_initial(0.85, scores, [1] * 4 + [0] * 6).p_value)
    assert shown_status(as_rows([found])[0]) == "for_information"


def test_without_a_setting_the_initial_auc_is_the_first_cohorts():
    grades = np.arange(200) % 10
    book = two_years(grades, grades, (range(9, 200, 10), range(3, 200, 10)))
    [found] = pooled(book, "auc_initial", thorough=True)
    assert found.expected == pytest.approx(roc_auc_score(grades == 9, grades))
    assert found.p_value < 0.01


def test_concentration_and_migration_are_on_the_grades_and_agree_with_riskvalidation():
    first, second, ead = np.arange(200) % 20, np.arange(200) % 10, np.arange(200.0)
    book = two_years(first, second, ead=np.tile(ead, 2))
    moves, by_count, by_exposure = pooled(book, "migration_years", "concentration_initial", thorough=True)
    assert (moves.value, moves.subject) == (0.5, "2020-01 to 2021-01")
    for found, weights in ((by_count, None), (by_exposure, ead)):
        peer = rating_hhi(np.bincount(second, weights, 20), np.bincount(first, weights, 20))
        assert (found.value, found.p_value) == pytest.approx((peer.extras["hi_current"], peer.p_value))


@pytest.mark.parametrize(("harms", "status"), [(True, "red"), (False, "green")])
def test_overrides_that_hide_defaulters_are_red_and_those_that_find_them_are_green(harms, status):
    pds, defaulters = sound_book()
    moved = np.isin(np.arange(len(pds)), defaulters[::2])
    final = np.where(moved, pds / 20 if harms else 0.9, pds)
    direction = np.where(moved, "upgrade" if harms else "downgrade", "none")
    book = cohort(final, defaulters, model_pd_1y=pds, override=direction)
    ranking, rate, level = pooled(book, "override_accuracy", "override_rate", "override_calibration", thorough=True)
    before, after = (2 * roc_auc_score(book.defaulted(12), scores) - 1 for scores in (pds, final))
    assert (ranking.status, rate.value) == (status, moved.mean())
    assert f"{'cut' if harms else 'raised'} the accuracy ratio from {before:.2f} to {after:.2f}" in ranking.message
    assert ("the model's PDs are nearer" in level.message) == harms


def test_a_risk_driver_has_a_signed_ratio_and_a_psi():
    grades = np.arange(400) % 10
    book = two_years(grades, grades, (range(9, 400, 10), ()), **{"driver:roa": np.append(-grades, 5 - grades) * 1.0})
    shift, power = pooled(replace(book, drivers=("roa",)), "driver_stability", "driver_accuracy", thorough=True)
    assert power.value == pytest.approx(2 * roc_auc_score(book.defaulted(12), book["driver:roa"]) - 1)
    assert "higher values are safer" in power.message
    assert "a large shift" in shift.message


def test_the_month_runs_only_the_new_tests_that_set_a_status():
    pds, defaulters = sound_book()
    book = replace(monthly([pds], [(firm, day_in(START + 6)) for firm in defaulters]), through=START + 12)
    codes = {one.test for one in backtest(book, Policy())}
    assert {"relative_level", "grade_order"} <= codes
    assert not {"long_run_rate", "grade_separation", "auc_initial"} & codes
