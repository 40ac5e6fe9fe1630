"""Times the working tree beside a release on the real data and the demo, as a user runs them.

The exit code is 1 if a required speed is missed, or if results differ although the method's revision is the release's.
"""

import argparse
import shutil
import sys
from datetime import date
from pathlib import Path
from statistics import median

from benchmarks.builds import RELEASE, Build, both_builds, fast_enough, holds, results_agree
from benchmarks.commands import EMPTY_FLOW, measure, scratch_folder
from pdwatch.months import add_months

BACKFILL_RATIO, DEMO_SECONDS = 2.5, 120
ANNUAL_FIRST, ANNUAL_MONTHS = date(2002, 7, 31), 210
LISTED_LAST, LISTED_MONTHS_BEFORE = date(2017, 3, 31), 18


def one_more_month(builds: tuple[Build, Build], asked: argparse.Namespace) -> list[bool]:
    """Time the last month of us_listed on fresh copies of its history, less the time of an empty Prefect flow.

    The backfill before it is not timed. It also makes Prefect's database and compiles the solver.
    """
    print("One more month of us_listed with its report, beyond an empty Prefect flow", flush=True)
    first, last = (f"{add_months(LISTED_LAST, -back):%Y-%m}" for back in (min(asked.months, LISTED_MONTHS_BEFORE), 1))
    for build in builds:
        build.prepare("history", asked.real_data / "us_listed")
        build.run("history", "run", "--from", first, "--as-of", last)
    seconds: dict[Build, list[float]] = {build: [] for build in builds}
    empty = []
    for repeat in range(asked.repeats):
        # They take turns to go first, since a shared machine changes speed.
        for build in builds[:: -1 if repeat % 2 else 1]:
            shutil.rmtree(build.folder / "listed", ignore_errors=True)
            shutil.copytree(build.folder / "history", build.folder / "listed")
            build.run("listed", "status")  # settles the copy in its new place
            seconds[build].append(build.run("listed", "run", "--as-of", f"{LISTED_LAST:%Y-%m}").seconds)
        empty.append(measure(*builds[0].python("-c", EMPTY_FLOW)).seconds)
    for name, times in [*((build.name, seconds[build]) for build in builds), ("an empty flow", empty)]:
        print(f"  {name:<14}" + "".join(f"{one:7.1f} s" for one in times), flush=True)
    released, current = (median(seconds[build]) - median(empty) for build in builds)
    return [
        holds(current <= released, f"{current:.1f} s against the release's {released:.1f} s", "no slower"),
        results_agree(*(build.folder / "listed" for build in builds)),
    ]


def long_backfill(builds: tuple[Build, Build], asked: argparse.Namespace) -> list[bool]:
    print(f"{asked.months} months of us_annual with us_financials", flush=True)
    span = ("--from", f"{ANNUAL_FIRST:%Y-%m}", "--as-of", f"{add_months(ANNUAL_FIRST, asked.months - 1):%Y-%m}")
    seconds = []
    for build in builds:
        build.prepare("annual", asked.real_data / "us_annual", asked.real_data / "us_financials")
        seconds.append(build.run("annual", "run", *span).seconds)
    return [fast_enough(seconds, BACKFILL_RATIO), results_agree(*(build.folder / "annual" for build in builds))]


def demo(builds: tuple[Build, Build], asked: argparse.Namespace) -> list[bool]:
    """Time each build's own demo as after an install: without Prefect's database."""
    print("The demo, with Prefect's first start", flush=True)
    seconds = []
    for build in builds:
        shutil.rmtree(build.folder / "prefect", ignore_errors=True)
        seconds.append(build.run("demo", "demo", build.folder / "demo").seconds)
    figure = f"{seconds[1]:.1f} s against the release's {seconds[0]:.1f} s"
    return [holds(seconds[1] <= DEMO_SECONDS, figure, f"at most {DEMO_SECONDS} s")]


PARTS = {"month": one_more_month, "backfill": long_backfill, "demo": demo}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("real_data", type=Path, help="the folder of the real data sets")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS), help="the parts to run")
    parser.add_argument("--months", type=int, default=ANNUAL_MONTHS, help="fewer make a trial, which may miss a ratio")
    parser.add_argument("--repeats", type=int, default=5, help="how often each build runs the one month")
    asked = parser.parse_args()
    print(f"The working tree beside release {RELEASE}", flush=True)
    with scratch_folder() as scratch:
        builds = both_builds(scratch)
        passed = [met for part in asked.only for met in PARTS[part](builds, asked)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
