"""Fetching into a real workspace, from a local server."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from datetime import date, datetime, timedelta

import pytest

from pdwatch.data.batches import active_batches
from pdwatch.data.fingerprint import InputHashes
from pdwatch.data.folder import Folder
from pdwatch.data.known import Inputs, Known
from pdwatch.data.warehouse import reading
from pdwatch.errors import PdwatchError
from pdwatch.tasks.ingestion import fetching
from pdwatch.tasks.ingestion.universe import install_universe, read_universe
from tests.data.feeds.sources import KEY, Reply, sleeps, sources, trading
from tests.manual import examples

__all__ = ["sleeps", "sources"]

JULY, AUGUST, SEPTEMBER = date(2020, 7, 31), date(2020, 8, 31), date(2020, 9, 30)


def fetch(desk, through=SEPTEMBER):
    return fetching.fetch(Folder.open(desk.path), through=through)


def failures(summary):
    return {problem.subject: problem.message for problem in summary.problems}


def findings(desk):
    return fetching.feed_findings(Folder.open(desk.path))


def require(desk, as_of):
    fetching.require_market_data(Folder.open(desk.path), as_of)


def known(desk, as_of, query=None):
    """A value as known at that month's end, or the hashes of everything that was."""
    folder = Folder.open(desk.path)
    with reading(folder) as con:
        inputs = Inputs.of(con, active_batches(con), folder.settings.data)
        return Known(con, inputs, as_of).scalar(query) if query else InputHashes(con, inputs).known_at(as_of)


def small_firms(sources, desk, tickers, **settings):
    for cik, ticker in enumerate(tickers, 1):
        sources.small_firm(cik, ticker)
    sources.configure(desk, "ticker,cik\n" + "".join(f"{t},{cik}\n" for cik, t in enumerate(tickers, 1)), **settings)


def test_apple_month_by_month_through_its_split(desk, sources, sleeps):
    sources.prices["AAPL"] = trading("2020-01-01", "2020-12-31", close=400, splits={"2020-08-31": 4})
    sources.configure(desk, "AAPL", fred_series=["risk_free"])
    assert not fetch(desk, JULY).problems
    liabilities = "SELECT current_liabilities FROM known_statements WHERE period_end = '2009-09-26'"
    assert [known(desk, day, liabilities) for day in (date(2009, 12, 31), date(2010, 2, 28))] == [19_282e6, 11_506e6]
    assert desk.rows("SELECT firm_id, name, sic, role FROM firms") == [("AAPL", "Apple Inc.", "3571", "reference")]

    july, _ = known(desk, JULY), sources.requests.clear()
    assert (fetch(desk, JULY).rows, sources.requests) == ({}, [])
    assert fetch(desk, AUGUST).rows == {"prices": 21}
    assert [request.query for request in sources.requests] == [{"startDate": "2020-07-24", "endDate": "2020-08-31"}]
    fetch(desk, date(2020, 11, 30))
    assert known(desk, JULY) == july

    prices = desk.sql("FROM prices WHERE date >= '2020-07-31' ORDER BY date")
    assert list(prices["shares"].drop_duplicates()) == [4_275_634_000, 4 * 4_275_634_000, 17_001_802_000]
    assert prices["market_cap"].pct_change().abs().max() < 0.01
    assert list(prices["total_return"]) == pytest.approx([0.001] * len(prices))
    assert not any(KEY.encode() in file.read_bytes() for file in desk.path.rglob("*") if file.is_file())


@pytest.mark.slow
def test_later_fetches_ask_for_statements_only_after_a_new_report(desk, sources, sleeps, monkeypatch):
    def fetch_at(moment):
        sources.requests.clear()
        monkeypatch.setattr(time, "time", datetime.fromisoformat(moment).timestamp)
        return fetch(desk, None)

    small_firms(sources, desk, "A", fred_series=["risk_free"])
    fetch_at("2021-01-01 01:00Z")
    assert desk.value("SELECT max(date) FROM prices") == "2020-12-30"  # the 31st has only just closed
    with pytest.raises(PdwatchError, match="not out before 02:00 UTC"):
        require(desk, date(2020, 12, 31))
    fetch_at("2021-01-01 06:00Z")
    assert not sources.asked("companyfacts")
    assert sources.asked("fredgraph")[0].query["cosd"] == "2020-12-16"
    december = known(desk, date(2020, 12, 31))
    sources.documents["/submissions/CIK0000000001.json"]["sic"] = "7372"
    assert fetch_at("2021-03-01 06:00Z").rows["statements"] == 1
    assert known(desk, date(2020, 12, 31)) == december
    assert known(desk, date(2021, 3, 31), "SELECT sic FROM known_firms") == "7372"


def test_wolfspeed_has_one_default_until_the_user_voids_it_for_good(desk, sources, sleeps):
    sources.configure(desk, "895419")
    summary = fetch(desk)
    assert summary.bankruptcies == ("CIK0000895419 on 2025-07-01",)
    assert "has no statements" in failures(summary)["CIK0000895419"]  # they were not recorded
    assert desk.rows("SELECT date, type, available_on FROM defaults") == [("2025-07-01", "bankruptcy", "2025-07-01")]
    batch = desk.value("SELECT batch_id FROM defaults")
    desk.give("defaults", examples("feeds.md", "csv")[0].replace("WOLF", "CIK0000895419"))
    desk.withdraw(batch)
    assert fetch(desk).rows == {}
    assert desk.rows("FROM defaults") == []


def test_bad_tickers_stop_no_other_and_hold_back_the_month(desk, sources, sleeps):
    small_firms(sources, desk, "ABCDE", max_missing=0.5, prices_from="2019-06")
    with (desk.path / "universe.csv").open("a") as universe:
        universe.write("NOSUCH\nA-B,1\n")
    del sources.prices["B"]
    sources.prices["C"] = []
    sources.prices["D"] = trading("2020-01-01", "2020-08-14")
    summary = fetch(desk)
    assert json.loads(json.dumps(asdict(summary)))["firms"] == 7
    said = {"B": "does not know", "C": "no prices", "D": "no price after 2020-08-14", "NOSUCH": "lists no ticker"}
    said["A-B"] = "same firm as A"
    assert {firm: said[firm] in message for firm, message in failures(summary).items()} == dict.fromkeys(said, True)
    assert desk.rows("SELECT DISTINCT firm_id FROM prices ORDER BY 1") == [("A",), ("D",), ("E",)]
    assert [(f.status, f.subject, f.n) for f in findings(desk)] == [("amber", "sec", 2), ("amber", "tiingo", 3)]
    with pytest.raises(PdwatchError, match=r"2020-09 is not published: 5 of the 7 firms.*no recent price: D.*fetch"):
        require(desk, SEPTEMBER)
    require(desk, date(2019, 11, 30))  # too soon after the prices begin for any firm

    small_firms(sources, desk, "ABCDE", max_missing=0.0, prices_from="2019-06")
    assert not fetch(desk).problems
    assert findings(desk) == []
    require(desk, SEPTEMBER)
    with pytest.raises(PdwatchError, match="5 of the 5"):
        require(desk, date(2020, 10, 31))


@pytest.mark.parametrize(
    "quota",
    [Reply(status=429), Reply("You have run over your 500 symbol look up"), Reply({"detail": "Monthly quota used"})],
)
def test_a_fetch_resumes_after_a_quota_runs_out(desk, sources, sleeps, quota):
    small_firms(sources, desk, "ABC")
    sources.script("/B/", quota)
    assert "resumes with the 2 left" in failures(fetch(desk))[None]
    sources.requests.clear()
    assert not fetch(desk).problems
    assert [request.path.split("/")[3] for request in sources.requests] == ["B", "C"]


def test_after_a_block_the_sec_is_left_alone(desk, sources, sleeps):
    small_firms(sources, desk, "AB")
    sources.script("/submissions", Reply(status=403))
    for _ in range(2):
        assert "not asked again before" in failures(fetch(desk))[None]
    assert (len(sources.requests), desk.rows("FROM batches")) == (1, [])


def test_a_source_that_is_down_is_not_asked_for_every_firm(desk, sources, sleeps):
    small_firms(sources, desk, "ABCDEFG")
    sources.script("/", *[Reply("<html>")] * 7)
    assert "seems to be down" in failures(fetch(desk))[None]
    assert (len(sources.requests), desk.rows("FROM batches")) == (5, [])


def test_firms_not_yet_listed_delisted_or_bankrupt_are_not_missing(desk, sources, sleeps):
    small_firms(sources, desk, "ABCDE", max_missing=0.0)
    sources.small_firm(2, "B", years=[2021])
    sources.small_firm(3, "C", other_filings=[("25-NSE", "2020-08-14", "")])
    sources.small_firm(4, "D", other_filings=[("8-K", "2020-05-04", "1.03,9.01")])
    sources.small_firm(5, "E", years=[2012])
    sources.prices |= {"C": trading("2020-01-01", "2020-08-13"), "D": trading("2020-01-01", "2020-05-01")}
    assert not fetch(desk).problems
    require(desk, SEPTEMBER)
    sources.requests.clear()
    fetch(desk, date(2020, 10, 31))
    assert [request.path for request in sources.requests] == ["/tiingo/daily/A/prices"]


@pytest.mark.slow
def test_a_rate_that_the_loader_refuses_spoils_nothing_else_and_holds_back_the_month(desk, sources, sleeps):
    small_firms(sources, desk, "A", fred_series=["risk_free", "cpi"])
    sources.script("fredgraph", Reply("DATE,DGS1\n2020-09-01,250\n"), Reply("DATE,CPIAUCSL\n2020-01-01,259\n"))
    assert "100% or more" in failures(fetch(desk))["risk_free"]
    assert desk.rows("SELECT series, value FROM macro") == [("cpi", 259)]
    with pytest.raises(PdwatchError, match="no recent risk_free rate"):
        require(desk, SEPTEMBER)


@pytest.mark.slow
def test_the_users_own_firms_and_rows_are_never_overwritten(desk, sources, sleeps):
    desk.give("prices", "firm_id,date,market_cap\nA,2020-09-30,77")
    desk.give("macro", "series,date,value\nrisk_free,2020-09-30,-0.005")
    small_firms(sources, desk, "A", fred_series=["risk_free"])
    said = failures(fetch(desk))
    assert "already have a firm A" in said["A"]
    assert "of your own" in said["risk_free"]
    assert not sources.requests
    sources.configure(desk, "ticker,cik,firm_id\nA,1,A")
    assert not fetch(desk).problems
    assert desk.rows("SELECT role, market_cap FROM firms, prices WHERE date = '2020-09-30'") == [("borrower", 77)]


@pytest.mark.slow
def test_prices_that_do_not_join_are_refused_until_the_old_ones_are_withdrawn(desk, sources, sleeps):
    small_firms(sources, desk, "A")
    fetch(desk, JULY)
    sources.prices["A"] = trading("2020-01-01", "2020-12-31", close=7)
    assert "passed to another firm" in failures(fetch(desk))["A"]
    desk.withdraw(desk.value("SELECT max(batch_id) FROM prices"))
    assert not fetch(desk).problems
    assert desk.rows("SELECT arg_min(close, date), max(date) FROM prices") == [(7, "2020-09-30")]


@pytest.mark.slow
def test_a_cik_alone_finds_its_ticker_and_one_with_anothers_ticker_gets_no_prices(desk, sources, sleeps):
    small_firms(sources, desk, "AB")
    sources.documents["/submissions/CIK0000000001.json"]["tickers"] = ["A-PB", "A"]
    sources.configure(desk, "ticker,cik\n,1\nA,2")
    assert "lists CIK 2 as B, not A" in failures(fetch(desk))["A"]
    assert desk.rows("SELECT DISTINCT firm_id FROM prices") == [("CIK0000000001",)]


@pytest.mark.slow
def test_a_foreign_filer_is_valued_only_by_a_stated_ratio(desk, sources, sleeps):
    sources.prices["LPA"] = trading("2025-01-02", "2025-04-30")
    april, shares = date(2025, 4, 30), "SELECT arg_max(shares, date) FROM prices"
    sources.configure(desk, "ticker,cik\nLPA,1997711")
    assert "adr_ratio" in failures(fetch(desk, april))["LPA"]
    for ratio in (2, 1):
        sources.configure(desk, f"ticker,cik,adr_ratio\nLPA,1997711,{ratio}")
        fetch(desk, april)
        assert desk.value(shares) == 31_668_601 / ratio


def test_a_firm_that_moves_to_a_new_cik_is_named_until_its_histories_are_joined(desk, sources, sleeps, monkeypatch):
    def fetch_in(month):
        monkeypatch.setattr(time, "time", datetime.fromisoformat(f"{month}-05 06:00Z").timestamp)
        return failures(fetch(desk, None))

    sources.small_firm(2, "A", years=[2021])
    sources.small_firm(1, "A", years=[2019, 2020])
    sources.documents["/files/company_tickers.json"] = listed = {"0": {"cik_str": 1, "ticker": "A"}}
    sources.configure(desk, "A")
    assert fetch_in("2020-10") == {}
    listed["0"]["cik_str"] = 2
    for _ in range(2):
        assert "the cik 2 and the former_cik 1" in fetch_in("2021-03")["A"]
    sources.configure(desk, "ticker,cik,former_cik\nA,2,1")
    assert fetch_in("2021-04") == {}
    assert desk.rows("SELECT firm_id, year(period_end) FROM statements ORDER BY 2") == [
        ("A", 2018),
        ("A", 2019),
        ("A", 2020),
    ]


def test_a_market_value_far_above_the_public_float_is_queried_until_a_ratio_is_given(desk, sources, sleeps):
    small_firms(sources, desk, "A")
    sources.small_firm(1, "A", shares=13e6)
    stated = {"end": "2020-01-01", "val": 1e8, "accn": "2020-02-20", "form": "10-K", "filed": "2020-02-20"}
    facts = sources.documents["/api/xbrl/companyfacts/CIK0000000001.json"]["facts"]
    facts["dei"] = {"EntityPublicFloat": {"units": {"USD": [stated]}}}
    for _ in range(2):
        assert "times the public float" in failures(fetch(desk))["A"]
    sources.configure(desk, "ticker,cik,adr_ratio\nA,1,13")
    assert not fetch(desk).problems
    assert desk.rows("SELECT DISTINCT shares FROM prices WHERE shares > 0") == [(1e6,)]


def test_two_fetches_at_once_ask_and_store_once(desk, sources):
    small_firms(sources, desk, "A")
    with ThreadPoolExecutor() as pool:
        assert sorted(summary.requests for summary in pool.map(fetch, [desk, desk])) == [0, 3]
    assert desk.value("SELECT count(*) FROM batches") == 3


def test_nothing_is_contacted_until_the_user_has_set_it_up(desk, sources):
    sources.configure(desk, fred_series=["risk_free"])
    assert fetch(desk) == fetching.FetchSummary()
    assert "Nothing to fetch" in desk.cli("fetch").stdout
    require(desk, SEPTEMBER)
    sources.configure(desk, "AAPL", contact=None)
    assert "Set contact" in desk.cli("fetch", code=1).stdout
    assert "Set contact" in desk.cli("fetch", "--check", code=2).stderr
    assert not sources.requests


def test_check_tries_each_address_once_and_stores_nothing(desk, sources):
    sources.configure(desk, fred_series=["risk_free"])
    sources.prices["AAPL"] = trading(date.today() - timedelta(days=20), date.today())
    sources.script("fredgraph", Reply(status=500))
    checks = desk.json("fetch", "--check", code=1)
    assert [(check["feed"], check["ok"]) for check in checks] == [("sec", True), ("tiingo", True), ("fred", False)]
    assert (len(sources.requests), desk.rows("FROM batches")) == (5, [])
    for part, named in (("company_tickers", "feeds.sec_url"), ("companyfacts", "a firm's statements")):
        sources.script(part, Reply(status=404))
        assert named in desk.json("fetch", "--check", code=1)[0]["message"]
    assert "fred works: risk_free was 0.0125" in desk.cli("fetch", "--check").stdout


@pytest.mark.slow
def test_from_tickers_to_factors(desk, sources):
    tickers = ["AAPL", "GOOGL", "MRVL", "NVDA", "SNOW"]
    for seed, ticker in enumerate(tickers):
        splits = {"2024-06-10": 10} if ticker == "NVDA" else {}
        sources.prices[ticker] = trading("2023-06-01", "2024-07-31", splits=splits, seed=seed)
    sources.configure(desk, prices_from="2023-06", fred_series=["risk_free"], max_missing=0.0)
    install_universe(Folder.open(desk.path), read_universe(desk.file("tickers.txt", "\n".join(tickers))))
    desk.give("firms", "firm_id,sector,role\nAAPL,Hardware,reference\nNVDA,Hardware,reference")
    assert not fetch(desk, date(2024, 6, 30)).problems
    require(desk, date(2024, 6, 30))
    desk.run(as_of="2024-06")

    distances = desk.sql("FROM distances").set_index("firm_id")
    assert sorted(distances.index) == tickers
    close = next(row["close"] for row in sources.prices["NVDA"] if row["date"].startswith("2024-06-28"))
    assert distances.loc["NVDA", "equity_value"] == pytest.approx(close * 10 * 2_460_000_000)
    # Apple at 2024-03-30: 123,822m of current liabilities, and 263,217m in all.
    assert distances.loc["AAPL", "default_point"] == (123_822e6 + 263_217e6) / 2
    assert distances.loc["NVDA", "asset_vol"] == pytest.approx(0.02 * 252**0.5, rel=0.15)
    factor = desk.value("SELECT factor FROM sector_factors WHERE sector = 'Hardware'")
    assert factor == pytest.approx(distances.loc[["AAPL", "NVDA"], "dd"].median())

    june = known(desk, date(2024, 6, 30))
    assert fetch(desk, date(2024, 7, 31)).rows == {"prices": 5 * 23}
    assert known(desk, date(2024, 6, 30)) == june
