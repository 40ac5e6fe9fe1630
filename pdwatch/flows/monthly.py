"""The monthly update. Workspaces store the name of `monthly_update`, so it must not move."""

import logging
from collections import deque
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pyarrow as pa
from prefect import flow
from prefect.runtime import flow_run

from pdwatch.data.folder import Folder
from pdwatch.data.runs import latest_published
from pdwatch.data.warehouse import cached_reads, reading
from pdwatch.flows.dask import dask_map
from pdwatch.flows.development import propose_candidates
from pdwatch.flows.engine import as_task, is_deployed, open_for_flow, span_of
from pdwatch.flows.mirror import mirror_in_mlflow
from pdwatch.flows.notifications import leave_summary, notify, notify_of_crash, notifying_on_failure
from pdwatch.flows.stretch import Stretch
from pdwatch.models.factors import Factors
from pdwatch.registry.recording import check_record
from pdwatch.registry.unconfirmed import unconfirmed_findings
from pdwatch.tasks.governance.issue_tracking import update_issues
from pdwatch.tasks.governance.run_summary import RunSummary, summarise
from pdwatch.tasks.ingestion.fetching import feed_findings, fetch
from pdwatch.tasks.ingestion.waiting import waiting_findings
from pdwatch.tasks.monitoring.backtesting import backtest_month
from pdwatch.tasks.monitoring.call_list import CallList, list_calls
from pdwatch.tasks.monitoring.history import History
from pdwatch.tasks.monitoring.month_checks import CheckedMonth, check_month
from pdwatch.tasks.monitoring.past import Past, read_past
from pdwatch.tasks.monitoring.report import write_report
from pdwatch.tasks.scoring.attribution import BookedMonth
from pdwatch.tasks.scoring.booking import settle_booked_pds
from pdwatch.tasks.scoring.distances import Distances, solve_distances
from pdwatch.tasks.scoring.factors import build_factors
from pdwatch.tasks.scoring.month_inputs import InputReader, MonthInputs
from pdwatch.tasks.scoring.pds import Scored, score_firms
from pdwatch.tasks.scoring.planning import Plan, plan_run, requested_months
from pdwatch.tasks.scoring.portfolios import Portfolios, add_up_portfolios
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
    due = flow_run.scheduled_start_time.date() if is_deployed() else None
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

    The warehouse is shut to readers only while a stretch is being published. A month's inputs are let go before its
    backtest, since a large book has no room for both.
    """
    snapshot, published = plan.snapshot, list[PublishedMonth]()
    reader = InputReader(snapshot, plan.to_run)
    past: Past | None = None
    for months in snapshot.months_read_together(plan.to_run):
        stretch, computed = Stretch(months), list[MonthResults]()
        with dask_map(snapshot.folder) as map_months:
            past = as_task(read_past, months[0])(snapshot, months, past, map_months)
        scored, past = _score(stretch, reader, past)
        is_last = months[-1] == plan.to_run[-1]
        history, past = past.backtests, None if is_last else past
        try:
            history = as_task(backtest_months, months[0], months[-1])(plan, scored, history, computed)
            past = replace(past, backtests=history) if past else None
            del history
        finally:  # A fault in one month must not lose the months before it.
            paths_from = plan.to_run[0] if is_last else None
            published += as_task(publish, months[0], months[-1])(snapshot, computed, restate, paths_from)
        if stretch.fault:
            raise stretch.fault
    return published


@dataclass(frozen=True)
class _Book:
    scores: Scored
    portfolios: Portfolios


@dataclass(frozen=True)
class _ScoredMonth:
    inputs: MonthInputs
    distances: Distances
    factors: Factors
    book: _Book
    calls: CallList


def _score(stretch: Stretch, reader: InputReader, past: Past) -> tuple[deque[_ScoredMonth], Past]:
    """Take the steps before the backtest. Return their results, and the past as they leave it."""
    months = stretch.months
    log.info("Scoring %s", span_of(months[0], months[-1]))
    inputs = as_task(reader.read_inputs, months[0], months[-1])(months)
    pa.default_memory_pool().release_unused()  # the gaps that reading leaves are too small to use again
    distances = stretch.each(solve_distances, ((one.market,) for one in inputs))
    solved = zip(distances, months, strict=False)  # a fault leaves a step with fewer months than the one before
    factors, history = stretch.in_turn(build_factors, past.factors, solved, lambda one: one.history)
    scores = stretch.each(score_firms, zip(inputs, distances, factors, strict=False))
    unsettled = zip(inputs, distances, scores, strict=False)
    books, booked = stretch.in_turn(book_portfolios, past.booked, unsettled, lambda one: one.portfolios.booked)
    settled = zip(inputs, distances, (one.scores for one in books), strict=False)
    calls, earlier = stretch.in_turn(list_calls, past.calls, settled, lambda one: one.earlier)
    scored = deque(map(_ScoredMonth, inputs, distances, factors, books, calls))
    return scored, Past(months[-1], history, booked, past.backtests, earlier)


def book_portfolios(last_month: BookedMonth, inputs: MonthInputs, distances: Distances, scores: Scored) -> _Book:
    scores = settle_booked_pds(inputs, distances, scores, last_month)
    return _Book(scores, add_up_portfolios(inputs, scores, last_month))


def backtest_months(plan: Plan, scored: deque[_ScoredMonth], history: History, into: list[MonthResults]) -> History:
    """Check and backtest each month in turn, and add its complete results to the list. Return the next history."""
    while scored:
        month = scored[0].inputs.as_of
        log.info("Month %s (%d of %d)", f"{month:%Y-%m}", plan.to_run.index(month) + 1, len(plan.to_run))
        results, checked = _check(scored.popleft(), history)
        backtest = backtest_month(checked, _about_the_run(plan, month), is_last=month == plan.to_run[-1])
        into.append(results.with_rows(backtest.tables))
        history = backtest.history
    return history


def _check(month: _ScoredMonth, history: History) -> tuple[MonthResults, CheckedMonth]:
    scoring, portfolios = (month.inputs, month.distances, month.factors, month.book.scores), month.book.portfolios
    tables, checked = check_month(*scoring, portfolios.members, history)
    return month_results(*scoring, portfolios).with_rows(tables | {"calls": month.calls.rows}), checked


def _about_the_run(plan: Plan, month: date) -> list[Finding]:
    if month != plan.last:
        return []
    folder = plan.snapshot.folder
    with reading(folder) as con:
        unconfirmed = unconfirmed_findings(con, as_of=plan.last)
    return [*feed_findings(folder), *waiting_findings(folder, plan.last), *unconfirmed]
