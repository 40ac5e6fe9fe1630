"""The command line: parse, call the Workspace, print."""

import os

from pdwatch.cli.commands import app


def main() -> None:
    # Prefect would log a traceback for each error that the command line reports in a sentence.
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    app(prog_name="pdwatch")
