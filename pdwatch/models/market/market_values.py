"""Judges each listed firm's last market value against its own statement."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.queries import Query

_SHARE_ISSUE, _FAR = np.log(8), np.log(30)
_SETTLED_DAYS = np.timedelta64(183, "D")
_MOST_TIMES_ASSETS, _LEAST_TIMES_ASSETS = 100, 1 / 500
_DOUBTFUL_TIMES_BOOK, _MOST_TIMES_BOOK = 100, 200


@dataclass(frozen=True)
class MarketValues:
    scale: Floats
    """What to multiply each firm's equity path by."""
    is_unusable: Bools
    queries: list[Query]


def judge_market_values(firms: pd.DataFrame, value: Floats, as_of: date) -> MarketValues:
    """Undo the jumps in value that the statements do not bear out, and query values that are far from its figures.

    `firms` is indexed by firm, and has `value_jump` and `value_jump_day` as in `EquityPaths`, and the latest
    statement's `period_end`, `total_assets`, `book_value` and `asset_growth` since the oldest recent one.
    """
    jump, assets, book = (firms[name].to_numpy(float) for name in ("value_jump", "total_assets", "book_value"))
    day = firms["value_jump_day"].to_numpy().astype("datetime64[D]")
    size, new_gap, old_gap = (np.abs(np.log(ratio)) for ratio in (jump, value / book, value / jump / book))
    is_settled = (firms["period_end"].to_numpy("datetime64[D]") >= day) | (day < np.datetime64(as_of) - _SETTLED_DAYS)
    is_nearer, was_wrong = new_gap < old_gap, np.minimum(old_gap, size) > _FAR
    borne_out = np.where(is_settled, is_nearer | (size < _SHARE_ISSUE), is_nearer & was_wrong)
    # A share count often lags a merger or a spin-off, which the balance sheet has then already shown.
    growth = firms["asset_growth"].to_numpy(float)
    borne_out |= (size < _SHARE_ISSUE) & np.where(jump > 1, growth > np.sqrt(jump), growth < np.sqrt(jump))
    undone = np.isfinite(jump * value) & ~borne_out
    scale = np.where(undone, 1 / jump, 1)
    queries = [
        Query(
            int(firms.index[n]),
            "prices",
            day[n].item(),
            f"Its market value {'rose' if jump[n] > 1 else 'fell'} {np.exp(size[n]):,.1f}-fold without a matching "
            "return, and no statement bears that out. Check the share count.",
            f"The last sound value was carried by the returns: {value[n] * scale[n]:,.0f} in place of {value[n]:,.0f}.",
            "value_jump",
        )
        for n in np.flatnonzero(undone)
    ]

    # Too high a value would make any firm look safe. Too low a one may be a real collapse, which must show.
    times = value * scale / np.where(assets > 0, assets, np.nan)
    # A leveraged firm is worth a small part of its assets, so a value far too high may show only against its book.
    times_book = value * scale / book
    too_high = (times > _MOST_TIMES_ASSETS) | (times_book > _MOST_TIMES_BOOK)
    queries += [
        Query(
            int(firms.index[n]),
            "prices",
            as_of,
            f"Its market value is {value[n] * scale[n]:,.0f}, against total assets of {assets[n]:,.0f} and a book "
            f"value of {book[n]:,.0f}. Check the share count and the statement's units.",
            "The firm has no new market PD." if too_high[n] else "Both were used as loaded.",
            "value_out_of_line",
        )
        for n in np.flatnonzero(too_high | (times_book > _DOUBTFUL_TIMES_BOOK) | (times < _LEAST_TIMES_ASSETS))
    ]
    return MarketValues(scale, too_high, queries)
