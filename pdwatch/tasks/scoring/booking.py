"""Settles each firm's booked PD: a lost price must not improve it, an override replaces it, and a leap is queried."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pdwatch.data.booked import CARRIED_MONTHS, LAST_MARKET_COLUMNS, LAST_MARKET_PD, OVERRIDE, MarketPds
from pdwatch.data.column_arrays import stack_frames
from pdwatch.models.arrays import Bools, Ints
from pdwatch.models.lookup import places_of
from pdwatch.models.modes import MODES
from pdwatch.models.protocol import Scores
from pdwatch.models.queries import Query
from pdwatch.tasks.scoring.attribution import BookedMonth
from pdwatch.tasks.scoring.booked_pds import booked_pds, figures_of
from pdwatch.tasks.scoring.distances import Distances
from pdwatch.tasks.scoring.interims import interim_queries
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.tasks.scoring.overriding import overridden_rows, with_overrides
from pdwatch.tasks.scoring.pds import Scored, pd_rows
from pdwatch.validation.findings import Scorer

LARGE_MOVE_NOTCHES = 6


def settle_booked_pds(inputs: MonthInputs, distances: Distances, scored: Scored, last_month: BookedMonth) -> Scored:
    """Return the month's PDs with any last market PDs and overrides booked, and with the data queries flagged."""
    fresh = [rows for scorer, rows in scored.by_scorer.items() if MODES[scorer.mode].from_share_prices]
    last = last_month.market_pds
    is_lost = last["month"] >= inputs.number - CARRIED_MONTHS
    for rows in fresh:
        is_lost &= ~np.isin(last["firm"], rows["firm"].to_numpy())
    last = {name: column[is_lost] for name, column in last.items()}
    if is_lost.any():
        scored = _with_last_market_pds(inputs, scored, last)

    overridden = overridden_rows(inputs, scored.booked)
    booked = with_overrides(scored.booked, overridden)
    queries = [one for one in inputs.statement_queries if _is_performing(inputs, one.firm)]
    queries += [*distances.queries, *interim_queries(booked, scored.interim)]
    queries += _large_moves(inputs, booked, last_month.pds)
    flags = defaultdict(set, {firm: {LAST_MARKET_PD} for firm in scored.lost_prices.get("firm", ())})
    for query in queries:
        flags[query.firm].add(query.flag)
    scored, market_pds = _flagged(scored, flags), _with_this_month(last, fresh, inputs.number)
    booked = with_overrides(scored.booked, overridden)
    return replace(scored, booked=booked, overridden=overridden, queries=queries, market_pds=market_pds)


def _is_performing(inputs: MonthInputs, firm: int) -> bool:
    return firm in inputs.firms.index and not inputs.firms.at[firm, "in_default"]


def _with_last_market_pds(inputs: MonthInputs, scored: Scored, last: MarketPds) -> Scored:
    """Book the last market PD of each performing borrower whose next best is better, unless that kind is preferred."""
    firms, booked = pd.Index(last["firm"]), scored.booked
    state = figures_of(inputs.firms, firms, ["in_book", "in_default", "under_offer"])
    applies = (state["in_book"] == 1) & (state["in_default"] == 0) & (state["under_offer"] == 0)
    applies &= np.isin(last["model"], [version.model for version in inputs.versions])
    if not applies.any():
        return scored
    order = inputs.settings.portfolio.primary_order
    applies &= ~np.isin(firms, booked.index[booked["mode"].isin(order[: order.index("market")])])
    lost = pd.DataFrame(last)
    worse = at_the_worse(lost[applies], booked)
    carried = dict(_carried(inputs, worse))
    pds = {
        scorer: rows.assign(is_primary=rows["is_primary"].to_numpy() & ~np.isin(rows["firm"], worse["firm"]))
        for scorer, rows in scored.by_scorer.items()
    }
    booked = stack_frames([booked[~np.isin(booked.index, worse["firm"])], booked_pds(carried)])
    return replace(scored, by_scorer=pds, carried=carried, booked=booked, lost_prices=lost[applies])


def at_the_worse(last: pd.DataFrame, booked: pd.DataFrame) -> pd.DataFrame:
    """Return the last market PDs that the next best would improve on, raised to it at a horizon where it is worse."""
    next_best = figures_of(booked, pd.Index(last["firm"]), ["pd_1y", "pd_5y", "margin_1y", "margin_5y"])
    would_improve = ~(next_best["pd_1y"] > last["pd_1y"].to_numpy()) | (next_best["pd_5y"] < last["pd_5y"].to_numpy())
    raised = {
        name: np.where(next_best[f"pd_{horizon}"] > last[f"pd_{horizon}"].to_numpy(), next_best[name], last[name])
        for horizon in ("1y", "5y")
        for name in (f"pd_{horizon}", f"margin_{horizon}")
    }
    return last.assign(**raised)[would_improve]


def _carried(inputs: MonthInputs, last: pd.DataFrame) -> Iterator[tuple[Scorer, pd.DataFrame]]:
    """Yield those PDs as rows of this month, with the flags that they had."""
    for (model, version), own in last.groupby(["model", "version"]):
        pd_1y, pd_5y, margin_1y, margin_5y, risk = (
            own[name].to_numpy(float) for name in ("pd_1y", "pd_5y", "margin_1y", "margin_5y", "risk")
        )
        kept = {name: own["flags"].str.contains(name).to_numpy(bool) for name in ("starter", "hindsight", "at_cap")}
        scorer = Scorer(str(model), int(version), "market", bool(kept["starter"].any()))
        scores = Scores(pd_1y - margin_1y, pd_5y - margin_5y, np.full(len(own), None), kept, risk)
        yield scorer, pd_rows(inputs, scorer, pd.Index(own["firm"]), scores, (pd_1y, pd_5y), {}).assign(is_primary=True)


def _with_this_month(last: MarketPds, fresh: list[pd.DataFrame], month: int) -> MarketPds:
    for rows in fresh:
        own = {name: rows[name].to_numpy() for name in LAST_MARKET_COLUMNS} | {"month": np.full(len(rows), month)}
        is_booked = rows["is_primary"].to_numpy()
        last = {name: np.append(column, own[name][is_booked]) for name, column in last.items()}
    return last


def _large_moves(inputs: MonthInputs, booked: pd.DataFrame, earlier: pd.DataFrame) -> list[Query]:
    """Return a query for each booked PD whose implied rating is six notches or more from last month's.

    A move to or from an override was decided by people, so it is not queried.
    """
    scale, horizons = inputs.settings.ratings.scale, ("pd_1y", "pd_5y")
    before, now = figures_of(earlier, booked.index, horizons), {name: booked[name].to_numpy() for name in horizons}
    was, is_now = scale.notches(*before.values()), scale.notches(*now.values())
    places = np.flatnonzero((was >= 0) & (np.abs(is_now - was) >= LARGE_MOVE_NOTCHES))
    if not len(places):
        return []
    firms = booked.index[places]
    modes = zip(earlier["mode"].array[places_of(firms, earlier.index)], booked["mode"].array[places], strict=True)
    return [
        Query(
            firm,
            "pds",
            inputs.as_of,
            f"Its booked PD moved {abs(is_now[n] - was[n])} notches in a month, from {before['pd_1y'][n]:.2%} "
            f"({scale.names[was[n]]}) to {now['pd_1y'][n]:.2%} ({scale.names[is_now[n]]})."
            + ("" if old == new else f" It was the {MODES[old].title}, and is now the {MODES[new].title}."),
            "The PD was booked unchanged. Check the firm's new data.",
            "large_move",
        )
        for firm, n, (old, new) in zip(firms.tolist(), places, modes, strict=True)
        if OVERRIDE not in (old, new)
    ]


def _flagged(scored: Scored, flags: Mapping[int, set[str]]) -> Scored:
    """Add each firm's flags to its booked PD. Most are there already, since they came with the PD."""
    booked = scored.booked
    places = places_of(np.fromiter(flags, np.int32), booked.index)
    places = places[places >= 0]
    wanted = {
        firm: text
        for firm, own in zip(booked.index[places].tolist(), booked["flags"].array[places], strict=True)
        if (text := ",".join(sorted({*own.split(","), *flags[firm]} - {""}))) != own
    }
    if not wanted:
        return scored

    def rewritten(rows: pd.DataFrame, firms: Ints, is_booked: Bools | bool) -> pd.DataFrame:
        if not (chosen := np.isin(firms, list(wanted)) & is_booked).any():
            return rows
        texts = rows["flags"].array
        texts = texts.set_categories(sorted({*texts.categories, *wanted.values()}))
        texts[chosen] = [wanted[firm] for firm in firms[chosen].tolist()]
        return rows.assign(flags=texts)

    by_scorer, carried = (
        {
            scorer: rewritten(rows, rows["firm"].to_numpy(), rows["is_primary"].to_numpy())
            for scorer, rows in pds.items()
        }
        for pds in (scored.by_scorer, scored.carried)
    )
    booked = rewritten(booked, booked.index.to_numpy(), True)
    return replace(scored, by_scorer=by_scorer, carried=carried, booked=booked)
