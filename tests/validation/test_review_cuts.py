"""Financial firms apart, two models' medians by size, and the comparison of a review with its record."""

import numpy as np
import pandas as pd
import pytest

from pdwatch.validation.financial_firms import financial_findings
from pdwatch.validation.findings import Finding, as_rows
from pdwatch.validation.plan import ALL_MONTHS
from pdwatch.validation.policy import Policy
from pdwatch.validation.reproduction import differences, figures_of
from pdwatch.validation.size_medians import medians_by_size
from tests.validation.cohorts import START, cohort, panel_of


def test_financial_firms_calibration_is_tested_apart():
    book = cohort(np.full(2000, 0.01), [*range(30), *range(200, 218)], sector=["banks"] * 200 + ["Trade"] * 1800)
    found = financial_findings(book, Policy(), ALL_MONTHS)
    assert [(one.segment, one.n, one.defaults, one.status) for one in found] == [
        ("financial", 200, 30, "red"),
        ("not financial", 1800, 18, "green"),
    ]
    assert not financial_findings(cohort(np.full(9, 0.01), [1], sector="Finance"), Policy(), ALL_MONTHS)


@pytest.mark.parametrize(("others", "statuses"), [(1, ["green", "green"]), (9, ["amber", "red"])])
def test_the_two_kinds_of_firm_share_one_chance_of_a_false_alarm(others, statuses):
    """Five or more defaults among 100 firms at 1.9% have a chance of 4.2%, which is over half of 5%."""
    book = cohort(np.full(200, 0.019), [*range(5), *range(100, 100 + others)], sector=["banks"] * 100 + ["Trade"] * 100)
    assert [one.status for one in financial_findings(book, Policy(correlation=0.0), ALL_MONTHS)] == statuses


def test_medians_are_of_the_firms_that_both_models_score():
    first = cohort([0.01, 0.03, 0.9, 0.002], dollar_assets=[5e6, 5e6, 5e6, 2e10])
    second = panel_of(START, [3, 1, 0], [0.001, 0.06, 0.04])
    rows = medians_by_size(first, second).set_index("size")[["obligors", "first", "second"]]
    assert rows.loc["under $10m"].tolist() == pytest.approx([2, 0.02, 0.05])
    assert rows.loc["over $10bn"].tolist() == pytest.approx([1, 0.002, 0.001])
    assert medians_by_size(first, panel_of(START + 1, [0], [0.1])).empty


def figures(value=0.5, status="green", rate=0.1):
    rows = as_rows([Finding("level", status, "", value, model="m")])
    return figures_of(rows, [("Grades", pd.DataFrame({"grade": ["A", "B"], "rate": [rate, np.nan]}))])


@pytest.mark.parametrize("change", [{"value": 0.500001}, {"value": np.nan}, {"status": "red"}, {"rate": 0.2}])
def test_any_changed_figure_is_a_difference(change):
    assert len(differences(figures(), figures(**change))) == 1


def test_a_lost_figure_is_a_difference_and_a_new_one_is_not():
    assert (len(differences(figures(), {})), differences({}, figures())) == (2, [])
