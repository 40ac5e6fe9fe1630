"""Finds each firm's last market PD of the year before a month, whether or not the earlier months were run."""

from collections.abc import Iterator, Mapping
from datetime import date

import pandas as pd

from pdwatch.data.booked import CARRIED_MONTHS, LAST_MARKET_COLUMNS, MarketPds, latest_market_pds
from pdwatch.data.market import firms_whose_price_stopped
from pdwatch.data.runs import Run
from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import reading
from pdwatch.models.factors import FactorHistory
from pdwatch.models.modes import MODES
from pdwatch.months import add_months
from pdwatch.registry.documents import read_model
from pdwatch.registry.versions import in_force_in_each, versions_named
from pdwatch.tasks.scoring.booked_pds import with_primary
from pdwatch.tasks.scoring.distances import solve_distances
from pdwatch.tasks.scoring.month_inputs import read_months
from pdwatch.tasks.scoring.pds import merged, outside_pds, score_version
from pdwatch.tasks.scoring.snapshot import Snapshot


def read_last_market_pds(snapshot: Snapshot, runs: Mapping[date, Run], as_of: date) -> MarketPds:
    """Return each firm's latest market PD of the twelve months before `as_of`, if that was the PD to book."""
    year = [add_months(as_of, -back) for back in range(CARRIED_MONTHS, 0, -1)]
    with reading(snapshot.folder) as con:
        parts = [latest_market_pds(con, [runs[month].run_id for month in year if month in runs])]
    gap: list[date] = []
    for month in (*year, as_of):
        if month != as_of and month not in runs:
            gap.append(month)
        elif gap:
            parts += _worked_out(snapshot, gap, snapshot.run if month == as_of else runs[month])
            gap = []
    rows = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    is_last = rows["month"] == rows.groupby("firm")["month"].transform("max")
    rows = rows[is_last & rows["is_primary"]].sort_values("firm")
    return {name: rows[name].to_numpy() for name in (*LAST_MARKET_COLUMNS, "month")}


def _worked_out(snapshot: Snapshot, gap: list[date], next_run: Run | None) -> Iterator[pd.DataFrame]:
    """Yield the market PDs, in consecutive months that were not run, of the firms whose price then stopped.

    The firms and the versions are those of the month after the gap. So a later month finds the same PDs whether it
    is computed alone or in a backfill, which reads them only once.
    """
    after = add_months(gap[-1], 1)
    with snapshot.known_at(after) as known:
        if not (firms := firms_whose_price_stopped(known)):
            return
        con = known.con
        in_force = versions_named(con, next_run.versions) if next_run else in_force_in_each(con, [after])[0]
    versions = [version for version in in_force if read_model(version.document).reads_distances]
    for inputs in read_months(snapshot.among(is_in("firm", firms)), gap, versions):
        distances, factors = solve_distances(inputs.market), FactorHistory().at(inputs.as_of)
        pds = merged([score_version(inputs, version, distances, factors) for version in versions])
        for scorer, rows in with_primary(inputs, pds | outside_pds(inputs), versions).items():
            if MODES[scorer.mode].from_share_prices:
                yield rows[[*LAST_MARKET_COLUMNS, "is_primary"]].assign(month=inputs.number)
