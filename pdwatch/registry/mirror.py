"""Keeps MLflow in step with the warehouse. It does only what is missing, so it also mends a crash."""

import logging
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import pdwatch
from pdwatch.data.folder import Folder, replacing
from pdwatch.data.warehouse import reading, records
from pdwatch.registry.versions import Version, all_versions, in_force

if TYPE_CHECKING:
    from mlflow import MlflowClient

_MODELS, _RUNS = "models", "monthly runs"
_LOADER = "pdwatch.registry.pyfunc"


def sync_mlflow(folder: Folder) -> None:
    """Register each version, point `champion` at those in force, and log each run's headline figures."""
    with reading(folder) as con:
        versions, champions = all_versions(con), in_force(con)
        runs = records(con, "SELECT run_id, as_of, fingerprint, results_hash, code_version FROM runs")
    mirror = _Mirror(folder, _client(folder))
    numbers = {(version.model, version.version): mirror.register(version) for version in versions}
    for champion in champions:
        mirror.client.set_registered_model_alias(champion.model, "champion", numbers[champion.model, champion.version])
    mirror.log_runs(runs)


def _client(folder: Folder) -> "MlflowClient":
    # Pooled connections would outlive the command, and hold a workspace that is then moved or replaced.
    os.environ.setdefault("MLFLOW_SQLALCHEMYSTORE_POOLCLASS", "NullPool")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    from mlflow import MlflowClient
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    logging.getLogger("alembic").setLevel(logging.WARNING)
    artifacts = folder.mlflow_artifacts.as_uri()
    if not folder.mlflow_store.exists():
        # Creating the tables is not atomic, and a store left half made can't be opened.
        with replacing(folder.mlflow_store) as draft:
            SqlAlchemyStore(_uri(draft), artifacts).engine.dispose()
    return MlflowClient(_uri(folder.mlflow_store), _uri(folder.mlflow_store))


def _uri(store: Path) -> str:
    return "sqlite:///" + store.as_posix().replace("%", quote("%")).replace("?", quote("?"))


@dataclass(frozen=True)
class _Mirror:
    folder: Folder
    client: "MlflowClient"

    def experiment(self, name: str) -> str:
        if found := self.client.get_experiment_by_name(name):
            return str(found.experiment_id)
        location = self.folder.mlflow_artifacts / name.replace(" ", "-")
        return self.client.create_experiment(name, artifact_location=location.as_uri())

    def register(self, version: Version) -> str:
        """The version's number in MLflow, where it is added if need be."""
        import mlflow.pyfunc

        name = version.model
        tags = {"pdwatch.version": str(version.version), "pdwatch.sha256": version.sha256}
        if not self.client.search_registered_models(f"name = '{name}'"):
            self.client.create_registered_model(name)
        for found in self.client.search_model_versions(f"name = '{name}'"):
            if tags.items() <= found.tags.items():
                return str(found.version)
        run = self.client.create_run(
            self.experiment(_MODELS), tags=tags, run_name=f"{name} version {version.version}"
        ).info
        for key in ("kind", "starter", "fitted_on", "cutoff"):
            self.client.log_param(run.run_id, key, getattr(version, key))
        with tempfile.TemporaryDirectory() as scratch:
            document, saved = Path(scratch, "model.json"), Path(scratch, "model")
            document.write_bytes(version.document.encode())
            mlflow.pyfunc.save_model(
                saved,
                loader_module=_LOADER,
                data_path=str(document),
                pip_requirements=[f"pdwatch>={pdwatch.__version__}"],
            )
            self.client.log_artifacts(run.run_id, str(saved), "model")
        self.client.set_terminated(run.run_id)
        description = version.notice if version.starter else f"Rests on {version.fitted_on}"
        added = self.client.create_model_version(
            name, f"{run.artifact_uri}/model", run.run_id, tags=tags, description=description
        )
        return str(added.version)

    def log_runs(self, runs: list[dict[str, Any]]) -> None:
        from mlflow.entities import Metric

        experiment = self.experiment(_RUNS)
        logged = self.client.search_runs([experiment], max_results=50_000)
        started = {run.data.tags.get("pdwatch.run_id"): run.info for run in logged}
        for run in runs:
            info = started.get(str(run["run_id"]))
            if info and info.status == "FINISHED":
                continue
            tags = {f"pdwatch.{name}": str(value) for name, value in run.items()}
            info = info or self.client.create_run(experiment, tags=tags, run_name=f"{run['as_of']:%Y-%m}").info
            figures = _headline_figures(self.folder, run["run_id"]).items()
            self.client.log_batch(info.run_id, [Metric(key, value, info.start_time, 0) for key, value in figures])
            self.client.set_terminated(info.run_id)


def _headline_figures(folder: Folder, run_id: int) -> dict[str, float]:
    with reading(folder) as con:
        rows = con.execute(
            r"""
            WITH book AS (FROM internal.pds WHERE run_id = $1 AND is_primary AND in_book),
            findings AS (FROM internal.findings WHERE run_id = $1)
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
