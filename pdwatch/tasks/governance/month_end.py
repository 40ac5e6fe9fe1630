"""Gathers a published month for finance, and writes it as one Excel file."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from pdwatch.dashboards.finance import Book, MonthEnd, finance_sheets
from pdwatch.dashboards.formats import amount, scorer
from pdwatch.dashboards.sheets import write_sheets
from pdwatch.data.bridge import bridge_query, firms_in_default
from pdwatch.data.calls import chosen_calls, has_call_list
from pdwatch.data.exports import EXCEL_ROWS, check_destination
from pdwatch.data.folder import Folder, replacing
from pdwatch.data.overrides import overrides_of_run
from pdwatch.data.runs import find_run, standing_runs
from pdwatch.data.selection import Selection
from pdwatch.data.warehouse import Connection, large_frame, reading, records
from pdwatch.errors import InputError
from pdwatch.months import add_months
from pdwatch.registry.issues import unclosed_issues
from pdwatch.registry.notices import notices
from pdwatch.registry.versions import in_force
from pdwatch.tasks.governance.corrections import corrected_months
from pdwatch.validation.findings import Row


@dataclass(frozen=True)
class FinanceWorkbook:
    file: Path
    as_of: date
    run_id: int
    notices: list[str]


def write_finance_workbook(folder: Folder, path: Path, as_of: date | None) -> FinanceWorkbook:
    """Write the workbook of a published month, by default the latest."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook's name must end in .xlsx. `pdwatch export` writes CSV and Parquet.")
    check_destination(path)
    with reading(folder) as con:
        run, runs = find_run(con, as_of), standing_runs(con)
        as_of, run_id, earlier = run["as_of"], run["run_id"], runs.get(add_months(run["as_of"], -1))
        now, before = _book(con, as_of, run_id), _book(con, earlier.as_of, earlier.run_id) if earlier else None
        if now.borrowers.empty:
            raise InputError(f"The book is empty in {as_of:%Y-%m}. Load exposures or firms, and run again.")
        bridge, in_default = con.execute(bridge_query(run_id)).df(), firms_in_default(con, run_id)
        overrides, issues = overrides_of_run(con, run_id), unclosed_issues(con, as_of)
        booked = [one for one in in_force(con, as_of) if one.model in set(now.borrowers["model"])]
        said = [*_cautions(con, run, now, issues), *notices(con, booked)]
        record = _record(con, run)
    chosen = Selection(folder, run_id, as_of)
    none = (
        "No borrower is on the call list." if has_call_list(chosen) else "This month was published with no call list."
    )
    lists = {
        "Borrowers": rows_or_reason(now.borrowers, "borrowers", as_of),
        "Calls": rows_or_reason(chosen_calls(chosen), "calls", as_of, none),
        "Overrides": _with_effects(overrides, now.borrowers) if overrides else "No override is booked.",
        "Issues": pd.DataFrame(issues) if issues else "No issue is open or accepted.",
    }
    said += [str(rows) for rows in lists.values() if isinstance(rows, str) and "pdwatch export" in rows]
    month = MonthEnd(now, before, bridge, in_default, folder.settings.ratings.scale.names, lists, said, record)
    with replacing(path) as draft:
        write_sheets(finance_sheets(month), f"Credit risk at {as_of:%Y-%m-%d}", draft)
    return FinanceWorkbook(path, as_of, run_id, said)


def rows_or_reason(rows: pd.DataFrame, view: str, as_of: date, if_none: str = "") -> pd.DataFrame | str:
    """Return a view's rows, or say why its sheet has none. A part of them is never given, since it would not add up."""
    if len(rows) > EXCEL_ROWS:
        return (
            f"The {len(rows):,} rows of {view} are left out, since an Excel sheet holds only {EXCEL_ROWS:,}. The other "
            f"sheets cover them all. To get them: pdwatch export {view} {view}.csv --as-of {as_of:%Y-%m}"
        )
    return rows if len(rows) else if_none


def _book(con: Connection, as_of: date, run_id: int) -> Book:
    order = "ORDER BY expected_loss DESC, pd_1y DESC, in_default DESC, ead DESC, firm_id, portfolio"
    borrowers = large_frame(con, f"FROM borrowers WHERE run_id = {run_id:d} {order}")
    return Book(as_of, con.execute("FROM portfolios WHERE run_id = ?", [run_id]).df(), borrowers)


def _with_effects(overrides: list[Row], borrowers: pd.DataFrame) -> pd.DataFrame:
    """Add each firm's exposure and expected loss, and how much of that is the override's doing."""
    rows = pd.DataFrame(overrides)
    rows = rows.join(borrowers.groupby("firm_id")[["ead", "expected_loss"]].sum(min_count=1), on="firm_id")
    return rows.assign(effect=rows["expected_loss"] * (1 - rows["model_pd_1y"].astype(float).fillna(0) / rows["pd_1y"]))


def _cautions(con: Connection, run: Row, book: Book, issues: list[Row]) -> list[str]:
    """Say what a reader must know before booking these figures."""
    said, books = [], book.portfolios
    if run["stale"]:
        said.append("An earlier month was published or restated after this one, which has not been restated since.")
    if tables := corrected_months(con).get(run["as_of"]):
        said.append(f"Inputs have changed since this month was published, and are not in it: {', '.join(tables)}.")
    if (unscored := books["unscored_ead"].sum()) > 0:
        said.append(
            f"An exposure of {amount(unscored)} has no PD, and so is in no loss here. The view unscored says why."
        )
    flagged = {
        "assumed_lgd": "Some exposures have no LGD and take the setting portfolio.assumed_lgd",
        "margin": "PDs include a margin of conservatism",
        "hindsight": "PDs come from a model that was fitted on later data",
    }
    for flag, meaning in flagged.items():
        if names := books.loc[books["flags"].str.contains(flag), "portfolio"].tolist():
            said.append(f"{meaning}, in: {', '.join(sorted(names))}.")
    if still_open := [row for row in issues if row["state"] == "open"]:
        reds = sum(row["severity"] == "red" for row in still_open)
        said.append(f"Open issues with the models or the data: {len(still_open):,}, of which red: {reds:,}.")
    return said


def _record(con: Connection, run: Row) -> dict[str, str]:
    models = records(con, "SELECT DISTINCT model, version FROM borrowers WHERE run_id = ? ORDER BY ALL", run["run_id"])
    restates = f", which restates run {run['restates']}: {run['reason']}" if run["restates"] else ""
    return {
        "Run": f"{run['run_id']}{restates}",
        "Published": f"{run['published_at']:%Y-%m-%d %H:%M} UTC, by pdwatch {run['code_version']}",
        "Booked PDs from": ", ".join(scorer(row) for row in models if row["model"]) or "no model",
        "Hash of the results": run["results_hash"],
    }
