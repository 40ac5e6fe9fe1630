"""Published months, read back."""

import numpy as np

from pdwatch.data.archive import Archive
from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import writing
from pdwatch.validation.findings import Scorer

FIRMS, RUNS = 60_000, 12


def test_a_large_books_months_come_back_whole_and_in_order_whichever_are_asked_for(desk):
    folder = Folder.open(desk.path)
    archive = Archive(folder)
    runs = f"SELECT range AS run_id, last_day(make_date(1970, range::INT, 1)) AS as_of FROM range(1, {RUNS + 1})"
    scorer = "'statement' AS model, 1 AS version, 'fso' AS mode"
    with writing(folder) as con:
        con.execute(f"INSERT INTO internal.runs BY NAME {runs}")
        con.execute(f"INSERT INTO internal.coverage BY NAME SELECT *, {scorer}, {FIRMS} AS firms FROM ({runs})")
        con.execute(
            f"""INSERT INTO internal.pds BY NAME
            SELECT run_id, as_of, {scorer}, range AS firm, run_id / 100 AS pd_1y, TRUE AS in_book
            FROM ({runs}), range({FIRMS}) ORDER BY run_id, firm"""
        )
        archive.refresh(con)
    months = [0, 2, 3, 4, 7, 8, 10, 11]
    cohorts = archive.cohorts(Scorer("statement", 1, "fso"), months)
    for month, firms, pds in zip(months, cohorts.by_month("firm"), cohorts.by_month("pd_1y"), strict=True):
        assert np.array_equal(firms, np.arange(FIRMS))
        assert np.array_equal(pds, np.full(FIRMS, (month + 1) / 100))
