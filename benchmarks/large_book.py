"""Times the working tree beside a release on a large simulated book: a backfill, one more month, and the dashboard.

The exit code is 1 if a required speed or the limit on memory is missed. Simulating the full book takes 12 GB.
"""

import argparse
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb
from playwright.sync_api import sync_playwright

from benchmarks.builds import RELEASE, Build, both_builds, fast_enough, holds
from benchmarks.commands import scratch_folder
from pdwatch.data.simulation import simulate_economy
from pdwatch.tasks.monitoring.month_pages import PAGES

BACKFILL_RATIO, MONTH_RATIO, MONTH_GIGABYTES, PAGE_SECONDS = 2, 1.5, 3, 2
DRAWN = "[...document.querySelectorAll('.chart:not(details:not([open]) *)')].every(c => c.querySelector('svg'))"


def load_book(builds: tuple[Build, Build], listed: int, private: int, inputs: Path) -> None:
    """Simulate the book's files, and load them into a workspace of each build."""
    firms = listed + private
    economy = simulate_economy(
        firms=firms, listed_share=listed / firms, years=3, seed=1, episodes=False, snapshot_months=3
    )
    del economy.tables["scores"]
    economy.write(inputs)
    del economy
    for build in builds:
        build.prepare("large", inputs, options=("--defaults-through", "2024-12"))


def time_runs(builds: tuple[Build, Build]) -> list[bool]:
    """Time a backfill and then one more month. The build that goes first in one goes last in the other."""
    print("A backfill of 24 months", flush=True)
    backfills = [build.run("large", "run", "--from", "2022-01", "--as-of", "2023-12") for build in builds]
    passed = [fast_enough([cost.seconds for cost in backfills], BACKFILL_RATIO)]
    print(f"  {backfills[1].gigabytes:.2f} GB against the release's {backfills[0].gigabytes:.2f} GB.")
    print("One more month, with its report", flush=True)
    current, released = (build.run("large", "run", "--as-of", "2024-01") for build in reversed(builds))
    memory = f"{current.gigabytes:.2f} GB against the release's {released.gigabytes:.2f} GB"
    return [
        *passed,
        fast_enough([released.seconds, current.seconds], MONTH_RATIO),
        holds(current.gigabytes <= MONTH_GIGABYTES, memory, f"at most {MONTH_GIGABYTES} GB"),
    ]


def time_pages(build: Build) -> bool:
    """Time each page's first request until its open charts are drawn, for the latest month and for an earlier one."""
    print("The dashboard's pages, for the latest month and an earlier one", flush=True)
    with duckdb.connect(build.folder / "large" / "warehouse.duckdb", read_only=True) as con:
        [(firm,)] = con.execute("SELECT firm_id FROM calls WHERE as_of = '2023-06-30' AND rank = 1").fetchall()
    paths = {name: f"{name}?" for name in PAGES} | {"firm": f"firm?firm={firm}&"}
    command, slowest = build.command("large", "dashboard", "--port", "0"), 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            address = server.stdout.readline().strip()
            tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            tab.goto(f"{address}?month=2022-06")  # The browser fetches the script of the charts once.
            for name, path in paths.items():
                seconds = []
                for month in ("2024-01", "2023-06"):
                    started = time.perf_counter()
                    if not tab.goto(f"{address}{path}month={month}").ok:
                        raise SystemExit(f"The page {name} of {month} was not served.")
                    tab.wait_for_function(DRAWN)
                    seconds.append(time.perf_counter() - started)
                print(f"  {name:<16}{seconds[0]:6.2f} s{seconds[1]:6.2f} s", flush=True)
                slowest = max(slowest, *seconds)
        finally:
            server.send_signal(signal.SIGINT)
    return holds(slowest <= PAGE_SECONDS, f"The slowest took {slowest:.2f} s", f"at most {PAGE_SECONDS} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listed", type=int, default=40_000)
    parser.add_argument("--private", type=int, default=1_000_000, help="fewer make a trial, which may miss a ratio")
    asked = parser.parse_args()
    print(f"{asked.listed:,} listed and {asked.private:,} private firms, beside release {RELEASE}", flush=True)
    with scratch_folder() as scratch:
        builds = both_builds(scratch)
        load_book(builds, asked.listed, asked.private, scratch / "inputs")
        passed = [*time_runs(builds), time_pages(builds[1])]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
