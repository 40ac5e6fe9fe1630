"""The month's call list: the borrowers whose booked PD is high or worsening, or whose data gives cause to call."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.booked import OVERRIDE
from pdwatch.data.calls import booked_and_distances, listed_since
from pdwatch.data.runs import standing_runs
from pdwatch.data.warehouse import reading
from pdwatch.models.arrays import Floats, Ints, Texts
from pdwatch.models.lookup import is_among, places_of, totals_of
from pdwatch.models.ratings import Scale
from pdwatch.months import add_months
from pdwatch.tasks.monitoring.call_reasons import Standing, fall_reasons
from pdwatch.tasks.scoring.distances import Distances
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.tasks.scoring.pds import Scored
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.calls import FALL_MONTHS, FALL_NOTCHES, call_order, rating_falls, without_common_shift

_LOST_PRICE = "It has lost its share price."
_QUERIED = "It has a data query this month, so check its data first."


@dataclass(frozen=True)
class EarlierCalls:
    """What the call lists of some consecutive months are measured against."""

    months: Mapping[date, Standing]
    since: pd.Series
    """The month from which each firm on the latest list has been on it."""


@dataclass(frozen=True)
class CallList:
    rows: pd.DataFrame
    earlier: EarlierCalls
    """For the next month."""


def read_earlier_calls(snapshot: Snapshot, months: Sequence[date], carried: EarlierCalls | None = None) -> EarlierCalls:
    """Read the published months that lie three or twelve before any of these, and the list just before the first.

    What the month before them has `carried` forward is not read again.
    """
    standings = dict(carried.months if carried else {})
    wanted = {add_months(month, -back) for month in months for back in FALL_MONTHS} - {*months, *standings}
    with reading(snapshot.folder) as con:
        runs = {month: run.run_id for month, run in standing_runs(con, snapshot.before_run).items()}
        for month in wanted & runs.keys():
            standings[month] = Standing(*booked_and_distances(con, runs[month])).for_later()
        since = carried.since if carried else listed_since(con, runs.get(add_months(months[0], -1), 0))
    return EarlierCalls(standings, since)


def list_calls(earlier: EarlierCalls, inputs: MonthInputs, distances: Distances, scored: Scored) -> CallList:
    """Return the borrowers to call, the largest expected loss first, each with its reasons."""
    scale, high_pd = inputs.settings.ratings.scale, inputs.settings.policy.call_pd
    # In the order of their ids, which settles ties.
    firms = inputs.firms.index[inputs.firms["in_book"].to_numpy() & is_among(inputs.firms.index, scored.booked.index)]
    now = Standing(scored.booked.drop(columns="flags").take(places_of(firms, scored.booked.index)), distances.firms)
    before = {back: earlier.months.get(add_months(inputs.as_of, -back)) for back in FALL_MONTHS}
    pd_1y, notches = now.booked["pd_1y"].to_numpy(), scale.notches(now.booked["pd_1y"], now.booked["pd_5y"])
    falls = rating_falls(pd_1y, {back: _notches_down(now, notches, then, scale) for back, then in before.items()})
    interims = _worse_interims(now, notches, scored, scale)
    is_high, is_lost = pd_1y >= high_pd, is_among(firms, scored.lost_prices.get("firm", ()))
    called = np.flatnonzero(is_high | (falls.notches > 0) | is_lost | is_among(firms, list(interims)))

    held = inputs.holdings["firm"].to_numpy()
    ead, at_risk = (totals_of(firms[called], held, inputs.holdings[name].to_numpy()) for name in ("ead", "at_risk"))
    order = call_order(at_risk * pd_1y[called], pd_1y[called])
    called, ead, at_risk = called[order], ead[order], at_risk[order]
    listed = firms[called]
    said = dict[int, str]()
    for back, then in before.items():
        if then and (fell := falls.months == back).any():
            said |= fall_reasons(firms[fell], falls.notches[fell], back, then, now, scale)
    is_queried = is_among(listed, [query.firm for query in scored.queries])
    high = f"Its PD is {100 * high_pd:g}% or more."
    sentences = (
        dict.fromkeys(firms[is_high].tolist(), high),
        said,
        _overrides(now.booked),
        dict.fromkeys(firms[is_lost].tolist(), _LOST_PRICE),
        interims,
        dict.fromkeys(listed[is_queried].tolist(), _QUERIED),
    )
    # A firm that was not on the last list has the place −1, and so gets the month that is appended.
    place = places_of(listed, earlier.since.index)
    since = np.append(earlier.since.to_numpy("datetime64[s]"), np.datetime64(inputs.as_of))[place]
    rows = {
        "rank": np.arange(1, len(called) + 1),
        "firm": listed,
        "sector": inputs.firms["sector"].array.take(places_of(listed, inputs.firms.index)),
        "rating": _booked_ratings(scored, listed, pd.array(scale.names, "str").take(notches[called])),
        "pd_1y": pd_1y[called],
        "ead": ead,
        "expected_loss": at_risk * pd_1y[called],
        "is_new": place < 0,
        "since": since,
        "has_data_query": is_queried,
        "reasons": pd.array(_reasons(listed, sentences), "str"),
    }
    oldest = add_months(inputs.as_of, -max(FALL_MONTHS))
    months = {month: one for month, one in earlier.months.items() if month > oldest} | {inputs.as_of: now.for_later()}
    return CallList(pd.DataFrame(rows, copy=False), EarlierCalls(months, pd.Series(since, index=listed)))


def _reasons(listed: pd.Index, sentences: Sequence[Mapping[int, str]]) -> Texts:
    """Put together what is said of each listed firm, in this order."""
    reasons, is_begun = np.full(len(listed), "", dtype=object), np.zeros(len(listed), dtype=bool)
    for by_firm in filter(None, sentences):
        place = places_of(np.fromiter(by_firm, np.int32), listed)
        place, said = place[place >= 0], np.fromiter(by_firm.values(), object)[place >= 0]
        reasons[place[is_begun[place]]] += " "
        reasons[place] += said
        is_begun[place] = True
    return reasons


def _notches_down(now: Standing, notches: Ints, then: Standing | None, scale: Scale) -> Floats:
    """Return how far each rating has fallen since then, or NaN for a firm that had none."""
    down = np.full(len(notches), np.nan)
    if then is not None:
        place = places_of(now.booked.index, then.booked.index)
        here, there = np.flatnonzero(place >= 0), place[place >= 0]
        was = scale.notches(*(then.booked[name].to_numpy()[there] for name in ("pd_1y", "pd_5y")))
        down[here] = without_common_shift((notches[here] - was).astype(float), now.is_new_version(here, then, there))
    return down


def _overrides(booked: pd.DataFrame) -> dict[int, str]:
    """Return a sentence for each firm whose booked PD is an override."""
    if "model_pd_1y" not in booked:
        return {}
    by_model = booked.loc[booked["mode"].array == OVERRIDE, "model_pd_1y"]
    return {
        firm: "An override " + ("is its only PD." if np.isnan(pd_1y) else f"replaces the model's PD of {pd_1y:.2%}.")
        for firm, pd_1y in zip(by_model.index.tolist(), by_model.tolist(), strict=True)
    }


def _worse_interims(now: Standing, notches: Ints, scored: Scored, scale: Scale) -> dict[int, str]:
    """Return a reason for each firm whose booked model would rate its newer interim accounts two notches worse."""
    reasons = {}
    for scorer, rows in scored.interim.items():
        place = places_of(rows["firm"], now.booked.index)
        rows, place = rows[place >= 0], place[place >= 0]
        is_booked = (now.booked["model"].array[place] == scorer.model) & (
            now.booked["mode"].array[place] == scorer.mode
        )
        worse = scale.notches(rows["pd_1y"], rows["pd_5y"]) - notches[place]
        for row in rows.assign(worse=worse)[is_booked & (worse >= FALL_NOTCHES)].itertuples():
            reasons[row.firm] = (
                f"Its interim accounts to {row.period_end:%Y-%m} would rate it {row.worse} notches lower, "
                f"with a PD of {row.pd_1y:.2%}."
            )
    return reasons


def _booked_ratings(scored: Scored, firms: pd.Index, implied: pd.api.extensions.ExtensionArray) -> pd.Series:
    """Return the implied ratings, but for an outside score with a grade of its own."""
    ratings = pd.Series(implied, index=firms)
    for scorer, rows in scored.by_scorer.items():
        if scorer.version is None:
            booked = firms[scored.booked["model"].reindex(firms).to_numpy() == scorer.model]
            ratings.update(rows.set_index("firm")["rating"].reindex(booked))
    return ratings.reset_index(drop=True)
