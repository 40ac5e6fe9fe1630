"""A release beside the working tree: runs the commands of each, and compares their results.

The release comes from git history, and runs with the same interpreter and libraries.
"""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import duckdb

from benchmarks.commands import Cost, measure

PROJECT = Path(__file__).resolve().parents[1]
RELEASE, RELEASE_METHOD_REVISION = "8dbfb0d", 1
# A message may be reworded, and the policy's hash also covers the settings left at their defaults.
NOT_COMPARED = ("message", "policy_hash")


@dataclass(frozen=True)
class Build:
    """A source tree of pdwatch, and a folder for its workspaces and its Prefect home."""

    name: str
    source: Path
    folder: Path

    def python(self, *arguments: str | Path) -> list[str | Path]:
        """Return a command that imports this build. It stores bytecode, as an installed package has it."""
        variables = [f"PYTHONPATH={self.source}", f"PREFECT_HOME={self.folder / 'prefect'}"]
        return ["env", "-u", "PYTHONDONTWRITEBYTECODE", *variables, sys.executable, "-P", *arguments]

    def command(self, workspace: str, *arguments: str | Path) -> list[str | Path]:
        return self.python("-m", "pdwatch", "-w", self.folder / workspace, *arguments)

    def run(self, workspace: str, *arguments: str | Path) -> Cost:
        """Run a command on one of this build's workspaces, and return its time and memory."""
        return measure(*self.command(workspace, *arguments))

    def prepare(self, workspace: str, *data: Path, options: tuple[str, ...] = ()) -> None:
        """Make a workspace, and load the data into it."""
        self.run(workspace, "init", self.folder / workspace)
        for folder in data:
            self.run(workspace, "load", folder, *options)


def both_builds(scratch: Path) -> tuple[Build, Build]:
    """Return the release, unpacked from git history, and the working tree."""
    archive = scratch / "release.zip"
    if subprocess.run(["git", "-C", PROJECT, "archive", "--output", archive, RELEASE, "pdwatch"]).returncode:
        raise SystemExit(f"Release {RELEASE} is not in this checkout's history. Use a full clone.")
    shutil.unpack_archive(archive, scratch / "source")
    builds = Build("release", scratch / "source", scratch / "release"), Build("working tree", PROJECT, scratch / "tree")
    for build in builds:
        imported = subprocess.check_output(build.python("-c", "import pdwatch; print(pdwatch.__path__[0])"), text=True)
        if Path(imported.strip()) != build.source / "pdwatch":
            raise SystemExit(f"The {build.name} would import pdwatch from {imported.strip()}.")
    return builds


def differences(released: Path, current: Path) -> dict[str, tuple[int, int]]:
    """Return, for each of the release's result tables, the rows only in its workspace and those only in the other."""
    with duckdb.connect(released / "warehouse.duckdb", read_only=True) as con:
        con.execute("ATTACH '{}' AS other (READ_ONLY)".format(str(current / "warehouse.duckdb").replace("'", "''")))
        tables = con.execute(
            """SELECT table_name, list(column_name) AS names FROM duckdb_columns()
            SEMI JOIN duckdb_tables() USING (database_name, table_oid)
            WHERE database_name = 'warehouse' AND table_name <> 'runs'
            GROUP BY 1 HAVING list_has_all(names, ['run_id', 'as_of']) ORDER BY 1"""
        ).fetchall()
        found = {}
        for table, names in tables:
            columns = ", ".join(f'"{name}"' for name in names if name not in NOT_COMPARED)
            old, new = (f"SELECT {columns} FROM {database}.internal.{table}" for database in ("warehouse", "other"))
            counts = [f"(SELECT count(*) FROM ({one} EXCEPT ALL {other}))" for one, other in ((old, new), (new, old))]
            [found[table]] = con.execute(f"SELECT {', '.join(counts)}").fetchall()
    return found


def results_agree(released: Path, current: Path) -> bool:
    """Print how two workspaces' results differ. Return whether they are equal, or the method has been revised."""
    found = differences(released, current)
    different = {table: counts for table, counts in found.items() if any(counts)}
    print(f"  {len(found) - len(different)} of {len(found)} result tables equal the release's.")
    for table, (gone, new) in different.items():
        print(f"    {table}: {gone:,} rows only in the release, and {new:,} only in the working tree")
    with duckdb.connect(current / "warehouse.duckdb", read_only=True) as con:
        [(revision,)] = con.execute("SELECT max(method_revision) FROM runs").fetchall()
    if different and revision != RELEASE_METHOD_REVISION:
        print(f"  The method is at revision {revision}, so results may differ.")
        return True
    return not different


def holds(met: bool, figure: str, requirement: str) -> bool:
    """Print a figure with what is required of it, and return whether that is met."""
    print(f"  {figure}. It must be {requirement}, which is {'met' if met else 'MISSED'}.", flush=True)
    return met


def fast_enough(seconds: list[float], required: float) -> bool:
    """Print the release's time and the working tree's, and return whether their ratio is high enough."""
    released, current = seconds
    figure = f"{current:.1f} s against the release's {released:.1f} s, or {released / current:.2f} times as fast"
    return holds(released / current >= required, figure, f"at least {required:g} times")
