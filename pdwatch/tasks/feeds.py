"""Pulls from every feed in turn, or tries each with one request."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial

from pdwatch.data.feeds.additions import latest_values, users_series
from pdwatch.data.feeds.faults import FeedError, Problem, StoppedError
from pdwatch.data.feeds.fred import Fred, macro_rows
from pdwatch.data.feeds.sec import Edgar
from pdwatch.data.feeds.series import SERIES
from pdwatch.data.feeds.state import State
from pdwatch.data.feeds.universe import Universe
from pdwatch.data.folder import SETTINGS_FILE, Folder
from pdwatch.data.warehouse import reading
from pdwatch.errors import InputError
from pdwatch.tasks.feed_filings import pull_filings
from pdwatch.tasks.feed_prices import price_source, pull_prices
from pdwatch.tasks.feed_pull import Pull

_NO_CONTACT = f'Set contact = "Your Name you@example.com" under [feeds] in {SETTINGS_FILE}, as the SEC requires.'
_APPLE_TICKER, _APPLE_CIK = "AAPL", 320193


def pull_feeds(folder: Folder, universe: Universe, through: date | None) -> Pull:
    pull = Pull(folder, through)
    if pull.settings.contact is None:
        pull.problems.append(Problem("sec", None, f"No feed was contacted. {_NO_CONTACT}"))
    else:
        try:
            _pull_macro(pull)
            pull_filings(pull, universe)
            pull_prices(pull, universe)
        except KeyboardInterrupt:
            pull.store()
            raise
    pull.finish()
    return pull


def _pull_macro(pull: Pull) -> None:
    due = [name for name in pull.settings.fred_series if not pull.is_current(pull.memory.series.get(name))]
    if not due:
        return
    try:
        fred = Fred(pull.settings)
    except StoppedError as stop:
        pull.stop("fred", stop)
        return
    with fred.web:
        pull.each("fred", due, partial(_fetch_series, pull, fred))
    pull.requests += fred.web.requests


def _fetch_series(pull: Pull, fred: Fred, name: str) -> None:
    with reading(pull.folder) as con:
        held, own = latest_values(con, name), users_series(con)
    if name in own:
        raise FeedError(
            f"You have loaded a series {name} of your own, which FRED's must not be mixed with. Take it out of "
            "feeds.fred_series, or withdraw your batch."
        )
    after = pull.memory.series.get(name, State()).through
    rows = macro_rows(SERIES[name], fred.values(SERIES[name], after), held, after, pull.settled)
    pull.keep("fred", name, State(through=pull.settled), macro=rows.assign(series=name))


def try_feeds(folder: Folder) -> Iterator[tuple[str, bool, str]]:
    """Each feed's name, whether it works, and what it said."""
    pull = Pull(folder, None)
    if pull.settings.contact is None:
        raise InputError(f"The feeds are not set up, so none was contacted. {_NO_CONTACT}")
    trials: dict[str, Callable[[Pull], str]] = {"sec": _try_edgar, pull.settings.prices: _try_prices}
    if pull.settings.fred_series:
        trials["fred"] = _try_fred
    for feed, trial in trials.items():
        try:
            pull.require_no_pause(feed)
            yield feed, True, trial(pull)
        except FeedError as fault:
            yield feed, False, str(fault)


def _try_edgar(pull: Pull) -> str:
    edgar = Edgar.of(pull.settings, attempts=1)
    with edgar.web:
        found = edgar.submissions(_APPLE_CIK)
    return f"{found.name} last filed on {max(found.filings.recent.filed)}."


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
