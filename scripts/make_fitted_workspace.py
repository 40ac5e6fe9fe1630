"""Has release 8dbfb0d make a workspace with fitted versions and a red: `python -m scripts.make_fitted_workspace`.

The release comes from git history. This file then runs again, in a process where `pdwatch` and `scripts` are its own.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from pdwatch import Workspace
from pdwatch.data.folder import Folder, system_account
from pdwatch.data.simulation import simulate_economy
from scripts.make_format_workspace import ACCOUNT, forget_the_place, traces

ROOT = Path(__file__).resolve().parents[1]
RELEASE, TARGET = "8dbfb0d", ROOT / "tests" / "recovery" / "format-1-fitted.zip"
SETTINGS = "[operations]\ndrift_report = false\n[approval]\npropose_after_months = 0\n"


def write_inputs(folder: Path) -> None:
    """Write a small book of private firms, whose vendor's scores are shuffled. Round figures compress well."""
    tables = simulate_economy(firms=300, listed_share=0, years=4, seed=3, snapshot_months=3).tables
    tables["scores"]["pd_1y"] = np.random.default_rng(3).permutation(tables["scores"]["pd_1y"].round(4).clip(1e-4))
    tables["scores"] = tables["scores"].drop(columns="pd_5y")
    tables["statements"] = tables["statements"].round(dict.fromkeys(tables["statements"].select_dtypes(float), -4))
    folder.mkdir()
    for name in ("firms", "statements", "macro", "defaults", "ratings", "scores"):
        tables[name].to_parquet(folder / f"{name}.parquet")


def build(scratch: Path) -> Workspace:
    """Publish 2023-07 to 2024-11, the last month by fitted versions 2. Version 3 of `statement` is left waiting."""
    workspace = Workspace(scratch / "workspace").init()
    (workspace.path / "pdwatch.toml").write_text(SETTINGS, encoding="utf-8")
    write_inputs(scratch / "inputs")
    workspace.load(scratch / "inputs", defaults_through="2024-12")
    workspace.run(from_="2023-07", as_of="2024-10")
    for name, spec in (("statement", "auto"), ("shadow", "shadow")):
        workspace.fit(name, spec=spec, until="2024-10", by="analyst")
        workspace.approve(name, 2, by="approver", reason="A simulated decision.", override=True)
    workspace.recalibrate("statement", by="analyst", target_1y=0.05, margin=0.1)
    workspace.run(as_of="2024-11")
    for report in workspace.path.glob("reports/2024-*"):
        shutil.rmtree(report)
    return workspace


def make(scratch: Path) -> None:
    account = system_account()
    os.environ["LOGNAME"] = ACCOUNT
    # Each page's copy of the chart library would be larger than everything else.
    with patch("pdwatch.dashboards.pages.get_plotlyjs", return_value=""):
        workspace = build(scratch)
    forget_the_place(Folder.open(workspace.path), scratch)
    from pdwatch.tasks.backups import back_up  # the command would first point the workspace at this place again

    made = back_up(Folder.open(workspace.path), scratch / TARGET.name)
    if found := traces(made, [scratch.parent, ROOT, Path.home(), Path(sys.prefix)], account):
        sys.exit(f"The workspace tells where it was made, or by whom: {found}")
    shutil.copyfile(made, TARGET)
    print(f"Wrote {TARGET.relative_to(ROOT)}, {TARGET.stat().st_size:,} bytes.")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        archive = ["git", "-C", ROOT, "archive", "--output", scratch / "release.zip", RELEASE, "pdwatch", "scripts"]
        subprocess.run(archive, check=True)
        shutil.unpack_archive(scratch / "release.zip", scratch / "release")
        variables = {"PYTHONPATH": str(scratch / "release"), "PREFECT_HOME": str(scratch / "prefect")}
        subprocess.run([sys.executable, "-P", __file__, scratch], env=os.environ | variables, check=True)


if __name__ == "__main__":
    make(Path(sys.argv[1])) if sys.argv[1:] else main()
