"""Early warning: how the PDs of firms that defaulted stood out from the rest, and for how long."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats
from pdwatch.months import numbered_month
from pdwatch.validation.cohorts import NEVER, YEAR, Cohorts

RISKIEST_FIFTH = 0.8
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_QUARTILES = {"p25": 0.25, "p50": 0.5, "p75": 0.75}


@dataclass(frozen=True)
class DefaulterCurve:
    """The share of defaulters that stood within each riskiest share of their year's scores."""

    rows: Floats
    defaults: Floats
    accuracy: float
    """Twice the area under it, less 1."""


def peers_of(cohort: Cohorts) -> dict[str, float]:
    """Return a cohort's quartiles of PD (`all_p25`, …), and the `risk` above which its riskiest fifth begins."""
    return _quartiles(cohort["pd_1y"], "all_") | {"risk": float(np.quantile(cohort["risk"], RISKIEST_FIFTH))}


def peers_by_month(cohorts: Cohorts) -> pd.DataFrame:
    return pd.DataFrame([peers_of(cohort) for _, cohort in cohorts.cohorts()], cohorts.months)


def calendar_paths(defaulters: Cohorts, peers: pd.DataFrame) -> pd.DataFrame:
    """Return each month's quartiles of the defaulters' PDs beside everyone's, with their counts, by month number."""
    rows = [{"month": numbered_month(at), **_quartiles(defaulters.between(at, at)["pd_1y"])} for at in peers.index]
    return pd.DataFrame(rows, peers.index).join(peers.filter(like="all_"))


def approach_paths(defaulters: Cohorts, peers: pd.DataFrame, months: int = 36) -> pd.DataFrame:
    """Return the quartiles by months before default. Everyone's are averaged over the defaulters' own months."""
    own = defaulters.where(defaulters.defaulted(months))
    peers = peers.filter(like="all_p").loc[own["month"]].groupby(own["wait"]).mean()
    rows = [{"months_before": wait, **_quartiles(own["pd_1y"][own["wait"] == wait])} for wait in peers.index]
    return pd.DataFrame(rows, columns=["months_before", "firms", *_QUARTILES]).join(peers.reset_index(drop=True))


def lead_times(defaulters: Cohorts, peers: pd.DataFrame) -> pd.Series:
    """Return for each default the months for which its firm had stayed in the riskiest fifth."""
    return months_of_notice(defaulters, defaulters["risk"] > peers["risk"].loc[defaulters["month"]].to_numpy())


def months_of_notice(cohorts: Cohorts, signal: Bools) -> pd.Series:
    """Return how long the signal had been on without a break, for each default with a score in the year before.

    It is 0 if the signal was off at the last score, and can't reach back before the cohorts begin.
    """
    later = cohorts["wait"] < NEVER
    event, wait, is_on = cohorts["event"][later], cohorts["wait"][later], signal[later]
    last_score, last_off, notice = (np.full(event.max(initial=0) + 1, first, wait.dtype) for first in (NEVER, NEVER, 0))
    np.minimum.at(last_score, event, wait)
    np.minimum.at(last_off, event[~is_on], wait[~is_on])
    np.maximum.at(notice, event, wait * (wait < last_off[event]))
    return pd.Series(notice)[last_score <= YEAR]


def once_per_defaulter(cohorts: Cohorts, defaulters: Bools, *, long_run: bool) -> DefaulterCurve | None:
    """Place each defaulter among its year's scores.

    Its score is the latest 3 to 24 months before default, or in the long run the earliest 60 to 36 months before.
    """
    nearest, furthest = (36, 60) if long_run else (3, 24)
    eligible = np.flatnonzero(defaulters & (cohorts["wait"] >= nearest) & (cohorts["wait"] <= furthest))
    ordered = eligible if long_run else eligible[::-1]
    chosen = ordered[np.unique(cohorts["event"][ordered], return_index=True)[1]]
    if not len(chosen):
        return None
    year, risk, riskier = cohorts["month"] // YEAR, cohorts["risk"], np.empty(len(chosen))
    for one in np.unique(year[chosen]):
        peers, own = np.sort(risk[year == one]), year[chosen] == one
        below, up_to = (np.searchsorted(peers, risk[chosen[own]], side=side) for side in _SIDES)
        riskier[own] = 1 - (below + up_to) / 2 / len(peers)
    shares = np.concatenate([[0], np.sort(riskier), [1]])
    caught = np.minimum(np.arange(len(shares)), len(chosen)) / len(chosen)
    return DefaulterCurve(shares, caught, float(1 - 2 * riskier.mean()))


def _quartiles(pds: Floats, prefix: str = "") -> dict[str, float]:
    values = np.quantile(pds, list(_QUARTILES.values())) if len(pds) else [np.nan] * 3
    return {f"{prefix}firms": len(pds)} | {prefix + name: at for name, at in zip(_QUARTILES, values, strict=True)}
