"""A column that a file lacks leaves the earlier value alone."""

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import writing
from tests.data.test_known import at, fingerprint, scoring_statements, value

BALANCE = "firm_id,period_end,total_assets,staff\nA,2021-12-31,900,7"
INCOME = "firm_id,period_end,sales,orders\nA,2021-12-31,1000,3"


def scored(desk, day):
    items = ["total_assets", "sales", "staff"]
    return at(desk, day, lambda known: scoring_statements(known, items))[items].fillna(0).to_numpy().tolist()


def test_a_balance_sheet_and_an_income_statement_read_as_one_file_would(desk, tmp_path):
    whole = desk.copy(tmp_path / "whole")
    whole.give("statements", "firm_id,period_end,total_assets,sales,staff,orders\nA,2021-12-31,900,1000,7,3")
    desk.give("statements", BALANCE)
    income = desk.give("statements", INCOME)
    assert desk.rows("SELECT total_assets, sales, staff, orders FROM statements") == [(900, 1000, 7, 3)]
    assert [scored(desk, day) for day in ("2022-05-31", "2022-06-30")] == [[], [[900, 1000, 7]]]
    assert fingerprint(desk, "2022-06-30") == fingerprint(whole, "2022-06-30")

    desk.give("statements", "firm_id,period_end,total_assets\nA,2021-12-31,800")
    assert desk.rows("SELECT total_assets, sales FROM statements") == [(800, 1000)]
    assert scored(desk, "2022-06-30") == [[900, 1000, 7]], "a change is known only from its receipt"
    desk.withdraw(income.batch_id)
    assert desk.rows("SELECT total_assets, sales, staff FROM statements") == [(800, None, 7)]


def test_no_month_sees_a_carried_value_before_it_was_known(desk):
    desk.give("statements", "firm_id,period_end,available_on,total_assets\nA,2021-12-31,2022-04-10,900")
    desk.give("statements", "firm_id,period_end,available_on,sales\nA,2021-12-31,2022-03-10,1000")
    assert [scored(desk, day) for day in ("2022-03-31", "2022-04-30")] == [[[0, 1000, 0]], [[900, 1000, 0]]]

    desk.give("defaults", "firm_id,date,available_on,void\nA,2022-01-15,2022-06-01,true")
    desk.give("defaults", "firm_id,date,available_on\nA,2022-01-15,2022-01-20")
    assert [value(desk, day, "SELECT void FROM known_defaults") for day in ("2022-05-31", "2022-06-30")] == [
        False,
        True,
    ]
    assert desk.rows("FROM defaults") == []


def test_a_cumulative_list_keeps_cures_voids_types_and_dates_and_an_empty_cell_clears(desk):
    desk.give(
        "defaults",
        """firm_id,date,type,cured_on,void,available_on
        A,2020-01-15,bailout,2020-06-01,,2020-03-01
        B,2020-01-15,,,true,""",
    )
    before = fingerprint(desk, "2020-12-31")
    desk.give("defaults", "firm_id,date\nA,2020-01-15\nB,2020-01-15\nC,2021-01-15")
    view = "SELECT firm_id, type, cured_on FROM defaults ORDER BY 1"
    assert desk.rows(view) == [("A", "bailout", "2020-06-01"), ("C", "other", None)]
    assert fingerprint(desk, "2020-12-31") == before
    assert value(desk, "2020-02-29", "SELECT count(*) FROM known_defaults WHERE NOT void") == 0
    [note] = desk.give("defaults", "firm_id,date,cured_on\nA,2020-01-15,\nC,2021-01-15,").notes
    assert "clear earlier values of cured_on in 1 row." in note
    assert desk.rows(view)[0] == ("A", "bailout", None)


def test_exits_keep_sectors_and_roles_and_follow_a_later_correction(desk):
    desk.give("firms", "firm_id,sector,role\nA,Mining,reference\nB,Trade,")
    desk.give("firms", "firm_id,exited_on\nA,2020-05-01")
    desk.give("firms", "firm_id,valid_from,country\nB,2020-03-01,US")
    desk.give("firms", "firm_id,sector\nB,Health")
    known = "SELECT list((sector, role, country) ORDER BY firm) FROM known_firms"
    assert value(desk, "2020-02-29", known) == [("Mining", "reference", None), ("Health", "borrower", None)]
    assert value(desk, "2020-03-31", known)[1] == ("Health", "borrower", "US")
    assert desk.rows("SELECT sector, exited_on FROM firms WHERE firm_id = 'A'") == [("Mining", "2020-05-01")]


def test_prices_scores_and_exposures_carry_too(desk):
    desk.give("prices", "firm_id,date,market_cap,total_return\nA,2020-01-15,50,0.01")
    desk.give("prices", "firm_id,date,close,shares\nA,2020-01-15,6,10")
    assert desk.rows("SELECT market_cap, total_return FROM prices") == [(60, 0.01)]
    desk.give("scores", "model,firm_id,date,pd_1y,pd_5y\nv,A,2020-01-15,0.01,0.1")
    desk.give("scores", "model,firm_id,date,pd_1y\nv,A,2020-01-15,0.02")
    assert value(desk, "2020-01-31", "SELECT (pd_1y, pd_5y) FROM known_scores") == (0.02, 0.1)
    desk.give(
        "exposures",
        """firm_id,date,ead,lgd,available_on
        A,2020-01-31,100,0.25,2020-02-10
        A,2020-01-31,300,0.75,2020-02-10
        B,2020-01-31,1,0.1,2020-02-10""",
    )
    desk.give("exposures", "firm_id,date,ead\nA,2020-01-31,500\nC,2020-01-31,1")
    assert desk.rows("SELECT firm_id, ead, lgd FROM exposures ORDER BY 1") == [("A", 500, 0.625), ("C", 1, None)]
    known = "SELECT sum(ead * lgd) FROM known_exposures"
    assert [value(desk, day, known) for day in ("2020-01-31", "2020-02-29")] == [None, 312.5]


def test_a_batch_of_the_first_format_still_replaces_the_whole_row(desk):
    desk.give("firms", "firm_id,sector,name\nA,Mining,Alpha")
    desk.give("firms", "firm_id,name\nA,Alpha plc")
    with writing(Folder.open(desk.path)) as con:
        con.execute("UPDATE internal.batches SET given_columns = NULL, carries = NULL")
    desk.give("firms", "firm_id,country\nA,US")
    assert desk.rows("SELECT sector, name, country FROM firms") == [(None, "Alpha plc", "US")]
