"""Daily prices from Tiingo."""

from collections.abc import Iterable
from datetime import date, datetime
from urllib.parse import quote

from pydantic import BaseModel, Field

from pdwatch.data.feeds.faults import FeedError, NotFoundError, StoppedError
from pdwatch.data.feeds.quotes import Quote, in_order
from pdwatch.data.feeds.settings import Feeds
from pdwatch.data.feeds.web import ATTEMPTS, Pace, Rules, Web, key_from_environment

_BAD_KEY = "Check the key in TIINGO_API_KEY."
_LIMIT = "Your plan's limit is used up: check feeds.tiingo_requests_per_hour, and fetch again later."
_RULES = Rules("Tiingo", {401: _BAD_KEY, 403: _BAD_KEY, 429: _LIMIT}, pause_seconds=0)


class _Row(BaseModel):
    day: datetime = Field(alias="date")
    close: float | None
    adjusted: float | None = Field(alias="adjClose")
    split: float = Field(alias="splitFactor")


class _Notice(BaseModel):
    detail: str


class Tiingo:
    def __init__(self, settings: Feeds, *, earlier: Iterable[float] = (), attempts: int = ATTEMPTS) -> None:
        """Set up the source. The `earlier` times of other fetches' requests count towards the hour's limit."""
        key = key_from_environment("TIINGO_API_KEY")
        if key is None:
            raise StoppedError(
                'Tiingo needs a key. Set the environment variable TIINGO_API_KEY, or set feeds.prices to "yahoo".'
            )
        self._url = settings.tiingo_url
        pace = Pace(settings.tiingo_requests_per_hour, 3610, earlier)
        headers = {"Authorization": f"Token {key}"}
        self.web = Web(_RULES, pace, settings.timeout_seconds, attempts=attempts, headers=headers, key=key)

    @property
    def requests(self) -> int:
        return self.web.requests

    def delay(self) -> float:
        return self.web.pace.delay()

    def quotes(self, ticker: str, start: date, end: date) -> list[Quote]:
        url = f"{self._url}/tiingo/daily/{quote(ticker, safe='')}/prices"
        try:
            body = self.web.get(url, startDate=start.isoformat(), endDate=end.isoformat())
        except NotFoundError:
            raise FeedError(
                f"Tiingo does not know the ticker {ticker}. Correct or remove it in universe.csv."
            ) from None
        # The monthly limit comes with status 200, as plain text or as a JSON `detail`.
        opening = body.strip()[:1]
        if opening not in (b"[", b"<", b""):
            words = self.web.parse(body, _Notice).detail.encode() if opening == b"{" else body
            raise StoppedError(
                f"Tiingo sent {self.web.describe(words)} in place of prices, as it does when a quota is used up. "
                "Check your plan, and fetch again later."
            )
        quotes = []
        for row in self.web.parse(body, list[_Row]):
            if row.close is not None and row.adjusted is not None:
                quotes.append(Quote(row.day.date(), row.close, row.adjusted, row.split))
            elif row.split != 1:
                raise self.web.unreadable(f"a split without a price on {row.day:%Y-%m-%d}")
        return in_order(quotes, start, end)
