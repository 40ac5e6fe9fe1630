"""What was known when."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest

from pdwatch.data.balance_sheets import latest_balance_sheets
from pdwatch.data.batches import ReadOptions, Source, active_batches, store_batch
from pdwatch.data.files.conversion import convert
from pdwatch.data.files.readers import read_cells
from pdwatch.data.fingerprint import InputHashes
from pdwatch.data.folder import Folder
from pdwatch.data.known import Inputs, Known
from pdwatch.data.population import population
from pdwatch.data.standing import Standing, firm_and
from pdwatch.data.statements import KnownStatements
from pdwatch.data.tables import PRICES, STATEMENTS
from pdwatch.data.warehouse import reading, writing
from pdwatch.months import month_range


def at(desk, day, read):
    folder = Folder.open(desk.path)
    with reading(folder) as con:
        return read(Known(con, Inputs.of(con, active_batches(con), folder.settings.data), date.fromisoformat(day)))


def scoring_statements(known, items):
    return KnownStatements(known, items).beside(population(known)).dropna(subset="recent")


def value(desk, day, query):
    return at(desk, day, lambda known: known.scalar(query))


def assets(desk, day):
    return value(desk, day, "SELECT total_assets FROM known_statements")


def fingerprint(desk, day):
    return at(desk, day, lambda known: InputHashes(known.con, known.inputs).known_at(known.as_of))


def book(desk, day):
    firms = at(desk, day, population)
    return list(firms.loc[firms["in_book"], "firm_id"])


def load_on(desk, day, total_assets, correction=False):
    path = desk.file("statements.csv", f"firm_id,period_end,total_assets\nA,2019-12-31,{total_assets}")
    rows = convert(path, read_cells(path), STATEMENTS, scale=1, our_models=[])
    with writing(Folder.open(desk.path)) as con:
        source = Source(path, day, STATEMENTS, ReadOptions(correction=correction))
        return store_batch(con, source, rows, datetime.fromisoformat(f"{day} 12:00"))


def test_a_statement_is_known_180_days_after_its_period(desk):
    load_on(desk, "2021-05-05", 100)
    assert [assets(desk, day) for day in ("2020-06-27", "2020-06-28")] == [None, 100]


def test_a_statement_is_known_when_it_was_loaded_if_that_is_earlier(desk):
    load_on(desk, "2020-03-10", 100)
    assert [assets(desk, day) for day in ("2020-02-29", "2020-03-31")] == [None, 100]


def test_a_changed_statement_is_known_from_its_load_unless_it_is_a_correction(desk):
    days = ("2020-12-31", "2021-09-30")
    first = load_on(desk, "2021-05-05", 100)
    load_on(desk, "2021-09-05", 200)
    assert [assets(desk, day) for day in days] == [100, 200]
    load_on(desk, "2021-10-05", 200)
    load_on(desk, "2022-01-05", 250, correction=True)
    assert [assets(desk, day) for day in days] == [100, 250]
    desk.withdraw(first)
    assert [assets(desk, day) for day in days] == [250, 250]


def test_a_refiled_statement_is_used_from_its_own_date_whatever_the_order_of_loading(desk):
    desk.give("statements", "firm_id,period_end,available_on,total_assets\nA,2019-12-31,2020-09-01,200")
    desk.give("statements", "firm_id,period_end,available_on,total_assets\nA,2019-12-31,2020-03-01,100")
    assert [assets(desk, day) for day in ("2020-08-31", "2020-09-30")] == [100, 200]


@pytest.mark.parametrize(
    ("series", "day_before", "day"),
    [
        ("risk_free", "2019-12-31", "2020-01-01"),
        ("cpi", "2020-02-17", "2020-02-18"),
        ("gdp", "2020-04-29", "2020-04-30"),
    ],
)
def test_macro_values_are_known_after_their_publication_lag(desk, series, day_before, day):
    desk.give("macro", f"series,date,value\n{series},2020-01-01,0.1")
    assert [value(desk, when, "SELECT value FROM known_macro") for when in (day_before, day)] == [None, 0.1]


def test_scoring_prefers_a_full_year_then_annualises_a_shorter_period(desk):
    desk.give(
        "statements",
        """firm_id,period_end,months,available_on,total_assets,sales
        A,2018-12-29,12,2019-03-01,90,30
        A,2019-12-28,12,2020-03-01,100,40
        A,2020-03-31,3,2020-05-01,110,99
        B,2017-12-31,12,2018-03-01,1,1
        B,2020-03-31,3,2020-05-01,50,10
        C,2017-12-31,12,2018-03-01,1,1""",
    )
    rows = at(desk, "2020-06-30", lambda known: scoring_statements(known, ["sales", "total_assets"])).sort_values(
        "firm"
    )
    assert rows[["total_assets", "sales"]].to_numpy().tolist()[:2] == [[100, 40], [50, 40]]
    assert rows["previous_sales"].fillna(-1).tolist() == [30, -1, -1]
    assert rows["recent"].tolist() == [True, True, False]


def test_months_read_together_equal_the_same_months_read_one_by_one(desk):
    desk.give(
        "statements",
        """firm_id,period_end,months,available_on,total_assets
        A,2016-12-31,12,2017-03-01,1
        A,2017-12-31,12,2018-03-01,2
        A,2017-12-31,12,2020-02-10,3
        A,2019-12-31,12,2020-03-01,4
        B,2019-09-30,3,2019-11-01,5
        B,2015-12-31,12,2020-01-20,6""",
    )
    days = [date(2019, 12, 31), date(2020, 1, 31), date(2020, 2, 29), date(2020, 3, 31)]

    def read(known):
        rows = scoring_statements(known, ["total_assets"]).sort_values(["as_of", "firm"])
        shown = ["total_assets", "previous_total_assets", "recent"]
        return [day[shown].astype(float).fillna(0).to_numpy().tolist() for day in known.by_day(rows)]

    together = at(desk, "2020-03-31", lambda known: read(replace(known, earlier=tuple(days[:-1]))))
    assert [a for a, _ in together] == [[2, 1, 1], [2, 1, 0], [3, 1, 0], [4, 0, 1]]
    assert [b for _, b in together] == [[5, 0, 1]] * 4
    assert together == [at(desk, str(day), read)[0] for day in days]


@pytest.mark.parametrize("table", [STATEMENTS, PRICES], ids=lambda table: table.name)
def test_the_rows_that_stand_in_arrays_are_those_that_sql_finds(desk, table):
    rng, item = np.random.default_rng(3), "total_assets" if table is STATEMENTS else "market_cap"
    for load in range(3):
        rows = [
            f"{firm},2020-01-{day},2020-0{rng.integers(2, 6)}-15,{100 + load}"
            for firm in "ABCDE"
            for day in (10, 20, 30)
            if rng.random() < 0.7
        ]
        desk.give(table.name, "\n".join([f"firm_id,{table.day},available_on,{item}", *rows]))

    def compare(known):
        rows = Standing.read(known, table, firm_and(table.day), [item], f"${table.name}")
        by_sql = known.frame(f"SELECT as_of, {item} FROM known_{table.name} ORDER BY as_of, firm, {table.day}")
        for day, expected in zip(known.days, known.by_day(by_sql), strict=True):
            assert rows.column(item)[rows.at(day)].tolist() == expected[item].tolist()
        return set(by_sql[item])

    earlier = tuple(month_range(date(2020, 1, 31), date(2020, 4, 30)))
    assert at(desk, "2020-05-31", lambda known: compare(replace(known, earlier=earlier))) == {100, 101, 102}


def test_a_firm_is_in_default_until_it_is_cured_and_a_technical_default_does_not_count(desk):
    desk.give("firms", "firm_id\nA\nB\nC")
    desk.give(
        "defaults",
        """firm_id,date,type,available_on,cured_on
        A,2020-01-31,missed payment,,2020-04-15
        B,2020-01-15,technical,,
        C,2020-01-15,bankruptcy,2020-03-02,""",
    )
    states = [list(at(desk, day, population)["in_default"]) for day in ("2020-01-31", "2020-03-31", "2020-04-30")]
    assert states == [[True, False, False], [True, False, True], [False, False, True]]


def test_the_book_is_the_borrowers_until_there_is_a_snapshot(desk):
    desk.give("firms", "firm_id,role,exited_on\nA,,\nB,,2020-02-10\nR,reference,")
    desk.give("prices", "firm_id,date,market_cap\nA,2019-01-01,1\nR,2019-01-01,1")
    desk.give("exposures", "portfolio,date,firm_id,ead\np,2020-03-31,A,1\nq,2020-03-31,N,1\np,2020-04-30,M,1")
    days = ("2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30")
    assert [book(desk, day) for day in days] == [["A", "B"], ["A"], ["A", "N"], ["M", "N"]]


def test_reference_firms_are_the_book_when_there_are_no_others(desk):
    desk.give("firms", "firm_id,role\nR,reference")
    assert book(desk, "2020-01-31") == ["R"]


def test_later_events_and_repeated_rows_leave_an_earlier_fingerprint_alone(desk):
    desk.give("firms", "firm_id\nA")
    desk.give("prices", "firm_id,date,market_cap\nA,2020-01-15,5")
    desk.give("defaults", "firm_id,date\nA,2020-01-20")
    desk.give("exposures", "firm_id,date,ead\nA,2020-01-20,1\nA,2020-01-20,1")
    january, february = fingerprint(desk, "2020-01-31"), fingerprint(desk, "2020-02-29")
    desk.give("firms", "firm_id,exited_on\nA,2020-02-20\nNEW,")
    desk.give("prices", "date,firm_id,market_cap,close\n2020-01-15,A,5.0,\n2020-02-14,NEW,6,")
    desk.give("defaults", "firm_id,date,cured_on\nA,2020-01-20,2020-02-10")
    desk.give("exposures", "firm_id,date,ead\nA,2020-01-20,1\nA,2020-01-20,1\nA,2020-03-20,2")
    assert fingerprint(desk, "2020-01-31") == january
    now = fingerprint(desk, "2020-02-29")
    assert {table for table in now if now[table] != february[table]} == {"firms", "prices", "defaults"}


def test_a_changed_row_moves_the_fingerprint_and_withdrawing_it_moves_it_back(desk):
    desk.give("prices", "firm_id,date,market_cap\nA,2020-01-15,5")
    before = fingerprint(desk, "2020-01-31")
    changed = desk.give("prices", "firm_id,date,market_cap\nA,2020-01-15,5.000001")
    assert fingerprint(desk, "2020-01-31") != before
    desk.withdraw(changed.batch_id)
    assert fingerprint(desk, "2020-01-31") == before


def test_kept_totals_follow_every_later_load_and_withdrawal(desk):
    def kept_then_fresh():
        folder = Folder.open(desk.path)
        with writing(folder) as con:
            inputs = Inputs.of(con, active_batches(con), folder.settings.data)
            kept = InputHashes(con, inputs).known_at(date(2021, 12, 31))
            con.execute("DELETE FROM internal.slice_totals")
            fresh = InputHashes(con, inputs)
            fresh.keep(con)
        assert kept == fresh.known_at(date(2021, 12, 31))
        return kept

    desk.give("prices", "firm_id,date,market_cap\nA,2020-01-15,5\nA,2020-02-14,6")
    desk.give("statements", "firm_id,period_end,available_on,total_assets\nA,2019-12-31,2020-03-01,100")
    first = kept_then_fresh()
    changed = desk.give("prices", "firm_id,date,market_cap\nA,2020-02-14,7")
    assert kept_then_fresh() != first
    desk.withdraw(changed.batch_id)
    assert kept_then_fresh() == first
    desk.give("statements", "firm_id,period_end,total_assets\nA,2018-12-31,90")
    assert kept_then_fresh() != first


def test_the_latest_balance_sheet_has_liabilities_if_its_period_does_and_grows_from_the_first_recent_one(desk):
    desk.give(
        "statements",
        """firm_id,period_end,months,available_on,total_assets,total_liabilities
        A,2017-12-31,12,2018-03-01,10,5
        A,2019-06-30,3,2019-08-01,100,50
        A,2019-12-31,3,2020-02-01,150,90
        A,2019-12-31,12,2020-03-01,160,
        A,2020-03-31,3,2020-07-01,999,999
        B,2019-12-31,12,2020-02-01,200,195
        B,2019-12-31,3,2020-03-01,200,198
        C,2016-12-31,12,2017-03-01,40,10""",
    )
    sheets = at(desk, "2020-06-30", latest_balance_sheets).sort_values("firm")
    assert sheets["total_liabilities"].tolist() == [90, 198, 10]
    assert sheets["recent"].tolist() == [True, True, False]
    assert sheets["book_value"].tolist() == [60, 20, 30]
    assert sheets["asset_growth"].tolist() == pytest.approx([1.5, 1, np.nan], nan_ok=True)
