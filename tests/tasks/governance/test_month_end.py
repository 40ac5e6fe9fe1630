"""The bridge, the workbook for finance, and a month's export, on a book whose losses can be worked out by hand."""

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.folder import Folder
from pdwatch.tasks.monitoring.dashboard import Dashboard
from tests.conftest import shared_workspace
from tests.tasks.monitoring.steps import publish_plainly

pytestmark = pytest.mark.slow

MONTHS = pd.to_datetime(["2021-01-31", "2021-02-28", "2021-03-31"])
LOANS = {
    ("loans", "007"): (100, 100, 100),
    ("loans", "BLANK"): (40, 40, 40),
    ("loans", "DRAWN"): (200, 220, None),
    ("loans", "CURED"): (300, 300, 300),
    ("loans", "SOLD"): (400, None, None),
    ("loans", "CLOSED"): (500, None, None),
    ("=lone", "DRAWN"): (60, 60, 60),
    ("new", "007"): (None, 80, 80),
}
"""Exposures by month. Every LGD is a half and every PD 10%, but BLANK has none. The other four default in February."""


@pytest.fixture(scope="module")
def march(blank, tmp_path_factory):
    def build(path):
        desk = blank.copy(path)
        held = [(*key, day, ead) for key, eads in LOANS.items() for day, ead in zip(MONTHS, eads, strict=True) if ead]
        fallen = ["DRAWN", "CURED", "SOLD", "CLOSED"]
        scores = pd.DataFrame({"firm_id": ["007", *fallen]}).merge(pd.DataFrame({"date": MONTHS}), how="cross")
        desk.give("firms", "firm_id,name,exited_on\n007,=1+1,\nCLOSED,#N/A,2021-02-20")
        cures = pd.to_datetime([None, "2021-03-05", None, None])
        tables = {
            "exposures": pd.DataFrame(held, columns=["portfolio", "firm_id", "date", "ead"]).assign(lgd=0.5),
            "scores": scores.assign(model="vendor", pd_1y=0.1),
            "defaults": pd.DataFrame({"firm_id": fallen, "date": pd.Timestamp("2021-02-10"), "cured_on": cures}),
        }
        desk.give_frames(tables)
        publish_plainly(desk, "2021-01", "2021-02")
        desk.override("007", pd=0.3, until="2021-12", by="Ann", reason="=HYPERLINK(1)")
        desk.confirm("007", by="Bob", reason="Agreed")
        publish_plainly(desk, "2021-03")

    return shared_workspace("march", build, tmp_path_factory)


def bridge(desk, month):
    lines = desk.rows(f"""SELECT portfolio, cause, round(loss_change, 9), round(defaulted_loss_change, 9) FROM bridge
        WHERE month(as_of) = {month} AND abs(loss_change) + abs(defaulted_loss_change) > 1e-9""")
    return {(portfolio, cause): tuple(amounts) for portfolio, cause, *amounts in lines}


def test_a_default_is_a_loss_even_if_the_firm_has_left_the_book(march):
    assert bridge(march, 2) == {
        ("loans", "defaults"): (-70, 700),
        ("loans", "exposure"): (0, 10),
        ("loans", "defaulted_exits"): (0, -450),
        ("=lone", "defaults"): (-3, 30),
        ("new", "entries"): (4, 0),
    }
    assert bridge(march, 3) == {
        ("loans", "override"): (10, 0),
        ("loans", "cures"): (0, -150),
        ("loans", "entries"): (15, 0),
        ("loans", "defaulted_exits"): (0, -110),
        ("new", "override"): (8, 0),
    }
    page = str(Dashboard(Folder.open(march.path)).get("portfolio", {"month": "2021-02"}))
    assert "Its defaults cost 630 more than their expected loss." in page


def test_the_bridge_still_adds_up_after_last_month_is_restated(march, tmp_path):
    desk = march.copy(tmp_path / "ws")
    desk.give("exposures", "portfolio,firm_id,date,ead,lgd\nnew,007,2021-02-28,180,0.5")
    publish_plainly(desk, "2021-02", restate="A wrong exposure")
    assert bridge(desk, 3) == bridge(march, 3) | {("new", "restatement"): (-5, 0)}


def test_export_takes_a_month_or_a_query(march, tmp_path):
    file = tmp_path / "out.csv"
    assert march.json("export", "borrowers", file, "--as-of", "2021-03")["rows"] == 5
    query = "select as_of, sum(ead) AS ead, list(DISTINCT lgd) FROM borrowers GROUP BY 1 ORDER BY ead DESC; -- totals"
    march.export(query, file)
    assert pd.read_csv(file)["ead"].tolist() == [1600, 800, 580]
    march.export(query, tmp_path / "out.xlsx", as_of="2021-02")
    assert pd.read_excel(tmp_path / "out.xlsx").iloc[0, 1:].tolist() == [800, "[0.5]"]
    for what, month, said in [
        ("borrowers", "2021-04", "2021-04 has not been published"),
        ("exposures", "2021-03", "needs a column as_of"),
        ("DELETE FROM ledger", None, "only reads"),
        ("FROM runs; DELETE FROM ledger", None, "only reads"),
    ]:
        with pytest.raises(InputError, match=said):
            march.export(what, file, as_of=month)
    assert len(pd.read_csv(file)) == 3
