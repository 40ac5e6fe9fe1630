"""The development report."""

import pandas as pd

from pdwatch.dashboards import blocks, figures
from pdwatch.dashboards.blocks import Block, Chart, Section, Table, count, percent, ratio, text, words
from pdwatch.dashboards.discrimination import ACCURACY_RATIO, with_auc
from pdwatch.dashboards.model_card import model_card
from pdwatch.validation.benchmarks import BENCHMARKS
from pdwatch.validation.development import Development

_BASES = {"in_sample": "in sample (flatters)", "folds": "left-out firms", "walk_forward": "walking forward"}
_ROWS = count("n", "observations")
_SIZE = (_ROWS, count("defaults"))
_AR = (ratio("value", ACCURACY_RATIO), ratio("low", "95% from"), ratio("high", "to"), ratio("auc", "AUC"))
_HORIZON, _BASIS = count("years", "horizon, years"), text("basis", "tested")
_PAIR = (text("benchmark", "benchmark"), ratio("first", "model"), ratio("second", "benchmark's"))


def development_sections(development: Development) -> list[Section]:
    ranking = _notches if development.model.fitted_on_ratings else _discrimination
    model = Section(
        "The model", "What was fitted, and what to know before relying on it.", model_card(development.model)
    )
    sections = (ranking(development), model, _calibration(development), _variables(development), _sample(development))
    return [section for section in sections if section]


def _named(development: Development, name: str) -> pd.DataFrame:
    return development.table(name).replace(
        {"basis": _BASES, "benchmark": BENCHMARKS | {"statement_model": "statement-only PD"}}
    )


def _discrimination(development: Development) -> Section:
    accuracy, benchmarks = _named(development, "accuracy"), _named(development, "benchmarks")
    said = [
        f"{line.basis.capitalize()}: a one-year accuracy ratio of {line.value:.2f}, on {line.defaults:,} defaults."
        for line in accuracy.itertuples()
        if line.years == 1 and line.basis != _BASES["in_sample"]
    ] or ["There are too few defaults to test out of sample, so every figure is in sample."]
    for line in benchmarks.itertuples():
        if line.years == 1 and line.basis == _BASES["folds"]:
            side = "beats" if line.difference > 0 else "trails"
            verdict = side if line.p_value < 0.05 else "can't be told from"
            said.append(
                f"On left-out firms it {verdict} {line.benchmark} ({line.first:.2f} against {line.second:.2f})."
            )
        elif line.basis != _BASES["in_sample"] and line.difference < 0 and line.p_value < 0.05:
            said.append(f"Its {line.years}-year PD trails {line.benchmark} ({line.basis}, by {-line.difference:.2f}).")
    if development.failed_folds:
        said.append(f"{development.failed_folds} of the five folds could not be fitted.")
    gain = (ratio("difference", "gain in accuracy ratio"), blocks.p_value("p_value", "p-value"))
    cut = (_HORIZON, text("by"), text("segment"), *_AR, percent("mean_pd", "mean PD"), percent("rate"), *_SIZE)
    gains = [_HORIZON, words("source"), *gain, blocks.number("log_likelihood", "in log-likelihood"), *_SIZE]
    fifths = "On left-out firms. Sizes are fifths by total assets, 1 being the smallest."
    tables = [
        Table("Accuracy ratios", with_auc(accuracy, "value"), [_HORIZON, _BASIS, *_AR, *_SIZE]),
        Table(
            "Against the benchmarks",
            benchmarks,
            [_HORIZON, _BASIS, *_PAIR, *gain, *_SIZE],
            "On the rows that have both.",
        ),
        Table("Gain from sectors and the cycle", development.table("gains"), gains, "On left-out firms."),
        Table("By sector, size and year", with_auc(development.table("segments"), "value"), cut, fifths, folded=True),
    ]
    method = (
        "Five folds keep each firm whole. Walking forward, each year is scored by a fit on what was known before it. "
        "Both refit the selection and the transforms. Errors are clustered by firm."
    )
    return Section("Discriminatory power", " ".join(said), tables, method=method)


def _notches(development: Development) -> Section:
    notches = _named(development, "notches")
    line = notches.iloc[min(1, len(notches) - 1)]
    answer = (
        f"{line.basis.capitalize()}: {line.within_1:.0%} of {line.n:,} statements of {line.firms:,} firms are within "
        f"one notch of their rating, and {line.within_2:.0%} within two. The ROC area is {line.roc:.2f}."
    )
    shares = [percent(f"within_{notch}") for notch in range(4)]
    tables = [
        Table("Notches", notches, [_BASIS, *shares, ratio("roc", "ROC area"), _ROWS, count("firms")]),
        Table("ROC areas beside the benchmarks", _named(development, "rocs"), [_BASIS, *_PAIR, _ROWS]),
        Table(
            "Accuracy ratios on defaults",
            with_auc(_named(development, "accuracy"), "value"),
            [_HORIZON, _BASIS, *_AR, *_SIZE],
        ),
    ]
    return Section("Does it match the agencies?", answer, tables)


def _calibration(development: Development) -> Section:
    calibration, ratings = development.table("calibration"), development.table("ratings")
    said: list[str] = []
    shown: list[Block] = []
    for years, groups in calibration.groupby("years") if len(calibration) else ():
        rows = groups["n"].sum()
        mean, rate = ((groups[name] * groups["n"]).sum() / rows for name in ("mean_pd", "rate"))
        said.append(f"On left-out firms the mean {years}-year PD is {mean:.2%}, and {rate:.2%} defaulted.")
        place = groups["segment"].astype(int)
        traces = [figures.line("mean PD", place, groups["mean_pd"]), figures.dots("observed", place, groups["rate"])]
        drawn = figures.figure(traces, x=figures.axis("twentieth, by PD"), y=figures.percent_axis(f"{years}-year rate"))
        shown.append(Chart(drawn, f"Calibration on {rows:,} rows of left-out firms.", half=True))
    bars = [figures.bars("", ratings["rating"], ratings["share"])]
    drawn = figures.figure(bars, x=figures.names_axis("implied rating"), y=figures.percent_axis("share of rows"))
    shown.append(Chart(drawn, f"The spread of ratings over {ratings['rows'].sum():,} rows, in sample."))
    means = [percent("mean_pd", "market PD"), percent("statement_pd", "statement-only PD"), percent("rate"), _ROWS]
    shown.append(
        Table("Beside the statement model", development.table("both_models"), [text("by"), text("segment"), *means])
    )
    if said:
        said.append("The overall level is set by the fit, so judge it by whether the groups lie on the line.")
    return Section("Calibration", " ".join(said) or "There are too few defaults to test the calibration.", shown)


def _variables(development: Development) -> Section | None:
    vifs, matrix = development.table("vifs"), development.table("correlations")
    if vifs.empty:
        return None
    transforms, paths = development.table("transforms"), development.table("paths")
    shown: list[Block] = []
    for name, groups in transforms.groupby("variable", sort=False) if len(transforms) else ():
        at = groups["percentile"]
        traces = [figures.line("transform", at, groups["fit"]), figures.dots("observed", at, groups["rate"])]
        x, y = figures.axis(f"percentile of {name}"), figures.percent_axis("one-year default rate")
        caption = (
            f"{name}: {groups['rows'].sum():,} rows, {groups['defaults'].sum():,.0f} followed by default, in sample."
        )
        shown.append(Chart(figures.figure(traces, x=x, y=y, height=240), caption, half=True))
    rows = development.metrics["rows"]
    cells = matrix.stack()
    heat = figures.heat_map(cells.index.get_level_values(0), cells.index.get_level_values(1), cells, "", 1)
    drawn = figures.figure([heat], x=figures.names_axis(), y=figures.names_axis(autorange="reversed"), height=460)
    shown.append(Chart(drawn, f"Spearman correlations on {rows:,.0f} rows, in sample."))
    shown.append(
        Table("Variance inflation", vifs, [text("variable"), blocks.number("vif", "VIF"), blocks.status("status")])
    )
    if len(paths):
        wide = paths.pivot_table(index="year", columns="variable", values="weight", fill_value=0.0)
        lines = [
            figures.line(name, wide.index, wide[name], dash=("solid", "dash", "dot")[place // len(figures.COLOURS) % 3])
            for place, name in enumerate(wide.mean().sort_values(ascending=False).index)
        ]
        x, y = figures.axis("fitted at the end of", dtick=1), figures.percent_axis("weight")
        caption = f"Weights in {len(wide)} yearly refits on up to {rows:,.0f} rows. Zero means left out."
        shown.append(Chart(figures.figure(lines, x=x, y=y, height=460), caption))
    worst = vifs.loc[vifs["vif"].idxmax()]
    answer = f"The largest variance inflation factor is {worst.vif:.1f}, for {worst.variable}. Amber is 4, and red 10."
    return Section("The variables", answer, shown, status=worst.status)


def _sample(development: Development) -> Section:
    years, excluded = development.table("sample"), development.table("excluded")
    left_out = excluded["rows"].sum() if len(excluded) else 0
    answer = f"{years['rows'].sum():,} rows known by {development.cutoff:%Y-%m} were used, and {left_out:,} left out."
    defaults = [] if development.model.fitted_on_ratings else [count("defaults", "defaults within a year")]
    tables = [
        Table("Rows by the year they became known", years, [text("year"), count("rows"), count("firms"), *defaults]),
        Table("Rows left out", excluded, [text("reason"), count("rows")], "Each under the first reason that applies."),
    ]
    return Section("The sample", answer, tables)
