"""Tries each address that a fetch uses, and stores nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from pdwatch.data.feeds.faults import FeedError, NotFoundError
from pdwatch.data.feeds.fred import Fred
from pdwatch.data.feeds.sec import Edgar
from pdwatch.data.feeds.series import SERIES
from pdwatch.data.folder import Folder
from pdwatch.errors import InputError
from pdwatch.tasks.ingestion.feeds.industry_returns import FEED, try_industry_returns
from pdwatch.tasks.ingestion.feeds.prices import price_source
from pdwatch.tasks.ingestion.feeds.pull import Pull
from pdwatch.tasks.ingestion.feeds.sources import NO_CONTACT
from pdwatch.tasks.ingestion.universe import UNIVERSE_FILE

_APPLE_TICKER, _APPLE_CIK = "AAPL", 320193


def try_feeds(folder: Folder) -> Iterator[tuple[str, bool, str]]:
    """Yield each feed's name, whether it works, and what it said."""
    pull = Pull(folder, None)
    trials: dict[str, Callable[[Pull], str]] = {FEED: try_industry_returns} if pull.settings.industry_returns else {}
    if pull.settings.contact is not None:
        trials |= {"sec": _try_edgar, pull.settings.prices: _try_prices}
        trials |= {"fred": _try_fred} if pull.settings.fred_series else {}
    elif not trials:
        raise InputError(
            f"The feeds are not set up, so none was contacted. The inbox needs no check. To use them: {NO_CONTACT}"
        )
    elif (folder.root / UNIVERSE_FILE).exists():
        yield "sec", False, NO_CONTACT
    for feed, trial in trials.items():
        try:
            pull.require_no_pause(feed)
            yield feed, True, trial(pull)
        except FeedError as fault:
            yield feed, False, str(fault)


def _try_edgar(pull: Pull) -> str:
    edgar = Edgar.of(pull.settings, attempts=1)
    with edgar.web:
        with _naming("feeds.sec_url, for the list of tickers"):
            tickers = edgar.tickers()
        with _naming("feeds.sec_data_url, for a firm's filings"):
            found = edgar.submissions(_APPLE_CIK)
        with _naming("feeds.sec_data_url, for a firm's statements"):
            edgar.facts(_APPLE_CIK)
    return f"It lists {len(tickers):,} tickers, and {found.name} last filed on {max(found.filings.recent.filed)}."


@contextmanager
def _naming(address: str) -> Iterator[None]:
    try:
        yield
    except FeedError as fault:
        cause = "SEC EDGAR answered 404 Not Found. Check the address." if isinstance(fault, NotFoundError) else fault
        raise FeedError(f"At {address}: {cause}") from None


def _try_prices(pull: Pull) -> str:
    with price_source(pull.settings, attempts=1) as source:
        quotes = source.quotes(_APPLE_TICKER, pull.settled - timedelta(days=14), pull.settled)
    if not quotes:
        raise FeedError(f"The source has no recent prices for {_APPLE_TICKER}. Try again later.")
    return f"{_APPLE_TICKER} closed at {quotes[-1].close:.2f} on {quotes[-1].day}."


def _try_fred(pull: Pull) -> str:
    name, fred = pull.settings.fred_series[0], Fred(pull.settings, attempts=1)
    with fred.web:
        latest = max(fred.values(SERIES[name], pull.settled - timedelta(days=7)), key=lambda value: value.day)
    return f"{name} was {latest.value:g} on {latest.day}."
