"""Faults, limits and keys, seen through each source that is asked over HTTP."""

import logging
import traceback
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime

import pytest
from pydantic import ValidationError

from pdwatch.data.feeds.faults import FeedError, StoppedError
from pdwatch.data.feeds.fred import Fred
from pdwatch.data.feeds.sec import Edgar
from pdwatch.data.feeds.series import SERIES
from pdwatch.data.feeds.settings import Feeds
from pdwatch.data.feeds.tiingo import Tiingo
from tests.data.feeds.sources import AAPL, CONTACT, KEY, Reply, trading

pytestmark = pytest.mark.usefixtures("sleeps")

MARCH = date(2024, 3, 1), date(2024, 3, 31)


def ask(source, settings):
    if source == "sec":
        client = Edgar.of(settings)
        with client.web:
            return client.submissions(AAPL)
    client = Tiingo(settings) if source == "tiingo" else Fred(settings)
    with client.web:
        return client.quotes("AAPL", *MARCH) if source == "tiingo" else client.values(SERIES["risk_free"], None)


@pytest.mark.parametrize("source", ["sec", "tiingo", "fred"])
@pytest.mark.parametrize(
    ("reply", "said", "requests"),
    [
        (Reply("denied", 403), "403 Forbidden", 1),
        (Reply("<Error/>", 404), "knows no CIK|does not know the ticker|404 Not Found", 1),
        (Reply("slow down", 429), "429 Too Many Requests", 1),
        (Reply("oops", 500), "500 Internal Server Error. Fetch again later", 4),
        (Reply(silent=True), "did not answer within 0.02 seconds", None),
        (Reply([{"close": 1}] * 9, cut=True), "broke off its reply", 4),
        (Reply('[{"close": 1'), "in place of data", 1),
        (Reply("<html>Sign in</html>"), "a web page in place of data", 1),
        (Reply("You have run over your 500 symbol look up"), "the text 'You have run over", 1),
        (Reply({"detail": "no"}), "in place of (data|prices)", 1),
        (Reply(""), "an empty reply", 1),
        (Reply("", 302, {"Location": "/elsewhere"}), "302 Found", 1),
    ],
)
def test_each_fault_is_named_and_only_passing_ones_are_retried(sources, source, reply, said, requests):
    sources.script("/", *[reply] * 4)
    with pytest.raises(FeedError, match=said):
        ask(source, sources.settings(timeout_seconds=0.02 if reply.silent else 30))
    assert requests is None or len(sources.requests) == requests


def test_retries_back_off_and_then_succeed(sources, sleeps):
    sources.prices["AAPL"] = trading(*MARCH)
    sources.script("/", Reply(status=500), Reply("[1, 2]", cut=True), Reply(status=503))
    assert len(ask("tiingo", sources.settings())) == 21
    assert sleeps == [1, 2, 4]


@pytest.mark.parametrize("as_a_time", [False, True])
def test_a_short_retry_after_is_waited_out(sources, sleeps, as_a_time):
    sources.prices["AAPL"] = trading(*MARCH)
    when = format_datetime(datetime.now(UTC) + timedelta(seconds=90), usegmt=True) if as_a_time else "90"
    sources.script("/", Reply(status=429, headers={"Retry-After": when}))
    assert len(ask("tiingo", sources.settings())) == 21
    assert sleeps == [pytest.approx(90, abs=10)]


@pytest.mark.parametrize(
    ("source", "reply", "seconds"),
    [
        ("tiingo", Reply(status=429, headers={"Retry-After": "3000"}), 3000),
        ("tiingo", Reply(status=503, headers={"Retry-After": "3000"}), 3000),
        ("sec", Reply(status=429, headers={"Retry-After": "5"}), 600),
        ("sec", Reply(status=403), 600),
    ],
)
def test_a_block_or_a_long_retry_after_ends_the_asking(sources, source, reply, seconds):
    sources.script("/", reply)
    with pytest.raises(StoppedError) as stop:
        ask(source, sources.settings())
    assert (stop.value.seconds, len(sources.requests)) == (seconds, 1)


def test_the_sec_gets_the_contact_and_five_requests_a_second(sources, sleeps):
    sources.small_firm(7, "A")
    edgar = Edgar.of(sources.settings())
    with edgar.web:
        edgar.web.pace.wait("the request before")
        edgar.submissions(7)
    assert sources.requests[0].headers["User-Agent"] == CONTACT
    assert sleeps == [pytest.approx(0.2, abs=0.1)]


def test_tiingo_waits_when_the_hours_requests_are_used(sources, sleeps):
    sources.prices["BRK-A"] = trading(*MARCH)
    tiingo = Tiingo(sources.settings(tiingo_requests_per_hour=3), earlier=[datetime.now().timestamp() - 600])
    with tiingo.web:
        for _ in range(3):
            tiingo.quotes("BRK-A", *MARCH)
    assert sleeps == [pytest.approx(3000, abs=20)]
    assert sources.requests[0].query == {"startDate": "2024-03-01", "endDate": "2024-03-31"}


@pytest.mark.parametrize("source", ["tiingo", "fred"])
@pytest.mark.parametrize("reply", [Reply(f"bad {KEY}", 400), Reply(f"{'x' * 150} {KEY}"), Reply("[1, 2]", cut=True)])
def test_a_key_reaches_no_log_message_or_chain_of_exceptions(sources, monkeypatch, caplog, source, reply):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "httpx")
    sources.script("/", *[reply] * 4)
    with pytest.raises(FeedError) as fault:
        ask(source, sources.settings())
    assert KEY in str(sources.requests[0])
    assert "HTTP Request" in caplog.text
    said, error = caplog.text + "".join(traceback.format_exception(fault.value)), fault.value
    while error := error.__context__:
        said += repr(error) + str(getattr(error, "request", ""))
    assert KEY[:6] not in said


@pytest.mark.parametrize(("key", "said"), [("", "Tiingo needs a key"), (f'"{KEY}\nx"', "without quotes")])
def test_a_missing_or_mangled_key_is_not_sent(sources, monkeypatch, key, said):
    monkeypatch.setenv("TIINGO_API_KEY", key)
    with pytest.raises(StoppedError, match=said):
        ask("tiingo", sources.settings())
    assert not sources.requests


def test_a_contact_with_accents_is_sent(sources):
    ask("sec", sources.settings(contact="Crédit desk@example.com"))
    assert sources.requests[0].headers["User-Agent"].encode("latin-1").decode() == "Crédit desk@example.com"


@pytest.mark.parametrize(
    "setting",
    [
        {"contact": "no address"},
        {"contact": "desk@example.com\nX-Other: 1"},
        {"prices_from": "2011"},
        {"fred_series": ["DGS1"]},
        {"tiingo_url": "127.0.0.1"},
        {"tiingo_url": "http://127.0.0.1/?token=1"},
    ],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        Feeds(**setting)
