"""What is in force, and who said so?"""

from collections.abc import Callable, Iterator
from itertools import cycle

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import figures as f
from pdwatch.dashboards.development_card import model_card
from pdwatch.dashboards.view import View
from pdwatch.data.warehouse import reading
from pdwatch.registry.documents import read_model
from pdwatch.registry.evidence import Entry, evidence_entries
from pdwatch.registry.history import version_history
from pdwatch.registry.versions import all_versions


def governance(view: View, link_to: Callable[[Entry, str], str]) -> list[b.Section]:
    """`link_to` gives the address of a ledger entry's document."""
    with reading(view.folder) as con:
        history = [row for row in version_history(con) if view.choice.model in (None, row["model"])]
        versions, evidence = {(one.model, one.version): one for one in all_versions(con)}, evidence_entries(con)
    current = [row for row in history if row["state"] == "in force"]
    said = "; ".join(
        f"{row['model']} version {row['version']}, "
        + (f"approved by {row['approved_by']}" if row["approved_by"] else "a starter")
        for row in current
    )
    said = said and f"In force: {said}."
    columns = [
        b.text("model"),
        b.count("version"),
        b.text("state"),
        b.phrase("months_in_force", "months in force"),
        b.text("made_as", "made as"),
    ]
    columns += [b.phrase("proposed_by"), b.phrase("approved_by"), b.phrase("gates_not_passed")]
    entries = view.frame(
        f"FROM ledger WHERE action <> 'publish' AND coalesce({view.only('model')}, TRUE) ORDER BY entry DESC"
    )
    ledger = [b.count("entry"), b.text("recorded_at", "at, UTC"), b.text("action"), b.text("model"), b.count("version")]
    ledger += [b.month("effective_from", "from"), b.phrase("who"), b.text("account"), b.sentence("reason")]
    blocks: list[b.Block] = [
        *_timeline(view),
        b.Table("Versions", pd.DataFrame(history), columns),
        *_evidence_links([entry for entry in evidence if view.choice.model in (None, entry["model"])], link_to),
        *_live_record(view),
        b.Table("The ledger", entries, ledger, "Monthly publications are in it too. `pdwatch audit` checks it."),
    ]
    sections = [
        b.Section("What is in force, and who said so?", said or "No model of the workspace's own is in force.", blocks)
    ]
    for row in history:
        if row["state"] in ("in force", "scheduled", "candidate"):
            card = model_card(read_model(versions[row["model"], row["version"]].document))
            state = "a candidate" if row["state"] == "candidate" else row["state"]
            sections.append(b.Section(f"{row['model']} version {row['version']}", f"It is {state}.", card))
    return sections


def _timeline(view: View) -> list[b.Block]:
    used = view.frame(
        f"""SELECT DISTINCT as_of, model, 'version ' || version AS version FROM internal.standing_coverage
        WHERE version IS NOT NULL AND as_of <= $as_of AND {view.only("model")} ORDER BY version, as_of"""
    )
    if used.empty:
        return []
    symbols = cycle(("square", "circle", "diamond", "triangle-up", "x"))
    traces = [
        f.dots(name, rows["as_of"], rows["model"], symbol=next(symbols), size=9)
        for name, rows in used.groupby("version")
    ]
    height = 110 + 30 * max(2, used["model"].nunique())
    figure = f.figure(traces, x=f.month_axis(), y=f.names_axis(dtick=1), height=height)
    return [b.Chart(figure, f"The version that scored in each of {used['as_of'].nunique()} months.")]


def _evidence_links(evidence: list[Entry], link_to: Callable[[Entry, str], str]) -> Iterator[b.Link]:
    for entry in evidence:
        called, made = f"{entry['model']} version {entry['version']}", entry["recorded_at"]
        for name in entry["details"]["documents"]:
            if name.endswith(".html"):
                yield b.Link(f"{called}: {name.removesuffix('.html')}, made {made:%Y-%m-%d}", link_to(entry, name))


def _live_record(view: View) -> list[b.Block]:
    """Candidates that were scored while they waited, beside the version that was published."""
    rows = view.frame(
        f"""WITH waiting AS (FROM internal.candidate_pds JOIN internal.standing_runs USING (run_id, as_of)
            WHERE as_of <= $as_of AND as_of > $as_of - INTERVAL 24 MONTH AND {view.only("model")})
        SELECT as_of, model, waiting.version, mode, count(*) AS firms, avg(waiting.pd_1y) AS candidate,
            avg(pds.pd_1y) AS published
        FROM waiting LEFT JOIN internal.pds USING (run_id, as_of, firm, model, mode)
        GROUP BY ALL ORDER BY as_of DESC, model, waiting.version, mode"""
    )
    columns = [b.month("as_of", "month"), b.text("model"), b.count("version"), b.text("mode"), b.count("firms")]
    columns += [b.percent("candidate", "its mean PD"), b.percent("published", "the published one")]
    note = "`pdwatch review --model M --version N` tests one."
    return [b.Table("Candidates' live record", rows, columns, note, folded=True)]
