"""The listed firms of a month, each with its equity path and its balance sheet."""

from collections import deque
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.balance_sheets import latest_balance_sheets
from pdwatch.data.known import Known
from pdwatch.data.market import price_windows, risk_free
from pdwatch.data.misscaled import without_misscaled
from pdwatch.data.population import KnownFirms
from pdwatch.models.arrays import Floats
from pdwatch.models.lookup import places_of
from pdwatch.models.market.equity_paths import equity_paths
from pdwatch.models.market.market_values import judge_market_values
from pdwatch.models.queries import Query

_OF_THE_FIRM = ["as_of", "firm", "region", "sector", "in_default", "under_offer"]


@dataclass(frozen=True)
class Market:
    """All that a month's distances to default rest on, so that they can be solved away from the warehouse."""

    firms: pd.DataFrame
    """Each firm with a price in the last year, by its key and in firm_id order. Beside its sector and liabilities it
    has the `price_age` in days, and any `price_problem` that leaves it without a path."""
    paths: Floats
    """A row for each of those firms and a column for each day, ending in the latest market value."""
    flags: pd.DataFrame
    """What was found in each firm's prices."""
    rate: float | None
    rate_is_assumed: bool
    queries: list[Query]


@dataclass(frozen=True)
class _Paths:
    firms: pd.DataFrame
    paths: Floats
    flags: pd.DataFrame
    queries: list[Query]


def read_markets(known: Known, everyone: KnownFirms, assumed_rate: float | None) -> list[Market]:
    """Return the market at each of the days, for the firms of that day's population."""
    parts = [deque(map(_paths_of, years)) for years in price_windows(known)]
    priced = np.concatenate([one.firms.index for part in parts for one in part])
    known = without_misscaled(known.of_listed_firms())
    listed = everyone.population(known, priced)[_OF_THE_FIRM].astype({"region": "str", "sector": "str"})
    listed = listed.merge(latest_balance_sheets(known), how="left", on=["as_of", "firm"])
    rates, markets = risk_free(known), []
    for day, firms in zip(known.days, known.by_day(listed.astype({"recent": "boolean"}), "firm"), strict=True):
        sound = _with_sound_values(_beside(firms, [part.popleft() for part in parts]), day)
        rate = rates[day].value if day in rates else assumed_rate
        markets.append(Market(sound.firms, sound.paths, sound.flags, rate, day not in rates, sound.queries))
    return markets


def _with_sound_values(equity: _Paths, as_of: date) -> _Paths:
    """Undo the jumps in value that nothing bears out. The paths are changed in place."""
    values = judge_market_values(equity.firms, equity.paths[:, -1], as_of)
    if not values.queries:
        return equity
    problem = np.where(values.is_unusable, "market value out of line", equity.firms["price_problem"].to_numpy(object))
    rescaled = values.scale != 1
    equity.paths[rescaled] *= values.scale[rescaled, None]
    return replace(equity, firms=equity.firms.assign(price_problem=problem), queries=equity.queries + values.queries)


def _paths_of(prices: pd.DataFrame) -> _Paths:
    equity = equity_paths(prices)
    index, latest = pd.Index(equity.firms, name="firm"), np.searchsorted(prices["firm"], equity.firms, side="right") - 1
    about = {"price_age": prices["age"].to_numpy()[latest], "price_problem": equity.reason}
    about |= {"value_jump": equity.value_jump, "value_jump_day": equity.value_jump_day}
    firms, flags = pd.DataFrame(about, index=index), pd.DataFrame(equity.flags, index=index)
    return _Paths(firms, equity.paths, flags, equity.queries)


def _beside(firms: pd.DataFrame, parts: list[_Paths]) -> _Paths:
    """Return the paths of those of the firms that have one, in the firms' order and ending on the same day."""
    priced, flags = pd.concat(part.firms for part in parts), pd.concat(part.flags for part in parts)
    rows = places_of(firms.index, priced.index)
    firms, rows = firms[rows >= 0], rows[rows >= 0]
    paths = np.full((len(firms), max(part.paths.shape[1] for part in parts)), np.nan)
    places = np.split(
        places_of(priced.index, firms.index), np.cumsum([len(part.paths) for part in parts[:-1]], dtype=int)
    )
    for part, own in zip(parts, places, strict=True):
        paths[own[own >= 0], -part.paths.shape[1] :] = part.paths[own >= 0]
    firms = pd.concat([firms, priced.iloc[rows].set_axis(firms.index)], axis=1)
    return _Paths(firms, paths, flags.iloc[rows], [query for part in parts for query in part.queries])
