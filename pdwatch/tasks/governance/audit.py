"""Checks the whole record against its hashes, and can compute a month again from what its run saw."""

import logging
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from pdwatch.data.folder import Folder
from pdwatch.data.hashes import sha256
from pdwatch.data.results_hash import results_hash
from pdwatch.data.warehouse import Connection, reading, records, scalar
from pdwatch.errors import InputError, PdwatchError
from pdwatch.registry import ledger
from pdwatch.registry.attachments import read_document
from pdwatch.registry.confirmations import confirmation_faults, same_account_notes
from pdwatch.registry.data_changes import batch_faults
from pdwatch.registry.evidence import evidence_entries, file_of, place_of
from pdwatch.registry.history import version_history
from pdwatch.registry.integrity import record_faults
from pdwatch.registry.mirror import ALIASES, MlflowUnavailable, head_faults, rebuild_mirror, tracking, wanted_aliases
from pdwatch.registry.reviews import review_faults
from pdwatch.registry.tracking import Tracking
from pdwatch.registry.unconfirmed import unconfirmed_notices
from pdwatch.registry.versions import all_versions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Audit:
    ledger: list[dict[str, Any]]
    checked: list[str]
    problems: list[str]
    passed: bool
    notes: list[str] = field(default_factory=list)
    """Changes that no second account has confirmed, and how a month of an older method differs when computed again."""


def audit(folder: Folder, recompute: date | None = None) -> Audit:
    refusals = rebuild_mirror(folder)
    with reading(folder) as con:
        run_id = scalar(con, "SELECT run_id FROM runs WHERE standing AND as_of = ?", recompute)
        if recompute and not run_id:
            raise InputError(f"{recompute:%Y-%m} has not been published, so there is nothing to compute again.")
        entries, problems = ledger.entries(con), record_faults(con)
        sound = not problems  # the other checks go by what the ledger says
        runs = records(con, "FROM runs")
        checked = [f"{len(entries)} ledger entries", f"{scalar(con, 'SELECT count(*) FROM models')} model versions"]
        checked.append(f"the results of {len(runs)} runs")
        log.info("Checking %s", checked[-1])
        problems += [
            f"The results of run {run['run_id']} ({run['as_of']:%Y-%m}) do not match their hash."
            for run in runs
            if results_hash(con, run["run_id"]) != run["results_hash"]
        ]
        notes = [*unconfirmed_notices(con, folder.stated_settings), *same_account_notes(entries)] if sound else []
        if sound:
            checked += ["the withdrawals and confirmations", "the evidence"]
            problems += [*batch_faults(con), *confirmation_faults(entries)]
            problems += _evidence_faults(folder, con)
            if ledger.entries(con, "review"):
                checked.append("the reviews")
                problems += review_faults(folder, con)
        problems += refusals
        try:
            if not refusals:
                with tracking(folder) as mlflow:
                    problems += head_faults(mlflow, con) or (list(_mirror_faults(mlflow, con)) if sound else [])
                checked.append("MLflow")
        except MlflowUnavailable as error:
            problems.append(str(error))
    if recompute and sound:
        from pdwatch.tasks.governance.recomputation import recompute_run

        checked.append(f"{recompute:%Y-%m} computed again")
        again = recompute_run(folder, run_id)
        problems, notes = problems + again.faults, notes + again.notes
    return Audit(entries, checked, problems, not problems, notes)


def _evidence_faults(folder: Folder, con: Connection) -> Iterator[str]:
    for entry in evidence_entries(con):
        for name, digest in entry["details"]["documents"].items():
            try:
                read_document(con, entry, name)
            except PdwatchError as error:
                yield str(error)
            if (path := file_of(folder, entry, name)).exists() and sha256(path.read_bytes()) != digest:
                yield f"{path} has been changed. Delete it, and the next run writes it again from the warehouse."


def _mirror_faults(mlflow: Tracking, con: Connection) -> Iterator[str]:
    moving = "install", "propose", "renew", "approve", "reject", "rollback", "retire"
    if any(entry["entry"] > mlflow.head()[0] for entry in ledger.entries(con, *moving)):
        yield "MLflow is behind the ledger. The next run or decision brings it up to date."
        return
    history = version_history(con)
    found = {model: mlflow.versions(model) for model in sorted({row["model"] for row in history})}
    for version in all_versions(con):
        called = f"{version.model} version {version.version}"
        if not (mirrored := found[version.model].get(version.version)):
            yield f"MLflow lacks {called}."
            continue
        hashes = {"model/data/model.json": version.sha256}
        for entry in evidence_entries(con, version):
            for name, digest in entry["details"]["documents"].items():
                hashes[f"reports/{place_of(entry, name)}"] = digest
        with tempfile.TemporaryDirectory() as scratch:
            stored = Path(mlflow.client.download_artifacts(mirrored.run_id, "", scratch))
            for place, digest in hashes.items():
                if not (stored / place).is_file() or sha256((stored / place).read_bytes()) != digest:
                    yield f"MLflow's copy of {place} of {called} does not match its hash."
    for model, mirrors in found.items():
        wanted, given = wanted_aliases(history, model), mlflow.aliases(model)
        for alias in ALIASES:
            if given.get(alias) != (str(mirrors[wanted[alias]].version) if wanted.get(alias) in mirrors else None):
                should = f"version {wanted[alias]}" if alias in wanted else "no version"
                yield (
                    f"MLflow's alias {model}@{alias} was moved by hand: the ledger gives it to {should}. "
                    "No PD follows it."
                )
