from datetime import date

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.tables import TABLES


def test_all_nine_tables_load_and_show_in_their_views(published, economy):
    for name in TABLES:
        assert published.value(f"SELECT count(*) FROM {name}") > 0
    assert published.value("SELECT count(*) FROM prices") == len(economy.tables["prices"])
    assert published.value("SELECT sum(ead) FROM exposures") == pytest.approx(economy.tables["exposures"].ead.sum())


def test_ids_stay_text(desk):
    ids = ["007", "1E5", "7", "NA", "TRUE", "null", "o'brien; DROP TABLE firms"]
    desk.give("firms", "firm_id\n" + "\n".join(ids))
    assert [firm for (firm,) in desk.rows("SELECT firm_id FROM firms ORDER BY 1")] == ids


def test_a_column_is_not_typed_by_its_first_rows(desk):
    rows = "\n".join(f"{number},2020-01-31,3" for number in range(60_000))
    desk.give("cds", f"firm_id,date,spread_bp\n{rows}\n007,2020-01-31,2.6")
    assert desk.value("SELECT spread_bp FROM cds WHERE firm_id = '007'") == 2.6


def test_parquet_ids_and_zoned_timestamps_read_as_their_owner_sees_them(desk):
    day = pd.Timestamp("2020-01-31 23:30", tz="America/New_York")
    desk.give_frames({"cds": pd.DataFrame({"firm_id": [1001.0, 1e12], "date": day, "spread_bp": 0.1 + 7.2})})
    assert desk.rows("SELECT firm_id, date, spread_bp FROM cds ORDER BY 1") == [
        ("1000000000000", "2020-01-31", 0.1 + 7.2),
        ("1001", "2020-01-31", 0.1 + 7.2),
    ]


@pytest.mark.parametrize(
    ("table", "text", "expected"),
    [
        (
            "cds",
            "firm_id,date,spread_bp\nA,2020-01-31,5\n\nB,2020-02-30,5",
            "row 4: date '2020-02-30' is not a date",
        ),
        ("cds", "firm_id,date,spread_bp\nA,2020-01-31,five", "row 2: spread_bp 'five' is not a number"),
        ("cds", "firm_id,date,spread_bp\nA,2020-01-31,1e999", "row 2: spread_bp '1e999' is too large"),
        ("cds", "firm_id,date,spread_bp\n,2020-01-31,5", "row 2: firm_id is missing"),
        ("cds", "firm_id,date,spread_bp\nA,2020-01-31,1,500", "row 2: 4 cells under 3 column names"),
        ("cds", 'firm_id,date,spread_bp\nA,2020-01-31,"5\nB,2020-01-31,6', "row 2: unexpected end of data"),
        ("cds", "firm_id,date\nA,2020-01-31", "needs the column spread_bp"),
        ("cds", "firm_id,date,date,spread_bp", "more than one column is date"),
        ("prices", "firm_id,date,close\nA,2020-01-31,5", "market_cap or close and shares"),
        ("macro", "series,date,value\nrisk_free,2020-01-31,2.5", "write 2.5% as 0.025"),
        ("scores", "model,firm_id,date,edf\nv,A,2020-01-31,2.5", "row 2: pd_1y '2.5' must be a fraction"),
        ("scores", "model,firm_id,date,pd_1y\nMarket,A,2020-01-31,0.1", "one of this workspace's models"),
        ("scores", "model,firm_id,date,pd_1y,pd_5y\nv,A,2020-01-31,0.1,0.05", "is below pd_1y"),
        ("ratings", "firm_id,date,rating\nA,2020-01-31,Z9", "row 2: rating 'Z9' is not one of"),
        ("defaults", "firm_id,date,cured_on\nA,2020-01-31,2019-01-31", "is before the default's date"),
        ("exposures", "firm_id,date,ead,lgd\nA,2020-01-31,5,45", "lgd '45' must be a fraction"),
        ("statements", "firm_id,period_end,months\nA,2020-01-31,2.5", "is not a whole number"),
    ],
)
def test_a_bad_file_names_its_row_and_cause_and_nothing_is_loaded(desk, table, text, expected):
    good, bad = desk.file("firms.csv", "firm_id\nA"), desk.file(f"{table}.csv", text)
    before = (desk.path / "warehouse.duckdb").read_bytes()
    result = desk.cli("load", good, bad, code=2)
    assert str(bad) in result.stderr
    assert expected in result.stderr
    assert (desk.path / "warehouse.duckdb").read_bytes() == before


def test_a_file_that_is_not_parquet_is_refused(desk):
    with pytest.raises(InputError, match="not a readable Parquet file"):
        desk.load(desk.file("prices.parquet", "firm_id,date"))


def test_a_folder_says_what_it_skipped(desk):
    folder = desk.file("firms_2020.csv", "firm_id,colour\nA,red").parent
    (folder / "notes.txt").write_text("hello")
    result = desk.cli("load", folder)
    assert "1 row" in result.stdout
    assert "Skipped" in result.stdout
    assert "columns not used: colour" in result.stderr


def test_the_same_batch_twice_changes_nothing_but_other_options_make_a_new_one(desk):
    file = desk.file("statements.csv", "firm_id,period_end,total_assets\nA,2020-12-31,5")
    assert [desk.load(file)[0].status for _ in range(2)] == ["loaded", "unchanged"]
    assert desk.load(file, scale=1000)[0].batch_id == 2
    assert desk.rows("SELECT total_assets FROM statements") == [(5000,)]


def test_a_later_row_wins_and_the_earlier_returns_when_it_is_withdrawn(desk):
    desk.give("firms", "firm_id,sector\nA,Mining\nB,Trade")
    later = desk.give("firms", "firm_id,sector\nA,Health")
    assert desk.rows("SELECT firm_id, sector FROM firms ORDER BY 1") == [("A", "Health"), ("B", "Trade")]
    desk.cli("withdraw", later.batch_id)
    assert desk.rows("SELECT firm_id, sector FROM firms ORDER BY 1") == [("A", "Mining"), ("B", "Trade")]
    assert desk.value("SELECT count(*) FROM internal.firms") == 3
    assert "was withdrawn" in desk.cli("withdraw", later.batch_id, code=2).stderr
    assert "no batch 9" in desk.cli("withdraw", 9, code=2).stderr


def test_a_key_repeated_in_one_file_is_reported_and_the_last_wins(desk):
    loaded = desk.give("cds", "firm_id,date,spread_bp\nA,2020-01-31,5\nA,2020-01-31,6")
    assert "rows 2 and 3" in loaded.notes[0]
    assert desk.value("SELECT spread_bp FROM cds") == 6


def test_a_snapshot_is_replaced_whole_and_loans_add_up(desk):
    desk.give("exposures", "portfolio,date,firm_id,ead\np,2020-01-31,OLD,1\nq,2020-01-31,KEPT,2")
    desk.give("exposures", "portfolio,date,firm_id,ead,lgd\np,2020-01-31,A,100,0.2\np,2020-01-31,A,300,0.6")
    assert desk.rows("SELECT firm_id, ead, lgd FROM exposures ORDER BY 1") == [
        ("A", 400, 0.5),
        ("KEPT", 2, None),
    ]


def test_items_are_derived_and_the_users_own_numbers_are_kept(desk):
    desk.give(
        "statements",
        """firm_id,period_end,Total Assets,equity,ebit,depreciation,Head Count,auditor
        A,2020-12-31,100,30,8,2,12,someone""",
    )
    query = "SELECT months, total_liabilities, ebitda, head_count, gross_profit FROM statements"
    assert desk.rows(query) == [(12, 70, 10, 12, None)]


def test_a_void_row_retracts_a_default(desk):
    desk.give("defaults", "firm_id,date\nA,2020-01-15\nB,2020-01-15", defaults_through="2020-06")
    desk.give("defaults", "firm_id,date,void\nA,2020-01-15,true")
    assert desk.rows("SELECT firm_id FROM defaults") == [("B",)]
    assert desk.status().defaults_through == date(2020, 6, 30)
