"""Draws the Cycle page: where each sector stands in the credit cycle, and the book under stress."""

import numpy as np
import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import as_evidence, pick
from pdwatch.dashboards.formats import money, percent, scorer
from pdwatch.dashboards.view import View
from pdwatch.data.selected_history import ALL_LISTED_FIRMS, factor_history, firms_ever_selected, macro_history
from pdwatch.models.modes import CYCLE_ADJUSTED, UNADJUSTED
from pdwatch.validation.findings import Row
from pdwatch.wording import counted

_QUESTION = "Where does each sector stand in the credit cycle?"
_METHOD = (
    "A sector's factor is the median distance to default of its listed firms. Its cycle index (z) is how far that "
    "stands from its own history, in standard deviations. An index below zero puts the cycle-adjusted (point-in-time) "
    "PD above the statement-only (through-the-cycle) PD. A sector with few listed firms leans on the others. "
    "An index flagged as supplied comes from the table factors, until listed firms give five years. Those made from "
    "industry returns use Kenneth French's data library, copyright Eugene F. Fama and Kenneth R. French."
)
_STRESS_COLUMNS = [
    b.count("firms"),
    b.count("ead", "exposure"),
    b.percent("pd_1y", "PD now"),
    b.percent("stressed_pd_1y", "PD in the recession"),
    b.count("expected_loss", "expected loss now"),
    b.count("stressed_loss", "expected loss in the recession"),
    b.count("unstressed_firms", "firms whose PD can't be stressed"),
]
_OF_SECTORS = ("model", "portfolio")
"""The filters that a sector's index ignores."""
STRESS = "Under stress"


def cycle(view: View) -> list[b.Section]:
    factors = factor_history(view.selection)
    [finding] = pick(view.findings, "factor")
    if factors.empty:
        section = b.Section(_QUESTION, finding["message"], status=finding["status"], ignores=b.MODEL + b.FIRMS)
        return [as_evidence(section, [finding])]
    now = factors[factors["as_of"] == pd.Timestamp(view.selection.as_of)].sort_values("z")
    said = "For the whole book: " * bool(view.selection.sector) + finding["message"]
    if len(sectors := now[now["sector"] != ALL_LISTED_FIRMS]):
        weakest, strongest = sectors.iloc[0], sectors.iloc[-1]
        ends = f"The cycle index is {weakest['z']:z.1f} in {weakest['name']}"
        if len(sectors) > 1:
            ends += f", the weakest sector, and {strongest['z']:z.1f} in {strongest['name']}, the strongest"
        said = f"{ends}. {said}"
    elif view.selection.sector:
        said = f"{view.selection.sector} has no cycle index of its own in this month. {said}"
    if now["flags"].str.contains("short_history").any():
        said += " With under five years of prices, the index can't yet say where the cycle stands."
    order = factors.assign(is_sector=factors["sector"] != ALL_LISTED_FIRMS).sort_values(["is_sector", "name"])["name"]
    names = f.names_axis(categoryorder="array", categoryarray=f.plain(order.unique())[::-1], dtick=1)
    heat = f.heat_map(factors["as_of"], factors["name"], factors["z"], "index", 2.5)
    figure = f.figure([heat], x=f.month_axis(), y=names, height=90 + 22 * max(3, factors["name"].nunique()))
    columns = [b.text("name", "sector"), b.count("firms", "listed firms")]
    columns += [b.number("factor", "factor"), b.number("z", "cycle index"), b.words("flags")]
    caption = f"The cycle index over {factors['as_of'].nunique()} months. Red is weak."
    blocks: list[b.Block] = [
        b.Chart(figure, caption, wide=True, ignores=_OF_SECTORS),
        _beside_defaults(view, factors),
        *_modes(view),
        *_macro(view, factors["as_of"].min()),
        b.Table("This month's factors", now, columns, ignores=_OF_SECTORS),
    ]
    return [as_evidence(b.Section(_QUESTION, said, blocks, finding["status"], _METHOD, _OF_SECTORS), [finding])]


def _beside_defaults(view: View, factors: pd.DataFrame) -> b.Chart:
    events = view.outcomes.events
    if view.selection.firm_filters:
        events = events[events["firm"].isin(firms_ever_selected(view.selection))]
    months = pd.DatetimeIndex(factors["as_of"].unique())
    counts = (events["date"] + pd.offsets.MonthEnd(0)).value_counts().reindex(months, fill_value=0)
    numbers = (months.year - 1970) * 12 + months.month - 1
    is_complete = (numbers > view.outcomes.since) & (numbers <= view.through)
    counts = counts.where(is_complete) if len(view.outcomes) else counts[:0]
    shown = factors[factors["sector"].isin([ALL_LISTED_FIRMS, view.selection.sector])]
    traces = [f.bars("defaults", counts.index, counts, marker={"color": f.PALE})]
    traces += [f.line(name, rows["as_of"], rows["z"]) | {"yaxis": "y2"} for name, rows in shown.groupby("name")]
    right = f.axis("cycle index", overlaying="y", side="right", showgrid=False, automargin=True, zeroline=False)
    figure = f.figure(traces, x=f.month_axis(), y=f.axis("defaults in the month"), yaxis2=right)
    caption = "The cycle index. No dated default was known when this month was published."
    if len(counts):
        caption = f"The cycle index beside {counted(int(counts.sum()), 'default')}"
        caption += " of firms that have been among those chosen." if view.selection.firm_filters else "."
    return b.Chart(figure, caption, half=True, ignores=b.MODEL)


def _modes(view: View) -> list[b.Block]:
    means = view.chosen_coverage[view.chosen_coverage["mode"].isin(UNADJUSTED + CYCLE_ADJUSTED)]
    if means.empty:
        return []
    traces = [
        f.line(scorer({"model": model, "version": None, "mode": mode}), rows["as_of"], rows["mean_pd"])
        for (model, mode), rows in means.groupby(["model", "mode"])
    ]
    figure = f.figure(traces, x=f.month_axis(), y=f.percent_axis("mean one-year PD"))
    caption = (
        "The statement-only (through-the-cycle) and cycle-adjusted (point-in-time) PD, "
        f"for the whole book of about {means['firms'].median():,.0f} firms."
    )
    return [b.Chart(figure, caption, half=True, ignores=b.FIRMS)]


def _macro(view: View, first: pd.Timestamp) -> list[b.Block]:
    series = macro_history(view.selection, view.inputs, first.date())
    charts: list[b.Block] = []
    for name, rows in list(series.groupby("series"))[:6]:
        axis = f.percent_axis("rate a year") if name == "risk_free" else f.axis("value")
        figure = f.figure(
            [f.line("", rows["month"], rows["value"], colour=f.GREY)], x=f.month_axis(), y=axis, height=170
        )
        charts.append(
            b.Chart(figure, f"The series {name}, over {len(rows)} months.", half=True, ignores=b.MODEL + b.FIRMS)
        )
    return charts


def stress_section(z: float, portfolios: list[Row], sectors: list[Row]) -> b.Section:
    """Tabulate the PD and expected loss of each portfolio and sector, with every sector's cycle index at z."""
    parts = pd.DataFrame(sectors).astype(dict.fromkeys(("ead", "expected_loss", "stressed_loss"), float))
    total = stress_total(parts)
    blocks = [
        b.Table(f"Stress by {by}", rows, [b.text(by), *_STRESS_COLUMNS], total=total | {by: "Total"})
        for by, rows in (("portfolio", pd.DataFrame(portfolios)), ("sector", parts))
    ]
    said = "No PD here follows the credit cycle, so a recession can't be applied to them."
    if (kept := total["unstressed_firms"]) < total["firms"]:
        said = f"In a deep recession, the one-year PD would go from {percent(total['pd_1y'])} to "
        said += percent(total["stressed_pd_1y"])
        if total["expected_loss"] > 0:
            said += f", and the expected loss from {money(total['expected_loss'])} to {money(total['stressed_loss'])}"
            rise = (parts["stressed_loss"] - parts["expected_loss"]).set_axis(parts["sector"])
            said += f". It would rise most in {rise.idxmax()}" if len(rise) > 1 and rise.max() > 0 else ""
        said += f". This leaves the PD of {counted(kept, 'firm')} as it is." if kept else "."
    method = (
        f"The recession sets every sector's cycle index to {z:g}, which is {-z:g} standard deviations below its "
        "average, for a year. Shadow, outside and carried PDs are not stressed, nor those without a cycle index. Firms "
        "in default or without a PD are left out, and a firm in several portfolios counts once in the total. "
        "`pdwatch stress` takes other scenarios."
    )
    return b.Section(STRESS, said, blocks, method=method)


def stress_total(sectors: pd.DataFrame) -> Row:
    """Add up the sectors, since each firm is in only one."""
    amounts = ("firms", "unstressed_firms", "ead", "expected_loss", "stressed_loss")
    total: Row = {name: sectors[name].sum(min_count=1) for name in amounts}
    weights = sectors["ead"].fillna(0) if total["ead"] > 0 else sectors["firms"]
    return total | {name: np.average(sectors[name], weights=weights) for name in ("pd_1y", "stressed_pd_1y")}
