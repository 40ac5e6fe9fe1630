"""The monthly update. Workspaces store the name of `monthly_update`, so it must not move."""

import logging
from collections import deque
from dataclasses import replace
from datetime import date
from pathlib import Path

import pyarrow as pa
from prefect import flow
from prefect.runtime import deployment, flow_run

from pdwatch.data.folder import Folder
from pdwatch.data.runs import latest_published
from pdwatch.data.warehouse import cached_reads, reading
from pdwatch.flows.dask import dask_map
from pdwatch.flows.development import propose_candidates
from pdwatch.flows.engine import as_task, open_for_flow
from pdwatch.flows.mirror import mirror_in_mlflow
from pdwatch.flows.notifications import leave_summary, notify, notify_of_crash, notifying_on_failure
from pdwatch.registry.recording import check_record
from pdwatch.registry.unconfirmed import unconfirmed_findings
from pdwatch.tasks.governance.issue_tracking import update_issues
from pdwatch.tasks.governance.run_summary import RunSummary, summarise
from pdwatch.tasks.ingestion.fetching import feed_findings, fetch
from pdwatch.tasks.ingestion.waiting import waiting_findings
from pdwatch.tasks.monitoring.backtesting import backtest_month
from pdwatch.tasks.monitoring.call_list import list_calls
from pdwatch.tasks.monitoring.month_checks import CheckedMonth, check_month
from pdwatch.tasks.monitoring.past import Past, read_past
from pdwatch.tasks.monitoring.report import write_report
from pdwatch.tasks.scoring.booking import settle_booked_pds
from pdwatch.tasks.scoring.distances import solve_distances
from pdwatch.tasks.scoring.factors import build_factors
from pdwatch.tasks.scoring.month_inputs import InputReader, MonthInputs
from pdwatch.tasks.scoring.pds import score_firms
from pdwatch.tasks.scoring.planning import Plan, plan_run, requested_months
from pdwatch.tasks.scoring.portfolios import add_up_portfolios
from pdwatch.tasks.scoring.publishing import MonthResults, PublishedMonth, month_results, publish
from pdwatch.validation.findings import Finding

log = logging.getLogger(__name__)

# A first fetch of a large universe can take a day or two, at a free price feed's rate.
_FETCH_SECONDS = 72 * 3600


@flow(persist_result=False, on_crashed=[notify_of_crash])
def monthly_update(
    workspace: Path, first: str | None = None, last: str | None = None, restate: str | None = None
) -> RunSummary:
    """Publish each month from `first` to `last` (YYYY-MM) that does not already stand.

    Without `last`, a scheduled run takes the month before the one that it was scheduled in, however late it starts.
    """
    folder = open_for_flow(workspace)
    due = flow_run.scheduled_start_time.date() if deployment.id else None
    # A command that cron starts has nobody watching it either.
    with notifying_on_failure(folder, by_hand_too=True) as news:
        asked = requested_months(first, last, restate, due)
        fetched = as_task(fetch, asked[-1], timeout_seconds=_FETCH_SECONDS)(folder, through=asked[-1])
        news += [f"A new bankruptcy was filed, for you to confirm: {one}." for one in fetched.bankruptcies]
        with folder.locked("run"), cached_reads(folder, megabytes=150):  # a large book has no room for more
            if due and not (first or last or restate):
                asked = [_unless_overtaken(folder, asked[-1])]
            summary = _update(folder, asked, restate, chosen=bool(last))
    notify(folder, news)
    leave_summary("pdwatch-month", f"PDs for {summary.as_of:%Y-%m}", summary.report, summary.findings, summary.notices)
    return summary


def _unless_overtaken(folder: Folder, month: date) -> date:
    """Overdue runs start in any order. One that went back would leave an old summary, or make later months stale."""
    with reading(folder) as con:
        return max(month, latest_published(con) or month)


def _update(folder: Folder, asked: list[date], restate: str | None, *, chosen: bool) -> RunSummary:
    as_task(check_record)(folder)
    plan = as_task(plan_run)(folder, asked, restate, chosen)
    published = publish_months(plan, restate)
    as_task(update_issues, plan.last)(folder)
    proposed = propose_candidates(folder, plan.last)
    report = as_task(write_report, plan.last)(folder, plan.last)
    mirror_in_mlflow(folder)
    return summarise(plan, published, report, proposed)


def publish_months(plan: Plan, restate: str | None) -> list[PublishedMonth]:
    """Compute and publish the plan's months, a stretch of them at a time. The caller holds the lock.

    The warehouse is shut to readers only while a stretch is being published. Each value is let go after its last step,
    since a large book has no room for a month's inputs beside its backtest.
    """
    snapshot, published = plan.snapshot, list[PublishedMonth]()
    reader = InputReader(snapshot, plan.to_run)
    past: Past | None = None
    for months in snapshot.months_read_together(plan.to_run):
        computed: list[MonthResults] = []
        try:
            with dask_map(snapshot.folder) as map_months:
                past = as_task(read_past, months[0])(snapshot, months, past, map_months)
            inputs = deque(as_task(reader.read_inputs, months[0], months[-1])(months))
            pa.default_memory_pool().release_unused()  # the gaps that reading leaves are too small to use again
            for month in months:
                log.info("Month %s (%d of %d)", f"{month:%Y-%m}", plan.to_run.index(month) + 1, len(plan.to_run))
                assert past is not None
                results, checked, past = score_month(inputs.popleft(), past)
                past = None if (is_last := month == plan.to_run[-1]) else past
                backtest = as_task(backtest_month, month)(checked, _about_the_run(plan, month), is_last=is_last)
                computed.append(results.with_rows(backtest.tables))
                past = replace(past, backtests=backtest.history) if past else None
                del results, checked, backtest
        finally:  # A fault in one month must not lose the months before it.
            published += as_task(publish, months[0], months[-1])(snapshot, computed, restate)
    return published


def _about_the_run(plan: Plan, month: date) -> list[Finding]:
    if month != plan.last:
        return []
    folder = plan.snapshot.folder
    with reading(folder) as con:
        unconfirmed = unconfirmed_findings(con, as_of=plan.last)
    return [*feed_findings(folder), *waiting_findings(folder, plan.last), *unconfirmed]


def score_month(inputs: MonthInputs, past: Past) -> tuple[MonthResults, CheckedMonth, Past]:
    """Take the steps before the backtest. Return their rows to publish, and what the next steps need to know."""
    month = inputs.as_of
    distances = as_task(solve_distances, month)(inputs.market)
    factors = as_task(build_factors, month)(past.factors, distances, month)
    scores = as_task(score_firms, month)(inputs, distances, factors)
    scores = settle_booked_pds(inputs, distances, scores, past.booked)
    portfolios = as_task(add_up_portfolios, month)(inputs, scores, past.booked)
    calls = list_calls(inputs, distances, scores, past.calls)
    tables, checked = check_month(inputs, distances, factors, scores, portfolios.members, past.backtests)
    results = month_results(inputs, distances, factors, scores, portfolios).with_rows(tables | {"calls": calls.rows})
    return results, checked, Past(month, factors.history, portfolios.booked, checked.history, calls.earlier)
