"""The monthly update. Workspaces store the name of `monthly_update`, so it must not move."""

import logging
from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import deployment, flow_run

from pdwatch.data.folder import Folder
from pdwatch.flows.engine import patience, spreading, step
from pdwatch.flows.messages import leave_summary, notify
from pdwatch.months import add_months
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.tasks.creation import open_workspace
from pdwatch.tasks.factors import extend_history
from pdwatch.tasks.fetching import feed_findings, fetch
from pdwatch.tasks.governance import check_record
from pdwatch.tasks.planning import Plan, plan_run, requested_months
from pdwatch.tasks.proposals import propose_recalibrations
from pdwatch.tasks.publishing import PublishedMonth, publish
from pdwatch.tasks.reporting import write_report
from pdwatch.tasks.results import compute_month
from pdwatch.tasks.summary import RunSummary, summarise

log = logging.getLogger(__name__)


@flow(persist_result=False)
def monthly_update(
    workspace: Path, first: str | None = None, last: str | None = None, restate: str | None = None
) -> RunSummary:
    """Publish each month from `first` to `last` (YYYY-MM) that does not already stand.

    Without `last`, a scheduled run takes the month before the one that it was scheduled in, however late it starts.
    """
    folder = open_workspace(workspace)
    try:
        asked = requested_months(first, last, restate, flow_run.scheduled_start_time.date() if deployment.id else None)
        fetched = step(fetch, folder, through=asked[-1])
        with folder.locked("run", wait=patience()):
            summary = _update(folder, asked, restate, chosen=bool(last))
    except Exception as error:
        notify(folder, failure=str(error) or type(error).__name__)
        raise
    step(
        notify, folder, news=[f"A new bankruptcy was filed, for you to confirm: {one}." for one in fetched.bankruptcies]
    )
    leave_summary("pdwatch-month", f"PDs for {summary.as_of:%Y-%m}", summary.report, summary.findings, summary.notices)
    return summary


def _update(folder: Folder, asked: list[date], restate: str | None, *, chosen: bool) -> RunSummary:
    plan, published = publish_months(folder, asked, restate, chosen=chosen)
    proposed = step(propose_recalibrations, plan.snapshot, plan.last)
    report = step(write_report, plan.snapshot, plan.last)
    step(sync_mlflow, folder)
    return summarise(plan, published, report, proposed)


def publish_months(
    folder: Folder, asked: list[date], restate: str | None, *, chosen: bool
) -> tuple[Plan, list[PublishedMonth]]:
    """The caller holds the lock."""
    step(check_record, folder)
    plan, published = step(plan_run, folder, asked, restate, chosen), []
    with spreading(folder) as spread:
        for number, as_of in enumerate(plan.to_run, 1):
            step(extend_history, plan.snapshot, add_months(as_of, -1), keep=True, spread=spread)
            log.info("Month %s (%d of %d)", f"{as_of:%Y-%m}", number, len(plan.to_run))
            about_the_run = feed_findings(folder) if as_of == plan.last else ()
            published.append(step(publish, compute_month(plan.snapshot, as_of, step, about_the_run), restate))
    return plan, published
