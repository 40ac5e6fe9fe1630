"""Each source's own export, with invented firms and figures."""

import re
from datetime import date
from pathlib import Path

import pytest

from pdwatch import InputError
from pdwatch.data.files.source_layouts import SHIPPED, Export, read_layout, shipped
from tests.data.files.reading import workbook
from tests.tasks.ingestion.test_inbox import drop

SOURCES = ["bloomberg", "compustat", "crsp", "ecb", "fred", "markit", "simfin", "stooq", "yahoo", "yfinance"]
ONE_SHARE = {"firm_id": "OAK", "shares": 2_000_000}
PRICES = "SELECT firm_id, date, market_cap, adj_close FROM prices"
MACRO = "SELECT series, date, value FROM macro"
CDS = "SELECT firm_id, date, spread_bp FROM cds"
CRSP = """PERMNO,date,SHROUT,PRC,RET
    70007,20230515,5000,12.5,C
    70007,20230516,5000,-12.75,0.02
    70007,20230517,5000,0,-99"""
COMPUSTAT = """gvkey,datadate,fyear,indfmt,datafmt,consol,tic,conm,curcd,at,lt,sale,revt,sic
    004711,2022-06-30,2021,INDL,STD,C,OAK,OAK CORP,USD,812.5,400,950,960,2421
    004711,2022-06-30,2021,FS,STD,C,OAK,OAK CORP,USD,1,1,1,1,2421"""

EXPORTS = [
    (
        "yahoo",
        "Date,Open,High,Low,Close,Adj Close,Volume\n2023-05-15,12,13,11,12.5,12.25,900",
        ONE_SHARE,
        PRICES,
        [("OAK", "2023-05-15", 25e6, 12.25)],
    ),
    (
        "yfinance",
        """Price,Close,Close,High,High,Low,Low,Open,Open,Volume,Volume
        Ticker,ELM,OAK,ELM,OAK,ELM,OAK,ELM,OAK,ELM,OAK
        Date,,,,,,,,,,
        2023-05-15,,12.5,,13,,11,,12,,900
        2023-05-16,40,13,41,13,39,11,39,12,50,900""",
        {"shares:OAK": 2e6, "shares:ELM": 1e6},
        PRICES,
        [("ELM", "2023-05-16", 40e6, None), ("OAK", "2023-05-15", 25e6, None), ("OAK", "2023-05-16", 26e6, None)],
    ),
    (
        "yfinance",
        "Ticker,OAK,OAK,OAK,OAK,OAK\nPrice,Open,High,Low,Close,Volume\nDate,,,,,\n2023-05-15,12,13,11,12.5,900",
        {"shares": 2e6},
        PRICES,
        [("OAK", "2023-05-15", 25e6, None)],
    ),
    (
        "yfinance",
        "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits\n2023-05-15 00:00:00-04:00,12,13,11,12.5,900,0.0,0.0",
        ONE_SHARE,
        PRICES,
        [("OAK", "2023-05-15", 25e6, None)],
    ),
    (
        "stooq",
        "Date,Open,High,Low,Close,Volume\n2023-05-15,12,13,11,12.5,900",
        ONE_SHARE,
        PRICES,
        [("OAK", "2023-05-15", 25e6, None)],
    ),
    (
        "stooq",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\n"
        "OAK.US,D,20230515,000000,12,13,11,12.5,900,0",
        ONE_SHARE,
        PRICES,
        [("OAK", "2023-05-15", 25e6, None)],
    ),
    (
        "fred",
        "observation_date,DGS1\n2023-05-29,\n2023-05-30,5.2",
        {},
        MACRO,
        [("risk_free", "2023-05-30", 0.052)],
    ),
    ("fred", "observation_date,PAYEMS\n2023-05-01,150000", {}, MACRO, [("payems", "2023-05-01", 150000)]),
    (
        "fred",
        "DATE,BAA10Y,CPIAUCSL\n2023-05-01,2.5,300.5\n2023-05-02,.,.",
        {},
        "SELECT series, value, available_on FROM macro",
        [("cpi", 300.5, "2023-06-18"), ("credit_spread", 0.025, None)],
    ),
    (
        "ecb",
        '"DATE","TIME PERIOD","Yield curve spot rate, 1-year (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_1Y)"\n'
        '"2023-05-15","15 May 2023","-0.5"',
        {},
        MACRO,
        [("risk_free", "2023-05-15", -0.005)],
    ),
    (
        "ecb",
        "KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,UNIT\nICP.M.U2.N.000000.4.INX,M,U2,2023-04,123.1,A,PURE_NUMB",
        {},
        "SELECT series, date, value, available_on FROM macro",
        [("cpi", "2023-04-30", 123.1, "2023-05-21")],
    ),
    (
        "crsp",
        CRSP,
        {},
        "SELECT firm_id, date, market_cap, total_return FROM prices",
        [
            ("70007", "2023-05-15", 62.5e6, None),
            ("70007", "2023-05-16", 63.75e6, 0.02),
            ("70007", "2023-05-17", None, None),
        ],
    ),
    (
        "compustat",
        COMPUSTAT,
        {},
        "SELECT firm_id, period_end, total_assets, sales, name, sic FROM statements JOIN firms USING (firm_id)",
        [("004711", "2022-06-30", 812.5e6, 950e6, "OAK CORP", "2421")],
    ),
    (
        "compustat",
        "gvkey,datadate,fyearq,fqtr,rdq,atq,saleq\n004711,20220630,2021,4,20220804,812.5,240",
        {},
        "SELECT months, available_on, sales FROM statements",
        [(3, "2022-08-04", 240e6)],
    ),
    (
        "simfin",
        "Ticker;SimFinId;Currency;Fiscal Year;Fiscal Period;Report Date;Publish Date;Restated Date;Shares (Basic);"
        "Revenue;Cost of Revenue;Interest Expense, Net\n"
        "OAK;17;USD;2021;FY;2022-06-30;2022-08-20;2023-08-20;5;950;-600;-9",
        {},
        "SELECT firm_id, period_end, available_on, gross_profit, interest_expense FROM statements",
        [("OAK", "2022-06-30", "2022-08-20", 350, 9)],
    ),
    (
        "markit",
        """Date,Ticker,ShortName,Tier,Ccy,DocClause,Spread1y,Spread5y,Recovery
        15-May-23,OAK,Oak Corp,SNRFOR,USD,XR14,0.004,0.0125,0.4
        15-May-23,OAK,Oak Corp,SUBLT2,USD,XR14,0.01,0.03,0.2
        15-May-23,ELM,Elm Inc,SNRFOR,USD,XR14,1%,2.5%,40%""",
        {},
        CDS,
        [("ELM", "2023-05-15", 250), ("OAK", "2023-05-15", 125)],
    ),
    (
        "bloomberg",
        """Start Date,2023-05-15,,
        End Date,2023-05-16,,
        ,OAK CDS USD SR 5Y D14 Corp,OAK CDS USD SR 10Y D14 Corp,ELM CDS EUR SR 5Y Corp
        ,Last Price,Last Price,Last Price
        Dates,PX_LAST,PX_LAST,PX_LAST
        2023-05-15,90.5,140,#N/A N/A
        2023-05-16,91,141,210""",
        {},
        CDS,
        [("ELM", "2023-05-16", 210), ("OAK", "2023-05-15", 90.5), ("OAK", "2023-05-16", 91)],
    ),
    (
        "bloomberg",
        ",OAK US Equity,\nDates,PX_LAST,CUR_MKT_CAP\n2023-05-15,12.5,25.5",
        {},
        PRICES,
        [("OAK", "2023-05-15", 25.5e6, None)],
    ),
]


@pytest.mark.parametrize(("layout", "text", "said", "query", "expected"), EXPORTS, ids=[one[0] for one in EXPORTS])
def test_an_export_is_known_by_its_headings_and_load_says_so(desk, layout, text, said, query, expected):
    [loaded] = desk.load(desk.file("download.csv", text), set=said)
    assert f"read with the layout {layout}, since its headings match" in loaded.notes[0]
    assert desk.rows(f"{query} ORDER BY ALL") == expected


def test_the_ten_layouts_and_every_key_are_in_the_docs():
    page = (Path(__file__).parents[3] / "docs" / "layouts.md").read_text(encoding="utf-8")
    assert list(shipped()) == SOURCES
    assert {*SOURCES, *Export.model_fields} <= {*re.findall(r"`(\w+)`", page)}


def test_bloombergs_workbook_with_a_date_column_for_each_name(desk, tmp_path):
    one, two = date(2023, 5, 15), date(2023, 5, 16)
    names = ["OAK CDS USD SR 5Y Corp", None, None, "ELM CDS USD SR 5Y Corp"]
    rows = [names, ["Date", "PX_LAST", None, "Date", "PX_LAST"], [one, 90.5, None, two, 210], [two, 91]]
    desk.load(workbook(tmp_path / "cds.xlsx", {"Sheet1": rows}))
    assert desk.rows(f"{CDS} ORDER BY ALL") == [("ELM", str(two), 210), ("OAK", str(one), 90.5), ("OAK", str(two), 91)]


def test_yahoos_statements_are_read_when_asked_for(desk):
    text = 'name,12/31/2022\nTotalAssets,"7,500"\nTotalLiabilitiesNetMinorityInterest,"4,000"\nInventory,12'
    desk.load(desk.file("OAK_annual_balance-sheet.csv", text), layout="yahoo", set="firm_id=OAK")
    assert desk.rows("SELECT total_assets, total_liabilities, equity FROM statements") == [(7500, 4000, 3500)]


@pytest.mark.parametrize(
    "options",
    [
        {"percent": "value"},
        {"set": "series=risk_free", "percent": "value"},
        {"set": "series=risk_free", "map": "DGS2=value", "percent": "value"},
        {"map": "DGS2=risk_free"},
    ],
)
def test_a_fred_series_can_be_named_and_its_percent_applies_once(desk, options):
    series = "DGS1" if list(options) == ["percent"] else "DGS2"
    desk.give("macro", f"observation_date,{series}\n2023-05-29,.\n2023-05-30,0.15", **options)
    assert desk.rows(MACRO) == [("risk_free", "2023-05-30", 0.0015)]


def test_a_folder_of_downloads_loads_and_our_own_series_is_not_taken_for_freds(desk):
    folder = desk.file("fredgraph.csv", "observation_date,DGS1\n2023-05-30,5.2").parent
    (folder / "README.txt").write_text("From FRED")
    assert [file.status for file in desk.load(folder)] == ["loaded", "skipped"]
    desk.give("macro", "observation_date,RISK_FREE\n2023-05-31,0.05")
    assert desk.rows("SELECT value FROM macro ORDER BY date") == [(0.052,), (0.05,)]


def test_one_name_is_not_set_for_several_series_and_an_empty_download_loads_no_rows(desk):
    with pytest.raises(InputError, match="give --map HEADING=SERIES"):
        desk.give("macro", "observation_date,DGS1,DGS10\n2023-05-30,5.2,3.7", set="series=risk_free")
    assert desk.give("prices", "Date,Open,High,Low,Close,Volume", set=ONE_SHARE).rows == 0


def test_the_users_mapping_comes_first_and_the_layouts_units_still_apply(desk):
    desk.give("prices", CRSP, map={"PERMNO": "firm_id", "PRC": "close", "SHROUT": "shares"})
    assert desk.value("SELECT max(market_cap) FROM prices") == 63.75e6
    desk.give("statements", COMPUSTAT, map={"tic": "firm_id"})
    assert desk.rows("SELECT firm_id, total_assets FROM statements") == [("OAK", 812.5e6)]


def test_one_strange_heading_keeps_a_layout_from_being_used_unasked(desk):
    file = desk.file("prices.csv", "PERMNO,date,SHROUT,PRC,Desk\n70007,20230515,5000,12.5,A")
    with pytest.raises(InputError, match=r"load \S+ --layout crsp$"):
        desk.load(file)
    [loaded] = desk.load(file, map=["PERMNO=firm_id", "PRC=close", "SHROUT=shares"], dry_run=True)
    assert "--layout crsp, which would change its units" in loaded.notes[0]
    desk.load(file, layout="CRSP")
    assert desk.value("SELECT market_cap FROM prices") == 62.5e6


def test_freds_series_beside_a_strange_column_bring_a_warning(desk):
    loaded = desk.give("macro", "observation_date,DGS1,Our rate\n2023-05-30,5.2,6", dry_run=True)
    assert "--layout fred, which would change its units" in loaded.notes[0]


def test_a_workspace_that_maps_compustat_itself_keeps_its_unit(desk):
    desk.configure('[load]\ncolumns = { gvkey = "firm_id", datadate = "period_end", at = "total_assets" }')
    assert "--layout compustat" in desk.give("statements", "gvkey,datadate,at\n1,2022-06-30,812.5").notes[0]
    assert desk.value("SELECT total_assets FROM statements") == 812.5


def test_spreads_already_in_basis_points_are_not_multiplied_in_silence(desk):
    text = "Date,Ticker,Tier,DocClause,Spread5y\n2023-05-15,OAK,SNRFOR,XR14,125"
    with pytest.raises(InputError, match="--no-mappings"):
        desk.give("cds", text)
    desk.give("cds", text, no_mappings=True)
    assert desk.value("SELECT spread_bp FROM cds") == 125


def test_a_layout_scales_no_other_file_and_one_that_fits_none_is_refused(desk):
    file = desk.file("funda.csv", COMPUSTAT)
    own = file.with_name("statements.csv")
    own.write_text("firm_id,period_end,total_assets\nELM,2022-12-31,5")
    with pytest.raises(InputError, match="fits none of these files"):
        desk.load(own, layout="compustat")
    desk.load(file.parent, layout="compustat")
    assert desk.rows("SELECT total_assets FROM statements ORDER BY 1") == [(5,), (812.5e6,)]


def test_a_copied_layout_can_be_changed_and_reads_the_file_anew(desk, tmp_path):
    own, file = tmp_path / "own.toml", desk.file("wrds.csv", CRSP)
    own.write_text((SHIPPED / "crsp.toml").read_text())
    assert [desk.load(file, layout=own)[0].status for _ in range(2)] == ["loaded", "unchanged"]
    own.write_text(own.read_text().replace('"thousands"', '"millions"'))
    assert "is also batch 1, read in another way" in desk.load(file, layout=own)[0].notes[-1]
    assert desk.value("SELECT max(shares) FROM prices") == 5e9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("needs = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("map = " + "{a = " * 5000 + "1" + "}" * 5000, "nested too deeply"),
        ("[" + "a." * 5000 + "a]", "nested too deeply"),
        ("a." * 5000 + "a = 1", "nested too deeply"),
        ("skip_names = '" + "(" * 5000 + ")" * 5000 + "'", "nested too deeply"),
        ("skip_names = 'a{99999999999999999999}'", "is wrong"),
        ("#" * 70_000, "over 64 KiB"),
        ("table = ", "is wrong"),
        ("tabel = 'cds'", "tabel: Extra inputs"),
        ("table = 'loans'", "no table 'loans'"),
        ("scale = -1", "scale: Input should be greater than 0"),
        ("percent = ['ead']", "percent"),
        ("encoding = 'rot13'", "encoding"),
        ("[map]\nA = 'amount'", "'amount', given for the heading 'A'"),
        ("file_name = '(?P<day>.*)'", "'day' can't be set"),
        ("name_pattern = '('", "name_pattern"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_layout_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(cause)):
        read_layout(str(tmp_path / "own.toml"))


def test_an_unknown_layout_lists_the_known_ones():
    with pytest.raises(InputError, match="The layouts are bloomberg, compustat"):
        read_layout("reuters")


def test_the_inbox_is_given_a_layout_by_file_name(desk):
    (desk.path / "tape.toml").write_text(
        "table = 'exposures'\nfile_name = 'tape_(?P<date>[0-9-]+)'\nmap = { Balance = 'ead' }\nscale = 1000"
    )
    desk.configure('[load.inbox_layouts]\n"TAPE_*.csv" = "tape.toml"\n"wrds*" = "crsp"\n"lost*" = "lost.toml"')
    drop(desk, "tape_2023-05.csv", "Borrower ID,Balance\nOAK,12")
    drop(desk, "wrds1.csv", "PERMNO,date,SHROUT,PRC,Desk\n70007,20230515,5000,12.5,A")
    drop(desk, "lost.csv", "a,b\n1,2")
    summary = desk.json("fetch", code=1)
    assert summary["rows"] == {"exposures": 1, "prices": 1}
    assert desk.rows("SELECT firm_id, date, ead FROM exposures") == [("OAK", "2023-05-31", 12_000)]
    assert "There is no layout or file" in (desk.path / "inbox/lost.csv.refused.txt").read_text()
