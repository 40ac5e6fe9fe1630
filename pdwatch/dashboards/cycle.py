"""Draws the Cycle page: where each sector stands in the credit cycle, and the book under stress."""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import pick
from pdwatch.dashboards.formats import percent, scorer
from pdwatch.dashboards.view import View
from pdwatch.data.selected_history import ALL_LISTED_FIRMS, factor_history, firms_ever_selected, macro_history
from pdwatch.models.modes import CYCLE_ADJUSTED, UNADJUSTED
from pdwatch.validation.findings import Row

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
    b.percent("pd_1y", "PD"),
    b.percent("stressed_pd_1y", "stressed PD"),
    b.count("expected_loss"),
    b.count("stressed_loss", "stressed loss"),
    b.count("unstressed_firms", "firms not stressed"),
]


def cycle(view: View) -> list[b.Section]:
    factors = factor_history(view.selection)
    [finding] = pick(view.findings, "factor")
    if factors.empty:
        return [b.Section(_QUESTION, finding["message"], status=finding["status"])]
    now = factors[factors["as_of"] == pd.Timestamp(view.selection.as_of)].sort_values("z")
    said = finding["message"]
    if len(sectors := now[now["sector"] != ALL_LISTED_FIRMS]):
        weakest, strongest = sectors.iloc[0], sectors.iloc[-1]
        ends = f"The cycle index is {weakest['z']:z.1f} in {weakest['name']}"
        if len(sectors) > 1:
            ends += f", the weakest sector, and {strongest['z']:z.1f} in {strongest['name']}, the strongest"
        said = f"{ends}. {said}"
    if now["flags"].str.contains("short_history").any():
        said += " With under five years of prices, the index can't yet say where the cycle stands."
    names = f.names_axis(categoryorder="category descending", dtick=1)
    heat = f.heat_map(factors["as_of"], factors["name"], factors["z"], "index", 2.5)
    figure = f.figure([heat], x=f.month_axis(), y=names, height=90 + 22 * max(3, factors["name"].nunique()))
    columns = [b.text("name", "sector"), b.count("firms", "listed firms")]
    columns += [b.number("factor", "factor"), b.number("z", "cycle index"), b.words("flags")]
    blocks: list[b.Block] = [
        b.Chart(figure, f"The cycle index over {factors['as_of'].nunique()} months. Red is weak.", wide=True),
        _beside_defaults(view, factors),
        *_modes(view),
        *_macro(view, factors["as_of"].min()),
        b.Table("This month's factors", now, columns),
    ]
    return [b.Section(_QUESTION, said, blocks, finding["status"], _METHOD)]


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
    caption = "The cycle index. Load defaults to see them beside it."
    if len(counts):
        caption = f"The cycle index beside {counts.sum():,.0f} defaults."
    return b.Chart(figure, caption, half=True)


def _modes(view: View) -> list[b.Block]:
    means = view.coverage[view.coverage["mode"].isin(UNADJUSTED + CYCLE_ADJUSTED)]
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
    return [b.Chart(figure, caption, half=True)]


def _macro(view: View, first: pd.Timestamp) -> list[b.Block]:
    series = macro_history(view.selection, first.date())
    charts: list[b.Block] = []
    for name, rows in list(series.groupby("series"))[:6]:
        axis = f.percent_axis("rate a year") if name == "risk_free" else f.axis("value")
        figure = f.figure(
            [f.line("", rows["month"], rows["value"], colour=f.GREY)], x=f.month_axis(), y=axis, height=170
        )
        charts.append(b.Chart(figure, f"The series {name}, in {len(rows)} months.", half=True))
    return charts


def stress_section(view: View, scenario: str, portfolios: list[Row], sectors: list[Row]) -> b.Section:
    """Tabulate the PD and expected loss of each portfolio and sector under one scenario."""
    books = [row for row in portfolios if view.selection.portfolio in (None, row["portfolio"])]
    moves = "; ".join(
        f"{row['portfolio']} from {percent(row['pd_1y'])} to {percent(row['stressed_pd_1y'])}" for row in books[:4]
    )
    blocks = [
        b.Table("Stress by portfolio", pd.DataFrame(books), [b.text("portfolio"), *_STRESS_COLUMNS]),
        b.Table("Stress by sector", pd.DataFrame(sectors), [b.text("sector"), *_STRESS_COLUMNS], folded=True),
    ]
    method = "`pdwatch stress` takes other scenarios. Shadow and outside PDs are not stressed."
    said = f"With {scenario}, the PD moves: {moves}." if books else "No firm has a PD."
    return b.Section("Under stress", said, blocks, method=method)
