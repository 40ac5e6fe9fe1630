"""Computes a published month again from what its run saw, and compares the rows."""

from dataclasses import dataclass
from datetime import date

import pdwatch
from pdwatch.data.folder import Folder
from pdwatch.data.restatements import booked_changes, differing_rows, empty_columns
from pdwatch.data.results import RESULTS
from pdwatch.data.results_hash import as_stored
from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import cached_reads, reading
from pdwatch.months import add_months
from pdwatch.registry.method import METHOD_REVISION, changes_since
from pdwatch.tasks.monitoring.backtesting import backtest_month
from pdwatch.tasks.monitoring.call_list import list_calls, read_earlier_calls
from pdwatch.tasks.monitoring.history import history_before
from pdwatch.tasks.monitoring.month_checks import check_month
from pdwatch.tasks.scoring.attribution import read_month_before
from pdwatch.tasks.scoring.booking import settle_booked_pds
from pdwatch.tasks.scoring.distances import solve_distances
from pdwatch.tasks.scoring.factors import build_factors, solve_factor_history
from pdwatch.tasks.scoring.month_inputs import read_month
from pdwatch.tasks.scoring.pds import score_firms
from pdwatch.tasks.scoring.portfolios import add_up_portfolios
from pdwatch.tasks.scoring.publishing import MonthResults, month_results
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.findings import ABOUT_THE_RUN

_WORDING = ("message", "policy_hash", "reasons")
"""Another version of pdwatch may word a finding differently, or have other settings in its policy."""


@dataclass(frozen=True)
class Recomputation:
    faults: list[str]
    notes: list[str]
    """How a month that an older method made differs under today's. That is no fault."""


def recompute_run(folder: Folder, run_id: int) -> Recomputation:
    """Compute a run's month again, and say which tables' published rows differ."""
    snapshot = Snapshot(folder, as_run=run_id)
    assert snapshot.run is not None
    results, then = compute_from_scratch(snapshot, snapshot.run.as_of), snapshot.run.code_version
    month, revision = f"{results.as_of:%Y-%m}", snapshot.run.method_revision or 1
    is_older, changes = then != pdwatch.__version__, changes_since(revision)
    differing = {}
    with reading(folder) as con:
        for name, table in ((name, table) for name, table in RESULTS.items() if table.published):
            where = f"NOT {is_in('test', ABOUT_THE_RUN)}" if name == "findings" else "TRUE"
            passed = [*(_WORDING if is_older else ()), *(empty_columns(con, table, run_id) if changes else ())]
            again = as_stored(results.tables[name])
            if rows := differing_rows(con, table, run_id, again, passing_over=passed, where=where):
                differing[name] = rows
        if changes and differing:
            counts = ", ".join(f"{rows:,} of {name}" for name, rows in differing.items())
            said = (
                f"{month} was published under revision {revision} of the method. Computed again under revision "
                f"{METHOD_REVISION}, these rows differ: {counts}. {booked_changes(con, run_id, results.tables['pds'])}"
            )
            return Recomputation([], [said, *(f"Changed since revision {revision}: {change}" for change in changes)])
    note = f" It was published by pdwatch {then}, and this is {pdwatch.__version__}." if is_older else ""
    faults = [
        f"Computed again, {rows:,} rows of {name} in {month} differ from those published.{note}"
        for name, rows in differing.items()
    ]
    return Recomputation(faults, [])


def compute_from_scratch(snapshot: Snapshot, month: date) -> MonthResults:
    """Take the monthly flow's steps, without Prefect and without the cache of earlier months' factors."""
    with cached_reads(snapshot.folder):
        inputs = read_month(snapshot, month)
        distances = solve_distances(inputs.market)
        factors = build_factors(solve_factor_history(snapshot, add_months(month, -1)), distances, month)
        last_month = read_month_before(snapshot, month)
        scores = settle_booked_pds(inputs, distances, score_firms(inputs, distances, factors), last_month)
        portfolios = add_up_portfolios(inputs, scores, last_month)
        calls = list_calls(read_earlier_calls(snapshot, [month]), inputs, distances, scores)
        history = history_before(snapshot, [month])
        tables, checked = check_month(inputs, distances, factors, scores, portfolios.members, history)
        tables |= {**backtest_month(checked).tables, "calls": calls.rows}
    return month_results(inputs, distances, factors, scores, portfolios).with_rows(tables)
