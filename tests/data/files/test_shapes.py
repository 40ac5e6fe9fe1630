"""Tables that don't have one row for each record: items in rows, a column for each name, several rows of headings."""

from datetime import date

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.files import limits
from tests.data.files.reading import read_file, values, workbook

MON, TUE, WED = (date(2023, 5, day) for day in (15, 16, 17))
Y21, Y22 = date(2021, 12, 31), date(2022, 12, 31)
OAK = (("firm_id", "OAK"),)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('name,ttm,12/31/2022,12/31/2021\nTotalAssets,,"7,500.0","7,000.0"\n\tNetIncome,35,30,20', {"values": OAK}),
        (
            "Oak Ltd\n;FY2022;FY2021\nAssets held\nTotal assets;7500;7000\nNet profit;30;20\nSource: audit",
            {"values": OAK},
        ),
        ("Item,2022,2021\nTax effect,45000,44000\nTotal assets,7500,7000\nNet income,30,20", {"values": OAK}),
        ("Ticker,Item,2022-12-31,2021-12-31\nOAK,Total assets,7500,7000\nOAK,Net income,30,20", {}),
        (
            "firm_id,period_end,item,value\nOAK,2022-12-31,total_assets,7500\nOAK,2022-12-31,net_income,30\n"
            "OAK,2021-12-31,total_assets,7000\nOAK,2021-12-31,net_income,20",
            {},
        ),
    ],
)
def test_items_in_rows(read, text, options):
    found = values(read("statements", text, **options), "firm_id", "period_end", "total_assets", "net_income")
    assert found == [("OAK", Y22, 7500, 30), ("OAK", Y21, 7000, 20)]


@pytest.mark.parametrize("top", ["Ticker,OAK,,BN\nPeriod end,2022,2021,2022", "Year,2022,2021,2022\nTicker,OAK,OAK,BN"])
def test_a_turned_table_may_have_columns_for_several_firms(read, top):
    file = read("statements", f"{top}\nTotal assets,75,70,9\nSales,3,2,1")
    assert values(file, "firm_id", "period_end", "total_assets") == [("OAK", Y22, 75), ("OAK", Y21, 70), ("BN", Y22, 9)]
    assert file.doubts == []


def test_rows_of_dates_date_a_turned_table(read):
    text = ",FY22\nPeriod end date,2022-06-30\nFiling date,2022-09-01\nTotal assets,75\nSales,30"
    found = values(read("statements", text, values=OAK), "period_end", "available_on")
    assert found == [(date(2022, 6, 30), date(2022, 9, 1))]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("name,2022\nTotalAssets,75\nSales,30", {}, "needs the column firm_id. It is turned on its side"),
        ("name,2022,2021\nTotalAssets,7,500,7,000\nSales,3,2", {"values": OAK}, "row 2 has more cells than headings"),
        ("firm_id,Item,Q1 FY22\nOAK,Sales,75\nOAK,Cash,3", {}, "period_end 'Q1 FY22' is not a date"),
        ("name,2022\nSales,75\nCash,3\nSales,30", {"values": OAK}, "more than one column is sales"),
    ],
)
def test_a_turned_table_that_is_unclear_is_refused(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read("statements", text, **options)


def test_a_unit_in_the_corner_of_a_turned_table_is_noticed(read):
    [doubt] = read("statements", "EUR thousands,2022\nTotal assets,75\nSales,30", values=OAK).doubts
    assert "--scale 1000" in doubt


def test_firms_called_like_items_dont_turn_a_table(read):
    text = "firm_id,period_end,sales\nCASH,2022-12-31,1\nPPE,2022-12-31,2"
    assert values(read("statements", text), "firm_id", "sales") == [("CASH", 1), ("PPE", 2)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,risk_free,cpi\n2023-05-15,0.04,301\n2023-05-16,0.05,", {}),
        ("Date,Risk-free (%),CPI\n2023-05-15,4,301\n2023-05-16,5,n/a", {}),
        ("date,risk_free,cpi\n,%,\n2023-05-15,4,301\n2023-05-16,5,", {}),
        ("date,risk_free,cpi\n2023-05-15,4,301\n2023-05-16,5,.", {"percent": ("value",)}),
        ("date,Zins,VPI\n2023-05-15,4%,301\n2023-05-16,5%,", {"series": (("Zins", "risk_free"), ("VPI", "cpi"))}),
    ],
)
def test_a_column_for_each_series(read, text, options):
    found = values(read("macro", text, **options), "series", "date", "value")
    assert found == [("risk_free", MON, 0.04), ("cpi", MON, 301), ("risk_free", TUE, 0.05)]


def test_inflation_in_percent_is_not_taken_for_the_price_index(read):
    assert values(read("macro", "date,risk_free,CPI (%)\n2023-05-15,0.04,3"), "series") == [
        ("risk_free",),
        ("cpi (%)",),
    ]


def test_a_column_for_each_agency(read):
    text = "Ticker,Date,S&P Rating,Moody's,Fitch,Analyst\nOAK,2023-05-15,A-,A3,,Ann\nELM,2023-05-16,BB,,BB+,Bo"
    assert values(read("ratings", text), "firm_id", "date", "agency", "rating") == [
        ("OAK", MON, "S&P", "A-"),
        ("OAK", MON, "Moody's", "A3"),
        ("ELM", TUE, "S&P", "BB"),
        ("ELM", TUE, "Fitch", "BB+"),
    ]
    text = "firm_id,SP,SP date,Fitch,Fitch date\nOAK,A-,2023-05-15,A,2023-05-17"
    assert values(read("ratings", text), "agency", "date", "rating") == [("SP", MON, "A-"), ("Fitch", WED, "A")]


QUOTES = [("OAK", MON, 90.5), ("ELM", TUE, 210), ("OAK", TUE, 91), ("ELM", WED, 215), ("OAK", WED, 92)]


@pytest.mark.parametrize(
    "headings",
    [
        [["Date", "OAK", None, "Date", "ELM"]],
        [[None, "OAK", None, None, "ELM"]],
        [["OAK", None, None, "ELM"], ["Date", "Spread", None, "Date", "Spread"]],
    ],
)
def test_a_date_column_for_each_name(tmp_path, headings):
    rows = [[MON, 90.5, None, TUE, 210], [TUE, 91, None, WED, 215], [WED, 92]]
    path = workbook(tmp_path / "cds.xlsx", {"Sheet": [*headings, *rows]})
    assert sorted(values(read_file(path, "cds"), "firm_id", "date", "spread_bp")) == sorted(QUOTES)


def test_date_pairs_that_pandas_saved(tmp_path):
    frame = {"Date": [MON, TUE, WED], "OAK": [90.5, 91, 92], "Date.1": [TUE, WED, None], "ELM": [210, 215, None]}
    pd.DataFrame(frame).to_parquet(tmp_path / "cds.parquet")
    assert sorted(values(read_file(tmp_path / "cds.parquet", "cds"), "firm_id", "date", "spread_bp")) == sorted(QUOTES)


@pytest.mark.parametrize(
    ("table", "headings"),
    [
        ("cds", "Last,Open,High,Low"),
        ("cds", "Eröffnung,Hoch,Tief,Schlusskurs"),
        ("cds", "Último,Apertura,Máximo,Mínimo"),
        ("cds", "Bid,Ask,Mid,Change"),
        ("cds", "1Y,3Y,5Y,10Y"),
        ("cds", "PX_LAST,PX_BID,PX_ASK,PX_MID"),
        ("prices", "OPEN,HIGH,LOW,LAST"),
        ("prices", "PERMNO,PRC,SHROUT,RET"),
        ("macro", "Open,High,Low,Last"),
    ],
)
def test_what_is_quoted_about_one_name_is_not_taken_for_firms(read, table, headings):
    with pytest.raises(InputError, match="needs the column"):
        read(table, f"Date,{headings}\n2023-05-15,11,12,13,14\n2023-05-16,12,13,14,15")


def test_tickers_that_are_words_are_firms_among_others(read):
    found = values(read("cds", "Date,OAK,LOW,ELM\n2023-05-15,11,12,13"), "firm_id")
    assert found == [("OAK",), ("LOW",), ("ELM",)]


def test_a_row_of_names_over_a_row_of_fields(read):
    text = ",OAK,,BN,\nDate,Close,Shares,Close,Shares\n2023-05-15,10,300,20,400\n2023-05-16,11,300,,"
    file = read("prices", text)
    assert values(file, "firm_id", "close", "shares") == [("OAK", 10, 300), ("BN", 20, 400), ("OAK", 11, 300)]
    assert file.doubts == []


def test_two_rows_of_headings_name_the_items_together(read):
    text = "Ticker,Period end,Assets,,Liabilities,\n,,Current,Total,Current,Total\nOAK,2022-12-31,1,9,2,5"
    items = ("current_assets", "total_assets", "current_liabilities", "total_liabilities")
    assert values(read("statements", text), "firm_id", *items) == [("OAK", 1, 9, 2, 5)]


def test_shapes_and_set_columns_hold_in_every_block(read):
    days = pd.date_range("1990-01-01", periods=limits.BLOCK_CELLS // 50).strftime("%Y-%m-%d")
    text = "date," + ",".join(f"F{n}" for n in range(120)) + "".join(f"\n{day},5{',' * 119}7" for day in days)
    rows = values(read("prices", text, values=(("shares:F0", "10"), ("shares:F119", "20"))), "close", "shares")
    assert rows == [(5, 10), (7, 20)] * len(days)
