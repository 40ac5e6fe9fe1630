"""The review. Workspaces store the name of `review`, so it must not move."""

import logging
from pathlib import Path

from prefect import flow

from pdwatch.flows.engine import as_task, is_deployed, open_for_flow
from pdwatch.flows.notifications import leave_summary, notify, notify_of_crash, notifying_on_failure
from pdwatch.tasks.monitoring.review_pack import Review, write_pack
from pdwatch.tasks.monitoring.review_request import ReviewRequest, read_author
from pdwatch.tasks.monitoring.review_scope import settle_scope
from pdwatch.tasks.monitoring.reviewing import assess, check_sectors
from pdwatch.tasks.scoring.snapshot import Seen

log = logging.getLogger(__name__)


@flow(persist_result=False, on_crashed=[notify_of_crash])
def review(
    workspace: Path,
    model: str | None = None,
    version: int | None = None,
    first: str | None = None,
    last: str | None = None,
    against_from: str | None = None,
    against_to: str | None = None,
    min_assets: float | None = None,
    min_sales: float | None = None,
    sector: list[str] | None = None,
    by: str | None = None,
    commentary: Path | None = None,
) -> Review:
    """Write and record the validation pack for the cohorts from `first` to `last` (YYYY-MM). It changes no result."""
    folder = open_for_flow(workspace)
    with notifying_on_failure(folder):
        request = ReviewRequest(
            model, version, first, last, against_from, against_to, min_assets, min_sales, tuple(sector or ())
        )
        author = read_author(by, commentary)
        scope = as_task(settle_scope)(folder, request, Seen.now(folder))
        check_sectors(scope)
        assessed = []
        for scorer in scope.scorers:
            log.info("Testing %s", scorer.name)
            assessed.append(as_task(assess)(scope, scorer))
        pack = as_task(write_pack)(scope, assessed, author)
    if is_deployed():
        notify(folder)
    leave_summary("pdwatch-review", "Model review", pack.report, pack.findings, pack.notices)
    return pack
