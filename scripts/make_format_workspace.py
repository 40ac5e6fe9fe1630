"""Makes the small workspace that every later release must open: `python -m scripts.make_format_workspace`.

Run it once for each format. The file of a format that has been released must never be made again.
"""

import os
import re
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch
from zipfile import ZipFile

from pdwatch import Workspace
from pdwatch.data.deployments import relocate_deployments
from pdwatch.data.folder import Folder, replacing, system_account
from pdwatch.data.simulation import simulate_economy
from pdwatch.data.sql import literal
from pdwatch.data.warehouse import FORMAT_VERSION, connect, writing
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.recording import check_record
from pdwatch.registry.relocation import relocate_mlflow
from pdwatch.tasks.governance.recomputation import compute_from_scratch
from pdwatch.tasks.scoring.planning import plan_run, requested_months
from pdwatch.tasks.scoring.publishing import publish
from pdwatch.tasks.workspaces.backups import back_up
from pdwatch.tasks.workspaces.creation import create_workspace, open_workspace

ROOT = Path(__file__).resolve().parents[1]
TARGET = ROOT / "tests" / "recovery" / f"format-{FORMAT_VERSION}.zip"
ACCOUNT, NOBODY, NOWHERE, LARGEST = "simulated", 54321, Path("/simulated"), 1_500_000


def publish_months(folder: Folder, first: str, last: str) -> None:
    """The monthly flow's publishing, without the wait for Prefect."""
    check_record(folder)
    plan = plan_run(folder, requested_months(first, last, None), None, True)
    for as_of in plan.to_run:
        publish(plan.snapshot, [compute_from_scratch(plan.snapshot, as_of)], None)
    sync_mlflow(folder)


def build(scratch: Path) -> Folder:
    workspace = Workspace(scratch / "workspace")
    create_workspace(workspace.path, simulated=True)
    settings = workspace.path / "pdwatch.toml"
    settings.write_text(settings.read_text("utf-8").replace("drift_report = true", "drift_report = false"), "utf-8")
    simulate_economy(firms=60, listed_share=0.1, years=2, seed=3, snapshot_months=3).write(scratch / "inputs")
    workspace.load(scratch / "inputs", defaults_through="2024-12")
    folder = open_workspace(workspace.path)
    publish_months(folder, "2024-01", "2024-02")
    workspace.recalibrate("statement", by="analyst", target_1y=0.02)
    workspace.approve("statement", 2, by="approver", reason="A simulated decision.", override=True)
    firm = workspace.sql("SELECT min(firm_id) FROM pds WHERE in_book AND month(as_of) = 2").iloc[0, 0]
    workspace.override(str(firm), pd=0.2, by="analyst", reason="A simulated override.", until="2024-12")
    for waiting in workspace.confirm():
        workspace.confirm(waiting.id, by="approver", reason="A simulated confirmation.")
    workspace.issue("raise", by="validator", reason="A simulated issue.", model="statement", severity="amber")
    publish_months(folder, "2024-03", "2024-03")
    return folder


def forget_the_place(folder: Folder, scratch: Path) -> None:
    """Both databases are then written afresh, since old values stay in their free pages."""
    with writing(folder) as con:
        con.execute("UPDATE internal.batches SET file = replace(file, ?, ?)", [str(scratch), str(NOWHERE)])
    with replacing(folder.warehouse) as fresh, closing(connect()) as con:
        con.execute(f"ATTACH {literal(str(folder.warehouse))} AS old (READ_ONLY); ATTACH {literal(str(fresh))} AS new")
        con.execute("COPY FROM DATABASE old TO new; CHECKPOINT new")

    class Elsewhere(Folder):
        mlflow_store, deployments = folder.mlflow_store, folder.deployments

    relocate_mlflow(Elsewhere(NOWHERE, folder.settings))
    relocate_deployments(Elsewhere(NOWHERE, folder.settings))
    with closing(sqlite3.connect(folder.mlflow_store)) as store:
        store.execute("VACUUM")


def traces(backup: Path, paths: list[Path], account: str) -> list[str]:
    """The members that hold one of these paths, or the account's name as a word of its own."""
    places = [re.escape(str(path)) for path in paths if path != path.parent]
    pattern = re.compile("|".join([*places, rf"(?<![\w:.-]){re.escape(account)}(?![\w-])"]).encode())
    with ZipFile(backup) as archive, tempfile.TemporaryDirectory() as scratch:
        contents = {name: archive.read(name) for name in archive.namelist()}
        # DuckDB compresses text, so its rows are searched as well as its bytes.
        with closing(connect(archive.extract("warehouse.duckdb", scratch), read_only=True)) as con:
            for (table,) in con.execute("SELECT schema_name || '.' || table_name FROM duckdb_tables()").fetchall():
                rows = con.execute(f"FROM {table}").fetchall()
                contents[table] = repr([[one for one in row if isinstance(one, str)] for row in rows]).encode()
    return [f"{name}: {found[0]!r}" for name, content in contents.items() if (found := pattern.search(content))]


def main() -> None:
    account = system_account()
    os.environ["LOGNAME"] = ACCOUNT
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        # The ledger takes its account from the system. A page's copy of the chart library would dwarf everything else.
        with patch("os.geteuid", return_value=NOBODY), patch("pdwatch.dashboards.pages.get_plotlyjs", return_value=""):
            folder = build(scratch)
        forget_the_place(folder, scratch)
        made = back_up(folder, scratch / TARGET.name)
        if found := traces(made, [scratch.parent, ROOT, Path.home(), Path(sys.prefix)], account):
            sys.exit(f"The workspace tells where it was made, or by whom: {found}")
        if made.stat().st_size > LARGEST:
            sys.exit(f"The workspace takes {made.stat().st_size:,} bytes, and may take {LARGEST:,}.")
        shutil.copyfile(made, TARGET)
    print(f"Wrote {TARGET.relative_to(ROOT)}, {TARGET.stat().st_size:,} bytes.")


if __name__ == "__main__":
    main()
