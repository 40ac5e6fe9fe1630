"""Can I trust this month's PDs, and what needs me?"""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import findings_table, verdict
from pdwatch.dashboards.formats import amount, money, percent, words
from pdwatch.dashboards.view import View
from pdwatch.data.tables import TABLES
from pdwatch.data.warehouse import reading
from pdwatch.registry.history import version_history
from pdwatch.validation.findings import CORE_TESTS, headlines, is_open

_MONTHS_SHOWN = 60
_MARKERS: dict[str, f.Trace] = {
    "not_evaluated": {"color": "#b5bcc6", "symbol": "circle-open", "size": 6},
    "green": {"color": "#1b7a43", "symbol": "circle", "size": 7},
    "amber": {"color": "#e69f00", "symbol": "triangle-up", "size": 10},
    "red": {"color": "#b3261e", "symbol": "square", "size": 9},
}


def overview(view: View) -> list[b.Section]:
    findings = [row for row in view.findings if view.choice.model in (None, row["model"]) or not row["model"]]
    status, said = verdict(findings)
    heads, new = headlines(findings), [row for row in findings if row["is_new"] and row["in_force"]]
    with reading(view.folder) as con:
        waiting = pd.DataFrame(row for row in version_history(con) if row["state"] == "candidate")
    decisions = [
        b.text("model"),
        b.count("version"),
        b.text("made_as", "kind"),
        b.text("proposed_by"),
        b.text("approved_by"),
    ]
    blocks: list[b.Block] = [
        _tiles(view, len(waiting)),
        _statuses(view),
        b.Table("Decisions waiting", waiting, [*decisions, b.sentence("gates_not_passed")]),
        findings_table("Needs attention", [row for row in heads if is_open(row)]),
        findings_table(f"New this month ({len(new)})", new, folded=len(new) > 4),
        findings_table("Green, or not evaluated", [row for row in heads if not is_open(row)], folded=True),
        findings_table("Every finding", findings, folded=True),
        freshness(view),
    ]
    return [b.Section("Can I trust this month's PDs, and what needs me?", said, blocks, status)]


def _tiles(view: View, waiting: int) -> b.Tiles:
    """A firm counts once, and its exposure in each of its portfolios."""
    [book] = view.frame(
        f"""SELECT count(DISTINCT firm) AS firms, sum(ead) AS ead, sum(at_risk * pd_1y) AS loss,
            coalesce(sum(ead * pd_1y) / nullif(sum(ead) FILTER (pd_1y IS NOT NULL), 0), avg(pd_1y)) AS pd_1y,
            count(DISTINCT firm) FILTER (in_default) AS defaulted,
            count(DISTINCT firm) FILTER (pd_1y IS NULL AND NOT in_default) AS unscored
        FROM (FROM internal.holdings WHERE run_id = $run AND {view.only("portfolio")})
        JOIN (SELECT firm, in_default FROM internal.members WHERE run_id = $run AND {view.only("sector")}) USING (firm)
        LEFT JOIN (SELECT firm, pd_1y FROM internal.pds WHERE run_id = $run AND is_primary) USING (firm)"""
    ).to_dict("records")
    return b.Tiles(
        {
            "one-year PD": percent(book["pd_1y"]),
            "expected loss": money(book["loss"]),
            "exposure": money(book["ead"]),
            "firms": amount(book["firms"]),
            "without a PD": amount(book["unscored"]),
            "in default": amount(book["defaulted"]),
            "decisions waiting": amount(waiting),
        }
    )


def _statuses(view: View) -> b.Chart:
    """The worst status in each month. A green segment or another horizon can't make a month green."""
    rows = view.frame(
        f"""SELECT as_of, coalesce(model, 'data') AS model,
            CASE WHEN model IS NULL THEN 'all checks' ELSE test END AS test,
            CASE WHEN bool_or(status = 'red') THEN 'red' WHEN bool_or(status = 'amber') THEN 'amber'
                WHEN bool_or(status = 'green' AND segment_by = 'all' AND coalesce(horizon, 12) = 12) THEN 'green'
                ELSE 'not_evaluated' END AS status
        FROM findings WHERE as_of <= $as_of AND as_of > $as_of - INTERVAL {_MONTHS_SHOWN} MONTH AND in_force
            AND (model IS NULL OR ({view.only("model")} AND test IN {CORE_TESTS}))
        GROUP BY 1, 2, 3 ORDER BY 2, 3, 1"""
    )
    rows["line"] = [f"{model}: {words(test)}" for model, test in zip(rows["model"], rows["test"], strict=True)]
    traces = [
        f.dots(words(status), own["as_of"], own["line"], **marker)
        for status, marker in _MARKERS.items()
        if len(own := rows[rows["status"] == status])
    ]
    lines = f.plain(rows["line"].unique())
    y = f.names_axis(categoryorder="array", categoryarray=lines, range=[len(lines) - 0.5, -0.5], dtick=1)
    figure = f.figure(traces, x=f.month_axis(), y=y, height=90 + 20 * max(3, len(lines)))
    return b.Chart(
        figure,
        f"The worst status of each model and test, over {rows['as_of'].nunique()} months.",
        wide=len(rows) > 12 * len(lines),
    )


def freshness(view: View) -> b.Table:
    """Of the batches that the month's run had, as far as they were known at its end."""
    latest = " UNION ALL ".join(
        f"SELECT '{name}' AS name, max(date) AS day FROM {view.inputs.calendar(table)} WHERE known_on <= $as_of"
        for name, table in TABLES.items()
        if name != "firms"
    )
    rows = view.frame(
        f"""SELECT name, coalesce(day::VARCHAR, 'none known') AS latest, $as_of - day AS age FROM ({latest})
        ORDER BY age, name"""
    )
    return b.Table(
        "How fresh the data is",
        rows,
        [b.text("name", "table"), b.text("latest", "latest row"), b.count("age", "days before the month's end")],
    )
