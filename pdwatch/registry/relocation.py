"""MLflow stores absolute paths, so a moved workspace would fail and a copied one read its original."""

import sqlite3
from contextlib import closing

from pdwatch.data.folder import Folder

_PATHS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "storage_location"),
    ("model_versions", "source"),
)


def relocate_mlflow(folder: Folder) -> None:
    """Point the store at the artifacts beside it. It imports no MLflow, so every command can afford it."""
    if not folder.mlflow_store.exists():
        return
    here = folder.mlflow_artifacts.as_uri() + "/"
    with closing(sqlite3.connect(folder.mlflow_store, timeout=30)) as store, store:
        # The default experiment, 0, was made with the store, directly under the artifacts' root.
        (default,) = store.execute("SELECT artifact_location FROM experiments WHERE experiment_id = 0").fetchone()
        there = default.removesuffix("0")
        if there == here:
            return
        for table, column in _PATHS:
            store.execute(
                f"""UPDATE {table} SET {column} = :here || substr({column}, length(:there) + 1)
                WHERE substr({column}, 1, length(:there)) = :there""",
                {"here": here, "there": there},
            )
