"""Draws the explanation of one firm's PD."""

from dataclasses import dataclass, field, replace
from datetime import date

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.firm_drivers import TITLE, listed, market_section, other_models_section, ratios_section
from pdwatch.dashboards.formats import cause_in_words, decimal, money, percent, points, scorer, significant, words
from pdwatch.data.booked import CARRIED_MONTHS, LAST_MARKET_PD
from pdwatch.models.attribution import FIRM_CAUSES
from pdwatch.models.modes import MODES
from pdwatch.validation.findings import Row

_NO_CHANGE = 5e-6
"""Anything less would be written as 0.000 percentage points."""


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
    exposures: list[Row] = field(default_factory=list)
    """Its `ead`, `lgd` and `expected_loss` in each portfolio."""
    call: Row | None = None
    """Its `rank`, `since` and `reasons`, if it is on the call list."""
    market: list[Row] = field(default_factory=list)
    """Its distance to default and the figures behind it: now, last month and last year. Empty if it has none now."""


def firm_sections(firm: Explanation) -> list[b.Section]:
    """Draw the firm's booked PD and exposure, what drives that PD, its history, and the files behind it."""
    booked = _booked_model(firm)
    others = [row for row in firm.variables if not booked or row["model"] != booked["model"]]
    unbooked = [other_models_section(others, {row["model"] for row in firm.pds})] if others else []
    return [_summary(firm), *_drivers(firm), *_moves(firm), *unbooked, _trace(firm)]


def search_section(asked: str, found: pd.DataFrame) -> b.Section:
    """List all the firms that a search found, in the whole book and outside it."""
    columns = [b.firm("firm_id", "firm"), b.phrase("name"), b.text("sector"), b.percent("pd_1y", "booked PD")]
    count = f"{len(found):,} firms have" if len(found) else "No firm has"
    said = f"{count} every word of “{asked.strip()}” in the id or name."
    return b.Section("Which firm?", said, [b.Table("Firms", found, columns)])


def _summary(firm: Explanation) -> b.Section:
    columns = _pd_columns()
    margin = [b.percent("margin_1y", "of which margin")] if any(row["margin_1y"] for row in firm.pds) else []
    pds = pd.DataFrame(row | {"name": scorer(row)} for row in firm.pds)
    held = [b.text("portfolio"), b.count("ead", "exposure"), b.percent("lgd", "LGD"), b.count("expected_loss")]
    flags = replace(b.words("flags"), style="phrase")
    queried = [b.text("table_name", "table"), b.text("date"), b.sentence("problem"), b.sentence("treatment")]
    interim = pd.DataFrame(row | {"name": scorer(row | {"version": None})} for row in firm.interim)
    compared = [b.percent("annual_pd_1y", "on annual accounts"), b.percent("pd_1y", "on interim accounts")]
    answers = pd.DataFrame(row | {"name": scorer(row | {"version": None})} for row in firm.what_if)
    note = "Nothing is published." + " These are the models' PDs: the override would stand." * bool(firm.override)
    blocks: list[b.Block] = [
        *_headline(firm),
        b.Table("Exposure", pd.DataFrame(firm.exposures), held),
        b.Table("Its PDs", pds, [*columns, *margin, b.text("is_primary", "booked"), flags]),
        b.Table("Models that gave it no PD", pd.DataFrame(firm.unscored), [b.text("model"), b.phrase("reason")]),
        b.Table("Data queries", pd.DataFrame(firm.data_queries), queried),
        b.Table("Newer interim accounts", interim, [columns[0], b.text("period_end", "to"), *compared]),
        b.Table("What if", answers, [*columns, flags, b.phrase("reason")], note),
    ]
    return b.Section(firm.name or firm.firm_id, _answer(firm) + _cautions(firm), blocks)


def _pd_columns() -> list[b.Column]:
    columns = [b.text("name", "model"), b.percent("pd_1y", "one year"), b.text("rating_1y", "one-year rating")]
    return [*columns, b.percent("pd_5y", "five years"), b.text("rating_5y", "five-year rating")]


def _headline(firm: Explanation) -> list[b.Block]:
    own = firm.pds[0] if firm.pds else {}
    totals = pd.DataFrame(firm.exposures, columns=["ead", "expected_loss"], dtype=float).sum(min_count=1)
    figures = {"booked one-year PD": percent(own.get("pd_1y")), "one-year rating": own.get("rating_1y") or ""}
    figures |= {"five-year PD": percent(own.get("pd_5y")), "five-year rating": own.get("rating_5y") or ""}
    figures |= {"exposure": money(totals["ead"]), "expected loss": money(totals["expected_loss"])}
    blocks: list[b.Block] = [b.Tiles(figures)] if any(figures.values()) else []
    if call := firm.call:
        facts = {"Why": call["reasons"], "Rank": f"{call['rank']:,}", "Listed since": f"{call['since']:%Y-%m}"}
        blocks.append(b.Facts("On the call list", facts))
    return blocks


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
    for row in firm.interim[:1]:
        said += (
            f" Its newer interim accounts, to {row['period_end']}, would give {percent(row['pd_1y'])} in the "
            f"{row['model']} model, which scores the annual ones."
        )
    return said


def _booked_model(firm: Explanation) -> Row | None:
    """Return the model's PD that is booked, or that would be but for an override."""
    if not firm.override:
        return next(iter(firm.pds), None)
    replaced = firm.override["model"], firm.override["mode"]
    return next((row for row in firm.pds if (row["model"], row["mode"]) == replaced), None)


def _drivers(firm: Explanation) -> list[b.Section]:
    if (own := _booked_model(firm)) is None:
        return []
    if variables := [row for row in firm.variables if row["model"] == own["model"]]:
        section = ratios_section(own["model"], variables)
    elif own["mode"] == "outside":
        section = b.Section(TITLE, f"Its PD from {own['model']} was loaded from a file, and was not worked out here.")
    elif LAST_MARKET_PD in own["flags"]:
        section = b.Section(TITLE, "Its last market PD is carried forward. That month's page explains it.")
    elif own["mode"] == "market":
        section = market_section(own["model"], firm.market)
    else:
        return []
    said = "The override is booked, and this is the model's PD that it replaces. " * bool(firm.override)
    return [replace(section, answer=said + section.answer + _adjustments(firm, own))]


def _adjustments(firm: Explanation, own: Row) -> str:
    """Say what stands between the model's inputs and its PD: the cycle, a floor or a cap."""
    said, source = "", (own["model"], MODES[own["mode"]].adjusted_from)
    for row in firm.pds:
        if (row["model"], row["mode"]) == source:
            said += f" Its statements alone give {percent(row['pd_1y'])}, and the credit cycle makes that "
            said += f"{percent(own['pd_1y'])}."
    bounds = [bound for bound in ("floor", "cap") if f"at_{bound}" in own["flags"].split(",")]
    return said + "".join(f" The PD is held at its {bound}." for bound in bounds)


def _moves(firm: Explanation) -> list[b.Section]:
    if not firm.history:
        return []
    booked = {row["as_of"]: row | {"name": scorer(row)} for row in firm.history[::-1] if row["is_primary"]}
    said = [_change(change, booked.get(change["as_of"]), firm.pds[0]) for change in firm.changes]
    shown = [cause for cause in FIRM_CAUSES if any(abs(row[cause]) > _NO_CHANGE for row in firm.changes)]
    causes = [b.text("since"), b.percent("before"), *map(b.change, shown), b.percent("after", "now")]
    history = pd.DataFrame(booked.values())
    blocks: list[b.Block] = [b.Table("Changes by cause", pd.DataFrame(firm.changes), causes)]
    blocks += [*_history(firm), *_term_structure(firm)]
    blocks.append(b.Table("History", history, [b.month("as_of", "month"), *_pd_columns()], folded=True))
    otherwise = "It had no PD last month or a year ago." if firm.pds else "These were its earlier PDs."
    return [b.Section("What moved?", " ".join(said) or otherwise, blocks)]


def _change(change: Row, then: Row | None, now: Row) -> str:
    """Name the causes that raised the PD and those that lowered it, and the earlier model if it was another."""
    source = f", from {scorer(then)}" if then and scorer(then) != scorer(now) else ""
    said = f"{change['since'].capitalize()} its PD was {percent(change['before'])}{source}."
    by_size, sides = sorted(FIRM_CAUSES, key=lambda cause: -abs(change[cause])), []
    for side, sign in (("up", 1), ("down", -1)):
        causes = [cause for cause in by_size if sign * change[cause] > _NO_CHANGE]
        parts = [f"{points(abs(change[cause])).lstrip('+')} from {cause_in_words(cause)}" for cause in causes]
        sides += [f"{side} {listed(parts)}"] if parts else []
    return f"{said} It is {', but '.join(sides)}." if sides else said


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
    booked = rows[rows["is_primary"]]
    band = {"mode": "lines", "line": {"color": f.PALE, "width": 9}}
    traces.insert(0, f.line("booked", booked["as_of"], booked["pd_1y"]) | band)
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
    if assets and not (firm.market and (_booked_model(firm) or {}).get("mode") == "market"):
        blocks.append(b.Facts("Assets", figures | {"Basis": assets["basis"]}))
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
        b.Table("Files", pd.DataFrame(firm.batches), files, folded=True),
        b.Table(
            "The statement",
            items,
            [b.words("item"), b.written("value")],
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
