"""Rolls the booked PDs up to portfolios."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.data.booked import OVERRIDE
from pdwatch.models.arrays import Bools, Floats
from pdwatch.tasks.scoring.attribution import BookedMonth, attribute
from pdwatch.tasks.scoring.members import describe_firms
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.tasks.scoring.pds import Scored


@dataclass(frozen=True)
class Portfolios:
    totals: pd.DataFrame
    attribution: pd.DataFrame
    members: pd.DataFrame
    booked: BookedMonth


def add_up_portfolios(inputs: MonthInputs, scored: Scored, last_month: BookedMonth) -> Portfolios:
    """Return each portfolio's PD and expected loss, why they moved, and the firms behind them."""
    booked = BookedMonth(scored.booked, inputs.holdings, scored.market_pds)
    return Portfolios(
        roll_up(inputs, scored.booked), attribute(inputs, scored, last_month), describe_firms(inputs), booked
    )


def roll_up(inputs: MonthInputs, booked: pd.DataFrame) -> pd.DataFrame:
    """Return each portfolio's totals. Firms in default and firms with no PD are shown apart from its PD and loss."""
    holdings = inputs.holdings
    book = booked[["pd_1y", "margin_1y", "flags"]].reindex(holdings["firm"])
    book = book.assign(
        in_default=inputs.firms["in_default"].reindex(book.index).to_numpy(),
        **{name: holdings[name].to_numpy() for name in ("ead", "at_risk", "assumed_lgd")},
    )
    portfolio, names = holdings["portfolio"].factorize()
    return pd.DataFrame(
        [{"portfolio": name, **_totals(book[portfolio == number])} for number, name in enumerate(names)]
    )


def mean_pd(pds: Floats, ead: Floats) -> float:
    """Return the mean weighted by exposure, or the plain mean where there is none. With no firms it is NaN."""
    if not len(pds):
        return np.nan
    return float((pds * ead).sum() / ead.sum() if ead.sum() > 0 else pds.mean())


def _totals(book: pd.DataFrame) -> dict[str, object]:
    ead, at_risk, pds, margin = (book[name].to_numpy(float) for name in ("ead", "at_risk", "pd_1y", "margin_1y"))
    scored, defaulted = ~np.isnan(pds), book["in_default"].to_numpy(bool)
    unscored = ~scored & ~defaulted
    carried = {flag for flags in book["flags"].dropna().unique() for flag in flags.split(",")}
    flags = carried & {"hindsight", "margin", OVERRIDE, "starter"}
    flags |= {name for name, rows in (("assumed_lgd", book["assumed_lgd"]), ("incomplete", unscored)) if rows.any()}

    def total(amounts: Floats, rows: Bools) -> float:
        return np.nan if np.isnan(ead).all() else float(amounts[rows].sum())

    return {
        "firms": len(book),
        "ead": ead.sum(),
        "pd_1y": mean_pd(pds[scored], ead[scored]),
        "margin_1y": mean_pd(margin[scored], ead[scored]),
        "expected_loss": total(at_risk * pds, scored) if scored.any() else np.nan,
        "defaulted_firms": defaulted.sum(),
        "defaulted_ead": total(ead, defaulted),
        "defaulted_loss": total(at_risk, defaulted),
        "unscored_firms": unscored.sum(),
        "unscored_ead": total(ead, unscored),
        "flags": ",".join(sorted(flags)),
    }
