"""Whole files, as people save them."""

import gzip
import zipfile
from datetime import date

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.files.discovery import discover
from tests.data.files.reading import read_file, values, workbook

JAN, FEB = date(2020, 1, 31), date(2020, 2, 29)
CLEAN = "firm_id,date,ead\nMüller,2020-01-31,1234.5\n007,2020-01-31,20\n"
LONG = "firm_id,date,ead\n" + "".join(f"F{number},2020-01-31,1\n" for number in range(200))

FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 and tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac": CLEAN.replace("\n", "\r"),
    "German": "sep=;\r\nObligor ID;As of;Exposure (EUR)\r\nMüller;31.01.2020;1.234,5\r\n007;31.01.2020;20\r\n",
    "titles": "Loans, by obligor\nDate:,2020-02-03\n,,\n" + CLEAN,
    "units": CLEAN.replace("ead\n", "ead\n,yyyy-mm-dd,EUR\n"),
    "totals and a note": CLEAN + "\nTotal,,1254.5\nSource: the ledger\n",
    "dated totals": CLEAN + "Total,2020-01-31,1254.5\n",
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "joined files": CLEAN.replace("007", "firm_id,date,ead\n007"),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_an_ordinary_file_reads_like_a_clean_one(read, content):
    found = read("exposures", content)
    assert values(found, "firm_id", "date", "ead") == [("Müller", JAN, 1234.5), ("007", JAN, 20)]
    assert found.doubts == []


@pytest.mark.parametrize("firm", ["TOTAL", "SUM"])
def test_a_firm_named_like_a_total_is_kept(read, firm):
    assert values(read("exposures", f"{CLEAN}{firm},2020-01-31,7"), "firm_id", "ead")[-1] == (firm, 7)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.encode() + b"A,2020-01-31,1\n" * 80_000 + b"\xe9,2020-01-31,1", "not utf_8 throughout.* --encoding"),
        (gzip.compress(CLEAN.encode())[:-9], "unfinished gzip"),
        (CLEAN + "CUT", "row 4: 1 cells under 3"),
        ("firm_id,date,ead,\nA,2020-01-31,1,500", "row 2: 4 cells under 3"),
        ("firm_id,date,ead,lgd\nA,2020-01-31,1,\nB,2020-01-31,1,\nC,2020-01-31,1,0,", "row 4: 5 cells under 4"),
        ("ticker,obligor id,date,ead\n", "more than one column is firm_id: 'ticker' and 'obligor id'"),
        ("firm_id;date;ead\nA;2020-01-31;1.500", "row 2: ead '1.500' could be 1.5 or 1500"),
        ("firm_id,date,ead\n1.23457E+11,2020-01-31,1", "spoilt by a spreadsheet"),
        ("firm_id,date,ead\nA,2020-01-31,5%", "ead '5%' is not a number"),
        (LONG + "\n\nA,2020-01-31,x", "row 204: ead 'x'"),
        (LONG + '"A\nB",2020-01-31,1\nC,2020-01-31,x', "row 204: ead 'x'"),
        (LONG + 'A,2020-01-31,"5"0', "row 202: .* Check the quotes"),
        (LONG + "A,2020-01-31", "row 202: 2 cells"),
        (CLEAN + "x" * 40_000 + ",2020-01-31,1", "row 4: a cell is over the limit"),
        ("a," * 20_001, "the limit is 20,000"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "bytes",
)
def test_a_refusal_names_the_row_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read("exposures", content)


def test_a_file_that_swells_is_refused(read):
    with pytest.raises(InputError, match="decompresses to over 200 times"):
        read("firms", gzip.compress(bytes(2**20)) * 70, ".csv.gz")


def test_the_settings_beat_a_name_which_beats_an_alias(read):
    text = "Ticker,firm_id,Kunde,Fiscal Year,TotalAssets,Revenue,Zins,Cash %,Remark\nT,F,K,2019,9,5,-2,3,x"
    plain = read("statements", text)
    assert values(plain, "firm_id", "period_end", "total_assets", "sales") == [("F", date(2019, 12, 31), 9, 5)]
    assert plain.other_columns == ["cash_pct", "zins"]
    assert "columns not used: Ticker, Kunde, Remark." in plain.warnings[-1]
    mapped = read("statements", text, columns=(("kunde", "firm_id"), ("Zins", "-interest_expense"), ("Revenue", "")))
    assert values(mapped, "firm_id", "interest_expense") == [("K", 2)]
    assert "sales" not in mapped.rows.column_names


def test_a_wide_table_has_a_row_for_each_quote(read, tmp_path):
    expected = [("007", JAN, 50), ("B", JAN, 150), ("B", FEB, 160)]
    text = "Spreads\nDate;007;B;Total;Remark\n;bp;bp;;\n31.01.2020;50;1,5%;200;ok\n29.02.2020;#N/A;160;160;"
    assert values(read("cds", text), "firm_id", "date", "spread_bp") == expected
    path = tmp_path / "cds.parquet"
    pd.DataFrame({"007": [50, None], "B": [150, 160]}, index=pd.to_datetime([JAN, FEB])).to_parquet(path)
    assert values(read_file(path, "cds"), "firm_id", "date", "spread_bp") == expected


def test_a_long_table_with_a_strange_heading_is_not_taken_for_a_wide_one(read):
    with pytest.raises(InputError, match="needs the column firm_id"):
        read("cds", "date,kunde,spread\n2020-01-31,1001,50")


@pytest.mark.parametrize(
    ("table", "text", "remedy"),
    [
        ("scores", "model,id,date,edf\nv,A,2020-01-31,0.4\nv,B,2020-01-31,0.9\nv,C,2020-01-31,3", "--percent pd_1y"),
        ("scores", "model,id,date,edf\nv,A,2020-01-31,2%\nv,B,2020-01-31,0.04", "has no % sign"),
        ("macro", "series,date,value\nrisk_free,2020-01-31,0.15\nrisk_free,2020-02-29,1.5", "--percent value"),
        ("cds", "id,date,spread\nA,2020-01-31,0.015", "multiply it by 10,000"),
        ("prices", "date,A,B\n2020-01-31,45.5,120", "For share prices"),
        ("prices", "In millions\nid,date,close,shares\nA,2020-01-31,5,2", "shares (thousands)"),
        ("statements", "In thousands of euros\nid,year,assets\nA,2019,5", "--scale 1000."),
        ("statements", "id,year,Sales ($m),Assets ($000)\nA,2019,5,6", "different units"),
        ("statements", "id,year,interest_expense\nA,2019,-1\nB,2019,(2)\nC,2019,-3", '= "-interest_expense"'),
        ("exposures", "id,date,ead\nA,2020-01-31,$5\nB,2020-01-31,€5", "several currencies"),
        ("exposures", "id,date,ead,ccy\nA,2020-01-31,5,USD\nB,2020-01-31,5,JPY", "several currencies"),
    ],
)
def test_a_wrong_unit_is_doubted_even_when_bad_rows_are_skipped(read, table, text, remedy):
    [doubt] = read(table, text, skip_bad_rows=True).doubts
    assert remedy in doubt


@pytest.mark.parametrize(
    ("heading", "cell", "options"),
    [
        ("pd", "1.1%", {}),
        ("EDF (%)", "1.1", {}),
        ("EDF (%)", "1.1%", {}),
        ("PD (bp)", "110", {}),
        ("pd", "1.1", {"percent": ("pd_1y",)}),
        ("Risk", "1.1", {"columns": (("Risk", "pd_1y %"),)}),
    ],
)
def test_a_stated_unit_is_applied_once(read, heading, cell, options):
    found = read("scores", f"id,date,{heading}\nA,2020-01-31,{cell}", model="v", **options)
    assert values(found, "model", "pd_1y") == [("v", 0.011)]


def test_percent_in_macro_is_for_the_rate_alone(read):
    found = read("macro", "series,date,value\nRisk free,2020-01,1.5\ncpi,2020-01,258", percent=("value",))
    assert values(found, "series", "value") == [("risk_free", 0.015), ("cpi", 258)]


def test_high_pds_that_are_all_under_one_bring_a_warning(read):
    found = read("scores", "id,date,edf\n" + "".join(f"{firm},2020-01,0.12\n" for firm in range(20)), model="v")
    assert found.doubts == []
    assert "--percent pd_1y" in found.warnings[0]


def test_shares_take_the_multiple_in_their_heading(read):
    assert values(read("prices", "id,date,close,Shares (m)\nA,2020-01-31,5,2.5"), "shares") == [(2_500_000,)]


def test_a_sheet_reads_as_it_is_shown(tmp_path):
    rows = [["Loans"], [], [None, "id", "date", "ead", "LGD (%)"], [None, 7, JAN, 1.234, 0.45]]
    rows += [[None, 1001.0, 43861, "2,5", 30], [None, "Total", None, "=SUM(D4:D5)"]]
    path = workbook(tmp_path / "x.xlsx", {"Sheet": rows}, {"B4": "000", "E4": "0%"})
    found = values(read_file(path, "exposures"), "position", "firm_id", "date", "ead", "lgd")
    assert found == [(4, "007", JAN, 1.234, 0.45), (5, "1001", JAN, 2.5, 0.3)]


def test_a_formula_without_a_result_is_not_a_gap(tmp_path):
    path = workbook(tmp_path / "x.xlsx", {"Sheet": [["id", "date", "ead", "lgd"], ["A", JAN, 5, "=1/2"]]})
    with pytest.raises(InputError, match="sheet Sheet, row 2: lgd is a formula with no saved result"):
        read_file(path, "exposures")


def test_a_damaged_workbook_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "firms.xlsx", "w") as archive:
        archive.writestr("hello.txt", "hello")
    with pytest.raises(InputError, match="not a readable Excel workbook"):
        list(discover([tmp_path], None))


def test_a_statements_own_column_called_value_may_be_in_percent(tmp_path):
    path = tmp_path / "statements.csv"
    path.write_text("firm_id,period_end,total_assets,value\nid,date,amount,%\nA,2020-01-31,100,12\n", encoding="utf-8")
    assert values(read_file(path, "statements"), "other") == [([("value", 0.12)],)]
