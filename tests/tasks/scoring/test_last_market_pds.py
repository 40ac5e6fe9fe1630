"""A price that was lost in a month that nobody ran."""

from datetime import date

import pandas as pd
import pytest

from pdwatch.data.folder import Folder
from pdwatch.tasks.governance.recomputation import recompute_run
from pdwatch.tasks.scoring.attribution import read_month_before
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.tasks.scoring.stress import Book
from tests.tasks.monitoring.steps import publish_plainly
from tests.tasks.scoring.test_booking import DAYS, PRICE, booked, prices, statements


def test_a_first_run_books_the_last_market_pd_that_a_backfill_would(desk, tmp_path):
    weak = (PRICE / 40) ** 3 * 4
    listed = [prices("CLEAN"), prices("GONE", weak, until="2023-07"), prices("LONG GONE", weak, until="2022-07")]
    desk.give_frames(
        {
            "prices": pd.concat(listed),
            "statements": pd.concat(statements(firm) for firm in ("CLEAN", "GONE", "LONG GONE")),
            "factors": pd.DataFrame({"date": ["2023-06-30"], "z": 0.0}),
            "macro": pd.DataFrame({"series": ["risk_free"], "date": DAYS[:1], "value": 0.02}),
        }
    )
    with_june = desk.copy(tmp_path / "june")
    publish_plainly(with_june, "2023-06")
    publish_plainly(desk, "2023-08")

    june, august = booked(with_june, "2023-06"), booked(desk, "2023-08")
    assert list(august.index[august["flags"].str.contains("last_market_pd")]) == ["GONE"]
    for horizon in ("pd_1y", "pd_5y"):
        assert august.loc["GONE", horizon] == pytest.approx(june.loc["GONE", horizon], rel=1e-9)

    [book] = desk.stress(z=8).portfolios
    assert book["stressed_pd_1y"] >= august.loc["GONE", "pd_1y"] / 3

    folder = Folder.open(desk.path)
    # Stress lifts the next best above the last market PD at one year only, which must not improve the rating.
    crossing = Book.published(folder, None)
    crossing.firms = crossing.firms.dropna(subset="last_pd_1y").assign(last_pd_1y=1e-6, last_pd_5y=0.9)
    assert [row["stressed_rating"] for row in crossing.under(-2).migration] == ["Ca"]

    september = read_month_before(Snapshot(folder), date(2023, 9, 30)).market_pds
    assert sorted(september["pd_1y"]) == sorted(august.loc[["CLEAN", "GONE"], "pd_1y"])
    publish_plainly(desk, "2023-05")
    assert recompute_run(folder, 1).faults == []
