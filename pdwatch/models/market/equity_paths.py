"""From a year of daily prices to the equity paths that the distance to default is solved on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats, Ints, Texts
from pdwatch.models.market import bad_prices
from pdwatch.models.market.bad_prices import FROZEN_DAYS, JUMP_DEVIATIONS, Jumps, Stretches
from pdwatch.models.market.daily_returns import DailyReturns
from pdwatch.models.queries import Query

MIN_RETURNS = 120
MAX_PRICE_AGE_DAYS = 10
MAX_RETURN, MIN_RETURN = 3.0, -0.99

_SPLIT_RATIOS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50])
_SPLIT_TOLERANCE = 0.05


@dataclass(frozen=True)
class EquityPaths:
    firms: Ints
    paths: Floats
    """Firms × days, ending in the latest market value. All NaN for a firm with a `reason`."""
    reason: Texts
    flags: dict[str, Bools]
    """What qualifies a path without being a query."""
    queries: list[Query]
    value_jump: Floats
    """The factor by which each firm's market value last jumped without a matching return, or NaN. The path still
    ends in the new value: only the firm's statements can say whether to believe it."""
    value_jump_day: Ints


def equity_paths(prices: pd.DataFrame) -> EquityPaths:
    """Rebuild each firm's path backwards from its latest market value, with total returns, mending bad prices.

    A split, a dividend or a share issue is then not volatility. `prices` is sorted by `firm` and `day`, and
    has `age` in days, `in_window`, `batch_id`, `market_cap`, `close`, `total_return` and `adj_close`.
    """
    daily = DailyReturns.of(prices)
    last, in_window = daily.last, prices["in_window"].to_numpy()
    given = ~np.isnan(daily.returns) & Stretches(daily.starts[last >= 0], last[last >= 0]).mask(len(prices))
    trading = _trading_days(daily, given, in_window)
    mended = _mended_returns(daily, given & ~trading.left_out, in_window)

    days = daily.count(mended.usable)
    reason = np.full(len(daily.firms), None, dtype=object)
    reason[days < MIN_RETURNS] = f"under {MIN_RETURNS} daily returns"
    reason[trading.is_stale] = "stale price"
    is_unpriced = (last < 0) | (prices["age"].to_numpy()[last] >= MAX_PRICE_AGE_DAYS)
    reason[is_unpriced] = "no recent price"

    width = int(days.max(initial=0)) + 1
    steps = np.full((len(daily.firms), width), np.nan)
    steps[:, -1] = daily.value[last]
    # A boolean mask fills row by row, which is the order of the prices.
    steps[:, :-1][np.arange(width - 1) >= width - 1 - days[:, None]] = 1 / (1 + mended.returns[mended.usable])
    paths = np.cumprod(steps[:, ::-1], axis=1)[:, ::-1]
    paths[pd.notna(reason)] = np.nan

    guessed = np.flatnonzero(mended.usable & daily.from_value)
    split = guessed[_looks_like_a_split(daily.returns[guessed])]
    flags: dict[str, Bools | Ints] = {
        "dropped_returns": mended.impossible,
        "value_returns": guessed,
        "suspected_split": split,
    }
    jump, jump_day = np.full(len(daily.firms), np.nan), np.zeros(len(daily.firms), np.int64)
    jumped = mended.value_jumps.places
    jump[daily.row[jumped]], jump_day[daily.row[jumped]] = np.exp(mended.value_jumps.moves), daily.day[jumped]
    gone = set(daily.firms[is_unpriced].tolist())
    queries = [query for query in (*trading.queries, *mended.queries) if query.firm not in gone]
    held = {name: daily.count(places) > 0 for name, places in flags.items()}
    return EquityPaths(daily.firms, paths, reason, held, queries, jump, jump_day)


@dataclass(frozen=True)
class _TradingDays:
    left_out: Bools
    is_stale: Bools
    """By firm."""
    queries: list[Query]


def _trading_days(daily: DailyReturns, given: Bools, in_window: Bools) -> _TradingDays:
    """Find the days on which a firm has a price but did not trade."""
    unchanged = given & (daily.returns == 0)
    frozen = bad_prices.frozen_stretches(daily, unchanged)
    stale = frozen.last == daily.last[daily.row[frozen.last]]
    # The return that ends a frozen stretch is that of many days.
    left_out = Stretches(frozen.first, frozen.last + ~stale).mask(len(given))
    weekends = bad_prices.filled_weekends(daily, given & ~left_out, unchanged)
    left_out[weekends] = True
    holidays = bad_prices.filled_holidays(daily, given & in_window & ~left_out, unchanged)
    left_out[holidays] = True

    closed = np.union1d(weekends[in_window[weekends]], holidays)
    counts, earlier = daily.count(closed), ~stale & in_window[frozen.last]
    queries = _queries(
        daily,
        "non_trading_days",
        daily.latest(closed)[counts > 0],
        "Its price is repeated on {0} days that look like weekends or holidays, the last on this date.",
        "Those days were left out of its volatility.",
        counts[counts > 0].tolist(),
    )
    queries += _queries(
        daily,
        "stale_price",
        frozen.first[stale],
        f"Its price has not changed from this date to the month's end, which is {FROZEN_DAYS} trading days or more.",
        "The price was taken as stale, so the firm has no new market PD.",
    )
    queries += _queries(
        daily,
        "frozen_prices",
        frozen.last[earlier],
        f"Its price did not change for {FROZEN_DAYS} trading days or more, up to this date.",
        "Those days, and the return that ended them, were left out of its volatility.",
    )
    return _TradingDays(left_out, daily.count(frozen.last[stale]) > 0, queries)


@dataclass(frozen=True)
class _Mended:
    returns: Floats
    usable: Bools
    impossible: Bools
    value_jumps: Jumps
    queries: list[Query]


def _mended_returns(daily: DailyReturns, traded: Bools, in_window: Bools) -> _Mended:
    """Drop blips, mend splits, drop what is still impossible, and cap a lone jump, in that order."""
    returns = daily.returns.copy()
    moves = np.log1p(returns.clip(1e-12 - 1, np.finfo(float).max))
    moves[np.isnan(returns)] = 0
    blips = bad_prices.blips(daily, moves, traded)
    believed = traded.copy()
    believed[blips.first] = believed[blips.last] = False

    splits = bad_prices.unadjusted_splits(daily, moves, believed)
    returns[splits] = daily.value_growth[splits] - 1
    moves[splits] = np.log(daily.value_growth[splits])

    impossible = (returns > MAX_RETURN) | (returns <= MIN_RETURN)
    dropped = np.flatnonzero(believed & impossible & in_window)
    usable = believed & ~impossible & in_window
    value_jumps = bad_prices.value_jumps(daily, np.where(impossible, 0, moves))

    jumps = bad_prices.lone_jumps(daily, moves, usable)
    returns[jumps.places] = np.expm1(jumps.moves)

    def said(flag: str, places: Ints, problem: str, treatment: str, other: Floats) -> list[Query]:
        return _queries(daily, flag, places, problem, treatment, daily.returns[places].tolist(), other.tolist())

    seen, splits = in_window[blips.last], splits[in_window[splits]]
    queries = said(
        "price_blip",
        blips.first[seen],
        "Its price moved by {0:+,.1%}, and then back by {1:+,.1%} within five trading days.",
        "Both returns were dropped.",
        daily.returns[blips.last[seen]],
    )
    queries += said(
        "unadjusted_split",
        splits,
        "Its return of {0:+,.1%} differs from the change in its market value by the ratio of a split.",
        "The change in market value, {1:+,.1%}, was used instead.",
        returns[splits],
    )
    queries += said(
        "dropped_returns",
        dropped,
        "Its return of {0:+,.1%} in one day is too large to believe.",
        "The return was dropped.",
        returns[dropped],
    )
    queries += said(
        "lone_jump",
        jumps.places,
        f"Its return of {{0:+,.1%}} is over {JUMP_DEVIATIONS} standard deviations of its others. It may be real.",
        "It counts as {1:+,.1%} in the firm's volatility.",
        returns[jumps.places],
    )
    return _Mended(returns, usable, traded & impossible & in_window, value_jumps, queries)


def _queries(
    daily: DailyReturns, flag: str, places: Ints, problem: str, treatment: str, *figures: Sequence[float]
) -> list[Query]:
    """Return a query for each of these prices. The two texts are filled in with its own figures."""
    firms, dates = daily.firms[daily.row[places]].tolist(), daily.day[places].astype("datetime64[D]").tolist()
    return [
        Query(firm, "prices", day, problem.format(*own), treatment.format(*own), flag)
        for firm, day, *own in zip(firms, dates, *figures, strict=True)
    ]


def _looks_like_a_split(returns: Floats) -> Bools:
    move = np.abs(np.log1p(returns))
    near = np.zeros(len(move), dtype=bool)
    for ratio in _SPLIT_RATIOS:
        near |= np.abs(move - ratio) < _SPLIT_TOLERANCE
    return near
