"""The bridge, the workbook for finance, and a month's export, on a book whose losses can be worked out by hand."""

from itertools import takewhile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.folder import Folder
from pdwatch.tasks.governance.month_end import rows_or_reason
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
        desk.issue("raise", by="Ann", reason="@Late scores", owner="Bob", due="2021-06-15")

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


def table(sheet, title):
    """The table under a title, by its first column."""
    rows = list(sheet.values)
    rows = rows[[row[0] for row in rows].index(title) + 1 :]
    rows = list(takewhile(lambda row: any(cell is not None for cell in row[1:]), rows))
    return pd.DataFrame(rows[1:], columns=rows[0]).set_index(rows[0][0]).dropna(axis=1, how="all")


def test_the_workbook_adds_up_and_shows_the_defaults(march, tmp_path):
    said = march.cli("workbook", tmp_path / "feb.xlsx", "--as-of", "2021-02").stdout
    assert "An exposure of 40 has no PD" in said
    book = openpyxl.load_workbook(tmp_path / "feb.xlsx")
    assert book.sheetnames == ["Summary", "Borrowers", "Bridge", "Migration", "Calls", "Overrides", "Issues"]
    figures = ["Borrowers", "Exposure", "One-year PD", "Expected loss", "Loss in default", "Exposure without a PD"]
    for by in ("portfolio", "sector", "rating"):
        summary = table(book["Summary"], f"By {by}")
        assert summary.loc["Whole book", figures].tolist() == pytest.approx([4, 800, 0.1, 9, 290, 40])
        assert summary["Total loss"].iloc[:-1].sum() == pytest.approx(299)
    assert table(book["Bridge"], "Whole book")["Total loss"].to_dict() == pytest.approx(
        {
            "Loss at 2021-01-31": 78,
            "Defaults": 657,
            "Exposure and LGD": 10,
            "New or newly scored": 4,
            "Left while in default": -450,
            "Loss at 2021-02-28": 299,
        }
    )
    split = table(book["Bridge"], "Total loss by portfolio")
    np.testing.assert_allclose(split.iloc[:, :-1].sum(axis=1), split.iloc[:, -1])
    moved = (table(book["Migration"], title).at["Total", "In default"] for title in ("Borrowers", "Exposure"))
    assert list(moved) == [4, 1460]
    assert [book[name]["A3"].value for name in ("Overrides", "Issues")] == [
        "No override is booked.",
        "No issue is open or accepted.",
    ]


def test_the_workbook_has_overrides_and_calls_and_keeps_text_as_text(march, tmp_path):
    file = march.workbook(tmp_path / "march.xlsx").file
    sheets = pd.read_excel(file, None, dtype={"Firm": str})
    override = sheets["Overrides"].iloc[0][["Firm", "Name", "Effect on expected loss", "Reason"]]
    assert override.tolist() == ["007", "=1+1", pytest.approx(18), "=HYPERLINK(1)"]
    assert sheets["Calls"]["Firm"].tolist() == ["007", "CURED"]
    assert sheets["Borrowers"]["Expected loss"].sum() == pytest.approx(42)
    assert sheets["Issues"][["Title", "Due"]].to_numpy().tolist() == [["@Late scores", pd.Timestamp("2021-06-15")]]
    book = openpyxl.load_workbook(file)
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} == {"s", "n", "d"}
    assert (book["Borrowers"]["E2"].number_format, book["Borrowers"].auto_filter.ref) == ("#,##0", "A1:O6")


def test_a_first_month_without_exposures_has_no_amounts_and_says_so(desk, tmp_path):
    desk.give("scores", "model,firm_id,date,pd_1y\nvendor,A,2021-01-31,0.02\nvendor,A,2021-02-28,0.04")
    with pytest.raises(InputError, match="No month has been published"):
        desk.workbook(tmp_path / "none.xlsx")
    with pytest.raises(InputError, match=r"must end in \.xlsx"):
        desk.workbook(tmp_path / "none.csv")
    publish_plainly(desk, "2021-01", "2021-02")
    for month, pd_1y, why in [("2021-01", 0.02, "month before is not published"), ("2021-02", 0.04, "No exposures")]:
        book = openpyxl.load_workbook(desk.workbook(tmp_path / "out.xlsx", as_of=month).file)
        whole = table(book["Summary"], "By portfolio").loc["Whole book"]
        assert whole.tolist() == [1, pd_1y, 0, 0]
        assert why in book["Bridge"]["A3"].value


def test_a_list_too_long_for_excel_is_left_out_whole():
    rows = pd.DataFrame(index=range(1_048_576))
    assert "pdwatch export borrowers borrowers.csv --as-of 2021-03" in rows_or_reason(rows, "borrowers", MONTHS[2])
    assert len(rows_or_reason(rows[1:], "borrowers", MONTHS[2])) == 1_048_575
