"""The command line: parse, call the Workspace, print."""

import atexit
import gc
import os

from pdwatch.cli import (
    analysis,
    applicants,
    backup,
    calls,
    commands,
    controls,
    fetching,
    governance,
    issues,
    loading,
    overrides,
    reviews,
)
from pdwatch.cli.app import app
from pdwatch.cli.console import interruptible

__all__ = [
    "analysis",
    "app",
    "applicants",
    "backup",
    "calls",
    "commands",
    "controls",
    "fetching",
    "governance",
    "issues",
    "loading",
    "main",
    "overrides",
    "reviews",
]


def main() -> None:
    # Prefect would log a traceback for each error that the command line reports in a sentence.
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    # With an allocator of its own, Arrow could not reuse the memory that NumPy and DuckDB have freed.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # The libraries leave millions of objects that never die. Searching them for garbage, as they are imported and
    # again on exit, would take seconds.
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)
    with interruptible():
        app(prog_name="pdwatch")
