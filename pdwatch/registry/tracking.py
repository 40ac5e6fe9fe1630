"""The connection to MLflow: the store in the workspace, or the server that the settings name."""

import logging
import os
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from pdwatch.data.folder import Folder, replacing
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
        """The number and hash of the last ledger entry that MLflow has been brought up to."""
        found = self.client.get_experiment_by_name(self.named(MODELS))
        entry, _, digest = (found.tags.get(HEAD_TAG, "0:") if found else "0:").partition(":")
        return (int(entry), digest) if entry.isdecimal() else (-1, "")

    def versions(self, model: str) -> dict[int, Any]:
        """MLflow's versions of a model, by pdwatch's numbers."""
        found = self.client.search_model_versions(f"name = '{self.named(model)}'")
        return {
            int(one.tags["pdwatch.version"]): one for one in found if one.tags.get("pdwatch.version", "").isdecimal()
        }

    def aliases(self, model: str) -> dict[str, str]:
        found = self.client.search_registered_models(f"name = '{self.named(model)}'")
        given = self.client.get_registered_model(self.named(model)).aliases if found else {}
        return {alias: str(number) for alias, number in given.items()}


def import_mlflow() -> Any:
    """It takes seconds, and reads its switches as it does."""
    # Pooled connections would outlive the command, and hold a workspace that is then moved or replaced.
    os.environ.setdefault("MLFLOW_SQLALCHEMYSTORE_POOLCLASS", "NullPool")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    # Its own seven retries would hold a command for minutes when a server is down.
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


def _local_store(folder: Folder) -> str:
    if not folder.mlflow_store.exists():
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        # Creating the tables is not atomic, and a store left half made can't be opened.
        with replacing(folder.mlflow_store) as draft:
            SqlAlchemyStore(_uri(draft), folder.mlflow_artifacts.as_uri()).engine.dispose()
    try:
        relocate_mlflow(folder)
    except sqlite3.Error as error:
        from mlflow.exceptions import MlflowException

        # Left as it is, a copy's store would read and write the original's artifacts.
        raise MlflowException(f"it could not be pointed at this folder: {error}") from None
    return _uri(folder.mlflow_store)


def _uri(store: Path) -> str:
    return "sqlite:///" + store.as_posix().replace("%", quote("%")).replace("?", quote("?"))
