"""The sections of the page from which an approver decides."""

from datetime import date

import numpy as np
import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.discrimination import ACCURACY_RATIO, benchmarks_table, curves_chart, with_auc
from pdwatch.dashboards.formats import money, months, percent
from pdwatch.dashboards.migration import grades_chart
from pdwatch.models.ratings import Scale
from pdwatch.months import numbered_month
from pdwatch.registry.documents import Model
from pdwatch.registry.versions import Version
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination import cap_curve
from pdwatch.validation.findings import as_rows
from pdwatch.validation.gates import Gate, PooledBacktest


def decision(
    version: Version, gates: list[Gate], loosened: list[str], about: dict[str, str], model: Model, remarks: list[str]
) -> b.Section:
    unpassed = [gate.gate for gate in gates if gate.status != "passed"]
    said = "It passes the gates that the settings leave." if loosened else f"It passes all {len(gates)} gates."
    if unpassed:
        said = f"It has not passed {len(unpassed)} of {len(gates)} gates ({'; '.join(unpassed)}), "
        said += "so approving it is an override."
    if loosened:
        said += f" The settings ask less of it than usual: {' '.join(loosened)}"
    margin = "None."
    if model.margin:
        margin = f"PDs are {model.margin:.0%} above the estimate. The tests are of the estimate."
    override = " --override" if unpassed else ""
    command = f"pdwatch approve {version.model} {version.version} --by NAME --reason TEXT{override}"
    facts = about | {"Margin": margin, "To approve": command}
    table = b.Table(
        "Gates",
        pd.DataFrame(map(vars, gates)),
        [b.status("status"), b.text("gate"), b.sentence("seen", "what was seen")],
    )
    notes = b.Table("Worth knowing", pd.DataFrame({"note": [*remarks, *model.notes]}), [b.sentence("note", "")])
    return b.Section("Decision", said, [table, b.Facts("", facts), notes], "failed" if unpassed else "passed")


def side_by_side(results: dict[str, PooledBacktest], basis: str) -> b.Section:
    """Show the challenger's fits and the champion on the same cohorts."""
    if not results:
        return b.Section("Side by side", basis)
    cohorts = {name: found.cohorts for name, found in results.items()}
    rows = [
        {"name": name + (" (in sample)" if found.accuracy.in_sample else ""), **vars(found.accuracy)}
        | {"level": found.calibration.status, "mean_pd": found.calibration.expected, "rate": found.calibration.value}
        for name, found in results.items()
    ]
    comparisons = [one for found in results.values() for one in found.comparisons]
    columns = [
        b.text("name", ""),
        b.number("value", ACCURACY_RATIO),
        b.number("low"),
        b.number("high"),
        b.number("auc", "AUC"),
    ]
    columns += [
        b.percent("mean_pd", "mean PD"),
        b.percent("rate", "realised"),
        b.status("level", "calibration"),
        b.count("n", "observations"),
        b.count("defaults"),
    ]
    first = next(iter(cohorts.values()))
    span = months(numbered_month(first.months[0]), numbered_month(first.months[-1]))
    sample = f"{len(first):,} observations and {first.events(YEAR):,} defaults"
    days = [numbered_month(month) for month in first.months]
    traces = [
        f.line(name, map(numbered_month, own.months), [cohort["pd_1y"].mean() for _, cohort in own.cohorts()])
        for name, own in cohorts.items()
    ]
    traces.append(
        f.line("realised", days, [cohort.defaulted(YEAR).mean() for _, cohort in first.cohorts()], colour="#222222")
    )
    levels = f.figure(traces, x=f.month_axis("cohort"), y=f.percent_axis("default rate in the next year"))
    curves = {name: cap_curve(own["risk"], own.defaulted(YEAR)) for name, own in cohorts.items() if own.events(YEAR)}
    points = {name: (curve.rows, curve.defaults) for name, curve in curves.items()}
    blocks: list[b.Block] = [
        b.Table("On the same cohorts", with_auc(pd.DataFrame(rows), "value"), columns),
        *([curves_chart(points, f"CAP curves, on {sample}.")] if points else []),
        b.Chart(levels, f"Mean PDs against the realised rate, on {sample}.", half=True),
        benchmarks_table("The out-of-time fit against the champion and the benchmarks", as_rows(comparisons)),
    ]
    return b.Section("Side by side", f"On the latest mature cohorts, {span}. {basis}", blocks)


def long_run(rates: dict[str, pd.DataFrame]) -> b.Section:
    """Show each year's default rate beside each fit's mean PD. The candidate's table comes first."""
    rates = {name: table for name, table in rates.items() if len(table)}
    if not rates:
        return b.Section("The long run", "No outcome is mature, so there is no long-run rate.")
    own = next(iter(rates.values()))
    years, total = own[own["year"] != "all"], own[own["year"] == "all"].iloc[0]
    means = ", and ".join(f"{percent(table['mean_pd'].iloc[-1])} for {name}" for name, table in rates.items())
    said = f"Over {len(years)} years {percent(total['rate'])} defaulted a year. The mean PD is {means}."
    traces = [f.bars("realised", years["year"], years["rate"], marker={"color": f.PALE})]
    traces += [
        f.line(name, table["year"].iloc[:-1], table["mean_pd"].iloc[:-1], colour=colour)
        for (name, table), colour in zip(rates.items(), (f.BLUE, f.ORANGE), strict=False)
    ]
    figure = f.figure(traces, x=f.names_axis("year"), y=f.percent_axis("default rate in the next year"), height=280)
    caption = f"On {total['rows']:,} rows and {total['defaults']:,} defaults, "
    caption += "in sample, with no cycle adjustment and no margin."
    return b.Section(
        "The long run", f"{said} One bad year is no reason to leave the long-run rate.", [b.Chart(figure, caption)]
    )


def effect(as_of: date, portfolios: pd.DataFrame, firms: pd.DataFrame, movers: pd.DataFrame, scale: Scale) -> b.Section:
    """Show the effect on the book. Columns that end in `_after` are with the candidate in force."""
    title, moved = "Effect on the book", firms["notch_after"] - firms["notch"]
    if firms.empty:
        return b.Section(title, f"No firm has a PD in {as_of:%Y-%m}, with the candidate or without.")
    changed = int((firms["pd_1y_after"].fillna(-1) != firms["pd_1y"].fillna(-1)).sum())
    said = f"In {as_of:%Y-%m} it would change the booked PD of {changed:,} of {len(firms):,} firms"
    said += f": {(moved > 0).sum():,} get a worse grade and {(moved < 0).sum():,} a better one."
    before, after = (portfolios[name].sum(min_count=1) for name in ("expected_loss", "expected_loss_after"))
    said += "" if pd.isna(before + after) else f" Expected loss goes from {money(before)} to {money(after)}."
    columns = [b.text("portfolio"), b.count("firms"), b.percent("pd_1y", "PD now"), b.percent("pd_1y_after", "with it")]
    columns += [b.percent("margin_1y_after", "of which margin"), b.count("expected_loss", "expected loss now")]
    columns += [
        b.count("expected_loss_after", "with it"),
        b.count("unscored_firms", "unscored now"),
        b.count("unscored_firms_after", "with it"),
    ]
    counts = {
        name: np.bincount(firms[column].dropna().astype(int), minlength=len(scale.names))
        for name, column in (("now", "notch"), ("with the candidate", "notch_after"))
    }
    biggest = [
        b.firm("firm_id", "firm"),
        b.phrase("name"),
        b.percent("pd_1y", "PD now"),
        b.percent("pd_1y_after", "with it"),
        b.money("ead", "exposure"),
    ]
    blocks: list[b.Block] = [
        b.Table("Portfolios", portfolios, columns),
        grades_chart(scale.names, counts, f"The grades of {len(firms):,} firms."),
        b.Table("Biggest movers", movers, biggest, "By change in PD times exposure."),
    ]
    return b.Section(title, said, blocks)


def refit(
    out_of_time: Cohorts | None, final: Cohorts | None, fits: list[Model], model: Model, scale: Scale
) -> b.Section:
    """Show how the final `model` differs from the out-of-time `fits`, on which the ranking was judged."""
    title = "Final model against out-of-time fit"
    if out_of_time is None or final is None:
        return b.Section(title, "There is no out-of-time fit to compare the final model with.")
    matched = {name: final.matched(out_of_time, out_of_time[name]) for name in ("pd_1y", "pd_5y")}
    both = pd.DataFrame(matched).dropna(subset="pd_1y")
    own = final.where(both.index.to_numpy())
    near = np.abs(scale.notches(own["pd_1y"], own["pd_5y"]) - scale.notches(both["pd_1y"], both["pd_5y"])) <= 1
    agreement = both["pd_1y"].corr(pd.Series(own["pd_1y"], both.index), method="spearman")
    said = (
        f"The final model was then fitted on all the data. On the same {len(own):,} observations its mean PD is "
        f"{percent(own['pd_1y'].mean())} against the out-of-time fit's {percent(both['pd_1y'].mean())}, their rank "
        f"correlation is {agreement:.2f}, and {near.mean():.0%} of grades are within a notch."
    )
    weights = pd.DataFrame([fit.variable_weights for fit in (model, *fits)], dtype=float).fillna(0)
    table = pd.DataFrame({"final": weights.iloc[0], "earlier": weights.iloc[1:].mean()}).query("final + earlier > 0")
    rows = table.sort_values("final", ascending=False).reset_index(names="variable")
    columns = [b.words("variable"), b.percent("earlier", "out-of-time fit"), b.percent("final", "final model")]
    return b.Section(title, said, [b.Table("Weights at one year", rows, columns)])
