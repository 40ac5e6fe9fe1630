"""Checks what is stored against the ledger."""

from pdwatch.data.hashes import digest_of
from pdwatch.data.runs import Run
from pdwatch.data.warehouse import Connection, records
from pdwatch.errors import PdwatchError
from pdwatch.registry import ledger
from pdwatch.registry.versions import Version, draft_version


def run_digest(run: Run) -> str:
    """Return the hash of a run's record. A run of format 1 has no method revision, and was hashed without one."""
    record = [run.as_of, run.code_version, run.fingerprint, run.fingerprint_parts, run.results_hash, run.batches]
    record += [run.settings, run.models, run.restates, run.reason]
    return digest_of(*record, *([] if run.method_revision is None else [run.method_revision]))


def record_faults(con: Connection) -> list[str]:
    """Return what is wrong in the ledger, the models and the records of runs. It reads no results, so it is quick."""
    return [*ledger.chain_faults(con), *_model_faults(con), *_run_faults(con)]


def _model_faults(con: Connection) -> list[str]:
    entries = ledger.entries(con, "install", "propose")
    made = {(entry["model"], entry["version"]): entry["details"].get("model_sha256") for entry in entries}
    faults = []
    for row in records(con, "FROM internal.models ORDER BY model, version"):
        try:
            intact = Version(**row) == draft_version(row["model"], row["version"], row["document"])
        except PdwatchError:
            intact = False
        if made.pop((row["model"], row["version"]), None) != row["sha256"] or not intact:
            faults.append(f"The stored model {row['model']} version {row['version']} does not match its hash.")
    return faults + [f"The model {model} version {number} has been removed." for model, number in made]


def _run_faults(con: Connection) -> list[str]:
    entries = ledger.entries(con, "publish", "restate")
    entered = {entry["details"].get("run_id"): entry["details"].get("record") for entry in entries}
    stored = {row["run_id"]: run_digest(Run(**row)) for row in records(con, "FROM internal.runs")}
    differing = sorted(run for run in {*entered, *stored} if run and entered.get(run) != stored.get(run))
    return [f"The record of run {run} does not match the ledger." for run in differing]


def require_intact(faults: list[str]) -> None:
    if faults:
        raise PdwatchError(
            f"{' '.join(faults[:3])} The workspace was changed outside pdwatch. "
            "`pdwatch audit` lists all that is wrong; restore it from a backup."
        )
