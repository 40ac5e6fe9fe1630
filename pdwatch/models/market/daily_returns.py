"""Each firm's daily returns and market values, as loaded, in the form that the rules for bad prices work on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats, Ints

_REBASING_GAP = np.log(1.2)
VALUE_JUMP = np.log(1.8)
"""A market value that moves this far without its price has jumped. It is set to catch a share count that doubles."""


@dataclass(frozen=True)
class DailyReturns:
    """The arrays after `starts` have an item for each price, by firm and date."""

    firms: Ints
    starts: Ints
    """The place of each firm's first price."""
    row: Ints
    """The place of the price's firm in `firms`."""
    day: Ints
    """Days since 1970."""
    value: Floats
    value_growth: Floats
    """The market value over the firm's last known one."""
    returns: Floats
    from_value: Bools
    """Whether the return is only a change in market value."""

    @classmethod
    def of(cls, prices: pd.DataFrame) -> "DailyReturns":
        keys, given = prices["firm"].to_numpy(), prices["total_return"].to_numpy(dtype=float)
        starts, joins = _changes(keys), _changes(prices["batch_id"].to_numpy())
        row = np.arange(len(starts), dtype=np.int32).repeat(np.diff(starts, append=len(keys)))
        value, adjusted = (_positive(prices[name].to_numpy(dtype=float)) for name in ("market_cap", "adj_close"))
        by_value, by_adjusted = _growth(value, row), _growth(adjusted, row)

        # Adjusted prices are rebased after every split, so two files may not join up. Where the join disagrees
        # with the market value, the smaller move is the true one.
        move, value_move = np.log(by_adjusted[joins]), np.log(by_value[joins])
        rebased = joins[(abs(move - value_move) > _REBASING_GAP) & (abs(value_move) < abs(move))]
        by_adjusted[rebased] = by_value[rebased]

        # A gap in a file that has returns is a gap. Only a firm's rows that have none fall back on value.
        stretches = np.union1d(starts, joins)
        has_returns = np.logical_or.reduceat(np.isfinite(given) | np.isfinite(adjusted), stretches)
        from_value = (~has_returns).repeat(np.diff(stretches, append=len(keys)))
        returns = np.where(np.isnan(given), np.where(from_value, by_value, by_adjusted) - 1, given)

        # Where the value jumps and the closing price does not, it is the share count that moved.
        jumps, close = np.flatnonzero(from_value & has_jumped(by_value)), prices["close"].to_numpy(dtype=float)
        by_close = _positive(close[jumps]) / _positive(close[jumps - 1])
        calm = np.abs(np.log(by_close)) < _REBASING_GAP
        returns[jumps[calm]] = by_close[calm] - 1

        # A row that was copied forward to fill a day repeats the return too, or has none.
        same = np.flatnonzero(by_value == 1)
        returns[same[(returns[same] == returns[same - 1]) | np.isnan(returns[same])]] = 0
        return cls(keys[starts], starts, row, prices["day"].to_numpy(), value, by_value, returns, from_value)

    @cached_property
    def last(self) -> Ints:
        """The place of each firm's latest market value, or −1 if it has none."""
        return self.latest(np.flatnonzero(np.isfinite(self.value)))

    def latest(self, places: Ints) -> Ints:
        """Return each firm's last among these ascending places, or −1."""
        bounds, found = np.searchsorted(places, np.append(self.starts, len(self.row))), np.full(len(self.firms), -1)
        has_any = np.diff(bounds) > 0
        found[has_any] = places[bounds[1:][has_any] - 1]
        return found

    def of_the_same_firms(self, places: Ints, among: Bools) -> Ints:
        """Return the chosen prices of the firms that have one of these places. Most firms have none to look into."""
        sizes = np.diff(self.starts, append=len(self.row))
        return np.flatnonzero((self.count(places) > 0).repeat(sizes) & among)

    def count(self, chosen: Bools | Ints) -> Ints:
        """Return how many of the chosen prices each firm has."""
        if chosen.dtype == bool:
            return np.add.reduceat(chosen, self.starts, dtype=np.int32)
        return np.bincount(self.row[chosen], minlength=len(self.firms))

    def total(self, places: Ints, amounts: Floats) -> Floats:
        return np.bincount(self.row[places], amounts, len(self.firms)).astype(float)


def has_jumped(growth: Floats) -> Bools:
    return np.asarray((growth > np.exp(VALUE_JUMP)) | (growth < np.exp(-VALUE_JUMP)))


def _changes(keys: Ints) -> Ints:
    """Return the places of the keys that differ from the one before."""
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _growth(level: Floats, row: Ints) -> Floats:
    """Divide each level by the firm's last known one before it."""
    growth, known = np.full(len(level), np.nan), np.isfinite(level)
    levels = level[known]
    ratios = levels / np.roll(levels, 1)
    ratios[_changes(row[known])] = np.nan
    growth[known] = ratios
    return growth
