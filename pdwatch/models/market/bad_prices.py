"""The signs of a bad price. Each firm is judged by its own prices alone, so one's fault never moves another's PD.

A rule returns places among the prices of a `DailyReturns`. A `move` is a log return.
"""

from dataclasses import dataclass

import numpy as np

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.market.daily_returns import VALUE_JUMP, DailyReturns, has_jumped

FROZEN_DAYS = 20
JUMP_DEVIATIONS = 12
_LONE_JUMP = np.log(1.6)
_BLIP, _BLIP_DEVIATIONS, _BLIP_DAYS = np.log(1.2), 8, 5
_UNEVEN_SPLITS = np.array([5 / 4, 4 / 3, 3 / 2, 5 / 2])
_TRADING_DAYS = 252


@dataclass(frozen=True)
class Stretches:
    first: Ints
    last: Ints

    def mask(self, size: int) -> Bools:
        """Say which of all the places are in a stretch. The stretches must be in order, and must not overlap."""
        lengths = np.diff(np.column_stack([self.first, self.last + 1]).ravel(), prepend=0, append=size)
        return np.asarray(np.arange(len(lengths)) % 2 == 1).repeat(lengths)


def frozen_stretches(daily: DailyReturns, unchanged: Bools) -> Stretches:
    """Return the runs of 20 trading days or more on which a firm's price did not change."""
    places = np.flatnonzero(unchanged)
    key = places + daily.row[places]  # consecutive only within a firm
    first, last = places[np.diff(key, prepend=-2) > 1], places[np.diff(key, append=np.iinfo(np.int64).max) > 1]
    # Filled weekends are no trading days, so the run must also reach into the end of its fourth week.
    weekdays = np.busday_count(_dates(daily.day[first]), _dates(daily.day[last] + 1))
    long = (last - first + 1 >= FROZEN_DAYS) & (
        (weekdays >= FROZEN_DAYS) | (last - first < daily.day[last] - daily.day[first])
    )
    return Stretches(first[long], last[long])


def filled_weekends(daily: DailyReturns, present: Bools, unchanged: Bools) -> Ints:
    """Return the unchanged prices on days of the week when the firm hardly ever moves, if it has over five a week."""
    places = daily.of_the_same_firms(np.flatnonzero(present & unchanged), present)
    slot, still = daily.row[places] * 7 + daily.day[places] % 7, unchanged[places]
    rows, moves = (np.bincount(own, minlength=7 * len(daily.firms)).reshape(-1, 7) for own in (slot, slot[~still]))
    closed = (10 * moves < moves.max(axis=1, keepdims=True)) & ((rows > 0).sum(axis=1, keepdims=True) > 5)
    return np.asarray(places[still][closed.ravel()[slot[still]]])


def filled_holidays(daily: DailyReturns, present: Bools, unchanged: Bools) -> Ints:
    """Return the unchanged prices beyond 252 a year, for firms that have a price on nearly every weekday.

    Which of a firm's unchanged days were the holidays makes no difference to its volatility.
    """
    if not len(still := np.flatnonzero(present & unchanged)):
        return still
    places = daily.of_the_same_firms(still, present)
    days, last = daily.count(places), daily.latest(places)
    first = places[np.minimum(np.cumsum(days) - days, len(places) - 1)]
    weekdays = np.busday_count(_dates(daily.day[first]), _dates(daily.day[last] + 1))
    excess = np.where(days >= 0.99 * weekdays, days - np.round(weekdays * _TRADING_DAYS / 261), 0)
    # A price that is rounded stands still on a day or two by chance.
    excess[3 * daily.count(still) < 2 * excess] = 0
    from_the_end = np.cumsum(daily.count(still))[daily.row[still]] - np.arange(len(still))
    return still[from_the_end <= excess[daily.row[still]]]


def blips(daily: DailyReturns, moves: Floats, traded: Bools) -> Stretches:
    """Return each move far out of line, with the move that undoes it within five trading days."""
    large = traded & (np.abs(moves) > _BLIP)
    days = daily.of_the_same_firms(places := np.flatnonzero(large), traded)
    ordinary = days[~large[days]]
    deviation = np.sqrt(daily.total(ordinary, moves[ordinary] ** 2) / np.maximum(daily.count(ordinary), 1))
    places = places[np.abs(moves[places]) > _BLIP_DEVIATIONS * deviation[daily.row[places]]]
    soon = np.diff(np.searchsorted(days, places)) <= _BLIP_DAYS
    pairs = _undone(daily.row[places], moves[places], soon)
    return Stretches(places[pairs], places[pairs + 1])


def _undone(firm: Ints, moves: Floats, allowed: Bools | bool = True) -> Ints:
    """Return the places of the moves that the firm's next one undoes. No move is in two pairs."""
    cancels = np.abs(moves[1:] + moves[:-1]) < np.abs(moves[:-1]) / 4
    pairs = np.flatnonzero(cancels & (np.diff(firm) == 0) & allowed)
    chain_start = np.maximum.accumulate(np.where(np.diff(pairs, prepend=-2) > 1, pairs, 0))
    return np.asarray(pairs[(pairs - chain_start) % 2 == 0])


def unadjusted_splits(daily: DailyReturns, moves: Floats, usable: Bools) -> Ints:
    """Return the moves that differ by a split's ratio from a smaller change in the same row's market value."""
    places = np.flatnonzero(usable & (np.abs(moves) > np.log(1.15)))
    value_move = np.log(daily.value_growth[places])
    ratio = np.exp(np.abs(moves[places] - value_move))
    misses = np.abs(ratio[:, None] / _UNEVEN_SPLITS - 1).min(axis=1)
    misses = np.minimum(misses, np.abs(ratio / np.maximum(np.round(ratio), 2) - 1))
    # A value that did not move at all may only have been repeated, and must not explain away a real fall.
    is_split = misses < np.where(value_move == 0, 0.001, 0.02)
    is_contradicted = (np.abs(value_move) < np.abs(moves[places])) & np.isfinite(daily.value[places - 1])
    return np.asarray(places[is_split & is_contradicted])


@dataclass(frozen=True)
class Jumps:
    places: Ints
    moves: Floats


def lone_jumps(daily: DailyReturns, moves: Floats, usable: Bools) -> Jumps:
    """Return each firm's largest move if it stands alone, with the move that it counts as."""
    places = np.flatnonzero(usable & (np.abs(moves) > _LONE_JUMP))
    places = places[np.lexsort((np.abs(moves[places]), daily.row[places]))]
    places = places[np.diff(daily.row[places], append=-1) != 0]
    days, firm = daily.of_the_same_firms(places, usable), daily.row[places]
    others = np.delete(days, np.searchsorted(days, places))
    count = np.maximum(daily.count(others)[firm], 2)
    total, squares = (daily.total(others, moves[others] ** power)[firm] for power in (1, 2))
    variance = (squares - total**2 / count) / (count - 1)
    limit = JUMP_DEVIATIONS * np.sqrt(np.maximum(variance, 0))
    alone = np.abs(moves[places]) > limit
    return Jumps(places[alone], (np.sign(moves[places]) * limit)[alone])


def value_jumps(daily: DailyReturns, moves: Floats) -> Jumps:
    """Return each firm's latest jump in market value that neither its returns explain nor a later jump undoes.

    `moves` is zero where a return is missing or not believed.
    """
    places = np.flatnonzero(has_jumped(daily.value_growth))
    valued = daily.of_the_same_firms(places, np.isfinite(daily.value))
    spans = np.column_stack([valued[np.searchsorted(valued, places) - 1], places]).ravel() + 1
    steps = np.log(daily.value_growth[places]) - np.add.reduceat(np.append(moves, 0), spans)[::2]
    places, steps = (values[np.abs(steps) > VALUE_JUMP] for values in (places, steps))
    pairs = _undone(daily.row[places], steps)
    places, steps = (np.delete(values, np.append(pairs, pairs + 1)) for values in (places, steps))
    latest = np.diff(daily.row[places], append=-1) != 0
    return Jumps(places[latest], steps[latest])


def _dates(days: Ints) -> np.ndarray:
    return days.astype("datetime64[D]")
