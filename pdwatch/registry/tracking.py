"""The connection to MLflow: the store in the workspace, or the server that the settings name."""

import logging
import os
import re
import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from pdwatch.data.folder import Folder, replacing, write_text
from pdwatch.proxy import bypass_proxy_for
from pdwatch.registry.relocation import relocate_mlflow

if TYPE_CHECKING:
    from mlflow import MlflowClient

MODELS, RUNS = "models", "monthly runs"
HEAD_TAG = "pdwatch.ledger_head"


@dataclass(frozen=True)
class Tracking:
    folder: Folder
    client: "MlflowClient"

    @classmethod
    def open(cls, folder: Folder) -> "Tracking":
        mlflow = import_mlflow()
        uri = folder.settings.operations.mlflow_uri or _local_store(folder)
        bypass_proxy_for(uri)
        return cls(folder, mlflow.MlflowClient(uri, uri))

    def named(self, name: str) -> str:
        return self.folder.settings.operations.mlflow_prefix + name

    def experiment(self, name: str) -> Any:
        if found := self.client.get_experiment_by_name(self.named(name)):
            return found
        local = (self.folder.mlflow_artifacts / self.named(name).replace(" ", "-")).as_uri()
        location = None if self.folder.settings.operations.mlflow_uri else local
        return self.client.get_experiment(self.client.create_experiment(self.named(name), artifact_location=location))

    def head(self) -> tuple[int, str]:
        """Return the number and hash of the last ledger entry that MLflow has been brought up to."""
        found = self.client.get_experiment_by_name(self.named(MODELS))
        return _parse_head(found.tags.get(HEAD_TAG, "0:") if found else "0:")

    def versions(self, model: str) -> dict[int, Any]:
        """Return MLflow's versions of a model, by pdwatch's numbers."""
        found = self.client.search_model_versions(f"name = '{self.named(model)}'")
        return {
            int(one.tags["pdwatch.version"]): one for one in found if one.tags.get("pdwatch.version", "").isdecimal()
        }

    def log_files(self, run_id: str, files: Path, place: str) -> None:
        """Copy a folder's files to a place among a run's artifacts.

        MLflow's client remembers each run's location by the run's id, which the copies of a workspace share. It would
        write one copy's files into another, so the location is asked for each time.
        """
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        location = self.client.get_run(run_id).info.artifact_uri
        get_artifact_repository(location, tracking_uri=self.client.tracking_uri).log_artifacts(str(files), place)

    def aliases(self, model: str) -> dict[str, str]:
        found = self.client.search_registered_models(f"name = '{self.named(model)}'")
        given = self.client.get_registered_model(self.named(model)).aliases if found else {}
        return {alias: str(number) for alias, number in given.items()}


def import_mlflow() -> Any:
    """Import MLflow, which takes seconds, after setting the switches that it reads on import."""
    # Pooled connections would outlive the command, and hold a workspace that is then moved or replaced.
    os.environ.setdefault("MLFLOW_SQLALCHEMYSTORE_POOLCLASS", "NullPool")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    # Its own seven retries, of two minutes each, would hold a command for long when a server is down.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    import mlflow

    # MLflow reads its level when first imported, which may have been before now.
    logging.getLogger("mlflow").setLevel(os.environ["MLFLOW_LOGGING_LEVEL"].upper())
    # It logs a traceback for each database error, and then raises it too.
    logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)
    logging.getLogger("alembic").setLevel(logging.WARNING)
    return mlflow


def store_is_of_another_version(folder: Folder) -> bool:
    """Return whether the workspace's own store has the schema of an older or a newer MLflow."""
    revisions = [] if folder.settings.operations.mlflow_uri else _ask_store(folder, "SELECT * FROM alembic_version")
    return bool(revisions) and revisions != [_schema_revision()]


def stored_heads(folder: Folder) -> list[tuple[int, str]]:
    """Return the ledger heads that the workspace's own store has recorded, whichever MLflow made it."""
    return [_parse_head(tag) for tag in _ask_store(folder, "SELECT value FROM experiment_tags WHERE key = ?", HEAD_TAG)]


def drop_pdwatch_from_requirements(folder: Folder) -> None:
    """Mend the models that release 0.1.0 saved. They asked a package index for a name that anyone could take there."""
    for name in ("requirements.txt", "conda.yaml"):
        for file in folder.mlflow_artifacts.rglob(f"model/{name}"):
            write_text(file, re.sub(r"\n[ -]*pdwatch>=.*", "", file.read_text(encoding="utf-8")))


def _parse_head(tag: str) -> tuple[int, str]:
    entry, _, digest = tag.partition(":")
    return (int(entry), digest) if entry.isdecimal() else (-1, "")


def _ask_store(folder: Folder, query: str, *parameters: str) -> list[str]:
    """Return a query's one column, or nothing if the store is missing or can't answer."""
    if folder.mlflow_store.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(folder.mlflow_store, timeout=30)) as store:
            return [str(value) for (value,) in store.execute(query, parameters)]
    return []


@cache
def _schema_revision() -> str:
    import_mlflow()
    # MLflow has no public way to ask, and opening an older store to find out may migrate it in place.
    from mlflow.store.db.utils import _get_latest_schema_revision

    return str(_get_latest_schema_revision())


def _local_store(folder: Folder) -> str:
    from mlflow.exceptions import MlflowException

    if store_is_of_another_version(folder):
        raise MlflowException("it was made by another version of MLflow, and has not been rebuilt")
    if not folder.mlflow_store.exists():
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        # Creating the tables is not atomic, and a store left half made can't be opened.
        with replacing(folder.mlflow_store) as draft:
            SqlAlchemyStore(_uri(draft), folder.mlflow_artifacts.as_uri()).engine.dispose()
    try:
        relocate_mlflow(folder)
    except sqlite3.Error as error:
        # Left as it is, a copy's store would read and write the original's artifacts.
        raise MlflowException(f"it could not be pointed at this folder: {error}") from None
    return _uri(folder.mlflow_store)


def _uri(store: Path) -> str:
    return "sqlite:///" + store.as_posix().replace("%", quote("%")).replace("?", quote("?"))
