"""The monthly update. Workspaces store the name of `monthly_update`, so it must not move."""

import logging
from datetime import date
from pathlib import Path

from prefect import flow

from pdwatch.data.warehouse import reading
from pdwatch.flows.engine import as_task
from pdwatch.registry import mirror
from pdwatch.tasks import (
    distances,
    factors,
    monitoring,
    month,
    planning,
    portfolios,
    publishing,
    reporting,
    scoring,
)
from pdwatch.tasks.creation import open_workspace
from pdwatch.tasks.summary import RunSummary, summarise

log = logging.getLogger(__name__)

plan_run = as_task(planning.plan_run)
extend_history = as_task(factors.extend_history)
open_month = as_task(month.open_month)
solve_distances = as_task(distances.solve_distances)
build_factors = as_task(factors.build_factors)
score_firms = as_task(scoring.score_firms)
roll_up = as_task(portfolios.roll_up)
monitor = as_task(monitoring.monitor)
publish = as_task(publishing.publish)
sync_mlflow = as_task(mirror.sync_mlflow)
write_report = as_task(reporting.write_report)


@flow(persist_result=False)
def monthly_update(
    workspace: Path, first: str | None = None, last: str | None = None, restate: str | None = None
) -> RunSummary:
    """Publish each month from `first` to `last` (YYYY-MM) that does not already stand."""
    folder = open_workspace(workspace)
    with folder.locked("run"):
        plan = plan_run(folder, first, last, restate)
        published = []
        for number, as_of in enumerate(plan.to_run, 1):
            extend_history(plan.snapshot, as_of)
            log.info("Month %s (%d of %d)", f"{as_of:%Y-%m}", number, len(plan.to_run))
            published.append(_run_month(plan.snapshot, as_of, restate))
        report = write_report(folder, plan.last)
        sync_mlflow(folder)
        return summarise(plan, published, report)


def _run_month(snapshot: planning.Snapshot, as_of: date, restate: str | None) -> publishing.PublishedMonth:
    # While one connection is open, the tasks' own share its cache and cost nothing to open.
    with reading(snapshot.folder):
        current = open_month(snapshot, as_of)
        solved = solve_distances(current)
        cycle = build_factors(current, solved)
        scored = score_firms(current, solved, cycle)
        books = roll_up(current, scored)
        findings = monitor(current, solved, cycle, scored)
    return publish(current, solved, cycle, scored, books, findings, restate)
