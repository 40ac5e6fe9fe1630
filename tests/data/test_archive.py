"""Published months, read back."""

import numpy as np
import pandas as pd

from pdwatch.data.archive import Archive
from pdwatch.data.folder import Folder
from pdwatch.data.tracks import Track
from pdwatch.data.warehouse import writing
from pdwatch.validation.findings import Scorer
from pdwatch.validation.outcomes import Outcomes

FIRMS, RUNS = 60_000, 12


def archive_of(desk):
    """Every firm has a statement PD in each run, and one in a thousand a market PD."""
    folder = Folder.open(desk.path)
    archive = Archive(folder)
    runs = f"SELECT range AS run_id, last_day(make_date(1970, range::INT, 1)) AS as_of FROM range(1, {RUNS + 1})"
    scorer = "'statement' AS model, 1 AS version, 'fso' AS mode"
    market = "'market' AS model, 1 AS version, 'market' AS mode"
    with writing(folder) as con:
        con.execute(f"INSERT INTO internal.runs BY NAME {runs}")
        con.execute(f"INSERT INTO internal.coverage BY NAME SELECT *, {scorer}, {FIRMS} AS firms FROM ({runs})")
        con.execute(
            f"""INSERT INTO internal.pds BY NAME
            SELECT run_id, as_of, {scorer}, range AS firm, run_id / 100 AS pd_1y, 0 AS marks, TRUE AS in_book
            FROM ({runs}), range({FIRMS}) ORDER BY run_id, firm"""
        )
        con.execute(
            f"""INSERT INTO internal.pds BY NAME
            SELECT run_id, as_of, {market}, range AS firm, 0 AS marks FROM ({runs}), range(0, {FIRMS}, 1000)
            ORDER BY run_id, firm"""
        )
        con.execute(f"INSERT INTO internal.coverage BY NAME SELECT *, {market}, {FIRMS // 1000} AS firms FROM ({runs})")
        con.execute(
            f"""INSERT INTO internal.members BY NAME
            SELECT run_id, as_of, range AS firm, range + run_id AS sales, 's' || range % 7 AS sector,
                TRUE AS in_book, FALSE AS in_default FROM ({runs}), range({FIRMS})"""
        )
        archive.refresh(con)
    return archive


def test_a_large_books_months_come_back_whole_and_in_order_whichever_are_asked_for(desk):
    archive = archive_of(desk)
    months = [0, 2, 3, 4, 7, 8, 10, 11]
    cohorts = archive.cohorts(Scorer("statement", 1, "fso"), months)
    for month, firms, pds in zip(months, cohorts.by_month("firm"), cohorts.by_month("pd_1y"), strict=True):
        assert np.array_equal(firms, np.arange(FIRMS))
        assert np.array_equal(pds, np.full(FIRMS, (month + 1) / 100))


def test_a_few_firms_of_a_large_book_get_their_own_traits(desk):
    archive = archive_of(desk)
    events = pd.DataFrame({"firm": [1000], "date": [pd.Timestamp("1970-01-15")], "cured_on": [pd.NaT], "type": ["x"]})
    panel = Track(archive, Scorer("market", 1, "market"), Outcomes(events)).panel(1, 2)
    listed = [firm for firm in range(0, FIRMS, 1000) if firm != 1000]
    assert panel["firm"].tolist() == listed * 2
    assert panel["sales"].tolist() == [firm + run for run in (2, 3) for firm in listed]
    assert list(panel["sector"]) == [f"s{firm % 7}" for firm in listed] * 2
