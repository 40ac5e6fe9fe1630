"""Times a backfill of many years, and whether a month or a backfill costs more as the history grows."""

import sys
from pathlib import Path

from benchmarks.commands import PDWATCH, measure, report, scratch_folder
from pdwatch.data.simulation import simulate_economy


def real_history(real_data: Path, workspace: Path) -> None:
    here = (PDWATCH, "-w", workspace)
    measure(PDWATCH, "init", workspace)
    for name in ("us_annual", "us_financials"):
        measure(*here, "load", real_data / name)
    report("us_annual and us_financials, 210 months", *here, "run", "--from", "2002-07", "--as-of", "2019-12")


def growth(scratch: Path) -> None:
    """On a simulated book, since a real one changes in size."""
    simulate_economy(firms=2500, years=10, seed=1, episodes=False).write(scratch / "inputs")
    here = (PDWATCH, "-w", scratch / "simulated")
    measure(PDWATCH, "init", here[-1])
    measure(*here, "load", scratch / "inputs", "--defaults-through", "2024-12")
    # A proposal would add a fit to whichever month turned red.
    (here[-1] / "pdwatch.toml").write_text("[approval]\npropose_after_months = 0\n")
    print("2,500 simulated firms")
    report("  a backfill of 24 months", *here, "run", "--from", "2015-01", "--as-of", "2016-12")
    report("  the 25th month", *here, "run", "--as-of", "2017-01")
    report("  a backfill of 94 months", *here, "run", "--from", "2017-02", "--as-of", "2024-11")
    report("  the 120th month", *here, "run", "--as-of", "2024-12")


if __name__ == "__main__":
    with scratch_folder() as folder:
        real_history(Path(sys.argv[1]), folder / "real")
        growth(folder)
