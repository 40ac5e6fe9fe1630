"""Computes one month: the steps in their order, from the inputs to the rows to publish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol

import pandas as pd

from pdwatch.data.warehouse import kept_open
from pdwatch.tasks.attribution import attribute
from pdwatch.tasks.data_checks import check_data, gather_findings
from pdwatch.tasks.distances import solve_distances
from pdwatch.tasks.factors import build_factors, with_flags
from pdwatch.tasks.members import describe_firms, enrol_cohorts
from pdwatch.tasks.monitoring import monitor
from pdwatch.tasks.month import Month, open_month
from pdwatch.tasks.portfolios import read_holdings, roll_up
from pdwatch.tasks.scoring import score_firms, stacked
from pdwatch.tasks.snapshot import Snapshot
from pdwatch.tasks.stability import check_stability
from pdwatch.tasks.watching import compare_spreads, list_watched
from pdwatch.validation.findings import Finding


class Step(Protocol):
    """Runs a function, plainly or as a task of a flow."""

    def __call__(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


def plainly(function: Callable[..., Any], /, *arguments: Any) -> Any:
    return function(*arguments)


@dataclass(frozen=True)
class Results:
    month: Month
    tables: dict[str, pd.DataFrame]


def compute_month(snapshot: Snapshot, as_of: date, step: Step = plainly, also: Sequence[Finding] = ()) -> Results:
    """The factor history must reach the month before. `also` are findings about the run rather than the month."""
    with kept_open(snapshot.folder):
        month = open_month(snapshot, as_of)
        distances = step(solve_distances, month)
        factors = step(build_factors, month, distances)
        scored = step(score_firms, month, distances, factors)
        holdings = read_holdings(month)
        portfolios = step(roll_up, month, scored.by_scorer, holdings)
        attribution = step(attribute, month, scored, holdings)
        members = describe_firms(month, holdings)
        coverage = enrol_cohorts(month, scored, members)
        checked = step(check_data, month, distances, factors, scored)
        stable = step(check_stability, month)
        month.release_statements()
        monitored = step(monitor, month)
        watchlist = step(list_watched, month)
        spreads = step(compare_spreads, month)
        findings = gather_findings(month, [*checked, *monitored.findings, *stable, *spreads.findings, *also])
    tables = {
        "distances": distances.solved.reset_index(),
        "sector_factors": with_flags(factors.sectors),
        "region_factors": with_flags(factors.regions),
        "pds": scored.pds,
        "candidate_pds": stacked(scored.candidates),
        "unscored": scored.unscored,
        "portfolios": portfolios,
        "findings": findings,
        "attribution": attribution,
        "watchlist": watchlist,
        "cds_spreads": spreads.rows,
        "cohorts": monitored.cohorts,
        "baselines": monitored.baselines,
        "coverage": coverage,
        "members": members,
        "holdings": holdings,
    }
    return Results(month, tables)
