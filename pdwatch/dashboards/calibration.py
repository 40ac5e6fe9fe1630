"""Draws calibration: whether the PDs match the default rates that followed."""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.discrimination import ACCURACY_RATIO, with_auc
from pdwatch.dashboards.findings import WHEN_BACKTESTED, findings_table, on_page, whole
from pdwatch.dashboards.subject import Subject
from pdwatch.validation.cohorts import YEAR
from pdwatch.validation.plan import tested_rows
from pdwatch.validation.policy import Policy
from pdwatch.validation.sample_figures import groups_by_pd
from pdwatch.wording import counted

_PD_AND_RATE = [b.percent("mean_pd", "mean PD"), b.percent("rate", "default rate")]
_RATES = [b.count("n", "observations"), b.count("defaults"), *_PD_AND_RATE]


def calibration_section(subject: Subject, policy: Policy) -> b.Section:
    """Draw the mean PD against the default rate: over time, and by size of PD."""
    title, main = subject.titled("Calibration"), whole(subject.findings, "level")
    detail = [row for row in on_page(subject.findings, "levels") if row is not main]
    detail = [row for row in detail if row["test"] != "relative_level"]  # it has a section of its own
    tests = findings_table(subject.titled("Calibration tests"), detail, models=False)
    groups = subject.figures("groups", lambda: groups_by_pd(tested_rows(subject.mature, YEAR, policy)))
    if not groups or not main:
        why = main["message"] if main else "No cohort is mature yet."
        return b.Section(title, f"{why} {WHEN_BACKTESTED}", [tests], "not_evaluated")
    pooled, latest = pd.DataFrame(groups["pooled"]), pd.DataFrame(groups["latest"])
    blocks: list[b.Block] = [
        _series(subject.segment("all"), "All firms"),
        _scatter(pooled, f"{counted(len(pooled), 'group')} by PD, with equal PDs kept together, on {subject.sample}."),
        *([_series(risky, "Speculative-grade firms")] if len(risky := subject.segment("speculative")) else []),
        tests,
        b.Table(subject.titled("In groups by PD"), pooled, [b.count("number", "group"), *_RATES], folded=True),
        b.Table(
            subject.titled("Last cohort in groups by PD"), latest, [b.count("number", "group"), *_RATES], folded=True
        ),
        _cohorts(subject),
    ]
    method = (
        f"Defaults move together, so their count is tested against a one-factor distribution with an asset correlation "
        f"of {policy.correlation:g}. The status is the worse of two tests: of the latest cohort, and of cohorts a year "
        "apart taken together. Tests that assume independent defaults are shown beside them. Any margin of "
        "conservatism is left out of the PDs."
    )
    return b.Section(title, subject.standing + main["message"], blocks, main["status"], method)


def _series(series: pd.DataFrame, whose: str) -> b.Chart:
    series = series.reindex(columns=["cohort", "firms", "low", "high", "median", "mean_pd", "rate"])
    months = series["cohort"]
    traces = [
        *f.band("10–90% band", months, series["low"], series["high"]),
        f.line("mean PD", months, series["mean_pd"], colour=f.BLUE),
        f.line("predicted median", months, series["median"], colour=f.BLUE, dash="dot"),
        f.line("default rate", months, series["rate"], colour=f.ORANGE),
    ]
    figure = f.figure(traces, x=f.month_axis("cohort"), y=f.percent_axis("default rate in the next year"))
    return b.Chart(
        figure, f"{whose}: {len(series)} cohorts of about {series['firms'].median():,.0f} obligors.", half=True
    )


def _scatter(groups: pd.DataFrame, caption: str) -> b.Chart:
    rates = pd.concat([groups["mean_pd"], groups["rate"]])
    positive = rates[rates > 0] if (rates > 0).any() else pd.Series([0.01])
    low, high = positive.min() / 3, min(1.0, positive.max() * 2)
    some, none = groups[groups["rate"] > 0], groups[groups["rate"] == 0]
    hover = [f"{defaults:,} defaults" for defaults in some["defaults"]]
    empty = none["mean_pd"].clip(lower=low)
    traces = [
        f.line("", [low, high], [low, high], colour=f.GREY, dash="dot"),
        f.dots("groups", some["mean_pd"].clip(lower=low), some["rate"], hover, color=f.BLUE),
        f.dots("no default", empty, [low] * len(none), color=f.ORANGE, symbol="triangle-down-open"),
    ]
    figure = f.figure(traces, x=f.percent_axis("mean PD", log=True), y=f.percent_axis("default rate", log=True))
    return b.Chart(figure, f"{caption} Above the line, PDs were too low.", half=True)


def _cohorts(subject: Subject) -> b.Table:
    columns = [b.month("cohort"), b.text("segment"), b.count("firms", "obligors"), b.count("defaults")]
    columns += [b.number("accuracy_ratio", ACCURACY_RATIO), b.number("auc", "AUC"), *_PD_AND_RATE]
    columns += [b.percent("low", "10% point"), b.percent("high", "90% point"), b.percent("percentile")]
    return b.Table(subject.titled("Each cohort"), with_auc(subject.series, "accuracy_ratio"), columns, folded=True)
