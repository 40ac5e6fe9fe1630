"""Draws the Overview page: whether this month's PDs can be trusted, and what needs attention."""

from dataclasses import replace

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import evidence_place, findings_table, linked, pick
from pdwatch.dashboards.formats import amount, missing, money, percent, words
from pdwatch.dashboards.issue_words import issues_in_brief
from pdwatch.dashboards.issues import issue_tables
from pdwatch.dashboards.view import View
from pdwatch.data.selected_firms import book_totals
from pdwatch.data.selected_history import latest_inputs, status_history
from pdwatch.data.warehouse import reading
from pdwatch.registry.history import version_history
from pdwatch.registry.issues import unclosed_issues
from pdwatch.validation.backtest import title_of
from pdwatch.validation.causes import split_accepted
from pdwatch.validation.findings import CORE_TESTS, SEVERITY, Row, headlines, is_open
from pdwatch.validation.verdict import verdict

_MONTHS_SHOWN = 60
_MARKERS: dict[str, f.Trace] = {
    "not_evaluated": {"color": "#b5bcc6", "symbol": "circle-open", "size": 6},
    "green": {"color": "#1b7a43", "symbol": "circle", "size": 7},
    "amber": {"color": "#e69f00", "symbol": "triangle-up", "size": 10},
    "red": {"color": "#b3261e", "symbol": "square", "size": 9},
}


def overview(view: View) -> list[b.Section]:
    findings, as_of = linked(view.chosen_findings), view.selection.as_of
    status, said = verdict(findings)
    with reading(view.selection.folder) as con:
        versions = [row for row in version_history(con, as_of) if view.includes(row["model"])]
        issues = [_with_evidence(row, findings) for row in unclosed_issues(con, as_of) if view.includes(row["model"])]
    waiting = pd.DataFrame(row | {"evidence": "models#versions"} for row in versions if row["state"] == "candidate")
    said = f"{issues_in_brief(issues)} {said}" if issues else said
    unanswered = [row["severity"] for row in issues if row["state"] == "open" and not row["ready_to_close"]]
    status = max([status, *unanswered], key=SEVERITY.__getitem__)
    others, accepted = split_accepted(findings, issues)
    heads, new = headlines(others), [row for row in others if row["is_new"] and row["in_force"]]
    decisions = [b.text("model", is_linked=True), b.count("version"), b.text("made_as", "kind")]
    decisions += [b.text("proposed_by"), b.text("approved_by"), b.sentence("gates_not_passed")]
    blocks: list[b.Block] = [
        *issue_tables(issues),
        _statuses(view),
        b.Table("Decisions waiting", waiting, decisions),
        findings_table("Needs attention", [row for row in heads if is_open(row)]),
        findings_table(f"New this month ({len(new)})", new, folded=len(new) > 4),
        findings_table("Findings of accepted issues", headlines(accepted), folded=True),
        findings_table("Green, or not evaluated", [row for row in heads if not is_open(row)], folded=True),
        findings_table("Every finding", findings, folded=True),
        freshness(view),
    ]
    question = "Can this month's PDs be trusted, and what needs attention?"
    [section] = b.ignoring(b.FIRMS, b.Section(question, said, blocks, status))
    return [replace(section, blocks=[_tiles(view, len(waiting)), *section.blocks])]


def _with_evidence(issue: Row, findings: list[Row]) -> Row:
    """Link an issue to the worst of its test's findings in this month, if there is one."""
    own = pick(findings, issue["test"], model=issue["model"], in_force=True)
    worst = max(own, key=lambda row: SEVERITY[row["status"]], default=None)
    return issue | {"evidence": worst and evidence_place(worst)}


def _tiles(view: View, waiting: int) -> b.Tiles:
    """Give the chosen firms' totals. Decisions are about no firms, so they are counted only where nothing is chosen."""
    book, is_filtered = book_totals(view.selection), view.selection.firm_filters or view.selection.model
    return b.Tiles(
        {
            "one-year PD": percent(book["pd_1y"]),
            "expected loss": money(book["expected_loss"]),
            "exposure": money(book["ead"]),
            "firms": amount(book["firms"]),
            "without a PD": amount(book["unscored_firms"]),
            "in default": amount(book["defaulted_firms"]),
            "decisions waiting": "" if is_filtered else amount(waiting),
        },
        b.MODEL,
    )


def _statuses(view: View) -> b.Chart:
    rows = status_history(view.selection, CORE_TESTS, _MONTHS_SHOWN)
    rows["line"] = [
        "data: all checks" if missing(model) else f"{model}: {title_of(test)}"
        for model, test in zip(rows["model"], rows["test"], strict=True)
    ]
    traces = [
        f.dots(words(status), own["as_of"], own["line"], **marker)
        for status, marker in _MARKERS.items()
        if len(own := rows[rows["status"] == status])
    ]
    lines = f.plain(rows["line"].unique())
    y = f.names_axis(categoryorder="array", categoryarray=lines, range=[len(lines) - 0.5, -0.5], dtick=1)
    figure = f.figure(traces, x=f.month_axis(), y=y, height=100 + 20 * max(3, len(lines)))
    caption = f"The worst status of each model and test, over {rows['as_of'].nunique()} months."
    return b.Chart(figure, caption, wide=len(rows) > 12 * len(lines))


def freshness(view: View) -> b.Table:
    """Tabulate the age of each table's latest row, among the batches that the month's run had."""
    columns = [b.text("name", "table"), b.text("latest", "latest row"), b.count("age", "days before the month's end")]
    rows = latest_inputs(view.selection, view.inputs)
    return b.Table("How fresh the data is", rows, columns, ignores=b.MODEL + b.FIRMS)
