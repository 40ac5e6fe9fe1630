"""Daily prices from Yahoo, through the optional library yfinance."""

import math
import time
from datetime import date
from fractions import Fraction

import pandas as pd

from pdwatch.data.feeds.faults import SourceError, StoppedError
from pdwatch.data.feeds.quotes import Quote, in_order
from pdwatch.data.feeds.settings import Feeds
from pdwatch.data.feeds.web import Pace

_COLUMNS = ["Close", "Adj Close", "Stock Splits"]


class Yahoo:
    def __init__(self, settings: Feeds, *, attempts: int = 2) -> None:
        try:
            import yfinance
        except ImportError:
            raise StoppedError("Yahoo needs another package. Install it with `pip install yfinance`.") from None
        self._library, self._timeout, self._attempts = yfinance, settings.timeout_seconds, attempts
        self._pace = Pace(1, 1)
        self.requests = 0

    def delay(self) -> float:
        return self._pace.delay()

    def quotes(self, ticker: str, start: date, end: date) -> list[Quote]:
        for attempt in range(self._attempts):
            if attempt:
                time.sleep(2**attempt)
            history = self._history(ticker, start)
            if set(_COLUMNS) <= set(history.columns) and len(history):
                return in_order(_as_traded(history), start, end)
        # yfinance gives an empty frame for an unknown ticker and for most failures alike.
        raise SourceError(f"Yahoo gave no prices for {ticker}. Check the ticker and the network, and fetch again.")

    def _history(self, ticker: str, start: date) -> pd.DataFrame:
        """Fetch the history up to today, since every later split has been taken out of the closes."""
        self._pace.wait("Yahoo")
        self.requests += 1
        try:
            return self._library.Ticker(ticker).history(
                start=start.isoformat(), auto_adjust=False, actions=True, timeout=self._timeout
            )
        except self._library.exceptions.YFRateLimitError:
            raise StoppedError("Yahoo's limit is reached. Fetch again later.", 900) from None
        except Exception:  # it lets through whatever its parser or its HTTP library raises
            return pd.DataFrame()


def _as_traded(history: pd.DataFrame) -> list[Quote]:
    quotes, later_splits = [], 1.0
    for moment, close, adjusted, split in history[_COLUMNS].sort_index(ascending=False).itertuples():
        ratio = split if split > 0 else 1.0
        # A day without a price is a gap, unless a split would be lost with it.
        if ratio != 1 or not math.isnan(close + adjusted):
            # The index is in the exchange's time zone, so this is the trading day.
            quotes.append(Quote(moment.date(), close * later_splits, adjusted, ratio if _is_split(ratio) else 1.0))
        later_splits *= ratio
    return quotes


def _is_split(ratio: float) -> bool:
    """Say whether shares were added. Yahoo also books a spin-off as a split, by an odd ratio such as 1.281."""
    size = max(ratio, 1 / ratio)
    return math.isclose(size, Fraction(size).limit_denominator(10), rel_tol=1e-4)
