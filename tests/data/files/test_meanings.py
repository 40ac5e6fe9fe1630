"""A column that changes what the rows mean is understood, or the file is refused with what settles it."""

import shlex
from datetime import date

import pandas as pd
import pytest

from pdwatch import InputError
from pdwatch.data.files.options import NeedsOption
from tests.data.files.reading import read_file, values


def said(file):
    return " ".join(file.warnings)


def flagged(heading, no, yes, dates="date"):
    return f"firm_id,{dates},{heading}\nASH,2020-12-31,{no}\nELM,2020-12-31,{yes}\nOAK,2020-12-31,{no}\n"


@pytest.mark.parametrize(
    ("heading", "no", "yes"),
    [
        ("default", 0, 1),
        ("Default Flag", "N", "Y"),
        ("is_defaulted", "False", "True"),
        ("Bankrupt?", "0.0", "1.0"),
        ("In default", "", "x"),
        ("Loan Status", "Performing", "Charged off"),
        ("status_label", "alive", "failed"),
        ("target", 0, 1),
        ("censored", 1, 0),
        ("Current Status", "Active", "Default"),
        ("Remark", "Performing", "Non-performing"),
        ("IFRS 9 Stage", 2, 3),
    ],
)
def test_only_the_flagged_rows_are_defaults(read, heading, no, yes):
    file = read("defaults", flagged(heading, no, yes))
    assert values(file, "firm_id") == [("ELM",)]
    assert "3 rows gave 1 default" in said(file)
    assert "not used" not in said(file)


def test_a_typed_flag_is_read_too(tmp_path):
    frame = pd.DataFrame({"firm_id": ["ASH", "ELM"], "date": date(2020, 12, 31), "defaulted": [False, True]})
    frame.to_parquet(tmp_path / "defaults.parquet")
    assert values(read_file(tmp_path / "defaults.parquet", "defaults"), "firm_id") == [("ELM",)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (flagged("default", -1, 1), "has '-1'"),
        (flagged("default", 1, 2), "has '2'"),
        (flagged("default_12m", 0, 1), "but not when"),
        (flagged("default", 0, 1, "Default Date"), "gives a default, but 'default' does not"),
        (flagged("status", 0, 1, "Default Date"), "gives a default, but 'status' does not"),
        (flagged("Ausgefallen", "nein", "ja"), "may say who defaulted"),
        (flagged("SeriousDlq", 0, 1), "may say who defaulted"),
        (flagged("status", "active", "active"), "none seems to be a default"),
        (flagged("default,bankrupt", "0,1", "1,0"), "differ on who defaulted"),
    ],
)
def test_a_flag_that_does_not_say_who_defaulted_and_when_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read("defaults", text)


def test_a_firm_that_stays_flagged_defaults_once_for_each_spell(read):
    rows = [f"ELM,{2015 + year}-12-31,{flag}" for year, flag in enumerate("011001")]
    file = read("defaults", "\n".join(["firm_id,date,default", *reversed(rows)]))
    assert sorted(values(file, "date")) == [(date(2016, 12, 31),), (date(2020, 12, 31),)]


def test_sound_borrowers_need_no_default_date_and_a_month_may_have_no_default(read):
    text = "firm_id,Default Date,Defaulted\nASH,,no\nELM,2020-05-04,yes\n"
    assert values(read("defaults", text), "firm_id", "date") == [("ELM", date(2020, 5, 4))]
    assert len(read("defaults", flagged("default", 0, 0)).rows) == 0


@pytest.mark.parametrize("heading", ["défaut", "Ausgefallen", "Went bust"])
def test_a_flag_in_other_words_is_asked_about_whatever_the_dates(read, heading):
    with pytest.raises(InputError, match="may say who defaulted"):
        read("defaults", f"firm_id,date,{heading}\nASH,2020-01-31,N\nELM,2020-05-04,Y")


@pytest.mark.parametrize(
    ("headings", "one", "other"),
    [("Default Date,Status", "Active", "Cured"), ("Default Date,Stage", 2, 3), ("date,secured", 0, 1)],
)
def test_a_list_of_defaults_keeps_every_row(read, headings, one, other):
    assert len(read("defaults", f"firm_id,{headings}\nASH,2020-01-31,{one}\nELM,2020-05-04,{other}").rows) == 2


def test_a_flag_beside_statements_is_said_to_record_no_default(read):
    assert "'Defaulted' records no default" in said(read("statements", "id,date,sales,Defaulted\nA,2020-12-31,5,1"))


ENDS = ("2020-03-31", "2020-06-30", "2020-09-30", "2020-12-31")


def periods(heading, labels, ends=ENDS, dates="Period End Date"):
    rows = (f"ASH,{label},{end},800,90" for label, end in zip(labels.split(), ends, strict=True))
    return "\n".join([f"Ticker,{heading},{dates},Total Assets,Revenue", *rows])


@pytest.mark.parametrize(
    ("heading", "labels", "months"),
    [
        ("Fiscal Period", "Q1 Q2 Q3 Q4", [3, 3, 3, 3]),
        ("fp", "Q1 Q2 Q3 FY", [3, 3, 3, 12]),
        ("Quarter", "1 2 3 4", [3, 3, 3, 3]),
        ("Trimestre", "T1 T2 T3 T4", [3, 3, 3, 3]),
        ("qtrs", "1 2 3 4", [3, 6, 9, 12]),
        ("Period", "2020Q1 2020Q2 2020Q3 2020Q4", [3, 3, 3, 3]),
        ("Period Type", "3M H1 9M Annual", [3, 6, 9, 12]),
        ("Frequency", "Quarterly Quarterly Q Q", [3, 3, 3, 3]),
        ("Form", "10-Q 10-Q 10-Q 10-K", [3, 3, 3, 12]),
        ("Period", "TTM TTM LTM TTM", [12, 12, 12, 12]),
        ("Duration", "3 6 9 12", [3, 6, 9, 12]),
        ("Period Start", "2020-01-01 2020-01-01 2020-07-01 2019-12-31", [3, 6, 3, 12]),
        ("Quarter,months", "1,3 2,6 3,9 4,12", [3, 6, 9, 12]),
    ],
)
def test_a_fiscal_period_gives_the_months(read, heading, labels, months):
    assert [length for (length,) in values(read("statements", periods(heading, labels)), "months")] == months


@pytest.mark.parametrize(
    "text",
    [
        periods("Fiscal Period", "P3 P6 P9 P12"),
        periods("Fiscal Period,Basis", "Q1,YTD Q2,YTD Q3,YTD Q4,YTD"),
        periods("Fiscal Period,Period Type", "Q1,TTM Q2,TTM Q3,TTM Q4,TTM"),
        periods("Fiscal Period", "Q1 Q2 Q3 -"),
        periods("Quarter", "Q4 Q4", ("2019-12-31", "2020-12-31")),
        periods("Remark", "a b c d"),
        periods("Interval", "quarterly", ENDS[:1]),
    ],
)
def test_a_period_of_unclear_length_is_asked_for(read, text):
    with pytest.raises(NeedsOption, match="--set months=3") as refusal:
        read("statements", text)
    assert "months=" in refusal.value.option


def test_no_one_length_is_advised_for_years_beside_interim_periods(read):
    with pytest.raises(InputError, match="keep only the full years") as refusal:
        read("statements", periods("Statement Type", "Interim Interim Interim Annual"))
    assert not isinstance(refusal.value, NeedsOption)


def test_close_periods_under_our_own_heading_bring_a_warning(read):
    file = read("statements", periods("Remark", "a b c d", dates="period_end"))
    assert "counts as 12 months" in said(file)


def test_quarters_need_more_than_a_year_for_their_ends(read):
    with pytest.raises(InputError, match="only as years"):
        read("statements", periods("Quarter", "1 2 3 4", ["2020"] * 4, "Fiscal Year"))


def quotes(heading, *cells):
    rows = (f"ASH,2020-01-31,{cell},{100 + 10 * number}" for number, cell in enumerate(cells))
    return "\n".join([f"ticker,date,{heading},spread", *rows])


@pytest.mark.parametrize(
    "text",
    [
        quotes("tenor", "1Y", "5Y", "10Y"),
        quotes("Contract", "1Y", "5Y", "10Y"),
        quotes("Senior/Sub", "SUB", "SNR"),
        quotes("Laufzeit", "1J", "5J", "10J"),
        quotes("Lien", "Junior", "Senior"),
        quotes("Maturity", "3", "5", "7"),
        quotes("Term", "6M", "60M", "120M"),
        quotes("Tier", "SECDOM", "SNRFOR", "SUBLT2"),
        quotes("Seniority", "Senior non-preferred", "Senior Unsecured", "Subordinated"),
        quotes("DocClause", "CR14", "XR14", "MM14"),
        quotes("Ccy", "EUR", "USD", "JPY"),
    ],
)
def test_the_senior_five_year_quote_is_loaded(read, text):
    file = read("cds", text)
    assert values(file, "spread_bp") == [(110,)]
    assert "left out" in said(file)


def test_a_contracts_last_day_is_no_tenor(read):
    assert values(read("cds", quotes("Maturity", "2024-12-20")), "spread_bp") == [(100,)]


@pytest.mark.parametrize(
    ("text", "heading"),
    [
        (quotes("Tenor", "10Y"), "Tenor"),
        (quotes("Tenor", "long", "5Y"), "Tenor"),
        (quotes("Tier", "SUBLT2"), "Tier"),
        (quotes("Side", "bid", "ask"), "Side"),
        (quotes("Maturity", "2024-12-20", "2029-12-20"), "Maturity"),
    ],
)
def test_other_quotes_are_refused_until_their_column_is_passed_over(read, text, heading):
    with pytest.raises(InputError, match=f"--map {heading}="):
        read("cds", text)
    assert values(read("cds", text, columns=((heading, ""),)), "spread_bp")[0] == (100,)


@pytest.mark.parametrize(
    ("table", "text", "column", "expected"),
    [
        ("ratings", "id,date,Rating Type,rating\nA,2020-01-31,Long-term,A\nA,2020-01-31,Short-term,B", "rating", "A"),
        ("ratings", "id,date,Seniority,rating\nA,2020-01-31,Senior,A\nA,2020-01-31,Subordinated,BB", "rating", "A"),
        ("scores", "model,id,date,Horizon,pd\nv,A,2020-01-31,1Y,0.01\nv,A,2020-01-31,5Y,0.06", "pd_1y", 0.01),
        ("statements", "id,date,Scenario,sales\nA,2020-12-31,Actual,7\nA,2021-12-31,Budget,9", "sales", 7),
        ("statements", "id,date,Consolidated,sales\nA,2020-12-31,Y,7\nA,2020-12-31,N,2", "sales", 7),
        ("statements", "id,date,Restated,sales\nA,2020-12-31,no,7\nA,2020-12-31,yes,2", "sales", 7),
    ],
)
def test_rows_of_another_kind_are_left_out(read, table, text, column, expected):
    assert values(read(table, text), column) == [(expected,)]


@pytest.mark.parametrize(
    ("table", "text", "column", "expected"),
    [
        ("prices", "id,date,close,shares,Currency\nA,2020-01-31,253,9,GBp\nB,2020-01-31,7,9,GBP", "close", [2.53, 7]),
        ("prices", "id,date,close,shares,ccy\nA,2020-01-31,253,9,GBp (pence)", "close", [2.53]),
        ("prices", "id,date,close,shares,ccy\nA,2020-01-31,253,9,ZAc\nB,2020-01-31,7,9,ZAR", "close", [2.53, 7]),
        ("prices", "id,date,Close (GBp),shares,ccy\nA,2020-01-31,253,9,GBp", "close", [2.53]),
        ("prices", "id,date,Close (pence),shares\nA,2020-01-31,253,9", "close", [2.53]),
        ("statements", "id,date,Unit,sales\nA,2020-12-31,EUR m,1.1\nB,2020-12-31,TEUR,7", "sales", [1_100_000, 7000]),
        ("statements", "id,date,Scale,sales\nA,2020-12-31,1000,3\nB,2020-12-31,1,7", "sales", [3000, 7]),
        ("statements", "id,date,Units,sales\nA,2020-12-31,1000,3\nB,2020-12-31,2500,7", "sales", [3, 7]),
        ("statements", "id,date,Einheit,sales\nA,2020-12-31,Mio. EUR,2\nB,2020-12-31,TEUR,7", "sales", [2e6, 7000]),
        ("statements", "id,date,Reported in,sales\nA,2020-12-31,Millions,2", "sales", [2e6]),
        ("exposures", "id,date,Amounts in,ead\nA,2020-12-31,thousands,3", "ead", [3000]),
        ("exposures", "id,date,Currency,EAD (EUR)\nA,2020-12-31,USD,3\nB,2020-12-31,JPY,7", "ead", [3, 7]),
        ("cds", "id,date,Unit,spread\nA,2020-12-31,%,1.1\nB,2020-12-31,bp,70", "spread_bp", [110, 70]),
        ("macro", "series,date,Units,value\nrisk_free,2020-12-31,Percent,1.1\ncpi,2020-12-31,,7", "value", [0.011, 7]),
    ],
)
def test_a_stated_unit_is_applied_once(read, table, text, column, expected):
    file = read(table, text)
    assert [value for (value,) in values(file, column)] == expected
    assert not file.doubts


def test_a_unit_under_an_unknown_heading_is_asked_about(read):
    text = "id,date,Rounding,ead\nA,2020-12-31,Thousands,3"
    with pytest.raises(InputError, match="head it `Unit`"):
        read("exposures", text)
    assert values(read("exposures", text, scale=1000), "ead") == [(3000,)]


def test_a_unit_agrees_with_the_scale_or_refuses_it(read):
    text = "id,date,Unit,ead\nA,2020-12-31,thousands,3"
    assert values(read("exposures", text, scale=1000), "ead") == [(3000,)]
    with pytest.raises(InputError, match="--scale says 1,000,000"):
        read("exposures", text, scale=1e6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,date,market_cap,Currency\nA,2020-01-31,5e8,GBp", "may or may not be meant for market_cap"),
        ("id,date,close,shares,Currency\nA,2020-01-31,253,9,GBp\nA,2020-02-03,251,9,", "is empty in row 3"),
    ],
)
def test_pence_that_may_not_hold_for_every_amount_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read("prices", text)


@pytest.mark.parametrize(
    "text",
    [
        "id,date,Reporting Currency,sales\nA,2020-12-31,USD,3\nB,2020-12-31,KRW,7",
        "id,date,FX,sales\nA,2020-12-31,USD,3\nB,2020-12-31,JPY,7",
        "id,date,Unit,sales\nA,2020-12-31,USD m,3\nB,2020-12-31,EUR m,7",
        "id,date,Sales (EUR),Cash (USD)\nA,2020-12-31,3,7",
    ],
)
def test_several_currencies_are_doubted(read, text):
    assert "several currencies" in read("statements", text).doubts[0]


@pytest.mark.parametrize(
    ("table", "text", "column", "expected"),
    [
        ("exposures", "ID,Obligor,date,ead\n1,ASH,2020-01-31,5\n2,ELM,2020-01-31,6", "firm_id", "ASH"),
        ("exposures", "id,Customer No,date,ead\n7731,42,2020-01-31,5\n9120,42,2020-01-31,6", "firm_id", "42"),
        ("exposures", "ID,Client Name,date,ead\nLN-7,Ash,2020-01-31,5\nLN-9,Elm,2020-01-31,6", "firm_id", "Ash"),
        ("exposures", "ID,Kunde,date,ead\n1,ASH,2020-01-31,5\n2,ASH,2020-01-31,6", "firm_id", "ASH"),
        ("statements", "id,Year,Bilanzstichtag,sales\nASH,2020,30.06.2020,5", "period_end", date(2020, 6, 30)),
        ("statements", "ID,Company,date,sales\n0,ASH,2019-12-31,5\n1,ASH,2020-12-31,6", "firm_id", "ASH"),
        ("defaults", "id,Date,Default Date\nASH,2020-12-31,2020-05-04", "date", date(2020, 5, 4)),
        ("statements", "id,Year,Closing Date,sales\nASH,2020,2020-06-30,5", "period_end", date(2020, 6, 30)),
        ("ratings", "id,date,Source,rating\nA,2020-01-31,Fitch,A\nA,2020-01-31,Moody's,Ba1", "agency", "Fitch"),
    ],
)
def test_a_second_candidate_is_asked_about_and_the_printed_option_settles_it(read, table, text, column, expected):
    with pytest.raises(NeedsOption) as refusal:
        read(table, text)
    name, pair = shlex.split(refusal.value.option)
    assert name == "--map"
    assert values(read(table, text, columns=(tuple(pair.split("=")),)), column)[0] == (expected,)


@pytest.mark.parametrize(
    ("headings", "expected"), [("ID,Borrower ID", "ASH"), ("ID,Borrower Name", "731"), ("firm_id,Borrower", "731")]
)
def test_a_plain_choice_of_the_firm_needs_no_question(read, headings, expected):
    file = read("exposures", f"{headings},date,ead\n731,ASH,2020-01-31,5\n912,ELM,2020-01-31,6")
    assert values(file, "firm_id")[0] == (expected,)


@pytest.mark.parametrize("ends", ["Report Date", "As of", "Date", "Balance Sheet Date"])
@pytest.mark.parametrize("published", ["Publish Date", "Date Filed"])
def test_a_day_beats_a_fiscal_year(read, ends, published):
    file = read("statements", f"Ticker,Fiscal Year,{ends},{published},sales\nASH,2019,2020-01-31,2020-04-20,5")
    assert values(file, "period_end", "available_on") == [(date(2020, 1, 31), date(2020, 4, 20))]


def test_a_report_date_that_seems_to_be_the_day_of_publication_is_asked_about(read):
    with pytest.raises(NeedsOption, match="day of publication"):
        read("statements", "Ticker,Fiscal Year,Report Date,sales\nASH,2019,2020-03-12,5")


def test_statements_of_firms_numbered_from_one_beside_their_names_need_no_question(read):
    found = read("statements", "ID,Name,period_end,total_assets\n1,Alder,2022-12-31,5e6\n2,Birch,2022-12-31,7e6\n")
    assert values(found, "firm_id") == [("1",), ("2",)]
