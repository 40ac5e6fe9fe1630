"""Rolls the booked PDs up to portfolios."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.data.booked import OVERRIDE
from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.lookup import Labels, places_of, take
from pdwatch.tasks.scoring.attribution import BookedMonth, attribute
from pdwatch.tasks.scoring.booked_pds import figures_of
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
    holdings, flags = inputs.holdings, Labels(booked["flags"])
    firms, portfolio = holdings["firm"].to_numpy(), Labels(holdings["portfolio"])
    book = {name: holdings[name].to_numpy() for name in ("ead", "at_risk", "assumed_lgd")}
    book |= figures_of(booked, firms, ["pd_1y", "margin_1y"]) | figures_of(inputs.firms, firms, ["in_default"])
    book["flags"], totals = take(flags.codes, places_of(firms, booked.index), -1), []
    for name in portfolio.names:
        rows = np.flatnonzero(portfolio.among([name]))
        totals.append({"portfolio": name, **_totals({column: book[column][rows] for column in book}, flags.names)})
    return pd.DataFrame(totals)


def mean_pd(pds: Floats, ead: Floats) -> float:
    """Return the mean weighted by exposure, or the plain mean where there is none. With no firms it is NaN."""
    if not len(pds):
        return np.nan
    return float((pds * ead).sum() / ead.sum() if ead.sum() > 0 else pds.mean())


def _totals(book: Mapping[str, np.ndarray], flag_texts: list[str]) -> dict[str, object]:
    ead, at_risk, pds, margin = (book[name] for name in ("ead", "at_risk", "pd_1y", "margin_1y"))
    scored, defaulted = ~np.isnan(pds), book["in_default"] != 0
    unscored = ~scored & ~defaulted
    carried = {flag for code in pd.unique(book["flags"]) if code >= 0 for flag in flag_texts[code].split(",")}
    flags = carried & {"hindsight", "margin", OVERRIDE, "starter"}
    flags |= {name for name, rows in (("assumed_lgd", book["assumed_lgd"]), ("incomplete", unscored)) if rows.any()}

    def total(amounts: Floats, rows: Bools) -> float:
        return np.nan if np.isnan(ead).all() else float(amounts[rows].sum())

    return {
        "firms": len(pds),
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
