"""Draws the Models page: which versions are in force, and who approved them."""

from collections.abc import Callable, Iterator
from itertools import cycle

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.model_card import model_card
from pdwatch.dashboards.view import View
from pdwatch.data.selected_history import candidate_history, decision_history
from pdwatch.data.warehouse import reading
from pdwatch.registry import ledger
from pdwatch.registry.documents import read_model
from pdwatch.registry.history import version_history
from pdwatch.registry.ledger import Entry
from pdwatch.registry.versions import all_versions
from pdwatch.validation.findings import Row


def governance(view: View, link_to: Callable[[Entry, str], str]) -> list[b.Section]:
    """Draw the month's versions, ledger and model cards. `link_to` gives the address of a piece of evidence."""
    as_of = view.selection.as_of
    with reading(view.selection.folder) as con:
        history = [row for row in version_history(con, as_of) if view.includes(row["model"])]
        versions = {(one.model, one.version): one for one in all_versions(con)}
        evidence = ledger.entries(con, "propose", "renew", as_of=as_of)
    columns = [b.text("model"), b.count("version"), b.text("state"), b.phrase("months_in_force"), b.text("made_as")]
    columns += [b.phrase("proposed_by"), b.phrase("approved_by"), b.phrase("gates_not_passed")]
    entries = decision_history(view.selection)
    entry = [b.count("entry"), b.text("recorded_at", "at, UTC"), b.text("action"), b.text("model"), b.count("version")]
    entry += [b.month("effective_from", "from"), b.phrase("who"), b.text("account"), b.sentence("reason")]
    blocks: list[b.Block] = [
        *_timeline(view),
        b.Table("Versions", pd.DataFrame(history), columns),
        *_evidence_links([entry for entry in evidence if view.includes(entry["model"])], link_to),
        *_live_record(view),
        b.Table("The ledger", entries, entry, "Monthly publications are in it too. `pdwatch audit` checks it."),
    ]
    sections = b.ignoring(
        b.FIRMS, b.Section("What is in force, and who approved it?", _in_force(view, history), blocks)
    )
    for row in history:
        if row["state"] in ("in force", "scheduled", "candidate"):
            card = model_card(read_model(versions[row["model"], row["version"]].document))
            state = "a candidate" if row["state"] == "candidate" else row["state"]
            sections += b.ignoring(b.FIRMS, b.Section(_called(row), f"In {as_of:%Y-%m} it is {state}.", card))
    return sections


def _called(row: Row) -> str:
    return f"{row['model']} version {row['version']}"


def _in_force(view: View, history: list[Row]) -> str:
    """Name the versions that scored the month, and any that had been decided on for a later one."""
    if view.selection.model and not history:
        return f"{view.selection.model} is an outside model. Its PDs are loaded, so it has no versions or approvals."
    current = "; ".join(
        f"{_called(row)}, " + (f"approved by {row['approved_by']}" if row["approved_by"] else "a starter")
        for row in history
        if row["state"] == "in force"
    )
    said = f"In force in {view.selection.as_of:%Y-%m}: {current or 'no version'}."
    if later := [_called(row) for row in history if row["state"] == "scheduled"]:
        said += f" Due to come into force later: {'; '.join(later)}."
    if view.month < max(view.runs):
        said += " Decisions made after the next month was published are not shown."
    return said


def _timeline(view: View) -> list[b.Block]:
    used = view.chosen_coverage.dropna(subset="version").drop_duplicates(["as_of", "model"])
    if used.empty:
        return []
    symbols = cycle(("square", "circle", "diamond", "triangle-up", "x"))
    traces = [
        f.dots(f"version {version}", rows["as_of"], rows["model"], symbol=next(symbols), size=9)
        for version, rows in used.groupby("version")
    ]
    height = 110 + 30 * max(2, used["model"].nunique())
    figure = f.figure(traces, x=f.month_axis(), y=f.names_axis(dtick=1), height=height)
    return [b.Chart(figure, f"The version that scored in each of {used['as_of'].nunique()} months.")]


def _evidence_links(evidence: list[Entry], link_to: Callable[[Entry, str], str]) -> Iterator[b.Link]:
    for entry in evidence:
        called, made = _called(entry), entry["recorded_at"]
        for name in entry["details"]["documents"]:
            if name.endswith(".html"):
                yield b.Link(f"{called}: {name.removesuffix('.html')}, made {made:%Y-%m-%d}", link_to(entry, name))


def _live_record(view: View) -> list[b.Block]:
    rows = candidate_history(view.selection, months=24)
    columns = [b.month("as_of", "month"), b.text("model"), b.count("version"), b.mode("mode"), b.count("firms")]
    columns += [b.percent("candidate", "challenger's mean PD"), b.percent("published", "champion's mean PD")]
    note = "`pdwatch review --model M --version N` tests one."
    return [b.Table("Candidates' live record", rows, columns, note, folded=True)]
