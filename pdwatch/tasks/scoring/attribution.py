"""Says why each portfolio's PD moved since last month."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.data.booked import OVERRIDE, MarketPds, published_booked_pds, published_holdings
from pdwatch.data.runs import standing_runs
from pdwatch.data.warehouse import reading
from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.attribution import FIRM_CAUSES, firm_changes, portfolio_changes
from pdwatch.models.factors import FactorHistory
from pdwatch.models.lookup import Labels, is_among, places_of, take
from pdwatch.models.modes import MODES, TESTED_ON_ALL_LISTED
from pdwatch.models.supplied_factors import Supplied
from pdwatch.months import add_months
from pdwatch.registry.documents import read_model
from pdwatch.tasks.scoring.booked_pds import Pds, figures_of, pds_of_firms
from pdwatch.tasks.scoring.last_market_pds import read_last_market_pds
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.tasks.scoring.pds import Scored, merged, score_version
from pdwatch.tasks.scoring.snapshot import Snapshot


@dataclass(frozen=True)
class BookedMonth:
    """One month's booked PDs and holdings, from which the next month's changes are measured."""

    pds: pd.DataFrame
    holdings: pd.DataFrame
    market_pds: MarketPds
    """Each firm's last booked market PD of the twelve months up to this one."""


def read_month_before(snapshot: Snapshot, as_of: date) -> BookedMonth:
    """Return what was booked in the month before. Its PDs and holdings are empty if it is not published."""
    with reading(snapshot.folder) as con:
        runs = standing_runs(con, snapshot.before_run)
        run = runs.get(add_months(as_of, -1))
        run_id = run.run_id if run else 0
        pds, holdings = published_booked_pds(con, run_id), published_holdings(con, run_id)
    return BookedMonth(pds, holdings, read_last_market_pds(snapshot, runs, as_of))


def attribute(inputs: MonthInputs, scored: Scored, last_month: BookedMonth) -> pd.DataFrame:
    """Return the change in each portfolio's PD and expected loss, by cause."""
    earlier, now = last_month.pds, scored.booked
    earlier = earlier if earlier["in_book"].all() else earlier[earlier["in_book"].to_numpy()]
    if earlier.empty or now.empty:
        return pd.DataFrame()
    rescored = scored.replaced | scored.by_scorer
    changes = changes_since(earlier, now, rescored)
    if changes["handover"].any():
        changes = changes_since(earlier, now, rescored, pds_by_source(inputs, scored.history))
    held_before, held_now = _portfolios(last_month.holdings, earlier), _portfolios(inputs.holdings, now)
    overridden, parts = _overridden(earlier).append(_overridden(now)), []
    for name in sorted(held_before.keys() & held_now.keys()):
        before, after = held_before[name], held_now[name]
        firms = pd.Index(np.append(before["firm"], after["firm"][places_of(after["firm"], before["firm"]) < 0]))
        book = figures_of(changes, firms, FIRM_CAUSES)
        for when, held in (("before", before), ("after", after)):
            places = places_of(firms, held["firm"])
            book[when] = take(held["pd_1y"], places, np.nan)
            book |= {f"{amount}_{when}": take(held[amount], places, np.nan) for amount in ("ead", "at_risk")}
        book["defaulted"] = figures_of(inputs.firms, firms, ["in_default"])["in_default"] == 1
        if len(overridden):
            book |= _pds_by_override(name, firms, book, overridden, last_month.holdings, inputs.holdings)
        parts.append(portfolio_changes(book).assign(portfolio=name))
    return pd.concat(parts) if parts else pd.DataFrame()


def _overridden(booked: pd.DataFrame) -> pd.Index:
    return booked.index[booked["mode"].array == OVERRIDE] if "model_pd_1y" in booked else booked.index[:0]


def _pds_by_override(
    portfolio: str, firms: pd.Index, book: dict[str, Any], overridden: pd.Index, *holdings: pd.DataFrame
) -> dict[str, Any]:
    """Mark the firms that stayed in the portfolio and had a PD in one month only, which was an override.

    They get their earlier exposure, even if they then had no PD.
    """
    before, now = (rows[rows["portfolio"] == portfolio].set_index("firm") for rows in holdings)
    stayed = firms.isin(before.index) & firms.isin(now.index) & ~book["defaulted"]
    marked = stayed & firms.isin(overridden) & np.isnan(book["before"] + book["after"])
    earlier = figures_of(before, firms, ["ead", "at_risk"])
    return {"by_override": marked} | {f"{name}_before": amounts for name, amounts in earlier.items()}


def _portfolios(holdings: pd.DataFrame, booked: pd.DataFrame) -> dict[str, dict[str, Floats]]:
    """Return each portfolio's `firm`, `pd_1y`, `ead` and `at_risk`, for the firms that have a PD."""
    held, portfolio = (
        {name: holdings[name].to_numpy() for name in ("firm", "ead", "at_risk")},
        Labels(holdings["portfolio"]),
    )
    held |= figures_of(booked, held["firm"], ["pd_1y"])
    rows = {name: portfolio.among([name]) & ~np.isnan(held["pd_1y"]) for name in portfolio.names}
    return {name: {column: values[own] for column, values in held.items()} for name, own in rows.items() if own.any()}


def pds_by_source(inputs: MonthInputs, history: FactorHistory) -> dict[bool, Pds]:
    """Return the month's PDs on the supplied factors alone (True), and on the workspace's own alone (False)."""
    versions = [one for one in (*inputs.versions, *inputs.replaced) if not read_model(one.document).reads_distances]
    alone = {True: replace(history, by_month={}), False: replace(history, supplied=Supplied())}
    return {
        is_supplied: merged([score_version(inputs, version, None, own.at(inputs.as_of)) for version in versions])
        for is_supplied, own in alone.items()
    }


def _is_supplied(rows: pd.DataFrame) -> Bools:
    flags = Labels(rows["flags"])
    return flags.among([text for text in flags.names if "supplied_factor" in text])


def changes_since(
    earlier: pd.DataFrame, now: pd.DataFrame, rescored: Pds, by_source: dict[bool, Pds] | None = None
) -> pd.DataFrame:
    """Return each firm's booked PD `before` and `after`, and each cause's part in the change.

    `earlier` and `now` have the booked PDs by firm, and `rescored` what the earlier versions give now. `by_source`
    parts a handover of factors from the cycle's own move. It is costly, so give it only once a handover has shown.
    """
    mode, model, version = (
        Labels(earlier["mode"]),
        Labels(earlier["model"]),
        earlier["version"].to_numpy(np.int64, na_value=0),
    )
    modes_now, place_now = (
        now["model_mode"].fillna(now["mode"].astype("str")) if "model_mode" in now else now["mode"],
        places_of(earlier.index, now.index),
    )
    mode_now = Labels(modes_now)

    def is_now(code: str) -> Bools:
        return take(mode_now.among([code]), place_now, False)

    found = {name: np.full(len(earlier), np.nan) for name in ("same", "fso_same", "cca_same", "same_source")}
    was_supplied = _is_supplied(earlier)
    for scorer, rows in rescored.items():
        uses = dict.fromkeys(("same", "same_source"), mode.among([scorer.mode]))
        uses["fso_same"] = mode.among([code for code, one in MODES.items() if one.adjusted_from == scorer.mode])
        uses["cca_same"] = mode.among([MODES[scorer.mode].adjusted_from]) & is_now(scorer.mode)
        of_version, pds = (
            model.among([scorer.model]) & (version == (scorer.version or 0)),
            pds_of_firms(rows, earlier.index),
        )
        for name, applies in uses.items():
            np.copyto(found[name], pds, where=of_version & applies)
        if MODES[scorer.mode].adjusted_from:
            is_supplied = is_among(earlier.index, rows["firm"].to_numpy()[_is_supplied(rows)])
            for source in (True, False):
                if (switched := of_version & uses["same"] & (was_supplied == source) & (is_supplied != source)).any():
                    stayed = by_source[source].get(scorer) if by_source else None
                    np.copyto(found["same_source"], pds_of_firms(stayed, earlier.index), where=switched)
    ends = {"before": earlier["pd_1y"].to_numpy(), "after": figures_of(now, earlier.index, ["pd_1y"])["pd_1y"]}
    # A last market PD is not rescored. While its version stays the same, whatever moved it was the market.
    if (carried := np.isnan(found["same"]) & mode.among(TESTED_ON_ALL_LISTED)).any():
        rows, still = np.flatnonzero(carried), now.reindex(earlier.index[carried])
        same_model = still["model"].to_numpy(object) == earlier["model"].array[rows].to_numpy(object)
        rows = rows[same_model & (still["version"].to_numpy(np.int64, na_value=0) == version[rows])]
        found["same"][rows] = ends["after"][rows]
    if len(starting := _overridden(now)) + len(ending := _overridden(earlier)):
        by_model = figures_of(now, earlier.index, ["model_pd_1y"])["model_pd_1y"] if len(starting) else np.nan
        by_model = np.where(earlier.index.isin(starting), by_model, ends["after"])
        same_mode = np.any([mode.among([code]) & is_now(code) for code in TESTED_ON_ALL_LISTED], axis=0)
        np.copyto(found["same"], by_model, where=earlier.index.isin(starting) & carried & same_mode)
        found["model_after"] = np.where(earlier.index.isin(ending), np.nan, by_model)
    causes = firm_changes(
        ends | found | {"mode": earlier["mode"], "fso_before": earlier["unadjusted_1y"].to_numpy(float)}
    )
    return pd.DataFrame(ends | causes, index=earlier.index, copy=False)
