"""One month of a large simulated book with 24 months behind it, and then each page of the dashboard.

Run it as `python -m benchmarks.large_book LISTED PRIVATE`. Publishing the 24 earlier months takes most of its time.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.commands import PDWATCH, measure, report
from pdwatch.data.simulation import simulate_economy
from pdwatch.tasks.site import PAGES

DRAWN = "[...document.querySelectorAll('.chart')].every(chart => chart.querySelector('svg'))"


def time_pages(workspace: Path) -> None:
    """From the request until the charts are drawn: for the latest month, which the server prepares, and another."""
    command = [PDWATCH, "-w", workspace, "dashboard", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            address = server.stdout.readline().strip()
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(address)
            time.sleep(10)  # the reader takes in the overview
            for name in PAGES:
                seconds = []
                for query in ("", "?month=2023-06"):
                    started = time.perf_counter()
                    page.goto(address + name + query)
                    page.wait_for_function(DRAWN)
                    seconds.append(time.perf_counter() - started)
                print(f"  page {name:<16}{seconds[0]:6.2f} s, and {seconds[1]:.2f} s for another month", flush=True)
        finally:
            server.send_signal(signal.SIGINT)


def main(listed: int, private: int, scratch: Path) -> None:
    os.environ.pop("PREFECT_API_URL", None)
    os.environ["PREFECT_HOME"] = str(scratch / "prefect")
    firms, workspace = listed + private, scratch / "ws"
    economy = simulate_economy(
        firms=firms, listed_share=listed / firms, years=3, seed=1, episodes=False, snapshot_months=3
    )
    del economy.tables["scores"]
    economy.write(scratch / "inputs")
    del economy
    here = (PDWATCH, "-w", workspace)
    print(f"{listed:,} listed and {private:,} private firms")
    measure(PDWATCH, "init", workspace)
    report("load", *here, "load", scratch / "inputs", "--defaults-through", "2024-12")
    report("24-month backfill", *here, "run", "--from", "2022-01", "--as-of", "2023-12")
    report("one more month, with its report", *here, "run", "--as-of", "2024-01")
    size = sum(file.stat().st_size for file in (workspace / "reports" / "2024-01").iterdir())
    print(f"  its report is {size / 1e6:.1f} MB")
    time_pages(workspace)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(int(sys.argv[1]), int(sys.argv[2]), Path(folder))
