"""Draws the PDs against CDS spreads, as a benchmark from the market."""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.findings import as_evidence, findings_table, on_page, whole
from pdwatch.dashboards.formats import words
from pdwatch.dashboards.view import View
from pdwatch.data.opinions import MAX_QUOTE_AGE_DAYS
from pdwatch.data.selected_history import latest_inputs, quote_counts
from pdwatch.validation.findings import Row
from pdwatch.wording import counted

_METHOD = (
    "The fair-value spread is LGD × −ln(1 − Q)/5, with Q = Φ(Φ⁻¹(five-year PD) + λ·√5). The price of risk λ is the "
    "median of the other firms' that month, so no firm's own quote goes into its fair value. The error is the median "
    "absolute log ratio of spread to estimate."
)
_AGREEMENT = ("rank_correlation", "price_of_risk")
_MOST_DOTS = 1000


def why_no_spreads(view: View) -> str:
    """Say why none of the chosen firms and models has a CDS spread to compare with."""
    chosen = view.selection
    counts = quote_counts(chosen, view.inputs)
    if not counts["batches"]:
        return "No CDS spreads are loaded. Load five-year spreads, in basis points, as the table cds."
    if not counts["seen"]:
        return "The CDS spreads were loaded after this month was published. Restate it to use them."
    if not counts["quoted"]:
        latest = latest_inputs(chosen, view.inputs).set_index("name")["latest"]["cds"]
        return (
            f"CDS spreads are loaded, but this month's run had none for its firms in the last {MAX_QUOTE_AGE_DAYS} "
            f"days of the month. The latest quote by then: {latest}."
        )
    if not counts["chosen"]:
        return f"None of the chosen firms has a recent CDS quote. The whole book has {counts['quoted']:,}."
    whose = f"the model {chosen.model} gave none" if chosen.model else "no model gave any"
    return f"There is a recent CDS quote for {counted(counts['chosen'], 'firm')} here, but {whose} of them a PD."


def cds_section(name: str, findings: list[Row], latest: pd.DataFrame, series: pd.DataFrame) -> b.Section:
    """Draw spreads against fair values: `latest` is one month's, with names, and `series` each month's agreement."""
    title, main = f"CDS: {name}", whole(findings, "cds_rank_correlation", None)
    if main is None:
        return b.Section(title, "No firm that it scored has a recent CDS quote.", status="not_evaluated")
    priced = latest.dropna(subset="fair_spread_bp")
    blocks: list[b.Block] = [_scatter(priced)] if len(priced) else []
    traces = [f.line(words(column), series["month"], series[column]) for column in _AGREEMENT]
    caption = f"Over {len(series)} months, on about {series['quotes'].median():,.0f} quotes each."
    blocks.append(b.Chart(f.figure(traces, x=f.month_axis(), y=f.axis("correlation, and λ")), caption, half=True))
    detail = [row for row in on_page(findings, "cds") if row is not main]
    apart = priced.dropna(subset="gap").sort_values("gap", key=abs, ascending=False, kind="stable").head(15)
    columns = [b.firm("firm_id", "firm"), b.phrase("name"), b.count("spread_bp", "spread, bp")]
    columns += [b.count("fair_spread_bp", "fair value, bp"), b.percent("pd_5y", "this model's five-year PD")]
    columns += [b.percent("implied_pd_5y", "implied by the spread")]
    monthly = [b.month("month"), b.count("quotes"), b.number("rank_correlation"), b.number("price_of_risk")]
    monthly += [b.number("pricing_error"), b.number("others_error", "error of the others' median")]
    blocks += [
        findings_table(f"Discriminatory power and pricing: {name}", detail, models=False),
        b.Table(
            f"Largest disagreements: {name}", apart, columns, "In the last month. PDs at their floor are left out."
        ),
        b.Table(f"CDS by month: {name}", series, monthly, folded=True),
    ]
    return as_evidence(b.Section(title, main["message"], blocks, main["status"], _METHOD), findings)


def _scatter(priced: pd.DataFrame) -> b.Chart:
    drawn = priced.iloc[:: len(priced) // _MOST_DOTS + 1]
    ends = drawn[["spread_bp", "fair_spread_bp"]].stack().agg(["min", "max"])
    traces = [
        f.line("", ends, ends, colour=f.GREY, dash="dot"),
        f.dots("", drawn["fair_spread_bp"], drawn["spread_bp"], drawn["firm_id"], color=f.BLUE, opacity=0.7),
    ]
    x, y = (f.axis(f"{title}, bp", type="log") for title in ("fair value", "spread"))
    caption = f"{len(drawn):,} firms in the last month. Above the line, the market is the more worried."
    return b.Chart(f.figure(traces, x=x, y=y), caption, half=True)
