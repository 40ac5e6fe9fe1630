"""Where does each sector stand?"""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import pick
from pdwatch.dashboards.formats import percent
from pdwatch.dashboards.view import View
from pdwatch.validation.findings import Row

_QUESTION = "Where does each sector stand?"
_WHOLE = "All listed firms"
_METHOD = (
    "A sector's factor is the median distance to default of its listed firms, and z is how far that stands from "
    "its own history, in standard deviations. Below zero raises PDs. A thin sector leans on the others."
)
_STRESS_COLUMNS = [
    b.count("firms"),
    b.percent("pd_1y", "PD"),
    b.percent("stressed_pd_1y", "stressed"),
    b.count("expected_loss"),
    b.count("stressed_loss", "stressed"),
    b.count("unstressed_firms", "firms not stressed"),
]


def cycle(view: View) -> list[b.Section]:
    factors = view.frame(
        f"""SELECT *, CASE WHEN region = 'all' THEN sector ELSE region || ': ' || sector END AS name FROM (
            SELECT as_of, region, sector, firms, factor, z, flags FROM sector_factors WHERE {view.only("sector")}
            UNION ALL SELECT as_of, region, '{_WHOLE}', firms, factor, z, flags FROM region_factors
        ) WHERE as_of <= $as_of ORDER BY as_of, name"""
    )
    [finding] = pick(view.findings, "factor")
    if factors.empty:
        return [b.Section(_QUESTION, finding["message"], status=finding["status"])]
    now = factors[factors["as_of"] == pd.Timestamp(view.as_of)].sort_values("z")
    said = finding["message"]
    if len(sectors := now[now["sector"] != _WHOLE]):
        weakest, strongest = sectors.iloc[0], sectors.iloc[-1]
        ends = f"{weakest['name']} stands at z = {weakest['z']:.1f}"
        if len(sectors) > 1:
            ends += f", the lowest, and {strongest['name']} at {strongest['z']:.1f}, the highest"
        said = f"{ends}. {said}"
    if now["flags"].str.contains("short_history").any():
        said += " With under five years of prices, z can't yet say where the cycle stands."
    names = f.names_axis(categoryorder="category descending", dtick=1)
    heat = f.heat_map(factors["as_of"], factors["name"], factors["z"], "z", 2.5)
    columns = [
        b.text("name", "sector"),
        b.count("firms", "listed firms"),
        b.number("factor", "median distance"),
        b.number("z"),
        b.words("flags"),
    ]
    blocks: list[b.Block] = [
        b.Chart(
            f.figure([heat], x=f.month_axis(), y=names, height=90 + 22 * max(3, factors["name"].nunique())),
            f"z over {factors['as_of'].nunique()} months. Red is weak.",
            wide=True,
        ),
        _beside_defaults(view, factors),
        *_modes(view),
        *_macro(view, factors["as_of"].min()),
        b.Table("This month's factors", now, columns),
    ]
    return [b.Section(_QUESTION, said, blocks, finding["status"], _METHOD)]


def _beside_defaults(view: View, factors: pd.DataFrame) -> b.Chart:
    events = view.outcomes.events
    if view.is_filtered:
        chosen = view.frame(f"SELECT firm FROM internal.firm_keys WHERE {view.among(ever=True)}")
        events = events[events["firm"].isin(chosen["firm"])]
    months = pd.DatetimeIndex(factors["as_of"].unique())
    counts = (events["date"] + pd.offsets.MonthEnd(0)).value_counts().reindex(months, fill_value=0)
    is_complete = (months.year - 1970) * 12 + months.month - 1 <= view.through
    counts = counts.where(is_complete) if len(view.outcomes) else counts[:0]
    shown = factors[factors["sector"].isin([_WHOLE, view.choice.sector])]
    traces = [f.bars("defaults", counts.index, counts, marker={"color": f.PALE})]
    traces += [f.line(name, rows["as_of"], rows["z"]) | {"yaxis": "y2"} for name, rows in shown.groupby("name")]
    right = f.axis("z", overlaying="y", side="right", showgrid=False, automargin=True, zeroline=False)
    figure = f.figure(traces, x=f.month_axis(), y=f.axis("defaults in the month"), yaxis2=right)
    caption = "The cycle. Load defaults to see them beside it."
    if len(counts):
        caption = f"The cycle beside {counts.sum():,.0f} defaults."
    return b.Chart(figure, caption, half=True)


def _modes(view: View) -> list[b.Block]:
    means = view.frame(
        """SELECT as_of, model || ' ' || upper(mode) AS name, firms, mean_pd FROM internal.standing_coverage
        WHERE as_of <= $as_of AND mode IN ('fso', 'cca') ORDER BY name DESC, as_of"""
    )
    if means.empty:
        return []
    traces = [f.line(name, rows["as_of"], rows["mean_pd"]) for name, rows in means.groupby("name", sort=False)]
    figure = f.figure(traces, x=f.month_axis(), y=f.percent_axis("mean one-year PD"))
    caption = (
        "From statements only (FSO), and adjusted for the cycle (CCA), "
        f"for the whole book of about {means['firms'].median():,.0f} firms."
    )
    return [b.Chart(figure, caption, half=True)]


def _macro(view: View, first: pd.Timestamp) -> list[b.Block]:
    series = view.frame(
        f"""SELECT series, last_day(date) AS month, arg_max(value, (date, available_on)) AS value FROM macro
        WHERE date BETWEEN DATE '{first:%Y-%m}-01' AND $as_of AND coalesce(available_on <= $as_of, TRUE)
        GROUP BY ALL ORDER BY ALL"""
    )
    charts: list[b.Block] = []
    for name, rows in list(series.groupby("series"))[:6]:
        axis = f.percent_axis("a year") if name == "risk_free" else f.axis("as loaded")
        figure = f.figure(
            [f.line("", rows["month"], rows["value"], colour=f.GREY)], x=f.month_axis(), y=axis, height=170
        )
        charts.append(b.Chart(figure, f"The series {name}, in {len(rows)} months.", half=True))
    return charts


def stress_section(view: View, scenario: str, portfolios: list[Row], sectors: list[Row]) -> b.Section:
    books = [row for row in portfolios if view.choice.portfolio in (None, row["portfolio"])]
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
