"""The watchlist: firms whose PD is high for their sector, or whose rating is falling."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.lookup import Labels, take
from pdwatch.models.ratings import Scale
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.early_warning import months_of_notice
from pdwatch.validation.policy import Policy

FEWEST_PEERS = 10


@dataclass(frozen=True)
class Watch:
    """How each row of some cohorts stands on the watchlist."""

    percentile: Floats
    """The share of the firm's sector that is safer, or in a sector of under ten firms, of the whole cohort. It is NaN
    for a firm that is not on the list."""
    notches: Floats
    """How far its implied rating has fallen in twelve months. NaN if it had none then."""
    high: Bools
    rising: Bools

    @property
    def rules(self) -> dict[str, Bools]:
        """Return the rows that each rule lists."""
        high, rising = self.high, self.rising
        return {"high or rising": high | rising, "high": high, "rising": rising, "severe": high & rising}

    def of(self, rows: Bools | slice) -> "Watch":
        return Watch(*(values[rows] for values in vars(self).values()))


def watch(cohorts: Cohorts, earlier: Cohorts, scale: Scale, policy: Policy, *, same_version: bool = True) -> Watch:
    """Apply the watchlist's rules. `earlier` holds the cohorts of twelve months before."""
    notches = _notches(cohorts, scale) - cohorts.matched(earlier, _notches(earlier, scale), lag=YEAR)
    if not same_version and not np.isnan(notches).all():
        # A new version moves every firm, and that is no news about any of them.
        notches -= np.round(np.nanmedian(notches))
    rising = notches >= policy.watch_notches
    percentile, high = np.full(len(cohorts), np.nan), np.zeros(len(cohorts), dtype=bool)
    for _, rows in cohorts.slices():
        for own, risk, peers in _among_peers(cohorts["risk"][rows], cohorts["sector"].codes[rows] + 1):
            high[rows][own] = is_high = risk > np.quantile(peers, policy.watch_percentile)
            listed = np.flatnonzero(is_high | rising[rows][own])
            percentile[rows][own[listed]] = np.searchsorted(peers, risk[listed]) / len(peers)
    return Watch(percentile, notches, high, rising)


def _among_peers(risk: Floats, sector: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield each sector's rows and their risks, beside the sorted risks of their peers."""
    sizes = np.bincount(sector)
    for code in np.flatnonzero(sizes >= FEWEST_PEERS).tolist():
        own = np.flatnonzero(sector == code)
        yield own, (theirs := risk[own]), np.sort(theirs)
    if len(own := np.flatnonzero((sizes < FEWEST_PEERS)[sector])):
        yield own, risk[own], np.sort(risk)


def _notches(cohorts: Cohorts, scale: Scale) -> Floats:
    if cohorts.has_own_grades:
        return np.where(cohorts["grade"].codes < 0, np.nan, cohorts["grade"].codes)
    return scale.notches(cohorts["pd_1y"], cohorts["pd_5y"]).astype(np.float64)


def as_listed(cohorts: Cohorts, listed: pd.DataFrame) -> Watch:
    """Return how the rows stood on published lists, given as `month`, `firm`, `severity` and `notches` by month."""
    keys = Cohorts.of({name: listed[name].to_numpy() for name in ("month", "firm")})
    places = np.nan_to_num(cohorts.matched(keys, np.arange(len(listed))), nan=-1).astype(np.int64)
    severity = Labels(listed["severity"])
    high, rising = (take(severity.among([rule, "severe"]), places, False) for rule in ("high", "rising"))
    notches = take(listed["notches"].to_numpy(float, na_value=np.nan), places, np.nan)
    return Watch(np.broadcast_to(np.nan, len(cohorts)), notches, high, rising)


def list_counts(watched: Watch) -> dict[str, int]:
    """Count the `rows`, those `rated` a year before, and those that each rule lists."""
    marks = {"rated": ~np.isnan(watched.notches), **watched.rules}
    return {"rows": len(watched.high)} | {name: int(np.count_nonzero(holds)) for name, holds in marks.items()}


def counts_by_month(cohorts: Cohorts, watched: Watch) -> pd.DataFrame:
    counts = [list_counts(watched.of(rows)) for _, rows in cohorts.slices()]
    return pd.DataFrame(counts, cohorts.months, ["rows", "rated", *watched.rules], np.int64)


def back_test(
    cohorts: Cohorts, watched: Watch, defaulters: Bools, mature_through: int, counts: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Backtest each rule: the `defaulters` listed at their last score, the months of notice, and the false alarms.

    A false alarm is a listing in a mature cohort that no default followed within twelve months. The rules
    that need a rating of a year before are tested only on the cohorts that have such ratings.
    With each month's `counts` of all rows, the cohorts need hold only the firms that have a default.
    """
    counts = counts_by_month(cohorts, watched) if counts is None else counts
    followed = (cohorts["month"] <= mature_through) & cohorts.defaulted(YEAR)
    rows = []
    for rule, listed in watched.rules.items():
        tested = counts[counts["rated"] > 0] if rule in ("rising", "severe") else counts
        own, alarms = defaulters & np.isin(cohorts["month"], tested.index), counts[rule].loc[:mature_through].sum()
        notice = months_of_notice(cohorts.where(own), listed[own])
        rows.append(
            {
                "rule": rule,
                "listed": tested[rule].sum() / tested["rows"].sum() if tested["rows"].any() else np.nan,
                "defaults": len(notice),
                "caught": int((notice > 0).sum()),
                "share_caught": (notice > 0).mean(),
                "notice": notice[notice > 0].median(),
                "false_alarms": 1 - np.count_nonzero(listed & followed) / alarms if alarms else np.nan,
            }
        )
    return pd.DataFrame(rows)
