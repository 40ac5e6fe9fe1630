"""Published months, read back as cohorts."""

import numpy as np
import pandas as pd
import pytest

from pdwatch.data.folder import Folder
from pdwatch.data.pd_history import PdHistory
from pdwatch.data.warehouse import writing
from pdwatch.validation.findings import Scorer
from pdwatch.validation.stacking import FIRM_COLUMNS
from tests.validation.cohorts import outcomes_of

FIRMS, MONTHS = 3000, 4
STATEMENT, MARKET = Scorer("statement", 1, "fso"), Scorer("market", 1, "market")


@pytest.fixture(scope="module")
def folder(blank, tmp_path_factory):
    """Months 0 to 3, stored in a scrambled order. The higher a firm's key, the earlier its firm_id.

    Each firm of the book has a statement PD with a margin, and every hundredth firm a market PD. Firm 0 is no borrower.
    """
    folder = Folder.open(blank.copy(tmp_path_factory.mktemp("history") / "ws").path)
    runs = f"(SELECT range AS run_id, last_day(make_date(1970, range::INT, 1)) AS as_of FROM range(1, {MONTHS + 1}))"
    firms = f"{runs}, (SELECT range AS firm, range > 0 AS in_book FROM range({FIRMS}))"
    statement = "'statement' AS model, 1 AS version, 'fso' AS mode"
    market = "'market' AS model, 1 AS version, 'market' AS mode"
    rows = [
        ("firm_keys", f"SELECT range AS firm, 'F' || (9999 - range) AS firm_id FROM range({FIRMS})"),
        ("runs", f"FROM {runs}"),
        ("coverage", f"SELECT *, {statement}, {FIRMS - 1} AS firms FROM {runs}"),
        ("coverage", f"SELECT *, {market}, {FIRMS // 100} AS firms FROM {runs}"),
        ("pds", f"SELECT *, {statement}, firm + run_id + 0.5 AS pd_1y, 0.5 AS margin_1y, 0 AS marks FROM {firms}"),
        ("pds", f"SELECT *, {market}, 0 AS marks FROM {firms} WHERE firm % 100 = 0"),
        ("holdings", f"SELECT * EXCLUDE (in_book), firm + 0.25 AS ead FROM {firms} WHERE firm % 2 = 0"),
        ("holdings", f"SELECT * EXCLUDE (in_book), run_id AS ead FROM {firms} WHERE firm % 4 = 0"),
        ("members", f"SELECT *, firm * run_id AS sales, 's' || firm % (5 + run_id) AS sector FROM {firms}"),
    ]
    with writing(folder) as con:
        for table, query in rows:
            con.execute(f"INSERT INTO internal.{table} BY NAME FROM ({query}) one ORDER BY hash(one)")
    return folder


@pytest.fixture(params=[(), None, (2,), range(MONTHS)], ids=["stored", "in a run", "partly in memory", "in memory"])
def history(folder, request):
    return PdHistory.read(folder).slid() if request.param is None else PdHistory.read(folder).loaded(request.param)


def test_columns_are_joined_by_key_and_come_in_firm_id_order_whatever_the_stored_order(history):
    cohorts, book = history.cohorts(STATEMENT, outcomes_of()).between(1, 2), range(FIRMS - 1, 0, -1)
    assert cohorts["firm"].tolist() == [*book, *book]
    assert cohorts["pd_1y"].tolist() == [firm + run for run in (2, 3) for firm in book]
    assert cohorts["sales"].tolist() == [firm * run for run in (2, 3) for firm in book]
    assert list(cohorts["sector"]) == [f"s{firm % (5 + run)}" for run in (2, 3) for firm in book]


def test_a_firms_exposures_are_added_up_and_one_with_none_has_no_amount(history):
    cohort = history.cohorts(STATEMENT, outcomes_of()).between(2, 2)
    ead = dict(zip(cohort["firm"], cohort["ead"], strict=True))
    assert (ead[2], ead[4], np.isnan(ead[3])) == (2.25, 7.25, True)


def test_a_run_keeps_a_column_for_as_long_as_each_month_asks_for_it(folder):
    def pds(history):
        return history.columns(STATEMENT, 1)["pd_1y"]

    first = PdHistory.read(folder).slid()
    read, second = pds(first), first.slid()
    assert pds(second) is read
    again = pds(second.slid().slid())
    assert again is not read
    assert again.tolist() == read.tolist()


def test_the_market_model_is_tested_on_all_listed_firms_that_are_not_in_default(history):
    cohorts = history.cohorts(MARKET, outcomes_of((1000, "1970-01-15"))).between(1, 2)
    listed = [firm for firm in range(FIRMS - 100, -1, -100) if firm != 1000]
    assert cohorts["sales"].tolist() == [firm * run for run in (2, 3) for firm in listed]


def test_a_history_can_be_read_as_it_stood_before_a_run(folder):
    assert PdHistory.read(folder, before_run=3).months(STATEMENT) == [0, 1]


def test_adding_a_month_leaves_the_earlier_history_as_it_was(history):
    pds = pd.DataFrame({"firm": [7, 5], "pd_1y": [0.3, 0.2], "margin_1y": 0.1, "in_book": True, "marks": 0})
    pds = pds.assign(pd_5y=np.nan, margin_5y=np.nan, risk=0.0)
    members = pd.DataFrame({"firm": [5, 6, 7], "in_book": True}).assign(**dict.fromkeys(FIRM_COLUMNS, (50, 60, 70)))
    added = history.with_month(MONTHS, {STATEMENT: pds}, members).cohorts(STATEMENT, outcomes_of()).between(4, 4)
    assert (added["sales"].tolist(), added["pd_1y"].tolist()) == ([70, 50], pytest.approx([0.2, 0.1]))
    assert history.months(STATEMENT) == [0, 1, 2, 3]
