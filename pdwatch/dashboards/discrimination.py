"""Draws discriminatory power: whether the PDs rank the firms that default above those that survive."""

import numpy as np
import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import WHEN_BACKTESTED, finding_rows, findings_table, on_page, pick, whole
from pdwatch.dashboards.formats import amount, decimal, subject_name, words
from pdwatch.dashboards.subject import Subject
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination_findings import RANKING_COLUMNS
from pdwatch.validation.early_warning import once_per_defaulter
from pdwatch.validation.findings import SEVERITY, Row
from pdwatch.validation.sample_figures import cap_curves

ACCURACY_RATIO = "accuracy ratio (Gini)"
_METHOD = (
    "The accuracy ratio, or Gini coefficient, is 2·AUC − 1: 1 for a perfect ranking and 0 for a random one. One "
    "default sits in twelve monthly cohorts, so pooled intervals (95%) and paired tests are clustered by obligor. "
    "Drift is the change in the ratio less the change that the PDs themselves imply for the defaults that occurred. "
    "Segments' p-values are corrected for their number by Holm's method."
)
_SAMPLE = [b.count("n", "observations"), b.count("defaults"), b.status("status")]


def with_auc(rows: pd.DataFrame, ratio: str, name: str = "auc") -> pd.DataFrame:
    """Add the area under the ROC curve that goes with a column of accuracy ratios."""
    return rows.assign(**{name: (rows.reindex(columns=[ratio])[ratio].astype(float) + 1) / 2})


def discrimination_section(
    subject: Subject, floor: float, history: pd.DataFrame | None = None, *more: b.Block
) -> b.Section:
    """Draw the accuracy ratio over time, against benchmarks and by segment.

    `history` has the pooled findings of earlier months. Without it, each cohort is drawn with its own interval.
    """
    findings, title = subject.findings, subject.titled("Discriminatory power")
    main = [row for test in ("accuracy_ratio", "accuracy_drift") if (row := whole(findings, test))]
    comparisons, ratios = pick(findings, "accuracy_comparison"), pick(findings, "accuracy_ratio", horizon=YEAR)
    cuts = [row for row in ratios if row["segment_by"] not in ("all", "default_type")]
    rest = [row for row in on_page(findings, "power") if row not in (*main, *comparisons, *cuts)]
    others = findings_table(subject.titled("Other horizons and tests"), rest, models=False)
    if not subject.has_rows or not main:
        why = main[0]["message"] if main else "No cohort is mature yet."
        return b.Section(title, f"{why} {WHEN_BACKTESTED}", [others], "not_evaluated")
    drift = [f"Drift is {words(row['status'])}. {row['message']}" for row in main[1:]]
    blocks: list[b.Block] = [_tiles(subject, main[0]), *drift]
    blocks += [_over_time(subject, history, main[-1]["expected"])]
    if subject.size["defaults"]:
        blocks.append(_cap(subject))
    benchmarks = benchmarks_table(subject.titled("Against benchmarks and challengers"), comparisons)
    blocks += [*more, others, benchmarks, *_segments(subject, cuts, floor)]
    status = max((row["status"] for row in main), key=SEVERITY.__getitem__)
    return b.Section(title, subject.standing + main[0]["message"], blocks, status, _METHOD)


def _tiles(subject: Subject, finding: Row) -> b.Tiles:
    """Give the ratio only where there were enough defaults to judge it."""
    ratio = np.nan if finding["status"] == "not_evaluated" else finding["value"]
    figures = {ACCURACY_RATIO: decimal(ratio), "AUC": decimal((ratio + 1) / 2)}
    obligors = subject.size["obligors"]
    counts = {"observations": finding["n"], "distinct obligors": obligors, "defaults": finding["defaults"]}
    return b.Tiles(figures | {name: amount(count) for name, count in counts.items()})


def _over_time(subject: Subject, history: pd.DataFrame | None, baseline: float | None) -> b.Chart:
    series = subject.segment("all").reindex(columns=["cohort", "accuracy_ratio", "accuracy_low", "accuracy_high"])
    if history is not None and len(history):
        months = history["cohort_to"]
        traces = f.band("95% interval", months, history["low"], history["high"])
        traces.append(f.line("twelve cohorts pooled", months, history["value"], colour=f.BLUE))
        traces.append(f.dots("one cohort", series["cohort"], series["accuracy_ratio"], color=f.GREY, size=4))
    else:
        months = series["cohort"]
        traces = f.band("95% interval", months, series["accuracy_low"], series["accuracy_high"])
        traces.append(f.line("each cohort", months, series["accuracy_ratio"], colour=f.BLUE))
    if baseline is not None and len(months):
        traces.append(f.line("baseline", [months.min(), months.max()], [baseline] * 2, colour=f.ORANGE, dash="dash"))
    lowest = min(0.0, float(np.nan_to_num(series["accuracy_ratio"].astype(float).min()))) - 0.05
    figure = f.figure(traces, x=f.month_axis("cohort"), y=f.axis(ACCURACY_RATIO, range=[lowest, 1.02]))
    return b.Chart(figure, f"The accuracy ratio at twelve months, over {len(series)} cohorts.", half=True)


def _cap(subject: Subject) -> b.Chart:
    curves = subject.figures("curves", lambda: cap_curves(subject.mature, subject.findings))
    return curves_chart(
        {RANKING_COLUMNS.get(name, subject.name): points for name, points in curves.items()},
        f"Cumulative accuracy profiles (CAP), on {subject.sample}.",
    )


def curves_chart(curves: dict[str, tuple[np.ndarray, np.ndarray]], caption: str) -> b.Chart:
    """Draw named CAP curves beside the diagonal of a random ranking."""
    traces = [f.line(name, *points) | {"mode": "lines"} for name, points in curves.items()]
    traces.append(f.line("", [0, 1], [0, 1], colour=f.GREY, dash="dot"))
    x, y = f.percent_axis("riskiest share of obligors"), f.percent_axis("share of defaults")
    return b.Chart(f.figure(traces, x=x, y=y), caption, half=True)


def defaulter_curves(cohorts: Cohorts, defaulters: np.ndarray) -> list[b.Block]:
    """Draw CAP curves that count each defaulter once, shortly before its default and long before it."""
    curves = {}
    for name, long_run in (("3 to 24 months before", False), ("36 to 60 months before", True)):
        if curve := once_per_defaulter(cohorts, defaulters, long_run=long_run):
            step = max(1, len(curve.rows) // 300)
            kept = np.unique(np.append(np.arange(0, len(curve.rows), step), len(curve.rows) - 1))
            label = f"{name}: {curve.accuracy:.2f} on {len(curve.rows) - 2:,} defaults"
            curves[label] = curve.rows[kept], curve.defaults[kept]
    caption = "Each defaulter once, by its percentile within its calendar year, with the curve's accuracy ratio."
    return [curves_chart(curves, caption)] if curves else []


def benchmarks_table(title: str, comparisons: list[Row]) -> b.Table:
    """Tabulate paired comparisons of a model's accuracy ratio with other rankings'."""
    rows = finding_rows(comparisons)
    if len(rows):
        rows["own"] = rows["value"].astype(float) + rows["expected"].astype(float)
        rows = with_auc(with_auc(rows, "own"), "expected", "other_auc")
    columns = [b.Column("subject", "compared with", subject_name, "text"), b.number("own", ACCURACY_RATIO)]
    columns += [b.number("auc", "AUC"), b.number("expected", "its ratio"), b.number("other_auc", "its AUC")]
    columns += [
        b.number("value", "difference"),
        b.number("low"),
        b.number("high"),
        b.p_value("p_value", "p-value"),
        *_SAMPLE,
    ]
    note = "Paired, on the observations that have both scores. Only Altman's Z'' and the naive score set a status."
    return b.Table(title, rows, columns, note)


def _segments(subject: Subject, cuts: list[Row], floor: float) -> list[b.Block]:
    columns = [b.words("segment_by", "cut"), b.text("segment"), b.number("value", ACCURACY_RATIO), b.number("low")]
    columns += [b.number("high"), b.number("auc", "AUC"), *_SAMPLE]
    table = b.Table(subject.titled("By segment"), with_auc(finding_rows(cuts), "value"), columns, folded=True)
    if not (tested := [row for row in cuts if row["status"] != "not_evaluated"][:60]):
        return [table]
    names = [f"{row['segment_by']}: {row['segment']} ({row['defaults']:,})" for row in tested]
    values, lows, highs = ([row[name] for row in tested] for name in ("value", "low", "high"))
    figure = f.intervals(names, values, lows, highs, f.axis(ACCURACY_RATIO), floor)
    return [b.Chart(figure, "The segments with enough defaults (in brackets), against the policy's floor."), table]
