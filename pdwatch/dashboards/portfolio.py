"""Draws the Portfolio page: what moved the booked PDs, and how they are spread over grades and sectors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.bridge import AMOUNTS, CAUSES, NOTE, bridge_lines
from pdwatch.dashboards.findings import as_evidence, on_page
from pdwatch.dashboards.formats import largest_cause, money, percent, points
from pdwatch.dashboards.migration import grades_chart, migration_blocks
from pdwatch.dashboards.overrides import overrides_sections
from pdwatch.dashboards.view import View
from pdwatch.data.selected_firms import booked_pds, borrowers, changes_by_cause, loss_bridge, portfolio_totals
from pdwatch.data.selected_history import portfolio_history
from pdwatch.models.lookup import places_of, take
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.migration import concentration, migrate

_MOST_WATERFALLS = 4
_PLACES = {cause: place for place, cause in enumerate(CAUSES)}
_HORIZONS = {1: "one-year", 5: "five-year"}
_FIRM = [b.firm("firm_id", "firm"), b.phrase("name"), b.text("sector"), b.mode("mode", "source")]
_ONE_YEAR = [b.percent("pd_1y", "PD"), b.text("rating_1y", "one-year rating")]
_FIVE_YEARS = [b.percent("pd_5y", "five-year PD"), b.text("rating_5y", "five-year rating")]
_SECTOR = ("sector",)
_METHOD = (
    "The change is split in this order, so that the parts add up exactly: firms that defaulted or left; for those that "
    "stayed, new statements, the credit cycle, share prices, outside scores, a change of model and overrides; "
    "exposures; new firms. It is published for whole portfolios only."
)


def portfolio(view: View) -> list[b.Section]:
    firms = borrowers(view.selection)
    scale = view.settings.ratings.scale
    for column, notches in scale.notches_by_horizon(firms["pd_1y"], firms["pd_5y"]).items():
        firms[column] = pd.array(scale.names, "str").take(notches, allow_fill=True)
    if firms["outside_rating"].notna().any():
        firms["rating_1y"] = firms["outside_rating"].fillna(firms["rating_1y"])
    before = booked_pds(view.in_month(view.month - 1), "pd_1y")
    firms["change"] = firms["pd_1y"] - take(
        before["pd_1y"].to_numpy(), places_of(firms["firm"], before["firm"]), np.nan
    )
    grades = as_evidence(_grades(view, firms), on_page(view.findings, "portfolio"))
    return b.ignoring(b.MODEL, _moves(view, firms), *overrides_sections(view), grades)


def _moves(view: View, firms: pd.DataFrame) -> b.Section:
    history, parts = portfolio_history(view.selection), changes_by_cause(view.selection)
    books = history[history["as_of"] == pd.Timestamp(view.selection.as_of)]
    bridge, said, blocks = loss_bridge(view.selection), [], list[b.Block]()
    for book in books.head(_MOST_WATERFALLS).itertuples():
        name = "The book" if book.portfolio == "all" else book.portfolio
        own = parts[parts["portfolio"] == book.portfolio].set_index("cause")["change"]
        lines = bridge_lines(bridge[bridge["portfolio"] == book.portfolio])
        said.append(" ".join([_pd_change(name, book.pd_1y, own), *_loss_change(lines)]))
        if len(lines):
            caption = f"{name}: the change in expected loss plus loss in default since last month."
            blocks.append(_waterfall(lines["total_change"], f.axis("loss", tickformat="~s", zeroline=True), caption))
        elif len(own):
            caption = f"{name}: the change in the PD of {book.firms:,} firms since last month, apart from defaults."
            changes = 100 * own[own.abs() > 1e-12].reindex(list(CAUSES)).drop("defaults").dropna().rename(CAUSES)
            blocks.append(_waterfall(changes, f.axis("percentage points", tickformat=".4~f", zeroline=True), caption))
    traces = [
        f.line(name, rows["as_of"], rows["pd_1y"])
        for name, rows in history.groupby("portfolio")
        if name in books["portfolio"].head(7).tolist()
    ]
    caption = f"Each portfolio's booked PD, over {history['as_of'].nunique()} months."
    blocks.append(b.Chart(f.figure(traces, x=f.month_axis(), y=f.percent_axis("one-year PD")), caption, half=True))
    blocks = [replace(chart, ignores=_SECTOR) for chart in blocks if isinstance(chart, b.Chart)]
    if view.selection.sector:
        books = portfolio_totals(view.selection)
        said = _sector_changes(view, books)
    columns = [
        b.text("portfolio"),
        b.count("firms"),
        b.count("unscored_firms", "without a PD"),
        b.count("defaulted_firms", "in default"),
        b.percent("pd_1y", "PD"),
        *([b.percent("margin_1y", "of which margin")] if books["margin_1y"].any() else []),
        b.count("ead", "exposure"),
        b.count("expected_loss"),
        b.count("defaulted_ead", "exposure in default"),
        *([b.words("flags")] if "flags" in books else []),
    ]
    weight = (firms["change"] * firms["ead"].fillna(1)).abs()
    movers = firms.loc[weight[weight > 0].nlargest(15).index]
    moved = [*_FIRM[:2], b.change("change"), *_ONE_YEAR, b.money("ead", "exposure"), *_FIRM[2:]]
    causes = [b.text("portfolio"), b.text("cause")]
    in_pd = b.change("change", "in the performing firms' PD")
    bridge = bridge.sort_values(["portfolio", "cause"], key=lambda by: by if by.name != "cause" else by.map(_PLACES))
    bridge["cause"] = bridge["cause"].map(CAUSES)
    parts["cause"] = parts["cause"].map(CAUSES | {"defaults": "defaults leave the average"})
    blocks += [
        b.Table("Portfolios", books, columns),
        b.Table("Biggest movers", movers, moved, "By change in PD times exposure.", look_up=view.with_names),
        b.Table("Bridge from last month", bridge, [*causes, *AMOUNTS], NOTE, folded=True, ignores=_SECTOR),
        b.Table("Changes by cause", parts, [*causes, in_pd], folded=True, ignores=_SECTOR),
    ]
    return b.Section("What moved, and why?", "\n".join(said) or view.why_no_pds(), blocks, method=_METHOD)


def _sector_changes(view: View, books: pd.DataFrame) -> list[str]:
    """Say how the sector's PD moved in each portfolio. The causes are known only for a whole portfolio."""
    earlier, said = portfolio_totals(view.in_month(view.month - 1)).set_index("portfolio"), []
    for book in books.dropna(subset="pd_1y").head(_MOST_WATERFALLS).itertuples():
        name = f"{view.selection.sector} in {'the book' if book.portfolio == 'all' else book.portfolio}"
        before = percent(earlier["pd_1y"].get(book.portfolio))
        said.append(f"{name} {f'went from {before} to' if before else 'is at'} {percent(book.pd_1y)}.")
        if before and book.defaulted_firms > earlier["defaulted_firms"][book.portfolio]:
            said.append("Firms that defaulted have left that average.")
    return said


def _pd_change(name: str, now: float, changes: pd.Series) -> str:
    if pd.isna(now):
        return f"{name} has no PD."
    if changes.empty:
        return f"{name} is at {percent(now)}, with no earlier month to compare."
    cause = largest_cause(changes.drop("defaults").fillna(0).to_dict())
    said = f"{name} went from {percent(now - changes.sum())} to {percent(now)}{cause}."
    if changes["defaults"] < -1e-12:
        said += (
            f" Of the change, {points(changes['defaults'])} is no improvement: firms defaulted and left the average."
        )
    return said


def _loss_change(lines: pd.DataFrame) -> list[str]:
    cost = lines["total_change"].get(CAUSES["defaults"], 0)
    return [f"Its defaults cost {money(cost)} more than their expected loss."] if cost > 0 else []


def _waterfall(changes: pd.Series, x: dict[str, Any], caption: str) -> b.Chart:
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "y": [*changes.index, "total"],
        "x": f.plain([*changes, 0]),
        "measure": ["relative"] * len(changes) + ["total"],
        "increasing": {"marker": {"color": f.ORANGE}},
        "decreasing": {"marker": {"color": f.BLUE}},
        "totals": {"marker": {"color": f.GREY}},
        "connector": {"line": {"color": f.GREY, "width": 1}},
    }
    return b.Chart(f.figure([trace], x=x, y=f.names_axis(autorange="reversed", dtick=1)), caption, half=True)


def _grades(view: View, firms: pd.DataFrame) -> b.Section:
    title, scale = "Grades and concentration", view.settings.ratings.scale
    if firms.empty:
        return b.Section(title, view.why_no_pds())
    before = booked_pds(view.in_month(view.month - YEAR), "model, pd_1y, pd_5y")
    start, end = (_cohort(view, rows, month) for rows, month in ((before, view.month - YEAR), (firms, view.month)))
    counts = {
        name: np.bincount(scale.notches(rows["pd_1y"], rows["pd_5y"]), minlength=len(scale.names))
        for name, rows in (("now", firms), ("a year ago", before))
        if len(rows)
    }
    now = counts["now"]
    said = f"The most common grade is {scale.names[now.argmax()]}, with {now.max() / len(firms):.0%} of firms."
    said += f" The concentration index is {concentration(now).index:.2f}, where 0 is even and 1 is a single grade."
    if (loss := firms["expected_loss"].sum()) > 0:
        said += f" Ten firms carry {firms['expected_loss'].head(10).sum() / loss:.0%} of the expected loss."
    groups = firms.groupby("sector")
    sectors = (
        groups[["ead", "expected_loss"]].sum(min_count=1).assign(firms=groups.size(), pd_1y=groups["pd_1y"].mean())
    )
    sectors = sectors.reset_index().sort_values("expected_loss", ascending=False)
    money = [b.count("ead", "exposure"), b.count("expected_loss")]
    blocks: list[b.Block] = [
        grades_chart(
            scale.names,
            counts,
            f"The booked {_HORIZONS[scale.years]} PDs of {len(firms):,} firms, by their implied ratings.",
        ),
        *migration_blocks("Migration", migrate(start, end, scale), scale.names, "From a year ago to now."),
        b.Table("By sector", sectors, [b.text("sector"), b.count("firms"), b.percent("pd_1y", "mean PD"), *money]),
        b.Table("Firms", firms, [*_FIRM, *_ONE_YEAR, *_FIVE_YEARS, *money], folded=True, look_up=view.with_names),
    ]
    return b.Section(title, said, blocks)


def _cohort(view: View, firms: pd.DataFrame, month: int) -> Cohorts:
    columns = {name: firms[name].to_numpy() for name in ("firm", "pd_1y", "pd_5y")}
    columns["month"] = np.full(len(firms), month)
    wait = view.outcomes.after(columns["month"], columns["firm"]).wait
    for model, records in view.rating_records.items():
        if records.has_flags and month < view.month:
            flagged, _ = records.outcomes(columns["month"], records.places(columns["month"], columns["firm"]))
            wait = np.where(firms["model"] == model, flagged.wait, wait)
    return Cohorts.of(columns | {"wait": wait})
