"""Gets a process ready to run a flow."""

from contextlib import AbstractContextManager, suppress
from importlib import import_module

from pdwatch.data.folder import Folder
from pdwatch.flows.server import prefect_server, start_server


def start_prefect(folder: Folder, *, for_report: bool = False) -> AbstractContextManager[None]:
    """Start any temporary server, and import the slow libraries while it comes up. Flows run inside the result."""
    start_server(folder)
    from pdwatch.registry.tracking import import_mlflow

    import_mlflow()
    if for_report and folder.settings.operations.drift_report:
        with suppress(Exception):  # the report will say what is wrong with it
            import_module("evidently.presets")
    return prefect_server(folder)
