"""Keeps MLflow in step with the warehouse. It does only what is missing, so it also mends a crash."""

import logging
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, reading, records, scalar
from pdwatch.errors import PdwatchError
from pdwatch.registry.attachments import read_document
from pdwatch.registry.evidence import evidence_entries, place_of, write_missing_files
from pdwatch.registry.history import version_history
from pdwatch.registry.integrity import record_faults, require_intact
from pdwatch.registry.tracking import HEAD_TAG, MODELS, RUNS, Tracking, store_is_of_another_version, stored_heads
from pdwatch.registry.versions import Version, all_versions, proposal_of

log = logging.getLogger(__name__)

ALIASES = {"champion": "in force", "challenger": "candidate"}
"""Each points at a model's latest version in that state."""


class MlflowUnavailable(ConnectionError):
    """MLflow can't be reached or opened. Another try may succeed."""


@contextmanager
def tracking(folder: Folder) -> Iterator[Tracking]:
    """Yield the connection to MLflow, and turn any of its failures into `MlflowUnavailable`."""
    try:
        yield Tracking.open(folder)
    except Exception as error:
        # Imported only now, since MLflow reads its switches on import and `Tracking.open` sets them.
        from mlflow.exceptions import MlflowException
        from sqlalchemy.exc import DBAPIError

        if not isinstance(error, MlflowException | DBAPIError | OSError):
            raise
        where = folder.settings.operations.mlflow_uri or folder.mlflow_store
        raise MlflowUnavailable(f"MLflow at {where} can't be used: {str(error)[:300]}") from None


def head_faults(mlflow: Tracking, con: Connection) -> list[str]:
    """Return a fault if the ledger lacks the last entry that MLflow recorded."""
    return _missing_entry(con, *mlflow.head())


def _missing_entry(con: Connection, entry: int, digest: str) -> list[str]:
    if entry and scalar(con, "SELECT hash FROM ledger WHERE entry = ?", entry) != digest:
        return [
            f"The ledger lacks entry {entry} as MLflow recorded it: entries were removed or rewritten, "
            "or another workspace uses the same operations.mlflow_prefix."
        ]
    return []


def wanted_aliases(history: list[dict[str, Any]], model: str) -> dict[str, int]:
    own = [row for row in history if row["model"] == model]
    return {alias: row["version"] for alias, state in ALIASES.items() for row in own if row["state"] == state}


def sync_mlflow(folder: Folder) -> None:
    """Bring MLflow up to date, or warn that it is down. The caller holds the lock."""
    with tolerating_outage():
        update_mirror(folder)


@contextmanager
def tolerating_outage() -> Iterator[None]:
    """Turn MLflow's being down or slow into a warning, since it is only a mirror."""
    try:
        yield
    except (MlflowUnavailable, TimeoutError) as error:
        log.warning("%s. A later command will bring it up to date.", str(error).rstrip("."))


def update_mirror(folder: Folder) -> None:
    """Add to MLflow whatever it lacks, so that it is safe to cut off and repeat. The caller holds the lock."""
    with reading(folder) as con:
        write_missing_files(folder, con)
        if store_is_of_another_version(folder):
            _set_store_aside(folder, con)
        with tracking(folder) as mlflow:
            _sync(mlflow, con)
    folder.unmirrored.unlink(missing_ok=True)


def rebuild_mirror(folder: Folder) -> list[str]:
    """Rebuild the workspace's store if another version of MLflow made it. Return the reason, if that is refused."""
    try:
        if store_is_of_another_version(folder):
            with folder.locked("rebuilding MLflow"):
                update_mirror(folder)
    except (PdwatchError, OSError) as error:
        return [str(error)]
    return []


def _set_store_aside(folder: Folder, con: Connection) -> None:
    """Move the store into backups/. It alone can show that the ledger was cut short, so that is checked first."""
    if not (heads := stored_heads(folder)):
        raise MlflowUnavailable(
            f"{folder.mlflow_store} was made by another version of MLflow, and shows no ledger entry to check the "
            "ledger against. If you trust the ledger, move that file out of the workspace, and a run makes a new one"
        )
    require_intact([*(fault for head in heads for fault in _missing_entry(con, *head)), *record_faults(con)])
    copy = folder.backups / f"mlflow-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.db"
    folder.backups.mkdir(exist_ok=True)
    folder.unmirrored.touch()
    shutil.move(folder.mlflow_store, copy)
    log.warning(
        "%s was made by another version of MLflow. It is kept as %s, and rebuilt from the warehouse. "
        "The ledger holds entry %d, the last that it recorded.",
        *(folder.mlflow_store, copy, max(heads)[0]),
    )


def _sync(mlflow: Tracking, con: Connection) -> None:
    require_intact(head_faults(mlflow, con))
    [head] = con.execute("SELECT entry, hash FROM ledger ORDER BY entry DESC LIMIT 1").fetchall()
    if mlflow.head() == head:
        return
    history, versions = version_history(con), all_versions(con)
    for model in sorted({version.model for version in versions}):
        found = mlflow.versions(model)
        for version, row in zip(versions, history, strict=True):
            if version.model == model:
                if version.version not in found:
                    found[version.version] = _register(mlflow, con, version)
                _bring_up_to_date(mlflow, con, version, found[version.version], row)
        wanted = {alias: str(found[number].version) for alias, number in wanted_aliases(history, model).items()}
        _move_aliases(mlflow, model, wanted)
    _log_runs(mlflow, con)
    # Last, so that the head says how far everything else has come.
    mlflow.client.set_experiment_tag(mlflow.experiment(MODELS).experiment_id, HEAD_TAG, "{}:{}".format(*head))


def _move_aliases(mlflow: Tracking, model: str, wanted: dict[str, str]) -> None:
    name, given = mlflow.named(model), mlflow.aliases(model)
    for alias in ALIASES:
        if alias in wanted and given.get(alias) != wanted[alias]:
            mlflow.client.set_registered_model_alias(name, alias, wanted[alias])
        elif alias in given and alias not in wanted:
            mlflow.client.delete_registered_model_alias(name, alias)


def _register(mlflow: Tracking, con: Connection, version: Version) -> Any:
    from mlflow.entities import Metric, Param

    from pdwatch.registry.packaging import save_model

    client, name = mlflow.client, mlflow.named(version.model)
    tags = {"pdwatch.version": str(version.version), "pdwatch.sha256": version.sha256}
    if not client.search_registered_models(f"name = '{name}'"):
        client.create_registered_model(name)
    experiment = mlflow.experiment(MODELS).experiment_id
    run = client.create_run(experiment, tags=tags, run_name=f"{version.model} version {version.version}").info
    proposal = proposal_of(con, version.model, version.version)
    parameters = {key: getattr(version, key) for key in ("kind", "starter", "fitted_on", "cutoff")}
    parameters |= {key: proposal[key] for key in ("made_as", "parent", "data_hash") if key in proposal}
    client.log_batch(
        run.run_id,
        metrics=[Metric(key, value, run.start_time, 0) for key, value in proposal.get("metrics", {}).items()],
        params=[Param(key, str(value)) for key, value in (parameters | proposal.get("parameters", {})).items()],
    )
    with tempfile.TemporaryDirectory() as scratch:
        mlflow.log_files(run.run_id, save_model(version, mlflow.folder.settings, Path(scratch)), "model")
    client.set_terminated(run.run_id)
    description = version.notice if version.starter else f"Fitted on {version.fitted_on}"
    return client.create_model_version(
        name, f"{run.artifact_uri}/model", run.run_id, tags=tags, description=description
    )


def _bring_up_to_date(mlflow: Tracking, con: Connection, version: Version, mirrored: Any, row: dict[str, Any]) -> None:
    tags = {f"pdwatch.{key}": row[key] for key in ("state", "months_in_force", "proposed_by", "approved_by")}
    for entry in evidence_entries(con, version):
        if entry["entry"] > int(mirrored.tags.get("pdwatch.evidence_entry", 0)):
            with tempfile.TemporaryDirectory() as scratch:
                for name in entry["details"]["documents"]:
                    path = Path(scratch, place_of(entry, name))
                    path.parent.mkdir(exist_ok=True)
                    path.write_bytes(read_document(con, entry, name))
                mlflow.log_files(mirrored.run_id, Path(scratch), "reports")
            tags["pdwatch.evidence_entry"] = str(entry["entry"])
    for key, value in tags.items():
        if mirrored.tags.get(key, "") != (value or ""):
            mlflow.client.set_model_version_tag(mirrored.name, str(mirrored.version), key, value or "")


def _log_runs(mlflow: Tracking, con: Connection) -> None:
    from mlflow.entities import Metric

    client, experiment = mlflow.client, mlflow.experiment(RUNS).experiment_id
    # Runs are logged in order, so only the latest can be unfinished.
    latest = client.search_runs([experiment], order_by=["attributes.start_time DESC"], max_results=1)
    last = int(latest[0].data.tags.get("pdwatch.run_id", 0)) if latest else 0
    query = "SELECT run_id, as_of, fingerprint, results_hash, code_version FROM runs WHERE run_id >= ? ORDER BY run_id"
    headlines = _headline_figures(con, last)
    for run in records(con, query, last):
        tags = {f"pdwatch.{name}": str(value) for name, value in run.items()}
        if run["run_id"] == last:
            info = latest[0].info
        else:
            info = client.create_run(experiment, tags=tags, run_name=f"{run['as_of']:%Y-%m}").info
        if info.status != "FINISHED":
            figures = headlines[run["run_id"]].items()
            client.log_batch(info.run_id, [Metric(key, value, info.start_time, 0) for key, value in figures])
            client.set_terminated(info.run_id)


def _headline_figures(con: Connection, first_run: int) -> dict[int, dict[str, float]]:
    """Return the figures to log for each run from this one on."""
    rows = con.execute(
        r"""
        WITH book AS (FROM internal.booked_pds WHERE run_id >= $1 AND in_book),
        findings AS (FROM internal.findings WHERE run_id >= $1 AND in_force)
        SELECT run_id, 'firms_scored', count(*) FROM book GROUP BY run_id
        UNION ALL SELECT run_id, 'mean_pd_1y', avg(pd_1y) FROM book GROUP BY run_id
        UNION ALL SELECT run_id, 'expected_loss', sum(expected_loss)
        FROM internal.portfolios WHERE run_id >= $1 GROUP BY run_id
        UNION ALL SELECT run_id, 'findings_' || status, count(*)
        FROM findings WHERE status IN ('amber', 'red') GROUP BY ALL
        UNION ALL SELECT run_id, regexp_replace(concat_ws('_', test, model, mode), '[^\w-]', '_', 'g')[:200],
            arg_max(value, cohort_to)
        FROM findings WHERE test IN ('accuracy_ratio', 'level') AND segment_by = 'all' AND horizon = 12
            AND subject IS NULL GROUP BY 1, 2""",
        [first_run],
    ).fetchall()
    counts = ("firms_scored", "findings_amber", "findings_red")
    figures: dict[int, dict[str, float]] = defaultdict(lambda: dict.fromkeys(counts, 0.0))
    for run_id, name, value in rows:
        if value is not None:
            figures[run_id][name] = float(value)
    return figures
