"""What a run hands back."""

import logging
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pdwatch.data.warehouse import reading, records
from pdwatch.tasks.planning import Plan, StandingMonth
from pdwatch.tasks.publishing import PublishedMonth
from pdwatch.tasks.queries import notices
from pdwatch.tasks.status import Row, findings_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunSummary:
    as_of: date
    report: Path
    findings: list[Row]
    """The last month's, as in the view."""
    portfolios: list[Row]
    published: list[PublishedMonth]
    unchanged: list[StandingMonth]
    stale_months: list[date]
    notices: list[str]


def summarise(plan: Plan, published: list[PublishedMonth], report: Path) -> RunSummary:
    for month in plan.standing:
        if month.changed:
            log.warning(
                "%s stands as published, but its fingerprint has changed (%s). "
                "To publish it again, use --restate REASON.",
                f"{month.as_of:%Y-%m}",
                ", ".join(month.changed),
            )
    with reading(plan.snapshot.folder) as con:
        return RunSummary(
            as_of=plan.last,
            report=report,
            findings=findings_of(con, plan.last),
            portfolios=records(con, "FROM portfolios WHERE as_of = ? ORDER BY portfolio", plan.last),
            published=published,
            unchanged=plan.standing,
            stale_months=[row["as_of"] for row in records(con, "FROM runs WHERE stale ORDER BY as_of")],
            notices=notices(con),
        )
