"""Draws several models' backtests on one chart."""

from collections.abc import Sequence
from itertools import cycle

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.discrimination import ACCURACY_RATIO
from pdwatch.dashboards.findings import finding_rows, whole
from pdwatch.dashboards.formats import decimal
from pdwatch.dashboards.subject import Subject

_TITLE, _POOLED = "Models compared", "Each model's result"
_OWN_FIRMS = "Each is measured on the firms that it scores, and these may differ."


def power_compared(subjects: Sequence[Subject]) -> list[b.Section]:
    """Draw each model's accuracy ratio by cohort, if at least two have been backtested."""
    if not (series := _series(subjects)):
        return []
    traces = [f.line(name, rows["cohort"], rows["accuracy_ratio"]) for name, rows in series.items()]
    figure = f.figure(traces, x=f.month_axis("cohort"), y=f.axis(ACCURACY_RATIO))
    rows = _pooled(subjects, "accuracy_ratio")
    rows.loc[rows["status"] == "not_evaluated", ["value", "low", "high"]] = None
    judged = rows.dropna(subset="value").sort_values("value", ascending=False)
    ratios = "; ".join(f"{row.scorer} {decimal(row.value)}" for row in judged.itertuples())
    said = f"Accuracy ratios: {ratios}." if ratios else "No model has enough defaults to judge its accuracy ratio."
    columns = [b.status("status"), b.text("scorer", "model"), b.number("value", ACCURACY_RATIO), b.number("low")]
    columns += [b.number("high"), b.count("n", "observations"), b.count("defaults"), b.text("cohorts")]
    note = "A model's own section has the paired tests, on the firms that two models share."
    chart = b.Chart(figure, "Each model's accuracy ratio at twelve months, cohort by cohort.")
    return [b.Section(_TITLE, f"{said} {_OWN_FIRMS}", [chart, b.Table(_POOLED, rows, columns, note)])]


def calibration_compared(subjects: Sequence[Subject]) -> list[b.Section]:
    """Draw each model's mean PD and the default rate that followed, if at least two have been backtested."""
    if not (series := _series(subjects)):
        return []
    traces = []
    for colour, (name, rows) in zip(cycle(f.COLOURS), series.items()):
        traces.append(f.line(name, rows["cohort"], rows["mean_pd"], colour=colour))
        traces.append(f.line("", rows["cohort"], rows["rate"], colour=colour, dash="dot"))
    figure = f.figure(traces, x=f.month_axis("cohort"), y=f.percent_axis("PD, and default rate in the next year"))
    chart = b.Chart(figure, "Solid lines are each model's mean PD, and dotted ones the default rate of its firms.")
    columns = [b.status("status"), b.text("scorer", "model"), b.sentence("message", "finding")]
    said = f"Each model's mean PD stands beside the default rate that followed. {_OWN_FIRMS}"
    return [b.Section(_TITLE, said, [chart, b.Table(_POOLED, _pooled(subjects, "level"), columns)])]


def _series(subjects: Sequence[Subject]) -> dict[str, pd.DataFrame]:
    series = {one.name: rows for one in subjects if one.has_rows and len(rows := one.segment("all"))}
    return series if len(series) > 1 else {}


def _pooled(subjects: Sequence[Subject], test: str) -> pd.DataFrame:
    return finding_rows(row for one in subjects if (row := whole(one.findings, test)))
