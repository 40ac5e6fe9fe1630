"""Prints the end of a run on one screen: the book, what moved, what needs action, and the report's path."""

from collections import Counter
from typing import TYPE_CHECKING

from pdwatch.cli.console import say, say_table
from pdwatch.cli.summaries import show_finding, show_notices
from pdwatch.dashboards.formats import amount, largest_cause, percent, points
from pdwatch.dashboards.issue_words import issue_name, issues_in_brief
from pdwatch.validation.causes import split_accepted
from pdwatch.validation.findings import headlines, is_open
from pdwatch.wording import months_in_words

if TYPE_CHECKING:
    from pdwatch.tasks.governance.demo_team import DemoSummary
    from pdwatch.tasks.governance.run_summary import RunSummary

_MOST_PORTFOLIOS, _MOST_MOVES, _MOST_FINDINGS, _MOST_ISSUES = 6, 3, 4, 3


def show_run(run: "RunSummary") -> None:
    _show_months(run)
    say()
    _show_book(run)
    say()
    _show_what_needs_action(run)
    show_notices(run.notices)
    say(f"\nReport: {run.report}")


def show_demo(demo: "DemoSummary") -> None:
    show_run(demo)
    if demo.story:
        say("\nWhat happened:\n" + "\n".join(f"  {line}" for line in demo.story))
    say("\nTry these:\n" + "\n".join(f"  {command}" for command in demo.commands))


def _show_months(run: "RunSummary") -> None:
    if new := [month.as_of for month in run.published if not month.restates]:
        say(f"Published {months_in_words(new)}.")
    for month in run.published:
        if month.restates:
            differences = "; ".join(month.differences) or "no result differs"
            say(f"Restated {month.as_of:%Y-%m}: run {month.run_id} replaces {month.restates}; {differences}.")
    if run.unchanged:
        say(f"Already published, and left unchanged: {months_in_words([month.as_of for month in run.unchanged])}.")
    if run.stale_months:
        say(f"Stale, since an earlier month was published later: {months_in_words(run.stale_months)}.")


def _show_book(run: "RunSummary") -> None:
    largest = sorted(run.portfolios, key=lambda row: -(row["ead"] or 0))
    say_table(
        [f"{run.as_of:%Y-%m}", "firms", "unscored", "in default", "one-year PD", "exposure", "expected loss"],
        [
            [
                row["portfolio"],
                *(amount(row[name]) for name in ("firms", "unscored_firms", "defaulted_firms")),
                *(percent(row["pd_1y"]), amount(row["ead"]), amount(row["expected_loss"])),
            ]
            for row in largest[:_MOST_PORTFOLIOS]
        ],
    )
    if len(largest) > _MOST_PORTFOLIOS:
        say(f"These are the largest of {len(largest):,} portfolios. The report has them all.")
    say()
    for name in (row["portfolio"] for row in largest[:_MOST_MOVES]):
        if changes := {row["cause"]: row["change"] for row in run.attribution if row["portfolio"] == name}:
            whose = "The book's PD" if len(largest) == 1 else f"The PD of {name}"
            say(f"{whose} moved by {points(sum(changes.values()))} in the month{largest_cause(changes)}.")
    if run.calls:
        say(f"Borrowers to call: {run.calls:,}, with {run.new_calls:,} new this month. `pdwatch calls` says why.")


def _show_what_needs_action(run: "RunSummary") -> None:
    if run.issues:
        named = [f"{row['issue_id']}, {issue_name(row).rstrip('.')}" for row in run.issues if row["state"] == "open"]
        more = "; and more" * (len(named) > _MOST_ISSUES)
        say(issues_in_brief(run.issues) + f" Open: {'; '.join(named[:_MOST_ISSUES])}{more}." * bool(named))
    findings = headlines(split_accepted(run.findings, run.issues)[0])
    urgent = sorted(filter(is_open, findings), key=lambda row: row["status"] != "red")
    # Without a cycle factor every PD means something else, so that is said even where it sets no status.
    factorless = [row for row in findings if row["test"] == "factor" and row["status"] == "not_evaluated"]
    shown = [*urgent[:_MOST_FINDINGS], *factorless]
    for row in shown:
        show_finding(row)
    rest = Counter(row["status"] for row in findings if row not in shown)
    counts = [f"{rest[status]:,} {status.replace('_', ' ')}" for status in ("red", "amber", "green", "not_evaluated")]
    if counted := ", ".join(count for count in counts if not count.startswith("0 ")):
        say(f"{'Other tests' if shown else 'Tests'}: {counted}. The report has each.")
    for row in run.proposed:
        say(f"The run proposed {row['model']} version {row['version']}. Evidence: {row['evidence']}")
