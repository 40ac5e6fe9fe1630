import json
import sys
from datetime import date
from functools import partial
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from pdwatch.data.feeds.faults import FeedError, StoppedError
from pdwatch.data.feeds.quotes import Quote, price_rows
from pdwatch.data.feeds.state import ShareCount
from pdwatch.data.feeds.tiingo import Tiingo
from pdwatch.data.feeds.yahoo import Yahoo
from tests.data.feeds.sources import Reply, trading

pytestmark = pytest.mark.usefixtures("sleeps")

WEEK = date(2020, 8, 24), date(2020, 8, 28)


def count(filed, counted_on, shares):
    return ShareCount(filed=filed, counted_on=counted_on, shares=shares)


def from_tiingo(sources, rows):
    sources.script("/", Reply(rows))
    tiingo = Tiingo(sources.settings())
    with tiingo.web:
        return tiingo.quotes("A", *WEEK)


def test_returns_include_dividends_and_value_goes_through_a_split(sources):
    quotes = from_tiingo(sources, trading(*WEEK, splits={"2020-08-26": 4}, dividends={"2020-08-28": 1}))
    rows = price_rows(quotes, [count("2020-08-25", "2020-08-24", 10)], {date(2020, 8, 26): 4}, WEEK[0])
    assert list(rows["total_return"][1:]) == pytest.approx([0.001] * 4)
    assert list(rows["shares"][1:]) == [10, 40, 40, 40]
    assert rows.loc[0, ["shares", "total_return"]].isna().all()


@pytest.mark.parametrize(
    ("given", "shares"),
    [
        (count("2020-08-27", "2020-08-20", 10), 40),
        (count("2020-08-27", "2020-08-27", 40), 40),
        (count("2020-08-27", "2017-12-31", 10), None),
        (count("2019-01-02", "2019-01-01", 10), None),
    ],
    ids=["counted before the split", "counted after it", "counted before the known splits", "too old"],
)
def test_a_count_is_carried_through_the_splits_since_its_own_date(given, shares):
    rows = price_rows([Quote(WEEK[1], 1, 1, 1)], [given], {date(2020, 8, 26): 4}, date(2018, 1, 1))
    assert rows["shares"].item() == shares if shares else rows["shares"].isna().all()


@pytest.mark.parametrize("change", [{"close": 0}, {"adjClose": -1}, {"splitFactor": 0}, {"date": "2020-08-25"}])
def test_a_quote_that_cannot_be_true_refuses_the_reply(sources, change):
    first, *rest = trading(*WEEK)
    with pytest.raises(FeedError, match="The source gives"):
        from_tiingo(sources, [first | change, *rest])


@pytest.fixture
def yahoo(sources, monkeypatch, tmp_path):
    """The real yfinance, on a session that answers from memory."""
    yfinance, requests = pytest.importorskip("yfinance"), pytest.importorskip("requests")

    class Session(requests.Session):
        status, chart = 200, None

        def send(self, request, **_):
            reply, query = requests.Response(), dict(parse_qsl(urlsplit(request.url).query))
            reply.status_code, reply.url, reply.request = self.status, request.url, request
            body = {"chart": {"result": self.chart and [self.chart], "error": None}}
            reply._content = json.dumps(body).encode() if "/chart/" in request.url else b"crumb"
            self.end = query.get("period2")
            return reply

    session = Session()
    yfinance.set_tz_cache_location(str(tmp_path))
    monkeypatch.setattr(yfinance, "Ticker", partial(yfinance.Ticker, session=session))
    return Yahoo(sources.settings()), session


def chart(closes, split):
    """Four days from 2020-08-27, with a split on the third. Yahoo has taken it out of the earlier closes."""
    days = ("2020-08-27", "2020-08-28", "2020-08-31", "2020-09-01")
    times = [int(pd.Timestamp(f"{day} 09:30", tz="America/New_York").timestamp()) for day in days]
    period = {"timezone": "EDT", "start": times[-1], "end": times[-1] + 23_400, "gmtoffset": -14_400}
    meta = {"currency": "USD", "instrumentType": "EQUITY", "exchangeTimezoneName": "America/New_York", "priceHint": 2}
    meta |= {"validRanges": ["1d", "max"], "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), period)}
    quote = dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [1000] * 4}
    return {
        "meta": meta,
        "timestamp": times,
        "events": {"splits": {str(times[2]): {"date": times[2], "numerator": split, "denominator": 1}}},
        "indicators": {"quote": [quote], "adjclose": [{"adjclose": [close * 0.97 for close in closes]}]},
    }


def test_yahoos_closes_are_put_back_as_traded_even_for_a_split_after_the_last_day(yahoo):
    source, session = yahoo
    session.chart = chart([125.01, 124.8075, 129.04, 134.18], 4)
    quotes = source.quotes("AAPL", date(2020, 8, 27), date(2020, 8, 31))
    # Apple's closes on those days.
    assert [(str(quote.day), round(quote.close, 2), quote.split) for quote in quotes] == [
        ("2020-08-27", 500.04, 1),
        ("2020-08-28", 499.23, 1),
        ("2020-08-31", 129.04, 4),
    ]
    assert quotes[2].adjusted == pytest.approx(129.04 * 0.97)
    assert source.quotes("AAPL", *WEEK)[-1].close == pytest.approx(499.23)
    assert int(session.end) > pd.Timestamp("2021-01-01").timestamp()


def test_a_spin_off_that_yahoo_books_as_a_split_adds_no_shares(yahoo):
    source, session = yahoo
    session.chart = chart([100, 100, 100, 100], 1.281)
    quotes = source.quotes("GE", date(2020, 8, 28), date(2020, 8, 31))
    assert [(round(quote.close, 1), quote.split) for quote in quotes] == [(128.1, 1), (100, 1)]


def test_yahoos_empty_frame_is_a_failure_and_its_limit_a_stop(yahoo):
    source, session = yahoo
    with pytest.raises(FeedError, match="Yahoo gave no prices for NONE"):
        source.quotes("NONE", *WEEK)
    session.status = 429
    with pytest.raises(StoppedError, match="limit is reached"):
        source.quotes("MSFT", *WEEK)


def test_without_yfinance_the_package_is_named(sources, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    with pytest.raises(StoppedError, match="pip install yfinance"):
        Yahoo(sources.settings())
