"""What a month's backtest needs of the months before it. It is read once, and then carried forward in memory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from pdwatch.data import backtests
from pdwatch.data.pd_history import PdHistory
from pdwatch.data.warehouse import Connection, reading
from pdwatch.models.modes import MODES
from pdwatch.months import month_number
from pdwatch.registry.versions import Version, all_versions, proposal_of
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.cohorts import NEVER, YEAR
from pdwatch.validation.drift import Window
from pdwatch.validation.findings import Row, Scorer
from pdwatch.validation.plan import months_tested
from pdwatch.validation.policy import Policy

FittedBaselines = Mapping[tuple[str, int], Mapping[str, Row]]
"""Each version's result out of sample, by model and version, and then by mode."""


@dataclass(frozen=True, eq=False)
class History:
    month: int
    """The month that it leads up to."""
    pds: PdHistory
    findings: Sequence[Row]
    """Last month's."""
    watchlists: Mapping[str, pd.DataFrame]
    """Each model's list, from the last month in which it had PDs."""
    fitted: FittedBaselines
    baselines: Mapping[tuple[Scorer, int], Window]
    """The first twelve cohorts' results, by scorer and first cohort, once they have been measured."""
    summarised: Mapping[tuple[Scorer, int], int]
    """The latest cohort that has a summary, by scorer and horizon."""
    spreads: backtests.InputSpreads
    starter_samples: frozenset[str]


def history_before(snapshot: Snapshot, days: Sequence[date], carried: History | None = None) -> History:
    """Return the history for these consecutive months, which must be the next to be published.

    `carried` is the history that the month before them returned, if it was part of the same run.
    """
    first = month_number(days[0])
    history = carried if carried and carried.month == first else _read(snapshot, first)
    pds, throughs = history.pds.slid(), [month_number(snapshot.outcomes_through(day)) for day in days]
    needed = {month_number(day) - back for day in days for back in (1, 2, YEAR, 2 * YEAR)}.union(
        *map(months_tested, throughs)
    )
    oldest = min(needed)
    for scorer in pds.scorers(oldest, NEVER):
        months = pds.months(scorer)
        needed.update(months[: 1 if (scorer, months[0]) in history.baselines else YEAR])
        if MODES[scorer.mode].is_outside:  # its scores may be spread over the year
            needed.update(month for month in months if month >= oldest)
    # A large book's months are read only as the tests ask for them.
    pds = pds.loaded(needed) if pds.fits(needed) else pds
    return replace(history, pds=pds.keeping(needed | set(range(oldest, first))))


def _read(snapshot: Snapshot, month: int) -> History:
    pds = PdHistory.read(snapshot.folder, snapshot.before_run, before_month=month)
    last_scored = sorted((max(months), scorer.model) for scorer, months in pds.sizes.items())
    runs = {model: pds.runs[last] for last, model in last_scored}
    with reading(snapshot.folder) as con:
        return History(
            month,
            pds,
            backtests.findings_of(con, pds.runs.get(month - 1)),
            {model: backtests.watchlist_of(con, run_id, model) for model, run_id in runs.items()},
            fitted_baselines(con),
            backtests.measured_baselines(con, pds.runs.values()),
            backtests.last_summarised(con, pds.runs.values()),
            backtests.input_spreads(con, pds.runs.values()),
            starter_samples(all_versions(con)),
        )


def starter_samples(versions: Iterable[Version]) -> frozenset[str]:
    """Return what the starters were fitted on, which a version that is recalibrated from one has as its `origin`."""
    return frozenset(one.fitted_on for one in versions if one.starter)


def fitted_baselines(con: Connection) -> FittedBaselines:
    fitted = ((one.model, one.version) for one in all_versions(con) if not one.starter)
    return {version: proposal_of(con, *version).get("baselines", {}) for version in fitted}


def given_baseline(scorer: Scorer, fitted: FittedBaselines, policy: Policy) -> Window | float | None:
    """Return a fitted version's result out of sample, or the policy's stated ratio for an outside or starter model."""
    if scorer.version is None or scorer.starter:
        return policy.stated_accuracy.get(scorer.model)
    by_mode = fitted.get((scorer.model, scorer.version), {})
    stored = by_mode.get(scorer.mode) or by_mode.get(MODES[scorer.mode].adjusted_from or "")
    return Window.from_stored(stored) if stored and stored["defaults"] >= policy.min_defaults else None
