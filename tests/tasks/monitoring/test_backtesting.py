"""The month's backtest step, on books small enough to know the answer."""

import numpy as np
import pandas as pd
import pytest

from pdwatch.dashboards.pages import render
from pdwatch.data.folder import Folder
from pdwatch.tasks.monitoring.month_pages import Addresses, MonthPages
from pdwatch.validation import backtest
from pdwatch.validation.findings import Finding
from tests.conftest import LAST
from tests.tasks.monitoring.steps import finding, one, publish_plainly, review_plainly, reviewed
from tests.vendor import vendor_book

pytestmark = pytest.mark.slow


def highest_pd(sample):
    pds = sample.cohorts["pd_1y"]
    found = Finding("highest_pd", "amber", f"The highest PD is {pds.max():.1%}.", pds.max(), n=len(pds))
    return [sample.cohorts.dated(found, sample.horizon)]


@pytest.fixture
def added_test():
    backtest.TESTS.append(row := backtest.Test("highest_pd", "The highest of all PDs", "levels", highest_pd))
    yield row
    backtest.TESTS.remove(row)


def test_one_function_and_one_row_add_a_test_to_the_month_the_review_and_its_page(desk, added_test):
    tables = vendor_book(pd.to_datetime(["2018-12-31"]), firms=300)
    desk.give_frames(tables, defaults_through="2019-12")
    for month in ("2018-12", "2019-12"):
        publish_plainly(desk, month)
    highest, pack = tables["scores"]["pd_1y"].max(), review_plainly(desk)
    assert finding(desk, "highest_pd")["value"] == one(pack.findings, "highest_pd")["value"] == highest

    pages, nowhere = MonthPages(Folder.open(desk.path), None), Addresses(lambda *_: "", lambda _: "")
    shown = [pages.page("levels", nowhere), pages.page("levels", nowhere, portfolio="all")]
    for text in (pack.report.read_text(encoding="utf-8"), *map(render, shown)):
        assert added_test.title in text
        assert f"The highest PD is {highest:.1%}." in text
    assert added_test.title not in render(pages.page("power", nowhere))


def test_every_published_finding_has_a_row_in_the_table_of_tests(published):
    codes = {code for (code,) in published.rows("SELECT DISTINCT test FROM findings")}
    assert {"level", "psi", "cds_rank_correlation"} <= codes <= {test.code for test in backtest.TESTS}


def monthly_scores(firms, *days):
    rows = [f"bank,F{number},{day},{0.001 * (number + 1)}" for day in days for number in range(firms)]
    return "model,firm_id,date,pd_1y\n" + "\n".join(rows)


def test_lost_firms_late_and_unknown_defaults_and_a_changed_setting(desk):
    desk.give("scores", monthly_scores(20, "2020-01-31", "2020-02-28"))
    publish_plainly(desk, "2020-01", "2020-02")
    desk.give("scores", monthly_scores(14, "2020-03-31"))
    desk.give("firms", "firm_id,exited_on\nF19,2020-03-10")
    desk.give("defaults", "firm_id,date\nF18,2020-01-15\nTYPO,2020-03-02")
    desk.configure("[policy]\ncorrelation = 0.1")
    publish_plainly(desk, "2020-03")
    lost = finding(desk, "firms_lost")
    assert (lost["status"], lost["value"]) == ("red", 4 / 20)
    said = {test: finding(desk, test) for test in ("late_defaults", "unknown_defaults", "settings")}
    assert {row["status"] for row in said.values()} == {"amber"}
    assert "(F18)" in said["late_defaults"]["message"]
    assert "(TYPO)" in said["unknown_defaults"]["message"]
    assert "policy.correlation from 0.08 to 0.1" in said["settings"]["message"]


def test_a_column_that_goes_missing_and_old_statements_are_noticed(desk):
    head = "firm_id,period_end,available_on,total_assets,equity,net_income,ebit"
    desk.give("statements", f"{head}\nA,2019-06-30,2019-09-01,9e8,4e8,5e7,9e7\nB,2018-01-31,2018-09-01,9e8,4e8,5e7,9e7")
    desk.give("statements", f"{head}\nA,2019-12-31,2020-02-10,9e8,4e8,5e7,")
    publish_plainly(desk, "2020-01", "2020-02")
    gone = finding(desk, "missing_input", "subject = 'ebit_to_liabilities'")
    assert (gone["status"], gone["expected"], gone["value"]) == ("amber", 0, 1)
    assert (finding(desk, "stale_statements")["status"], finding(desk, "stale_statements")["value"]) == ("amber", 0.5)


def test_a_starter_meets_its_sample_once_and_then_the_books_own_past(desk):
    def statements(year, known, scale):
        assets = np.geomspace(2e7, 5e7, 150) * scale
        rows = (f"F{n},{year}-06-30,{known},{size},{size / 2},{size / 20},{size / 10}" for n, size in enumerate(assets))
        return "firm_id,period_end,available_on,total_assets,equity,net_income,ebit\n" + "\n".join(rows)

    desk.give("statements", statements(2018, "2018-09-01", 1))
    desk.give("statements", statements(2019, "2020-03-10", 5))
    publish_plainly(desk, "2020-01", "2020-03")
    sizes = desk.rows("SELECT status FROM findings WHERE test = 'psi' AND subject = 'size' ORDER BY as_of")
    assert sizes == [("not_evaluated",), ("green",), ("red",)]
    [(month, said)] = desk.rows("SELECT month(as_of), message FROM findings WHERE test = 'representativeness'")
    assert (month, "size (" in said) == (1, True)
    assert "as found in 2020-01" in render(MonthPages(Folder.open(desk.path), None).page("data", Addresses(str, str)))

    review = reviewed(desk, model="statement")
    assert one(review, "psi", subject="size", horizon=None)["status"] == "red"
    assert one(review, "representativeness", horizon=None)["status"] == "not_evaluated"


def test_a_reference_firms_default_does_not_make_the_books_look_loaded(desk):
    desk.give("firms", "firm_id,role\nPEER,reference")
    desk.give("scores", monthly_scores(200, "2020-01-31"))
    desk.give("defaults", "firm_id,date\nPEER,2020-06-15")
    publish_plainly(desk, "2020-01")
    publish_plainly(desk, "2021-01")
    assert (finding(desk, "level")["status"], finding(desk, "level")["value"]) == ("not_evaluated", None)


def test_a_book_without_pds_and_defaults_that_stopped_long_ago_are_amber(desk):
    desk.give("scores", monthly_scores(3, "2020-01-31"))
    desk.give("defaults", "firm_id,date", defaults_through="2019-01")
    publish_plainly(desk, "2020-01", "2020-02")
    checks = "SELECT month(as_of), test, status FROM findings WHERE test IN ('coverage', 'stale_defaults') ORDER BY ALL"
    assert desk.rows(checks) == [(1, "coverage", "green"), (2, "coverage", "amber"), (2, "stale_defaults", "amber")]


def test_scores_can_be_carried_forward(desk):
    desk.configure("[data]\ncarry_scores_months = 1")
    desk.give("scores", monthly_scores(2, "2020-01-10"))
    publish_plainly(desk, "2020-01", "2020-03")
    assert desk.rows("SELECT DISTINCT month(as_of), flags FROM pds ORDER BY 1") == [(1, ""), (2, "carried")]


def test_the_watchlist_holds_the_high_and_the_rising_and_remembers_since_when(published):
    pds = published.sql(f"FROM pds WHERE mode = 'cca' AND as_of = '{LAST}-28'").set_index("firm_id")
    high = pds["pd_1y"] > pds.groupby("sector")["pd_1y"].transform(lambda own: own.quantile(0.85))
    listed = published.sql(f"FROM watchlist WHERE model = 'statement' AND as_of = '{LAST}-28'").set_index("firm_id")
    assert set(listed.index[listed["severity"] != "rising"]) == set(pds.index[high])
    before = published.sql("FROM watchlist WHERE model = 'statement' AND as_of = '2023-01-31'").set_index("firm_id")
    stayed = listed.index.intersection(before.index)
    assert 0 < len(stayed) < len(listed)
    assert (listed["since"][stayed] == before["since"][stayed]).all()
    assert listed["is_new"].drop(stayed).all()


def test_only_the_main_mode_is_cut_by_segment_and_it_meets_every_rival(published):
    now = f"FROM findings WHERE as_of = '{LAST}-28' AND model = 'statement'"
    assert published.rows(f"SELECT DISTINCT mode, horizon {now} AND segment_by = 'sector'") == [("cca", 12)]
    rivals = {subject for (subject,) in published.rows(f"SELECT subject {now} AND test = 'accuracy_comparison'")}
    assert rivals >= {"Altman's Z''", "the naive score", "agency ratings", "statement v1 FSO", "market v1", "vendor"}


def test_the_causes_add_up_to_each_portfolios_change(published):
    rows = published.sql(
        """FROM (SELECT as_of, portfolio, pd_1y - lag(pd_1y) OVER months AS moved,
            expected_loss - lag(expected_loss) OVER months AS lost FROM portfolios
            WINDOW months AS (PARTITION BY portfolio ORDER BY as_of))
        JOIN (SELECT as_of, portfolio, sum(change) AS change, sum(loss_change) AS loss FROM attribution GROUP BY ALL)
        USING (as_of, portfolio)"""
    )
    assert len(rows) == 3 * 13
    np.testing.assert_allclose(rows["change"], rows["moved"], atol=1e-15)
    np.testing.assert_allclose(rows["loss"], rows["lost"], atol=1e-6)
    moving = {cause for (cause,) in published.rows("SELECT DISTINCT cause FROM attribution WHERE abs(change) > 1e-12")}
    assert moving >= {"statements", "cycle", "market", "defaults", "exits", "entries", "exposure"}


def test_a_master_scale_names_the_grades(desk):
    desk.configure("[ratings]\nmaster_scale = { good = 0.001, fair = 0.01, poor = 0.1 }")
    desk.give("scores", "model,firm_id,date,pd_1y\nbank,A,2020-01-31,0.002\nbank,B,2020-01-31,0.04")
    publish_plainly(desk, "2020-01")
    assert desk.rows("SELECT rating FROM pds ORDER BY firm_id") == [("good",), ("poor",)]
