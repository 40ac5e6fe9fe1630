"""The SEC's recorded replies. Expected amounts are those in the firms' reports."""

from datetime import date

import pytest

from pdwatch.data.feeds import xbrl, xbrl_items
from pdwatch.data.feeds.faults import FeedError
from pdwatch.data.feeds.sec import Edgar, bankruptcy_cases, note_filings
from pdwatch.data.feeds.state import Filer
from tests.data.feeds.sources import AAPL, GOOGL, LPA, MRVL, NVDA, SNOW, TSLA, WOLF, Reply

SETTLED = date(2026, 6, 30)
_REPORTS = {}


@pytest.fixture
def edgar(sources, sleeps):
    client = Edgar.of(sources.settings())
    with client.web:
        yield client


@pytest.fixture
def reports(edgar):
    def of(cik):
        if cik not in _REPORTS:
            _REPORTS[cik] = xbrl.reports_of(edgar.facts(cik), SETTLED)
        return _REPORTS[cik]

    return of


def versions(reports, period_end):
    rows = xbrl.statements(reports)
    return rows[rows["period_end"] == date.fromisoformat(period_end)].set_index("available_on")


def counts(reports):
    return {str(count.filed): (str(count.counted_on), count.shares) for count in xbrl.share_counts(reports)}


def test_a_restatement_is_a_row_of_its_own_from_the_day_it_was_filed(reports):
    rows = versions(reports(AAPL), "2009-09-26")["current_liabilities"]
    assert rows.drop_duplicates().to_dict() == {date(2009, 10, 27): 19_282e6, date(2010, 1, 25): 11_506e6}


def test_later_filings_change_no_earlier_row(reports):
    day = date(2018, 12, 31)
    then, now = xbrl.statements([r for r in reports(AAPL) if r.filed <= day]), xbrl.statements(reports(AAPL))
    assert now[now["available_on"] <= day][then.columns].equals(then)


def test_quarters_and_years_are_told_from_years_to_date(reports):
    quarter, year = versions(reports(AAPL), "2023-04-01").iloc[0], versions(reports(AAPL), "2023-09-30").iloc[0]
    assert (quarter["months"], quarter["net_income"]) == (3, 24_160e6)
    assert (year["months"], year["net_income"]) == (12, 96_995e6)


def test_the_tag_for_sales_falls_back_period_by_period(reports):
    sales = [versions(reports(AAPL), end)["sales"].iloc[0] for end in ("2015-09-26", "2018-09-29", "2023-09-30")]
    assert sales == [233_715e6, 265_595e6, 383_285e6]


def test_total_liabilities_follow_from_equity_where_they_are_not_reported(reports):
    assert versions(reports(NVDA), "2012-01-29")["total_liabilities"].iloc[0] == pytest.approx(5_553e6 - 4_146e6, 1e-3)


def test_an_item_that_is_not_reported_is_missing_and_not_zero(reports):
    assert versions(reports(AAPL), "2010-09-25")["long_term_debt"].isna().all()


@pytest.mark.parametrize(
    ("cik", "period_end", "millions"),
    [
        (MRVL, "2026-01-31", {"short_term_debt": 499.8, "long_term_debt": 3971, "depreciation": 222 + 942}),
        (MRVL, "2023-01-28", {"short_term_debt": 584}),
        (SNOW, "2025-01-31", {"short_term_debt": 0, "long_term_debt": 2272, "depreciation": 183}),
        (AAPL, "2025-09-27", {"short_term_debt": 7979 + 12350, "long_term_debt": 78328, "depreciation": 11698}),
        (NVDA, "2017-01-29", {"short_term_debt": 796, "long_term_debt": 1983}),
    ],
)
def test_debt_and_depreciation_count_each_amount_once(reports, cik, period_end, millions):
    rows = versions(reports(cik), period_end)
    for _, row in rows[rows["months"] == 12].iterrows():
        assert {item: row[item] / 1e6 for item in millions} == pytest.approx(millions, abs=1)


def test_amortisation_counts_from_the_first_report_that_tags_it(reports):
    """Marvell's 10-K of 2023-03 has no standard tag for its amortisation of 1,087m. The next tags it, beside 127m."""
    rows = versions(reports(MRVL), "2023-01-28")
    depreciation = rows[rows["months"] == 12]["depreciation"] / 1e6
    assert depreciation.iloc[[0, -1]].tolist() == pytest.approx([305, 127 + 1087], abs=1)


@pytest.mark.parametrize(
    ("tagged", "items"),
    [
        ({"LongTermDebt": 40, "DebtCurrent": 9}, {"long_term_debt": 40, "short_term_debt": 9}),
        ({"LongTermDebt": 40, "LongTermDebtCurrent": 9}, {"long_term_debt": 31, "short_term_debt": 9}),
        ({"LongTermNotesAndLoans": 40, "NotesPayableCurrent": 9}, {"long_term_debt": 40, "short_term_debt": 9}),
        ({"LongTermDebtCurrent": 15, "ShortTermBorrowings": 18}, {"short_term_debt": 18}),
        ({"CashCashEquivalentsRestrictedCashAndRestrictedCashEquivalents": 12, "RestrictedCash": 2}, {"cash": 10}),
        ({"InventoryNet": 30_000, "DebtCurrent": 21}, {}),
    ],
)
def test_balance_sheet_items_are_checked_against_its_totals(tagged, items):
    totals = {"Assets": 100, "AssetsCurrent": 35, "Liabilities": 70, "LiabilitiesCurrent": 20}
    assert xbrl_items.balance_sheet(totals | tagged) == xbrl_items.balance_sheet(totals) | items


def test_without_operating_income_ebit_is_pretax_income_plus_interest():
    tagged = {"ProfitLossBeforeTax": 80, "InterestExpense": 7}
    assert xbrl_items.completed(xbrl_items.flows(tagged))["ebit"] == 87
    assert xbrl_items.completed({"ebit": 90} | xbrl_items.flows(tagged))["ebit"] == 90
    assert xbrl_items.completed(xbrl_items.flows({"ProfitLossBeforeTax": 80})) == {}


def test_ifrs_tags_and_a_cik_as_text(reports):
    row = versions(reports(LPA), "2024-12-31").iloc[0]
    assert list(row[["total_assets", "current_liabilities", "sales"]]) == [607_019_578, 26_524_836, 43_862_372]
    assert xbrl.share_counts(reports(LPA))[-1].foreign


def test_alphabets_count_is_from_its_balance_sheet_and_already_split(reports):
    # The split of 20 for 1 came on 2022-07-18, between the quarter's end and its report.
    found = counts(reports(GOOGL))
    assert found["2022-04-27"] == ("2022-04-27", 658_763_000)
    assert found["2022-07-27"] == ("2022-07-27", 13_078_000_000)


def test_snowflakes_count_is_from_its_cover_and_never_the_average_of_its_first_year(reports):
    found = counts(reports(SNOW))
    assert min(found.items()) == ("2021-03-31", ("2021-03-01", 288_700_000))


def test_counts_restated_after_a_split_do_not_reach_back(reports):
    assert counts(reports(AAPL))["2019-10-31"] == ("2019-10-18", 4_443_265_000)
    assert counts(reports(NVDA))["2024-05-29"] == ("2024-05-24", 2_460_000_000)


def report(form="10-Q", **values):
    """One report for 2020-03-31. A value is a balance, or a start and a flow."""
    common = {"end": "2020-03-31", "accn": "1", "form": form, "filed": "2020-05-01"}
    facts = {}
    for tag, value in {"Assets": 100, "LiabilitiesAndStockholdersEquity": 100, **values}.items():
        start, amount = value if isinstance(value, tuple) else (None, value)
        facts[tag] = [xbrl.Fact(start=start, val=amount, **common)]
    return xbrl.reports_of(facts, SETTLED)


def test_minority_and_temporary_equity_are_not_liabilities():
    found = report(StockholdersEquity=30, MinorityInterest=5, RedeemableNoncontrollingInterestEquityCarryingAmount=2)
    assert xbrl.statements(found)["total_liabilities"].item() == 63


def test_twelve_trailing_months_in_a_quarterly_report_are_no_year():
    assert xbrl.statements(report(NetIncomeLoss=("2019-04-01", 9)))["months"].item() == 3


def test_counts_a_thousand_times_apart_give_none():
    assert not counts(report(EntityCommonStockSharesOutstanding=5e9, CommonStockSharesOutstanding=5e6))


def test_tickers_map_to_ciks(edgar):
    tickers = edgar.tickers()
    assert (tickers["AAPL"], tickers["BRK-B"], tickers["TRUE"]) == (AAPL, 1067983, 1327318)


def test_an_unknown_cik_is_padded_and_named(edgar, sources):
    with pytest.raises(FeedError, match="has no statements for CIK 12"):
        edgar.facts(12)
    assert sources.requests[0].path == "/api/xbrl/companyfacts/CIK0000000012.json"


@pytest.mark.parametrize("body", [[], {}])
def test_an_empty_list_of_tickers_is_a_fault(edgar, sources, body):
    sources.script("/", Reply(body))
    with pytest.raises(FeedError, match="in place of data"):
        edgar.tickers()


def test_another_firms_reply_is_refused(edgar, sources):
    sources.script("/", Reply(sources.recorded("sec/companyfacts_LPA*")))
    with pytest.raises(FeedError, match="another firm's statements"):
        edgar.facts(AAPL)


def test_older_filings_have_their_arrays_at_the_top(edgar):
    filer, found = Filer(cik=TSLA), edgar.submissions(TSLA)
    note_filings(filer, edgar.older_filings(found.filings.files[0]), SETTLED)
    # Tesla was listed in June 2010.
    assert (found.sic, f"{filer.first_report:%Y-%m}") == ("3711", "2010-08")


def test_three_filings_are_one_bankruptcy(edgar):
    filer = Filer(cik=WOLF)
    note_filings(filer, edgar.submissions(WOLF).filings.recent, SETTLED)
    assert len(filer.bankruptcy_filings) == 3
    assert bankruptcy_cases(filer.bankruptcy_filings) == [date(2025, 7, 1)]
    assert bankruptcy_cases([date(2012, 1, 5), *filer.bankruptcy_filings]) == [date(2012, 1, 5), date(2025, 7, 1)]
