"""Draws the Data page: the checks of the month's inputs, and their stability."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import as_evidence, finding_rows, findings_table, pick
from pdwatch.dashboards.formats import scorer
from pdwatch.dashboards.overview import freshness
from pdwatch.dashboards.view import View
from pdwatch.data.selected_firms import (
    data_queries,
    firm_counts,
    firms_without_a_pd,
    flag_counts,
    lost_prices,
    unscored_reasons,
)
from pdwatch.data.selected_history import findings_so_far
from pdwatch.validation.backtest import page_of, shown_status
from pdwatch.validation.findings import Row, headlines, is_open


def inputs(view: View, drift_reports: Sequence[b.Block]) -> list[b.Section]:
    """Draw the page. `drift_reports` link to Evidently's reports, or say why one is missing."""
    own, chosen = view.chosen_findings, view.selection
    checks = [row for row in own if not row["model"] or page_of(row["test"]) == "data"]
    checks = [row for row in checks if row["test"] not in ("psi", "representativeness")]
    wrong = [row for row in headlines(checks) if is_open(row)]
    book = firm_counts(chosen)
    without = book["firms"] - book["scored"] - book["defaulted"]
    whose = "chosen" if chosen.firm_filters else "book's"
    said = (
        f"{book['scored']:,} of the {whose} {book['firms']:,} firms have a PD, "
        f"{book['defaulted']:,} are in default, and {without:,} have neither."
    )
    queries = data_queries(chosen)
    if len(queries):
        said += f" Firms with a data query: {queries['firm_id'].nunique():,}."
    said += " For the whole book:" if chosen.firm_filters else ""
    said += f" {wrong[0]['message']}" if wrong else " No check of the data is amber or red."
    queried = [b.firm("firm_id", "firm"), b.phrase("name"), b.text("table_name", "table"), b.text("date")]
    queried += [b.sentence("problem"), b.sentence("treatment")]
    reasons = [b.text("model"), b.text("reason"), b.count("firms")]
    unscored = [b.firm("firm_id", "firm"), b.phrase("name"), b.sentence("reasons")]
    flags = [b.text("model"), b.mode("mode"), b.words("flag"), b.count("firms")]
    lost = [b.firm("firm_id", "firm"), b.phrase("name"), b.mode("mode"), b.percent("pd_1y", "one-year PD")]
    gaps = [row for row in pick(checks, "missing_input") if not is_open(row)]
    first = sorted((row for row in checks if row not in gaps), key=lambda row: not is_open(row))
    note = "The largest exposures come first. The view data_queries has all."
    blocks: list[b.Block] = [
        _coverage(view),
        replace(findings_table("Checks", first), ignores=b.FIRMS),
        replace(findings_table("Missing inputs", gaps, folded=True), ignores=b.FIRMS),
        b.Table("Data queries", queries, queried, note, ignores=b.MODEL),
        b.Table("Booked at no better than a last market PD", lost_prices(chosen), lost, folded=True, ignores=b.MODEL),
        b.Table("Why a model gave no PD", unscored_reasons(chosen), reasons),
        b.Table("Firms with no PD at all", firms_without_a_pd(chosen), unscored, folded=True),
        b.Table("Flags on PDs", flag_counts(chosen), flags, folded=True),
        freshness(view),
    ]
    otherwise = "green" if book["scored"] else "not_evaluated"
    went_in = b.Section("What went in?", said, blocks, wrong[0]["status"] if wrong else otherwise, ignores=b.MODEL)
    drift = _drift(pick(own, "psi"), view.settings.policy.psi_amber, [*_representativeness(view), *drift_reports])
    stability = [*pick(own, "psi"), *pick(own, "representativeness")]
    return [as_evidence(went_in, checks), *b.ignoring(b.FIRMS, as_evidence(drift, stability))]


def _coverage(view: View) -> b.Chart:
    rows = view.chosen_coverage.groupby(["model", "as_of"], as_index=False)["firms"].max()
    dashes = cycle(("solid", "dash", "dot"))  # two models may well cover the same firms
    traces = [f.line(name, own["as_of"], own["firms"], dash=next(dashes)) for name, own in rows.groupby("model")]
    figure = f.figure(traces, x=f.month_axis(), y=f.axis("firms with a PD", rangemode="tozero"), height=260)
    caption = f"Each model's coverage of the whole book, over {rows['as_of'].nunique()} months."
    return b.Chart(figure, caption, ignores=b.FIRMS)


def _representativeness(view: View) -> list[b.Block]:
    """Recall what was said of each starter that still scores, since its first month may have had no report."""
    scoring = {(row["model"], row["version"]) for row in pick(view.chosen_findings, "psi")}
    return [
        f"Representativeness of {scorer(row)}, for information, as found in {row['as_of']:%Y-%m}: {row['message']}"
        for row in findings_so_far(view.selection, "representativeness")
        if (row["model"], row["version"]) in scoring
    ]


def _drift(findings: list[Row], limit: float, reports: Sequence[b.Block]) -> b.Section:
    title, tested = "Population stability", [row for row in findings if row["status"] != "not_evaluated"]
    if not tested:
        if not findings:
            return b.Section(title, "No model here scored a firm in this month.", reports, "not_evaluated")
        return b.Section(title, findings[0]["message"], reports, shown_status(findings[0]))
    tested.sort(key=lambda row: -row["value"])
    names = [f"{row['model']}: {row['subject']}" for row in tested]
    trace = f.bars("", pd.Series([row["value"] for row in tested]), names, orientation="h", marker={"color": f.BLUE})
    x, y = f.axis("population stability index (PSI)"), f.names_axis(autorange="reversed", dtick=1)
    figure = f.figure([trace], x=x, y=y, height=80 + 22 * max(3, len(names)), shapes=[f.rule(limit)])
    columns = [b.status("status"), b.text("scorer", "model"), b.words("subject", "of"), b.ratio("value", "PSI")]
    columns += [b.p_value("p_value", "p-value"), b.count("n", "firms")]
    worst = headlines(tested)[0]
    blocks: list[b.Block] = [
        b.Chart(figure, f"On up to {max(row['n'] for row in tested):,} firms. The line is where amber begins."),
        b.Table("Stability", finding_rows(tested), columns, folded=True),
        *reports,
    ]
    return b.Section(title, f"{scorer(worst)}: {worst['message']}", blocks, worst["status"])
