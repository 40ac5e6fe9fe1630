"""Times the commands as a user runs them, each in a process of its own, on the real listed firms."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

PDWATCH = str(Path(sys.executable).with_name("pdwatch"))
EMPTY_FLOW = "import pdwatch.flows, prefect; prefect.flow(lambda: None, name='empty')()"


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    """The peak memory of the process and its children, Prefect's server among them."""


def measure(*command: str | Path) -> Cost:
    """Run a command, and return its time and memory."""
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        while process.poll() is None:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
                process.wait(timeout=0.1)
            except (psutil.NoSuchProcess, psutil.TimeoutExpired):
                continue
        if process.returncode:
            errors.seek(0)
            raise SystemExit(errors.read())
    return Cost(time.perf_counter() - started, peak / 1e9)


def report(name: str, *command: str | Path, repeats: int = 1) -> float:
    """Print the median time of a command, and return it."""
    seconds, gigabytes = zip(*(measure(*command) for _ in range(repeats)), strict=True)
    memory = f"{max(gigabytes):5.2f} GB" if repeats == 1 else ""
    print(f"{name:<44}{median(seconds):7.2f} s  {memory}", flush=True)
    return median(seconds)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a folder with its own Prefect home, so that the first flow pays for Prefect's first start."""
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.pop("PREFECT_API_URL", None)
        os.environ["PREFECT_HOME"] = str(Path(scratch, "prefect"))
        yield Path(scratch)


def main(real_data: Path) -> None:
    with scratch_folder() as scratch:
        workspace = scratch / "ws"
        here = (PDWATCH, "-w", workspace)
        report("init", PDWATCH, "init", workspace)
        report("load us_listed", *here, "load", real_data / "us_listed")
        report("19-month backfill, Prefect's first start", *here, "run", "--from", "2015-09", "--as-of", "2017-03")
        report("--help", PDWATCH, "--help", repeats=5)
        report("status", *here, "status", repeats=5)
        report("sql", *here, "sql", "SELECT mode, avg(pd_1y) FROM pds GROUP BY 1", repeats=5)
        report("  peer: importing DuckDB and pandas", sys.executable, "-c", "import duckdb, pandas", repeats=5)
        report("review of those months", *here, "review")

        annual = (PDWATCH, "-w", scratch / "annual")
        measure(PDWATCH, "init", annual[-1])
        measure(*annual, "load", real_data / "us_annual")
        report("fit auto on us_annual until 2011-12", *annual, "fit", "statement", "--until", "2011-12")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
