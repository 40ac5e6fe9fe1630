"""What went in?"""

from collections.abc import Sequence
from itertools import cycle

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import finding_rows, findings_table, pick
from pdwatch.dashboards.formats import scorer
from pdwatch.dashboards.overview import freshness
from pdwatch.dashboards.view import View
from pdwatch.data.names import named
from pdwatch.validation.findings import Row, headlines, is_open

_OF_THE_DATA = ("firms_lost", "missing_input")


def inputs(view: View, drift_reports: Sequence[b.Link]) -> list[b.Section]:
    own = [row for row in view.findings if not row["model"] or view.choice.model in (None, row["model"])]
    checks = [row for row in own if not row["model"] or row["test"] in _OF_THE_DATA]
    wrong = [row for row in headlines(checks) if is_open(row)]
    [book] = view.frame(
        f"""SELECT count(*) AS firms, count(*) FILTER (in_default) AS defaulted, count(pd_1y) AS scored
        FROM (FROM internal.members WHERE run_id = $run AND in_book AND {view.among()})
        LEFT JOIN (SELECT firm, pd_1y FROM internal.pds WHERE run_id = $run AND is_primary) USING (firm)"""
    ).to_dict("records")
    without = book["firms"] - book["scored"] - book["defaulted"]
    said = (
        f"{book['scored']:,} of the book's {book['firms']:,} firms have a PD, {book['defaulted']:,} are in default, "
        f"and {without:,} have neither."
    )
    said += f" {wrong[0]['message']}" if wrong else " No check of the data is amber or red."
    chosen = f"run_id = $run AND {view.among()} AND coalesce({view.only('model')}, TRUE)"
    reasons = view.frame(
        f"""SELECT model, reason, count(*) AS firms FROM internal.unscored WHERE {chosen}
        GROUP BY ALL ORDER BY model, firms DESC"""
    )
    flags = view.frame(
        f"""SELECT model, mode, flag, sum(firms)::BIGINT AS firms FROM (
            SELECT model, mode, unnest(string_split(flags, ',')) AS flag, firms
            FROM (SELECT model, mode, flags, count(*) AS firms FROM internal.pds WHERE {chosen} GROUP BY ALL))
        WHERE flag <> '' GROUP BY ALL ORDER BY model, mode, firms DESC"""
    )
    with_none = f"""FROM internal.unscored WHERE {chosen} AND reason <> 'in default'
        AND firm IN (SELECT firm FROM internal.members WHERE run_id = $run AND in_book)
        AND firm NOT IN (SELECT firm FROM internal.pds WHERE run_id = $run)"""
    unscored = view.frame(
        f"""SELECT firm_id, name, string_agg(concat_ws(': ', model, reason), '; ' ORDER BY model) AS reasons
        FROM {named(with_none)} GROUP BY ALL ORDER BY firm_id"""
    )
    gaps = [row for row in pick(checks, "missing_input") if not is_open(row)]
    blocks: list[b.Block] = [
        _coverage(view),
        findings_table("Checks", sorted((row for row in checks if row not in gaps), key=lambda row: not is_open(row))),
        findings_table("Missing inputs", gaps, folded=True),
        b.Table("Why a model gave no PD", reasons, [b.text("model"), b.text("reason"), b.count("firms")]),
        b.Table(
            "Firms with no PD at all",
            unscored,
            [b.firm("firm_id", "firm"), b.phrase("name"), b.sentence("reasons")],
            folded=True,
        ),
        b.Table(
            "Flags on PDs", flags, [b.text("model"), b.text("mode"), b.words("flag"), b.count("firms")], folded=True
        ),
        freshness(view),
    ]
    otherwise = "green" if book["scored"] else "not_evaluated"
    return [
        b.Section("What went in?", said, blocks, wrong[0]["status"] if wrong else otherwise),
        _drift(pick(own, "psi"), view.settings.policy.psi_amber, drift_reports),
    ]


def _coverage(view: View) -> b.Chart:
    rows = view.frame(
        f"""FROM internal.standing_coverage
        WHERE as_of <= $as_of AND {view.only("model")} AND mode <> 'cca' ORDER BY as_of"""
    )
    dashes = cycle(("solid", "dash", "dot"))  # two models may well cover the same firms
    traces = [f.line(name, own["as_of"], own["firms"], dash=next(dashes)) for name, own in rows.groupby("model")]
    figure = f.figure(traces, x=f.month_axis(), y=f.axis("firms with a PD", rangemode="tozero"), height=260)
    return b.Chart(figure, f"Each model's coverage of the whole book, over {rows['as_of'].nunique()} months.")


def _drift(findings: list[Row], limit: float, reports: Sequence[b.Link]) -> b.Section:
    title, tested = "Drift in the inputs", [row for row in findings if row["status"] != "not_evaluated"]
    if not tested:
        return b.Section(
            title, findings[0]["message"] if findings else "No model scored a firm.", reports, "not_evaluated"
        )
    tested.sort(key=lambda row: -row["value"])
    names = [f"{row['model']}: {row['subject']}" for row in tested]
    trace = f.bars("", pd.Series([row["value"] for row in tested]), names, orientation="h", marker={"color": f.BLUE})
    figure = f.figure(
        [trace],
        x=f.axis("population stability index"),
        y=f.names_axis(autorange="reversed", dtick=1),
        height=80 + 22 * max(3, len(names)),
        shapes=[f.rule(limit)],
    )
    columns = [
        b.status("status"),
        b.text("scorer", "model"),
        b.words("subject", "of"),
        b.ratio("value", "index"),
        b.p_value("p_value", "p"),
        b.count("n", "firms"),
    ]
    worst = headlines(tested)[0]
    blocks: list[b.Block] = [
        b.Chart(figure, f"On up to {max(row['n'] for row in tested):,} firms. The line is where amber begins."),
        b.Table("Stability", finding_rows(tested), columns, folded=True),
        *reports,
    ]
    return b.Section(title, f"{scorer(worst)}: {worst['message']}", blocks, worst["status"])
