"""Slips that are common in real exports give the clean file's rows, a warning or a refusal."""

import pandas as pd
import pytest

from pdwatch import InputError
from tests.data.files.reading import read_file, values


@pytest.fixture
def read(tmp_path):
    def read(table, text, **options):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return read_file(tmp_path / "file.csv", table, **options)

    return read


def test_an_emptier_row_does_not_hide_another_of_the_same_file(desk):
    loaded = desk.give(
        "prices", "id,date,close,shares,Split\nA,2020-01-30,7,9,\nA,2020-01-31,8,9,\nA,2020-01-31,,,2\nB,2020-01-31,,,"
    )
    assert desk.rows("SELECT firm_id, market_cap FROM prices ORDER BY 1, date") == [("A", 63), ("A", 72), ("B", None)]
    assert "differs only by empty cells" in loaded.notes[0]
    desk.give("statements", "id,date,Type,cash,sales,staff\nA,2020-12-31,Balance,5,,3\nA,2020-12-31,Income,,7,")
    assert desk.rows("SELECT cash, sales, staff FROM statements") == [(5, 7, 3)]
    desk.give("defaults", "id,date,type,cured_on\nA,2020-01-31,bailout,2021-01-31\nA,2020-01-31,,")
    assert desk.rows("SELECT type, cured_on FROM defaults") == [("bailout", "2021-01-31")]


def test_rows_that_disagree_or_became_known_apart_are_not_mixed(read):
    file = read("statements", "id,date,cash,sales\nA,2020-12-31,5,7\nA,2020-12-31,6,")
    assert values(file, "cash", "sales") == [(5, 7), (6, None)]
    file = read("statements", "id,date,filed,cash,sales\nA,2020-12-31,2021-02-01,5,\nA,2020-12-31,2021-05-03,5,7")
    assert values(file, "sales") == [(None,), (7,)]


@pytest.mark.parametrize("cost", ["cost_of_goods_sold", "depreciation", "interest_expense"])
def test_one_firms_negative_cost_brings_a_warning(read, cost):
    file = read("statements", f"id,date,{cost}\nA,2020-12-31,5\nB,2020-12-31,5\nC,2020-12-31,-5")
    assert f"row 4: {cost} '-5' is negative" in file.warnings[0]


@pytest.mark.parametrize("written", ["Ash\u00a0Mill", "Ash\u202fMill", "Ash \u200bMill", "\u00a0Ash Mill\u2009"])
def test_an_id_is_read_without_its_invisible_characters(read, written):
    assert values(read("firms", f"firm_id,name\n{written},x"), "firm_id") == [("Ash Mill",)]


def test_a_name_that_is_written_in_two_ways_brings_a_warning(desk):
    def notes(table, text):
        return " ".join(desk.give(table, text).notes)

    scores = "model,id,date,pd_1y\n{},A,2020-01-31,0.01\n{},B,2020-01-31,0.02"
    assert "differs" not in notes("scores", scores.format("bureau", "bank"))
    assert "model 'Bureau' differs from 'bureau'" in notes("scores", scores.format("Bureau", "bank"))
    assert "model 'IRB' differs from 'irb'" in notes("scores", scores.format("irb", "IRB"))
    assert "'S & P' differs from 'S&P'" in notes("ratings", "id,date,agency,rating\nA,2020-01,S&P,A\nB,2020-01,S & P,A")
    assert "'Elm Co' differs from 'ELM  CO'" in notes("firms", "firm_id\nElm Co\nELM  CO")
    assert "'ElmCo' differs from" in notes("firms", "firm_id\nElmCo")


def test_the_files_of_a_load_must_state_one_currency(desk):
    statements = desk.file("statements.csv", "id,date,Currency,total_assets\nA,2020-12-31,TWD,900")
    prices = desk.file("prices.csv", "id,date,Currency,market_cap\nA,2020-12-31,USD,400")
    with pytest.raises(InputError, match=r"prices.csv is in USD, but .*statements.csv is in TWD"):
        desk.load(statements, prices)


@pytest.mark.parametrize("heading", ["Selling, General and Administrative", "Property,Plant and Equipment"])
def test_a_heading_that_holds_the_separator_never_shifts_the_values(read, heading):
    with pytest.raises(InputError, match="look like one heading"):
        read("statements", f"id,date,{heading},Total Assets,Equity\nA,2020-12-31,2,9,5,\n")
    file = read("statements", f'id,date,"{heading}",Total Assets,Equity\nA,2020-12-31,2,9,5,\n')
    assert values(file, "total_assets") == [(9,)]


@pytest.mark.parametrize("gap", ["#N/A Field Not Applicable", "#N/A Invalid Security", "#N/A N/A"])
def test_a_vendors_text_for_a_gap_is_a_gap(read, gap):
    assert values(read("statements", f"id,date,cash\nA,2020-12-31,{gap}\nB,2020-12-31,4"), "cash") == [(None,), (4,)]


@pytest.mark.parametrize("gap", [".", "", "ND", "#N/A"])
def test_a_holiday_in_a_series_is_passed_over(read, gap):
    text = f"series,date,value\nrisk_free,2020-12-25,{gap}\nrisk_free,2020-12-28,1.3"
    assert values(read("macro", text, percent=("value",)), "value") == [(0.013,)]


@pytest.mark.parametrize("moment", ["2020-07-05 22:00:00+00:00", "2020-01-05T23:00:00Z", "2020-07-05T15:00:00.000Z"])
def test_a_local_midnight_that_was_saved_in_utc_brings_a_warning(read, tmp_path, moment):
    assert "local midnight" in " ".join(read("prices", f"id,date,market_cap\nA,{moment},5").warnings)
    pd.DataFrame({"id": ["A"], "date": pd.Timestamp(moment), "market_cap": 5}).to_parquet(tmp_path / "p.parquet")
    assert "local midnight" in " ".join(read_file(tmp_path / "p.parquet", "prices").warnings)
