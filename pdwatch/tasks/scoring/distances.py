"""Solves every listed firm's distance to default for a month."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Floats, Texts
from pdwatch.models.flags import join_flags
from pdwatch.models.market.distance_to_default import default_point, estimate_assets
from pdwatch.models.queries import Query
from pdwatch.tasks.scoring.market_inputs import Market

IN_DEFAULT, NO_STATEMENT, OLD_STATEMENT = "in default", "no statement", "statement too old"

_MAY_COST_THE_PD = ("stale_price", "frozen_prices", "value_out_of_line")


@dataclass(frozen=True)
class Distances:
    firms: pd.DataFrame
    """Each firm with a price in the last year, by its key, with its `dd` or the `reason` why it has none."""
    flags: pd.DataFrame
    queries: list[Query]

    @property
    def solved(self) -> pd.DataFrame:
        """Return the rows to publish."""
        flags = join_flags({name: holds.to_numpy() for name, holds in self.flags.items()}, len(self.firms))
        columns = {"firm": self.firms.index, "flags": flags} | {name: own.values for name, own in self.firms.items()}
        kept = pd.isna(columns.pop("reason"))
        return pd.DataFrame({name: values[kept] for name, values in columns.items()}, copy=False)

    @property
    def for_factors(self) -> Floats:
        """Return the distances that count towards the sector factors, with NaN for the others."""
        return np.where(self.flags["under_offer"], np.nan, self.firms["dd"])


def statement_problems(firms: pd.DataFrame) -> Texts:
    """Return why each firm has no statement that can be used, or None where it has one."""
    reason = np.full(len(firms), None, dtype=object)
    reason[~firms["recent"].to_numpy(bool, na_value=True)] = OLD_STATEMENT
    reason[firms["recent"].isna().to_numpy()] = NO_STATEMENT
    return reason


def solve_distances(market: Market) -> Distances:
    """Return each listed firm's asset value, asset volatility and distance to default."""
    firms = market.firms
    point = default_point(firms["total_liabilities"], firms["current_liabilities"])
    assets = estimate_assets(market.paths, point, np.nan if market.rate is None else market.rate)

    reason = np.where(firms["total_liabilities"].isna(), "liabilities unknown", np.asarray(assets.reason))
    for overriding in (statement_problems(firms), firms["price_problem"].to_numpy(object)):
        reason = np.where(pd.isna(overriding), reason, overriding)
    reason[firms["in_default"].to_numpy()] = IN_DEFAULT

    solved = {
        "equity_value": market.paths[:, -1].copy(),
        "default_point": point,
        "asset_value": assets.asset_value,
        "asset_vol": assets.asset_vol,
        "dd": np.where(pd.isna(reason), assets.dd, np.nan),
        "reason": pd.Series(reason, index=firms.index, dtype=object),
    }
    described = {name: firms[name] for name in ("region", "sector", "price_age")}
    queries = _queries_that_matter(market, reason)
    flags = {name: holds.to_numpy() for name, holds in market.flags.items()}
    for name in {query.flag for query in queries} - flags.keys():
        flags[name] = np.isin(firms.index, [query.firm for query in queries if query.flag == name])
    flags |= {"under_offer": firms["under_offer"], "assumed_rate": market.rate_is_assumed}
    rows = pd.DataFrame(described | solved, index=firms.index, copy=False)
    return Distances(rows, pd.DataFrame(flags, index=firms.index), queries)


def _queries_that_matter(market: Market, reason: Texts) -> list[Query]:
    """Return the queries about the firms that have a distance, or that may have lost it to the problem."""
    reasons = dict(zip(market.firms.index.tolist(), reason, strict=True))
    return [
        query
        for query in market.queries
        if (why := reasons.get(query.firm, IN_DEFAULT)) is None
        or (query.flag in _MAY_COST_THE_PD and why != IN_DEFAULT)
    ]
