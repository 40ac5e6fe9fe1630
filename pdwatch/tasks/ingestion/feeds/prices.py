"""Pulls the universe's share prices, and values each firm by the counts that it had filed."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, timedelta
from functools import partial

from pdwatch.data.feeds.additions import market_values_near
from pdwatch.data.feeds.faults import FeedError, Problem, SourceError, StoppedError
from pdwatch.data.feeds.quotes import MAX_COUNT_AGE_DAYS, PriceSource, Quote, price_rows
from pdwatch.data.feeds.settings import Feeds
from pdwatch.data.feeds.state import Filer, Listing, Memory, has_left
from pdwatch.data.feeds.tiingo import Tiingo
from pdwatch.data.feeds.universe import Member, Universe
from pdwatch.data.feeds.web import ATTEMPTS
from pdwatch.data.feeds.yahoo import Yahoo
from pdwatch.data.warehouse import reading
from pdwatch.models.market.equity_paths import MAX_PRICE_AGE_DAYS
from pdwatch.tasks.ingestion.feeds.pull import Pull

log = logging.getLogger(__name__)

_TIMES_THE_FLOAT, _SHARE_OF_THE_FLOAT = 4, 0.5
_OVERLAP = timedelta(days=7)
_SAME_PRICE = 1.1
_NOT_COMMON_STOCK = r"-(P[A-Z]?|WT|UN|RI)$"


@contextmanager
def price_source(settings: Feeds, memory: Memory | None = None, *, attempts: int = ATTEMPTS) -> Iterator[PriceSource]:
    if settings.prices == "yahoo":
        yield Yahoo(settings, attempts=min(attempts, 2))
        return
    listings = memory.listings.values() if memory else []
    earlier = [listing.asked_at.replace(tzinfo=UTC).timestamp() for listing in listings]
    tiingo = Tiingo(settings, earlier=earlier, attempts=attempts)
    with tiingo.web:
        yield tiingo


def pull_prices(pull: Pull, universe: Universe) -> None:
    feed = pull.settings.prices
    members = {member.firm_id: member for member in universe.members if _can_be_valued(pull, member)}
    if due := [firm_id for firm_id, member in members.items() if _is_due(pull, member)]:
        try:
            with price_source(pull.settings, pull.memory) as source:
                pull.each(feed, due, partial(_fetch, pull, source, members))
            pull.requests += source.requests
        except StoppedError as stop:
            pull.stop(feed, stop)
    failed = {problem.subject for problem in pull.problems}
    for firm_id in members:
        if firm_id in failed:
            continue
        if doubt := _gone_quiet(pull.memory.filers[firm_id], pull.memory.listings.get(firm_id)):
            pull.problems.append(Problem(feed, firm_id, doubt))
    _compare_with_public_floats(pull, [firm_id for firm_id, member in members.items() if member.adr_ratio is None])


def _compare_with_public_floats(pull: Pull, firms: list[str]) -> None:
    """Query each market value that the firm's own public float contradicts, as it does for depositary shares."""
    floats = {firm_id: stated for firm_id in firms if (stated := pull.memory.filers[firm_id].public_float)}
    with reading(pull.folder) as con:
        values = market_values_near(con, {firm_id: stated.day for firm_id, stated in floats.items()})
    for firm_id, (day, value) in sorted(values.items()):
        stated = floats[firm_id]
        doubt = (
            f"Its market value of {value / 1e6:,.0f}m on {day} is {value / stated.value:.2g} times the public float "
            f"that it reported for {stated.day}, so its PD may be wrong. If it trades as depositary shares, give the "
            "ordinary shares for each as adr_ratio in universe.csv. If the market value is right, give 1."
        )
        if value > _TIMES_THE_FLOAT * stated.value:
            pull.problems.append(Problem(pull.settings.prices, firm_id, doubt))
        elif (
            value < _SHARE_OF_THE_FLOAT * stated.value
        ):  # no failure, since filers often tag a float 1,000 times too high
            log.warning("%s: %s", firm_id, doubt)


def _can_be_valued(pull: Pull, member: Member) -> bool:
    """Say whether the firm's filings are up to date, since a price is stored with its share count for good."""
    filer = pull.memory.filers.get(member.firm_id)
    if filer is None or member.cik not in (None, filer.cik):
        return False
    return pull.is_current(filer) and max(filer.first_report or date.min, pull.settings.first_day) <= pull.until


def _continued(pull: Pull, member: Member) -> Listing | None:
    """Return the history to add to, unless the user now asks for another."""
    listing = pull.memory.listings.get(member.firm_id)
    if listing is None or (listing.ticker, listing.adr_ratio) != (member.ticker, member.adr_ratio):
        return None
    return listing if listing.start <= pull.settings.first_day else None


def _is_due(pull: Pull, member: Member) -> bool:
    filer, listing = pull.memory.filers[member.firm_id], _continued(pull, member)
    if listing is None:
        return not has_left(filer, None, pull.settings.first_day)
    if has_left(filer, listing, listing.through or listing.last):
        return False
    return not pull.is_current(listing) or (pull.until - listing.last).days >= MAX_PRICE_AGE_DAYS


def _fetch(pull: Pull, source: PriceSource, members: dict[str, Member], firm_id: str) -> None:
    member, filer = members[firm_id], pull.memory.filers[firm_id]
    ticker, before = _ticker_to_ask_for(member, filer), _continued(pull, member)
    if before is None and filer.tickers and ticker not in filer.tickers:
        raise FeedError(
            f"The SEC lists CIK {filer.cik} as {', '.join(filer.tickers)}, not {ticker}, so the prices could be "
            "another firm's. Correct the line in universe.csv."
        )
    if source.delay() > 60:
        pull.store()
    # A changed request goes as far as the old one did, so that no day keeps what it gave.
    replaced = pull.memory.listings.get(firm_id)
    until = max(pull.until, (replaced and replaced.through) or date.min)
    start = before.last - _OVERLAP if before else pull.settings.first_day
    quotes = source.quotes(ticker, start, until)
    if not quotes:
        raise SourceError(f"The source has no prices for {ticker} from {start}. Check the ticker, and fetch again.")
    if before:
        _require_a_join(before, quotes, ticker)
    last = before.last if before else date.min
    listing = Listing(
        through=until,
        ticker=member.ticker,
        adr_ratio=member.adr_ratio,
        start=before.start if before else start,
        first=before.first if before else quotes[0].day,
        last=quotes[-1].day,
        last_close=quotes[-1].close,
        splits=(before.splits if before else {}) | {q.day: q.split for q in quotes if q.split != 1 and q.day > last},
    )
    counts = [
        count.model_copy(update={"shares": count.shares / (member.adr_ratio or 1)})
        for count in filer.counts
        if member.adr_ratio or not count.foreign
    ]
    rows = price_rows(quotes, counts, listing.splits, listing.first)
    pull.keep(pull.settings.prices, firm_id, listing, prices=rows[rows["date"] > last].assign(firm_id=firm_id))


def _ticker_to_ask_for(member: Member, filer: Filer) -> str:
    common = (ticker for ticker in filer.tickers if not re.search(_NOT_COMMON_STOCK, ticker))
    ticker = member.ticker or next(common, None)
    if ticker is None:
        raise FeedError("The SEC gives no ticker for it, as for any delisted firm. Add its ticker in universe.csv.")
    if not filer.counts:
        raise FeedError("Its filings give no share count, so it has no market value. Remove it from universe.csv.")
    if filer.counts[-1].foreign and member.adr_ratio is None:
        raise FeedError(
            "It files Form 20-F, so its price may be that of a depositary receipt. In the column adr_ratio of "
            "universe.csv, give the ordinary shares for each one traded: 1 if they are the same."
        )
    return ticker


def _require_a_join(before: Listing, quotes: list[Quote], ticker: str) -> None:
    """Refuse quotes that change a stored close, which means another security or a missed split."""
    close = next((quote.close for quote in quotes if quote.day == before.last), None)
    if close is None or not 1 / _SAME_PRICE < close / before.last_close < _SAME_PRICE:
        now = "none" if close is None else f"{close:g}"
        raise FeedError(
            f"{ticker} closed at {before.last_close:g} on {before.last}, and the source now gives {now}. If the "
            "ticker has passed to another firm, correct universe.csv. If the stored price is wrong, withdraw its batch."
        )


def _gone_quiet(filer: Filer, listing: Listing | None) -> str | None:
    if listing is None or listing.through is None or has_left(filer, listing, listing.through):
        return None
    if (listing.through - listing.last).days >= MAX_PRICE_AGE_DAYS:
        return (
            f"There is no price after {listing.last}, and the SEC shows no delisting. If the ticker has changed, "
            "correct it in universe.csv and keep the firm_id."
        )
    filed = max((count.filed for count in filer.counts if count.filed <= listing.last), default=None)
    if filed and (listing.last - filed).days > MAX_COUNT_AGE_DAYS:
        return f"Its last share count was filed on {filed}, so it has no market value. Remove it from universe.csv."
    return None
