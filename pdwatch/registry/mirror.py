"""Keeps MLflow in step with the warehouse. It does only what is missing, so it also mends a crash."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, reading, records, scalar
from pdwatch.errors import PdwatchError
from pdwatch.registry.evidence import evidence_entries, place_of, read_document, write_missing_files
from pdwatch.registry.history import version_history
from pdwatch.registry.integrity import require_intact
from pdwatch.registry.tracking import HEAD_TAG, MODELS, RUNS, Tracking
from pdwatch.registry.versions import Version, all_versions, proposal_of

log = logging.getLogger(__name__)

ALIASES = {"champion": "in force", "challenger": "candidate"}
"""Each points at a model's latest version in that state."""


class MlflowUnavailable(PdwatchError):
    pass


@contextmanager
def tracking(folder: Folder) -> Iterator[Tracking]:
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
    entry, digest = mlflow.head()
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
    """The caller holds the lock. MLflow is only a mirror, so its being down stops nothing."""
    with reading(folder) as con:
        write_missing_files(folder, con)
        try:
            with tracking(folder) as mlflow:
                _sync(mlflow, con)
        except MlflowUnavailable as error:
            log.warning("%s. A later command will bring it up to date.", str(error).rstrip("."))
            return
    folder.unmirrored.unlink(missing_ok=True)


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
        client.log_artifacts(run.run_id, str(save_model(version, mlflow.folder.settings, Path(scratch))), "model")
    client.set_terminated(run.run_id)
    description = version.notice if version.starter else f"Rests on {version.fitted_on}"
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
                mlflow.client.log_artifacts(mirrored.run_id, scratch, "reports")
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
    for run in records(con, query, last):
        tags = {f"pdwatch.{name}": str(value) for name, value in run.items()}
        if run["run_id"] == last:
            info = latest[0].info
        else:
            info = client.create_run(experiment, tags=tags, run_name=f"{run['as_of']:%Y-%m}").info
        if info.status != "FINISHED":
            figures = _headline_figures(con, run["run_id"]).items()
            client.log_batch(info.run_id, [Metric(key, value, info.start_time, 0) for key, value in figures])
            client.set_terminated(info.run_id)


def _headline_figures(con: Connection, run_id: int) -> dict[str, float]:
    rows = con.execute(
        r"""
        WITH book AS (FROM internal.pds WHERE run_id = $1 AND is_primary AND in_book),
        findings AS (FROM internal.findings WHERE run_id = $1 AND in_force)
        SELECT 'firms_scored', count(*) FROM book
        UNION ALL SELECT 'mean_pd_1y', avg(pd_1y) FROM book
        UNION ALL SELECT 'expected_loss', sum(expected_loss) FROM internal.portfolios WHERE run_id = $1
        UNION ALL SELECT 'findings_amber', count(*) FROM findings WHERE status = 'amber'
        UNION ALL SELECT 'findings_red', count(*) FROM findings WHERE status = 'red'
        UNION ALL SELECT regexp_replace(concat_ws('_', test, model, mode), '[^\w-]', '_', 'g')[:200],
            arg_max(value, cohort_to)
        FROM findings WHERE test IN ('accuracy_ratio', 'level') AND segment_by = 'all' AND horizon = 12
            AND subject IS NULL GROUP BY 1""",
        [run_id],
    ).fetchall()
    return {name: float(value) for name, value in rows if value is not None}
