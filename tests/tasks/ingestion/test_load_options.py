"""What the user can say about a file, and the command that a refusal prints."""

import shlex
from datetime import date

import pytest
from typer.testing import CliRunner

from pdwatch import InputError
from pdwatch.cli import app
from tests.data.files.reading import workbook

TAPE = "Borrower ID,Loan ID,Balance\nOAK,L1,700\nOAK,L2,200"
BOOK = "SELECT firm_id, date, sum(ead) FROM exposures GROUP BY ALL ORDER BY ALL"
FIRMS = "SELECT firm_id, name, naics, sector FROM firms ORDER BY ALL"


def next_commands(desk, *arguments):
    lines = desk.cli("load", *arguments, code=2).stderr.splitlines()
    return [line.strip() for line in lines if line.startswith("  pdwatch ")]


def run(command, code=0):
    result = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture
def book(tmp_path):
    sheets = {
        "Read me": [["Prepared by the credit team"]],
        "Financials": [
            ["Borrower ID", "Borrower Name", "NAICS", "FYE", "Total Assets", "Revenue"],
            ["B1", "Oak Ltd", 321113, date(2021, 12, 31), 800, 900],
            ["B1", "Oak plc", 321113, date(2022, 12, 31), 850, 950],
            ["B2", "Elm & Co", None, date(2022, 12, 31), 400, 300],
        ],
        "Loan Tape": [
            ["Loan ID", "Borrower ID", "Maturity Date", "Balance", "Risk Rating"],
            ["L1", "B1", date(2030, 1, 1), 70, 4],
        ],
    }
    return workbook(tmp_path / "our book.xlsx", sheets)


def test_a_lenders_workbook_takes_one_command_and_a_refusal_prints_it(desk, book):
    [command] = next_commands(desk, book)
    assert command.endswith(
        "--sheet Financials=statements --sheet 'Loan Tape=exposures' --set 'date=<YYYY-MM-DD>' --map Balance=ead"
    )
    assert "put your own value in place of <YYYY-MM-DD>" in run(command, code=2).stderr
    run(command := command.replace("<YYYY-MM-DD>", "2023-03-31"))
    assert desk.rows(BOOK) == [("B1", "2023-03-31", 70)]
    assert desk.rows(FIRMS) == [("B1", "Oak plc", "321113", None), ("B2", "Elm & Co", None, None)]
    assert ["naics" in row for row in desk.json("sql", "FROM statements")] == [False] * 3
    assert run(command).stdout.count("Unchanged") == 2


def test_python_takes_the_same_options_as_dicts(desk, book):
    sheets = {"financials": "statements", "Loan Tape": "exposures", "Read me": None}
    files = desk.load(book, sheet=sheets, map={"Balance": "ead"}, set={"date": date(2023, 3, 31), "lgd": 0.45})
    assert [(file.table, file.rows) for file in files] == [("statements", 3), ("exposures", 1), (None, None)]
    assert desk.rows("SELECT date, lgd FROM exposures") == [("2023-03-31", 0.45)]


def test_names_and_codes_fill_only_what_firms_lacks(desk, caplog):
    desk.give("firms", "firm_id,name,sector,role,exited_on\nOAK,Oak plc,,reference,2030-01-31")
    text = "firm_id,date,ead,Name,Sector\nOAK,2023-03-31,5,Oak Ltd,utilities"
    loaded = desk.give("exposures", text)
    assert "is 'Oak Ltd', but firms says 'Oak plc', and that stands" in loaded.notes[0]
    assert desk.rows("SELECT name, sector, role, exited_on FROM firms") == [
        ("Oak plc", "utilities", "reference", "2030-01-31")
    ]
    desk.give("exposures", text.replace("03-31", "04-30"))
    assert desk.value("SELECT count(*) FROM batches WHERE table_name = 'firms'") == 2
    desk.withdraw(loaded.batch_id)
    assert "Batch 3 holds the names and codes" in caplog.text
    desk.withdraw(3)
    assert desk.rows(FIRMS) == [("OAK", "Oak plc", None, None)]


@pytest.mark.parametrize(
    ("name", "text", "query", "expected"),
    [
        ("exposures_2023-02.csv", TAPE, BOOK, ("OAK", "2023-02-28", 900)),
        ("loan tape 20230315.csv", TAPE, BOOK, ("OAK", "2023-03-15", 900)),
        (
            "cds_OAK.csv",
            "Date,Last,Open,High,Low\n2023-05-15,90.5,89,92,88",
            "SELECT firm_id, spread_bp FROM cds",
            ("OAK", 90.5),
        ),
        (
            "cds_OAK.csv",
            "Date,Bid Spread,Ask Spread,Mid Spread\n2023-05-15,89,92,90.5",
            "SELECT firm_id, spread_bp FROM cds",
            ("OAK", 90.5),
        ),
        (
            "statements_OAK.csv",
            "name,2022-12-31\nTotalAssets,75\nNetIncome,3",
            "SELECT firm_id, total_assets FROM statements",
            ("OAK", 75),
        ),
        (
            "statements.csv",
            "In thousands\nfirm_id,period_end,sales\nOAK,2022-12-31,5",
            "SELECT sales FROM statements",
            (5000,),
        ),
        (
            "exposures.csv",
            "firm_id,date,$(it's) `owed`\nOAK,2023-03-31,5",
            BOOK,
            ("OAK", "2023-03-31", 5),
        ),
    ],
)
def test_the_printed_command_loads_the_file(desk, name, text, query, expected):
    [command] = next_commands(desk, desk.file(name, text))
    run(command)
    assert desk.rows(query) == [expected]


def test_the_printed_commands_keep_what_was_given_and_leave_a_real_choice_open(desk):
    file = desk.file("x.csv", "firm_id,date,Owed\nOAK,01/02/2023,5")
    commands = next_commands(desk, file, "--table", "exposures", "--map", "Owed=ead", "--dry-run")
    given = f"{file} --table exposures --dry-run --map Owed=ead --date-order"
    assert [command.split(" load ")[1] for command in commands] == [f"{given} dmy", f"{given} mdy"]


def test_a_scale_that_one_sheet_needs_is_not_advised_for_the_other(desk, tmp_path):
    sheets = {
        "A": [["In thousands"], ["firm_id", "period_end", "sales"], ["OAK", "2022-12-31", 5]],
        "B": [["firm_id", "date", "ead"], ["OAK", "2023-03-31", 7]],
    }
    path = workbook(tmp_path / "book.xlsx", sheets)
    run(*next_commands(desk, path, "--sheet", "A=statements", "--sheet", "B=exposures"))
    assert (desk.value("SELECT sales FROM statements"), desk.rows(BOOK)) == (5000, [])


def test_one_files_firm_or_date_is_not_advised_for_another(desk):
    tapes = [desk.file(f"exposures_2023-0{month}.csv", f"firm_id,ead\nOAK,{month}") for month in (2, 3)]
    run(*next_commands(desk, *tapes))
    assert desk.rows(BOOK) == [("OAK", "2023-02-28", 2)]
    quotes = [desk.file(f"cds_{firm}.csv", "date,spread\n2023-05-15,90") for firm in ("OAK", "ELM")]
    with pytest.raises(InputError, match=r"one by one(?s:.*) load \S+cds_OAK.csv --set firm_id=OAK$"):
        desk.load(*quotes)


def test_trusting_doubted_units_is_not_plain_advice(desk):
    file = desk.file("prices.csv", "date,OAK,ELM\n2023-05-15,10,20")
    with pytest.raises(InputError, match=r"--set shares:FIRM=N(?s:.*)Only if they are right, try:"):
        desk.load(file)


@pytest.mark.parametrize(
    "text",
    [
        ",OAK US Equity,,ELM US Equity,\n,Last Price,Current Market Cap,Last Price,Current Market Cap\n"
        "Dates,PX_LAST,CUR_MKT_CAP,PX_LAST,CUR_MKT_CAP\n2023-05-15,10,30,20,80",
        "permno,date,prc,shrout,mktcap\n1,2023-05-15,10,3000,30000\n2,2023-05-15,20,4000,80000",
    ],
    ids=["Bloomberg with the fields' descriptions", "CRSP with a market value in thousands"],
)
def test_an_export_with_usual_additions_gives_whole_market_values(desk, text):
    desk.give("prices", text)
    assert desk.rows("SELECT market_cap FROM prices ORDER BY 1") == [(30e6,), (80e6,)]


def test_one_share_count_is_not_given_to_several_firms(desk):
    file = desk.file("prices.csv", "firm_id,date,close\nOAK,2023-05-15,10\nELM,2023-05-15,20")
    with pytest.raises(InputError, match=r"each needs its own shares(?s:.*)--set 'shares:ELM=<number>'"):
        desk.load(file, set="shares=1000")
    desk.load(file, set=["shares:OAK=1,000,000", "shares:ELM=2e6"])
    assert desk.rows("SELECT market_cap FROM prices ORDER BY 1") == [(10e6,), (40e6,)]


def test_a_set_value_has_a_decimal_point_and_another_value_makes_another_batch(desk):
    file = desk.file("exposures.csv", "firm_id;ead\nOAK;1.000,5")
    for day in ("2023-03-31", "2023-04-30"):
        desk.load(file, set={"date": day, "lgd": "0.125"})
    assert desk.rows("SELECT ead, lgd FROM exposures") == [(1000.5, 0.125)] * 2


def test_wrong_options_are_refused_and_nothing_is_loaded(desk, book):
    file = desk.file("exposures.csv", "firm_id,date,ead\nOAK,2023-03-31,5")
    for options, cause in [
        ({"set": "date"}, "not in the form COLUMN=VALUE"),
        ({"set": "day=1"}, "'day' can't be set"),
        ({"set": "lgd="}, "set to nothing"),
        ({"set": "lgd=high"}, "lgd 'high' is not a number"),
        ({"set": ["lgd=0.1", "lgd=0.2"]}, "twice"),
        ({"set": "date=2023-04-30"}, "has its own column 'date'"),
        ({"map": "ead=Balance"}, "The heading comes first"),
        ({"sheet": "Loans=exposures"}, "It is for workbooks"),
        ({"sheet": "Loans=tape"}, "no table 'tape'"),
        ({"encoding": "klingon"}, "is unknown"),
        ({"encoding": "base64"}, "is unknown"),
    ]:
        with pytest.raises(InputError, match=cause):
            desk.load(file, **options)
    with pytest.raises(InputError, match="The sheets are 'Read me', 'Financials', 'Loan Tape'"):
        desk.load(book, sheet=["Financials=statements", "Loans=exposures"])
    assert desk.value("SELECT count(*) FROM batches") == 0


def test_a_column_can_be_passed_over_and_set_and_a_useless_option_is_named(desk, caplog):
    desk.give("exposures", "firm_id,date,ead\nOAK,2019-01-01,5", map=["date=", "Owed=ead"], set="date=2023-04-30")
    assert desk.rows(BOOK) == [("OAK", "2023-04-30", 5)]
    assert "--map Owed=ead made no difference" in caplog.text


def test_the_encoding_can_be_named(desk, tmp_path):
    (tmp_path / "firms.csv").write_bytes("firm_id,name\nA,Łódź Węgiel".encode("cp1250"))
    desk.cli("load", tmp_path / "firms.csv", "--encoding", "cp1250")
    assert desk.value("SELECT name FROM firms") == "Łódź Węgiel"


def test_known_on_dates_any_rows_but_beside_statements_only_those(desk, caplog):
    text = "firm_id,date,available_on\nOAK,2023-01-10,\nELM,2023-01-10,2023-02-01"
    desk.give("defaults", text, known_on="2023-04-05")
    assert desk.rows("SELECT available_on FROM defaults ORDER BY 1") == [("2023-02-01",), ("2023-04-05",)]
    cds = desk.file("cds.csv", "firm_id,date,spread_bp\nOAK,2020-01-31,90")
    desk.load(cds, desk.file("statements.csv", "firm_id,period_end,sales\nOAK,2022-12-31,5"), known_on="2023-04-05")
    assert desk.value("SELECT available_on FROM cds") is None
    assert "--known-on was not applied to cds" in caplog.text
