"""Solves every listed firm's distance to default for a month."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.data.market import price_window, risk_free
from pdwatch.data.statements import latest_balance_sheets
from pdwatch.models.distance_to_default import default_point, estimate_assets
from pdwatch.models.equity_paths import equity_paths
from pdwatch.models.flags import join_flags
from pdwatch.tasks.month import Month

IN_DEFAULT, NO_STATEMENT, OLD_STATEMENT = "in default", "no statement", "statement too old"

_SHEET = ["total_liabilities", "current_liabilities", "recent"]


@dataclass(frozen=True)
class Distances:
    firms: pd.DataFrame
    """Each firm with a price in the last year, by its key: a `dd`, or the `reason` for none."""
    flags: pd.DataFrame

    @property
    def solved(self) -> pd.DataFrame:
        flags = join_flags({name: self.flags[name].to_numpy() for name in self.flags}, len(self.firms))
        return self.firms.assign(flags=flags)[self.firms["reason"].isna()]


@dataclass(frozen=True)
class Market:
    """All that a month's distances rest on, so that they can be solved away from the warehouse."""

    firms: pd.DataFrame
    prices: pd.DataFrame
    sheets: pd.DataFrame
    rate: float | None
    rate_is_assumed: bool


def solve_distances(month: Month) -> Distances:
    return solve_market(read_market(month))


def read_market(month: Month) -> Market:
    with month.snapshot.known_at(month.as_of) as known:
        prices, quoted = price_window(known), risk_free(known)
        sheets = latest_balance_sheets(known) if len(prices) else pd.DataFrame(columns=_SHEET, dtype=float)
    listed = month.firms.loc[month.firms.index.isin(prices["firm"]), ["region", "sector", "in_default", "under_offer"]]
    rate = quoted[1] if quoted else month.settings.market.assumed_risk_free
    return Market(listed, prices, sheets[sheets.index.isin(listed.index)], rate, quoted is None)


def solve_market(market: Market) -> Distances:
    equity = equity_paths(market.prices)
    index = pd.Index(equity.firms, name="firm")
    sheets, firms = market.sheets.reindex(index), market.firms.reindex(index)
    point = default_point(sheets["total_liabilities"], sheets["current_liabilities"])
    assets = estimate_assets(equity.paths, point, np.nan if market.rate is None else market.rate)

    reason = pd.Series(assets.reason, index=index, dtype=object)
    reason[sheets["total_liabilities"].isna()] = "liabilities unknown"
    reason[sheets["recent"].eq(False).fillna(False)] = OLD_STATEMENT
    reason[sheets["recent"].isna()] = NO_STATEMENT
    reason = reason.where(pd.isna(equity.reason), equity.reason)
    reason[firms["in_default"].eq(True)] = IN_DEFAULT

    rows = firms[["region", "sector"]].assign(
        equity_value=equity.paths[:, -1],
        default_point=point,
        asset_value=assets.asset_value,
        asset_vol=assets.asset_vol,
        dd=np.where(reason.isna(), assets.dd, np.nan),
        reason=reason,
        price_age=market.prices.groupby("firm")["age"].min(),
    )
    flags = pd.DataFrame(equity.flags, index=index).assign(
        under_offer=firms["under_offer"].eq(True), assumed_rate=market.rate_is_assumed
    )
    return Distances(rows.loc[market.firms.index], flags.loc[market.firms.index])
