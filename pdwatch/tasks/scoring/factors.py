"""Builds a month's sector factors on every earlier month that the prices allow, whether it was run or not."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from pdwatch.data.factor_cache import cache_medians, cached_medians
from pdwatch.data.known import Known
from pdwatch.data.population import KnownFirms
from pdwatch.data.supplied_factors import read_supplied
from pdwatch.data.warehouse import reading, writing
from pdwatch.models.factors import FactorHistory, Factors, Medians, medians
from pdwatch.tasks.scoring.distances import Distances, solve_distances
from pdwatch.tasks.scoring.market_inputs import Market, read_markets
from pdwatch.tasks.scoring.snapshot import Snapshot

log = logging.getLogger(__name__)

MapFunction = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`, and perhaps over other machines."""

_MONTHS_AT_ONCE = 12


def build_factors(history: FactorHistory, distances: Distances, as_of: date) -> Factors:
    """Return the month's factors. Their `history` has this month added to it."""
    return history.with_month(as_of, medians(distances.firms, distances.for_factors)).at(as_of)


def read_factor_history(
    snapshot: Snapshot, through: date, *, keep: bool = False, map_months: MapFunction = map
) -> FactorHistory:
    """Return the medians of every month that has prices, solving those not in the cache, and the supplied factors.

    Only the holder of the workspace's lock may `keep` the solved ones there.
    """
    keys = {month: snapshot.factor_inputs(month) for month in _priced_months(snapshot, through)}
    with reading(snapshot.folder) as con:
        cached = cached_medians(con, keys.values())
    found = {month: cached[key] for month, key in keys.items() if key in cached}
    missing = [month for month in keys if month not in found]
    for start in range(0, len(missing), _MONTHS_AT_ONCE):
        months = missing[start : start + _MONTHS_AT_ONCE]
        log.info("Factor history %s (%d of %d)", f"{months[0]:%Y-%m}", start + 1, len(missing))
        found |= zip(months, map_months(solve_medians, _markets(snapshot, months)), strict=True)
        if keep:
            with writing(snapshot.folder) as con:
                cache_medians(con, keys, {month: found[month] for month in months})
    return _with_supplied(snapshot, found)


def solve_factor_history(snapshot: Snapshot, through: date) -> FactorHistory:
    """Return the same history from the loaded rows alone. No hash covers the cache, so an audit can't trust it."""
    months = _priced_months(snapshot, through)
    return _with_supplied(snapshot, dict(zip(months, map(solve_medians, _markets(snapshot, months)), strict=True)))


def solve_medians(market: Market) -> Medians:
    distances = solve_distances(market)
    return medians(distances.firms, distances.for_factors)


def _with_supplied(snapshot: Snapshot, by_month: dict[date, Medians]) -> FactorHistory:
    """Add the supplied rows of every month, since a backfill carries the history forward. It hides the later ones."""
    with reading(snapshot.folder) as con:
        return FactorHistory(by_month, read_supplied(con, snapshot.inputs), snapshot.settings.data.sector_names)


def _priced_months(snapshot: Snapshot, through: date) -> list[date]:
    return [month for month in snapshot.input_hashes.months("prices") if month <= through]


def _markets(snapshot: Snapshot, months: Sequence[date]) -> Iterator[Market]:
    rate = snapshot.settings.market.assumed_risk_free
    for start in range(0, len(months), _MONTHS_AT_ONCE):
        with reading(snapshot.folder) as con:
            known = Known.on(con, snapshot.inputs, months[start : start + _MONTHS_AT_ONCE])
            markets = deque(read_markets(known, KnownFirms(known.of_listed_firms()), rate))
        while markets:  # each is let go once it is solved
            yield markets.popleft()
