"""Draws the explanation of one firm's PD."""

from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.formats import decimal, largest_cause, money, percent, scorer, significant, words
from pdwatch.data.booked import CARRIED_MONTHS, LAST_MARKET_PD, OVERRIDE
from pdwatch.models.attribution import FIRM_CAUSES
from pdwatch.validation.findings import Row


@dataclass(frozen=True)
class Explanation:
    firm_id: str
    name: str | None
    sector: str | None
    as_of: date
    run: Row
    pds: list[Row]
    """Every model's PD for the firm, the booked one first."""
    unscored: list[Row]
    history: list[Row]
    term_structure: list[Row]
    variables: list[Row]
    changes: list[Row]
    """The changes in the booked PD since last month and last year, by cause."""
    assets: Row | None
    models: list[Row]
    statement: Row | None
    batches: list[Row]
    what_if: list[Row]
    interim: list[Row]
    """The PDs that its newer interim accounts would give."""
    notices: list[str]
    data_queries: list[Row] = field(default_factory=list)
    """What looked wrong in its data, and what was done about it."""
    override: Row | None = None
    """The override that is booked, with the `model_pd_1y` that it replaces, who decided it, why, and until when."""


def firm_sections(firm: Explanation) -> list[b.Section]:
    """Draw the firm's PDs and their history, its ratios, and the versions and files behind them."""
    reasons = b.Table("Models that gave it no PD", pd.DataFrame(firm.unscored), [b.text("model"), b.sentence("reason")])
    columns = [b.text("name", "model"), b.percent("pd_1y", "one year"), b.text("rating_1y", "one-year rating")]
    columns += [b.percent("pd_5y", "five years"), b.text("rating_5y", "five-year rating")]
    margin = [b.percent("margin_1y", "of which margin")] if any(row["margin_1y"] for row in firm.pds) else []
    pds = pd.DataFrame(row | {"name": scorer(row)} for row in firm.pds)
    blocks: list[b.Block] = [*_history(firm), *_term_structure(firm)]
    blocks += [b.Table("Its PDs", pds, [*columns, *margin, b.text("is_primary", "booked"), b.words("flags")]), reasons]
    queried = [b.text("table_name", "table"), b.text("date"), b.sentence("problem"), b.sentence("treatment")]
    blocks.append(b.Table("Data queries", pd.DataFrame(firm.data_queries), queried))
    shown = [cause for cause in FIRM_CAUSES if cause != OVERRIDE or any(row[cause] for row in firm.changes)]
    causes = [b.text("since"), b.percent("before"), *map(b.change, shown), b.percent("after", "now")]
    blocks.append(b.Table("What moved", pd.DataFrame(firm.changes), causes))
    interim = pd.DataFrame(row | {"name": scorer(row | {"version": None})} for row in firm.interim)
    compared = [b.percent("annual_pd_1y", "on annual accounts"), b.percent("pd_1y", "on interim accounts")]
    blocks.append(b.Table("Newer interim accounts", interim, [columns[0], b.text("period_end", "to"), *compared]))
    booked = pd.DataFrame(row | {"name": scorer(row)} for row in firm.history[::-1] if row["is_primary"])
    blocks.append(b.Table("History", booked, [b.month("as_of", "month"), *columns], folded=True))
    answers = pd.DataFrame(row | {"name": scorer(row | {"version": None})} for row in firm.what_if)
    note = "Nothing is published." + " These are the models' PDs: the override would stand." * bool(firm.override)
    blocks.append(b.Table("What if", answers, [*columns, b.words("flags"), b.text("reason")], note))
    return [b.Section("Why this PD?", _answer(firm) + _cautions(firm), blocks), *_ratios(firm), _trace(firm)]


def _answer(firm: Explanation) -> str:
    called = f"{firm.name} ({firm.firm_id})" if firm.name else firm.firm_id
    if not firm.pds:
        reasons = ", ".join(dict.fromkeys(row["reason"] for row in firm.unscored))
        return f"{called} has no PD in {firm.as_of:%Y-%m}: {reasons}."
    own = firm.pds[0]
    rated = "rating" if own["mode"] == "outside" else "implied rating"
    said = f"{called} has a one-year PD of {percent(own['pd_1y'])} ({rated} {own['rating_1y']}), "
    said += _override(firm.override) if firm.override else f"from {scorer(own)}."
    if own["rating_5y"] not in (None, own["rating_1y"]):
        said += f" Its five-year PD of {percent(own['pd_5y'])} implies {own['rating_5y']}."
    for change in firm.changes:
        why = largest_cause({cause: change[cause] for cause in FIRM_CAUSES})
        said += f" It was {percent(change['before'])} {change['since']}{why}."
    for row in firm.interim[:1]:
        said += (
            f" Its newer interim accounts, to {row['period_end']}, would give {percent(row['pd_1y'])} in the "
            f"{row['model']} model, which scores the annual ones."
        )
    return said


def _override(row: Row) -> str:
    said = (
        f"by an override through {row['until']:%Y-%m}, proposed by {row['proposed_by']} and confirmed by "
        f"{row['confirmed_by']}: “{row['reason']}”. "
    )
    if row["model"] is None:
        return f"{said}No model gives it a PD."
    return f"{said}The model's PD is {percent(row['model_pd_1y'])}, from {scorer(row)}."


def _cautions(firm: Explanation) -> str:
    """Say where a rule for bad or missing data bears on the booked PD."""
    said = ""
    if firm.pds and LAST_MARKET_PD in firm.pds[0]["flags"]:
        fresh = [row for row in firm.history if row["mode"] == "market" and LAST_MARKET_PD not in row["flags"]]
        last = f" ({percent(fresh[-1]['pd_1y'])} in {fresh[-1]['as_of']:%Y-%m})" if fresh else ""
        said += (
            f" It has lost its share price, so for {CARRIED_MONTHS} months it is booked at the worse of its last "
            f"market PD{last} and its next best."
        )
    if flags := dict.fromkeys(words(row["flag"]) for row in firm.data_queries):
        said += f" Its data is queried ({', '.join(flags)}): see Data queries for what was done."
    return said


def _history(firm: Explanation) -> list[b.Block]:
    if not firm.history:
        return []
    rows = pd.DataFrame(row | {"name": scorer(row | {"version": None, "starter": False})} for row in firm.history)
    traces = [f.line(name, own["as_of"], own["pd_1y"]) for name, own in rows.groupby("name")]
    figure = f.figure(traces, x=f.month_axis(), y=f.percent_axis("one-year PD", log=True))
    return [b.Chart(figure, f"Its PDs in {rows['as_of'].nunique()} months.", half=True)]


def _term_structure(firm: Explanation) -> list[b.Block]:
    if not firm.term_structure:
        return []
    rows = pd.DataFrame(firm.term_structure)
    traces = [f.line(name, rows["year"], rows[name]) for name in ("cumulative", "forward", "annualised")]
    columns = [b.count("year"), b.percent("cumulative"), b.percent("forward"), b.percent("annualised")]
    figure = f.figure(traces, x=f.axis("year", dtick=1), y=f.percent_axis("PD"))
    chart = b.Chart(figure, "The booked PD, from one year to five.", half=True)
    return [chart, b.Table("Term structure", rows, columns, folded=True)]


def _ratios(firm: Explanation) -> list[b.Section]:
    if not firm.variables:
        return []
    by_model = pd.DataFrame(firm.variables).groupby("model", sort=False)
    scored = {row["model"] for row in firm.pds}
    return [_ratios_in(model, rows, scored=model in scored) for model, rows in by_model][::-1]


def _ratios_in(model: str, rows: pd.DataFrame, *, scored: bool) -> b.Section:
    rows = rows.infer_objects().astype(dict.fromkeys(("percentile", "contribution", "relative_sensitivity"), float))
    worst = rows.loc[rows["contribution"].fillna(0).idxmax()]
    if not scored:
        said = f"The {model} model gave it no PD."
    elif worst["contribution"] > 0:
        said = f"{words(worst['variable']).capitalize()} raises its PD the most."
    elif rows["contribution"].notna().any():
        said = "No variable puts it above the average firm."
    else:
        said = "These are its inputs."
    if len(missing := rows.loc[rows["missing"], "variable"]):
        said += f" Missing: {', '.join(map(words, missing))}."
    columns = [
        b.words("variable"),
        b.figure("value"),
        b.count("percentile"),
        b.percent("weight"),
        b.number("contribution"),
        b.number("relative_sensitivity", "sensitivity"),
        b.text("missing"),
        b.sentence("formula"),
    ]
    table = b.Table(f"Ratios: {model}", rows, columns, "A contribution above zero raises the PD.")
    return b.Section(
        f"Its ratios in the {model} model", said, [*_ratio_charts(rows.dropna(subset="percentile")), table]
    )


def _ratio_charts(placed: pd.DataFrame) -> list[b.Block]:
    if placed.empty:
        return []
    names, y = list(map(words, placed["variable"])), f.names_axis(autorange="reversed", dtick=1)
    height = 80 + 24 * max(3, len(placed))
    where = f.dots("", placed["percentile"], names, map(significant, placed["value"]), color=f.BLUE, size=10)
    pull = f.bars("", placed["relative_sensitivity"], names, orientation="h", marker={"color": f.BLUE})
    return [
        b.Chart(
            f.figure([where], x=f.axis("percentile", range=[-3, 103]), y=y, height=height),
            "Where each ratio stands in the development sample.",
            half=True,
        ),
        b.Chart(
            f.figure([pull], x=f.axis("relative sensitivity", zeroline=True), y=y, height=height),
            "How much a slightly higher ratio would move the PD. The average effect is 1.",
            half=True,
        ),
    ]


def _trace(firm: Explanation) -> b.Section:
    run, assets = firm.run, firm.assets or {}
    said = f"Run {run['run_id']} published it at {run['published_at']} UTC, with pdwatch {run['code_version']}."
    if not run["standing"]:
        said += " That run has since been restated."
    if run["stale"]:
        said += " An earlier month was published after it."
    blocks: list[b.Block] = [_version_facts(row) for row in firm.models]
    shown = {"equity_value": money, "default_point": money, "asset_value": money, "asset_vol": percent, "dd": decimal}
    titles = {"asset_vol": "asset volatility", "dd": "distance to default"}
    figures = {titles.get(name, words(name)).capitalize(): show(assets.get(name)) for name, show in shown.items()}
    blocks += [b.Facts("Assets", figures | {"Basis": assets["basis"]})] if assets else []
    items = pd.DataFrame(
        {"item": name, "value": significant(value) if isinstance(value, float) else str(value)}
        for name, value in (firm.statement or {}).items()
    )
    files = [
        b.count("batch_id", "batch"),
        b.text("table_name", "table"),
        b.sentence("file"),
        b.text("loaded_at", "loaded, UTC"),
        b.text("loaded_by", "by"),
    ]
    blocks += [
        b.Table("Files", pd.DataFrame(firm.batches), files),
        b.Table(
            "The statement",
            items,
            [b.words("item"), b.text("value")],
            "`position` is its row in its batch's file.",
            folded=True,
        ),
    ]
    return b.Section("Where it came from", said, blocks)


def _version_facts(row: Row) -> b.Facts:
    approval, cycle = "A starter, approved by nobody.", ""
    if row["approved_by"]:
        approval = f"Proposed by {row['proposed_by']}, approved by {row['approved_by']}."
    if "z" in row:
        cycle = f"The cycle index is {row['z']:.3f}. The cycle sensitivity is {row['gamma_1y']:.3f} at one year"
        cycle += f" and {row['gamma_5y']:.3f} at five."
    facts = {"Approval": approval, "Cycle": cycle, "SHA-256": row["sha256"]}
    return b.Facts(f"{row['model']} version {row['version']}", facts)
