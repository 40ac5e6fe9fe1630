"""What a run hands back."""

import logging
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from pdwatch.data.booked import LAST_MARKET_PD
from pdwatch.data.warehouse import Connection, reading, records, scalar
from pdwatch.months import add_months, months_between
from pdwatch.registry.issues import unclosed_issues
from pdwatch.registry.notices import notices, that_scored
from pdwatch.registry.overrides import override_notices
from pdwatch.registry.unconfirmed import with_unconfirmed
from pdwatch.registry.versions import in_force
from pdwatch.tasks.governance.status import findings_of
from pdwatch.tasks.ingestion.waiting import waiting_notices
from pdwatch.tasks.scoring.planning import Plan, StandingMonth
from pdwatch.tasks.scoring.publishing import PublishedMonth
from pdwatch.validation.causes import split_accepted
from pdwatch.validation.findings import Row, is_open
from pdwatch.validation.outcomes import before_the_first_default
from pdwatch.wording import first_few

log = logging.getLogger(__name__)

_SILENT_MONTHS, _IMPLAUSIBLE_DEFAULTS, _MONTHS_TESTED = 3, 7, 60
_CALLS = "SELECT count(*) AS calls, count(*) FILTER (is_new) AS new_calls FROM calls WHERE as_of = ?"


@dataclass(frozen=True)
class RunSummary:
    as_of: date
    report: Path
    findings: list[Row]
    """The last month's, as in the view, but with the changes that are unconfirmed now."""
    portfolios: list[Row]
    published: list[PublishedMonth]
    unchanged: list[StandingMonth]
    stale_months: list[date]
    notices: list[str]
    proposed: list[Row]
    """The `model`, `version` and `evidence` of each candidate that this run registered."""
    reached_fail_on: bool = False
    issues: list[Row] = field(default_factory=list)
    """The issues that are open or accepted in that month, as in the view."""
    attribution: list[Row] = field(default_factory=list)
    """Why each portfolio's PD moved since the month before, as in the view."""
    calls: int = 0
    """How many borrowers are on the call list."""
    new_calls: int = 0

    def reaches(self, status: str) -> bool:
        """Tell whether a finding is this bad or worse, leaving aside those of accepted issues."""
        return any(is_open(row, status) for row in split_accepted(self.findings, self.issues)[0])


def _warn_of_silence(con: Connection, plan: Plan) -> None:
    """Warn of long spells without a default, since a run takes the list as complete unless it is told otherwise."""
    latest = scalar(con, "SELECT max(date) FROM defaults WHERE date <= ?", plan.last)
    if latest and not plan.snapshot.defaults_from:
        first, began = scalar(con, "SELECT min(date) FROM defaults"), scalar(con, "SELECT min(as_of) FROM runs")
        if months_between(max(began, add_months(plan.last, -_MONTHS_TESTED)), first) > 12:
            log.warning(before_the_first_default(first))
    if latest and not plan.snapshot.defaults_through:
        yearly = scalar(con, "SELECT sum(pd_1y) FROM pds WHERE as_of = ? AND is_primary", plan.last) or 0
        silent = months_between(latest, plan.last)
        if silent >= _SILENT_MONTHS and yearly * silent / 12 >= _IMPLAUSIBLE_DEFAULTS:
            log.warning(
                "The latest default is of %s, and the PDs expect about %.0f since. "
                "If the list ends there, load it with --defaults-through, or cohorts will look safer than they were.",
                f"{latest:%Y-%m}",
                yearly * silent / 12,
            )


def _data_notices(con: Connection, as_of: date) -> list[str]:
    """Say for how many firms a rule for bad or missing data came into play."""
    said = []
    query = "SELECT flag, count(DISTINCT firm_id) FROM data_queries WHERE as_of = ? GROUP BY ROLLUP (flag)"
    by_flag = dict(con.execute(f"{query} ORDER BY 2 DESC, 1", [as_of]).fetchall())
    if firms := by_flag.pop(None):
        kinds = ", ".join(f"{flag.replace('_', ' ')} {count:,}" for flag, count in by_flag.items())
        said.append(
            f"Firms with a data query in {as_of:%Y-%m}: {firms:,} ({kinds}). "
            "The Data page and the view data_queries say what was done."
        )
    query = "SELECT count(*) FROM pds WHERE as_of = ? AND is_primary AND contains(flags, ?)"
    if firms := scalar(con, query, as_of, LAST_MARKET_PD):
        said.append(
            f"Firms that have lost their price, and are booked at no better than their last market PD: {firms:,}. "
            f"Their PDs are flagged {LAST_MARKET_PD}."
        )
    return said


def _fallback_notices(con: Connection, as_of: date) -> list[str]:
    """Say how much of the book took its region's cycle factor for want of its sector's, and in which sectors."""
    sectors = records(
        con,
        """SELECT sector, count(*) FILTER (contains(flags, 'mean_factor')) AS firms, sum(count(*)) OVER () AS book
        FROM pds WHERE as_of = ? AND is_primary AND in_book GROUP BY sector QUALIFY firms > 0 ORDER BY 2 DESC, 1""",
        as_of,
    )
    if not sectors:
        return []
    firms, book = sum(row["firms"] for row in sectors), sectors[0]["book"]
    named = first_few([f"{row['sector']} ({row['firms']:,})" for row in sectors], 5, " and others")
    return [
        f"{firms:,} of {book:,} firms with a PD fell back on the region's cycle factor, since "
        f"their sector has none: {named}. Give firms a sector or an industry code, or match names in data.sector_names."
    ]


def summarise(plan: Plan, published: list[PublishedMonth], report: Path, proposed: list[Row]) -> RunSummary:
    for month in plan.standing:
        if month.changed:
            log.warning(
                "%s stands as published, but its fingerprint has changed (%s). "
                "To publish it again, use --restate REASON.",
                f"{month.as_of:%Y-%m}",
                ", ".join(month.changed),
            )
    with reading(plan.snapshot.folder) as con:
        _warn_of_silence(con, plan)
        return RunSummary(
            as_of=plan.last,
            report=report,
            findings=with_unconfirmed(con, findings_of(con, plan.last)),
            portfolios=records(con, "FROM portfolios WHERE as_of = ? ORDER BY portfolio", plan.last),
            published=published,
            unchanged=plan.standing,
            stale_months=[row["as_of"] for row in records(con, "FROM runs WHERE stale ORDER BY as_of")],
            notices=[
                *notices(con, that_scored(con, in_force(con, plan.last), plan.last)),
                *_fallback_notices(con, plan.last),
                *waiting_notices(plan.snapshot.folder, plan.last),
                *_data_notices(con, plan.last),
                *override_notices(con, plan.last),
            ],
            proposed=proposed,
            issues=unclosed_issues(con, plan.last),
            attribution=records(con, "FROM attribution WHERE as_of = ? ORDER BY portfolio, cause", plan.last),
            **records(con, _CALLS, plan.last)[0],
        )
