"""The command line: parse, call the Workspace, print."""

import os

from pdwatch.cli import analysing, commands, fetching, governing, keeping, loading
from pdwatch.cli.app import app
from pdwatch.cli.console import interruptible

__all__ = ["analysing", "app", "commands", "fetching", "governing", "keeping", "loading", "main"]


def main() -> None:
    # Prefect would log a traceback for each error that the command line reports in a sentence.
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    with interruptible():
        app(prog_name="pdwatch")
