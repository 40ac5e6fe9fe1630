"""The Python face of the commands.

Each method imports what it needs when called, so that a quick command doesn't pay for a slow one's libraries.
"""

import os
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdwatch.data.folder import Folder
from pdwatch.months import parse_month
from pdwatch.tasks.creation import create_workspace, open_workspace

if TYPE_CHECKING:
    import pandas as pd

    from pdwatch.tasks.loading import LoadedFile
    from pdwatch.tasks.status import Status
    from pdwatch.tasks.summary import RunSummary

PathLike = str | os.PathLike[str]
MonthLike = str | date


class Workspace:
    """A pdwatch workspace. It keeps no connection open, and reads the settings afresh for each call."""

    def __init__(self, path: PathLike = ".") -> None:
        self.path = Path(path).expanduser().resolve()

    def __repr__(self) -> str:
        return f"Workspace({str(self.path)!r})"

    def init(self) -> "Workspace":
        """Make this folder a workspace, with the starter models in force."""
        create_workspace(self.path)
        return self

    def demo(self, *, firms: int = 2500, years: int = 10, seed: int = 5) -> "RunSummary":
        """Make this folder a workspace, fill it from the simulated economy, and run every month."""
        from pdwatch.tasks.demonstration import build_demo

        first, last = build_demo(self.path, firms=firms, years=years, seed=seed)
        return self.run(from_=first, as_of=last)

    def load(self, *paths: PathLike, **options: Any) -> list["LoadedFile"]:
        """Load files or folders. If any file is refused, none is loaded."""
        from pdwatch.tasks.loading import load_paths

        return load_paths(self._open(), paths, **options)

    def withdraw(self, batch: int) -> dict[str, object]:
        """Stop using a batch's rows. Returns its row of the view `batches`."""
        from pdwatch.tasks.loading import withdraw

        return withdraw(self._open(), int(batch))

    def run(
        self, *, as_of: MonthLike | None = None, from_: MonthLike | None = None, restate: str | None = None
    ) -> "RunSummary":
        """Run the monthly flow, by default for the last whole month."""
        from pdwatch.tasks.planning import requested_months

        folder, first, last = self._open(), _month(from_, "--from"), _month(as_of, "--as-of")
        requested_months(folder, first, last, restate)

        from pdwatch.flows.engine import prefect_server
        from pdwatch.flows.monthly import monthly_update

        with prefect_server(folder):
            return monthly_update(self.path, first, last, restate)

    def status(self) -> "Status":
        from pdwatch.tasks.status import workspace_status

        return workspace_status(self._open())

    def sql(self, query: str) -> "pd.DataFrame":
        """Run one read-only query."""
        from pdwatch.tasks.queries import as_frame, run_query

        return as_frame(run_query(self._open(), query))

    def export(self, view: str, file: PathLike) -> int:
        """Write a view as CSV, Excel or Parquet, by the file's ending. Returns the number of rows."""
        from pdwatch.tasks.queries import export_view

        return export_view(self._open(), view, Path(file).expanduser())

    def _open(self) -> Folder:
        return open_workspace(self.path)


def _month(given: MonthLike | None, option: str) -> str | None:
    return None if given is None else f"{parse_month(given, option):%Y-%m}"
