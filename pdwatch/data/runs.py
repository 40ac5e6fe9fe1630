"""The record of each run: what it saw, and the hash of what it published."""

import json
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from pdwatch.data.settings import Settings
from pdwatch.data.sql import literal
from pdwatch.data.warehouse import Connection, records, scalar
from pdwatch.errors import InputError


@dataclass(frozen=True)
class Run:
    """A row of the table of runs. The texts are JSON, kept as they were hashed."""

    run_id: int
    as_of: date
    published_at: datetime
    code_version: str
    fingerprint: str
    fingerprint_parts: str
    results_hash: str
    batches: list[int]
    settings: str
    models: str
    restates: int | None
    reason: str | None
    method_revision: int | None
    """None for a run of format 1, whose revision was the first."""

    @property
    def parts(self) -> dict[str, str]:
        """Return the parts of its fingerprint."""
        return dict(json.loads(self.fingerprint_parts))

    @property
    def versions(self) -> dict[str, int]:
        """Return the version of each model that scored."""
        return dict(json.loads(self.models))

    @property
    def settings_then(self) -> Settings:
        return Settings.model_validate_json(self.settings)


def run_numbered(con: Connection, run_id: int) -> Run:
    [row] = records(con, "FROM internal.runs WHERE run_id = ?", run_id)
    return Run(**row)


def standing_runs(con: Connection, before_run: int | None = None) -> dict[date, Run]:
    """Return each published month's standing run, or the one that stood when `before_run` was published."""
    rows = records(con, "FROM internal.runs WHERE coalesce(run_id < ?, TRUE) ORDER BY run_id", before_run)
    return {row["as_of"]: Run(**row) for row in rows}


def entered_by(as_of: date | None) -> str:
    """Return SQL that holds for a ledger `entry` made before any month after `as_of` was published, or for all."""
    month = "TRY_CAST(if(json_valid(details), details, NULL) ->> 'as_of' AS DATE)"
    later = f"action = 'publish' AND {month} > {literal(as_of)}"
    return f"coalesce(entry < (SELECT min(entry) FROM internal.ledger WHERE {later}), TRUE)" if as_of else "TRUE"


def store_run(con: Connection, run: Run) -> None:
    con.execute(f"INSERT INTO internal.runs VALUES ({', '.join('?' * len(vars(run)))})", list(vars(run).values()))


def find_run(con: Connection, as_of: date | None = None, run_id: int | None = None) -> dict[str, Any]:
    """Return the row of the view `runs` for that run, or that month's standing one, or the latest month's."""
    query = "FROM runs WHERE coalesce(run_id = $1, standing) AND coalesce(as_of = $2, TRUE) ORDER BY as_of DESC LIMIT 1"
    for run in records(con, query, run_id, as_of):
        return run
    if run_id is not None:
        month = f" of {as_of:%Y-%m}" if as_of else ""
        raise InputError(f'There is no run {run_id}{month}. `pdwatch sql "FROM runs"` lists them.')
    none = f"{as_of:%Y-%m} has not" if as_of else "No month has"
    raise InputError(f"{none} been published. Use `pdwatch run` first.")


def latest_published(con: Connection) -> date | None:
    latest: date | None = scalar(con, "SELECT max(as_of) FROM internal.runs")
    return latest
